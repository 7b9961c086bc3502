"""The papers' priors that PyMC lacks, and likelihoods that remember what they were made from."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions import transforms

from nonignorable.models.observed import refuse_repeated_sums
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


def add_likelihood(model: Any, total: Any) -> None:
    """Add the potential `likelihood`, and `chances` if it is a `multinomial` of the data.

    Criteria and predictive checks read `chances`, so they are refused for any other potential.
    """
    if total is None:
        raise InputError("potential returned nothing. Let it return the log-likelihood.")
    total = pt.as_tensor(total)
    refuse_repeated_sums(total)
    counts, chances = getattr(total.tag, "cells", (None, None))
    if isinstance(counts, np.ndarray) or (counts is not None and counts.name == "counts"):
        dims = model.named_vars_to_dims.get(getattr(counts, "name", None))
        total = multinomial(counts, pm.Deterministic("chances", chances, dims=dims))
    potential = pm.Potential("likelihood", total)
    potential.tag.from_build = True
    potential.tag.observed = getattr(total.tag, "observed", None)
