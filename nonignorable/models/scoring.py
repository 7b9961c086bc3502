"""What the models with covariates share in their criteria and checks: rows that have weights."""

import numpy as np

from nonignorable.data.record import OVERALL
from nonignorable.design.estimates import mean_and_variance, quotient
from nonignorable.models.draws import Draws
from nonignorable.models.released import Observations

_THIRDS = ("low", "middling", "high")


def weighted_rows(
    outcome: np.ndarray, weight: np.ndarray, power: np.ndarray, cluster: np.ndarray
) -> Observations:
    """Rows whose scores count for their weights. `cluster` is empty if there are none."""
    size = outcome.size
    weight = weight / weight.mean()
    return Observations(
        labels=[f"unit {index + 1}" for index in range(size)],
        counts=np.ones(size, dtype=int),
        domain=np.zeros(size, dtype=int),
        domains=(OVERALL,),
        values=np.column_stack([outcome, weight]),
        weight=weight,
        power=power,
        cluster=cluster if cluster.size else None,
    )


def thirds_of(predictions: np.ndarray) -> np.ndarray:
    """0, 1 or 2 for each row."""
    predictions = predictions.round(9)
    return np.searchsorted(np.quantile(predictions, [1 / 3, 2 / 3]), predictions)


def by_prediction(
    outcome: np.ndarray, weight: np.ndarray, thirds: np.ndarray, binary: bool
) -> Draws:
    """The weighted mean in each of the `thirds`, and a continuous outcome's sd."""
    found = {
        f"{'share' if binary else 'mean'} at {place} predictions": value
        for place, value in zip(_THIRDS, weighted_means(outcome, weight, thirds, 3), strict=True)
    }
    if not binary:
        found["sd"] = np.sqrt(mean_and_variance(outcome, weight)[1])
    return found


def weighted_means(
    outcome: np.ndarray, weight: np.ndarray, group: np.ndarray, groups: int
) -> np.ndarray:
    totals = np.bincount(group, weight * outcome, groups)
    return quotient(totals, np.bincount(group, weight, groups), np.nan)
