"""What the fractions of `fpc` say of the weights: their values, their scale, or a doubt."""

from typing import Any

import numpy as np

from nonignorable.data.population import expands
from nonignorable.data.stages import DesignRows, staged_plan
from nonignorable.data.tally import RowTally
from nonignorable.design.plan import Plan
from nonignorable.support.errors import InputError

_ROUNDING, _BEYOND_CHANCE = 0.05, 4


def implied_weights(tally: RowTally, placed: DesignRows, fpc: list[Any]) -> np.ndarray:
    """One over the product of each row's fractions. A row that a filter left out may have 1."""
    chance = np.ones(tally.table.rows)
    chance[placed.rows] = staged_plan(tally, placed, fpc)[1]
    if (is_zero := (chance == 0) & tally.kept).any():
        raise InputError(
            f"fpc is 0 in {tally.table.locate(int(is_zero.argmax()))}, so it gives no weight "
            "there. Correct it, or give weight= (--weight)."
        )
    return np.divide(1, chance, out=np.ones(chance.size), where=chance > 0)


def weight_scale(
    column: str, weight: np.ndarray, chance: np.ndarray, plan: Plan, *, is_probability: bool
) -> tuple[float | None, list[str]]:
    """The factor that makes the weights count the population, and a warning if `fpc` disputes it.

    Only weights that are merely relative are scaled. `chance` is what the fractions imply.
    """
    rows = (chance > 0) & (weight > 0) & (weight < np.inf)
    if not rows.any():
        return None, []
    weight, implied = weight[rows], 1 / chance[rows]
    # Weights that were scaled to the sample average 1, or have some below it.
    is_near_a_census = weight.min() >= 1 and weight.mean() > 1.001
    if not (is_probability or expands(weight) or is_near_a_census):
        return float(implied.sum() / weight.sum()), []
    warning = (
        f"Column {column!r} and fpc disagree about N: the weights add up to {weight.sum():,.0f}, "
        f"and fpc implies {implied.sum():,.0f}. Estimates and totals follow the weights, and fpc "
        "only narrows the intervals. Check that fpc counts each stratum's own units, and not the "
        "whole population's. If the weights are only relative, give population= (--population)."
    )
    return 1.0, [] if _agree(weight, implied, plan.take(rows)) else [warning]


def _agree(weight: np.ndarray, implied: np.ndarray, plan: Plan) -> bool:
    """Whether the weights count as many first-stage units as `fpc` does, but for chance.

    Those are compared, and not the rows, since large clusters may have been drawn more often.
    """
    first = plan.stages[0]
    assert first.stratum_factor is not None
    assert plan.fraction_above_rows is not None
    stratum = np.zeros(weight.size, dtype=int) if first.stratum is None else first.stratum
    unit = np.arange(weight.size) if first.cluster is None else first.cluster
    part = implied / np.bincount(unit, implied)[unit] / (1 - first.stratum_factor[stratum])
    declared, weighted = np.bincount(unit, part), np.bincount(unit, part * weight / implied)
    ratio = weighted.sum() / declared.sum()
    error = np.linalg.norm(weighted - ratio * declared) / declared.sum()
    # Rows that share a cluster may have been drawn from it, in a stage that nobody declared.
    gap = 1 - ratio if plan.fraction_above_rows.any() else abs(1 - ratio)
    return bool(gap <= _ROUNDING + _BEYOND_CHANCE * error)
