"""A sampling design, and the three variances that an estimate has under it.

About the *superpopulation's* value, first-stage units are as good as drawn with replacement. The
*reported* variance is R's, which counts the sampling fractions that were declared. About the
*finite* population's value, the fractions count even if only the weights show them.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nonignorable.design.estimates import DesignEstimate, Linearised, with_variance
from nonignorable.design.layout import Layout
from nonignorable.design.replicates import Replicates


@dataclass(frozen=True, eq=False)
class Plan:
    """How the analysed rows were drawn."""

    layout: Layout
    stages: tuple[Layout, ...] = ()
    """If sampling fractions were declared: each stage, whose strata are the units above it."""
    fraction_above_rows: np.ndarray | None = None
    """The declared chance of each row's last cluster, or 0 where the row is that unit."""
    replicates: Replicates | None = None

    def take(self, rows: np.ndarray) -> "Plan":
        """The design of the whole sample, as it bears on some of its rows."""
        return Plan(
            self.layout.take(rows),
            tuple(stage.take(rows) for stage in self.stages),
            None if self.fraction_above_rows is None else self.fraction_above_rows[rows],
            None if self.replicates is None else self.replicates.take(rows),
        )

    @property
    def declared(self) -> bool:
        """Whether more is known than the weights."""
        return self.layout.declared or self.replicates is not None

    @cached_property
    def cluster(self) -> np.ndarray | None:
        """Each row's first-stage cluster, as it was named or as the replicates show it."""
        return self.layout.cluster if self.replicates is None else self.replicates.clusters()

    @property
    def says_more_than_weights_do(self) -> bool:
        """Whether the sampling fractions' effect is settled by replicates or clusters' counts."""
        clustered = any(stage.cluster is not None for stage in self.stages)
        return clustered or self.replicates is not None

    def degrees_of_freedom(self, rows: int) -> float:
        """Those of the analysed `rows` as one domain."""
        if self.replicates is not None:
            return max(self.replicates.rank(self.replicates.rows) - 1.0, 0.0)
        layout = self.layout
        units = rows if layout.cluster is None else np.count_nonzero(np.bincount(layout.cluster))
        strata = 1 if layout.stratum is None else np.count_nonzero(np.bincount(layout.stratum))
        return float(units - strata)

    def superpopulation(self, linearised: Linearised, *, total: bool = False) -> DesignEstimate:
        """With the variance about the value in an endless population."""
        if self.replicates is not None:
            return self.replicates.with_variance(linearised, total=total)
        return with_variance(linearised, self.layout)

    def reported(self, linearised: Linearised, *, total: bool = False) -> DesignEstimate:
        """With the variance summed over the stages, each cut by its sampling fraction."""
        if not self.stages:
            return self.superpopulation(linearised, total=total)
        by_stage = [with_variance(linearised, stage) for stage in self.stages]
        count = len(by_stage)
        return replace(
            by_stage[0],
            variance=np.sum([estimates.variance for estimates in by_stage], axis=0),
            # Interleaving keeps the stages' groups apart, and each on its own side of 0.
            link_group=np.concatenate(
                [estimates.link_group * count + i for i, estimates in enumerate(by_stage)]
            ),
            link_domain=np.concatenate([estimates.link_domain for estimates in by_stage]),
            link_value=np.concatenate([estimates.link_value for estimates in by_stage]),
        )

    def finite(
        self, linearised: Linearised, chance: np.ndarray, *, total: bool = False
    ) -> DesignEstimate:
        """With the variance about the finite population's value, given each row's `chance`."""
        if not self.stages and self.replicates is None:
            residual = linearised.residual * np.sqrt(1 - chance)
            return with_variance(replace(linearised, residual=residual), self.layout)
        estimates = self.reported(linearised, total=total)
        if self.fraction_above_rows is None:
            return estimates
        # A row that is less likely than its cluster was drawn in a stage that nobody declared.
        squares = np.maximum(self.fraction_above_rows - chance, 0) * linearised.residual**2
        within = np.bincount(linearised.domain, squares, estimates.n.size)
        return replace(estimates, variance=estimates.variance + within)


def inclusion_probabilities(size: np.ndarray, expected: float) -> np.ndarray:
    """Probabilities proportional to size that sum to `expected`, the largest held at 1."""
    certain = np.zeros(size.size, dtype=bool)
    while not certain.all():
        scaled = size * ((expected - certain.sum()) / size[~certain].sum())
        if not (over := (scaled >= 1) & ~certain).any():
            return np.where(certain, 1.0, scaled)
        certain |= over
    return np.ones(size.size)
