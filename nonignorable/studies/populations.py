"""Simulated finite populations, each a DataFrame with an outcome `y` and a `size`."""

import numpy as np
import pandas as pd
from scipy import special


def binary_population(
    rng: np.random.Generator, a: float, *, units: int = 500, fraction: float = 0.1
) -> pd.DataFrame:
    """Choi and Kim (2013): Beta sizes, with mean `fraction`/a for events, else `fraction`·a."""
    y = rng.random(units) < 0.5
    mean = np.where(y, fraction / a, fraction * a)
    return pd.DataFrame({"y": y.astype(int), "size": rng.beta(100 * mean, 100 * (1 - mean))})


def normal_population(rng: np.random.Generator, units: int, variance: float) -> pd.DataFrame:
    """The Poisson-sampling paper: y ~ Normal(20, variance), and size = 1 + y + Normal(0, 10).

    Units whose size is not positive are drawn again, so the mean of y is above 20.
    """
    y, size = np.zeros(units), np.zeros(units)
    while (again := np.flatnonzero(size <= 0)).size:
        y[again] = rng.normal(20, np.sqrt(variance), again.size)
        size[again] = 1 + y[again] + rng.normal(0, np.sqrt(10), again.size)
    return pd.DataFrame({"y": y, "size": size})


def skewed_population(
    rng: np.random.Generator, rate: float, *, slope: float, skew: float = 1.25, units: int = 50_000
) -> pd.DataFrame:
    """Lognormal sizes whose logarithm has sd `skew`, in `cluster`s of 50 that differ in both.

    The log-odds of y change by `slope` for each sd of log size, and its mean is about `rate`.
    """
    from scipy.optimize import brentq

    cluster = np.arange(units) // 50
    shared = rng.standard_normal((2, cluster[-1] + 1))[:, cluster]
    log_size = (shared[0] + rng.standard_normal(units)) / np.sqrt(2)
    effect = slope * log_size + 0.6 * shared[1]
    level = brentq(lambda intercept: special.expit(intercept + effect).mean() - rate, -30, 30)
    y = rng.random(units) < special.expit(level + effect)
    return pd.DataFrame({"y": y.astype(int), "size": np.exp(skew * log_size), "cluster": cluster})
