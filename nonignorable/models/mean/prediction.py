"""Predicting a frame's finite mean and total, from the sampled parameters."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.polynomial import Chebyshev

from nonignorable.models import statement
from nonignorable.models.draws import Draws, first_of, size_of
from nonignorable.models.lineage import overrides, proved
from nonignorable.models.mean.scoring import FrameScorer, Units
from nonignorable.support.errors import UnderivableError
from nonignorable.support.intervals import student_summary

if TYPE_CHECKING:
    from nonignorable.models.mean.base import MeanModel
    from nonignorable.models.mean.pfeffermann import PfeffermannMean
    from nonignorable.models.mean.spline import SplineMean


PROVED_FOR = ("pfeffermann", "predictive", "spline")
_VALUES_AT_ONCE = 10_000_000


def complete(model: MeanModel, draws: Draws, rng: np.random.Generator) -> Draws:
    """Add what the draws lack. Whatever the `pm.Model` gave is left as it is."""
    if not model.data.whole:
        return draws
    try:
        mean = draws["finite_mean"] if "finite_mean" in draws else model.finite_mean(draws, rng)
    except UnderivableError:
        return draws  # `extra` refuses it by name.
    return {"finite_mean": mean, "total": mean * model.data.population} | draws


def extra(
    model: MeanModel, quantity: str, draws: Draws, rng: np.random.Generator
) -> np.ndarray | None:
    """Blanks for what needs the whole frame; or the reason why the finite mean is absent."""
    if quantity not in ("finite_mean", "total"):
        return None
    if not model.data.whole:
        return np.full(size_of(draws), np.nan)
    model.finite_mean(first_of(draws), rng)
    return None


def finite_mean(model: MeanModel, draws: Draws, rng: np.random.Generator) -> np.ndarray:
    """The sampled outcomes and a draw for each of the others, over N."""
    if proved(model, PROVED_FOR):
        return model._stock_finite_mean(draws, rng)
    data, sampled = model.data, np.array(model._sampled_total())
    if overrides(model, "true_distribution"):
        units = data.size, data.probability
        sampled = _simulated_total(model, draws, units, model.true_distribution, rng)
    is_stated = overrides(model, "true_distribution", "nonsampled_distribution")
    stated = model.nonsampled_distribution if is_stated else None
    others = _simulated_total(model, draws, (data.rest_size, data.rest_probability), stated, rng)
    return np.asarray((sampled + others) / data.population)


def pfeffermann_mean(model: PfeffermannMean, draws: Draws, rng: np.random.Generator) -> np.ndarray:
    """A shortcut, as are the next two: the nonsampled outcomes' total takes one normal draw."""
    share, noise = _nonsampled_share_and_noise(model)
    mean = model.moments()[0]
    return rng.normal(mean + share * (draws["mu"] - mean), draws["sigma"] * noise)


def linear_mean(model: MeanModel, draws: Draws, rng: np.random.Generator) -> np.ndarray:
    """The mean is linear in size and the sd constant, so the average unit stands for all."""
    count = model.data.rest_size.size
    average = np.array([model.data.rest_size.sum() / max(count, 1)])
    centre, sd = model.conditional(draws, average, average[:0])
    nonsampled = rng.normal(count * centre[:, 0], np.sqrt(count) * sd[:, 0])
    return (model._sampled_total() + nonsampled) / model.data.population


def spline_mean(model: SplineMean, draws: Draws, rng: np.random.Generator) -> np.ndarray:
    """Draws of the finite mean under the spline, whose variance changes with size."""
    return (model._sampled_total() + _spline_total(model, draws, rng)) / model.data.population


def pfeffermann_summary(model: PfeffermannMean, quantity: str, level: float) -> Draws:
    """A shortcut: under the built-in priors, `mu` is Student t, as are a whole frame's others."""
    built_in = all(isinstance(prior, str) for prior in model.priors.values())
    known = ("mu", "finite_mean", "total") if model.data.whole else ("mu",)
    if not (proved(model, PROVED_FOR) and built_in and quantity in known):
        return {}
    mean, variance, weight = model.moments()
    share, noise = (1, 0) if quantity == "mu" else _nonsampled_share_and_noise(model)
    scale = np.sqrt(variance * (share**2 / weight + noise**2))
    factor = np.array([model.data.population if quantity == "total" else 1])
    return student_summary(factor * mean, factor * scale, np.array([model.outcome.size - 1]), level)


def _nonsampled_share_and_noise(model: PfeffermannMean) -> tuple[float, float]:
    """The nonsampled share of the population, and their mean's noise for each unit of σ."""
    total = model.data.population
    return 1 - model.outcome.size / total, np.sqrt(model.data.rest_probability.sum()) / total


def _simulated_total(
    model: MeanModel,
    draws: Draws,
    units: Units,
    distribution: Callable[..., Any] | None,
    rng: np.random.Generator,
) -> np.ndarray:
    """The sum of the units' outcomes, by that method or else as the sampled ones are scored."""
    what, total = "finite_mean and total", np.zeros(size_of(draws))

    def summed(block: Units, built: Any) -> list[Any]:
        assert distribution is not None
        return [statement.for_each(distribution(built, *block), block[0].size).sum()]

    step = max(_VALUES_AT_ONCE // total.size, 1)
    for start in range(0, units[0].size, step):
        block = units[0][start : start + step], units[1][start : start + step]
        if distribution is None:
            total += FrameScorer(model).simulate(draws, block, what, rng).sum(axis=1)
        else:
            total += statement.expressions(model, draws, what, partial(summed, block), rng)[0]
    return total


def _spline_total(model: SplineMean, draws: Draws, rng: np.random.Generator) -> np.ndarray:
    rest, power = model.data.rest_size, draws["power"]
    if not rest.size:
        return np.zeros(power.size)
    blocks = np.array_split(rest, -(-rest.size // 50_000))
    totals = np.sum([model.basis(block).sum(axis=0) for block in blocks], axis=0)
    # log Σ c^k is smooth in k, so a few passes over the frame serve every draw.
    log_sum = Chebyshev.interpolate(
        lambda nodes: np.log([(rest**k).sum() for k in nodes]),
        deg=20,
        domain=[power.min() - 0.01, power.max() + 0.01],
    )
    return rng.normal(draws["coefficients"] @ totals, draws["sigma"] * np.exp(log_sum(power) / 2))
