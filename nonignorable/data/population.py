"""The population size N of each domain, and where it came from."""

from collections.abc import Mapping
from numbers import Real
from typing import TypeAlias

import numpy as np
import pandas as pd

from nonignorable.data.record import domain_name
from nonignorable.data.tally import RowTally
from nonignorable.readers.table import Labels
from nonignorable.support.errors import InputError, listing

Population: TypeAlias = float | str | Mapping[object, float] | pd.Series | None
"""A total, the name of a column that holds each domain's N, or N by domain."""

LARGEST = 1e15
_ROUNDING = 1e-6
UNKNOWN = (
    "unknown, since the weights are scaled to about the sample size or less; "
    "give population= (--population) to get P"
)


def check_size(value: object, what: str = "population") -> float:
    """Return `value` if it can be a number of units."""
    if isinstance(value, Real) and not isinstance(value, bool) and 1 <= float(value) <= LARGEST:
        return float(np.rint(float(value)))
    raise InputError(f"{what} is {value!r}. Give the number of units, from 1 to {LARGEST:.0e}.")


def expands(weights: np.ndarray) -> bool:
    """Whether positive weights count population units, as opposed to being scaled to about n."""
    mean = weights.mean()
    return bool(mean >= 2 or (mean >= 1.1 and weights.min() >= 1))


def scaling_notes(column: str, weights: np.ndarray) -> list[str]:
    """A note if positive weights seem to average 1, and to be stored with implied decimals.

    A million, as the Demographic and Health Surveys use, is so far above any real mean weight
    that it is known in an extract too.
    """
    mean = weights.mean()
    power = 10.0 ** min(np.rint(np.log10(mean)), 15)
    if power >= 1e6:
        is_scaled = abs(mean / power - 1) < 0.1
    else:
        is_scaled = power >= 100 and abs(mean / power - 1) < 0.001 and np.ptp(weights) > 0
    note = (
        f"The weights in {column!r} average about {power:,.0f}. Weights that average a power of "
        "ten are often scaled, and then their sum is not the population's size. If so, give N "
        "with population= (--population). The estimate of p does not depend on it."
    )
    return [note] if is_scaled else []


def listed_sizes(
    population: Mapping[object, float] | pd.Series, domains: Labels
) -> dict[str, float]:
    """Key the given sizes by domain label. Keys that match no domain name unsampled ones."""
    sizes: dict[str, float] = {}
    for key, value in population.items():
        text = domain_name(key) if isinstance(key, tuple) else key
        level = domains.find(text)
        name = domain_name(text).strip() if level is None else domains.levels[level]
        if name in sizes:
            raise InputError(f"population lists domain {name!r} twice. Give one size for each.")
        sizes[name] = check_size(value, f"The population of domain {name!r}")
    return sizes


def column_sizes(tally: RowTally, column: str, domains: Labels) -> dict[str, float]:
    """Read N from a column that repeats it on every row of a domain."""
    values = tally.table.numbers(column)
    remedy = "Put the domain's population size, the same number, on each of its rows."
    tally.refuse(~((values >= 1) & (values <= LARGEST)), column, values, remedy)
    sizes = np.full(len(domains.levels), np.nan)
    sizes[domains.codes[tally.kept]] = values[tally.kept]
    tally.refuse(values != sizes[domains.codes], column, values, remedy)
    tally.note_labelled_codes(column, "correct them")
    return {
        name: float(np.rint(size))
        for name, size in zip(domains.levels, sizes, strict=True)
        if not np.isnan(size)
    }


def resolve(
    given: float | dict[str, float] | None,
    domains: tuple[str, ...],
    n: np.ndarray,
    weights: np.ndarray,
    expansion: bool,
    source: str = "the sum of the weights",
) -> tuple[np.ndarray, str]:
    """N for each domain, from its sample size and total weight, and a phrase for its source.

    `source` describes the total weights, and is used if nothing was `given`.
    """
    if given is None:
        if not expansion or weights.sum() > LARGEST:
            too_large = "unknown, since the weights sum to too much; give population= to get P"
            return np.full(n.size, np.nan), too_large if expansion else UNKNOWN
        sizes = np.rint(weights)
        sizes[(sizes < n) | (n == 0)] = np.nan
    elif isinstance(given, dict):
        absent = [name for name, rows in zip(domains, n, strict=True) if rows and name not in given]
        if absent:
            raise InputError(f"population has no size for {listing(absent)}. List every domain.")
        sizes = np.array([given.get(name, np.nan) for name in domains])
        source = "given"
    else:
        sizes = np.where(n > 0, np.rint(given * (weights / weights.sum())), np.nan)
        source = "given" if n.size == 1 else "given, and shared among domains by their weights"
    for index in np.flatnonzero(sizes < n)[:1]:
        raise InputError(
            f"The population of domain {domains[index]!r} is {sizes[index]:,.0f}, below its sample "
            f"of {n[index]:,}. Give a population at least as large as the sample."
        )
    return sizes, f"{np.nansum(sizes):,.0f} ({source})"


def nonsampled_weights(
    weight: np.ndarray, domain: np.ndarray, population: np.ndarray, n: np.ndarray
) -> np.ndarray:
    """How many of the units that were not sampled each row stands for: its weight less 1.

    Weights are taken as they are if they account for about N − n units, so that a unit taken with
    certainty stands for none. Otherwise they are first scaled to each domain's N.
    """
    has_others = (population > n)[domain]
    nonsampled = np.maximum(weight - 1, 0) * has_others
    found = nonsampled.sum()
    wanted = np.nansum((population - n)[n > 0])
    by_chance = 4 * np.sqrt((weight * nonsampled).sum())
    is_near = abs(found - wanted) <= max(0.2 * wanted, min(by_chance, 0.5 * wanted))
    if is_near and weight.min() > 1 - _ROUNDING:
        return nonsampled * (nonsampled > _ROUNDING)
    scale = np.nan_to_num(population)[domain] / np.bincount(domain, weight)[domain]
    nonsampled = weight * scale - 1
    return np.where(has_others & (nonsampled > _ROUNDING), nonsampled, 0)
