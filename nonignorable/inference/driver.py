"""Choose a sampler, run it on each independent part of a model, and turn to NUTS if need be."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np

from nonignorable.inference import nuts, prior_ratio, reweighting, size
from nonignorable.inference.finishing import finish, joined
from nonignorable.inference.posterior import (
    Deferred,
    Posterior,
    Run,
    Sampler,
    Settings,
    Thinning,
    Unsuited,
)
from nonignorable.inference.uncalibrated import without_calibration
from nonignorable.models.base import Model
from nonignorable.models.draws import Draws
from nonignorable.models.lineage import is_stock
from nonignorable.models.priors import Unsaved, is_code
from nonignorable.support import interrupts
from nonignorable.support.errors import InputError, choose
from nonignorable.support.parallel import Progress, completed, sharing

SAMPLERS = ("auto", "nuts", "gibbs", "exact")
_FAST = {
    "proportion": ("proportion.exact", "proportion.pooled"),
    "nonresponse": ("nonresponse.exact", "nonresponse.adaptive"),
    "mean": ("mean.exact", "mean.spline"),
    "survey_mean": ("survey_mean.exact",),
    "regression": ("regression.laplace",),
    "proxy": ("proxy.laplace",),
}
_GIBBS = {
    "proportion": ("proportion.gibbs",),
    "nonresponse": ("nonresponse.gibbs",),
    "mean": ("mean.gibbs",),
}
_REWEIGHTING = ("proportion", "mean", "survey_mean")
"""The families whose fast draws can be corrected for a new prior."""
_BORROWING = ("proportion", "nonresponse")
"""Those whose baseline can use the graph that NUTS compiled for the fit beside it."""
_PARTS, _ROUNDS, _RESAMPLING = 0, 4, 5
_BATCHES = 64


@dataclass(frozen=True)
class Workers:
    """Where a model's parts are run, and who is told as they finish."""

    client: Any = None
    progress: Progress | None = None


_ALONE = Workers()


def _candidates(model: Model[Any], name: str) -> Iterator[Sampler]:
    """Samplers of that name written for this model. Modules load only as they are reached."""
    family = model._folder
    modules = () if name == "nuts" else (_GIBBS if name == "gibbs" else _FAST).get(family, ())
    for module in modules:
        sampler: Sampler = import_module(f"{__package__}.{module}").SAMPLER
        if type(model) in sampler.models and name in ("auto", sampler.name):
            yield sampler
    if name == "auto" and is_stock(model) and family in _REWEIGHTING:
        yield REWEIGHTED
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


def needs_pymc(model: Model[Any]) -> bool:
    """Whether a model is more than a stock sampler can be sure to handle by itself."""
    coded = any(map(is_code, model.priors.values()))
    return coded or select(model, "auto") in (REWEIGHTED, nuts.SAMPLER)


def _run_batch(
    name: str, settings: Settings, stream: tuple[int, ...], batch: list[tuple[int, Model[Any]]]
) -> list[Run]:
    runs = []
    for index, part in batch:
        interrupts.check()
        runs.append(select(part, name).run(part, settings, settings.rng(*stream, index)))
    return runs


def _run_parts(
    model: Model[Any],
    settings: Settings,
    sampler: str,
    workers: Workers,
    stream: tuple[int, ...] = (_PARTS,),
) -> Run:
    parts = list(enumerate(model.parts()))
    step = -(-len(parts) // _BATCHES)
    batches = [parts[first : first + step] for first in range(0, len(parts), step)]
    done: dict[int, list[Run]] = {}
    work = partial(_run_batch, sampler, settings, stream)
    count = 1 if select(model, sampler) is nuts.SAMPLER else None
    for index, result in completed(work, batches, client=workers.client, workers=count):
        done[index] = result
        if workers.progress:
            workers.progress(len(done), len(batches))
    return joined([run for index in sorted(done) for run in done.pop(index)])


def _reweighted(
    model: Model[Any], settings: Settings, rng: np.random.Generator, workers: Workers = _ALONE
) -> Run:
    def propose(stock: Model[Any], pool: Settings, round_: int) -> Run:
        return _run_parts(stock, pool, "auto", workers, (_ROUNDS, round_))

    return reweighting.run(model, settings, propose, rng)


def _stock_thinning(model: Model[Any], width: int) -> Thinning | None:
    stock = prior_ratio.stock_of(model)
    return select(stock, "auto").thinning(stock, width)


REWEIGHTED = Sampler("reweighted", (), _reweighted, prior_ratio.refusal, _stock_thinning)


def _run(
    model: Model[Any], settings: Settings, sampler: str, workers: Workers, rival: Posterior | None
) -> tuple[str, Run]:
    """The name of the sampler that did the work in the end, and its run."""
    chosen = select(model, sampler)
    route = ""
    try:
        if chosen is REWEIGHTED:
            return chosen.name, _reweighted(model, settings, settings.rng(_RESAMPLING), workers)
        if chosen is not nuts.SAMPLER:
            return chosen.name, _run_parts(model, settings, sampler, workers)
    except Unsuited as reason:
        route = f"NUTS ran, because {reason}"
        size.check_run(model, settings, nuts.SAMPLER)
    run = _borrowed(model, settings, rival) or _run_parts(model, settings, "nuts", workers)
    return nuts.SAMPLER.name, replace(run, route=route)


def _borrowed(model: Model[Any], settings: Settings, rival: Posterior | None) -> Run | None:
    """A baseline's run from what NUTS has done for its stock `rival`, with nothing compiled."""
    if rival is None or rival.sampler != "nuts" or rival.extended or not is_stock(rival.as_sampled):
        return None
    if model._folder not in _BORROWING:
        return None
    borrow = import_module(f"{__package__}.{model._folder}.baseline").borrow
    run = borrow(model, rival, settings, settings.rng(_PARTS, 0))
    return run and joined([run])


@interrupts.watching()
def sample_posterior(
    model: Model[Any],
    settings: Settings,
    sampler: str = "auto",
    *,
    pymc_model: Any = None,
    client: Any = None,
    progress: Progress | None = None,
    rival: Posterior | None = None,
) -> Posterior:
    """Sample `model`, or with `pymc_model` the user's extension of it.

    If the model is a baseline, `rival` is the fit beside it.
    """
    chosen = select(model, sampler, extended=pymc_model is not None)
    size.check_run(model, settings, chosen)
    start = time.perf_counter()
    if pymc_model is None:
        name, run = _run(model, settings, sampler, Workers(client, progress), rival)
    else:
        name = chosen.name
        run = joined([nuts.run(model, settings, settings.rng(_PARTS, 0), pymc_model)])
    with sharing(client):
        posterior = finish(model, settings, name, run, extended=pymc_model is not None)
    posterior = replace(posterior, seconds=time.perf_counter() - start - run.compile_seconds)
    if name != nuts.SAMPLER.name and any(map(callable, model.priors.values())):
        posterior = replace(posterior, settled=prior_ratio.with_functions_called(model))
    return with_uncalibrated(posterior, rival)


def with_uncalibrated(posterior: Posterior, rival: Posterior | None = None) -> Posterior:
    """Give a calibrated posterior its way to the draws that criteria score, if it has one."""
    model = without_calibration(posterior.settled or posterior.model)
    prepared = posterior.prepared
    if model is None:
        return posterior
    settings = posterior.settings
    is_coded = any(map(is_code, model.priors.values()))
    if posterior.sampler in ("gibbs", "pm.sample"):
        settings = replace(settings, tune=None, thin=None)

    def by_the_same_graph() -> Draws:
        run = prepared.run(settings, settings.rng(_PARTS, 0), {"counts": model.counts()})
        return finish(model, settings, "nuts", joined([run]), extended=posterior.extended).draws

    def afresh() -> Draws:
        return sample_posterior(model, settings, rival=rival).draws

    reusable = prepared is not None and prepared.variables.read_by_likelihood("counts")
    if reusable and (posterior.extended or needs_pymc(model)):
        return replace(posterior, uncalibrated=Deferred(by_the_same_graph))
    if posterior.extended or any(isinstance(prior, Unsaved) for prior in model.priors.values()):
        return posterior
    # A function that is left may give another prior later, so it cannot wait.
    return replace(posterior, uncalibrated=Deferred(afresh() if is_coded else afresh))
