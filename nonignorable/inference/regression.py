"""The fast sampler for the stock regressions."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from typing_extensions import override

from nonignorable.glm.laplace import GLM, NormalPrior
from nonignorable.inference import prior_ratio
from nonignorable.inference.glm_chains import sample_glm
from nonignorable.inference.posterior import Run, Settings
from nonignorable.inference.sampler import Sampler, Shortcuts
from nonignorable.models.draws import Draws
from nonignorable.models.overall import DESIGN_ERROR, UNSAMPLED_SHIFT
from nonignorable.models.priors import is_one_distribution, plain_normal
from nonignorable.models.refusals import first_unhandled
from nonignorable.models.regression import design_error
from nonignorable.models.regression.base import RegressionModel
from nonignorable.models.regression.changes import Changes
from nonignorable.models.regression.linear import IgnorableLinear, NonignorableLinear
from nonignorable.models.regression.logistic import IgnorableLogistic, NonignorableLogistic
from nonignorable.models.regression.table import sd_of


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
    data = model.data
    terms = len(data.terms)
    mean, matrix = np.zeros(terms + 2), np.eye(terms + 2)
    for name, place in {"intercept": [0], "b_thinness": [-1]}.items():
        if (normal := plain_normal(model.priors.get(name))) is not None:
            mean[place], matrix[place, place] = normal
    # The sample sees only the intercept plus the design's error, so that sum is what is sampled.
    error_mean, error_sd = design_error.mean_and_sd(model, Changes())
    mean[0], matrix[0, 0] = mean[0] + error_mean, np.hypot(matrix[0, 0], error_sd)
    if slopes := model._slopes.as_normal():
        mean[1:-1], matrix[1:-1, 1:-1] = slopes
    pseudo_weight = model.worth()
    outcome = data.outcome
    columns = np.column_stack([data.sample.columns, model.thinness()[data.sample.domain]])
    levels = data.sample.levels
    if not data.distribution.sds:
        table = np.column_stack([columns, levels])
        _, first, cell = np.unique(table, axis=0, return_index=True, return_inverse=True)
        events = np.bincount(cell.ravel(), pseudo_weight * outcome)
        pseudo_weight = np.bincount(cell.ravel(), pseudo_weight)
        columns = columns[first]
        levels = levels[first]
        outcome = events / np.maximum(pseudo_weight, 1e-300)
    return GLM.of(
        data.distribution,
        outcome,
        pseudo_weight,
        columns,
        prior=NormalPrior(mean, matrix),
        log_prior=prior_ratio.log_prior_of_sds(model, _unknown_sds(model)),
        shrunk=1 + np.flatnonzero(model._slopes.is_built_in)
        if model.is_hierarchical("b")
        else None,
        levels=levels,
        group_sizes=data.group_sizes,
    )


def _unknown_sds(model: RegressionModel) -> list[str]:
    """The names of the unknown sds, in the GLM's order."""
    names = [sd_of(name) for name in ("b", *model.effects) if model.is_hierarchical(name)]
    return [*names, *model.data.distribution.sds]


def _run(model: RegressionModel, settings: Settings, rng: np.random.Generator) -> Run:
    """A level that was not sampled is drawn from its prior."""
    glm, unknown = as_glm(model), _unknown_sds(model)
    names = ["sd_b", *map(sd_of, model.effects), *model.data.distribution.sds]
    pilot = dict(zip(names, model.calibration.log_sds, strict=True))
    start = np.array([pilot[name] for name in unknown]) + np.log(model.data.outcome_sd)
    coefficients, log_sds = sample_glm(glm, start, settings, rng)
    draws = dict(zip(unknown, np.exp(log_sds.T), strict=True))
    standard = coefficients[:, : glm.numbering.dense]
    dense = glm.prior.coefficients(standard)
    found = {"intercept": dense[:, 0], "b": dense[:, 1:-1], "b_thinness": dense[:, -1]}
    draws |= {name: values for name, values in found.items() if name in model.priors}
    columns = {name: values[:, None] for name, values in draws.items()}
    for name, places in zip(model.effects, glm.numbering.places, strict=True):
        draws[name] = coefficients[:, places]
        noise = rng.standard_normal((len(coefficients), np.count_nonzero(places < 0)))
        draws[name][:, places < 0] = noise * design_error.effect_sd(model, name, columns, True)
    draws |= _error_apart(model, draws["intercept"], rng)
    if any(prior := design_error.unsampled_mean_and_sd(model, Changes())):
        draws[UNSAMPLED_SHIFT] = rng.normal(*prior, settings.total)
    working = model._slopes.working(found["b"], standard[:, 1:-1], draws.get("sd_b"), rng)
    return Run(draws, working=working, dims={"b_raw": ("term",)})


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
