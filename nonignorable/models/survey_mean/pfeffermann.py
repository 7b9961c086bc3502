"""Pfeffermann's model for each domain of a survey, calibrated to the design."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from nonignorable.data.record import OVERALL
from nonignorable.models.mean.measurements import Measurements
from nonignorable.models.mean.vague import VaguePriors
from nonignorable.models.priors import POSITIVE


class SurveyMean(VaguePriors[Measurements], stock=True):
    """In each domain, a unit's variance is proportional to its selection probability.

        Y | π ~ Normal(μ, πσ²)
        μ and log σ are flat

    The rows enter through their weighted mean m and variance S², which are distributed as

        m ~ Normal(μ, σ² / W)
        ν S² / σ² ~ ChiSquared(ν)

    Independent units would give W = Σ 1/π and ν = n − 1. Calibration takes ν from the design, and
    sets W so that S² / W is the design's variance of m. Then μ is Student t about m.
    """

    family = "mean"
    name = "survey"
    assumption = "Selection may depend on the outcome, but only in ways that the weights record."
    dims: ClassVar = dict.fromkeys(("mu", "sigma", "finite_mean", "total"), ("domain",))
    supports: ClassVar = {"sigma": POSITIVE}
    keywords: ClassVar = {"mu": ("flat",), "sigma": ("reference",)}

    _folder = "survey_mean"

    def __init__(self, data: Measurements, priors: Mapping[str, Any] | None = None) -> None:
        if data.domains == (OVERALL,):
            vars(self)["dims"] = {}  # Without domains these are scalars, as in the other models.
        super().__init__(data, priors)

    def default_priors(self) -> dict[str, Any]:
        return {"mu": "flat", "sigma": "reference"}

    def declare(self, model: Any, forward: bool) -> None:
        mean, variance, weight = self.moments()
        self.located("mu", mean, np.sqrt(variance / weight), forward)
        self.spread("sigma", np.sqrt(variance), forward)

    def potential(self, model: Any) -> Any:
        import pytensor.tensor as pt

        mu, sigma = model["mu"], model["sigma"]
        mean, variance, weight = self.moments()
        degrees_of_freedom = self._shaped(self.data.means.degrees_of_freedom)
        squares = degrees_of_freedom * variance + weight * (mu - mean) ** 2
        return (-(degrees_of_freedom + 1) * pt.log(sigma) - squares / (2 * sigma**2)).sum()

    def moments(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The weighted mean m, the weighted variance S² and the calibrated total weight W."""
        estimates, spread = self.data.means.superpopulation, self.data.means.spread
        weight = spread / estimates.variance
        return self._shaped(estimates.estimate), self._shaped(spread), self._shaped(weight)

    def _shaped(self, by_domain: np.ndarray) -> np.ndarray:
        """Values whose last axis is the domains, in the shape of this model's variables."""
        return by_domain if self.dims else by_domain[..., 0]

    def sample_sizes(self) -> np.ndarray:
        return self.data.n

    def coords(self) -> dict[str, list[Any]]:
        return super().coords() if self.dims else {}
