"""Exact draws for Stasny's models: z, then the rates."""

import numpy as np

from nonignorable.inference.posterior import Run, Sampler, Settings, never_thins
from nonignorable.models.draws import Draws
from nonignorable.models.nonresponse import summed_out
from nonignorable.models.nonresponse.stasny import StasnyIgnorable, StasnyModel, StasnyNonignorable


def draw_given_shapes(model: StasnyModel, size: int, rng: np.random.Generator) -> Draws:
    """The rates and z, given the fixed Beta parameters."""
    shapes = np.tile(np.ravel(list(model.hyperparameters.values())), (size, 1))
    latent = summed_out.draw_latent(model, shapes, rng)
    rates = model.draw_rates(shapes, latent, rng)
    if latent is None:
        latent = rng.binomial(model.data.nonrespondents, rates["p"])
    return rates | {"latent_successes": latent}


def _run(model: StasnyModel, settings: Settings, rng: np.random.Generator) -> Run:
    return Run(model.draw_given_shapes(settings.total, rng))


SAMPLER = Sampler("exact", (StasnyIgnorable, StasnyNonignorable), _run, thinning=never_thins)
