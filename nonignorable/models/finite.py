"""From a superpopulation rate to the share in a finite population."""

import numpy as np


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
