"""A shortcut for the shift δ: where nothing updates it, its draws come straight from its prior."""

from typing import Any

import numpy as np
from scipy import special

from nonignorable.inference.alone import simulated_alone
from nonignorable.inference.posterior import Run
from nonignorable.models.base import Model
from nonignorable.models.priors import is_common


def stands_apart(model: Model[Any]) -> bool:
    """Whether a stock model's shift has a prior that holds no data and can be simulated."""
    return (
        bool(is_common(model.priors["shift"], "Normal"))
        or simulated_alone(model, "shift", 1, 0) is not None
    )


def draw_apart(model: Model[Any], size: int, rng: np.random.Generator) -> Run:
    """Draws of δ, and of any variable that its prior adds."""
    if normal := is_common(model.priors["shift"], "Normal"):
        return Run({"shift": rng.normal(normal[0], normal[1], size)})
    run = simulated_alone(model, "shift", size, rng)
    assert run is not None
    return run


def shifted(rate: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """The nonrespondents' rate, for draws by domains of the respondents' and draws of δ."""
    return special.expit(special.logit(rate) + shift.reshape(len(shift), -1))
