"""The distribution θ of selection probabilities over bins, and its built-in priors."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from nonignorable.models import coordinates as whitened

PRIORS = ("centred", "uniform", "mle")
CENTRED_MASS = 1.0
"""The centred prior's total concentration: as much as one observation."""

MLE_CAUTION = (
    "The MLE prior uses the data twice: it pins the bin shares at their estimates, so intervals "
    "are too narrow and DIC, CPO and LOO look better than they should."
)


@dataclass(frozen=True)
class Bins:
    """Arrays by domain, row and bin. There is a row for each outcome, or one that both share."""

    counts: np.ndarray
    probability: np.ndarray
    active: np.ndarray

    def shares(self, extra: np.ndarray | float = 0.0, *, pooled: bool = False) -> np.ndarray:
        """The maximum-likelihood θ, after adding `extra` to the counts."""
        mass = (self.counts + extra) * self.active / self.probability
        if pooled:
            mass = np.broadcast_to(mass.sum(axis=1, keepdims=True), mass.shape)
        return mass / mass.sum(axis=2, keepdims=True)

    def alpha(self, prior: str) -> np.ndarray:
        """The Dirichlet parameter. Under the MLE prior, τ multiplies it."""
        if prior == "uniform":
            return self.active * np.ones(self.counts.shape)
        if prior == "mle":
            return self.shares(0.5 * (self.counts == 0))
        return CENTRED_MASS * self.shares(self.counts.sum(axis=1, keepdims=True) == 0, pooled=True)

    def inputs(self, prior: str) -> dict[str, np.ndarray]:
        """What `declare` reads from the PyMC model's data."""
        reach = (self.shares(self.alpha(prior)) * self.probability).sum(axis=2, keepdims=True)
        return {
            "theta_alpha": self.alpha(prior),
            "theta_counts": self.counts,
            "theta_tilt": reach / self.probability,
        }


def declare(model: Any, shape: tuple[int, ...], tau: Any, forward: bool) -> Any:
    """θ ~ Dirichlet(τ · alpha) in the current PyMC model. `tau` may be None."""
    import pymc as pm
    import pytensor.tensor as pt

    def data(name: str) -> Any:
        return pt.specify_shape(model[name], shape)

    active = pt.specify_shape(model["bin_active"], (shape[0], shape[2]))[:, None, :]
    alpha = data("theta_alpha") if tau is None else data("theta_alpha") * tau[:, None, None]
    if not forward:
        return whitened.dirichlet(
            "theta", alpha, data("theta_counts"), data("theta_tilt"), active, shape
        )
    # Gamma(a) is Gamma(a + 1) times a uniform to the power 1/a, which survives a tiny a.
    alpha = alpha + (1 - active)
    logit = pt.log(pm.Gamma("theta_raw", alpha + 1, 1, shape=shape))
    logit -= pm.Exponential("theta_tail_raw", 1, shape=shape) / alpha
    return pt.special.softmax(pt.switch(active > 0, logit, -np.inf), axis=-1)
