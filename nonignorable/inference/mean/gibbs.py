"""A Gibbs sampler for the predictive model that draws every nonsampled outcome, as the paper does.

Most of the information is missing, so it mixes about N/n times more slowly than exact draws, and
each iteration costs N. The default thinning allows for that, within a fixed budget of work.
"""

import math

import numpy as np

from nonignorable.inference.posterior import Run, Settings
from nonignorable.inference.sampler import Sampler
from nonignorable.models.draws import Draws, join
from nonignorable.models.mean.predictive import PredictiveMean
from nonignorable.models.mean.vague import DIFFUSE
from nonignorable.models.refusals import built_in_only
from nonignorable.support import interrupts
from nonignorable.support.kernels import kernel
from nonignorable.support.parallel import in_threads

_BUDGET = 2e8


@kernel
def _chain(
    outcome: np.ndarray, size: np.ndarray, n: int, tune: int, thin: int, kept: np.ndarray,
    rng: np.random.Generator, stop: bytearray,
) -> None:  # fmt: skip
    """The first `n` outcomes are observed, and the others hold starting values."""
    units, size_mean = size.size, size.mean()
    size_squares = size.var() * units
    for iteration in range(tune + thin * len(kept)):
        if stop[0]:
            return
        mean, squares, cross = outcome.mean(), 0.0, 0.0
        for unit in range(units):
            squares += (outcome[unit] - mean) ** 2
            cross += (outcome[unit] - mean) * (size[unit] - size_mean)
        variance = (DIFFUSE + squares / 2) / rng.standard_gamma(DIFFUSE + (units - 1) / 2)
        mu = mean + math.sqrt(variance / units) * rng.standard_normal()
        residual = max(size_squares - cross**2 / squares, 0.0)
        error = (DIFFUSE + residual / 2) / rng.standard_gamma(DIFFUSE + (units - 2) / 2)
        slope = cross / squares + math.sqrt(error / squares) * rng.standard_normal()
        intercept = size_mean - slope * mean + math.sqrt(error / units) * rng.standard_normal()
        spread = 1 / (1 / variance + slope**2 / error)
        for unit in range(n, units):
            centre = spread * (mu / variance + slope * (size[unit] - intercept) / error)
            outcome[unit] = centre + math.sqrt(spread) * rng.standard_normal()
        if iteration >= tune:
            row = kept[(iteration - tune) // thin]
            row[0], row[1], row[2], row[3], row[4] = mu, variance, intercept, slope, error


def _run(model: PredictiveMean, settings: Settings, rng: np.random.Generator) -> Run:
    fit = model.reversed()
    rest = model.data.rest_size
    affordable = max(_BUDGET / (fit.units * settings.draws), 1)
    thin = settings.thin or int(min(max(10, 5 * fit.units / fit.n), affordable))

    def chain(stream: np.random.Generator) -> Draws:
        noise = math.sqrt(fit.residual_squares / fit.n) * stream.standard_normal(rest.size)
        start = fit.slope * (rest - fit.sample_size_mean) + noise + stream.normal(0, 0.3)
        kept = np.empty((settings.draws, 5))
        outcome, size = np.append(model.standardised, start), np.append(model.size, rest)
        tune = settings.tune or 100 * thin
        stop = interrupts.stop_flag()
        _chain(outcome, size, fit.n, tune, thin, kept, stream, stop)
        interrupts.check()
        mu, variance, intercept, slope, error = kept.T
        return {
            "mu": model.centre + model.unit * mu,
            "sigma": model.unit * np.sqrt(variance),
            "intercept": intercept - slope * model.centre / model.unit,
            "slope": slope / model.unit,
            "sigma_size": np.sqrt(error),
        }

    return Run(join(in_threads(chain, rng.spawn(settings.chains))))


SAMPLER = Sampler("gibbs", (PredictiveMean,), _run, built_in_only)
