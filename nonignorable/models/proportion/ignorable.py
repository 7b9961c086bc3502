"""The ignorable selection model."""

from typing import ClassVar

import numpy as np

from nonignorable.models.proportion.bins import Bins
from nonignorable.models.proportion.nonignorable import SelectionModel


class IgnorableSelection(SelectionModel, stock=True):
    """`SelectionModel` with one row of bins, which both outcomes share.

        θ[0] = θ[1] ~ Dirichlet(α)
        chances[y, u] ∝ π*[u] · θ[u] · p^y (1 − p)^(1 − y)

    So with s events in n and a uniform prior, p ~ Beta(s + 1, n − s + 1). θ says nothing of p here.
    It is kept so that criteria score the same cells as the nonignorable model's do.
    """

    name = "ignorable"
    assumption = "Selection is unrelated to the outcome, so the weights are not used."
    separable = True
    predictors: ClassVar = ("P0", "P1", "P2", "P3")

    def probability(self) -> np.ndarray:
        shared = self.data.bin_probability[:, None, :]
        return shared / shared.max(axis=2, keepdims=True)

    def bins(self) -> Bins:
        counts = self.counts().sum(axis=1, keepdims=True)
        return Bins(counts, self.probability(), self.data.active[:, None, :])

    def effective_counts(self) -> tuple[np.ndarray, np.ndarray]:
        counts = self.counts().sum(axis=2)
        return counts[:, 1], counts[:, 0]

    def _weight_factor(self) -> np.ndarray:
        return np.ones(len(self.data.domains))
