"""From a sampler's runs to a posterior: join the parts, and add what follows from their draws."""

from dataclasses import replace
from typing import Any

import numpy as np

from nonignorable.inference.posterior import Posterior, Run, Settings
from nonignorable.models import shift
from nonignorable.models.base import Model
from nonignorable.models.draws import Draws, join
from nonignorable.models.lineage import with_additions
from nonignorable.models.priors import is_common
from nonignorable.support.errors import InputError, listing

_PREDICTION, _SHIFT, _DESIGN_ERROR = 1, 3, 8


def joined(runs: list[Run]) -> Run:
    """The runs of a model's parts as one. Each of its statistics has a column for each part."""
    diverging = [run.diverging for run in runs if run.diverging is not None]
    return replace(
        runs[0],
        draws=join([run.draws for run in runs], axis=1),
        working=join([run.working for run in runs], axis=1),
        diverging=np.stack(diverging, axis=1) if diverging else None,
        statistics={
            name: np.stack([run.statistics[name] for run in runs], axis=1)
            for name in runs[0].statistics
        },
        compile_seconds=sum(run.compile_seconds for run in runs),
    )


def finish(
    model: Model[Any], settings: Settings, sampler: str, run: Run, *, extended: bool
) -> Posterior:
    """Complete the draws of a `joined` run."""
    run = _with_shift(model, run, settings)
    _refuse_not_finite(model, sampler, run.draws)
    sampled = with_additions(model, run.additions)
    draws = sampled._with_design_error(run.draws, settings.rng(_DESIGN_ERROR))
    draws = sampled.complete(draws, settings.rng(_PREDICTION))
    _refuse_not_finite(model, sampler, {k: v for k, v in draws.items() if k not in run.draws})
    labelled = run.added_log_likelihood | run.working | draws
    return Posterior(
        model=model,
        sampler=sampler,
        settings=settings,
        draws=dict(sorted(draws.items())),
        dims={name: _dims(model, run, name, values) for name, values in labelled.items()},
        coords=run.coords | model.coords(),
        diverging=run.diverging,
        extended=extended,
        compile_seconds=run.compile_seconds,
        additions=run.additions,
        working=run.working,
        statistics=run.statistics,
        route=run.route,
        prepared=run.prepared,
        added_log_likelihood=run.added_log_likelihood,
        cautions=(*run.cautions, *_left_behind(model, run)),
    )


def _left_behind(model: Model[Any], run: Run) -> list[str]:
    lost = [name for name in model._left_behind if name not in run.additions.names]
    message = (
        f"This model came from a fit whose pm.Model also had {listing(lost, 5)}. Those additions "
        "are left out here. To keep them, make them in a function and use model.extended(function)."
    )
    return [message] if lost else []


def _refuse_not_finite(model: Model[Any], sampler: str, draws: Draws) -> None:
    if names := not_finite(model, draws):
        raise InputError(
            f"Some draws of {listing(names)} from the {sampler} sampler are not finite, so there "
            "is no fit. Check that the priors are proper, and the data on a moderate scale."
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
        working=run.working | apart.working,
        dims=run.dims | apart.dims,
        coords=run.coords | apart.coords,
    )


def _dims(model: Model[Any], run: Run, name: str, values: np.ndarray) -> tuple[str, ...]:
    own = run.dims.get(name, ())
    if name in run.added_log_likelihood:
        own = own[: values.ndim - 1]  # A multivariate observation has one density.
    for dims in (own, model.dims.get(name, ())):
        if len(dims) == values.ndim - 1:
            return dims
    return tuple(f"{name}_dim_{axis}" for axis in range(values.ndim - 1))


def not_finite(model: Model[Any], draws: Draws) -> list[str]:
    """The model's own variables that have draws that are not finite.

    `P` and `total` are blank throughout for a domain with no N. What a modeler derives may be
    anything, and the summary says if it is not finite.
    """
    own = {*model.priors, *model.dims, *model.quantities()}
    broken = []
    for name, values in draws.items():
        with np.errstate(all="ignore"):
            if name not in own or np.isfinite(values.sum()):
                continue
        sound = np.isfinite(values).all(axis=0)
        if name.removesuffix("_all").removesuffix("_respondents") in ("P", "total"):
            sound |= np.isnan(values).all(axis=0)
        if not sound.all():
            broken.append(name)
    return broken
