"""Pfeffermann's method for a mean."""

from typing import Any, ClassVar

import numpy as np
from scipy import special

from nonignorable.models.base import Draws
from nonignorable.models.mean.base import MeanModel


class PfeffermannMean(MeanModel):
    """Y ~ Normal(μ, π σ²), so that both means centre on the weighted mean."""

    name = "pfeffermann"
    assumption = "Outcomes are normal about one mean, with variance proportional to probability."
    keywords: ClassVar = {"mu": ("flat",), "sigma": ("reference",)}
    least = 3
    regression = False

    def default_priors(self) -> dict[str, Any]:
        return {"mu": "flat", "sigma": "reference"}

    def moments(self) -> tuple[float, float, float]:
        """The weighted mean m, the weighted variance S² and the total weight."""
        weights = 1 / self.data.probability
        mean = np.average(self.outcome, weights=weights)
        squares = (weights * (self.outcome - mean) ** 2).sum()
        return float(mean), float(squares / (weights.size - 1)), float(weights.sum())

    def declare(self, model: Any, forward: bool) -> None:
        mean, variance, weight = self.moments()
        self.located("mu", mean, np.sqrt(variance / weight), forward)
        self.spread("sigma", np.sqrt(variance), forward)

    def potential(self, model: Any) -> Any:
        import pytensor.tensor as pt

        (mean, variance, weight), n = self.moments(), self.outcome.size
        squares = (n - 1) * variance + weight * (model["mu"] - mean) ** 2
        return -n * pt.log(model["sigma"]) - squares / (2 * model["sigma"] ** 2)

    def conditional(
        self, draws: Draws, size: np.ndarray, probability: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        return draws["mu"][:, None], draws["sigma"][:, None] * np.sqrt(probability)

    def _unseen(self) -> tuple[float, float]:
        """The nonsampled share of the population, and their mean's noise for each unit of σ."""
        total = self.data.population
        return 1 - self.outcome.size / total, np.sqrt(self.data.rest_probability.sum()) / total

    def finite_mean(self, draws: Draws, rng: np.random.Generator) -> np.ndarray:
        (share, noise), mean = self._unseen(), self.moments()[0]
        return rng.normal(mean + share * (draws["mu"] - mean), draws["sigma"] * noise)

    def closed_form(self, quantity: str, level: float) -> dict[str, np.ndarray]:
        known = self.quantities() if self.data.whole else ["mu"]
        if quantity not in known or not all(isinstance(it, str) for it in self._priors.values()):
            return {}
        (mean, variance, weight), freedom = self.moments(), self.outcome.size - 1
        share, noise = (1, 0) if quantity == "mu" else self._unseen()
        scale = np.sqrt(variance * (share**2 / weight + noise**2))
        reach = scale * special.stdtrit(freedom, (1 + level) / 2)
        sd = scale * np.sqrt(freedom / (freedom - 2)) if freedom > 2 else np.inf
        values = {"mean": mean, "sd": sd, "lower": mean - reach, "upper": mean + reach}
        factor = self.data.population if quantity == "total" else 1
        return {name: np.array([factor * value]) for name, value in values.items()}
