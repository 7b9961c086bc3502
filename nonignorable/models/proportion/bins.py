"""The distribution θ of selection probabilities over bins, and its built-in priors."""

from dataclasses import dataclass
from typing import Any

import numpy as np

PAPERS = ("uniform", "mle")
PRIORS = ("centred", *PAPERS)
CENTRED_MASS = 1.0
"""The centred prior's total concentration: as much as one observation."""
_DIMS = ("domain", "outcome", "bin")


@dataclass(frozen=True)
class Bins:
    """Arrays by domain, row and bin. There is a row for each outcome, or one that all share."""

    counts: np.ndarray
    probability: np.ndarray
    active: np.ndarray

    def one(self, domain: int) -> "Bins":
        """The bins of one domain."""
        return Bins(self.counts[[domain]], self.probability[[domain]], self.active[[domain]])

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
        """What `dirichlet` reads: α, which is 1 on padding, and a guide to where θ will be."""
        reach = (self.shares(self.alpha(prior)) * self.probability).sum(axis=2, keepdims=True)
        return {
            "theta_alpha": self.alpha(prior) + ~self.active,
            "theta_counts": self.counts,
            "theta_tilt": reach / self.probability,
        }


def dirichlet(model: Any, bins: Bins, prior: str, tau: Any, *, padded: bool) -> Any:
    """Add θ ~ Dirichlet(α), or Dirichlet(τα), to `model`.

    The Dirichlet goes by another name where θ has to be made from it: `theta_shared` has one row
    for all outcomes, and `theta_padded` has bins that some domains lack. Those are dropped, which
    leaves a Dirichlet on the rest.
    """
    import pymc as pm
    import pytensor.tensor as pt

    from nonignorable.models.parts.coordinates import WhitenedDirichlet

    shape = bins.counts.shape
    inputs = bins.inputs(prior)
    alpha = inputs["theta_alpha"]
    if "theta_alpha" in model:
        alpha = pt.specify_shape(model["theta_alpha"], shape)
    if shape[2] == 1:
        return shares(model, pt.ones(shape), bins)
    if tau is not None:
        scaled = alpha * tau[:, None, None]
        alpha = pt.switch(model["bin_active"][:, None, :], scaled, 1) if padded else scaled
    whitened = WhitenedDirichlet(inputs["theta_counts"], inputs["theta_tilt"])
    options = {"shape": shape, "default_transform": whitened}
    if shape[1] > 1 and not padded:
        return pm.Dirichlet("theta", alpha, dims=_DIMS, **options)
    name = "theta_shared" if shape[1] == 1 else "theta_padded"
    return shares(model, pm.Dirichlet(name, alpha, **options), bins)


def shares(model: Any, mass: Any, bins: Bins) -> Any:
    """Add θ in proportion to `mass`, over each domain's own bins and for every outcome."""
    import pymc as pm

    mass = mass[:, : bins.counts.shape[1]] * model["bin_active"][:, None, :]
    theta = mass / mass.sum(axis=-1, keepdims=True)
    outcomes = np.ones((1, len(model.coords["outcome"]), 1))
    return pm.Deterministic("theta", theta * outcomes, dims=_DIMS)
