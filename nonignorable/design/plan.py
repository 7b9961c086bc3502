"""A sampling design, and the three variances that an estimate has under it.

About the *superpopulation's* value, first-stage units are as good as drawn with replacement. The
*reported* variance is R's, which counts the sampling fractions that were declared. About the
*finite* population's value, the fractions count even if only the weights show them.
"""

from dataclasses import dataclass, replace

import numpy as np

from nonignorable.design.estimates import Linearised, Share, with_variance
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
        """The same design, seen from some of its rows."""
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

    @property
    def says_more_than_weights_do(self) -> bool:
        """Whether the sampling fractions' effect is settled by replicates or clusters' counts."""
        clustered = any(stage.cluster is not None for stage in self.stages)
        return clustered or self.replicates is not None

    def superpopulation(self, linearised: Linearised, *, total: bool = False) -> Share:
        """With the variance about the value in an endless population."""
        if self.replicates is not None:
            return self.replicates.with_variance(linearised, total=total)
        return with_variance(linearised, self.layout)

    def reported(self, linearised: Linearised, *, total: bool = False) -> Share:
        """With the variance summed over the stages, each cut by its sampling fraction."""
        if not self.stages:
            return self.superpopulation(linearised, total=total)
        shares = [with_variance(linearised, stage) for stage in self.stages]
        count = len(shares)
        return replace(
            shares[0],
            variance=np.sum([share.variance for share in shares], axis=0),
            # Interleaving keeps the stages' groups apart, and each on its own side of 0.
            link_group=np.concatenate(
                [share.link_group * count + i for i, share in enumerate(shares)]
            ),
            link_domain=np.concatenate([share.link_domain for share in shares]),
            link_value=np.concatenate([share.link_value for share in shares]),
        )

    def finite(self, linearised: Linearised, chance: np.ndarray, *, total: bool = False) -> Share:
        """With the variance about the finite population's value, given each row's `chance`."""
        if not self.stages and self.replicates is None:
            residual = linearised.residual * np.sqrt(1 - chance)
            return with_variance(replace(linearised, residual=residual), self.layout)
        share = self.reported(linearised, total=total)
        if self.fraction_above_rows is None:
            return share
        # A row that is less likely than its cluster was drawn in a stage that nobody declared.
        squares = np.maximum(self.fraction_above_rows - chance, 0) * linearised.residual**2
        within = np.bincount(linearised.domain, squares, share.n.size)
        return replace(share, variance=share.variance + within)
