"""The constants that make a regression's predictions as uncertain as the design says they are.

Those of the finite population also correct for the sampling fraction. A sampled row stands for
w − 1 units that were not seen, so their mean is that of the same regression with those weights.
"""

import numpy as np

from nonignorable.design.estimates import (
    DesignEstimate,
    Linearised,
    effective,
    quotient,
    student_inflation,
)
from nonignorable.glm.outcomes import OutcomeDistribution
from nonignorable.models.regression import weights as scaling
from nonignorable.models.regression.pilot import Pilot, SampleAndFrame, Totals
from nonignorable.models.regression.table import Calibration

_FEWEST_FOR_HEAVY_TAILS = 12


def calibrate(
    given: SampleAndFrame, weight: np.ndarray, survey_weight: np.ndarray, chance: np.ndarray | None
) -> Calibration:
    """Calibrate the regression that uses `weight`, which for the ignorable model is all ones.

    `chance` is each row's of being sampled, if the frame counts the sample among its units.
    """
    pilot = _scaled_pilot(given, weight)
    totals, plan = pilot.population, given.plan
    correction = pilot.greg_correction(totals, weight)
    response = _response(totals, given.distribution)
    errors = correction.influence * correction.residual
    design = plan.superpopulation(_as_total(errors), total=True)
    lacking = _cautious(design, errors) - _variance(pilot, totals.gradient.sum(axis=0))

    relative = survey_weight / survey_weight.sum()
    direct = relative * (given.outcome - relative @ given.outcome)
    gaps = direct - errors / totals.count.sum()
    gap = plan.superpopulation(_as_total(gaps), total=True)

    nothing = np.zeros(given.domains)
    offset, error, shared = (nothing, nothing, 0.0)
    if chance is not None and chance.min() < 1:
        offset, error, shared = _nonsampled(pilot, chance)
    return Calibration(
        pseudo_weight=pilot.pseudo_weight,
        fitted=pilot.from_slopes,
        log_sds=pilot.fit.log_sds,
        thinness=pilot.domain_column,
        greg_offset=_as_offset(correction.amount, response),
        shared_error=_as_shift(lacking, response),
        nonsampled_offset=offset,
        nonsampled_error=error,
        nonsampled_shared_error=shared,
        gap_sd=float(np.sqrt(_cautious(gap, gaps))),
        skewness=float(design.skewness[0]),
    )


def _scaled_pilot(given: SampleAndFrame, weight: np.ndarray) -> Pilot:
    """A fit in which each domain counts for its effective sample size.

    Scaling the domains apart loses the weights' say in how much each matters. `thinness` is the
    predictor that restores it: its equation makes the weighted residuals add up to 0.
    """
    domain = given.sample.domain
    domains = given.domains
    nothing = np.zeros(given.domains)
    if not given.domains_apart:
        domain = np.zeros_like(domain)
        domains = 1
    level = scaling.weight_levels(weight, given.outcome, domain, domains)
    pseudo_weight = effective(weight / level[domain])
    first = Pilot(given, pseudo_weight, nothing)
    residual = first.residual / np.sqrt(1 - first.leverage)
    effects = scaling.design_effects(
        pseudo_weight, residual, first.variance, domain, domains, given.plan
    )
    thinness = nothing
    if given.domains_vary and np.ptp(weight) > 0:
        stands_for = level * effects
        mean, sd = stands_for[domain].mean(), stands_for[domain].std()
        thinness = (stands_for - mean) / max(sd, mean) * (np.bincount(domain, None, domains) > 0)
        thinness = thinness if sd > mean / 20 else nothing
    if thinness.any() or effects.max() > 1:
        return Pilot(given, pseudo_weight / effects[domain], thinness)
    return first


def _nonsampled(pilot: Pilot, chance: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """The offset of each domain's nonsampled units, its own error, and the error they share."""
    given, pseudo_weight = pilot.given, pilot.pseudo_weight
    domain = given.sample.domain * given.domains_apart
    others = pseudo_weight * (1 - chance)
    # In each domain, these weights keep the effective size that their own spread leaves them.
    sums = [
        np.bincount(domain, values)
        for values in (pseudo_weight, pseudo_weight**2, others, others**2)
    ]
    factor = quotient(sums[2] * sums[1], sums[3] * sums[0], 0.0)
    second = Pilot(given, others * factor[domain], pilot.domain_column, like=pilot)

    before, after = pilot.nonsampled, second.nonsampled
    response = _response(after, given.distribution)
    link = given.distribution.link
    offset = link(_mean(after, given.distribution)) - link(_mean(before, given.distribution))
    # Moving a domain's log-odds by its offset stretches every variation in its total.
    stretch = quotient(response, _response(before, given.distribution), 0.0)
    own = stretch**2 * pilot.fit.normal.variances(before.gradient)
    extra = np.maximum(second.fit.normal.variances(after.gradient) - own, 0) * (response > 0)

    correction = second.greg_correction(after, 1 / chance - 1)
    offset += _as_offset(correction.amount, response)
    errors = (1 + correction.influence) * correction.residual
    design = given.plan.finite(_as_total(errors), chance, total=True)
    own_chance = max(stretch @ before.slope, 0) / pilot.precision
    found = _variance(pilot, stretch @ before.gradient) + extra.sum() + own_chance
    shared = _as_shift(_cautious(design, errors) - found, response)
    return offset, quotient(np.sqrt(extra), response, 0.0), shared


def _mean(totals: Totals, distribution: OutcomeDistribution) -> np.ndarray:
    return distribution.inside(quotient(totals.expected, totals.count * (totals.count > 1e-6), 0.5))


def _response(totals: Totals, distribution: OutcomeDistribution) -> np.ndarray:
    """How fast each domain's total grows with its log-odds, or with its mean."""
    return np.asarray(np.maximum(totals.count, 0) * distribution.slope(_mean(totals, distribution)))


def _as_offset(amount: float, response: np.ndarray) -> float:
    """The shift in every domain that adds `amount` to their total, to first order."""
    return float(np.clip(amount / response.sum(), -1, 1)) if response.sum() > 0 else 0.0


def _as_shift(variance: float, response: np.ndarray) -> float:
    """The sd of the shift in every domain that adds `variance` to their total."""
    return float(np.sqrt(variance) / response.sum()) if min(variance, response.sum()) > 0 else 0.0


def _variance(pilot: Pilot, gradient: np.ndarray) -> float:
    """The posterior variance of an estimate with this gradient."""
    return float((pilot.fit.normal.whitened(gradient[None]) ** 2).sum())


def _as_total(errors: np.ndarray) -> Linearised:
    one_domain = np.zeros(errors.size, dtype=np.intp)
    return Linearised(np.zeros(1), errors, np.full(errors.size, 1 / errors.size), one_domain)


def _cautious(estimates: DesignEstimate, errors: np.ndarray) -> float:
    """The variance, grown as Student's t would for few clusters, or for a few large errors."""
    squares = (errors / max(np.abs(errors).max(), 1e-300)) ** 2
    steady = max(2 * squares.sum() ** 2 / max(squares @ squares, 1), _FEWEST_FOR_HEAVY_TAILS)
    return float(
        estimates.variance[0] * student_inflation(min(estimates.degrees_of_freedom[0], steady))
    )
