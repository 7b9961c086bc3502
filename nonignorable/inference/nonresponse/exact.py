"""Exact draws for Stasny's models: z, then the rates."""

import numpy as np

from nonignorable.inference.posterior import Run, Sampler, Settings
from nonignorable.models.nonresponse.stasny import StasnyIgnorable, StasnyModel, StasnyNonignorable


def _run(model: StasnyModel, settings: Settings, rng: np.random.Generator) -> Run:
    return Run(model.draw_given_shapes(settings.total, rng))


SAMPLER = Sampler("exact", (StasnyIgnorable, StasnyNonignorable), _run)
