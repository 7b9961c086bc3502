"""The two patterns, seen and unseen, as weighted rows; and the design's variance of their sums."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np

from nonignorable.design.estimates import DesignEstimate, Linearised, quotient
from nonignorable.design.plan import Plan
from nonignorable.glm.equations import sums_by
from nonignorable.glm.outcomes import OutcomeDistribution


@dataclass(frozen=True, eq=False, kw_only=True)
class Units:
    """One pattern's rows. A row with a negative weight takes units out again."""

    columns: np.ndarray
    domain: np.ndarray
    domains: int
    weight: np.ndarray
    squares: np.ndarray
    """What each row adds to the variance of a weighted sum, for each unit of its own variance."""

    def sums(self, values: np.ndarray | float) -> np.ndarray:
        """Of a value for each row, by domain."""
        return np.bincount(self.domain, values * np.ones(self.domain.size), self.domains)

    @cached_property
    def total(self) -> np.ndarray:
        """Each domain's weight."""
        return self.sums(self.weight)

    @cached_property
    def size(self) -> np.ndarray:
        """Kish's effective size. It is 0 where there are no units, and endless with no error."""
        return np.where(self.total > 0, quotient(self.total**2, self.sums(self.squares), np.inf), 0)

    @cached_property
    def free_share(self) -> np.ndarray:
        """How much of a domain's variance is left once its own mean is taken out."""
        return np.maximum(1 - quotient(np.ones(self.domains), self.size, 1.0), 0)

    def means(self, values: np.ndarray) -> np.ndarray:
        """Each domain's means of one column or several. They are 0 where there are no units."""
        relative = quotient(self.weight, self.total[self.domain], 0.0)
        return np.asarray(sums_by(self.domain, relative, self.domains) @ values)

    def centred(self, values: np.ndarray) -> np.ndarray:
        """Less their domains' means."""
        return np.asarray(values - self.means(values)[self.domain])

    def covariances(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Of two columns in each domain, or NaN where one unit has all the weight."""
        products = self.means(self.centred(first) * self.centred(second))
        return quotient(products, self.free_share - 1e-9, np.nan)

    def pooled(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """The covariance within domains, of columns or of matrices. It is 0 if there is none."""
        products = (self.centred(first).T * self.weight) @ self.centred(second)
        free = self.total @ self.free_share
        return np.asarray(products / free if free > 1e-9 * self.total.sum() else 0 * products)


@dataclass(frozen=True, eq=False, kw_only=True)
class Comparison:
    """All that is known of both patterns."""

    outcome: np.ndarray
    distribution: OutcomeDistribution
    seen: Units
    unseen: Units
    plan: Plan
    """The design of the seen rows; and then of the unseen, if they are `together`."""
    together: bool
    """Whether both are rows of one sample. A frame's errors are independent of a sample's."""
    share_seen: np.ndarray
    domain_share: np.ndarray
    """Each domain's part of the population."""
    sizes_known: bool
    """Whether those parts have no sampling error."""

    def as_one(self) -> "Comparison":
        """The comparison with all its rows in one domain, for the variance of a sum over them."""
        seen, unseen = (
            replace(units, domain=np.zeros_like(units.domain), domains=1)
            for units in (self.seen, self.unseen)
        )
        return replace(self, seen=seen, unseen=unseen)

    def degrees_of_freedom(self) -> np.ndarray:
        """The design's degrees of freedom in each domain."""
        return self.in_the_sample(0.0, 0.0).degrees_of_freedom

    def variance(self, seen: np.ndarray | float, unseen: np.ndarray | float) -> np.ndarray:
        """Each domain's variance of Σ weight × value, given a value for each pattern's rows."""
        variance = np.nan_to_num(self.in_the_sample(seen, unseen).variance)
        if self.together:
            return variance
        return variance + np.maximum(self.unseen.sums(self.unseen.squares * np.square(unseen)), 0)

    def covariance(self, sums: list[tuple[np.ndarray | float, np.ndarray | float]]) -> np.ndarray:
        """Domains by sums by sums. Each sum is given as for `variance`."""
        found = np.zeros((self.seen.domains, len(sums), len(sums)))
        for which, values in enumerate(sums):
            found[:, which, which] = self.variance(*values)
        # Adding sums of very different sizes would round the smaller away.
        scales = np.sqrt(found.sum(axis=0).diagonal())
        for first, second in combinations(np.flatnonzero(scales), 2):
            pairs = zip(sums[first], sums[second], strict=True)
            both = self.variance(*(a / scales[first] + b / scales[second] for a, b in pairs))
            apart = sum(found[:, which, which] / scales[which] ** 2 for which in (first, second))
            cross = (both - apart) / 2 * scales[first] * scales[second]
            found[:, first, second] = found[:, second, first] = cross
        return found

    def in_the_sample(self, seen: np.ndarray | float, unseen: np.ndarray | float) -> DesignEstimate:
        """The design's errors in each domain's Σ weight × value, over the sample's own rows."""
        parts = [(self.seen, seen), (self.unseen, unseen)][: 1 + self.together]
        residual = np.concatenate([units.weight * values for units, values in parts])
        domain = np.concatenate([units.domain for units, _ in parts]).astype(np.intp)
        sums = Linearised(np.zeros(self.seen.domains), residual, np.ones(domain.size), domain)
        return self.plan.superpopulation(sums, total=True)
