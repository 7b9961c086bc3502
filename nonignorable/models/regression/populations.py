"""A linear regression's populations: the sampled units as they are, and a draw of each other unit.

This is Molina and Rao's (2010) predictor, at every draw of the parameters. The population as a
whole also has the model-assisted correction of `distribution.py`, wherever the fit is calibrated or
its errors' shape does not fit.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import compress
from typing import TYPE_CHECKING, Any

import numpy as np
from typing_extensions import override

from nonignorable.data.covariates.variables import Predictors
from nonignorable.models import statement, unseen
from nonignorable.models.draws import Draws
from nonignorable.models.lineage import overrides, proved, underivable
from nonignorable.models.populations import Populations, PopulationSource, WeightedSample
from nonignorable.models.regression import design_error, prediction, shape
from nonignorable.models.regression.changes import changes_of, with_predictor
from nonignorable.models.regression.distribution import Correction
from nonignorable.models.regression.population import Population
from nonignorable.models.regression.sums import Formulated
from nonignorable.models.regression.table import UNITS
from nonignorable.models.regression.transform import Transform
from nonignorable.support.errors import listing

if TYPE_CHECKING:
    from nonignorable.models.regression.base import RegressionModel

_MOST_UNITS = 3_000_000
"""Beyond this, a row that stands for many units has only some of them drawn."""
_FEWEST_UNITS, _UNITS_FOR_A_ROW = 3000, 50
"""How many a domain then has: enough that their own chance adds 1% to its interval."""
_WHAT = "indicators"
_CORRECTED = "corrected by the weighted sample"


def refuse_if_unable(model: RegressionModel) -> None:
    """Say why a regression cannot draw its units, if it cannot."""
    data = model.data
    reasons = {
        "its outcome is 0 or 1, and the summary has its share.": data.is_share,
        "its rows are areas' estimates, which say nothing of single units.": data.rows_are != UNITS,
        "it has coefficients alone. Give the population as frame= (--frame).": not data.predicts,
        f"the frame holds means of {listing(data.means_in_frame)}, which hide how its units differ."
        " Give a frame of units, or of cells that are alike within.": data.means_in_frame,
        "its own complete() predicts the population.": overrides(model, "complete"),
        "its pm.Model has a finite_mean of its own.": "finite_mean" in model._additions.names,
    }
    why = next((reason for reason, holds in reasons.items() if holds), "")
    if (why := why or prediction.why_no_finite_estimate(model)) or model._additions.own_likelihood:
        raise underivable(model, _WHAT, why)


def size(model: RegressionModel) -> int:
    """About how many units each draw takes."""
    return int(min(np.nansum(model.data.population) or np.inf, _MOST_UNITS))


@dataclass(frozen=True, eq=False)
class _Normal:
    """A shortcut: the stock model's outcomes in some rows, by NumPy."""

    predictor: Formulated
    row: np.ndarray
    """The row of each unit to draw."""
    shift: np.ndarray | None
    """δ, as domains by draws."""
    domain: np.ndarray
    sigma: np.ndarray

    def __call__(self, which: slice, rng: np.random.Generator) -> np.ndarray:
        mean = self.predictor.at(which).predictor()
        if self.shift is not None:
            mean += self.shift[self.domain, which]
        outcomes = rng.standard_normal((mean.shape[1], self.row.size))
        outcomes *= self.sigma[which, None]
        outcomes += np.ascontiguousarray(mean.T).take(self.row, axis=1)
        return outcomes


@dataclass(frozen=True, eq=False)
class _Stated:
    """Units' outcomes by the model's own statement."""

    model: RegressionModel
    draws: Draws
    units: Predictors
    method: str
    shift: np.ndarray | None

    def __call__(self, which: slice, rng: np.random.Generator) -> np.ndarray:
        import pytensor.tensor as pt

        model, symbol, inputs = self.model, pt.dvector(), {}
        if self.shift is not None:
            model = with_predictor(model, lambda own, rows: own + symbol[rows.domain])
            inputs = {symbol: self.shift.T[which]}

        def write(built: Any) -> list[Any]:
            outcomes = getattr(model, self.method)(built, self.units)
            return [statement.for_each(outcomes, len(self.units))]

        draws = {name: values[which] for name, values in self.draws.items()}
        found = statement.expressions(self.model, draws, _WHAT, write, rng, inputs)
        return np.asarray(found[0], dtype=float)


class SimulatedPopulations(PopulationSource):
    """The domains that the frame lists, with as many units as each has."""

    def __init__(self, model: RegressionModel, draws: Draws, rng: np.random.Generator) -> None:
        refuse_if_unable(model)
        data, population = model.data, Population.of(model.data)
        listed, place = data.in_frame, np.cumsum(data.in_frame) - 1
        self.domains, self.n = tuple(compress(data.domains, listed)), data.n[listed]
        self.population, self.has_whole = data.population[listed], data.sizes_domains
        self.is_portable = proved(model, prediction.PROVED_FOR)
        is_member = listed[data.sample.domain]
        self.sample = WeightedSample(
            outcome=data.outcome[is_member],
            weight=data.weight[is_member],
            domain=place[data.sample.domain[is_member]],
            overall_weight=data.weight[is_member],
            is_of_the_population=not data.is_narrowed,
        )
        is_counted = population.sample_domain is not None
        records_truth = changes_of(model).records_truth
        shift = None
        if is_counted and records_truth:
            shift = design_error.nonsampled_shift(model, draws, rng)

        row, stands_for = _units_to_draw(model, population)
        self._draw_units = _drawer(model, draws, data.frame, row, shift)
        self._known, self._draw_sampled = np.empty(0), None
        if is_counted and records_truth:
            self._known = self.sample.outcome
        elif is_counted:
            members = data.sample.take(np.flatnonzero(is_member))
            self._draw_sampled = _Stated(model, draws, members, "true_distribution", None)
        domain = np.append(
            place[data.frame.domain[row]], self.sample.domain[: is_counted * self.n.sum()]
        )
        self._order, self._sizes = np.argsort(domain, kind="stable"), np.bincount(domain)
        self._stands_for, self._survey_row = stands_for, row if data.from_survey else None
        self._transform, self._power = data.transform, draws.get("power")

        misfit = shape.heaping(model) or shape.misfit(model, draws)
        self._correction = Correction.of(model, is_counted) if misfit or model.calibrated else None
        self.whole_note = "" if self._correction is None else _CORRECTED
        self.width = domain.size
        if self._correction is not None:
            self._draw_replicas = _drawer(model, draws, data.sample, self._correction.row, shift)
            self.width += self._correction.row.size
        self.cautions = (
            *shape.indicators_caution(model, misfit, self._correction is not None),
            *population.thin_domains(data.domains),
            *unseen.cautions(model, {"finite_mean"}),
        )

    @override
    def draw(self, which: slice, rng: np.random.Generator) -> tuple[Populations, Populations]:
        power = None if self._power is None else self._power[which, None]
        values = _on_own_scale(self._draw_units(which, rng), self._transform, power)
        weights = self._stands_for
        if self._survey_row is not None:  # Rubin's bootstrap gives the survey's own error.
            resampled = rng.standard_exponential((len(values), self._survey_row.max() + 1))
            weights = weights * resampled[:, self._survey_row]
        sampled = np.broadcast_to(self._known, (len(values), self._known.size))
        if self._draw_sampled is not None:
            sampled = self._draw_sampled(which, rng)
        by_domain = None if self._sizes.size == 1 else self._by_domain(values, weights, sampled)
        if self._correction is not None:
            replicas = _on_own_scale(self._draw_replicas(which, rng), self._transform, power)
            drawn = Populations.of(values, np.array([values.shape[1]]), weights)
            values = self._correction.moved(drawn, replicas, rng)
            if weights is not None:
                weights = drawn.shares * weights.sum(axis=-1, keepdims=True)
        values, weights = _joined(values, weights, sampled)
        whole = Populations.of(values, self._sizes.sum(keepdims=True), weights)
        return whole if by_domain is None else by_domain, whole

    def _by_domain(self, values: np.ndarray, weights: Any, sampled: np.ndarray) -> Populations:
        values, weights = _joined(values, weights, sampled)
        weights = None if weights is None else weights[:, self._order]
        return Populations.of(values.take(self._order, axis=1), self._sizes, weights)


def _joined(drawn: np.ndarray, weights: Any, sampled: np.ndarray) -> tuple[np.ndarray, Any]:
    """The drawn units and then the sampled ones, which stand for themselves."""
    if weights is not None:
        weights = np.pad(np.atleast_2d(weights), ((0, 0), (0, sampled.shape[1])), constant_values=1)
    return np.hstack([drawn, sampled]), weights


def _on_own_scale(values: np.ndarray, transform: Transform | None, power: Any) -> np.ndarray:
    return values if transform is None else np.asarray(transform.inverse(values, power))


def _drawer(
    model: RegressionModel,
    draws: Draws,
    rows: Predictors,
    row: np.ndarray,
    shift: np.ndarray | None,
) -> _Normal | _Stated:
    """What draws a nonsampled unit like each `row` of those."""
    if proved(model, prediction.PROVED_FOR):
        return _Normal(Formulated.of(model, draws, rows), row, shift, rows.domain, draws["sigma"])
    units = replace(rows.take(row), is_sample=False)
    return _Stated(model, draws, units, "nonsampled_distribution", shift)


def _units_to_draw(model: RegressionModel, population: Population) -> tuple[np.ndarray, Any]:
    """The frame's row of each; and how many units each stands for, unless that is just itself."""
    data, domain = model.data, population.domain
    is_unknown = np.isnan(population.size).any()
    count = population.count
    if population.sample_domain is not None:
        count = population.nonsampled_counts(data)
    elif not (is_unknown or population.from_survey):
        count = population.whole_counts()
    count = count * data.in_frame[domain]
    copies = count
    if is_unknown or population.from_survey or count.sum() > _MOST_UNITS:
        wanted = np.maximum(_FEWEST_UNITS, _UNITS_FOR_A_ROW * data.n)
        part = wanted / np.maximum(np.bincount(domain, count), 1e-300)
        copies = np.ceil(count * (part if is_unknown else np.minimum(part, 1))[domain])
    row = np.repeat(np.arange(count.size), copies.astype(int))
    are_units = np.array_equal(copies, count) and not (is_unknown or population.from_survey)
    return row, None if are_units else count[row] / copies[row]
