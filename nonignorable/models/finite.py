"""Steps that several families take from their domains' draws to the finite population's."""

import numpy as np


def binomial_share(
    rate: np.ndarray,
    population: np.ndarray,
    rng: np.random.Generator,
    sampled: np.ndarray | int = 0,
    events: np.ndarray | int = 0,
) -> np.ndarray:
    """(events + Binomial(N − sampled, rate)) / N, or NaN where N is unknown."""
    nonsampled = np.nan_to_num(population - sampled).astype(np.int64)
    return (events + rng.binomial(nonsampled, rate)) / population


def clustered_events(
    count: np.ndarray, rate: np.ndarray, design_effect: np.ndarray | int, rng: np.random.Generator
) -> np.ndarray:
    """Events among `count` units, with a binomial's variance times the design effect."""
    rate = np.clip(rate, 0, 1)
    likeness = np.minimum((design_effect - 1) / np.maximum(count - 1, 1), 0.99)
    likeness = np.broadcast_to(likeness, rate.shape)
    if (alike := likeness > 1e-15).any():
        size = 1 / likeness[alike] - 1
        events, others = rate[alike] * size, (1 - rate[alike]) * size
        rate[alike] = rng.beta(events + 1e-15, others + 1e-15)
    events = rng.binomial(count, rate)
    if np.all(design_effect >= 1):
        return events
    # Strata gain: shrink toward the mean, and round at random to a whole number of units.
    shrunk = count * rate + np.sqrt(np.minimum(design_effect, 1)) * (events - count * rate)
    return np.asarray(np.minimum(np.floor(shrunk + rng.random(rate.shape)), count))
