"""The Bayesian predictive model for a mean under Poisson sampling."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from nonignorable.diagnostics.mean.linearity import departures
from nonignorable.models.base import Draws
from nonignorable.models.mean.base import DIFFUSE, MeanModel, diffuse
from nonignorable.models.mean.pfeffermann import PfeffermannMean


@dataclass(frozen=True)
class Reversed:
    """The same bivariate normal, factored as size, then standardised outcome given size.

    The frame informs only the first factor and the sample only the second, so their conjugate
    posteriors are the model's up to the weight that `PredictiveMean.original` returns. The
    paper's prior on the error variance contributes the small ridge terms.
    """

    units: int
    size_mean: float
    size_squares: float
    n: int
    sample_size_mean: float
    slope: float
    slope_precision: float
    residual_squares: float


class PredictiveMean(MeanModel):
    """Y ~ Normal(`mu`, `sigma`²), and every unit's size is c = `intercept` + `slope` · Y + e.

    e has the sd `sigma_size`. In the paper's symbols these are μ, σ, β₀, β₁ and σₑ, with the scale
    fixed by ν̄ = 1. The nonsampled outcomes are integrated out.
    """

    name = "predictive"
    assumption = "The outcome is normal, and size is linear in it with errors of equal variance."
    keywords: ClassVar = dict.fromkeys(("mu", "intercept", "slope"), ("flat",)) | dict.fromkeys(
        ("sigma", "sigma_size"), ("diffuse",)
    )
    target_accept = 0.95

    def default_priors(self) -> dict[str, Any]:
        return {name: words[0] for name, words in self.keywords.items()}

    def reversed(self) -> Reversed:
        sizes, centred = np.append(self.size, self.data.rest_size), self.size - self.size.mean()
        precision = (centred**2).sum() + 2 * DIFFUSE
        slope = (centred * self.standardised).sum() / precision
        return Reversed(
            units=sizes.size,
            size_mean=sizes.mean(),
            size_squares=sizes.var() * sizes.size + 2 * DIFFUSE,
            n=centred.size,
            sample_size_mean=self.size.mean(),
            slope=slope,
            slope_precision=precision,
            residual_squares=((self.standardised - slope * centred) ** 2).sum()
            + 2 * DIFFUSE * slope**2,
        )

    def original(
        self, fit: Reversed, size_variance: Any, variance: Any, noise: Any, math: Any
    ) -> tuple[dict[str, Any], Any]:
        """The model's parameters and the log weight, from the reversed form's.

        `noise` holds three standard normals: for the mean size, the level and the slope.
        """
        size_mean = fit.size_mean + noise[0] * math.sqrt(size_variance / fit.units)
        gradient = fit.slope + noise[2] * math.sqrt(variance / fit.slope_precision)
        mean = noise[1] * math.sqrt(variance / fit.n) + gradient * (
            size_mean - fit.sample_size_mean
        )
        total = variance + gradient**2 * size_variance
        mu, slope = self.centre + self.unit * mean, gradient * size_variance / total / self.unit
        parameters = {
            "mu": mu,
            "sigma": self.unit * math.sqrt(total),
            "intercept": size_mean - slope * mu,
            "slope": slope,
            "sigma_size": math.sqrt(size_variance * variance / total),
        }
        log_weight = math.log(size_variance / total) + diffuse(math.log(total), math)
        return parameters, log_weight - DIFFUSE * math.log(size_variance * variance / total)

    def _built_in(self) -> bool:
        return all(isinstance(prior, str) for prior in self._priors.values())

    def declare(self, model: Any, forward: bool) -> None:
        import pymc as pm
        import pytensor.tensor as pt

        if forward or not self._built_in():
            spread = float(self.size.std())
            self.located("mu", self.centre, self.unit, forward)
            self.spread("sigma", self.unit, forward)
            slope = self.located("slope", 0, spread / self.unit, forward)
            self.located("intercept", 1 - slope * model["mu"], spread, forward)
            self.spread("sigma_size", 1, forward)
            return
        # A large frame pins two combinations of the parameters. The reversed form unties them.
        fit = self.reversed()
        noise = pm.Normal("noise_raw", shape=3)
        precision = pm.Gamma("precision_raw", np.array([fit.units - 1, fit.n - 2]) / 2, 0.5)
        variances = fit.size_squares / precision[0], fit.residual_squares / precision[1]
        for name, value in self.original(fit, *variances, noise, pt)[0].items():
            pm.Deterministic(name, value)

    def potential(self, model: Any) -> Any:
        import pytensor.tensor as pt

        if self._built_in():
            fit, precision = self.reversed(), model["precision_raw"]
            variances = fit.size_squares / precision[0], fit.residual_squares / precision[1]
            return self.original(fit, *variances, model["noise_raw"], pt)[1]
        mu, sigma, intercept, slope, error = (
            model[name] for name in ("mu", "sigma", "intercept", "slope", "sigma_size")
        )
        rest, residual = self.data.rest_size, self.size - intercept - slope * self.outcome
        density = _normal(((self.outcome - mu) ** 2).sum(), self.size.size, sigma**2, pt)
        density += _normal((residual**2).sum(), self.size.size, error**2, pt)
        if rest.size:
            squares = rest.size * (rest.var() + (rest.mean() - intercept - slope * mu) ** 2)
            density += _normal(squares, rest.size, (slope * sigma) ** 2 + error**2, pt)
        return density

    def conditional(
        self, draws: Draws, size: np.ndarray, probability: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        mu, sigma, intercept, slope, error = (
            draws[name][:, None] for name in ("mu", "sigma", "intercept", "slope", "sigma_size")
        )
        total = (slope * sigma) ** 2 + error**2
        gradient = slope * sigma**2 / total
        return mu + gradient * (size - intercept - slope * mu), sigma * error / np.sqrt(total)

    def finite_mean(self, draws: Draws, rng: np.random.Generator) -> np.ndarray:
        rest = self.data.rest_size
        mean, sd = self.conditional(draws, np.array([rest.sum() / max(rest.size, 1)]), rest[:0])
        unseen = rng.normal(rest.size * mean[:, 0], np.sqrt(rest.size) * sd[:, 0])
        return (self.data.outcome.sum() + unseen) / self.data.population

    def cautions(self, draws: Draws) -> list[str]:
        faults = departures(self.standardised, self.size)
        message = (
            f"The linear, equal-variance model fits badly: the outcome {' and '.join(faults)}. "
            "The interval may be wrong or needlessly wide. Use the spline model (model='spline')."
        )
        return [message] if faults else []

    def baseline(self) -> MeanModel:
        return PfeffermannMean(self.data)


def _normal(squares: Any, count: int, variance: Any, math: Any) -> Any:
    return -0.5 * (squares / variance + count * math.log(variance))
