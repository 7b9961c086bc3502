"""The constants that make a regression's predictions as uncertain as the design says they are.

Those of the finite population also correct for the sampling fraction. A sampled row stands for
w − 1 units that were not seen, so their mean is that of the same regression with those weights.
"""

import numpy as np

from nonignorable.data.population import nonsampled_weights
from nonignorable.design import pseudo_weights as scaling
from nonignorable.design.estimates import (
    DesignEstimate,
    Linearised,
    effective,
    quotient,
    student_inflation,
)
from nonignorable.glm.outcomes import OutcomeDistribution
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
    errors = correction.influence * correction.residual
    design = plan.superpopulation(_as_total(errors), total=True)
    lacking = _cautious(design, errors) - _variance(pilot, totals.gradient.sum(axis=0))

    relative = survey_weight / survey_weight.sum()
    direct = relative * (given.outcome - relative @ given.outcome)
    gaps = direct - errors / totals.count.sum()
    gap = plan.superpopulation(_as_total(gaps), total=True)

    nothing = np.zeros(given.domains)
    offset, error, error_mean, shared = (nothing, nothing, nothing, 0.0)
    if of_nonsampled := bool(chance is not None and chance.min() < 1):
        assert chance is not None
        offset, error, error_mean, shared = _nonsampled(pilot, chance)
    return Calibration(
        pseudo_weight=pilot.pseudo_weight,
        fitted=pilot.from_slopes,
        log_sds=pilot.fit.log_sds,
        thinness=pilot.domain_column,
        greg_offset=_as_offset(correction.amount, totals, given.distribution, totals.slope),
        shared_error=_as_shift(lacking, totals.slope),
        of_nonsampled=of_nonsampled,
        nonsampled_offset=offset,
        nonsampled_error=error,
        nonsampled_shared_error=shared,
        nonsampled_error_mean=error_mean,
        gap_sd=float(np.sqrt(_cautious(gap, gaps))),
        skewness=float(design.skewness[0]),
    )


def sampling_chances(weight: np.ndarray, population: np.ndarray) -> np.ndarray:
    """Each row's chance of being sampled, from a frame with that many units in its domains."""
    everyone = np.zeros(weight.size, dtype=np.int8)
    totals = population.sum(keepdims=True), np.array([weight.size])
    return 1 / (1 + nonsampled_weights(weight, everyone, *totals))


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


def _nonsampled(
    pilot: Pilot, chance: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    """For each domain's nonsampled units an offset, an error's sd and mean; and a shared sd."""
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
    distribution = given.distribution
    correction = second.greg_correction(after, 1 / chance - 1)
    response = _response(after, distribution)
    level = distribution.link(_mean(after, distribution))
    level = level + _as_offset(correction.amount, after, distribution, response)
    offset, slope, bend = pilot.nonsampled_shift(after.count * distribution.mean(level))
    # Moving a domain's log-odds by its offset stretches every variation in its total.
    stretch = quotient(slope, before.slope * (before.slope > 0), 0.0)
    own = stretch**2 * pilot.fit.normal.variances(before.gradient)
    extra = np.maximum(second.fit.normal.variances(after.gradient) - own, 0) * (slope > 0)
    error = quotient(extra, slope**2, 0.0)
    # A rare outcome's total is log-normal in this error, and must keep its mean and variance.
    error = error if distribution.is_quadratic else np.log1p(np.minimum(error, 100))
    error_mean = -error / 2 * np.clip(quotient(bend, slope, 0.0), -1, 1)

    errors = (1 + correction.influence) * correction.residual
    design = given.plan.finite(_as_total(errors), chance, total=True)
    own_chance = slope.sum() / pilot.precision
    found = _variance(pilot, stretch @ before.gradient) + extra.sum() + own_chance
    return offset, np.sqrt(error), error_mean, _as_shift(_cautious(design, errors) - found, slope)


def _mean(totals: Totals, distribution: OutcomeDistribution) -> np.ndarray:
    return distribution.inside(quotient(totals.expected, totals.count * (totals.count > 1e-6), 0.5))


def _response(totals: Totals, distribution: OutcomeDistribution) -> np.ndarray:
    """How fast each domain's total grows with its log-odds, or with its mean."""
    return np.asarray(np.maximum(totals.count, 0) * distribution.slope(_mean(totals, distribution)))


def _as_offset(
    amount: float, totals: Totals, distribution: OutcomeDistribution, slope: np.ndarray
) -> float:
    """The shift that adds `amount` to totals of that slope. It moves a log-odds by 1 at most."""
    most = _response(totals, distribution).sum()
    return float(np.clip(amount, -most, most) / slope.sum()) if slope.sum() > 0 else 0.0


def _as_shift(variance: float, slope: np.ndarray) -> float:
    """The sd of the shift in every unit's η that adds `variance` to their total."""
    return float(np.sqrt(variance) / slope.sum()) if min(variance, slope.sum()) > 0 else 0.0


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
