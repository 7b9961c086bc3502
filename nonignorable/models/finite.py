"""From a superpopulation rate to the share in a finite population."""

import numpy as np
from scipy import special


def finite_share(
    rate: np.ndarray,
    population: np.ndarray,
    rng: np.random.Generator,
    seen: np.ndarray | int = 0,
    events: np.ndarray | int = 0,
) -> np.ndarray:
    """(events + Binomial(N − seen, rate)) / N, or NaN where N is unknown."""
    unseen = np.nan_to_num(population - seen).astype(np.int64)
    return (events + rng.binomial(unseen, rate)) / population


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
