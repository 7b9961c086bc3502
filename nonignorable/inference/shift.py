"""A shortcut for the shift δ: where nothing updates it, its draws come straight from its prior."""

from typing import Any

import numpy as np
from scipy import special

from nonignorable import compat
from nonignorable.inference.posterior import Run
from nonignorable.models.base import Model
from nonignorable.models.priors import is_common


def stands_apart(model: Model[Any]) -> bool:
    """Whether a stock model's shift has a prior that holds no data and can be simulated."""
    return bool(is_common(model.priors["shift"], "Normal")) or _forward(model, 1, 0) is not None


def draw_apart(model: Model[Any], size: int, rng: np.random.Generator) -> Run:
    """Draws of δ, and of any variable that its prior adds."""
    if normal := is_common(model.priors["shift"], "Normal"):
        return Run({"shift": rng.normal(normal[0], normal[1], size)})
    run = _forward(model, size, rng)
    assert run is not None
    return run


def _forward(model: Model[Any], size: int, seed: Any) -> Run | None:
    """Simulate the prior in a `pm.Model` of its own, unless that would lose something."""
    compat.pymc()
    import pymc as pm

    from nonignorable.inference import variables

    with compat.interpreted(), pm.Model(coords=model.coords(), model=None) as alone:
        try:
            model.variable("shift")
            if alone.observed_RVs or alone.potentials:
                return None
            own = variables.Variables.of(model, alone)
            wanted = [*own.kept, *own.working]
            values = dict(zip(wanted, pm.draw(wanted, size + 1, random_seed=seed), strict=True))
        except (KeyError, NotImplementedError):
            return None  # It refers to the model's other variables, or is improper.
    draws, working = (
        {it.name: values[it][:size] for it in group} for group in (own.kept, own.working)
    )
    return Run(draws, working=working, dims=own.dims, coords=own.coords)


def shifted(rate: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """The nonrespondents' rate, for draws by domains of the respondents' and draws of δ."""
    return special.expit(special.logit(rate) + shift.reshape(len(shift), -1))
