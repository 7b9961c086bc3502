"""Curves of one covariate. Each is settled on the sample, and then codes any values alike."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from typing_extensions import override

Columns = Callable[[np.ndarray], np.ndarray]
_LARGEST = 50


class Basis(ABC):
    """A subclass's fields are the arguments that its function takes in a formula."""

    @property
    @abstractmethod
    def width(self) -> int:
        """How many columns it has, which is known without the data."""

    @abstractmethod
    def settled(self, sample: np.ndarray, *, in_interaction: bool) -> Columns:
        """The function from values to columns, with this sample's knots or moments."""


@dataclass
class Polynomial(Basis):
    """`poly`: powers, which unless `raw` are orthonormal in the sample."""

    degree: int = 1
    raw: bool = False

    def __post_init__(self) -> None:
        _check_count("degree", self.degree, 1)

    @property
    @override
    def width(self) -> int:
        return self.degree

    @override
    def settled(self, sample: np.ndarray, *, in_interaction: bool) -> Columns:
        if self.raw:
            return lambda values: values[:, None] ** np.arange(1, self.degree + 1)
        _require_distinct(sample, self.degree + 1)
        # Each polynomial follows from the two before it, by a centre and two lengths.
        steps = []
        before, last, length = 0 * sample, np.full(sample.size, sample.size**-0.5), 0.0
        for _ in range(self.degree):
            centre = sample @ last**2
            following = (sample - centre) * last - length * before
            steps.append((centre, length, length := float(np.linalg.norm(following))))
            before, last = last, following / length

        def columns(values: np.ndarray) -> np.ndarray:
            found = [0 * values, np.full(values.size, sample.size**-0.5)]
            for centre, earlier, own in steps:
                found.append(((values - centre) * found[-1] - earlier * found[-2]) / own)
            return np.column_stack(found[2:])

        return columns


@dataclass
class BSpline(Basis):
    """`bs`: B-splines, whose end pieces continue beyond the bounds."""

    df: int | None = None
    knots: Sequence[float] | None = None
    degree: int = 3
    intercept: bool | None = None
    lower_bound: float | None = None
    upper_bound: float | None = None
    center: bool = True

    def __post_init__(self) -> None:
        _check_count("degree", self.degree, 0)
        self.center = bool(self.center if self.intercept is None else not self.intercept)
        self._without_knots = self.degree + 1 - self.center
        self._inner = _inner_knots(self.df, self.knots, self._without_knots, default=0)

    @property
    @override
    def width(self) -> int:
        return self._without_knots + self._inner

    @override
    def settled(self, sample: np.ndarray, *, in_interaction: bool) -> Columns:
        from scipy import interpolate

        _require_distinct(sample, 2)
        knots = _all_knots(self.knots, sample, self._inner, self.lower_bound, self.upper_bound)
        knots = np.pad(knots, self.degree, mode="edge")
        splines = np.eye(knots.size - self.degree - 1)
        # Knots that tie with a bound leave pieces of no length, which cannot be continued.
        first = np.count_nonzero(knots == knots[0]) - self.degree - 1
        last = np.count_nonzero(knots == knots[-1]) - self.degree - 1
        curve = interpolate.BSpline(
            knots[first : knots.size - last], splines[first : len(splines) - last], self.degree
        )
        return _without_constant(curve, sample, in_interaction) if self.center else curve


@dataclass
class NaturalSpline(Basis):
    """`cr`: cubic splines that are straight beyond the bounds."""

    df: int | None = None
    knots: Sequence[float] | None = None
    lower_bound: float | None = None
    upper_bound: float | None = None
    center: bool = True

    def __post_init__(self) -> None:
        self._without_knots = 1 if self.center else 2
        self._inner = _inner_knots(
            self.df, self.knots, self._without_knots, default=10 - self._without_knots
        )

    @property
    @override
    def width(self) -> int:
        return self._without_knots + self._inner

    @override
    def settled(self, sample: np.ndarray, *, in_interaction: bool) -> Columns:
        from scipy import interpolate

        low = sample.min() if self.lower_bound is None else self.lower_bound
        high = sample.max() if self.upper_bound is None else self.upper_bound
        within = np.unique(sample[(sample >= low) & (sample <= high)])
        _require_distinct(within, self._inner + 2)
        knots = _all_knots(self.knots, within, self._inner, low, high)
        spline = interpolate.CubicSpline(knots, np.eye(knots.size), bc_type="natural")

        def curve(values: np.ndarray) -> np.ndarray:
            nearest = np.clip(values, low, high)
            return np.asarray(spline(nearest) + (values - nearest)[:, None] * spline(nearest, 1))

        return _without_constant(curve, sample, in_interaction) if self.center else curve


@dataclass
class CyclicSpline(Basis):
    """`cc`: cubic splines that repeat with a period."""

    period: float
    df: int | None = None
    knots: Sequence[float] | None = None
    lower_bound: float | None = None
    center: bool = True

    def __post_init__(self) -> None:
        if not self.period > 0:
            raise ValueError("the period must be positive")
        self._without_knots = 0 if self.center else 1
        self._inner = _inner_knots(
            self.df, self.knots, self._without_knots, default=10 - self._without_knots
        )

    @property
    @override
    def width(self) -> int:
        return self._without_knots + self._inner

    @override
    def settled(self, sample: np.ndarray, *, in_interaction: bool) -> Columns:
        from scipy import interpolate

        low = sample.min() if self.lower_bound is None else self.lower_bound
        phases = np.unique(low + (sample - low) % self.period)
        _require_distinct(phases, self._inner + 1)
        knots = _all_knots(self.knots, phases, self._inner, low, low + self.period)
        heights = np.eye(knots.size - 1)[np.arange(knots.size) % (knots.size - 1)]
        curve = interpolate.CubicSpline(knots, heights, bc_type="periodic")
        return _without_constant(curve, sample, in_interaction) if self.center else curve


BASES: dict[str, type[Basis]] = {
    "bs": BSpline,
    "cr": NaturalSpline,
    "cc": CyclicSpline,
    "poly": Polynomial,
}


def _check_count(name: str, count: object, least: int) -> None:
    if not isinstance(count, int) or not least <= count <= _LARGEST:
        raise ValueError(f"{name} must be a whole number from {least} to {_LARGEST}")


def _inner_knots(df: int | None, knots: Sequence[float] | None, without: int, default: int) -> int:
    """How many knots lie between the bounds. With none, the basis has `without` columns."""
    if knots is not None and df not in (None, without + np.size(knots)):
        raise ValueError("df and knots disagree, so give one of them")
    if df is None:
        df = without + (default if knots is None else np.size(knots))
    _check_count("df", df, max(without, 1))
    return df - without


def _require_distinct(sample: np.ndarray, least: int) -> None:
    if (found := np.unique(sample).size) < least:
        raise ValueError(f"it needs {least} different values in the sample, which has {found}")


def _all_knots(
    given: Sequence[float] | None,
    values: np.ndarray,
    inner: int,
    low: float | None,
    high: float | None,
) -> np.ndarray:
    """The bounds, and between them the knots that were given, or else quantiles of the values."""
    low, high = values.min() if low is None else low, values.max() if high is None else high
    knots = np.quantile(values, np.linspace(0, 1, inner + 2)[1:-1]) if given is None else given
    knots = np.concatenate([[low], np.sort(np.ravel(knots)), [high]])
    if low >= high or (np.diff(knots) < 0).any():
        raise ValueError(f"its knots must lie between its bounds, {low:g} and {high:g}")
    return knots


def _without_constant(curve: Columns, sample: np.ndarray, in_interaction: bool) -> Columns:
    """One column fewer, since the intercept has the constant. Each has the mean 0 in the sample.

    In an interaction each is 0 at the lower bound instead, as in R. That is where the groups'
    curves meet, if the groups have no term of their own.
    """
    if in_interaction:
        return lambda values: curve(values)[:, 1:]
    rotation = np.linalg.qr(curve(sample).mean(axis=0)[:, None], mode="complete")[0]
    return lambda values: curve(values) @ rotation[:, 1:]
