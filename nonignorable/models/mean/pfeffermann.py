"""Pfeffermann's method for a mean."""

from typing import Any, ClassVar

import numpy as np

from nonignorable.models.lineage import restated
from nonignorable.models.mean.base import MeanModel
from nonignorable.models.released.mean import ReleasedPfeffermann


class PfeffermannMean(ReleasedPfeffermann, MeanModel, stock=True):
    """A unit's variance is proportional to its selection probability.

        Y | π ~ Normal(μ, πσ²)
        μ and log σ are flat

    The sampled units count at their weighted mean, so that both means centre on it.
    """

    name = "pfeffermann"
    assumption = "Outcomes are normal about one mean, with variance proportional to probability."
    keywords: ClassVar = {"mu": ("flat",), "sigma": ("reference",)}
    least = 3
    regression = False

    def default_priors(self) -> dict[str, Any]:
        return {"mu": "flat", "sigma": "reference"}

    def declare(self, model: Any, forward: bool) -> None:
        mean, variance, weight = self.moments()
        self.located("mu", mean, np.sqrt(variance / weight), forward)
        self.spread("sigma", np.sqrt(variance), forward)

    def outcome_distribution(self, model: Any, size: np.ndarray, probability: np.ndarray) -> Any:
        import pymc as pm

        return pm.Normal.dist(model["mu"], model["sigma"] * np.sqrt(probability))

    def moments(self) -> tuple[float, float, float]:
        """The weighted mean m, the weighted variance S² and the total weight."""
        weights = 1 / self.data.probability
        mean = np.average(self.outcome, weights=weights)
        squares = (weights * (self.outcome - mean) ** 2).sum()
        return float(mean), float(squares / (weights.size - 1)), float(weights.sum())

    def _seen_total(self) -> float:
        # The weighted mean belongs to this likelihood. Under another, the outcomes count.
        return super()._seen_total() if restated(self) else self.outcome.size * self.moments()[0]
