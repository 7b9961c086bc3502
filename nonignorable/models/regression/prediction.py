"""What follows from a regression's coefficients: each domain's share or mean, and that of all."""

import numpy as np
from scipy import special

from nonignorable.inference.estimands import estimands
from nonignorable.models.draws import Draws, size_of
from nonignorable.models.lineage import overrides, underivable
from nonignorable.models.regression.base import RegressionModel
from nonignorable.models.regression.sums import Sums, sums_over

_VALUES_AT_ONCE = 1_000_000


def counts_the_sample(model: RegressionModel) -> bool:
    """Whether the recorded outcomes are true ones, of units that the frame counts."""
    return model.data.counted and not overrides(model, "potential", "outcome_distribution")


def complete(model: RegressionModel, draws: Draws, rng: np.random.Generator) -> Draws:
    """Add the predictions. Whatever the `pm.Model` gave is left as it is."""
    if model._additions.own_likelihood:
        return draws
    data = model.data
    names = estimands(model)
    size = size_of(draws)
    frame = sums_over(model, draws, data.frame, data.count, rng if data.from_survey else None)
    seen = None
    if counts_the_sample(model):
        sample = data.sample.take(np.argsort(data.sample.domain, kind="stable"))
        seen = sums_over(model, draws, sample, np.ones(len(sample)))
    shared = rng.standard_normal(size)
    calibration = model.calibration
    shift = (calibration.shared_offset + calibration.shared_error * shared) * model.calibrated

    added = {name: np.empty((size, len(data.domains))) for name in names}
    step = max(_VALUES_AT_ONCE // size, 1)
    for block in (slice(start, start + step) for start in range(0, len(data.domains), step)):
        mean = frame.expected[block] / frame.units[block]
        mean = _shifted(model, mean, shift)
        added[names[0]][:, block] = mean.T
        if len(names) > 1:
            finite = _finite(model, draws, block, (frame, seen), mean, shared, rng)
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


def extra(model: RegressionModel, quantity: str, draws: Draws, rng: np.random.Generator) -> None:
    """Refuse the predictions that `complete` had to leave out."""
    if quantity.removesuffix("_all") in estimands(model) and model._additions.own_likelihood:
        raise underivable(model, "predictions", "")


def _shifted(model: RegressionModel, mean: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """Means moved by a shift in the log-odds, or in standard units."""
    if not model.data.binary:
        return np.asarray(mean + model.data.unit * shift)
    mean = np.clip(mean, 0, 1)
    return np.asarray(special.expit(special.logit(mean) + shift)) if shift.any() else mean


def _blurred(
    model: RegressionModel, mean: np.ndarray, sd: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Means with independent errors of about that sd, on the same scale, which bias none."""
    if not model.data.binary:
        return np.asarray(mean + model.data.unit * sd * rng.standard_normal(mean.shape))
    if not sd.any():
        return mean
    mean = np.clip(mean, 1e-12, 1 - 1e-12)
    precision = np.clip(sd, 1e-6, 10) ** -2.0
    return rng.beta(precision / (1 - mean), precision / mean)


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
    data, calibration, (frame, seen) = model.data, model.calibration, sums
    population = others = data.population[block, None]
    known = np.zeros(1)
    units = frame.units[block]
    squares = frame.squares[block]
    predicted = frame.expected[block] / units
    if seen is not None:
        known = data.sums()[block, None]
        others = population - data.n[block, None]
        units = np.maximum(units - seen.units[block], 0.5)
        squares = squares - seen.squares[block]
        predicted = (frame.expected[block] - seen.expected[block]) / units
        shift = calibration.unseen_shared_error * shared * model.calibrated
        mean = _shifted(model, predicted, calibration.unseen_offset[block, None] + shift)
        if model.calibrated:
            mean = _blurred(model, mean, calibration.unseen_error[block, None], rng)
    if data.binary:
        spread = np.maximum(predicted * (1 - predicted), 1e-300)
        evenness = np.clip((predicted - squares / units) / spread, 0, 1)
        return np.asarray((known + _events(others, mean, evenness, rng)) / population)
    noise = draws.get("sigma", 0) * np.sqrt(others) * rng.standard_normal(mean.shape)
    return np.asarray((known + others * mean + noise) / population)


def _events(
    units: np.ndarray, rate: np.ndarray, evenness: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """A count with the mean and about the variance of a sum of unequal Bernoulli variables.

    Unequal chances vary less than equal ones, by the factor `evenness`. So that share of the units
    is binomial, and the rest give their expected number, rounded at random.
    """
    uncertain = np.minimum(np.ceil(evenness * units - 1e-9).clip(1), units)
    settled = np.floor((units - uncertain) * rate + rng.random(rate.shape))
    return np.asarray(rng.binomial(uncertain.astype(np.int64), rate) + settled)
