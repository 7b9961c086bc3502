"""From checked rows of both patterns to `ProxyData`."""

from dataclasses import dataclass, replace

import numpy as np
from threadpoolctl import threadpool_limits

from nonignorable.data.covariates.terms import Terms
from nonignorable.data.covariates.variables import Variables
from nonignorable.data.record import Record
from nonignorable.glm.outcomes import PROBIT
from nonignorable.models.proxy.calibration import patterns
from nonignorable.models.proxy.comparison import Comparison
from nonignorable.models.proxy.pilot import pilot
from nonignorable.models.proxy.table import ProxyData
from nonignorable.support.errors import InputError

_FEWEST = 10
_ROWS_FOR_A_TERM = 10


@dataclass(frozen=True, eq=False, kw_only=True)
class PatternsAsRead:
    """What was read, wherever the unseen units came from."""

    account: Record
    comparison: Comparison
    terms: Terms
    population: np.ndarray
    listed: np.ndarray
    size_error: float = 0.0
    domain_size_errors: np.ndarray | float = 0.0
    from_means: bool = False


def check_seen(outcome: np.ndarray) -> None:
    """Refuse outcomes from which no proxy can be made."""
    if outcome.size < _FEWEST:
        raise InputError(
            f"Too few units were seen: a proxy needs {_FEWEST} rows with an outcome, and there are "
            f"{outcome.size}."
        )
    if outcome.min() == outcome.max():
        raise InputError(
            "The outcome is the same for every unit that was seen, so no covariate can predict it. "
            "Check the outcome's column."
        )


def assemble(read: PatternsAsRead, weighted: bool) -> ProxyData:
    """Fit the pilot regression, and reduce the patterns to their moments."""
    comparison, terms = read.comparison, read.terms
    seen, outcome = comparison.seen, comparison.outcome
    centre, outcome_sd = comparison.distribution.standardising(outcome, seen.weight)
    origin = np.average(seen.columns, axis=0, weights=seen.weight)
    standard = replace(
        comparison,
        outcome=(outcome - centre) / outcome_sd,
        seen=replace(seen, columns=seen.columns - origin),
        unseen=replace(comparison.unseen, columns=comparison.unseen.columns - origin),
    )
    _check_variation(standard, terms)
    # The matrices are narrow, so more threads gain nothing, and could change the last digits.
    with threadpool_limits(1, user_api="blas"):
        fitted = pilot(standard, terms.standardising)
        slopes = fitted.slopes if fitted.slopes.any() else terms.standardising.sum(axis=1) * 1e-9
        moments = patterns(standard, slopes, centre, outcome_sd)

    values = {str(number): column for number, column in enumerate((outcome, *seen.columns.T))}
    cell = Variables(values, {}).cells(outcome.size)
    first = np.unique(cell, return_index=True)[1]
    cluster = comparison.plan.layout.cluster
    return ProxyData(
        **vars(read.account._with(notes=_many_terms(comparison, terms))),
        columns=standard.seen.columns[first],
        outcome=outcome[first],
        cell=cell,
        domain=seen.domain,
        weight=seen.weight,
        pseudo_weight=fitted.pseudo_weight,
        cluster=np.empty(0, int) if cluster is None else cluster[: outcome.size],
        terms=terms.names,
        standardising=terms.standardising,
        pilot_slopes=outcome_sd * slopes,
        pilot_residual_sd=outcome_sd * fitted.residual_sd,
        centre=centre,
        outcome_sd=outcome_sd,
        patterns=moments,
        population=read.population,
        size_error=read.size_error,
        domain_size_errors=read.domain_size_errors + np.zeros(seen.domains),
        listed=read.listed,
        link=comparison.distribution.name,
        weighted=weighted,
        designed=comparison.plan.declared,
        replicated=comparison.plan.replicates is not None,
        has_nonrespondents=comparison.together,
        from_means=read.from_means,
    )


def _check_variation(comparison: Comparison, terms: Terms) -> None:
    seen, outcome = comparison.seen, comparison.outcome
    where = " within a domain" if seen.domains > 1 else ""
    standardised = seen.columns @ terms.standardising
    if not terms.names or not seen.pooled(standardised, standardised).trace() > 1e-12:
        raise InputError(
            f"No covariate varies among the units that were seen{where}, so there is no proxy. "
            "Give covariates= that predict the outcome."
        )
    if not seen.pooled(outcome, outcome) > 1e-12:
        raise InputError(f"The outcome does not vary{where}. Group by coarser columns.")
    if comparison.as_one().degrees_of_freedom()[0] < 1:
        raise InputError(
            "The design has no degrees of freedom: no stratum has two clusters. Merge some strata."
        )


def _many_terms(comparison: Comparison, terms: Terms) -> list[str]:
    outcome = comparison.outcome
    count = len(terms.names)
    rows, evidence = outcome.size, f"{outcome.size:,} seen rows"
    if comparison.distribution is PROBIT:
        rarer = int(min(outcome.sum(), rows - outcome.sum()))
        rows, evidence = 2 * rarer, f"{evidence}, of which {rarer:,} have the rarer outcome"
    note = (
        f"The proxy has {count:,} term{'s' if count > 1 else ''} for {evidence}. So it partly "
        "fits noise, and ρ is overstated. Use fewer terms."
    )
    return [note] if rows < _ROWS_FOR_A_TERM * count else []
