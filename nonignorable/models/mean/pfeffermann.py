"""Pfeffermann's method for a mean."""

from typing import Any, ClassVar

import numpy as np
from typing_extensions import override

from nonignorable.models.draws import Draws
from nonignorable.models.lineage import overrides, restated
from nonignorable.models.mean import prediction
from nonignorable.models.mean.base import MeanModel


class PfeffermannMean(MeanModel, stock=True):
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

    @override
    def default_priors(self) -> dict[str, Any]:
        return {"mu": "flat", "sigma": "reference"}

    @override
    def declare(self, model: Any, forward: bool) -> None:
        mean, variance, weight = self.moments()
        self.located("mu", mean, np.sqrt(variance / weight), forward)
        self.spread("sigma", np.sqrt(variance), forward)

    @override
    def outcome_distribution(self, model: Any, size: np.ndarray, probability: np.ndarray) -> Any:
        import pymc as pm

        return pm.Normal.dist(model["mu"], model["sigma"] * np.sqrt(probability))

    @override
    def potential(self, model: Any) -> Any:
        """A subclass may change it by overriding `moments` alone."""
        import pytensor.tensor as pt

        if not overrides(self, "moments") or overrides(self, "outcome_distribution"):
            return super().potential(model)
        mean, variance, weight = self.moments()
        n = self.outcome.size
        squares = (n - 1) * variance + weight * (model["mu"] - mean) ** 2
        return -n * pt.log(model["sigma"]) - squares / (2 * model["sigma"] ** 2)

    def moments(self) -> tuple[float, float, float]:
        """The weighted mean m, the weighted variance S² and the total weight."""
        weights = 1 / self.data.probability
        mean = np.average(self.outcome, weights=weights)
        squares = (weights * (self.outcome - mean) ** 2).sum()
        return float(mean), float(squares / (weights.size - 1)), float(weights.sum())

    @override
    def _sampled_total(self) -> float:
        # The weighted mean belongs to this likelihood. Under another, the outcomes count.
        return super()._sampled_total() if restated(self) else self.outcome.size * self.moments()[0]

    @override
    def _stock_moments(
        self, draws: Draws, size: np.ndarray, probability: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        return draws["mu"][:, None], draws["sigma"][:, None] * np.sqrt(probability)

    @override
    def _stock_finite_mean(self, draws: Draws, rng: np.random.Generator) -> np.ndarray:
        return prediction.pfeffermann_mean(self, draws, rng)

    @override
    def closed_form(self, quantity: str, level: float) -> dict[str, np.ndarray]:
        return prediction.pfeffermann_summary(self, quantity, level)
