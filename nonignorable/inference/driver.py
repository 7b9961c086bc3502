"""Choose a sampler, run it on each independent part of a model, and complete the draws."""

import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np

from nonignorable import limits
from nonignorable.errors import InputError, choose
from nonignorable.inference import nuts, shift
from nonignorable.inference.posterior import Posterior, Run, Sampler, Settings, join, with_additions
from nonignorable.models.base import Model
from nonignorable.models.priors import is_common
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
_PARTS, _COMPLETION, _SHIFT = 0, 1, 3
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


def _run_parts(
    model: Model[Any], settings: Settings, sampler: str, client: Any, progress: Progress | None
) -> list[Run]:
    parts = list(enumerate(model.parts()))
    size = -(-len(parts) // _BATCHES)
    batches = [parts[first : first + size] for first in range(0, len(parts), size)]
    done: dict[int, list[Run]] = {}
    work = partial(_run_batch, sampler, settings)
    workers = 1 if select(model, sampler) is nuts.SAMPLER else None
    for index, result in completed(work, batches, client=client, workers=workers):
        done[index] = result
        if progress:
            progress(len(done), len(batches))
    return [run for index in sorted(done) for run in done.pop(index)]


def _joined(runs: list[Run]) -> Run:
    """The runs of a model's parts as one. Its `diverging` has a column for each part."""
    diverging = [run.diverging for run in runs if run.diverging is not None]
    return replace(
        runs[0],
        draws=join([run.draws for run in runs], axis=1),
        diverging=np.stack(diverging, axis=1) if diverging else None,
        compile_seconds=sum(run.compile_seconds for run in runs),
    )


def _with_shift(model: Model[Any], run: Run, settings: Settings) -> Run:
    """Add a shift that the sampler left out, but for a plain normal, which `complete` draws."""
    prior = model.priors.get("shift")
    if prior is None or "shift" in run.draws or is_common(prior, "Normal"):
        return run
    apart = shift.draw_apart(model, settings.total, settings.rng(_SHIFT))
    return replace(
        run,
        draws=run.draws | apart.draws,
        dims=run.dims | apart.dims,
        coords=run.coords | apart.coords,
    )


def _dims(model: Model[Any], run: Run, name: str, values: np.ndarray) -> tuple[str, ...]:
    for dims in (run.dims.get(name, ()), model.dims.get(name, ())):
        if len(dims) == values.ndim - 1:
            return dims
    return tuple(f"{name}_dim_{axis}" for axis in range(values.ndim - 1))


def _refuse_too_many(model: Model[Any], settings: Settings) -> None:
    coords = model.coords()
    width = sum(
        np.prod([len(coords.get(dim, ())) for dim in dims], dtype=float)
        for dims in model.dims.values()
    )
    remedy = "Ask for fewer draws, chains, bins or domains."
    limits.enforce("values to store", (width + 8) * settings.total, limits.STORED_VALUES, remedy)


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
    _refuse_too_many(model, settings)
    start = time.perf_counter()
    if pymc_model is None:
        run = _joined(_run_parts(model, settings, sampler, client, progress))
    else:
        run = _joined([nuts.run(model, settings, settings.rng(_PARTS, 0), pymc_model)])
    run = _with_shift(model, run, settings)
    draws = with_additions(model, run.additions).complete(run.draws, settings.rng(_COMPLETION))
    return Posterior(
        model=model,
        sampler=chosen.name,
        settings=settings,
        draws=dict(sorted(draws.items())),
        dims={name: _dims(model, run, name, values) for name, values in draws.items()},
        coords=run.coords | model.coords(),
        diverging=run.diverging,
        extended=pymc_model is not None,
        seconds=time.perf_counter() - start - run.compile_seconds,
        compile_seconds=run.compile_seconds,
        additions=run.additions,
    )
