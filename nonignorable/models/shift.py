"""The sensitivity assumption: nonrespondents' log-odds are the respondents' plus a shift δ."""

from typing import Any

import numpy as np
from scipy import special

from nonignorable import compat
from nonignorable.models import priors

DEFAULT = priors.Prior("Normal", 0, 0.5)


def shifted(rate: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """The nonrespondents' rate, for draws by domains of the respondents' and draws of δ."""
    return special.expit(special.logit(rate) + shift[:, None])


def draw_shift(prior: Any, size: int, rng: np.random.Generator) -> np.ndarray:
    """Draw δ from its prior, which the data never update."""
    if normal := priors.is_common(prior, "Normal"):
        return rng.normal(normal[0], normal[1], size)
    compat.arviz()
    import pymc as pm

    with compat.interpreted(), pm.Model():
        return pm.draw(priors.create("shift", prior, None), size, random_seed=rng)


def declare_shift(prior: Any) -> Any:
    """Add δ to the current PyMC model. With no spread it is a constant."""
    import pymc as pm
    import pytensor.tensor as pt

    normal = priors.is_common(prior, "Normal")
    if normal and normal[1] == 0:
        return pm.Deterministic("shift", pt.constant(normal[0], dtype="float64"))
    return priors.create("shift", prior, None)
