"""Predicting a population from a regression's draws, by domain and for all."""

from __future__ import annotations

from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from nonignorable.data.estimands import names_of
from nonignorable.models import unseen
from nonignorable.models.covariates import size_factors
from nonignorable.models.draws import Draws, first_of, size_of
from nonignorable.models.first_stage import FirstStage
from nonignorable.models.lineage import overrides, proved, underivable
from nonignorable.models.regression import design_error, simulation
from nonignorable.models.regression.changes import changes_of
from nonignorable.models.regression.population import Population
from nonignorable.models.regression.sizes import with_size_errors
from nonignorable.models.regression.sums import Sums, sums_over
from nonignorable.models.regression.table import COUNTS, UNITS, RegressionData
from nonignorable.support.errors import InputError, UnderivableError
from nonignorable.support.parallel import in_threads

if TYPE_CHECKING:
    from nonignorable.models.regression.base import RegressionModel


PROVED_FOR = (
    "nonignorable_logistic",
    "ignorable_logistic",
    "nonignorable_linear",
    "ignorable_linear",
)
"""The models whose nonsampled units take one normal or binomial draw in each domain."""
_VALUES_AT_ONCE, _BINOMIALS_AT_ONCE = 1_000_000, 60_000


def name_estimands(model: RegressionModel, built: Any) -> None:
    """Add `p` or `mu` to the `pm.Model`, as the mean of `expected` over each domain's frame.

    A reference survey's rows are not the population, so it has no such variable. Nor is there
    one for all domains together, where their sizes are estimated.
    """
    import pytensor.tensor as pt

    from nonignorable.models.parts.estimands import name_estimand

    data, name = model.data, model.data.distribution.estimands[0].name
    if data.from_survey or not data.predicts:
        return
    units = np.bincount(data.frame.domain, data.count)
    parts = model._mean(built, data.frame) * (data.count / units[data.frame.domain])
    means = name_estimand(built, name, pt.zeros(units.size)[data.frame.domain].inc(parts), "domain")
    if data.sizes_domains and data.estimated_sizes is None:
        units = units * data.in_frame
        name_estimand(built, f"{name}_all", (means * (units / units.sum())).sum())


def counts_the_sample(model: RegressionModel) -> bool:
    """Whether the recorded outcomes are true ones, of units that the frame counts."""
    return model.data.counted and changes_of(model).records_truth


def as_first_stage(data: RegressionData, totals: np.ndarray, records_truth: bool) -> FirstStage:
    """`totals` are the sampled outcomes', by domain and by any categories."""
    if not data.predicts:
        raise InputError(
            "This regression has coefficients alone, and shift=, follow_up= and known= are about a "
            "population's estimates. Give frame= (--frame), or leave them out."
        )
    sizes, variance = np.bincount(data.frame.domain, data.count) * data.in_frame, None
    if not (data.from_survey or np.isnan(data.population).any()):
        sizes = data.population * data.in_frame
    if not data.is_share:
        residual_sd = data.outcome_sd * np.exp(data.with_weights.log_sds[-1])
        is_plain = data.transform is None and data.rows_are == UNITS
        variance = np.full(sizes.size, residual_sd**2 if is_plain else data.outcome.var())
    return FirstStage(
        shares=sizes / sizes.sum(),
        size=data.population,
        n=data.n,
        total=totals if data.counted and records_truth else None,
        variance=variance,
        records_truth=records_truth,
    )


def complete(model: RegressionModel, draws: Draws, rng: np.random.Generator) -> Draws:
    """Add the predictions. Whatever the `pm.Model` gave is left as it is."""
    if model._additions.own_likelihood or not model.data.predicts:
        return draws
    return predict(model, draws, Population.of(model.data), rng) | draws


def predict(
    model: RegressionModel, draws: Draws, population: Population, rng: np.random.Generator
) -> Draws:
    """The estimands in a population, but for any that must be refused."""
    rate, finite, *others = names_of(model.data.distribution.estimands)
    is_wanted = not (np.isnan(population.size).any() or finite in draws)
    is_wanted = is_wanted and not why_no_finite_estimate(model)
    by_shortcut = is_wanted and proved(model, PROVED_FOR)
    shift = None
    if is_wanted and population.sample_domain is not None and changes_of(model).records_truth:
        shift = design_error.nonsampled_shift(model, draws, rng)
    own_shift = shift if by_shortcut else None
    sums = sums_over(model, draws, population, rng, nonsampled=by_shortcut, shift=own_shift)
    found = {rate: np.divide(sums.expected, sums.units, out=sums.expected).T}
    if by_shortcut:
        del shift, own_shift
        found[finite] = approximate_totals(model, draws, population, sums, rng) / population.size
    elif is_wanted:
        with suppress(UnderivableError):  # `refuse_if_left_out` says why.
            totals = simulation.totals(model, draws, population, found[rate], shift, rng)
            found[finite] = totals / population.size
    shape = found[rate].shape
    found |= {name: draws[name].reshape(shape) for name in (rate, finite) if name in draws}

    units, size = sums.units.T * population.in_frame, population.size * population.in_frame
    shares = np.broadcast_to(units / units.sum(axis=1, keepdims=True), shape)
    if not (population.from_survey or np.isnan(population.size).any()):
        shares = np.broadcast_to(size / size.sum(), shape)
    overall = {f"{name}_all": np.einsum("sd,sd->s", own, shares) for name, own in found.items()}
    if others and finite in found:
        whole = size.sum() * size_factors(population.size_error, shape[0], rng)
        found["total"] = found[finite] * shares * whole
        totals = draws.get("total", found["total"]).reshape(shape)
        overall["total_all"] = totals.sum(axis=1, where=population.in_frame)
    found |= overall if population.has_overall else {}
    if (errors := population.estimated_sizes) is not None:
        distribution, total_given = model.data.distribution, model.data.total_given
        found = with_size_errors(
            found, shares[0], errors, distribution, rng, total_given=total_given
        )
    return found


def approximate_totals(
    model: RegressionModel,
    draws: Draws,
    population: Population,
    sums: Sums,
    rng: np.random.Generator,
) -> np.ndarray:
    """A shortcut for `simulation.totals`, which takes the room of the nonsampled units' `sums`."""
    data, size = model.data, population.size
    known, sampled = np.zeros((2, size.size))
    if population.sample_domain is not None:
        known, sampled = population.by_domain(data.totals), population.by_domain(data.units)
    step = max((_BINOMIALS_AT_ONCE if data.is_share else _VALUES_AT_ONCE) // size_of(draws), 1)
    blocks = [slice(start, start + step) for start in range(0, size.size, step)]

    def draw(task: tuple[slice, np.random.Generator]) -> None:
        block, stream = task
        units = np.maximum(sums.units[block] - sampled[block, None], 1e-9)
        if data.transform is not None:
            mean, variance = (own[block] / units for own in (sums.nonsampled, sums.squares))
            others = _skewed_total((size - sampled)[block, None], mean, variance, data, stream)
            sums.nonsampled[block] = known[block, None] + others
            return
        sums.nonsampled[block] = data.distribution.draw_total(
            known[block, None],
            (size - sampled)[block, None],
            sums.nonsampled[block] / units,
            sums.squares[block] / units,
            draws.get("sigma", 0),
            stream,
        )

    in_threads(draw, list(zip(blocks, [rng, *rng.spawn(len(blocks) - 1)], strict=True)))
    return sums.nonsampled.T


def _skewed_total(
    units: np.ndarray,
    mean: np.ndarray,
    variance: np.ndarray,
    data: RegressionData,
    rng: np.random.Generator,
) -> np.ndarray:
    """A Gamma variable with the mean and variance of that many outcomes that have a transform."""
    assert data.transform is not None
    above = np.maximum(mean - data.transform.least, 1e-12 * data.transform.scale)
    scale = np.maximum(variance / above, 1e-12 * above)
    return np.asarray(units * data.transform.least + rng.gamma(units * above / scale, scale))


def why_no_finite_estimate(model: RegressionModel) -> str:
    """The reason, if the model does not say what the units that were not sampled are like."""
    found, changes = model._additions, changes_of(model)
    if set(found.on_selection) & set(found.potentials):
        return unseen.why_doubtful(model)
    if model.data.rows_are == COUNTS and model.data.counted and not changes.records_truth:
        return (
            "its recorded outcomes are not the true ones, and its rows count several units each. "
            "Give calibrate=True, which makes a row of each unit."
        )
    if model.data.is_share or overrides(model, "true_distribution") or changes.records_truth:
        return ""
    if not changes.is_stated:
        return (
            "its likelihood is a potential of its own, which does not say how an outcome varies. "
            "State it in outcome_distribution(model, rows), or define true_distribution."
        )
    if not changes.has_stock_link or "sigma" not in model.priors:
        return (
            "expected() is not the mean of its outcome_distribution. Correct one of them; or if "
            "the recorded outcome is not the true one, define true_distribution(model, rows)."
        )
    return ""


def refuse_if_left_out(
    model: RegressionModel, quantity: str, draws: Draws, rng: np.random.Generator
) -> None:
    """Refuse the predictions that `complete` had to leave out."""
    if quantity.removesuffix("_all") not in names_of(model.data.estimands):
        return
    if model._additions.own_likelihood:
        raise underivable(model, "predictions", "")
    if quantity.removesuffix("_all") not in draws:
        refuse_finite(model, draws, Population.of(model.data), rng)


def refuse_finite(
    model: RegressionModel, draws: Draws, population: Population, rng: np.random.Generator
) -> None:
    """Say why a population has no finite estimates."""
    if not (why := why_no_finite_estimate(model)):
        simulation.totals(model, first_of(draws), population, np.zeros(1), None, rng)
        why = "at some draws, its distribution's parameters leave their range for some units."
    raise underivable(model, simulation.finite_name(model), why)
