"""Predicting each category's share of a population, from a multinomial regression's draws."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from typing_extensions import override

from nonignorable.data.covariates.variables import Predictors
from nonignorable.data.groups import Columns
from nonignorable.design.estimates import DesignEstimate, quotient
from nonignorable.models.categories import CATEGORY, DIMS, normalised, of_category, split_among
from nonignorable.models.draws import Draws, size_of
from nonignorable.models.lineage import restated, underivable
from nonignorable.models.regression import carried, design_error
from nonignorable.models.regression.population import Population
from nonignorable.models.regression.sums import Curve, Formulated, Sums, sums_over

if TYPE_CHECKING:
    from nonignorable.data.covariates.frame import FrameFile
    from nonignorable.models.regression.multinomial.logistic import NonignorableMultinomial

PROVED_FOR = ("nonignorable_multinomial", "ignorable_multinomial")
"""The models whose chances `Chances` gives. A subclass has no way to change those."""


@dataclass(frozen=True, eq=False)
class Chances(Curve):
    """A shortcut: some rows' chances. Along the draws, one category comes after another."""

    predictors: dict[int, Formulated]
    width: int

    @classmethod
    def of(
        cls, model: NonignorableMultinomial, draws: Draws, rows: Predictors, rough: bool = False
    ) -> Chances:
        """A `rough` one is the population's, for a sum. Any other has the sample's design error."""
        found = {}
        for category, regression in model._regressions().items():
            own = Formulated.of(
                regression, of_category(draws, model.dims, category), rows, not rough
            )
            found[category] = own.in_single_precision() if rough else own
        return cls(found, len(model._categories))

    def predictor(self, rows: slice = slice(None)) -> np.ndarray:
        """η, as rows by categories by draws."""
        each = [own.predictor(rows) for own in self.predictors.values()]
        return np.stack([np.zeros_like(each[0])] * (self.width - len(each)) + each, axis=1)

    @override
    def moments(self, rows: slice, shift: np.ndarray | None) -> tuple[np.ndarray, ...]:
        predictor = self.predictor(rows)
        chances = moved = _softmax(predictor)
        if shift is not None:
            moved = _softmax(
                predictor + shift.reshape(len(shift), self.width, -1).astype(np.float32)
            )
        return tuple(own.reshape(len(own), -1) for own in (chances, moved, moved**2))


def _softmax(predictor: np.ndarray) -> np.ndarray:
    mass = np.exp(predictor - predictor.max(axis=1, keepdims=True))
    return np.asarray(np.divide(mass, mass.sum(axis=1, keepdims=True), out=mass))


def name_estimands(model: NonignorableMultinomial, built: Any) -> None:
    """Add `p` to the `pm.Model`, as the mean of the chances over each domain's frame."""
    import pytensor.tensor as pt

    from nonignorable.models.parts.estimands import name_estimand

    data = model.data
    if data.from_survey or not data.predicts:
        return
    units = np.bincount(data.frame.domain, data.count)
    chances = pt.special.softmax(model._predictors(built, data.frame), axis=1)
    parts = chances * (data.count / units[data.frame.domain])[:, None]
    shares = pt.zeros((units.size, len(model._categories)))[data.frame.domain].inc(parts)
    shares = name_estimand(built, "p", shares, DIMS["p"])
    if data.sizes_domains and data.estimated_sizes is None:
        sizes = normalised(units * data.in_frame)
        name_estimand(built, "p_all", (shares * sizes[:, None]).sum(axis=0), CATEGORY)


def refuse_if_restated(model: NonignorableMultinomial, what: str) -> None:
    """A likelihood of one's own does not say what each unit's chances are."""
    if restated(model):
        why = "its likelihood is a potential of its own. Add to the stock model with extended()."
        raise underivable(model, what, why)


def complete(model: NonignorableMultinomial, draws: Draws, rng: np.random.Generator) -> Draws:
    """Add the predictions. Whatever the `pm.Model` gave is left as it is."""
    if restated(model) or not model.data.predicts:
        return draws
    return predict(model, draws, Population.of(model.data), rng) | draws


def predict(
    model: NonignorableMultinomial, draws: Draws, population: Population, rng: np.random.Generator
) -> Draws:
    """Draws by domains by categories of `p` and `P`, and the same for all domains together."""
    count, is_finite = len(model._categories), not np.isnan(population.size).any()
    is_counted = is_finite and population.sample_domain is not None
    sums = sums_over(
        model._of_category(count - 1),
        draws,
        population,
        rng,
        nonsampled=is_finite,
        shift=_nonsampled_shift(model, draws, rng) if is_counted else None,
        curve=partial(Chances.of, model, draws, rough=True),
        width=count,
    )
    found = {"p": normalised(_by_category(sums.expected, count))}
    sizes = population.size[None]
    if is_finite:
        found["P"] = _totals(model, population, sums, rng) / population.size[:, None]
    if population.from_survey or not is_finite:
        sizes = sums.units[:, : size_of(draws)].T
    found |= {name: draws[name] for name in found if name in draws}
    if not population.has_overall:
        return found
    sizes = normalised(sizes * population.in_frame)
    overall = {f"{name}_all": (own * sizes[..., None]).sum(axis=1) for name, own in found.items()}
    if (errors := population.estimated_sizes) is not None:
        factors = _size_errors(found["p"], sizes[0], errors, rng)
        overall = {name: normalised(own * factors) for name, own in overall.items()}
    return found | overall


def _by_category(sums: np.ndarray, count: int) -> np.ndarray:
    """Draws by domains by categories."""
    return np.ascontiguousarray(sums.reshape(len(sums), count, -1).transpose(2, 0, 1))


def _nonsampled_shift(
    model: NonignorableMultinomial, draws: Draws, rng: np.random.Generator
) -> np.ndarray:
    """δ for each category's predictor, laid out as `Chances` has them."""
    shift = np.zeros((len(model.data.domains), len(model._categories), size_of(draws)))
    for category, regression in model._regressions().items():
        own = design_error.nonsampled_shift(
            regression, of_category(draws, model.dims, category), rng
        )
        shift[:, category] = 0 if own is None else own
    return shift.reshape(len(shift), -1)


def _totals(
    model: NonignorableMultinomial, population: Population, sums: Sums, rng: np.random.Generator
) -> np.ndarray:
    """The sampled units, and a draw of the others with about the variance that they have.

    Units with unequal chances vary less than a multinomial does. So only that part of them is
    drawn from one, and the rest have their expected numbers, rounded at random.
    """
    count, domains = len(model._categories), population.size.size
    known = np.zeros((domains, count), dtype=int)
    if population.sample_domain is not None:
        known = model.data.counts(population.sample_domain, domains)
    others = population.size - known.sum(axis=1)
    expected = np.maximum(_by_category(sums.nonsampled, count), 1e-12)
    shares, squares = normalised(expected), _by_category(sums.squares, count).sum(axis=-1)
    evenness = quotient(1 - squares / expected.sum(axis=-1), 1 - (shares**2).sum(axis=-1), 1.0)
    uncertain = np.minimum(np.ceil(evenness.clip(0, 1) * others - 1e-9).clip(1), others)
    reached = (others - uncertain)[..., None] * shares.cumsum(axis=-1)
    reached = np.floor(reached + rng.random(uncertain.shape)[..., None])
    reached[..., -1] = others - uncertain
    return np.asarray(known + split_among(uncertain, shares, rng) + np.diff(reached, prepend=0))


def _size_errors(
    shares: np.ndarray, sizes: np.ndarray, errors: DesignEstimate, rng: np.random.Generator
) -> np.ndarray:
    """Draws by categories of the factor on the overall shares, if the weights estimate `sizes`."""
    means = shares.mean(axis=0)
    effects = sizes[:, None] * (means / (sizes @ means) - 1)
    with_sizes = np.column_stack([errors.shared_covariances(own) for own in effects.T])
    covariance = effects.T @ (np.nan_to_num(errors.variance)[:, None] * effects + with_sizes)
    variances, directions = np.linalg.eigh(covariance)
    noise = rng.standard_normal(shares[:, 0].shape) * np.sqrt(np.maximum(variances, 0))
    return np.asarray(np.exp(noise @ directions.T))


def carry(
    model: NonignorableMultinomial,
    draws: Draws,
    frame: FrameFile,
    by: Columns,
    rng: np.random.Generator,
) -> tuple[carried.Prediction, Draws]:
    """The shares in the population that `frame` lists."""
    from nonignorable.models.regression.other_frame import read_other_frame

    refuse_if_restated(model, carried.WHAT)
    carried.refuse_what_cannot_move(model)
    regressions = model._regressions()
    last = regressions[max(regressions)]
    other = read_other_frame(last, frame, by)
    draws = {name: own for name, own in draws.items() if name not in DIMS}
    each = [
        carried.with_new_levels(
            own, of_category(draws, model.dims, category), other.new_levels, rng
        )
        for category, own in regressions.items()
    ]
    for name in each[0]:
        draws[name] = np.stack([own[name] for own in each], -1) if each[1:] else each[0][name]
    found = predict(model, draws, other.population, rng)
    table = carried.described(last, other, found, other.notes)
    table = replace(table, function=model.family, categories=model._categories)
    return carried.Prediction(table), found
