"""Sampling designs. Each returns rows of the population, with a `weight` column."""

import numpy as np
import pandas as pd

from nonignorable.design.plan import inclusion_probabilities
from nonignorable.support.errors import InputError, whole_number


def _sizes(population: pd.DataFrame, size: str) -> np.ndarray:
    values = population[size].to_numpy(float)
    if not np.all((values > 0) & (values < np.inf)):
        raise InputError(f"Column {size!r} has a missing or nonpositive size. Correct it.")
    return values


def _rows(population: pd.DataFrame, rows: np.ndarray, **columns: np.ndarray) -> pd.DataFrame:
    return population.iloc[rows].reset_index(drop=True).assign(**columns)


def systematic_pps(
    population: pd.DataFrame, n: int, rng: np.random.Generator, size: str = "size"
) -> pd.DataFrame:
    """Exactly `n` units with probability proportional to size, from a randomly ordered list."""
    chances = inclusion_probabilities(
        _sizes(population, size), whole_number("n", n, 1, len(population))
    )
    order = rng.permutation(chances.size)
    rows = order[np.searchsorted(np.cumsum(chances[order])[:-1], rng.random() + np.arange(n))]
    return _rows(population, rows, weight=1 / chances[rows])


def pps_with_replacement(
    population: pd.DataFrame, n: int, rng: np.random.Generator, size: str = "size"
) -> pd.DataFrame:
    """`n` independent draws with probability proportional to size."""
    sizes = _sizes(population, size)
    rows = rng.choice(sizes.size, n, p=sizes / sizes.sum())
    return _rows(population, rows, weight=sizes.sum() / (n * sizes[rows]))


def poisson(
    population: pd.DataFrame, n: float, rng: np.random.Generator, size: str = "size"
) -> pd.DataFrame:
    """The whole frame, with `probability` and `sampled` columns. `n` is the expected size."""
    chances = inclusion_probabilities(_sizes(population, size), n)
    sampled = rng.random(chances.size) < chances
    return population.assign(probability=chances, weight=1 / chances, sampled=sampled)


def stratified(
    population: pd.DataFrame, n: int, rng: np.random.Generator, strata: str
) -> pd.DataFrame:
    """An equal share of `n` from each stratum, with replacement where a stratum is too small."""
    members = list(population.groupby(strata, observed=True).indices.values())
    each = whole_number("n", n, len(members)) // len(members)
    rows = [rng.choice(units, each, replace=units.size < each) for units in members]
    weight = np.repeat([units.size / each for units in members], each)
    return _rows(population, np.concatenate(rows), weight=weight)


def two_stage(
    population: pd.DataFrame,
    clusters: int,
    each: int,
    rng: np.random.Generator,
    cluster: str,
    size: str = "size",
) -> pd.DataFrame:
    """Clusters with replacement by total size, then `each` units of each. `draw` numbers them."""
    codes = pd.factorize(population[cluster])[0]
    totals = np.bincount(codes, _sizes(population, size))
    counts = np.bincount(codes)
    picks = rng.choice(totals.size, clusters, p=totals / totals.sum())
    order = np.argsort(codes, kind="stable")
    starts = np.cumsum(counts) - counts
    rows = [starts[k] + rng.choice(counts[k], each, replace=counts[k] < each) for k in picks]
    weight = totals.sum() / (clusters * totals[picks]) * counts[picks] / each
    return _rows(
        population,
        order[np.concatenate(rows)],
        weight=np.repeat(weight, each),
        draw=np.repeat(np.arange(clusters), each),
    )


def subsample(
    sample: pd.DataFrame,
    rng: np.random.Generator,
    weight: str,
    by: str | list[str] | None = None,
    *,
    fraction: float = 0.2,
    expansion: float = 20,
) -> pd.DataFrame:
    """Table 3 of Nandram et al. (2013): a simple random `fraction` of each domain.

    `weight` is rescaled so that each domain's population is `expansion` times its new sample.
    """
    keys = np.zeros(len(sample)) if by is None else by
    kept = sample.groupby(keys, observed=True).sample(frac=fraction, random_state=rng)
    kept = kept.reset_index(drop=True)
    means = (
        kept[weight].mean()
        if by is None
        else kept.groupby(by, observed=True)[weight].transform("mean")
    )
    return kept.assign(**{weight: expansion * kept[weight] / means})
