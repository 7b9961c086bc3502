"""A regression's model-assisted (GREG) correction: the pilot's weighted residuals.

A heavy row pulls the fit toward its own outcome, and a heavy cluster pulls a varying intercept,
which would bias their sum. So where weights differ, each residual is that of a fit without them.
"""

import numpy as np

from nonignorable.design.greg import GregCorrection
from nonignorable.models.regression.pilot import MOST_LEVERAGE, Pilot, Totals


def greg_correction(pilot: Pilot, totals: Totals, weight: np.ndarray) -> GregCorrection:
    """That of these totals' sum. Levels that were not drawn have a correction of their own."""
    glm, normal, given = pilot.fit.glm, pilot.fit.normal, pilot.given
    weight = weight * max(totals.count.sum(), 0) / weight.sum()
    if given.unsampled is not None:
        totals = totals - pilot.of_unsampled_levels
        weight = given.unsampled.for_the_rest(weight, totals.count.sum())
    slope = given.distribution.slope(pilot.fit.fitted)
    imbalance = totals.gradient.sum(axis=0) - glm.regressors.transposed_times(weight * slope)
    direction = normal.coloured(normal.whitened(imbalance[None]))[0]
    influence = weight + glm.regressors.times(direction) * pilot.pseudo_weight * pilot.precision

    of_row = pilot.residual / (1 - pilot.leverage)
    of_cluster = _without_clusters(pilot, of_row)
    amount = weight @ pilot.residual
    if np.ptp(weight) > 0:
        amount += influence @ ((of_cluster if given.group_sizes.size else of_row) - pilot.residual)
    # The residuals would undo the intercept's prior, and few events would look like proof of none.
    # So they get a uniform prior's event and other unit, as a plain share has.
    amount += weight.sum() / pilot.pseudo_weight.sum() * pilot.bend
    variance = None if given.distribution.sds else pilot.variance
    return GregCorrection(float(amount), influence, of_cluster, variance)


def _without_clusters(pilot: Pilot, of_row: np.ndarray) -> np.ndarray:
    """Each row's residual in a fit that lacks its cluster. `of_row` lacks just the row."""
    given = pilot.given
    if (cluster := given.plan.cluster) is None:
        return of_row
    predicted = given.distribution.mean(pilot.without_cluster(cluster, MOST_LEVERAGE))
    found = np.where(np.bincount(cluster)[cluster] > 1, given.outcome - predicted, of_row)
    return found if given.unsampled is None else given.unsampled.left_out(of_row, found)
