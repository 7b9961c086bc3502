"""The Bayesian predictive model for a mean under Poisson sampling."""

from typing import Any, ClassVar

import numpy as np
from typing_extensions import override

from nonignorable.models.base import Model
from nonignorable.models.draws import Draws
from nonignorable.models.mean import prediction, reversed_form
from nonignorable.models.mean.base import MeanModel
from nonignorable.models.mean.pfeffermann import PfeffermannMean
from nonignorable.models.mean.wording import misfit

PARAMETERS = ("mu", "sigma", "intercept", "slope", "sigma_size")


class PredictiveMean(MeanModel, stock=True):
    """Every unit's size is linear in its outcome, with the scale fixed by ν̄ = 1.

        Y ~ Normal(μ, σ²)
        c | Y ~ Normal(β₀ + β₁Y, σₑ²)       named `intercept`, `slope` and `sigma_size`

    Only c is seen for all N units, so the likelihood factors the pair the other way:

        c ~ Normal(β₀ + β₁μ, V)             where V = β₁²σ² + σₑ²
        Y | c ~ Normal(μ + β₁σ²(c − β₀ − β₁μ)/V, σ²σₑ²/V)
    """

    name = "predictive"
    assumption = "The outcome is normal, and size is linear in it with errors of equal variance."
    keywords: ClassVar = {
        **dict.fromkeys(("mu", "intercept", "slope"), ("flat",)),
        **dict.fromkeys(("sigma", "sigma_size"), ("diffuse",)),
    }
    target_accept = 0.95

    @override
    def default_priors(self) -> dict[str, Any]:
        return {name: words[0] for name, words in self.keywords.items()}

    @override
    def declare(self, model: Any, forward: bool) -> None:
        spread = float(self.size.std())
        self.located("mu", self.centre, self.unit, forward)
        self.spread("sigma", self.unit, forward)
        self.located("slope", 0, spread / self.unit, forward)
        self.located("intercept", 1, spread, forward)
        self.spread("sigma_size", 1, forward)

    @override
    def outcome_distribution(self, model: Any, size: np.ndarray, probability: np.ndarray) -> Any:
        import pymc as pm

        mu, sigma, _, slope, sigma_size = (model[name] for name in PARAMETERS)
        size_mean, size_variance = _size_moments(model)
        mean = mu + slope * sigma**2 * (size - size_mean) / size_variance
        return pm.Normal.dist(mean, sigma * sigma_size / pm.math.sqrt(size_variance))

    @override
    def potential(self, model: Any) -> Any:
        import pymc as pm

        sizes = np.append(self.size, self.data.rest_size)
        size_mean, size_variance = _size_moments(model)
        squares = sizes.var() + (sizes.mean() - size_mean) ** 2
        of_sizes = -sizes.size / 2 * (squares / size_variance + pm.math.log(size_variance))
        return of_sizes + super().potential(model)

    @override
    def baseline(self) -> Model[Any]:
        return self._kept_by(PfeffermannMean(self.data))

    @override
    def _stock_moments(
        self, draws: Draws, size: np.ndarray, probability: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        mu, sigma, intercept, slope, error = (draws[name][:, None] for name in PARAMETERS)
        total = (slope * sigma) ** 2 + error**2
        gradient = slope * sigma**2 / total
        return mu + gradient * (size - intercept - slope * mu), sigma * error / np.sqrt(total)

    @override
    def _stock_finite_mean(self, draws: Draws, rng: np.random.Generator) -> np.ndarray:
        return prediction.linear_mean(self, draws, rng)

    @override
    def cautions(self, draws: Draws) -> list[str]:
        return misfit(self)

    def reversed(self) -> Any:
        """The sums of the same bivariate normal, factored as size and then outcome given size."""
        return reversed_form.reverse(self)

    def original(
        self, fit: Any, size_variance: Any, variance: Any, noise: Any, math: Any
    ) -> tuple[dict[str, Any], Any]:
        """The model's parameters and the log weight, from the reversed form's."""
        return reversed_form.original(self, fit, size_variance, variance, noise, math)


def _size_moments(model: Any) -> tuple[Any, Any]:
    mu, sigma, intercept, slope, sigma_size = (model[name] for name in PARAMETERS)
    return intercept + slope * mu, (slope * sigma) ** 2 + sigma_size**2
