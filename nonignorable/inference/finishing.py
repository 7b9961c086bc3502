"""From a sampler's runs to a posterior: join the parts, and add what follows from their draws."""

from dataclasses import replace
from typing import Any

import numpy as np

from nonignorable.inference.posterior import Posterior, Run, Settings, with_additions
from nonignorable.models import shift
from nonignorable.models.base import Model
from nonignorable.models.draws import Draws, join
from nonignorable.models.priors import is_common
from nonignorable.support.errors import InputError, listing

_PREDICTION, _SHIFT = 1, 3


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
    draws = with_additions(model, run.additions).complete(run.draws, settings.rng(_PREDICTION))
    _refuse_not_finite(model, sampler, {k: v for k, v in draws.items() if k not in run.draws})
    return Posterior(
        model=model,
        sampler=sampler,
        settings=settings,
        draws=dict(sorted(draws.items())),
        dims={
            name: _dims(model, run, name, values) for name, values in (run.working | draws).items()
        },
        coords=run.coords | model.coords(),
        diverging=run.diverging,
        extended=extended,
        compile_seconds=run.compile_seconds,
        additions=run.additions,
        working=run.working,
        statistics=run.statistics,
        route=run.route,
        prepared=run.prepared,
    )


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
    for dims in (run.dims.get(name, ()), model.dims.get(name, ())):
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
        if name.removesuffix("_all") in ("P", "total"):
            sound |= np.isnan(values).all(axis=0)
        if not sound.all():
            broken.append(name)
    return broken
