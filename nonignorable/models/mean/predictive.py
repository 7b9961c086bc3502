"""The Bayesian predictive model for a mean under Poisson sampling."""

from typing import Any, ClassVar

import numpy as np

from nonignorable.models.mean.base import MeanModel
from nonignorable.models.mean.pfeffermann import PfeffermannMean
from nonignorable.models.released.mean import ReleasedPredictive

PARAMETERS = ("mu", "sigma", "intercept", "slope", "sigma_size")


class PredictiveMean(ReleasedPredictive, MeanModel, stock=True):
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

    def default_priors(self) -> dict[str, Any]:
        return {name: words[0] for name, words in self.keywords.items()}

    def declare(self, model: Any, forward: bool) -> None:
        spread = float(self.size.std())
        self.located("mu", self.centre, self.unit, forward)
        self.spread("sigma", self.unit, forward)
        self.located("slope", 0, spread / self.unit, forward)
        self.located("intercept", 1, spread, forward)
        self.spread("sigma_size", 1, forward)

    def outcome_distribution(self, model: Any, size: np.ndarray, probability: np.ndarray) -> Any:
        import pymc as pm

        mu, sigma, _, slope, sigma_size = (model[name] for name in PARAMETERS)
        size_mean, size_variance = _size_moments(model)
        mean = mu + slope * sigma**2 * (size - size_mean) / size_variance
        return pm.Normal.dist(mean, sigma * sigma_size / pm.math.sqrt(size_variance))

    def potential(self, model: Any) -> Any:
        import pymc as pm

        sizes = np.append(self.size, self.data.rest_size)
        size_mean, size_variance = _size_moments(model)
        squares = sizes.var() + (sizes.mean() - size_mean) ** 2
        of_sizes = -sizes.size / 2 * (squares / size_variance + pm.math.log(size_variance))
        return of_sizes + super().potential(model)

    def baseline(self) -> MeanModel:
        return PfeffermannMean(self.data)


def _size_moments(model: Any) -> tuple[Any, Any]:
    mu, sigma, intercept, slope, sigma_size = (model[name] for name in PARAMETERS)
    return intercept + slope * mu, (slope * sigma) ** 2 + sigma_size**2
