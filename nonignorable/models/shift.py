"""The sensitivity assumption: nonrespondents' log-odds are the respondents' plus a shift δ."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from nonignorable.models import statement
from nonignorable.models.draws import Draws, LabelledDraws
from nonignorable.models.lineage import is_stock, underivable
from nonignorable.models.priors import Prior, is_common
from nonignorable.models.statement import descendants_redone, simulated_alone

if TYPE_CHECKING:
    from nonignorable.models.base import Model


DEFAULT = Prior("Normal", 0, 0.5)
PREDICTED = ("P", "P_all", "p_all", "latent_successes")
"""What `complete` adds to the variables of a model with a shift, or with several domains."""
OF_NONRESPONDENTS = (("p_nonrespondents",), ("p_respondents", "shift"))
"""The ways in which added data can speak of the nonrespondents."""


def shifted(rate: Any, shift: Any) -> Any:
    """The nonrespondents' rate, from the respondents' and δ, in PyTensor."""
    import pymc as pm

    return pm.math.invlogit(pm.math.logit(rate) + shift)


def stands_apart(model: Model[Any]) -> bool:
    """Whether a stock model's shift has a prior that holds no data and can be simulated."""
    return (
        bool(is_common(model.priors["shift"], "Normal"))
        or simulated_alone(model, "shift", 1, 0) is not None
    )


def draw_apart(model: Model[Any], size: int, rng: np.random.Generator) -> LabelledDraws:
    """Draws of δ, and of any variable that its prior adds."""
    if normal := is_common(model.priors["shift"], "Normal"):
        return LabelledDraws({"shift": rng.normal(normal[0], normal[1], size)})
    run = simulated_alone(model, "shift", size, rng)
    assert run is not None
    return run


def shifted_draws(rate: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """The nonrespondents' rate, for draws by domains of the respondents' and draws of δ."""
    return special.expit(special.logit(rate) + shift.reshape(len(shift), -1))


def revised(model: Model[Any], draws: Draws, changed: Draws, rng: np.random.Generator) -> Draws:
    """The completed draws, given the `changed` ones."""
    for name in set(PREDICTED) & set(model._additions.names):
        why = f"the pm.Model has its own {name!r}, and a fit keeps only its draws."
        raise underivable(model, f"the effect of {', '.join(changed)}", why)
    draws = {name: values for name, values in draws.items() if name not in PREDICTED} | changed
    if is_stock(model) or "p_respondents" not in statement.built(model, draws):
        stale = {"p"} if "p_respondents" in draws else set()
        draws = {name: values for name, values in draws.items() if name not in stale}
        return model.complete(draws, rng)
    return model.complete(descendants_redone(model, draws, changed, rng), rng)
