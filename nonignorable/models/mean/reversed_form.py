"""A shortcut for the predictive model: its bivariate normal, factored the other way."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from nonignorable.models.mean.vague import DIFFUSE

if TYPE_CHECKING:
    from nonignorable.models.mean.predictive import PredictiveMean


@dataclass(frozen=True)
class Reversed:
    """The model's bivariate normal, factored as size, then standardised outcome given size.

    The frame informs only the first factor and the sample only the second, so their conjugate
    posteriors are the model's up to the weight that `original` returns. The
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


def reverse(model: PredictiveMean) -> Reversed:
    """The sums that the reversed form needs."""
    sizes = np.append(model.size, model.data.rest_size)
    centred = model.size - model.size.mean()
    precision = (centred**2).sum() + 2 * DIFFUSE
    slope = (centred * model.standardised).sum() / precision
    return Reversed(
        units=sizes.size,
        size_mean=sizes.mean(),
        size_squares=sizes.var() * sizes.size + 2 * DIFFUSE,
        n=centred.size,
        sample_size_mean=model.size.mean(),
        slope=slope,
        slope_precision=precision,
        residual_squares=((model.standardised - slope * centred) ** 2).sum()
        + 2 * DIFFUSE * slope**2,
    )


def original(
    model: PredictiveMean, fit: Reversed, size_variance: Any, variance: Any, noise: Any, math: Any
) -> tuple[dict[str, Any], Any]:
    """The model's parameters and the log weight, from the reversed form's.

    `noise` holds three standard normals: for the mean size, the level and the slope.
    """
    size_mean = fit.size_mean + noise[0] * math.sqrt(size_variance / fit.units)
    gradient = fit.slope + noise[2] * math.sqrt(variance / fit.slope_precision)
    mean = noise[1] * math.sqrt(variance / fit.n) + gradient * (size_mean - fit.sample_size_mean)
    total = variance + gradient**2 * size_variance
    mu, slope = model.centre + model.unit * mean, gradient * size_variance / total / model.unit
    parameters = {
        "mu": mu,
        "sigma": model.unit * math.sqrt(total),
        "intercept": size_mean - slope * mu,
        "slope": slope,
        "sigma_size": math.sqrt(size_variance * variance / total),
    }
    log_weight = math.log(size_variance / total) + _diffuse(math.log(total), math)
    return parameters, log_weight - DIFFUSE * math.log(size_variance * variance / total)


def _diffuse(log_variance: Any, math: Any) -> Any:
    """The log density of log σ² when 1/σ² ~ Gamma(0.001, 0.001), as in the paper."""
    return -DIFFUSE * (log_variance + math.exp(-log_variance))
