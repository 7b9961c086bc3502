"""The design's variance of a sum of errors, one for each row, as a posterior must match it."""

from typing import Any

import numpy as np

from nonignorable.design.estimates import DesignEstimate, Linearised, student_inflation
from nonignorable.design.plan import Plan

_FEWEST_FOR_HEAVY_TAILS = 12
_MOST_VARIANCE = 100


def total_of(errors: np.ndarray, plan: Plan, chance: np.ndarray | None = None) -> DesignEstimate:
    """About the superpopulation's value; or given each row's `chance`, the finite population's."""
    one_domain = np.zeros(errors.size, dtype=np.intp)
    summed = Linearised(np.zeros(1), errors, np.full(errors.size, 1 / errors.size), one_domain)
    if chance is None:
        return plan.superpopulation(summed, total=True)
    return plan.finite(summed, chance, total=True)


def on_a_curve(variance: Any, bend: Any) -> tuple[Any, Any]:
    """The sd and mean of an error in η, which adds `variance` to a total and leaves its mean.

    `variance` is over the total's squared slope in η, and `bend` is its curvature over that slope.
    A rare outcome has a `bend` of 1, and its total is log-normal in the error.
    """
    square = np.maximum(np.square(bend), 1e-12)
    variance = np.log1p(np.minimum(square * np.maximum(variance, 0), _MOST_VARIANCE)) / square
    return np.sqrt(variance), -bend * variance / 2


def total_variance(errors: np.ndarray, plan: Plan, chance: np.ndarray | None = None) -> float:
    """The variance of `total_of`, grown as Student's t would for few clusters or large errors."""
    total = total_of(errors, plan, chance)
    errors = errors if plan.cluster is None else np.bincount(plan.cluster, errors)
    squares = (errors / max(np.abs(errors).max(), 1e-300)) ** 2
    steady = max(2 * squares.sum() ** 2 / max(squares @ squares, 1), _FEWEST_FOR_HEAVY_TAILS)
    return float(total.variance[0] * student_inflation(min(total.degrees_of_freedom[0], steady)))
