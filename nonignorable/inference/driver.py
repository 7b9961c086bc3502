"""Choose a sampler, run it on each independent part of a model, and turn to NUTS if need be."""

import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from nonignorable.inference import evidence, general, nuts, prior_ratio, reweighting, size
from nonignorable.inference.families import shortcuts_for
from nonignorable.inference.finishing import finish, joined
from nonignorable.inference.posterior import (
    APPROXIMATIONS,
    UNKNOWN,
    Deferred,
    Posterior,
    Run,
    Settings,
    leaving_behind,
)
from nonignorable.inference.sampler import Sampler, Thinning, Unsuited
from nonignorable.models import overall
from nonignorable.models.base import Model
from nonignorable.models.draws import Draws
from nonignorable.models.evidence.model import WithEvidence
from nonignorable.models.lineage import is_stock
from nonignorable.models.priors import Unsaved, is_code
from nonignorable.models.refusals import unrecognised
from nonignorable.support import compat, interrupts
from nonignorable.support.errors import InputError, choose
from nonignorable.support.parallel import Progress, completed, sharing

BY_NUTS = tuple(name for name in general.SAMPLERS if name not in APPROXIMATIONS)
_SHORTCUTS = ("gibbs", "exact", "interweaving", "adaptive", "laplace", "reweighted")
SAMPLERS = ("auto", *_SHORTCUTS, *general.SAMPLERS)
_PARTS, _ROUNDS, _RESAMPLING = 0, 4, 5
_BATCHES = 64


@dataclass(frozen=True)
class Workers:
    """Where a model's parts are run, and who is told as they finish."""

    client: Any = None
    progress: Progress | None = None


_ALONE = Workers()


def _candidates(model: Model[Any], name: str) -> Iterator[Sampler]:
    """The samplers of that name that were written for this model's exact class, or for any."""
    if isinstance(model, WithEvidence):
        for sampler in _candidates(model.respondents, name):
            yield sampler if sampler is nuts.SAMPLER else evidence.after(sampler)
        return
    shortcuts = shortcuts_for(model)
    for sampler in shortcuts.samplers(name) if is_stock(model) else ():
        if type(model) in sampler.models and name in ("auto", sampler.name):
            yield sampler
    if name in ("auto", REWEIGHTED.name) and is_stock(model) and shortcuts.reweights:
        yield REWEIGHTED
    if name == "auto":
        yield nuts.SAMPLER


def select(model: Model[Any], name: str, *, extended: bool = False) -> Sampler:
    """The named sampler, or for "auto" the fastest that is right for the model and its priors."""
    choose("sampler", name, SAMPLERS)
    extended |= bool(model._extensions)
    reason: str | None = "an extended pm.Model" if extended else f"the {model.label} model"
    if name in general.SAMPLERS or (extended and name == "auto"):
        general.require(name)
        return general.SAMPLERS.get(name, nuts.SAMPLER)
    for sampler in () if extended else _candidates(model, name):
        if (reason := sampler.refusal(model)) is None:
            return sampler
    raise _refusal(name, reason)


def _refusal(name: str, reason: object) -> InputError:
    return InputError(f"The {name} sampler cannot handle {reason}. Use sampler 'auto' or 'nuts'.")


def needs_pymc(model: Model[Any]) -> bool:
    """Whether a model is more than a stock sampler can be sure to handle by itself."""
    coded = any(map(is_code, model.priors.values()))
    return coded or select(model, "auto").name in (REWEIGHTED.name, nuts.SAMPLER.name)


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
    stock = shortcuts_for(model).stock_model(model)
    return select(stock, "auto").thinning(stock, width)


def _reweighting_refusal(model: Model[Any]) -> str | None:
    refusal = prior_ratio.refusal(model, shortcuts_for(model))
    return refusal or (None if unrecognised(model) else "a model that has no new prior")


REWEIGHTED = Sampler("reweighted", (), _reweighted, _reweighting_refusal, _stock_thinning)


def _run(
    model: Model[Any], settings: Settings, sampler: str, workers: Workers, rival: Posterior | None
) -> tuple[str, Run]:
    """The name of the sampler that did the work in the end, and its run."""
    chosen = select(model, sampler)
    route = ""
    try:
        if isinstance(model, WithEvidence) and chosen is not nuts.SAMPLER:
            first_stage = partial(_run, sampler=sampler, workers=workers, rival=None)
            return evidence.run(model, settings, first_stage)
        if chosen is REWEIGHTED:
            return chosen.name, _reweighted(model, settings, settings.rng(_RESAMPLING), workers)
        if chosen is not nuts.SAMPLER:
            return chosen.name, _run_parts(model, settings, sampler, workers)
    except Unsuited as reason:
        if sampler != "auto":
            raise _refusal(sampler, f"these priors and data: {reason}") from reason
        route = f"NUTS ran, because {reason}"
        size.check_run(model, settings, nuts.SAMPLER)
    run = _borrowed(model, settings, rival) or _run_parts(model, settings, "nuts", workers)
    return nuts.SAMPLER.name, replace(run, route=route)


def _borrowed(model: Model[Any], settings: Settings, rival: Posterior | None) -> Run | None:
    """A baseline's run from what NUTS has done for its stock `rival`, with nothing compiled."""
    if rival is None or rival.sampler != "nuts" or rival.extended or not is_stock(rival.as_sampled):
        return None
    run = shortcuts_for(model).borrow(model, rival, settings, settings.rng(_PARTS, 0))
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
    extended = pymc_model is not None or bool(model._extensions)
    chosen = select(model, sampler, extended=extended)
    size.check_run(model, settings, chosen)
    start = time.perf_counter()
    if not extended and (chosen is nuts.SAMPLER or chosen.name not in general.SAMPLERS):
        name, run = _run(model, settings, sampler, Workers(client, progress), rival)
    else:
        name = chosen.name
        run = joined([chosen.run(model, settings, settings.rng(_PARTS, 0), pymc_model)])
    run = _with_conflicts(model, settings, run)
    with sharing(client):
        posterior = finish(model, settings, name, run, extended=extended)
    posterior = posterior if pymc_model is None else _marked_as_extended(posterior)
    posterior = replace(posterior, seconds=time.perf_counter() - start - run.compile_seconds)
    if name not in general.SAMPLERS and any(map(callable, model.priors.values())):
        posterior = replace(posterior, settled=prior_ratio.with_functions_called(model))
    return with_uncalibrated(posterior, rival)


def _with_conflicts(model: Model[Any], settings: Settings, run: Run) -> Run:
    """Draws of a whole statement cannot show what its model would have said without its figures."""
    if not isinstance(model, WithEvidence) or run.is_checked:
        return run
    first_stage = partial(_run, sampler="auto", workers=_ALONE, rival=None)
    found = evidence.conflicts_without_shortcut(model, settings, first_stage)
    return replace(run, cautions=(*run.cautions, *found))


def _marked_as_extended(posterior: Posterior) -> Posterior:
    """The fit of a user's `pm.Model`, whose model object does not hold what that added."""
    return replace(posterior, model=leaving_behind(posterior.model, posterior.additions.names))


def adopt(model: Model[Any], trace: Any, pymc_model: Any, seed: int) -> Posterior:
    """The posterior that a user's own `pm.sample` drew."""
    if not hasattr(getattr(trace, "posterior", None), "data_vars"):
        raise InputError(f"trace is a {type(trace).__name__}. Give what pm.sample returns.")
    compat.pymc()
    from nonignorable.inference.trace import as_run, may_be_approximate

    run, settings = as_run(model, trace, model.build() if pymc_model is None else pymc_model, seed)
    extended = bool(run.additions.names or run.additions.own_likelihood)
    name = UNKNOWN if may_be_approximate(settings, run.statistics) else "pm.sample"
    run = _with_conflicts(model, settings, joined([run]))
    posterior = finish(model, settings, name, run, extended=extended)
    posterior = posterior if pymc_model is None else _marked_as_extended(posterior)
    posterior = replace(posterior, seconds=float(trace.posterior.attrs.get("sampling_time", 0)))
    if model._uncalibrated() is not None:
        with suppress(InputError):  # NUTS cannot sample everything that PyMC can.
            run.prepared.density  # noqa: B018 - fixed now, as the pm.Model may change later.
            return with_uncalibrated(posterior)
    return posterior


def with_uncalibrated(posterior: Posterior, rival: Posterior | None = None) -> Posterior:
    """Give a calibrated posterior its way to the draws that criteria score, if it has one."""
    model = (posterior.settled or posterior.model)._uncalibrated()
    prepared = posterior.prepared
    if model is None:
        return posterior
    settings, data = posterior.settings, shortcuts_for(model).calibrated_data(model)
    is_coded = any(map(is_code, model.priors.values()))
    if posterior.sampler in ("gibbs", UNKNOWN, *general.SAMPLERS.keys() - {"nuts"}):
        settings = replace(settings, tune=None, thin=None)

    def by_the_same_graph() -> Draws:
        no_error = {overall.SD: 0.0, overall.MEAN: 0.0}
        run = prepared.run(settings, settings.rng(_PARTS, 0), data | no_error)
        return finish(model, settings, "nuts", joined([run]), extended=posterior.extended).draws

    def afresh() -> Draws:
        return sample_posterior(model, settings, rival=rival).draws

    reusable = prepared is not None and all(map(prepared.variables.read_by_likelihood, data))
    if reusable and (posterior.extended or needs_pymc(model)):
        return replace(posterior, uncalibrated=Deferred(by_the_same_graph))
    if posterior.extended or any(isinstance(prior, Unsaved) for prior in model.priors.values()):
        return posterior
    # A function that is left may give another prior later, so it cannot wait.
    return replace(posterior, uncalibrated=Deferred(afresh() if is_coded else afresh))
