"""Draws of whole populations, of which any indicator has a posterior."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

_ROUNDING = 1e-9
_FEWEST_EVEN_UNITS = 2000


@dataclass(frozen=True, eq=False)
class Populations:
    """Draws by units, in order of domain and then of value. One row may serve every draw."""

    values: np.ndarray
    sizes: np.ndarray
    """How many of the columns each domain has. None has 0."""
    weights: np.ndarray | None = None
    """Each one's part of its domain. With none, the columns are the population's very units."""

    @classmethod
    def of(cls, values: np.ndarray, sizes: np.ndarray, weights: np.ndarray | None) -> "Populations":
        """From `values` in order of domain alone, which it may spoil, and weights on any scale."""
        ends = np.cumsum(sizes)
        domains = [slice(end - size, end) for end, size in zip(ends, sizes, strict=True)]
        if weights is None:
            for domain in domains:
                values[:, domain].sort()
            return cls(values, sizes)
        order = np.hstack([own.start + values[:, own].argsort() for own in domains])
        weights = np.take_along_axis(np.atleast_2d(weights), order, axis=1)
        weights /= np.repeat(np.add.reduceat(weights, ends - sizes, axis=1), sizes, axis=1)
        return cls(np.take_along_axis(values, order, axis=1), sizes, weights)

    @cached_property
    def starts(self) -> np.ndarray:
        return np.asarray(np.cumsum(self.sizes) - self.sizes)

    @cached_property
    def shares(self) -> np.ndarray:
        """Each column's part of its domain."""
        return self.by_unit(1 / self.sizes[None]) if self.weights is None else self.weights

    @cached_property
    def cumulative(self) -> np.ndarray:
        """The part of the domain that is in each column, or before it."""
        return np.asarray(self.shares.cumsum(axis=1) - self.by_unit(np.arange(self.sizes.size)))

    def by_unit(self, by_domain: np.ndarray) -> np.ndarray:
        """Values whose last axis is the domains, repeated for each of their columns."""
        return np.repeat(by_domain, self.sizes, axis=-1)

    def sums(self, terms: np.ndarray) -> np.ndarray:
        """Draws by domains, from draws by columns."""
        return np.asarray(np.add.reduceat(terms, self.starts, axis=1, dtype=float))

    def mean_of(self, terms: np.ndarray) -> np.ndarray:
        """Each domain's mean of something that its units have."""
        return (
            self.sums(terms) / self.sizes
            if self.weights is None
            else self.sums(terms * self.shares)
        )

    def quantile(self, level: float) -> np.ndarray:
        """As NumPy and R take it of units. Of weighted values, the least that reaches `level`."""
        if self.weights is not None:
            short = self.sums(self.cumulative < level - _ROUNDING).astype(int)
            return np.take_along_axis(self.values, self.starts + short.clip(0, self.sizes - 1), 1)
        place = level * (self.sizes - 1)
        low, high = (
            self.values[:, self.starts + end(place).astype(int)] for end in (np.floor, np.ceil)
        )
        return np.asarray(low + (place - np.floor(place)) * (high - low))

    def units(self, draw: int, domain: int) -> np.ndarray:
        """One domain's outcomes. Weighted values are repeated, so that all count the same."""
        own = slice(self.starts[domain], self.starts[domain] + self.sizes[domain])
        values = self.values[min(draw, len(self.values) - 1), own]
        if self.weights is None:
            return values.copy()
        count = max(_FEWEST_EVEN_UNITS, 4 * values.size)
        reached = np.sort(self.cumulative[draw, own].clip(0, 1))
        return np.repeat(values, np.diff(np.rint(count * reached), prepend=0).astype(int))

    def __len__(self) -> int:
        return max(len(self.values), len(self.shares))


@dataclass(frozen=True, eq=False, kw_only=True)
class WeightedSample:
    """The sampled rows that the indicators' design-based figures come from."""

    outcome: np.ndarray
    weight: np.ndarray
    domain: np.ndarray
    """Each row's position among the domains that are reported."""
    overall_weight: np.ndarray
    is_of_the_population: bool = True
    """If not, as where the frame alone was filtered, there are no such figures."""


class PopulationSource(ABC):
    """What draws a model's populations, a few draws at a time."""

    domains: tuple[str, ...]
    n: np.ndarray
    population: np.ndarray
    """N in each domain, or NaN."""
    sample: WeightedSample
    has_whole: bool
    """Whether the domains can be put together."""
    width: int
    """How many numbers one draw takes."""
    is_portable = True
    """Whether it is plain arrays, which threads and Dask's workers can share."""
    whole_note = ""
    """The remark on the rows of the domain "all"."""
    cautions: tuple[str, ...] = ()
    """What a reader must know before trusting any indicator."""

    @abstractmethod
    def draw(self, which: slice, rng: np.random.Generator) -> tuple[Populations, Populations]:
        """The populations at those draws: by domain, and as one."""

    def effective_sizes(self) -> np.ndarray:
        """For a bootstrap, what each domain's sample is worth, and then the whole. It may be 0."""
        return np.full(len(self.domains) + 1, np.inf)

    def units_beyond(self, levels: np.ndarray) -> np.ndarray:
        """The same for the units on the thinner side of a quantile, whose level each has."""
        return self.effective_sizes()
