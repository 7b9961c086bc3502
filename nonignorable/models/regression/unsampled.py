"""How the levels that were not drawn differ from those that were, worked out from the pilot."""

from dataclasses import dataclass

import numpy as np

from nonignorable.models.regression.pilot import Pilot
from nonignorable.models.regression.table import UnsampledShift

_MOST_LEVERAGE = 0.995
_NODES, _NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(9)


@dataclass(frozen=True, eq=False)
class UnsampledCorrection:
    """The shift of those levels, and what it leaves to the design's error."""

    shift: UnsampledShift | None
    remainder: float
    """What must still be added to the population's total."""
    errors: np.ndarray
    """Each row's part in the sampling error of those levels' total."""
    variance: float
    """What the shift adds to the variance of that total."""


def unsampled_correction(pilot: Pilot) -> UnsampledCorrection:
    """Compare the clusters that stand for those levels with what a fit without them predicts."""
    given, distribution = pilot.given, pilot.given.distribution
    unsampled, group = given.unsampled, given.drawn_group
    if unsampled is None:
        return UnsampledCorrection(None, 0.0, np.zeros(given.outcome.size), 0.0)
    # A domain with no sample has no thinness, so what that explains is a part of its effect.
    thinness = pilot.domain_column[given.sample.domain] * (group == given.domain_group)
    thinness_sd = np.sqrt(unsampled.mean((thinness - unsampled.mean(thinness)) ** 2))
    left_out = pilot.without_cluster(unsampled.cluster, _MOST_LEVERAGE, thinness)
    effect_sd = np.exp(pilot.fit.log_sds[1 + group])
    spread = np.hypot(effect_sd, pilot.domain_slope * thinness_sd)

    def mean_at(shift: float, sd: float = spread) -> float:
        by_node = distribution.mean(left_out[:, None] + shift + sd * _NODES)
        return unsampled.mean(np.average(by_node, axis=1, weights=_NODE_WEIGHTS))

    # On a curved link, a new level's mean is not that at an effect of 0. The posterior knows that.
    effect = pilot.fit.mode[pilot.fit.glm.numbering.places[group][unsampled.level]]
    usual_weight = pilot.pseudo_weight * (1 - pilot.reliance(group))[unsampled.level]
    without_effect = given.outcome - distribution.mean(pilot.predictor - effect)
    curve = np.average(without_effect, weights=usual_weight) + mean_at(0) - mean_at(0, effect_sd)
    residual = given.outcome - distribution.mean(left_out) - curve
    gap = unsampled.gap(residual, usual_weight, mean_at, spread)

    totals = pilot.of_unsampled_levels
    units = totals.count.sum()
    found = pilot.posterior_variance(totals.gradient.sum(axis=0) / units)
    variance = units**2 * gap.lacking(given.plan, found)
    sd = float(np.sqrt(variance) / (units * gap.slope))
    shift = UnsampledShift(group=group, mean=gap.shift, sd=sd, thinness_sd=float(thinness_sd))
    return UnsampledCorrection(shift, units * gap.remainder, units * gap.errors, variance)
