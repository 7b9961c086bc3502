"""Exact draws of the second stage's variables, before any known figure bears on them."""

from dataclasses import replace
from typing import Any

import numpy as np

from nonignorable.models import shift
from nonignorable.models.categories import CATEGORY
from nonignorable.models.draws import Draws, LabelledDraws
from nonignorable.models.evidence import priors
from nonignorable.models.evidence.mixture import (
    GAP,
    OF_THE_REFUSERS,
    SHIFT,
    departure_of,
    error_of,
    sd_of,
)
from nonignorable.models.evidence.model import WithEvidence
from nonignorable.models.evidence.statement import response_rates
from nonignorable.models.priors import describe, half_normal_sd, is_common

_POINTS = 600
NO_SPREAD = np.zeros(1), np.zeros(1)
"""The grid of an sd that is 0."""


def grid_of(prior: Any) -> tuple[np.ndarray, np.ndarray] | None:
    """Values of an sd with their log masses, if its prior is fixed, a Gamma or half-normal."""
    if (normal := is_common(prior, "Normal")) and normal[1] == 0:
        return np.array([normal[0]]), np.zeros(1)
    if gamma := is_common(prior, "Gamma"):
        shape, rate = gamma
        reach = min(9 / np.sqrt(shape), 9)
        grid = shape / rate * np.exp(np.linspace(-reach * max(1, 1 / shape), reach * 0.7, _POINTS))
        return grid, shape * np.log(grid) - rate * grid
    if scale := half_normal_sd(prior):
        grid = scale * np.exp(np.linspace(-9, 3, _POINTS))
        return grid, np.log(grid) - (grid / scale) ** 2 / 2
    return None


def from_grid(grid: np.ndarray, log_mass: np.ndarray, size: int, rng: np.random.Generator) -> Any:
    """Draws of positions on a grid."""
    mass = np.exp(log_mass - log_mass.max())
    return rng.choice(grid.size, size, p=mass / mass.sum())


def _is_handled(model: WithEvidence, name: str) -> bool:
    prior = model.priors[name]
    if name.startswith("sd_"):
        return grid_of(prior) is not None
    if priors.by_category(prior, len(model._categories) or 1) is not None:
        return True
    # Conditioning takes its variables to be roughly normal.
    return name == SHIFT and not model._is_tied and shift.stands_apart(model)


def refusal(model: WithEvidence) -> str | None:
    """The first of the second stage's priors that needs NUTS."""
    beyond = (
        name for name in model.priors if name in priors.NAMES and not _is_handled(model, name)
    )
    return next((f"the prior {name} ~ {describe(model.priors[name])}" for name in beyond), None)


def with_plain_priors(model: WithEvidence) -> WithEvidence:
    """The model with the default in place of each prior that cannot be drawn from here."""
    defaults, names = model.default_priors(), [own for own in model.priors if own in priors.NAMES]
    lacking = [name for name in names if not _is_handled(model, name)]
    if SHIFT in lacking and shift.stands_apart(model):
        lacking.remove(SHIFT)
    return model.with_priors(**{name: defaults.get(name, 0) for name in lacking})


def draw(model: WithEvidence, size: int, rng: np.random.Generator) -> LabelledDraws:
    """The response rates, the shift and the gaps."""
    domains, columns = len(model.data.domains), len(model._categories) or 1
    found, draws = LabelledDraws({}), {}
    for name, rates in response_rates(model).items():
        draws[name] = rng.beta(rates.answering, rates.silent, (size, domains))
        if rates.shared_sd:
            draws[error_of(name)] = rng.standard_normal(size)
    by_column: Draws = {}
    for name in model.priors.keys() & {SHIFT, OF_THE_REFUSERS}:
        if (normal := priors.by_category(model.priors[name], columns)) is None:
            found = shift.draw_apart(model, size, rng)
        else:
            by_column[name] = rng.normal(normal[0], normal[1], (size, columns))
    if sd_of(SHIFT) in model.priors:
        grid, log_mass = grid_of(model.priors[sd_of(SHIFT)]) or NO_SPREAD
        draws[sd_of(SHIFT)] = grid[from_grid(grid, log_mass, size, rng)]
        by_column[departure_of(SHIFT)] = rng.standard_normal((size, domains, columns))
    if GAP in model.priors:
        sd, by_column[GAP], departures = _gaps(model, size, rng)
        if sd_of(GAP) in model.priors:
            draws[sd_of(GAP)], by_column[departure_of(GAP)] = sd, departures
            by_column[error_of(GAP)] = rng.standard_normal((size, columns))
    draws |= {name: own if model._categories else own[..., 0] for name, own in by_column.items()}
    working = found.working | (_standardised(model, draws, rng) if model._categories else {})
    dims = dict.fromkeys(working.keys() - found.working.keys(), (CATEGORY,))
    return replace(found, draws=found.draws | draws, working=working, dims=found.dims | dims)


def _standardised(model: WithEvidence, draws: Draws, rng: np.random.Generator) -> Draws:
    """The statement's free variables, from which it makes the categories' shifts and gaps."""
    found = {}
    for name in sorted(draws.keys() & {SHIFT, GAP}):
        if (normal := priors.by_category(model.priors[name], len(model._categories))) is not None:
            raw = rng.standard_normal(draws[name].shape)
            found[f"{name}_raw"] = np.divide(
                draws[name] - normal[0], normal[1], raw, where=normal[1] > 0
            )
    return found


def _gaps(
    model: WithEvidence, size: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Their sd from its marginal posterior, then the shared gap, and then the departures."""
    follow_up = model.data.follow_up
    assert follow_up is not None
    normal = priors.by_category(model.priors[GAP], follow_up.gap.shape[1])
    assert normal is not None
    grid, log_mass = grid_of(model.priors.get(sd_of(GAP))) or NO_SPREAD
    information, gap, prior_variance = (
        follow_up.information,
        follow_up.gap - normal[0],
        normal[1] ** 2,
    )
    widening = 1 + grid[:, None, None] ** 2 * information
    weight = information / widening
    shrinking = 1 + prior_variance * weight.sum(axis=1)
    pull, variance = (weight * gap).sum(axis=1), prior_variance / shrinking
    deviance = (
        (np.log(widening) + weight * gap**2).sum(axis=1) + np.log(shrinking) - variance * pull**2
    )
    at = from_grid(grid, log_mass - deviance.sum(axis=1) / 2, size, rng)
    shared = rng.normal((variance * pull)[at], np.sqrt(variance[at]))
    mean = grid[at, None, None] * weight[at] * (gap - shared[:, None])
    return grid[at], normal[0] + shared, rng.normal(mean, widening[at] ** -0.5)
