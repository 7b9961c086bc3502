"""Choose a sampler, run it on each independent part of a model, and complete the draws."""

import time
from collections.abc import Iterator
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np

from nonignorable import limits
from nonignorable.errors import InputError, choose
from nonignorable.inference import nuts
from nonignorable.inference.posterior import Posterior, Run, Sampler, Settings, join
from nonignorable.models.base import Model
from nonignorable.parallel import Progress, completed

SAMPLERS = ("auto", "nuts", "gibbs", "exact")
_FAST = {
    "proportion": ("proportion.exact", "proportion.pooled"),
    "nonresponse": ("nonresponse.exact", "nonresponse.adaptive"),
    "mean": ("mean.exact", "mean.spline"),
}
_GIBBS = {
    "proportion": ("proportion.gibbs",),
    "nonresponse": ("nonresponse.gibbs",),
    "mean": ("mean.gibbs",),
}
_PARTS, _COMPLETION = 0, 1
_BATCHES = 64


def _candidates(model: Model[Any], name: str) -> Iterator[Sampler]:
    """Samplers of that name written for this model. Modules load only as they are reached."""
    modules = () if name == "nuts" else (_GIBBS if name == "gibbs" else _FAST).get(model.family, ())
    for module in modules:
        sampler: Sampler = import_module(f"{__package__}.{module}").SAMPLER
        if type(model) in sampler.models and name in ("auto", sampler.name):
            yield sampler
    if name in ("auto", "nuts"):
        yield nuts.SAMPLER


def select(model: Model[Any], name: str, *, extended: bool = False) -> Sampler:
    """The named sampler, or for "auto" the fastest that is right for the model and its priors."""
    choose("sampler", name, SAMPLERS)
    reason: str | None = "an extended pm.Model" if extended else f"the {model.name} model"
    if extended and name in ("auto", "nuts"):
        return nuts.SAMPLER
    for sampler in () if extended else _candidates(model, name):
        if (reason := sampler.refusal(model)) is None:
            return sampler
    raise InputError(f"The {name} sampler cannot handle {reason}. Use sampler 'auto' or 'nuts'.")


def _run_batch(name: str, settings: Settings, batch: list[tuple[int, Model[Any]]]) -> list[Run]:
    return [select(part, name).run(part, settings, settings.rng(_PARTS, i)) for i, part in batch]


def sample_posterior(
    model: Model[Any],
    settings: Settings,
    sampler: str = "auto",
    *,
    pymc_model: Any = None,
    client: Any = None,
    progress: Progress | None = None,
) -> Posterior:
    """Sample `model`, or with `pymc_model` the user's extension of it."""
    chosen = select(model, sampler, extended=pymc_model is not None)
    coords = model.coords()
    width = sum(
        np.prod([len(coords.get(dim, ())) for dim in dims], dtype=float)
        for dims in model.dims.values()
    )
    limits.enforce(
        "values to store", (width + 8) * settings.total, limits.STORED_VALUES,
        "Ask for fewer draws, chains, bins or domains.",
    )  # fmt: skip
    start = time.perf_counter()
    if pymc_model is not None:
        if "likelihood" not in getattr(pymc_model, "named_vars", ()):
            raise InputError("pymc_model has no likelihood. Start from this model's build().")
        runs = [nuts.run(model, settings, settings.rng(_PARTS, 0), pymc_model)]
    else:
        parts = list(enumerate(model.parts()))
        size = -(-len(parts) // _BATCHES)
        batches = [parts[first : first + size] for first in range(0, len(parts), size)]
        done: dict[int, list[Run]] = {}
        work = partial(_run_batch, sampler, settings)
        workers = 1 if chosen is nuts.SAMPLER else None
        for index, result in completed(work, batches, client=client, workers=workers):
            done[index] = result
            if progress:
                progress(len(done), len(batches))
        runs = [run for index in sorted(done) for run in done.pop(index)]
    diverging = [run.diverging for run in runs if run.diverging is not None]
    compile_seconds, first = sum(run.compile_seconds for run in runs), runs[0]
    draws = join([run.draws for run in runs], axis=1)
    del runs
    draws = model.complete(draws, settings.rng(_COMPLETION))
    return Posterior(
        model=model,
        sampler=chosen.name,
        settings=settings,
        draws=dict(sorted(draws.items())),
        dims={name: model.dims.get(name, first.dims.get(name, ())) for name in draws},
        coords=first.coords | coords,
        diverging=np.stack(diverging, axis=1) if diverging else None,
        extended=pymc_model is not None,
        seconds=time.perf_counter() - start - compile_seconds,
        compile_seconds=compile_seconds,
    )
