"""The papers' priors that PyMC lacks, as variables that print under their own names."""

from collections.abc import Callable
from typing import Any

import pymc as pm
import pytensor.tensor as pt
from pymc.distributions import transforms

from nonignorable.models.parts.coordinates import Rescaled

Dims = tuple[str, ...] | None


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


def flat(name: str, centre: Any, unit: Any, dims: Dims = None) -> Any:
    """A real number with a flat prior. `centre` and `unit` only tell a sampler where to look."""
    return _vague(name, "Flat", pt.zeros_like, centre, Rescaled(centre, unit), dims)


def reference(name: str, unit: Any, dims: Dims = None) -> Any:
    """An sd whose logarithm has a flat prior."""
    return _vague(name, "Reference", lambda sd: -pt.log(sd), unit, transforms.log, dims)


def diffuse(name: str, unit: float, shape: float) -> Any:
    """An sd for which (`unit` / sd)² ~ Gamma(`shape`, `shape`)."""

    def log_density(sd: Any) -> Any:
        return -(1 + 2 * shape) * pt.log(sd / unit) - shape * (unit / sd) ** 2

    return _vague(name, "Diffuse", log_density, unit, transforms.log, None)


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
