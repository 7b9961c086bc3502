"""The design's variance of a sum of errors, one for each row, as a posterior must match it."""

import numpy as np

from nonignorable.design.estimates import DesignEstimate, Linearised, student_inflation
from nonignorable.design.plan import Plan

_FEWEST_FOR_HEAVY_TAILS = 12


def total_of(errors: np.ndarray, plan: Plan, chance: np.ndarray | None = None) -> DesignEstimate:
    """About the superpopulation's value; or given each row's `chance`, the finite population's."""
    one_domain = np.zeros(errors.size, dtype=np.intp)
    summed = Linearised(np.zeros(1), errors, np.full(errors.size, 1 / errors.size), one_domain)
    if chance is None:
        return plan.superpopulation(summed, total=True)
    return plan.finite(summed, chance, total=True)


def total_variance(errors: np.ndarray, plan: Plan, chance: np.ndarray | None = None) -> float:
    """The variance of `total_of`, grown as Student's t would for few clusters or large errors."""
    total = total_of(errors, plan, chance)
    squares = (errors / max(np.abs(errors).max(), 1e-300)) ** 2
    steady = max(2 * squares.sum() ** 2 / max(squares @ squares, 1), _FEWEST_FOR_HEAVY_TAILS)
    return float(total.variance[0] * student_inflation(min(total.degrees_of_freedom[0], steady)))
