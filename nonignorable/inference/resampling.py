"""Resample chains of draws by their weights, in order, so that ESS and R-hat see the repeats."""

import numpy as np

from nonignorable.inference.sampler import Unsuited
from nonignorable.models.draws import Draws


def resampled(
    proposals: Draws, log_weight: np.ndarray, size: int, rng: np.random.Generator
) -> tuple[Draws, np.ndarray]:
    """Systematic resampling in each chain and column, and the log of their total weights."""
    chains, pool, columns = log_weight.shape
    top = log_weight.max(axis=1)
    if not np.isfinite(top).all():
        raise Unsuited("a whole chain under the default prior lay where yours has no mass")
    running = np.exp(log_weight - top[:, None]).cumsum(axis=1)
    chosen = np.empty((chains, size, columns), dtype=np.intp)
    for chain, column in np.ndindex(chains, columns):
        ends = running[chain, :, column]
        marks = (np.arange(size) + rng.random()) / size * ends[-1]
        chosen[chain, :, column] = chain * pool + np.searchsorted(ends, marks)
    rows = chosen.reshape(chains * size, columns)
    index = rows[:, 0] if columns == 1 else (rows, np.arange(columns))
    return {name: values[index] for name, values in proposals.items()}, top + np.log(running[:, -1])
