"""Han and Nandram's hyperprior: a Gamma on each τ, fitted to a first run."""

from typing import Any

import numpy as np
from scipy import special

from nonignorable.inference.driver import sample_posterior
from nonignorable.inference.posterior import Settings
from nonignorable.models.base import Model
from nonignorable.models.priors import Prior
from nonignorable.support.errors import InputError


def with_paper_hyperprior(model: Model[Any], settings: Settings) -> Model[Any]:
    """Match the mean and variance of log τ, since τ itself has neither in the first run."""
    from scipy.optimize import brentq

    names = [name for name in model.priors if name.startswith("tau_")]
    if not names:
        raise InputError("Stasny's model fixes the hyperparameters. Leave out prior=.")
    first = sample_posterior(model, Settings(seed=settings.seed + 1))
    priors = {}
    for name in names:
        logs = np.log(first.draws[name])
        shape = brentq(lambda a, v: special.polygamma(1, a) - v, 1e-3, 1e9, args=(logs.var(),))
        rate = np.exp(special.digamma(shape) - logs.mean())
        priors[name] = Prior("Gamma", float(f"{shape:.4g}"), float(f"{rate:.4g}"))
    return model.with_priors(**priors)
