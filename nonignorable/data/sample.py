"""The checked rows of a weighted file, before they are reduced to a model's table."""

from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from nonignorable.data.record import OVERALL
from nonignorable.design.estimates import Linearised, linearise, quotient
from nonignorable.design.plan import Plan


@dataclass(frozen=True, eq=False, kw_only=True)
class Sample:
    """`outcome`, `weight`, `domain` and `unseen_weight` have a value for each row."""

    outcome: np.ndarray
    weight: np.ndarray
    domain: np.ndarray
    plan: Plan
    domains: tuple[str, ...]
    population: np.ndarray
    """N in each domain, or NaN."""
    represented: np.ndarray
    """How many units the rows stand for: a given N, or else the sum of weights that count units."""
    unseen_weight: np.ndarray | None
    """How many nonsampled units a row stands for, if N is known well enough to say."""
    sizes_given: bool
    """Whether each domain's N was given, and so has no sampling error."""
    total_given: bool
    """Whether the sum of the domains' N was."""

    @property
    def n(self) -> np.ndarray:
        return self.by_domain(None)

    def by_domain(self, values: np.ndarray | None) -> np.ndarray:
        """The sum of `values` over each domain's rows, or with None their number."""
        return np.bincount(self.domain, values, len(self.domains))

    def linearised(self, *, total: bool = False) -> Linearised:
        """The weighted mean of the outcome in each domain, or its total."""
        return linearise(self.outcome, self.weight, self.domain, len(self.domains), total=total)

    def take(self, rows: np.ndarray) -> "Sample":
        """Some of the rows, in the same design."""
        return replace(
            self,
            outcome=self.outcome[rows],
            weight=self.weight[rows],
            domain=self.domain[rows],
            plan=self.plan.take(rows),
            unseen_weight=None if self.unseen_weight is None else self.unseen_weight[rows],
        )

    def without_empty_domains(self) -> "Sample":
        """The same rows, with only the domains that have some."""
        sampled = self.n > 0
        return replace(
            self,
            domain=(np.cumsum(sampled) - 1)[self.domain],
            domains=tuple(compress(self.domains, sampled)),
            population=self.population[sampled],
            represented=self.represented[sampled],
        )

    def as_one(self) -> "Sample":
        """All sampled domains together. Where each one's N was given, it counts for that many."""
        weight, unseen, sampled = self.weight, self.unseen_weight, self.n > 0
        if self.sizes_given and unseen is not None:
            weight = weight * quotient(self.population, self.by_domain(weight), 0.0)[self.domain]
            others = self.population - self.n
            unseen = unseen * quotient(others, self.by_domain(unseen), 0.0)[self.domain]
        return replace(
            self,
            weight=weight,
            domain=np.zeros(weight.size, dtype=np.int8),
            domains=(OVERALL,),
            population=self.population[sampled].sum(keepdims=True),
            represented=self.represented[sampled].sum(keepdims=True),
            unseen_weight=unseen,
            sizes_given=self.total_given,
        )
