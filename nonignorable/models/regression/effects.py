"""A regression's varying effects under their built-in priors, stated in PyMC.

an intercept or a slope   effect ~ Normal(0, sd)
a random walk             effect[t] − effect[s] ~ Normal(0, sd · √(t − s)), and Σ effect = 0
neighbours                effect = independent + spatial
                          independent ~ Normal(0, sd · √(1 − mix))
                          spatial ~ a scaled intrinsic CAR, times sd · √mix

The last is BYM2 (Riebler and others, 2016).
"""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, Any

import numpy as np

from nonignorable.data.formulas.varying import SLOPE, WALK
from nonignorable.glm.autoregression import Autoregression
from nonignorable.models.draws import Draws
from nonignorable.models.lineage import underivable
from nonignorable.models.priors import Prior
from nonignorable.models.regression import design_error
from nonignorable.models.regression.table import RegressionData, mix_of, sd_of

if TYPE_CHECKING:
    from nonignorable.models.regression.base import RegressionModel

NORMAL, BYM2 = "normal", "bym2"
ON_THE_MAP = "area_on_the_map"
"""The dimension of the spatial part."""
_MOST_FOR_PYMC = 5000


def names_of_effects(data: RegressionData) -> tuple[str, ...]:
    """For each grouping, a name such as `area_effect`, `area_age_slope` or `year_walk`."""
    names, stems = [], ["b"]
    for group, kind in enumerate(data.varying.kinds):
        words = [data.groups[group]]
        words += [data.terms[data.varying.slope_term[group]]] if kind == SLOPE else []
        stem = "_".join(re.sub(r"\W+", "_", word).strip("_") or "group" for word in words)
        ending = f"_{kind}" if kind in (SLOPE, WALK) else ""
        while stem + ending in stems:
            stem += "_"
        stems.append(stem + ending)
        names.append(stem + (ending or "_effect"))
    return tuple(names)


def keyword(data: RegressionData, group: int) -> str:
    """What a grouping's built-in prior is called."""
    if data.varying.area_map is not None and data.varying.area_map.group == group:
        return BYM2
    return WALK if data.varying.kinds[group] == WALK else NORMAL


def spatial_of(name: str) -> str:
    """The name of the spatial part of an effect."""
    return f"{name.removesuffix('_effect')}_spatial"


def default_priors(data: RegressionData, group: int, name: str) -> dict[str, Any]:
    """A prior that is highest at an sd of 0 would make small areas' intervals too narrow."""
    rate = 2 * data.varying.slope_unit[group] / data.outcome_sd
    priors = {name: keyword(data, group), sd_of(name): Prior("Gamma", 2, float(f"{rate:.4g}"))}
    return priors | ({mix_of(name): Prior("Beta", 1, 1)} if priors[name] == BYM2 else {})


def declare(model: RegressionModel, built: Any, group: int, information: np.ndarray) -> None:
    """Add one grouping's effects. `information` is roughly what each row says of its η."""
    import pymc as pm

    from nonignorable.models.parts.coordinates import WhitenedNormal

    data, name = model.data, model.effects[group]
    levels, size, dims = data.sample.levels[:, group], data.group_sizes[group], model.dims[name]
    if (multiplier := data.varying.multiplier(group, data.sample)) is not None:
        information = information * multiplier**2
    information = np.bincount(levels, information, size)
    if (walk := data.varying.walk(group, data.group_sizes)) is not None:
        steps = _autoregression(model, name, walk, built[sd_of(name)], information)
        pm.Deterministic(name, steps, dims=dims)
        return
    sd = design_error.effect_sd(model, name, built, np.bincount(levels, None, size) == 0)
    whitened = WhitenedNormal(information)
    if keyword(data, group) == NORMAL:
        pm.Normal(name, 0, sd, dims=dims, default_transform=whitened)
        return
    assert data.varying.area_map is not None
    independent = pm.Normal(f"{name}_raw", 0, sd, dims=dims, default_transform=whitened)
    spatial_sd = built[sd_of(name)] * built[mix_of(name)] ** 0.5
    prior = data.varying.area_map.autoregression
    spatial = _autoregression(model, spatial_of(name), prior, spatial_sd, information)
    spatial = pm.Deterministic(spatial_of(name), spatial, dims=ON_THE_MAP)
    pm.Deterministic(name, independent + spatial[:size], dims=dims)


def _autoregression(
    model: RegressionModel, name: str, prior: Autoregression, sd: Any, information: np.ndarray
) -> Any:
    """The effects, as independent normals along the eigenvectors of their precision."""
    import pymc as pm

    from nonignorable.models.parts.coordinates import WhitenedNormal

    if prior.size > _MOST_FOR_PYMC:
        why = (
            f"its map has {prior.size:,} areas, and the statement in PyMC holds {_MOST_FOR_PYMC:,} "
            "at most. Use the stock model, with sampler 'auto' and priors that it handles."
        )
        raise underivable(model, "a pm.Model", why)
    basis = prior.basis()
    whitened = WhitenedNormal(information @ basis[: information.size] ** 2)
    raw = pm.Normal(f"{name}_raw", 0, sd, shape=prior.rank, default_transform=whitened)
    return pm.math.dot(basis, raw)


def free_variables(model: RegressionModel, draws: Draws) -> Draws:
    """The `pm.Model`'s variables that the effects are made of, at these draws of the effects."""
    data, found, priors = model.data, {}, {}
    for group, name in enumerate(model.effects):
        if model.is_hierarchical(name) and keyword(data, group) == WALK:
            priors[name] = data.varying.walk(group, data.group_sizes)
        elif model.is_hierarchical(name) and keyword(data, group) == BYM2:
            assert data.varying.area_map is not None
            spatial = draws[spatial_of(name)][:, : data.group_sizes[group]]
            found[f"{name}_raw"] = draws[name] - spatial
            priors[spatial_of(name)] = data.varying.area_map.autoregression
    for name, prior in priors.items():
        if prior is not None and prior.size <= _MOST_FOR_PYMC:
            found[f"{name}_raw"] = draws[name] @ (prior.precision @ prior.basis())
    return found
