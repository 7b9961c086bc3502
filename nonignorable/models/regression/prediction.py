"""Predicting the population from a regression's coefficients, by domain and for all."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from nonignorable.data.estimands import names_of
from nonignorable.models.draws import Draws, size_of
from nonignorable.models.lineage import overrides, underivable
from nonignorable.models.regression.sums import Sums, sums_over

if TYPE_CHECKING:
    from nonignorable.models.regression.base import RegressionModel


_VALUES_AT_ONCE = 1_000_000


def counts_the_sample(model: RegressionModel) -> bool:
    """Whether the recorded outcomes are true ones, of units that the frame counts."""
    return model.data.counted and not overrides(model, "potential", "outcome_distribution")


def complete(model: RegressionModel, draws: Draws, rng: np.random.Generator) -> Draws:
    """Add the predictions. Whatever the `pm.Model` gave is left as it is."""
    if model._additions.own_likelihood:
        return draws
    data = model.data
    names = names_of(model.data.estimands)
    size = size_of(draws)
    frame = sums_over(model, draws, data.frame, data.count, rng if data.from_survey else None)
    sampled = None
    if counts_the_sample(model):
        sample = data.sample.take(np.argsort(data.sample.domain, kind="stable"))
        sampled = sums_over(model, draws, sample, np.ones(len(sample)))
    shared = rng.standard_normal(size)
    calibration = model.calibration
    shift = (calibration.greg_offset + calibration.shared_error * shared) * model.calibrated

    added = {name: np.empty((size, len(data.domains))) for name in names}
    step = max(_VALUES_AT_ONCE // size, 1)
    for block in (slice(start, start + step) for start in range(0, len(data.domains), step)):
        mean = frame.expected[block] / frame.units[block]
        mean = data.distribution.shifted(mean, data.outcome_sd * shift)
        added[names[0]][:, block] = mean.T
        if len(names) > 1:
            finite = _finite(model, draws, block, (frame, sampled), mean, shared, rng)
            added[names[1]][:, block] = finite.T
    units = frame.units.T if data.from_survey or len(names) == 1 else data.population[None]
    if "total" in names:
        added["total"] = added["finite_mean"] * units
    added |= {name: draws[name] for name in names if name in draws}
    if data.has_overall:
        shares = np.broadcast_to(units / units.sum(axis=1, keepdims=True), added[names[0]].shape)
        for name in names:
            overall = np.einsum("sd,sd->s", added[name], shares)
            added[f"{name}_all"] = added[name].sum(axis=1) if name == "total" else overall
    return added | draws


def refuse_if_left_out(model: RegressionModel, quantity: str) -> None:
    """Refuse the predictions that `complete` had to leave out."""
    if (
        quantity.removesuffix("_all") in names_of(model.data.estimands)
        and model._additions.own_likelihood
    ):
        raise underivable(model, "predictions", "")


def _finite(
    model: RegressionModel,
    draws: Draws,
    block: slice,
    sums: tuple[Sums, Sums | None],
    mean: np.ndarray,
    shared: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """A block of domains by draws: the outcomes that were seen, with new ones for the others."""
    data, calibration, (frame, sampled) = model.data, model.calibration, sums
    population = others = data.population[block, None]
    known = np.zeros(1)
    units = frame.units[block]
    squares = frame.squares[block]
    predicted = frame.expected[block] / units
    if sampled is not None:
        known = data.sums()[block, None]
        others = population - data.n[block, None]
        units = np.maximum(units - sampled.units[block], 0.5)
        squares = squares - sampled.squares[block]
        predicted = (frame.expected[block] - sampled.expected[block]) / units
        shift = calibration.nonsampled_shared_error * shared * model.calibrated
        shift = calibration.nonsampled_offset[block, None] + shift
        mean = data.distribution.shifted(predicted, data.outcome_sd * shift)
        if model.calibrated:
            error = data.outcome_sd * calibration.nonsampled_error[block, None]
            mean = data.distribution.blurred(mean, error, rng)
    moments = predicted, squares / units
    total = data.distribution.draw_total(known, others, mean, moments, draws.get("sigma", 0), rng)
    return np.asarray(total / population)
