"""A penalised spline of the outcome on size, with a variance that changes with size."""

from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.polynomial import Chebyshev

from nonignorable.errors import InputError
from nonignorable.models.base import Draws
from nonignorable.models.mean.base import MeanModel
from nonignorable.models.mean.pfeffermann import PfeffermannMean
from nonignorable.models.priors import Prior

POWER = (0.0, 3.0)
LOG_SMOOTHING = (-1.0, 2.0)
"""The default range of the power k, and the mean and sd of the smoothing's logarithm."""
_KNOTS = 15


class SplineMean(MeanModel):
    """Y | c ~ Normal(β₀ + β₁c + Σ bⱼ(c − κⱼ)₊, `sigma`² · c^`power`).

    The knots κ are quantiles of the sampled sizes. β is flat, and bⱼ ~ Normal(0, (`smoothing` ·
    `sigma`)²). `coefficients` holds β and b in the outcome's units.
    """

    name = "spline"
    assumption = (
        "The outcome is smooth in size, with normal errors whose variance is a power of it."
    )
    dims: ClassVar = {"coefficients": ("term",)}
    keywords: ClassVar = {"sigma": ("reference",)}
    least = 6

    def default_priors(self) -> dict[str, Any]:
        return {
            "sigma": "reference",
            "power": Prior("Uniform", *POWER),
            "smoothing": Prior("LogNormal", mu=LOG_SMOOTHING[0], sigma=LOG_SMOOTHING[1]),
        }

    @cached_property
    def knots(self) -> np.ndarray:
        count = min(_KNOTS, max(self.size.size // 4, 1))
        return np.unique(np.quantile(self.size, np.arange(1, count + 1) / (count + 1)))

    def basis(self, size: np.ndarray) -> np.ndarray:
        """Units by terms."""
        hinges = np.maximum(size[:, None] - self.knots, 0)
        return np.column_stack([np.ones(size.size), size - 1, hinges])

    def coords(self) -> dict[str, list[Any]]:
        return {"term": ["level", "slope", *(f"knot {j + 1}" for j in range(self.knots.size))]}

    def declare(self, model: Any, forward: bool) -> None:
        import pymc as pm
        import pytensor.tensor as pt

        if forward:
            raise InputError("The spline's line has a flat prior. Use a posterior check instead.")
        sigma = self.spread("sigma", self.unit, forward) / self.unit
        power, smoothing = self.variable("power"), self.variable("smoothing")
        # Coefficients are their conditional mean plus whitened noise, which removes the funnel.
        basis, penalised = self.basis(self.size), np.arange(self.knots.size + 2) >= 2
        weighted = basis * pt.exp(-power * np.log(self.size))[:, None]
        gram = (weighted[:, :, None] * basis[:, None, :]).sum(axis=0)
        root = pt.linalg.cholesky(gram + np.diag(penalised + 0.0) / smoothing**2)
        pull = (weighted * self.standardised[:, None]).sum(axis=0)
        white = pt.linalg.solve_triangular(root, pull, lower=True)
        white += sigma * pm.Flat("coefficients_raw", dims="term")
        values = pt.linalg.solve_triangular(root.T, white, lower=False)
        prior = -0.5 * ((values[2:] / (smoothing * sigma)) ** 2).sum()
        prior -= self.knots.size * pt.log(smoothing * sigma)
        jacobian = penalised.size * pt.log(sigma) - pt.log(pt.diagonal(root)).sum()
        pm.Potential("coefficients_prior", prior + jacobian)
        pm.Deterministic("coefficients", self.in_units(values), dims="term")

    def in_units(self, coefficients: Any) -> Any:
        """Coefficients for the outcome, from those for its standardised form."""
        return self.unit * coefficients + self.centre * (np.arange(self.knots.size + 2) == 0)

    def potential(self, model: Any) -> Any:
        import pytensor.tensor as pt

        log_sd = pt.log(model["sigma"]) + model["power"] / 2 * np.log(self.size)
        residual = self.outcome - (self.basis(self.size) * model["coefficients"]).sum(axis=1)
        return (-0.5 * (residual * pt.exp(-log_sd)) ** 2 - log_sd).sum()

    def conditional(
        self, draws: Draws, size: np.ndarray, probability: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        sd = draws["sigma"][:, None] * size ** (draws["power"][:, None] / 2)
        return draws["coefficients"] @ self.basis(size).T, sd

    def finite_mean(self, draws: Draws, rng: np.random.Generator) -> np.ndarray:
        rest, power = self.data.rest_size, draws["power"]
        unseen = np.zeros(power.size)
        if rest.size:
            blocks = np.array_split(rest, -(-rest.size // 50_000))
            totals = np.sum([self.basis(block).sum(axis=0) for block in blocks], axis=0)
            # log Σ c^k is smooth in k, so a few passes over the frame serve every draw.
            log_sum = Chebyshev.interpolate(
                lambda nodes: np.log([(rest**k).sum() for k in nodes]),
                deg=20,
                domain=[power.min() - 0.01, power.max() + 0.01],
            )
            sd = draws["sigma"] * np.exp(log_sum(power) / 2)
            unseen = rng.normal(draws["coefficients"] @ totals, sd)
        return (self.data.outcome.sum() + unseen) / self.data.population

    def baseline(self) -> MeanModel:
        return PfeffermannMean(self.data)
