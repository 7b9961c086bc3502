"""The constants that make a regression's predictions as uncertain as the design says they are.

Those of the finite population also correct for the sampling fraction. A sampled row stands for
w − 1 units that were not seen, so their mean is that of the same regression with those weights.
"""

import numpy as np

from nonignorable.data.population import nonsampled_weights
from nonignorable.design import pseudo_weights as scaling
from nonignorable.design.estimates import DesignEstimate, effective, linearise, quotient
from nonignorable.design.layout import Layout
from nonignorable.design.plan import Plan
from nonignorable.design.totals import on_a_curve, total_of, total_variance
from nonignorable.glm.outcomes import OutcomeDistribution
from nonignorable.models.regression.greg import greg_correction
from nonignorable.models.regression.pilot import Pilot, SampleAndFrame, Totals
from nonignorable.models.regression.table import Calibration
from nonignorable.models.regression.unsampled import UnsampledCorrection, unsampled_correction

_SWEEPS = 5


def calibrate(
    given: SampleAndFrame, weight: np.ndarray, survey_weight: np.ndarray, chance: np.ndarray | None
) -> Calibration:
    """Calibrate the regression that uses `weight`, which for the ignorable model is all ones.

    `chance` is each row's of being sampled, if the frame counts the sample among its units.
    """
    pilot, plain_weight = _scaled_pilot(given, weight)
    totals, unsampled = pilot.population, unsampled_correction(pilot)
    correction = greg_correction(pilot, totals, weight)
    errors = correction.influence * correction.residual + unsampled.errors
    variance = correction.design_variance(given.plan, given.unsampled, unsampled.errors)
    lacking = variance - unsampled.variance - pilot.posterior_variance(totals.gradient.sum(axis=0))
    error_sd, error_shift = on_a_curve(_per_slope(lacking, totals.slope), pilot.bend)
    amount = correction.amount + unsampled.remainder
    greg_offset = _as_offset(amount, totals, given.distribution, totals.slope) + error_shift

    relative = survey_weight / survey_weight.sum()
    direct = relative * (given.outcome - relative @ given.outcome)
    gaps = direct - errors / totals.count.sum()

    nothing = np.zeros(given.domains)
    offset, error, error_mean, shared = (nothing, nothing, nothing, 0.0)
    if of_nonsampled := bool(chance is not None and chance.min() < 1):
        assert chance is not None
        offset, error, error_mean, shared = _nonsampled(pilot, chance, unsampled)
        # Domains at times that were not sampled are predicted as a whole.
        offset = np.where(totals.count > 0, offset, greg_offset)
    return Calibration(
        pseudo_weight=pilot.pseudo_weight,
        plain_weight=plain_weight,
        fitted=pilot.from_slopes,
        log_sds=pilot.fit.log_sds,
        thinness=pilot.domain_column,
        greg_offset=greg_offset,
        shared_error=float(error_sd),
        slope_errors=None if given.predicts else _slope_errors(pilot),
        unsampled=unsampled.shift,
        of_nonsampled=of_nonsampled,
        nonsampled_offset=offset,
        nonsampled_error=error,
        nonsampled_shared_error=shared,
        nonsampled_error_mean=error_mean,
        domain_errors=_domain_errors(pilot),
        gap_sd=float(np.sqrt(total_variance(gaps, given.plan))),
        skewness=float(total_of(errors, given.plan).skewness[0]),
    )


def _slope_errors(pilot: Pilot) -> np.ndarray | None:
    """Errors that bring each slope's variance up to the design's, which is the sandwich one.

    They are correlated as the slopes are, so that collinear columns' errors cancel.
    """
    given, normal, regressors = pilot.given, pilot.fit.normal, pilot.fit.glm.regressors
    if not (terms := len(given.standardising)):
        return None
    slopes = np.zeros((terms, pilot.fit.mode.size))
    slopes[:, 1 : 1 + terms] = given.standardising
    white = np.vstack([normal.whitened(own[None]) for own in slopes])
    score = pilot.pseudo_weight * pilot.precision * pilot.residual / np.sqrt(1 - pilot.leverage)
    by_design = [
        total_variance(regressors.times(normal.coloured(own[None])[0]) * score, given.plan)
        for own in white
    ]
    lacking = np.maximum(by_design / (white**2).sum(axis=1) - 1, 0)
    root = np.linalg.qr(white.T).R.T
    return np.asarray(np.sqrt(lacking)[:, None] * root) if lacking.any() else None


def _domain_errors(pilot: Pilot) -> DesignEstimate | None:
    """Each domain's mean residual, whose errors tie the domains that share clusters."""
    given = pilot.given
    if not given.plan.declared:
        return None
    residuals = linearise(pilot.residual, pilot.pseudo_weight, given.sample.domain, given.domains)
    return given.plan.superpopulation(residuals)


def sampling_chances(weight: np.ndarray, population: np.ndarray) -> np.ndarray:
    """Each row's chance of being sampled, from a frame with that many units in its domains."""
    everyone = np.zeros(weight.size, dtype=np.int8)
    totals = population.sum(keepdims=True), np.array([weight.size])
    return 1 / (1 + nonsampled_weights(weight, everyone, *totals))


def _scaled_pilot(given: SampleAndFrame, weight: np.ndarray) -> tuple[Pilot, np.ndarray]:
    """A fit in which each domain counts for its effective sample size; and `plain_weight`.

    Scaling the domains apart loses the weights' say in how much each matters. `thinness` is the
    predictor that restores it: its equation makes the weighted residuals add up to 0.
    """
    apart, count = given.scaled_apart()
    columns = given.sample.columns @ given.standardising
    level = scaling.weight_levels(weight, given.outcome, columns, apart, count, given.plan)
    pseudo_weight, thinness = effective(weight / level[apart]), np.zeros(given.domains)
    first = Pilot(given, pseudo_weight, thinness)
    residual = first.residual / np.sqrt(1 - first.leverage)
    # Clusters bear on each coefficient differently, so those have errors of their own instead.
    plan = given.plan if given.predicts else Plan(Layout.of(None, None, weight.size))
    evidence = pseudo_weight, residual, first.variance, apart, count, plan
    effects = plain = scaling.design_effects(*evidence)
    if given.distribution.sds:
        plain = np.maximum(plain, 1)
        effects = scaling.design_effects(*evidence, has_free_variance=True)
    if given.domain_group is not None and np.ptp(weight) > 0:
        thinness = _thinness(given, level[apart])
    if thinness.any() or not np.allclose(effects, 1):
        first = Pilot(given, pseudo_weight / effects[apart], thinness)
    return first, pseudo_weight / plain[apart]


def _thinness(given: SampleAndFrame, level: np.ndarray) -> np.ndarray:
    """How many units a row stands for in each domain, standardised. `level` is each row's."""
    domain, domains = given.sample.domain, given.domains
    units, n = np.bincount(domain, level, domains), np.bincount(domain, None, domains)
    if scaling.splits_domains(domain, given.plan):
        # A cluster's chance may follow its own outcomes, and says less of its domain's.
        units = np.bincount(given.frame.domain, given.count, domains)
    return standardised_thinness(given, units, n)


def standardised_thinness(given: SampleAndFrame, units: np.ndarray, n: np.ndarray) -> np.ndarray:
    """Each domain's units over its n, as a predictor.

    A domain with no sample has none. So what an area has in every year is left to the area's own
    effect, which a forecast keeps.
    """
    stands_for, domain = quotient(units, n, 0.0), given.sample.domain
    mean, sd = stands_for[domain].mean(), stands_for[domain].std()
    thinness = (stands_for - mean) / max(sd, mean) * (n > 0)
    for level in given.margins * _SWEEPS:
        common = quotient(np.bincount(level, thinness[domain]), np.bincount(level), 0.0)
        thinness[domain] -= common[level]
    return np.asarray(thinness * (thinness[domain].std() * max(sd, mean) > mean / 20))


def _nonsampled(
    pilot: Pilot, chance: np.ndarray, unsampled: UnsampledCorrection
) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    """For each domain's nonsampled units an offset, an error's sd and mean; and a shared sd."""
    given = pilot.given
    others = scaling.of_nonsampled(pilot.pseudo_weight, chance, given.scaled_apart()[0])
    second = Pilot(given, others, pilot.domain_column, like=pilot)

    before, after = pilot.nonsampled, second.nonsampled
    distribution = given.distribution
    correction = greg_correction(second, after, 1 / chance - 1)
    response = _response(after, distribution)
    level = distribution.link(_mean(after, distribution))
    level = level + _as_offset(
        correction.amount + unsampled.remainder, after, distribution, response
    )
    offset, slope, bend = pilot.nonsampled_shift(after.count * distribution.mean(level))
    # Moving a domain's log-odds by its offset stretches every variation in its total.
    stretch = quotient(slope, before.slope * (before.slope > 0), 0.0)
    own = stretch**2 * pilot.fit.normal.variances(before.gradient)
    extra = np.maximum(second.fit.normal.variances(after.gradient) - own, 0) * (slope > 0)
    bend = np.clip(quotient(bend, slope, 0.0), -1, 1)
    error, error_mean = on_a_curve(quotient(extra, slope**2, 0.0), bend)

    found = pilot.posterior_variance(stretch @ before.gradient) + extra.sum() + unsampled.variance
    found += slope.sum() / pilot.precision  # The units' own chance outcomes.
    lacking = correction.design_variance(given.plan, given.unsampled, unsampled.errors, chance)
    lacking -= found
    shared, shared_mean = on_a_curve(_per_slope(lacking, slope), pilot.bend)
    return offset, error, error_mean + shared_mean, float(shared)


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


def _per_slope(variance: float, slope: np.ndarray) -> float:
    """The variance of the shift in every unit's η that adds `variance` to their total."""
    return float(variance / slope.sum() ** 2) if slope.sum() > 0 else 0.0
