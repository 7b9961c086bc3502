"""The ignorable selection model."""

from typing import ClassVar

import numpy as np

from nonignorable.inference.proportion.finite import beta_hpd
from nonignorable.models.priors import is_common
from nonignorable.models.proportion.base import SelectionModel
from nonignorable.models.proportion.bins import Bins


class IgnorableSelection(SelectionModel):
    """Both outcomes share one θ, so p ~ Beta(s + 1, n − s + 1) under the uniform prior.

    θ says nothing of p here. It is kept so that criteria score the same cells as the nonignorable
    model's do.
    """

    name = "ignorable"
    assumption = "Selection is unrelated to the outcome, so the weights are not used."
    separable = True
    predictors: ClassVar = ("P0", "P1", "P2", "P3")

    def scale(self) -> np.ndarray:
        if self._scale is not None:
            return self._scale
        return self.data.share.design_factor() if self.data.designed else np.ones(self.data.n.size)

    def probability(self) -> np.ndarray:
        shared = self.data.bin_probability[:, None, :]
        return shared / shared.max(axis=2, keepdims=True)

    def bins(self) -> Bins:
        counts = self.counts().sum(axis=1, keepdims=True)
        return Bins(counts, self.probability(), self.data.active[:, None, :])

    def effective_counts(self) -> tuple[np.ndarray, np.ndarray]:
        counts = self.counts().sum(axis=2)
        return counts[:, 1], counts[:, 0]

    def closed_form(self, quantity: str, level: float) -> dict[str, np.ndarray]:
        prior = is_common(self._priors.get("p"), "Beta")
        if quantity != self.rate or prior is None or min(prior) < 1:
            return {}
        successes, failures = self.effective_counts()
        a, b = successes + prior[0], failures + prior[1]
        lower, upper = beta_hpd(a, b, level)
        sd = np.sqrt(a * b / (a + b + 1)) / (a + b)
        return {"mean": a / (a + b), "sd": sd, "lower": lower, "upper": upper}
