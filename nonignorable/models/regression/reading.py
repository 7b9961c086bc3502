"""From a sample's file and a population's to a regression and its table."""

from dataclasses import replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from nonignorable.data.amounts import refuse_constant
from nonignorable.data.covariates.poststrata import Poststrata, have_own_intercepts
from nonignorable.data.covariates.reading import (
    naming_both,
    parsed_formula,
    read_beside,
    recipe_of,
)
from nonignorable.data.covariates.variables import Variables
from nonignorable.data.formulas.formula import Formula
from nonignorable.data.groups import column_names
from nonignorable.data.outcome import Coding
from nonignorable.data.population import expands
from nonignorable.data.record import NOTHING_TO_POOL
from nonignorable.data.request import OF_A_SURVEY, OF_COVARIATES, Keywords, Request
from nonignorable.data.sample import Sample
from nonignorable.design.estimates import DesignEstimate, linearise
from nonignorable.design.unsampled import UNDECLARED, UnsampledLevels
from nonignorable.glm.outcomes import LOGIT, NORMAL, OutcomeDistribution
from nonignorable.models.base import Model
from nonignorable.models.lineage import short_name
from nonignorable.models.regression.calibration import calibrate, sampling_chances
from nonignorable.models.regression.pilot import SampleAndFrame
from nonignorable.models.regression.table import RegressionData
from nonignorable.readers.labels import Labels, with_count
from nonignorable.support.errors import InputError

_FEWEST = 3
_MISMATCH = 1.5
KEYWORDS = Keywords(
    accepted=(*OF_A_SURVEY, *OF_COVARIATES, "pool", "calibrate"),
    refusal="{keyword}= does not go with a frame=. {reason} Leave it out.",
    reasons={
        "population": "The frame gives N.",
        "shift": "Rows with a missing outcome are predicted from their covariates.",
        "size": "Put the size among the covariates.",
        **dict.fromkeys(("binning", "bins"), "Each row keeps its own weight."),
    },
)


def read_model(kind: type[Model[Any]], request: Request) -> Model[Any]:
    """Check both files, code the covariates, and calibrate."""
    request.refuse_all_but(KEYWORDS, short_name(kind))
    if request.frame is None:
        asking = [name for name in request.given() if name in (*OF_COVARIATES, "pool")]
        because = f"{asking[0]}= asks for a regression. " if asking else ""
        raise InputError(
            f"{because}A regression needs the population to predict. "
            "Give frame= (--frame): its units, "
            "its cells with frame_count=, or a survey of it with frame_weight=. To set "
            "respondents against nonrespondents instead, give model='proxy' (--model proxy)."
        )
    formula = parsed_formula(request)
    if request.pool and not column_names(request.survey.by):
        raise InputError(NOTHING_TO_POOL)
    sample, poststrata = read_beside(request, formula, keep_other_areas=True)
    if sample.outcome.size < _FEWEST:
        raise InputError(f"Too few sampled units: a regression needs {_FEWEST} rows or more.")
    # The matrices are narrow, so more threads gain nothing, and could change the last digits.
    with threadpool_limits(1, user_api="blas"):
        return kind(_table(request, formula, sample, poststrata), request.priors, **request.options)


def _table(
    request: Request, formula: Formula, sample: Sample, poststrata: Poststrata
) -> RegressionData:
    outcome, weight, plan, n = sample.outcome, sample.weight, sample.plan, sample.outcome.size
    population, weighted = poststrata.population, request.survey.design.is_weighted
    with naming_both(request):
        coded = poststrata.coded(formula, pool=request.pool)
    notes = [*coded.terms.notes, *poststrata.empty_domains()]
    if poststrata.in_frame.all() and not poststrata.frame.narrowed:
        notes += _weights_note(weight, sample.weight_total, population.sum())
    distribution: OutcomeDistribution = NORMAL
    if isinstance(request.outcome, Coding):
        distribution = LOGIT
        notes += _separation(sample.variables, formula.variables, outcome)
    else:
        refuse_constant(outcome)
    centre, outcome_sd = distribution.standardising(outcome, weight)
    rows = SampleAndFrame(
        outcome=(outcome - centre) / outcome_sd,
        distribution=distribution,
        plan=plan,
        sample=coded.sample,
        frame=coded.frame,
        count=coded.count,
        domains=population.size,
        group_sizes=np.array([len(group.levels) for group in coded.groups.values()], dtype=int),
        standardising=coded.terms.standardising,
        domain_group=coded.domain_group,
        domains_apart=coded.domain_group is not None
        or have_own_intercepts(coded.sample, population.size),
    )
    direct, overall = _design_based(sample, poststrata)
    # Without weights, the nonsampled units differ only by being in other clusters.
    even = np.full(n, n / population.sum()) if poststrata.counted and plan.declared else None
    chance = sampling_chances(weight, population) if poststrata.counted and weighted else even
    with_weights = without_weights = calibrate(rows, np.ones(n), weight, even)
    if weighted:
        drawn = _with_unsampled_levels(rows, weight)
        with_weights = calibrate(drawn, weight, weight, chance)
        if drawn.plan is not plan:
            notes.append(UNDECLARED.format(list(coded.groups)[drawn.drawn_group]))
    return RegressionData(
        **vars(sample.account._with(notes=notes)),
        outcome=outcome.astype(float),
        weight=weight,
        cluster=np.empty(0, int) if plan.layout.cluster is None else plan.layout.cluster,
        sample=coded.sample,
        frame=coded.frame,
        count=coded.count,
        population=population,
        size_error=poststrata.frame.size_error,
        terms=coded.terms.names,
        standardising=coded.terms.standardising,
        groups=tuple(coded.groups),
        group_sizes=rows.group_sizes,
        level_names=tuple(level for group in coded.groups.values() for level in group.levels),
        domain_group=coded.domain_group,
        domains_apart=rows.domains_apart,
        centre=centre,
        outcome_sd=outcome_sd,
        link=distribution.name,
        weighted=weighted,
        designed=plan.declared,
        replicated=plan.replicates is not None,
        from_survey=poststrata.frame.is_survey,
        counted=poststrata.counted,
        in_frame=poststrata.in_frame,
        sizes_domains=poststrata.frame.counts.sizes_domains,
        direct=direct,
        overall=overall,
        with_weights=with_weights,
        without_weights=without_weights,
        recipe=recipe_of(request, formula, poststrata),
    )


def _design_based(sample: Sample, poststrata: Poststrata) -> tuple[DesignEstimate, DesignEstimate]:
    """By domain and for all, from the rows of the frame's population, if it has any."""
    is_covered, is_member = poststrata.in_frame[sample.domain], poststrata.is_member
    if not (is_member & is_covered).any():
        is_member = np.ones_like(is_member)
    members, covered = (
        sample if rows.all() else sample.take(rows) for rows in (is_member, is_member & is_covered)
    )
    everyone = np.zeros(covered.outcome.size, dtype=np.int8)
    direct = members.plan.reported(members.linearised())
    overall = covered.plan.reported(linearise(covered.outcome, covered.weight, everyone, 1))
    return direct, overall


def _with_unsampled_levels(rows: SampleAndFrame, weight: np.ndarray) -> SampleAndFrame:
    """The rows, with the grouping whose unsampled levels hold most units, if clusters left any."""
    found = {}
    for group, levels in enumerate(rows.group_sizes):
        size = np.bincount(rows.frame.levels[:, group], rows.count, levels)
        if own := UnsampledLevels.of(rows.sample.levels[:, group], size, weight, rows.plan):
            found[size @ own.is_unsampled] = group, own
    if not found:
        return rows
    group, own = found[max(found)]
    return replace(rows, drawn_group=group, unsampled=own, plan=own.in_clusters(rows.plan))


def _weights_note(weight: np.ndarray, total: float, size: float) -> list[str]:
    by_chance = abs(total - size) < 4 * np.sqrt(weight @ weight)
    if not expands(weight) or by_chance or not max(total / size, size / total) > _MISMATCH:
        return []
    return [
        f"The sample's weights add up to {total:,.0f}, and the frame to {size:,.0f}. "
        "The estimates are for the frame: check that it is the population that was sampled."
    ]


def _separation(sample: Variables, names: list[str], event: np.ndarray) -> list[str]:
    """A note if one of the named covariates, or a level of one, does so."""
    found = []
    if event.all() or not event.any():
        found, names = ["the whole sample has one outcome"], []
    for name in names:
        if name in sample.numbers:
            found += _by_threshold(name, sample.numbers[name], event)
        else:
            found += _by_level(name, sample.labels[name], event)
    more = "; and more" if len(found) > 4 else ""
    message = (
        f"There is separation: {'; '.join(found[:4])}{more}. The data put no limit on such a "
        "coefficient, so its size rests on the prior."
    )
    return [message] if found else []


def _by_level(name: str, labels: Labels, event: np.ndarray) -> list[str]:
    return [
        f"{name} = {with_count(level, rows)} has {'only' if events else 'no'} events"
        for level, rows, events in zip(
            labels.levels, labels.counts(), labels.counts(event), strict=True
        )
        if rows and events in (0, rows)
    ]


def _by_threshold(name: str, values: np.ndarray, event: np.ndarray) -> list[str]:
    events, others = values[event], values[~event]
    if np.ptp(values) > 0 and events.min() >= others.max():
        return [f"{name} is never higher among the others"]
    if np.ptp(values) > 0 and events.max() <= others.min():
        return [f"{name} is never higher among the events"]
    return []
