"""The samplers that take any `pm.Model`: ours through nutpie, and those of PyMC and its friends."""

from functools import partial
from importlib import import_module
from typing import Any

import numpy as np

from nonignorable.inference import nuts
from nonignorable.inference.posterior import APPROXIMATIONS, Run, Settings
from nonignorable.inference.sampler import Sampler, never_thins
from nonignorable.models.base import Model
from nonignorable.support import compat
from nonignorable.support.errors import InputError

_NEEDS = {"numpyro": "numpyro", "blackjax": "blackjax", "pathfinder": "pymc_extras"}


def require(name: str) -> None:
    """Refuse a sampler whose library is not installed."""
    if name in _NEEDS:
        compat.pymc()
        try:
            import_module(_NEEDS[name])
        except ImportError as error:
            raise InputError(
                f"The {name} sampler needs {_NEEDS[name].replace('_', '-')}, which cannot be "
                f"imported ({error}). Install it with: pip install 'nonignorable[samplers]'"
            ) from error


def _by_pymc(
    model: Model[Any], settings: Settings, rng: np.random.Generator, pymc_model: Any = None
) -> Run:
    compat.pymc()
    from nonignorable.inference import trace

    return trace.sample(model, settings, rng, pymc_model)


def _by_a_library(
    name: str,
    model: Model[Any],
    settings: Settings,
    rng: np.random.Generator,
    pymc_model: Any = None,
) -> Run:
    compat.pymc()
    if name in APPROXIMATIONS:
        from nonignorable.inference import approximations

        engine = approximations.advi if name == "advi" else approximations.pathfinder
    else:
        from nonignorable.inference import by_jax

        engine = by_jax.numpyro if name == "numpyro" else by_jax.blackjax
        settings = nuts.tuned(settings, model)
    return nuts.Prepared(model, pymc_model).run_by(name, engine, settings, rng)


SAMPLERS = {
    "nuts": nuts.SAMPLER,
    **{
        name: Sampler(name, (), _by_pymc, thinning=nuts.SAMPLER.thinning)
        for name in ("pymc", "pm.sample")
    },
    **{
        name: Sampler(name, (), partial(_by_a_library, name), thinning=nuts.SAMPLER.thinning)
        for name in ("numpyro", "blackjax")
    },
    **{
        name: Sampler(name, (), partial(_by_a_library, name), thinning=never_thins)
        for name in APPROXIMATIONS
    },
}
"""Each one's `run` also takes the user's extension of the model's `pm.Model`."""
