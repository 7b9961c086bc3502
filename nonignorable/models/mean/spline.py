"""A penalised spline of the outcome on size, with a variance that changes with size."""

from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from typing_extensions import override

from nonignorable.models.base import Model
from nonignorable.models.draws import Draws
from nonignorable.models.mean import prediction
from nonignorable.models.mean.base import MeanModel
from nonignorable.models.mean.pfeffermann import PfeffermannMean
from nonignorable.models.priors import Prior
from nonignorable.support.errors import InputError

POWER = (0.0, 3.0)
LOG_SMOOTHING = (-1.0, 2.0)
"""The default range of the power k, and the mean and sd of the smoothing's logarithm."""
_KNOTS = 15


class SplineMean(MeanModel, stock=True):
    """The outcome follows a line in size that bends at knots κ, quantiles of the sampled sizes.

        Y | c ~ Normal(β₀ + β₁(c − 1) + Σ bⱼ(c − κⱼ)₊, σ²cᵏ)
        β₀, β₁ and log σ are flat
        bⱼ ~ Normal(0, (λσ)²)

    k is `power` and λ is `smoothing`. `coefficients` holds β and b, in the outcome's units.
    """

    name = "spline"
    assumption = (
        "The outcome is smooth in size, with normal errors whose variance is a power of it."
    )
    dims: ClassVar = {"coefficients": ("term",)}
    keywords: ClassVar = {"sigma": ("reference",)}
    least = 6
    _needed = ("coefficients",)
    _unkept = ("spline_line", "spline_bends")

    @override
    def default_priors(self) -> dict[str, Any]:
        return {
            "sigma": "reference",
            "power": Prior("Uniform", *POWER),
            "smoothing": Prior("LogNormal", mu=LOG_SMOOTHING[0], sigma=LOG_SMOOTHING[1]),
        }

    @override
    def declare(self, model: Any, forward: bool) -> None:
        import pymc as pm

        if forward:
            raise InputError("The spline's line has a flat prior. Use a posterior check instead.")
        sigma = self.spread("sigma", self.unit, forward)
        self.variable("power")
        line = pm.Flat("spline_line", shape=2)
        bends = pm.Normal(
            "spline_bends", 0, self.variable("smoothing") * sigma, shape=self.knots.size
        )
        pm.Deterministic("coefficients", pm.math.concatenate([line, bends]), dims="term")

    @override
    def outcome_distribution(self, model: Any, size: np.ndarray, probability: np.ndarray) -> Any:
        import pymc as pm

        curve = (self.basis(size) * model["coefficients"]).sum(axis=1)
        return pm.Normal.dist(curve, model["sigma"] * size ** (model["power"] / 2))

    @cached_property
    def knots(self) -> np.ndarray:
        count = min(_KNOTS, max(self.size.size // 4, 1))
        return np.unique(np.quantile(self.size, np.arange(1, count + 1) / (count + 1)))

    def basis(self, size: np.ndarray) -> np.ndarray:
        """Units by terms."""
        hinges = np.maximum(size[:, None] - self.knots, 0)
        return np.column_stack([np.ones(size.size), size - 1, hinges])

    @override
    def coords(self) -> dict[str, list[Any]]:
        return {"term": ["level", "slope", *(f"knot {j + 1}" for j in range(self.knots.size))]}

    def in_units(self, coefficients: Any) -> Any:
        """Coefficients for the outcome, from those for its standardised form."""
        return self.unit * coefficients + self.centre * (np.arange(self.knots.size + 2) == 0)

    @override
    def baseline(self) -> Model[Any]:
        return self._kept_by(PfeffermannMean(self.data))

    @override
    def _stock_moments(
        self, draws: Draws, size: np.ndarray, probability: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        sd = draws["sigma"][:, None] * size ** (draws["power"][:, None] / 2)
        return draws["coefficients"] @ self.basis(size).T, sd

    @override
    def _stock_finite_mean(self, draws: Draws, rng: np.random.Generator) -> np.ndarray:
        return prediction.spline_mean(self, draws, rng)
