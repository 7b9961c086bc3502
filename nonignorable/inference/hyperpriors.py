"""The priors on a Beta distribution's μ and τ that the hand-written samplers accept."""

from typing import Any

import numpy as np
from numba.extending import register_jitable

from nonignorable.models.base import Model
from nonignorable.models.priors import is_common


def hyperprior(model: Model[Any], rate: str) -> np.ndarray:
    """μ's Beta parameters, then τ's Gamma shape and rate, which are 0 under the shrinkage prior."""
    beta = is_common(model.priors[f"mu_{rate}"], "Beta") or ()
    return np.array([*beta, *(is_common(model.priors[f"tau_{rate}"], "Gamma") or (0.0, 0.0))])


@register_jitable
def log_hyperprior(mu: Any, log_tau: Any, prior: np.ndarray) -> Any:
    """The log density of μ and log τ, up to a constant."""
    density = (prior[0] - 1) * np.log(mu) + (prior[1] - 1) * np.log1p(-mu)
    if prior[2] > 0:
        return density + prior[2] * log_tau - prior[3] * np.exp(log_tau)
    return density + log_tau - 2 * np.log1p(np.exp(log_tau))
