"""The design's error in a regression, and how the nonsampled units differ from the population.

    the sample's likelihood sees η + e,   e ~ Normal(−c, s)
    the population is predicted from η
    its nonsampled units are predicted from η + δ[domain]

c is the GREG correction, and δ holds what it means to have been passed over by an informative
design. Both repair the stock regression. A changed one has c = 0, and a δ from its own residuals.

Where clusters were drawn, a level with no sample has `unsampled_shift` in its η. The sample says
nothing of that, so its prior is what the design's weights say.

Where the coefficients are the whole answer, the sample also sees b + `slope_error`.
"""

from __future__ import annotations

from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from nonignorable.data.covariates.variables import Predictors
from nonignorable.design.estimates import Correlation, quotient
from nonignorable.design.totals import on_a_curve
from nonignorable.models import statement
from nonignorable.models.draws import Draws, size_of
from nonignorable.models.lineage import overrides
from nonignorable.models.overall import DESIGN_ERROR, UNSAMPLED_SHIFT
from nonignorable.models.regression.calibration import sampling_chances
from nonignorable.models.regression.changes import Changes, changes_of, with_predictor
from nonignorable.models.regression.table import UnsampledShift, mix_of, sd_of

if TYPE_CHECKING:
    from nonignorable.models.regression.base import RegressionModel

SLOPE_ERROR = "slope_error"
_RESIDUAL_DRAWS = 100
_FURTHEST_SHIFT = 10.0
"""In log-odds, or in the outcome's sds."""
_LEAST_FACTOR = 0.1


def mean_and_sd(model: RegressionModel, changes: Changes) -> tuple[float, float]:
    """−c and s, in the units of this model's η."""
    if not model.calibrated or model._additions.lacks_design_error:
        return 0.0, 0.0
    calibration, unit = model.calibration, _unit(model, changes)
    return -unit * calibration.greg_offset * changes.is_stock, unit * calibration.shared_error


def slope_errors(model: RegressionModel, changes: Changes) -> np.ndarray | None:
    """The matrix that makes `slope_error` from standard normals, if the model has one."""
    errors = model.calibration.slope_errors
    return _unit(model, changes) * errors if model.calibrated and errors is not None else None


def _unit(model: RegressionModel, changes: Changes) -> float:
    return model.data.outcome_sd * (changes.link_scale or 0.0)


def unsampled_of(model: RegressionModel) -> UnsampledShift | None:
    """What the design says of the levels with no sample, if the model is to follow that."""
    return model.calibration.unsampled if model.calibrated else None


def unsampled_mean_and_sd(model: RegressionModel, changes: Changes) -> tuple[float, float]:
    """The prior of `unsampled_shift`. Another linear predictor may explain those levels itself."""
    shift = unsampled_of(model)
    if shift is None or (overrides(model, "linear_predictor") and not changes.is_stock):
        return 0.0, 0.0
    mean, sd = _unit(model, changes) * shift.mean, _unit(model, changes) * shift.sd
    if bend := changes.link_bend:
        mean = float(np.log(max(1 + bend * mean, _LEAST_FACTOR)) / bend)
    return mean, sd


def is_unsampled(model: RegressionModel, rows: Predictors) -> np.ndarray:
    """1 for each row whose level the design left with no sample, and otherwise 0."""
    shift = unsampled_of(model)
    assert shift is not None
    return 1.0 - np.isin(rows.levels[:, shift.group], model.data.sample.levels[:, shift.group])


def effect_sd(model: RegressionModel, name: str, values: Any, is_missed: Any) -> Any:
    """The prior sd of independent effects, from a `pm.Model`, or from draws as columns.

    A domain that was not drawn has no thinness, so its effect also holds what that would explain.
    """
    sd, shift = values[sd_of(name)], unsampled_of(model)
    if mix_of(name) in model.priors:
        sd = sd * (1 - values[mix_of(name)]) ** 0.5
    if not (shift and shift.thinness_sd and "b_thinness" in model.priors):
        return sd
    if name != model.effects[shift.group]:
        return sd
    return (sd**2 + values["b_thinness"] ** 2 * (shift.thinness_sd**2 * is_missed)) ** 0.5


def declare(model: RegressionModel, changes: Changes) -> None:
    """Add e, `unsampled_shift` and `slope_error` to the current `pm.Model`, unless they are 0."""
    import pymc as pm

    from nonignorable.models.parts.coordinates import declare_normal

    declare_normal(DESIGN_ERROR, *mean_and_sd(model, changes))
    declare_normal(UNSAMPLED_SHIFT, *unsampled_mean_and_sd(model, changes))
    if (errors := slope_errors(model, changes)) is not None:
        raw = pm.Normal(f"{SLOPE_ERROR}_raw", dims="term")
        pm.Deterministic(SLOPE_ERROR, pm.math.dot(errors, raw), dims="term")


def as_the_sample_sees_it(model: RegressionModel, built: Any) -> RegressionModel:
    """The model whose η, in the sample's rows, has the design's error."""
    if DESIGN_ERROR not in built and SLOPE_ERROR not in built:
        return model

    def with_errors(predictor: Any, rows: Predictors) -> Any:
        if rows.is_sample and DESIGN_ERROR in built:
            predictor = predictor + built[DESIGN_ERROR]
        if rows.is_sample and SLOPE_ERROR in built:
            predictor = predictor + built[SLOPE_ERROR].dot(rows.columns.T)
        return predictor

    return with_predictor(model, with_errors)


def correlation(
    model: RegressionModel, rates: np.ndarray, draws: Draws, which: list[int]
) -> Correlation:
    """That of two domains' `rates`: wholly in e, and as the design has it in their own rows.

    A domain that is shrunk keeps that part of the variance which its rows alone would leave.
    """
    data, errors, follows = model.data, model.calibration.domain_errors, np.zeros(2)
    if errors is None or not model.calibrated:
        return Correlation(np.nan)
    if data.transform is not None:
        rates = data.transform.forward(rates, data.transform.pilot_power)
    if DESIGN_ERROR in draws and np.ptp(draws[DESIGN_ERROR]) > 0:
        follows = np.corrcoef(draws[DESIGN_ERROR], rates.T)[0, 1:]
    size = np.bincount(data.sample.domain, model.worth(), len(data.domains))[which]
    variance = data.distribution.slope(model.calibration.fitted) * data.outcome_sd**2
    if data.distribution.sds:
        variance = variance * np.exp(2 * model.calibration.log_sds[-1])
    of_a_row = np.bincount(data.sample.domain, model.worth() * variance, len(data.domains))[which]
    own = quotient(rates.var(axis=0) * (1 - follows**2) * size**2, of_a_row, 0.0)
    own = np.maximum(own, (size > 0) * (data.domains_apart and data.domain_group is None))
    of_rows = float(np.sqrt((np.minimum(own, 1) * (1 - follows**2)).prod()))
    stated = max(float(follows.prod()), 0)
    if not of_rows:
        return Correlation()
    together = (stated + of_rows * errors.correlation(*which)) / (stated + of_rows)
    return Correlation(together, stated + of_rows, stated)


def has_nonsampled_shift(model: RegressionModel) -> bool:
    """Whether the design says how the nonsampled units differ, and the subclass does not."""
    return bool(model.calibration.of_nonsampled and not overrides(model, "nonsampled_distribution"))


def nonsampled_shift(
    model: RegressionModel, draws: Draws, rng: np.random.Generator
) -> np.ndarray | None:
    """δ, as domains by draws; or None if it is 0."""
    changes, calibration, size = changes_of(model), model.calibration, size_of(draws)
    unit = _unit(model, changes)
    if not (unit and has_nonsampled_shift(model)):
        return None
    mean, sd = mean_and_sd(model, changes)
    offset = unit * calibration.nonsampled_offset + mean
    shift = np.empty((offset.size, size))
    shift[:] = (offset if changes.is_stock else _from_residuals(model, draws, unit))[:, None]
    if not model.calibrated:
        return shift
    # The nonsampled units bear the whole population's error e, and any more is new.
    wanted = unit * calibration.nonsampled_shared_error
    population = model.data.population.sum()
    borne = min(wanted, sd * population / max(population - model.data.outcome.size, 1))
    if sd:
        shift += (1 - borne / sd) * (draws[DESIGN_ERROR] - mean)
    shift += np.sqrt(wanted**2 - borne**2) * rng.standard_normal(size)
    means, sds = unit * calibration.nonsampled_error_mean, unit * calibration.nonsampled_error
    if bend := changes.link_bend:  # On a curved link too, the error must not move the total.
        sds, means = on_a_curve(sds**2, bend)
    shift += means[:, None]
    for domain in np.flatnonzero(sds):
        shift[domain] += rng.normal(0, sds[domain], size)
    return shift


def _from_residuals(model: RegressionModel, draws: Draws, unit: float) -> np.ndarray:
    """Each domain's δ, at which the residuals average the same under the weights w − 1 as under w.

    It is proportional to the domain's sampling fraction, since a thin sample leaves the rest as the
    whole was.
    """
    import pytensor.tensor as pt
    from scipy.optimize import brentq

    data = model.data
    if not (model.uses_weights and data.weighted):
        return np.zeros(len(data.domains))
    weight = 1 / sampling_chances(data.weight, data.population)
    others, weight = (weight - 1) / (weight - 1).sum(), weight / weight.sum()
    fraction = data.n / data.population
    fraction = fraction / (others @ fraction[data.sample.domain])
    some = {name: own[:: -(-size_of(draws) // _RESIDUAL_DRAWS)] for name, own in draws.items()}
    shift = pt.dscalar()

    def write(built: Any) -> list[Any]:
        seen = as_the_sample_sees_it(model, built)
        moved = with_predictor(seen, lambda own, rows: own + shift * fraction[rows.domain])
        residuals = (data.modelled() - own.expected(built, data.sample) for own in (moved, seen))
        return [pt.dot(others, next(residuals)) - pt.dot(weight, next(residuals))]

    @cache
    def gap(trial: float) -> float:
        inputs = {shift: np.full(size_of(some), unit * trial)}
        return float(
            statement.expressions(model, some, "predictions", write, None, inputs)[0].mean()
        )

    at_zero, reach = gap(0), 0.1
    if abs(at_zero) < 1e-9 * data.outcome_sd:
        return np.zeros(fraction.size)
    end = reach if abs(gap(1e-3)) < abs(at_zero) or gap(1e-3) * at_zero < 0 else -reach
    while gap(end) * at_zero > 0 and abs(end) < _FURTHEST_SHIFT:
        end *= 3
    root = brentq(gap, 0, end, xtol=1e-4) if gap(end) * at_zero <= 0 else end
    return np.asarray(unit * root * fraction)
