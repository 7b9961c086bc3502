"""The papers' priors that PyMC lacks, and likelihoods that remember what they were made from."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions import transforms

from nonignorable.models.observed import refuse_repeated_sums
from nonignorable.models.parts import graph
from nonignorable.models.parts.coordinates import Rescaled
from nonignorable.support.errors import InputError

Dims = tuple[str, ...] | None
_TINY = 1e-300
"""Keeps a cell with no chance and no count from giving 0 · log 0."""


def shrinkage(name: str, **size: Any) -> Any:
    """τ > 0 with the density 1/(1 + τ)², under which log τ is standard logistic."""
    return pm.CustomDist(
        name,
        dist=lambda size: pt.exp(pm.Logistic.dist(0, 1, size=size)),
        logp=lambda tau: -2 * pt.log1p(tau),
        support_point=lambda tau, size: pt.ones_like(tau),
        class_name="Shrinkage",
        default_transform=transforms.log,
        **size,
    )


def flat(name: str, centre: Any, scale: Any, dims: Dims = None) -> Any:
    """A real number with a flat prior. `centre` and `scale` only tell a sampler where to look."""
    return _vague(name, "Flat", pt.zeros_like, centre, Rescaled(centre, scale), dims)


def reference(name: str, scale: Any, dims: Dims = None) -> Any:
    """An sd whose logarithm has a flat prior."""
    return _vague(name, "Reference", lambda sd: -pt.log(sd), scale, transforms.log, dims)


def diffuse(name: str, scale: float, shape: float) -> Any:
    """An sd for which (`scale` / sd)² ~ Gamma(`shape`, `shape`)."""

    def log_density(sd: Any) -> Any:
        return -(1 + 2 * shape) * pt.log(sd / scale) - shape * (scale / sd) ** 2

    return _vague(name, "Diffuse", log_density, scale, transforms.log, None)


def _vague(
    name: str, label: str, log_density: Callable[[Any], Any], start: Any, transform: Any, dims: Dims
) -> Any:
    """A variable with a density, up to a constant, and no way to simulate it."""
    return pm.CustomDist(
        name,
        logp=log_density,
        support_point=lambda value, size: pt.constant(start, dtype="float64"),
        class_name=label,
        default_transform=transform,
        dims=dims,
    )


def multinomial(counts: Any, chances: Any) -> Any:
    """Σ counts · log chances, which remembers what it was made from."""
    total = (counts * pt.log(chances + _TINY)).sum()
    total.tag.cells = counts, chances
    return total


def add_likelihood(
    model: Any, total: Any, seen: Mapping[Any, Any] | None = None, log_jacobian: Any = None
) -> None:
    """Add the potential `likelihood`, and `chances` if it is a `multinomial` of the data.

    Criteria and predictive checks read `chances`, so they are refused for any other potential.
    `seen` maps a variable to what the likelihood sees in its place, by the design's error.
    """
    if total is None:
        raise InputError("potential returned nothing. Let it return the log-likelihood.")
    total = pt.as_tensor(total)
    refuse_repeated_sums(total)
    counts, chances = getattr(total.tag, "cells", (None, None))
    if seen:
        total, chances = (_seeing(model, own, seen) for own in (total, chances))
    if isinstance(counts, np.ndarray) or (counts is not None and counts.name == "counts"):
        dims = model.named_vars_to_dims.get(getattr(counts, "name", None))
        total = multinomial(counts, pm.Deterministic("chances", chances, dims=dims))
    potential = pm.Potential("likelihood", total if log_jacobian is None else total + log_jacobian)
    potential.tag.from_build = True
    potential.tag.observed = getattr(total.tag, "observed", None)


def _seeing(model: Any, output: Any, seen: Mapping[Any, Any]) -> Any:
    """`output` with those variables replaced. Any random variable on the way is left as it is."""
    if output is None:
        return None
    below = {own: own for own in model.basic_RVs if graph.nearest(own.owner.inputs, seen)}
    return graph.substitute([output], below | dict(seen))[0]
