"""The finite population's total with no shortcut: each unit is drawn as the model states."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from nonignorable.data.covariates.variables import Predictors
from nonignorable.models import statement
from nonignorable.models.draws import Draws
from nonignorable.models.lineage import overrides, underivable
from nonignorable.models.regression.changes import changes_of, with_predictor
from nonignorable.models.regression.population import Population
from nonignorable.support.errors import InputError

if TYPE_CHECKING:
    from nonignorable.models.regression.base import RegressionModel

_UNITS = 30_000
"""Beyond this many units, a row that stands for several has only some of them drawn."""


def finite_name(model: RegressionModel) -> str:
    """What a refusal calls the finite estimates."""
    return "P" if model.data.is_share else "finite_mean and total"


def totals(
    model: RegressionModel,
    draws: Draws,
    population: Population,
    mean: np.ndarray,
    shift: np.ndarray | None,
    rng: np.random.Generator,
) -> np.ndarray:
    """Draws by domains. `mean` is the population's expected outcome, and `shift` is δ."""
    import pytensor.tensor as pt

    data, domains = model.data, population.size.size
    symbol = pt.dvector()
    moved = model
    if shift is not None:
        moved = with_predictor(model, lambda own, rows: own + symbol[rows.domain])

    def write(built: Any) -> list[Any]:
        rows, count, total = population.rows, population.whole_counts(), pt.zeros(domains)
        if population.sample_domain is not None:
            count = population.nonsampled_counts(data)
            if changes_of(model).records_truth:
                total += population.by_domain(data.totals)
            else:
                outcomes = model.true_distribution(built, data.sample)
                outcomes = statement.for_each(outcomes, len(data.sample))
                total = total[population.sample_domain].inc(outcomes)
        if population.from_survey:  # The survey's own error is in `mean`.
            total = total[population.domain].inc(-count * model._mean(built, rows))
        return [_with_units(moved, built, rows, count, population.domain, total)]

    inputs = {} if shift is None else {symbol: shift.T}
    try:
        (total,) = statement.expressions(model, draws, finite_name(model), write, rng, inputs)
    except InputError:
        raise
    except (AssertionError, IndexError, NotImplementedError, TypeError, ValueError) as error:
        fault = str(error).partition("\n")[0]
        why = (
            f"PyMC cannot draw from its distribution in the frame ({fault}). "
            "Give one that can be drawn for every unit, from variables that declare() makes."
        )
        raise underivable(model, finite_name(model), why) from error
    total = total + population.size * mean if population.from_survey else total
    return np.clip(np.rint(total), 0, population.size) if data.is_share else total


def _with_units(
    model: RegressionModel,
    built: Any,
    rows: Predictors,
    count: np.ndarray,
    domain: np.ndarray,
    total: Any,
) -> Any:
    """`total`, plus each domain's sum over the nonsampled units that `count` gives each row.

    If m of a row's k units are drawn, their departures from the mean count √(k / m) times.
    """
    import pytensor.tensor as pt

    most = _UNITS if count.sum() <= _UNITS else max(_UNITS // int(np.count_nonzero(count)), 1)
    copies = np.minimum(count, most).astype(int)
    which = np.repeat(np.arange(count.size), copies)
    if not which.size:
        return total
    units, stands_for = rows.take(which), count[which] / copies[which]
    outcomes = statement.for_each(model.nonsampled_distribution(built, units), which.size)
    if (transform := model.data.transform) is not None:
        outcomes = transform.inverse(outcomes, model._power(built), pt)
    if stands_for.max() > 1:
        mean = _mean(model, outcomes, lambda: model._mean(built, units))
        outcomes = stands_for * mean + np.sqrt(stands_for) * (outcomes - mean)
    return total[domain[which]].inc(outcomes)


def _mean(model: RegressionModel, outcomes: Any, expected: Callable[[], Any]) -> Any:
    is_own = overrides(model, "nonsampled_distribution") or not changes_of(model).means_agree
    if (mean := statement.mean_of(outcomes) if is_own else expected()) is None:
        why = (
            "the frame has too many units to draw one by one, and PyMC knows no mean of their "
            "distribution. Give one that has a mean."
        )
        raise underivable(model, finite_name(model), why)
    return mean
