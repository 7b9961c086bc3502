"""What each indicator is, as a function of populations and of a poverty line."""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from nonignorable.models.populations import Populations
from nonignorable.support.errors import InputError, suggestion

Formula = Callable[[Populations, np.ndarray], np.ndarray]
"""Given populations and draws by 1 of the line, draws by domains."""
_QUANTILE = re.compile(r"q(\d{1,2}(?:\.\d+)?)")
_NUMBER = r"\s*(-?\d+\.?\d*|-?\.\d+)\s*"
_USUAL_FRACTION = 0.6
_SAME = 0.05
"""How far a function of the distribution alone may move, when each of its units is doubled."""


@dataclass(frozen=True)
class Indicator:
    """`level` is a quantile's."""

    formula: Formula
    level: float | None = None
    has_line: bool = False
    is_a_share: bool = False
    """Whether it lies from 0 to 1, as long as no outcome is negative."""


def _mean(populations: Populations, line: np.ndarray) -> np.ndarray:
    return populations.mean_of(populations.values)


def _quantile(level: float, populations: Populations, line: np.ndarray) -> np.ndarray:
    return populations.quantile(level)


def _poverty_rate(populations: Populations, line: np.ndarray) -> np.ndarray:
    return populations.mean_of(populations.values < line).clip(0, 1)


def _poverty_gap(populations: Populations, line: np.ndarray) -> np.ndarray:
    shortfall = populations.mean_of(np.maximum(line - populations.values, 0)).clip(0)
    return np.asarray(shortfall / np.where(line > 0, line, np.nan))


def _gini(populations: Populations, line: np.ndarray) -> np.ndarray:
    """Half the mean gap between two units, over the mean."""
    ranks = 2 * populations.cumulative - populations.shares - 1
    mean = _mean(populations, line)
    half_gap = populations.mean_of(ranks * populations.values).clip(0)
    return np.asarray(half_gap / np.where(mean > 0, mean, np.nan))


BUILT_IN = {
    "mean": Indicator(_mean),
    "median": Indicator(partial(_quantile, 0.5), level=0.5),
    "poverty_rate": Indicator(_poverty_rate, has_line=True, is_a_share=True),
    "poverty_gap": Indicator(_poverty_gap, has_line=True, is_a_share=True),
    "gini": Indicator(_gini, is_a_share=True),
}


def _applied(name: str, function: Any, populations: Populations, line: np.ndarray) -> np.ndarray:
    found = np.empty((len(populations), populations.sizes.size))
    for place in np.ndindex(found.shape):
        value = function(populations.units(*place))
        if np.size(value) != 1 or np.asarray(value).dtype.kind not in "biuf":
            raise InputError(
                f"The function for {name!r} returned {type(value).__name__}, and not one number. "
                "Give a function for each figure."
            )
        found[place] = np.asarray(value).item()
    return found


def refuse_if_it_counts(name: str, indicator: Indicator, populations: Populations) -> None:
    """Weighted values have the population's distribution, but not its number of units."""
    if populations.weights is None or getattr(indicator.formula, "func", None) is not _applied:
        return
    units = populations.units(0, 0)[None]
    once, twice = (
        indicator.formula(Populations(own, np.array([own.size])), np.ones((1, 1))).item()
        for own in (units, units.repeat(2, axis=1))
    )
    if abs(twice - once) > _SAME * abs(once) + 1e-9 * np.abs(units).max():
        raise InputError(
            f"The function for {name!r} depends on how many units it is given. Here it is given "
            "values that have the population's distribution, but not its N. Let it return a mean "
            "or a share, and multiply by N; the summary has the total."
        )


def named(given: object) -> dict[str, Indicator]:
    """From a name, a function, a mapping from names to either, or a list of any of those."""
    if isinstance(given, Mapping):
        found = {str(name): _indicator(str(name), own) for name, own in given.items()}
    elif isinstance(given, Iterable) and not isinstance(given, str):
        found = {}
        for part in map(named, given):
            for name in found.keys() & part.keys():
                raise InputError(f"Two indicators are called {name!r}. Give each its own name.")
            found |= part
    else:
        name = given if isinstance(given, str) else getattr(given, "__name__", "indicator")
        found = {name: _indicator(name, given)}
    if not found:
        raise InputError("No indicator was named. Give one or more, such as ['median', 'gini'].")
    return found


def _indicator(name: str, given: object) -> Indicator:
    if callable(given):
        return Indicator(partial(_applied, name, given))
    if isinstance(given, str) and given in BUILT_IN:
        return BUILT_IN[given]
    if isinstance(given, str) and (match := _QUANTILE.fullmatch(given)) and float(match[1]) >= 1:
        return Indicator(partial(_quantile, float(match[1]) / 100), level=float(match[1]) / 100)
    raise InputError(
        f"Unknown indicator {given!r}.{suggestion(given, BUILT_IN)} Give {', '.join(BUILT_IN)}, a "
        "percentile from q1 to q99.9, or a function of one domain's outcomes."
    )


@dataclass(frozen=True)
class Line:
    """A poverty line: an amount, or a fraction of each population's overall median."""

    value: float
    is_relative: bool

    @classmethod
    def of(cls, given: object) -> "Line":
        """From a number or its text, from "60%" or "0.6 median", or by default 60%."""
        found = None
        if given is None:
            found = cls(_USUAL_FRACTION, True)
        elif isinstance(given, Real) and not isinstance(given, bool):
            found = cls(float(given), False)
        elif isinstance(given, str) and (match := re.fullmatch(f"{_NUMBER}(.*)", given)):
            factor = {"": 1, "%": 100, "median": 1, "%median": 100}
            ending = re.sub(r"of|the|[\s*]", "", match[2])
            found = (
                cls(float(match[1]) / factor[ending], bool(ending)) if ending in factor else None
            )
        if (
            found is None
            or not np.isfinite(found.value)
            or (found.is_relative and found.value <= 0)
        ):
            raise InputError(
                f"line is {given!r}. Give an amount such as 10885, or a fraction of the "
                "overall median such as '60%'."
            )
        return found

    def at(self, whole: Populations) -> np.ndarray:
        """Draws by 1."""
        return self.value * (whole.quantile(0.5) if self.is_relative else np.ones((1, 1)))
