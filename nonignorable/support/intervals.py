"""Highest-posterior-density intervals, from draws or exactly."""

from numbers import Real

import numpy as np
from scipy import special

from nonignorable.support.errors import InputError


def check_level(level: object) -> float:
    """Return `level` if it can be an interval's probability."""
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise InputError(f"level is {level!r}. Give a probability between 0 and 1, such as 0.95.")
    return float(level)


def hpd(values: np.ndarray, level: float = 0.95) -> tuple[np.ndarray, np.ndarray]:
    """Chen and Shao's shortest interval that holds `level` of the draws on the last axis."""
    ordered = np.sort(values, axis=-1)
    span = min(int(level * ordered.shape[-1]), ordered.shape[-1] - 1)
    start = (ordered[..., span:] - ordered[..., : ordered.shape[-1] - span]).argmin(axis=-1)
    ends = np.take_along_axis(ordered, np.stack([start, start + span], axis=-1), axis=-1)
    return ends[..., 0], ends[..., 1]


def beta_hpd(a: np.ndarray, b: np.ndarray, level: float) -> tuple[np.ndarray, np.ndarray]:
    """The exact highest-density interval of Beta(a, b), for a, b ≥ 1.

    Bisects on the mass left of the interval until the density is equal at its two ends.
    """
    low = np.zeros(np.shape(a))
    high = np.full(np.shape(a), 1 - level)
    for _ in range(45):
        mass = (low + high) / 2
        ends = special.betaincinv(a, b, np.stack([mass, mass + level]))
        height = special.xlogy(a - 1, ends) + special.xlog1py(b - 1, -ends)
        rising = height[0] < height[1]
        low, high = np.where(rising, mass, low), np.where(rising, high, mass)
    mass = np.select([(a == 1) & (b == 1), a == 1, b == 1], [(1 - level) / 2, 0, 1 - level], low)
    return special.betaincinv(a, b, mass), special.betaincinv(a, b, np.minimum(mass + level, 1))


def student_summary(
    centre: np.ndarray, scale: np.ndarray, degrees_of_freedom: np.ndarray, level: float
) -> dict[str, np.ndarray]:
    """The mean, sd and interval of Student t distributions. A scale of 0 is a known value."""
    reach = scale * special.stdtrit(degrees_of_freedom, (1 + level) / 2)
    has_variance = degrees_of_freedom > 2
    inflation = np.sqrt(degrees_of_freedom / np.where(has_variance, degrees_of_freedom - 2, 1))
    sd = scale * np.where(scale > 0, np.where(has_variance, inflation, np.inf), 1)
    return {"mean": centre, "sd": sd, "lower": centre - reach, "upper": centre + reach}
