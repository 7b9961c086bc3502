"""The fast sampler for the multinomial regressions: the logistic one's, on every category."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from typing_extensions import override

from nonignorable.glm.multinomial import MultinomialGLM, MultinomialRemainder
from nonignorable.inference import regression
from nonignorable.inference.glm_chains import sample_glm
from nonignorable.inference.posterior import Run, Settings
from nonignorable.inference.sampler import Sampler, Shortcuts
from nonignorable.models.categories import of_category
from nonignorable.models.draws import Draws
from nonignorable.models.regression import effects
from nonignorable.models.regression.multinomial.logistic import (
    CENTRED,
    IgnorableMultinomial,
    NonignorableMultinomial,
)


def as_glm(model: NonignorableMultinomial) -> MultinomialGLM:
    """The model on plain arrays. Rows that are alike are merged."""
    data, regressions = model.data, model._regressions()
    weight, offsets = model._weights_and_offsets()
    thinness = [own.thinness()[data.sample.domain] for own in regressions.values()]
    table = np.column_stack([data.sample.columns, data.sample.levels, offsets.round(9), *thinness])
    _, first, cell = np.unique(table, axis=0, return_index=True, return_inverse=True)
    total = np.bincount(cell.ravel(), weight)
    parts = []
    for own in regressions.values():
        share = np.bincount(cell.ravel(), weight * own.data.outcome) / np.maximum(total, 1e-300)
        parts.append(regression.glm_of_rows(own, first, share, total))
    terms = data.varying.terms(data.sample.take(first), data.group_sizes)
    return MultinomialGLM.joining(
        parts, terms, offsets[first].T, regression.start(regressions[0]).size
    )


def _run(model: NonignorableMultinomial, settings: Settings, rng: np.random.Generator) -> Run:
    regressions = model._regressions()
    if len(regressions) == 1:
        return regression.SAMPLER.run(regressions[1], settings, rng)
    glm, start = as_glm(model), np.concatenate([*map(regression.start, regressions.values())])
    coefficients, log_sds = sample_glm(glm, start, settings, rng, kind=MultinomialRemainder)
    sds = np.split(log_sds, len(regressions), axis=1)
    runs = [
        regression.as_run(own, glm.parts[at], coefficients[:, glm.positions[at]], sds[at], rng)
        for at, own in regressions.items()
    ]
    draws, working, dims = {}, {}, {}
    for name in dict.fromkeys(name for run in runs for name in run.draws):
        none = 0 * next(run.draws[name] for run in runs if name in run.draws)
        joined = np.stack([run.draws.get(name, none) for run in runs], axis=-1)
        draws[name] = joined - joined.mean(axis=-1, keepdims=True) if name in CENTRED else joined
    for at, run in enumerate(runs):
        uncentred = {name: run.draws[name] for name in CENTRED if name in run.draws}
        for name, values in (run.working | uncentred).items():
            working[f"{model._prefix(at)}::{name}"] = values
            dims[f"{model._prefix(at)}::{name}"] = run.dims.get(name, ("term",) * (name == "b"))
    return Run(draws, working=working, dims=dims)


def _refusal(model: NonignorableMultinomial) -> str | None:
    return next(filter(None, map(regression.refusal, model._regressions().values())), None)


SAMPLER = Sampler("laplace", (NonignorableMultinomial, IgnorableMultinomial), _run, _refusal)


class MultinomialShortcuts(Shortcuts):
    """Laplace's approximation, corrected by Metropolis steps."""

    serves = NonignorableMultinomial

    @override
    def samplers(self, name: str) -> Iterator[Sampler]:
        yield SAMPLER

    @override
    def working_draws(self, model: Any, draws: Draws, rng: np.random.Generator) -> Draws:
        regressions = model._regressions()
        found: Draws = {}
        if len(regressions) == 1:
            return effects.free_variables(regressions[1], draws)
        parameters = {name: draws[name] for name in model._parameters if name in draws}
        for at, own in regressions.items():
            values = of_category(parameters, model.dims, at)
            values |= effects.free_variables(own, values)
            found |= {f"{model._prefix(at)}::{name}": part for name, part in values.items()}
        return found
