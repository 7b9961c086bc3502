"""From files to a proxy model: a sample against its nonrespondents, its frame, or known means."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from nonignorable.data.covariates.frame import PopulationFrame
from nonignorable.data.covariates.poststrata import CodedRows
from nonignorable.data.covariates.reading import (
    naming_both,
    parsed_formula,
    read_alone,
    read_beside,
)
from nonignorable.data.covariates.reference import size_errors
from nonignorable.data.covariates.terms import Sides, code_terms
from nonignorable.data.formulas.formula import Formula
from nonignorable.data.groups import column_names
from nonignorable.data.outcome import Coding
from nonignorable.data.population import check_size
from nonignorable.data.record import reserve_overall
from nonignorable.data.request import OF_A_SURVEY, OF_COVARIATES, Keywords, Request
from nonignorable.data.sample import Sample
from nonignorable.design.estimates import quotient
from nonignorable.glm.outcomes import NORMAL, PROBIT, OutcomeDistribution
from nonignorable.models.base import AsRead, Model
from nonignorable.models.lineage import short_name
from nonignorable.models.proxy.assembly import PatternsAsRead, assemble, check_seen
from nonignorable.models.proxy.comparison import Comparison, Units
from nonignorable.models.proxy.frame_means import out_of_reach, term_means
from nonignorable.support.errors import InputError

_RESPONSE = Sides(
    "among the respondents", "among the nonrespondents", "respondents'", can_vary=False
)


_ONLY_MEANS = (
    "The frame is a single row of values. If those are the population's means, give them as "
    "frame_means= (--frame-means), with N as population=."
)
KEYWORDS = Keywords(
    accepted=(*OF_A_SURVEY, *OF_COVARIATES, "population", "phi", "frame_means"),
    only_as={"calibrate": True},
    reasons={
        "shift": "It works the shift out from φ, but for those who refuse a follow-up.",
        "pool": "Its domains share the proxy and φ already.",
        "calibrate": "It always allows for the design.",
        "size": "Put the size among the covariates.",
        **dict.fromkeys(("binning", "bins"), "Each row keeps its own weight."),
    },
)


def read_model(kind: type[Model[Any]], request: Request) -> AsRead:
    """Check the sample, and whatever it is set against."""
    request.refuse_all_but(KEYWORDS, short_name(kind))
    if request.phi is not None and "phi" in request.priors:
        raise InputError("φ has a prior in both phi= and prior=. Keep one.")
    formula = parsed_formula(request)
    if formula.groups:
        raise InputError(
            "A proxy has no varying effects. Write the grouping as a factor, as in "
            f"C({formula.groups[0][0]}), or give it as by=."
        )
    if not formula.variables:
        raise InputError(
            "The proxy model needs covariates that predict the outcome, and that are known of "
            "the unseen units too. Give covariates= (--covariates)."
        )
    approached = None
    if request.frame is None and request.frame_means is None:
        sample = _without_frame(request, formula, nonrespondents=True)
        patterns, approached = _against_nonrespondents(request, formula, sample), sample.approached
    elif request.survey.follow_up is not None:
        raise InputError(
            "A follow-up is of the sample's nonrespondents, and with a frame the proxy model sets "
            "the sample against its whole population. Leave out the frame, or follow_up=."
        )
    else:
        patterns = (_against_means if request.frame is None else _against_frame)(request, formula)
    priors = request.priors | ({} if request.phi is None else {"phi": request.phi})
    return AsRead(kind(assemble(patterns, request.survey.design.is_weighted), priors), approached)


def _units(sample: Sample, rows: np.ndarray, columns: np.ndarray) -> Units:
    """Some of the sample's rows as a pattern."""
    weight = sample.weight[rows]
    return Units(
        columns=columns,
        domain=sample.domain[rows].astype(np.intp),
        domains=len(sample.domains),
        weight=weight,
        squares=weight**2,
    )


def _distribution(request: Request) -> OutcomeDistribution:
    return PROBIT if isinstance(request.outcome, Coding) else NORMAL


def _without_frame(request: Request, formula: Formula, *, nonrespondents: bool) -> Sample:
    """The usable rows. Those with no outcome are dropped, unless they are `nonrespondents`."""
    for name in ("frame_count", "frame_weight", "frame_where", "frame_sheet", "unit"):
        if getattr(request, name) is not None:
            what = "an option" if name in ("frame_where", "frame_sheet") else "a column"
            raise InputError(f"{name}= is {what} of the frame. Give frame= too, or leave it out.")
    outcome = replace(request.outcome, nonrespondents=nonrespondents)
    sample = read_alone(replace(request, outcome=outcome), formula).without_empty_domains(
        "Domains with no usable row have no estimate, and are not in 'all'"
    )
    if sample.has_domains:
        reserve_overall(sample.domains, "The domain")
    check_seen(sample.outcome[~sample.missing])
    return replace(sample, variables=sample.variables.with_used_levels())


def _against_nonrespondents(request: Request, formula: Formula, sample: Sample) -> PatternsAsRead:
    """Set the rows that have an outcome against those that have none."""
    if not sample.missing.any():
        raise InputError(
            "No row has a missing outcome, so there are no nonrespondents. Name their codes in "
            "missing= (--missing); or to set the sample against its population, give frame= "
            "(--frame) or frame_means= (--frame-means)."
        )
    answered = np.flatnonzero(~sample.missing)
    silent = np.flatnonzero(sample.missing)
    ours, theirs = (
        sample.variables.take(part).as_data_frame(formula.variables, part.size)
        for part in (answered, silent)
    )
    terms = code_terms(formula, ours, theirs, np.ones(silent.size), _RESPONSE)
    seen, unseen = _units(sample, answered, terms.sample), _units(sample, silent, terms.frame)
    total, population, facts = seen.total + unseen.total, sample.population, {}
    if np.isnan(population).any() and np.all(sample.weight == 1):
        population = sample.n + 0.0
        facts["Population N"] = f"{sample.n.sum():,} (the rows, nonrespondents included)"
    sizes = population if sample.sizes_given else total
    facts |= {
        "Covariates": formula.text,
        "Seen": f"{answered.size:,} respondents, against {silent.size:,} nonrespondents",
    }
    return PatternsAsRead(
        account=sample.account._with(facts=facts, notes=terms.notes),
        comparison=Comparison(
            outcome=sample.outcome[answered].astype(float),
            distribution=_distribution(request),
            seen=seen,
            unseen=unseen,
            plan=sample.plan.take(np.concatenate([answered, silent])),
            together=True,
            share_seen=seen.total / total,
            domain_share=sizes / sizes.sum(),
            sizes_known=sample.sizes_given,
        ),
        terms=terms,
        population=population,
        listed=sample.n * float(np.ptp(sample.weight) == 0),
        size_error=_size_errors(sample.as_one())[0],
        domain_size_errors=_size_errors(sample),
    )


def _size_errors(sample: Sample) -> np.ndarray:
    """The relative standard error of each domain's N, where that is the sum of its weights."""
    if sample.sizes_given or np.all(sample.weight == 1):
        return np.zeros(len(sample.domains))
    units = replace(sample, outcome=np.ones(sample.weight.size)).linearised(total=True)
    sizes = sample.plan.reported(units, total=True)
    return np.nan_to_num(quotient(np.sqrt(sizes.variance), sizes.estimate, 0.0))


def _against_means(request: Request, formula: Formula) -> PatternsAsRead:
    """Set a sample against the rest of a population, taken to be spread as the sample is."""
    given = request.survey.population
    if column_names(request.survey.by) or not isinstance(given, Real | None):
        raise InputError(
            "frame_means= describes one population, so it takes no by=, and population= is one "
            "number. Give a frame=, or fit each domain with where= and its own means."
        )
    population = np.array([np.nan if given is None else check_size(given)])
    sample = _without_frame(request, formula, nonrespondents=False)
    everyone = np.arange(sample.outcome.size)
    table = sample.variables.as_data_frame(formula.variables, everyone.size)
    terms = code_terms(formula, table, table, sample.weight, Sides(can_vary=False))
    seen = _units(sample, everyone, terms.sample)
    share_seen = np.nan_to_num(everyone.size / population)
    if share_seen[0] >= 1:
        raise InputError("population= is the sample's own size, so no unit is unseen. Correct it.")
    gap = (term_means(request.frame_means, terms, table) - terms.centre) / (1 - share_seen)
    count = seen.weight / seen.total * np.nan_to_num(population - everyone.size, nan=1)
    unseen = replace(
        seen, columns=seen.columns + gap, weight=count, squares=count * (share_seen > 0)
    )
    size = "unknown; give population= (--population) to count the sample"
    facts = {
        "Population N": size if np.isnan(population[0]) else f"{population[0]:,.0f} (given)",
        "Covariates": formula.text,
        "Frame": "only the covariates' means; the unseen units are taken to vary as the seen do",
    }
    return PatternsAsRead(
        account=sample.account._with(facts=facts, notes=[*terms.notes, *out_of_reach(terms, gap)]),
        comparison=Comparison(
            outcome=sample.outcome.astype(float),
            distribution=_distribution(request),
            seen=seen,
            unseen=unseen,
            plan=sample.plan,
            together=False,
            share_seen=share_seen,
            domain_share=np.ones(1),
            sizes_known=True,
        ),
        terms=terms,
        population=population,
        listed=np.nan_to_num(population) * (np.ptp(sample.weight) == 0),
        from_means=True,
    )


def _against_frame(request: Request, formula: Formula) -> PatternsAsRead:
    """The unseen units are the frame's, less the sample if the frame counts it."""
    if request.frame_means is not None:
        raise InputError("frame= and frame_means= both describe the population. Keep one.")
    if request.survey.population is not None:
        raise InputError("population= does not go with a frame=, which gives N. Leave it out.")
    if isinstance(request.frame, Mapping | pd.Series):
        raise InputError(_ONLY_MEANS)
    if isinstance(request.frame, pd.DataFrame) and len(request.frame) == 1:
        raise InputError(_ONLY_MEANS)
    sample, poststrata = read_beside(request, formula, keep_other_areas=False)
    frame = poststrata.frame
    if frame.count.size == 1:
        raise InputError(_ONLY_MEANS)
    if not frame.counts.sizes_domains:
        raise InputError(
            f"Column {request.frame_count!r} of the frame holds shares within domains, and the "
            "proxy model needs the domains' sizes. Give counts, or fit each domain with where=."
        )
    check_seen(sample.outcome)
    with naming_both(request):
        coded = poststrata.coded(formula, pool=False, sides=Sides(can_vary=False))
    seen = _units(sample, np.arange(sample.outcome.size), coded.sample.columns)
    population, counted = poststrata.population, poststrata.counted
    sizes = np.bincount(coded.frame.domain, coded.count, seen.domains)
    share_seen = poststrata.sampled / population if counted else np.zeros(seen.domains)
    if np.all(share_seen == 1):
        raise InputError(
            "The frame has no more units than the sample, so none is unseen. Give the whole "
            "population, or name its column of counts as frame_count= (--frame-count)."
        )
    errors = np.zeros(seen.domains)
    if frame.is_survey:
        errors = size_errors(coded.count, coded.frame.domain, seen.domains, frame.other_weights)
    return PatternsAsRead(
        account=sample.account._with(notes=[*coded.terms.notes, *poststrata.empty_domains()]),
        comparison=Comparison(
            outcome=sample.outcome.astype(float),
            distribution=_distribution(request),
            seen=seen,
            unseen=_rest(coded, frame, seen, share_seen * sizes, share_seen < 1),
            plan=sample.plan,
            together=False,
            share_seen=share_seen,
            domain_share=sizes / sizes.sum(),
            sizes_known=not frame.is_survey,
        ),
        terms=coded.terms,
        population=population,
        listed=np.nan_to_num(population) * (counted and np.ptp(sample.weight) == 0),
        size_error=frame.size_error,
        domain_size_errors=errors,
    )


def _rest(
    coded: CodedRows, frame: PopulationFrame, seen: Units, taken: np.ndarray, has_rest: np.ndarray
) -> Units:
    """The frame's rows, and the sample's with weights that take `taken` units from each domain."""
    domain = np.concatenate([coded.frame.domain, seen.domain]).astype(np.intp)
    removed = seen.weight * quotient(taken, seen.total, 0.0)[seen.domain]
    weight = np.concatenate([coded.count, -removed]) * has_rest[domain]
    return replace(
        seen,
        columns=np.vstack([coded.frame.columns, seen.columns]),
        domain=domain,
        weight=weight,
        squares=weight**2 if frame.is_survey else weight * frame.counts_units,
    )
