"""From a sample's file, and any of its population, to a regression and its table."""

from dataclasses import fields, replace
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from nonignorable.data.aggregates import AggregatedOutcome
from nonignorable.data.amounts import refuse_constant
from nonignorable.data.covariates.own_frame import SampleInDomains, read_without_frame
from nonignorable.data.covariates.poststrata import CodedRows, have_own_intercepts
from nonignorable.data.covariates.reading import (
    naming_both,
    parsed_formula,
    read_beside,
    recipe_of,
)
from nonignorable.data.formulas.formula import Formula
from nonignorable.data.groups import column_names
from nonignorable.data.outcome import Coding
from nonignorable.data.record import NOTHING_TO_POOL
from nonignorable.data.request import OF_A_FRAME, OF_A_SURVEY, OF_COVARIATES, Keywords, Request
from nonignorable.data.sample import Sample
from nonignorable.design.estimates import effective
from nonignorable.design.plan import Plan
from nonignorable.design.resampling import Resampling
from nonignorable.glm.equations import Numbering
from nonignorable.glm.outcomes import KNOWN_SD, LOGIT, NORMAL, OutcomeDistribution
from nonignorable.models.base import AsRead, Model
from nonignorable.models.lineage import short_name
from nonignorable.models.regression import aggregates, units
from nonignorable.models.regression.multinomial.table import Dichotomy, MultinomialData
from nonignorable.models.regression.nonrespondents import with_expectations
from nonignorable.models.regression.pilot import SampleAndFrame, likeliest_power
from nonignorable.models.regression.separation import separation_notes
from nonignorable.models.regression.sums import why_not_linear
from nonignorable.models.regression.table import RegressionData
from nonignorable.models.regression.transform import POWER, Transform
from nonignorable.models.regression.varying import AreaMap, VaryingEffects
from nonignorable.readers.filters import conditions_of
from nonignorable.support import limits
from nonignorable.support.errors import InputError, listing

_FEWEST = 3
_WIDEST_BAND = 40_000_000
"""A map's areas, times how far apart two neighbours are in the best order of them."""
KEYWORDS = Keywords(
    accepted=(*OF_A_SURVEY, *OF_COVARIATES, "neighbours", "se", "pool", "calibrate", "transform"),
    refusal="{keyword}= does not go with a frame=. {reason} Leave it out.",
    reasons={
        "population": "The frame gives N.",
        "size": "Put the size among the covariates.",
        **dict.fromkeys(("binning", "bins"), "Each row keeps its own weight."),
    },
)
_WITHOUT_A_FRAME = replace(
    KEYWORDS,
    accepted=(*(name for name in KEYWORDS.accepted if name not in OF_A_FRAME), "population"),
    refusal="{keyword}= does not go with this regression. {reason} Leave it out.",
)


def read_model(kind: type[Model[Any]], request: Request) -> AsRead:
    """Check the files, code the covariates, and calibrate."""
    _check_keywords(kind, request)
    formula = parsed_formula(request)
    if request.frame is None:
        read = read_without_frame(request, formula)
    else:
        read = SampleInDomains(*read_beside(request, formula, keep_other_areas=True))
    rows = read.sample.aggregates
    n = read.sample.outcome.size if rows is None or request.se else rows.size.sum()
    if n < _FEWEST:
        raise InputError(f"Too few sampled units: a regression needs {_FEWEST} rows or more.")
    # The matrices are narrow, so more threads gain nothing, and could change the last digits.
    with threadpool_limits(1, user_api="blas"):
        data = _table(request, formula, read)
        as_rows = partial(_sample_and_frame, distribution=data.distribution)
        with naming_both(request):
            approached = with_expectations(request, formula, read, data, as_rows)
        model = kind(data, request.priors, **request.options)
    with naming_both(request):
        read.poststrata.means.refuse_a_curve(formula, why_not_linear(model))
        read.poststrata.means.refuse_a_filter(conditions_of(request.where))
    return AsRead(model, approached)


def _check_keywords(kind: type[Model[Any]], request: Request) -> None:
    for name in request.given() if request.frame is None else ():
        if name in OF_A_FRAME:
            raise InputError(f"{name}= describes a frame. Give frame= (--frame), or leave it out.")
    request.refuse_all_but(
        _WITHOUT_A_FRAME if request.frame is None else KEYWORDS, short_name(kind)
    )
    if request.pool and not column_names(request.survey.by):
        raise InputError(NOTHING_TO_POOL)
    if request.neighbours is not None and not request.pool:
        raise InputError(
            "neighbours= says how pooled areas borrow from each other. Give the areas as by= "
            "(--by), with pool=True (--pool)."
        )


def _table(request: Request, formula: Formula, read: SampleInDomains) -> RegressionData:
    sample, poststrata = read.sample, read.poststrata
    outcome, plan = sample.outcome, sample.plan
    with naming_both(request):
        coded = poststrata.coded(formula, pool=request.pool, neighbours=request.neighbours)
    notes = [*coded.terms.notes, *coded.groupings.notes, *poststrata.empty_domains()]
    distribution = _distribution(request)
    if distribution is not LOGIT:
        refuse_constant(outcome)
    elif not sample.categories:
        notes += separation_notes(sample.variables, formula.variables, outcome)
    rows = _sample_and_frame(sample, coded, distribution)
    transform = _transform(request, sample, rows)
    modelled = outcome if transform is None else transform.forward(outcome, transform.pilot_power)
    centre, outcome_sd = distribution.standardising(modelled, sample.weight)
    rows = replace(rows, outcome=(modelled - centre) / outcome_sd)
    predictors, sizes_domains = coded.sample, poststrata.frame.counts.sizes_domains
    if sample.categories:
        found = _of_categories(request, read, rows, coded, notes)
    elif sample.aggregates is None:
        found = units.of_units(request, read, rows, coded.groups, notes)
    elif (error := sample.aggregates.standard_error) is None:
        found = aggregates.of_counts(read, rows)
    else:
        predictors = replace(predictors, standard_error=error)
        # A frame that only lists the areas does not say how large they are.
        sizes_domains &= poststrata.frame.has_counts or poststrata.count.size > rows.domains
        found = aggregates.of_estimates(read, rows, outcome_sd, sizes_domains)
    return (MultinomialData if sample.categories else RegressionData)(
        **vars(sample.account._with(facts=_facts(rows, coded), notes=notes)),
        **found,
        outcome=outcome.astype(float),
        weight=sample.represents,
        cluster=np.empty(0, int) if plan.layout.cluster is None else plan.layout.cluster,
        sample=predictors,
        frame=coded.frame,
        count=coded.count,
        population=poststrata.population if sizes_domains else np.full(rows.domains, np.nan),
        size_error=poststrata.frame.size_error,
        estimated_sizes=read.size_errors,
        total_given=read.total_given,
        predicts=read.predicts,
        terms=coded.terms.names,
        standardising=coded.terms.standardising,
        groups=tuple(group.name for group in coded.groups),
        group_sizes=rows.group_sizes,
        level_names=tuple(level for group in coded.groups for level in group.labels.levels),
        varying=rows.varying,
        domain_group=rows.domain_group,
        domains_apart=rows.domains_apart,
        centre=centre,
        outcome_sd=outcome_sd,
        link=distribution.name,
        weighted=request.survey.design.is_weighted,
        designed=plan.declared,
        replicated=plan.replicates is not None,
        from_survey=poststrata.frame.is_survey,
        counted=poststrata.counted and request.se is None,
        in_frame=poststrata.in_frame,
        sizes_domains=sizes_domains,
        recipe=recipe_of(request, formula, poststrata),
        transform=transform,
        resampling=_resampling(sample) if distribution is NORMAL and read.predicts else None,
        means_in_frame=tuple(poststrata.means.coarse),
    )


def _of_categories(
    request: Request,
    read: SampleInDomains,
    rows: SampleAndFrame,
    coded: CodedRows,
    notes: list[str],
) -> dict[str, Any]:
    """The design-based estimates and the calibrations, of each category against the rest."""
    sample, each = read.sample, []
    for own in map(sample.dichotomy, range(len(sample.categories))):
        given = replace(read, sample=own), replace(rows, outcome=1.0 * own.outcome)
        each.append(units.of_units(request, *given, coded.groups, notes))
    names = [item.name for item in fields(Dichotomy)]
    by = column_names(request.survey.by) if request.frame is not None else []
    return each[0] | {
        "categories": sample.categories,
        "dichotomies": tuple(Dichotomy(**{name: own[name] for name in names}) for own in each),
        "unanswered": sample.unanswered_parts([str(name) for name in by]),
    }


def _transform(request: Request, sample: Sample, rows: SampleAndFrame) -> Transform | None:
    if request.transform is None:
        return None
    if request.se is not None:
        raise InputError(
            "transform= is for single units, and with se= each row is an area's estimate. Leave it "
            "out, or transform the estimates and their standard errors first."
        )
    found = Transform.of(request.transform, request.outcome.column, sample.outcome, sample.weight)
    if found.name == POWER:
        found = replace(found, pilot_power=likeliest_power(rows, found, effective(sample.weight)))
    return found


def _resampling(sample: Sample) -> Resampling:
    """No sampling fraction is counted, since it is for the weights w − 1."""
    plan = Plan(sample.plan.layout, replicates=sample.plan.replicates)
    return Resampling.of(plan, np.zeros(sample.outcome.size))


def _distribution(request: Request) -> OutcomeDistribution:
    if isinstance(request.outcome, AggregatedOutcome):
        return LOGIT if request.outcome.is_share else KNOWN_SD
    return LOGIT if isinstance(request.outcome, Coding) else NORMAL


def _sample_and_frame(
    sample: Sample, coded: CodedRows, distribution: OutcomeDistribution
) -> SampleAndFrame:
    outcome = sample.outcome
    groupings, domains, area_map = coded.groupings, len(sample.domains), None
    if (own := groupings.neighbours) is not None:
        area_map = AreaMap(
            group=groupings.mapped, areas=own.areas, pairs=own.pairs, boundaries=own.boundaries
        )
    rows = SampleAndFrame(
        outcome=outcome,
        distribution=distribution,
        plan=sample.plan,
        sample=coded.sample,
        frame=coded.frame,
        count=coded.count,
        domains=domains,
        group_sizes=np.array([len(group.labels.levels) for group in coded.groups], dtype=int),
        varying=VaryingEffects.of(coded.groups, coded.sample, area_map),
        standardising=coded.terms.standardising,
        margins=tuple(own.codes[-outcome.size :] for own in groupings.above_the_domains()),
        domain_group=groupings.domain_group,
        domains_apart=groupings.set_domains_apart or have_own_intercepts(coded.sample, domains),
    )
    _check_size(rows)
    return rows


def _check_size(rows: SampleAndFrame) -> None:
    if (own := rows.varying.area_map) is not None:
        what = "pairs of areas that the equations must link"
        remedy = "Give as neighbours only the areas that share a border, or fit a part of the map."
        limits.enforce(what, own.plain.size * own.plain.bandwidth, _WIDEST_BAND, remedy)
    terms = rows.varying.terms(rows.sample, rows.group_sizes)
    limits.enforce(
        "coefficients, apart from the largest grouping's and those that it is nested in",
        Numbering(terms, len(rows.sample.terms)).shared - 1,
        limits.COEFFICIENTS,
        "Use fewer terms, or a coarser grouping.",
    )


def _facts(rows: SampleAndFrame, coded: CodedRows) -> dict[str, str]:
    """The order of each walk, and the map."""
    facts = {}
    for group in coded.groups:
        if group.times is not None:
            first, last = (group.labels.levels[at] for at in np.argsort(group.times)[[0, -1]])
            facts[f"Walk in {group.name}"] = (
                f"{group.times.max():.4g} steps, from {first} to {last}"
            )
    if (own := rows.varying.area_map) is not None:
        known, prior = rows.group_sizes[own.group], own.autoregression
        line = f"{len(own.pairs):,} pairs"
        if (pieces := prior.size - prior.rank) > 1:
            line += f", in {pieces:,} separate pieces"
        if islands := [own.areas[at] for at in np.flatnonzero(prior.is_island[:known])]:
            line += f"; with none: {listing(islands, 5)}"
        if own.areas[known:]:
            line += f"; on the map alone: {listing(own.areas[known:], 5)}"
        if (given := coded.groupings.neighbours) is not None and given.named_by:
            line += f"; shapes named by {given.named_by!r}"
        facts["Neighbours"] = line
    return facts
