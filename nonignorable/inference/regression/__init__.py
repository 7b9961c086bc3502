"""The fast sampler for the stock regressions."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from typing_extensions import override

from nonignorable.glm.laplace import GLM, NormalPrior
from nonignorable.glm.outcomes import KNOWN_SD
from nonignorable.inference import prior_ratio
from nonignorable.inference.glm_chains import sample_glm
from nonignorable.inference.posterior import Run, Settings
from nonignorable.inference.sampler import Sampler, Shortcuts
from nonignorable.models.draws import Draws
from nonignorable.models.overall import DESIGN_ERROR, UNSAMPLED_SHIFT
from nonignorable.models.priors import is_one_distribution, plain_normal
from nonignorable.models.refusals import first_unhandled
from nonignorable.models.regression import design_error, effects
from nonignorable.models.regression.base import RegressionModel
from nonignorable.models.regression.changes import Changes
from nonignorable.models.regression.design_error import SLOPE_ERROR
from nonignorable.models.regression.linear import IgnorableLinear, NonignorableLinear
from nonignorable.models.regression.logistic import IgnorableLogistic, NonignorableLogistic
from nonignorable.models.regression.table import mix_of, sd_of
from nonignorable.models.regression.transform import POWER, POWERS


def refusal(model: RegressionModel) -> str | None:
    """Coefficients must have normal priors. An sd may have any one distribution."""

    def handled(name: str, prior: Any) -> bool:
        if name in model.effects or isinstance(prior, str):
            return isinstance(prior, str)
        if name == "b":
            return model._slopes.as_normal() is not None
        if name in ("intercept", "b_thinness"):
            return plain_normal(prior) is not None
        return is_one_distribution(prior)

    return first_unhandled(model, handled)


def as_glm(model: RegressionModel) -> GLM:
    """The model on plain arrays. Rows that are alike are merged, if the outcome has no sd."""
    data, pseudo_weight = model.data, model.worth()
    if data.distribution.sds:
        glm = glm_of_rows(model, slice(None), data.modelled(), pseudo_weight)
        return _with_unknown_power(model, glm) if POWER in model.priors else glm
    if data.distribution is KNOWN_SD:
        pseudo_weight = pseudo_weight / np.square(np.asarray(data.sample.standard_error))
    thinness = model.thinness()[data.sample.domain]
    table = np.column_stack([data.sample.columns, thinness, data.sample.levels])
    _, first, cell = np.unique(table, axis=0, return_index=True, return_inverse=True)
    events = np.bincount(cell.ravel(), pseudo_weight * data.outcome)
    pseudo_weight = np.bincount(cell.ravel(), pseudo_weight)
    return glm_of_rows(model, first, events / np.maximum(pseudo_weight, 1e-300), pseudo_weight)


def glm_of_rows(
    model: RegressionModel, rows: Any, outcome: np.ndarray, pseudo_weight: np.ndarray
) -> GLM:
    """The model's predictor and priors, for some of its rows with these outcomes and weights."""
    data, sample = model.data, model.data.sample.take(rows)
    terms = len(data.terms)
    columns = np.column_stack([sample.columns, model.thinness()[sample.domain]])
    if (errors := design_error.slope_errors(model, Changes())) is not None:
        columns = np.column_stack([columns, sample.columns @ errors])
    mean, matrix = np.zeros(1 + columns.shape[1]), np.eye(1 + columns.shape[1])
    for name, place in {"intercept": [0], "b_thinness": [1 + terms]}.items():
        if (normal := plain_normal(model.priors.get(name))) is not None:
            mean[place], matrix[place, place] = normal
    # The sample sees only the intercept plus the design's error, so that sum is what is sampled.
    error_mean, error_sd = design_error.mean_and_sd(model, Changes())
    mean[0], matrix[0, 0] = mean[0] + error_mean, np.hypot(matrix[0, 0], error_sd)
    if slopes := model._slopes.as_normal():
        mean[1 : 1 + terms], matrix[1 : 1 + terms, 1 : 1 + terms] = slopes
    return GLM.of(
        data.distribution,
        outcome,
        pseudo_weight,
        columns,
        prior=NormalPrior(mean, matrix),
        log_prior=_log_prior(model),
        shrunk=1 + np.flatnonzero(model._slopes.is_built_in)
        if model.is_hierarchical("b")
        else None,
        terms=data.varying.terms(sample, data.group_sizes),
    )


def _with_unknown_power(model: RegressionModel, glm: GLM) -> GLM:
    """The power's logarithm stands among the log sds, before the residuals' own."""
    data = model.data
    assert data.transform is not None
    of_jacobian = glm.pseudo_weight @ data.transform.relative(data.outcome)

    def power(log_sds: np.ndarray) -> np.ndarray:
        return np.asarray(np.minimum(np.exp(log_sds[:, -2]), POWERS[1]))

    def log_prior(log_sds: np.ndarray) -> np.ndarray:
        density = glm.log_prior(log_sds) + of_jacobian * power(log_sds)
        return np.where(power(log_sds) < POWERS[1], density, -np.inf)

    return replace(
        glm, log_prior=log_prior, outcomes=lambda log_sds: data.modelled(power(log_sds)[:, None])
    )


def _mapped(model: RegressionModel) -> list[str]:
    """The name of the effects that are on a map, if any are."""
    area_map = model.data.varying.area_map
    return [] if area_map is None else [model.effects[area_map.group]]


def _spreads(model: RegressionModel) -> list[str]:
    """The parameters behind the GLM's unknown sds, in its order."""
    names = [sd_of(name) for name in ("b", *model.effects) if model.is_hierarchical(name)]
    names += [*map(mix_of, _mapped(model)), *{POWER} & model.priors.keys()]
    return [*names, *model.data.distribution.sds]


def _from_log_sds(model: RegressionModel, log_sds: np.ndarray) -> Draws:
    """Those parameters. On a map, the GLM has the sds of the independent and the spatial part."""
    found = dict(zip(_spreads(model), np.exp(log_sds.T), strict=True))
    for name in _mapped(model):
        independent, spatial = found[sd_of(name)], found[mix_of(name)]
        found[sd_of(name)] = np.hypot(independent, spatial)
        found[mix_of(name)] = (spatial / found[sd_of(name)]) ** 2
    return found


def _log_prior(model: RegressionModel) -> Callable[[np.ndarray], np.ndarray]:
    """The density of the GLM's log sds."""
    of_logarithms = prior_ratio.log_prior_of_sds(model, _spreads(model))
    if not (mapped := _mapped(model)):
        return of_logarithms

    def log_prior(log_sds: np.ndarray) -> np.ndarray:
        found = _from_log_sds(model, log_sds)
        with np.errstate(divide="ignore"):
            jacobian = np.log1p(-found[mix_of(mapped[0])])
        return np.asarray(of_logarithms(np.log([*found.values()]).T) + jacobian)

    return log_prior


def start(model: RegressionModel) -> np.ndarray:
    """The pilot's log sds, in the units of the outcome and of any varying slope's column."""
    data = model.data
    log_sds = model.calibration.log_sds + np.log(data.outcome_sd)
    log_sds[1 : 1 + len(model.effects)] -= np.log(data.varying.slope_unit)
    if data.transform is not None and POWER in model.priors:
        log_sds = np.insert(log_sds, -1, np.log(data.transform.pilot_power))
    return np.asarray(log_sds if model.is_hierarchical("b") else log_sds[1:])


def _effects(
    model: RegressionModel,
    glm: GLM,
    coefficients: np.ndarray,
    draws: Draws,
    rng: np.random.Generator,
) -> Draws:
    """An independent effect of a level that was not sampled is drawn from its prior."""
    found, columns = {}, {name: values[:, None] for name, values in draws.items()}
    names = *model.effects, *map(effects.spatial_of, _mapped(model))
    for name, places in zip(names, glm.numbering.places, strict=True):
        found[name] = coefficients.take(places, axis=1)
        if (places < 0).any():
            noise = rng.standard_normal((len(coefficients), np.count_nonzero(places < 0)))
            found[name][:, places < 0] = noise * design_error.effect_sd(model, name, columns, True)
    for name in _mapped(model):
        found[name] += found[effects.spatial_of(name)][:, : found[name].shape[1]]
    return found


def _run(model: RegressionModel, settings: Settings, rng: np.random.Generator) -> Run:
    glm = as_glm(model)
    return as_run(model, glm, *sample_glm(glm, start(model), settings, rng), rng)


def as_run(
    model: RegressionModel,
    glm: GLM,
    coefficients: np.ndarray,
    log_sds: np.ndarray,
    rng: np.random.Generator,
) -> Run:
    """The model's own variables, from draws of its GLM's."""
    draws = _from_log_sds(model, log_sds)
    standard = coefficients[:, : glm.numbering.dense]
    dense, end = glm.prior.coefficients(standard), 1 + len(model.data.terms)
    found = {"intercept": dense[:, 0], "b": dense[:, 1:end], "b_thinness": dense[:, end]}
    draws |= {name: values for name, values in found.items() if name in model.priors}
    draws |= _effects(model, glm, coefficients, draws, rng)
    draws |= _error_apart(model, draws["intercept"], rng)
    if any(prior := design_error.unsampled_mean_and_sd(model, Changes())):
        draws[UNSAMPLED_SHIFT] = rng.normal(*prior, len(coefficients))
    working = model._slopes.working(found["b"], standard[:, 1:end], draws.get("sd_b"), rng)
    if (errors := design_error.slope_errors(model, Changes())) is not None:
        working[f"{SLOPE_ERROR}_raw"] = dense[:, end + 1 :]
        draws[SLOPE_ERROR] = dense[:, end + 1 :] @ errors.T
    by_term = "b_raw", SLOPE_ERROR, f"{SLOPE_ERROR}_raw"
    return Run(draws, working=working, dims=dict.fromkeys(by_term, ("term",)))


def _error_apart(model: RegressionModel, summed: np.ndarray, rng: np.random.Generator) -> Draws:
    """The intercept and the design's error, given their sum. Both have normal priors."""
    mean, sd = design_error.mean_and_sd(model, Changes())
    if not (mean or sd):
        return {}
    prior = plain_normal(model.priors["intercept"])
    assert prior is not None
    part = sd**2 / (sd**2 + prior[1] ** 2)
    error = rng.normal(mean + part * (summed - prior[0] - mean), np.sqrt(part) * prior[1])
    return {"intercept": summed - error, DESIGN_ERROR: error}


SAMPLER = Sampler(
    "laplace",
    (NonignorableLogistic, IgnorableLogistic, NonignorableLinear, IgnorableLinear),
    _run,
    refusal,
)


class RegressionShortcuts(Shortcuts):
    """Laplace's approximation, corrected by Metropolis steps."""

    serves = RegressionModel

    @override
    def samplers(self, name: str) -> Iterator[Sampler]:
        yield SAMPLER

    @override
    def working_draws(self, model: Any, draws: Draws, rng: np.random.Generator) -> Draws:
        return effects.free_variables(model, draws)
