"""A stock regression and its priors as plain arrays, and the way back to its variables."""

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from nonignorable.glm.equations import Numbering
from nonignorable.glm.laplace import Problem
from nonignorable.inference import prior_ratio
from nonignorable.inference.posterior import Run
from nonignorable.models.base import Model
from nonignorable.models.priors import Prior
from nonignorable.models.refusals import first_unhandled
from nonignorable.models.regression.base import RegressionModel, sd_of


def refusal(model: RegressionModel) -> str | None:
    """Coefficients must have normal priors. An sd may have any one distribution."""

    def handled(name: str, prior: Any) -> bool:
        if name in model.effects or isinstance(prior, str):
            return isinstance(prior, str)
        if name in ("intercept", "b", "b_thinness"):
            return plain_normal(prior, len(model.data.terms) if name == "b" else 1) is not None
        return prior_ratio.is_one_distribution(prior)

    return first_unhandled(model, handled)


def plain_normal(prior: Any, size: int) -> np.ndarray | None:
    """The rows of means and sds, if this is a normal prior with plain numbers."""
    if not isinstance(prior, Prior) or prior.distribution != "Normal":
        return None
    given = [
        value if isinstance(value, list) else [value] * size for value in prior.parameters.values()
    ]
    is_plain = all(
        len(row) == size and all(isinstance(value, Real) for value in row) for row in given
    )
    if list(prior.parameters) != ["mu", "sigma"] or not is_plain:
        return None
    values = np.array(given, dtype=float)
    return values if np.isfinite(values).all() and values[1].min() > 0 else None


@dataclass(frozen=True, eq=False)
class Translation:
    """The problem's dense coefficients c give the model's as `mean` + `matrix` c."""

    model: RegressionModel
    problem: Problem
    mean: np.ndarray
    matrix: np.ndarray
    unknown: list[str]
    """The names of the unknown sds, in the problem's order."""

    def start(self) -> np.ndarray:
        """The pilot fit's log sds."""
        model = self.model
        names = ["sd_b", *map(sd_of, model.effects), "sigma"]
        pilot = dict(zip(names, model.calibration.log_sds, strict=False))
        return np.array([pilot[name] for name in self.unknown]) + np.log(model.data.unit)

    def run(self, coefficients: np.ndarray, log_sds: np.ndarray, rng: np.random.Generator) -> Run:
        """The model's variables. A level that was not sampled has its prior."""
        model, numbering = self.model, self.problem.numbering
        draws = dict(zip(self.unknown, np.exp(log_sds.T), strict=True))
        dense = self.mean + coefficients[:, : numbering.dense] @ self.matrix.T
        found = {"intercept": dense[:, 0], "b": dense[:, 1:-1], "b_thinness": dense[:, -1]}
        draws |= {name: values for name, values in found.items() if name in model.priors}
        for name, places in zip(model.effects, numbering.places, strict=True):
            draws[name] = coefficients[:, places]
            noise = rng.standard_normal((len(coefficients), np.count_nonzero(places < 0)))
            draws[name][:, places < 0] = noise * draws[sd_of(name)][:, None]
        raw = coefficients[:, 1 : numbering.dense - 1].copy()
        working = {"b_raw": raw} if model.is_hierarchical("b") else {}
        return Run(draws, working=working, dims={"b_raw": ("term",)})


def translate(model: RegressionModel) -> Translation:
    """The model as a `Problem`, with rows that are alike merged if the outcome is binary."""
    data = model.data
    priors = model.priors
    terms = len(model.data.terms)
    unknown = [sd_of(name) for name in ("b", *model.effects) if model.is_hierarchical(name)]
    unknown += [] if data.binary else ["sigma"]
    numbering = Numbering(data.sample.levels, data.group_sizes, terms + 1)
    mean, matrix = np.zeros(numbering.dense), np.eye(numbering.dense)
    unknown_sd = np.full(numbering.size, -1)
    for name, place in {"intercept": [0], "b": range(1, 1 + terms), "b_thinness": [-1]}.items():
        if (normal := plain_normal(priors.get(name), len(place))) is not None:
            mean[place], matrix[place, place] = normal
    if model.is_hierarchical("b"):
        matrix[1:-1, 1:-1], unknown_sd[1 : 1 + terms] = data.standardising, 0
    for name, places in zip(model.effects, numbering.places, strict=True):
        unknown_sd[places[places >= 0]] = unknown.index(sd_of(name))

    rows = data.sample
    worth = model.worth()
    outcome = data.outcome
    columns = np.column_stack([rows.columns, model.thinness()[rows.domain]])
    levels = rows.levels
    if data.binary:
        table = np.column_stack([columns, levels])
        _, first, cell = np.unique(table, axis=0, return_index=True, return_inverse=True)
        events = np.bincount(cell.ravel(), worth * outcome)
        worth = np.bincount(cell.ravel(), worth)
        columns = columns[first]
        levels = levels[first]
        outcome = events / np.maximum(worth, 1e-300)
    regressors = numbering.regressors(columns, levels)
    offset = regressors.dense @ mean
    regressors.dense[:] = regressors.dense @ matrix
    problem = Problem(
        numbering=numbering,
        regressors=regressors,
        outcome=outcome,
        worth=worth,
        offset=offset,
        binary=data.binary,
        unknown_sd=unknown_sd,
        log_prior=log_prior_of_sds(model, unknown),
    )
    return Translation(model, problem, mean, matrix, unknown)


def log_prior_of_sds(model: Model[Any], names: list[str]) -> Callable[[np.ndarray], np.ndarray]:
    """The density of the logarithms of the named sds, for each row of them."""
    densities = [prior_ratio.log_density(model, name, model.priors[name]) for name in names]

    def log_prior(log_sds: np.ndarray) -> np.ndarray:
        total = log_sds.sum(axis=1)
        with np.errstate(all="ignore"):
            for density, values in zip(densities, np.exp(log_sds.T), strict=True):
                total = total + density(values)
        return np.where(np.isnan(total), -np.inf, total)

    return log_prior
