"""NUTS through nutpie, for any model. Domains that differ only in data share one compilation."""

import threading
import time
import warnings
from contextlib import suppress
from dataclasses import dataclass
from importlib import import_module
from typing import Any

import numpy as np

from nonignorable import compat
from nonignorable.errors import InputError
from nonignorable.inference.posterior import Run, Sampler, Settings, with_additions
from nonignorable.models.base import Model
from nonignorable.models.lineage import Additions, is_stock
from nonignorable.models.priors import Prior

_KEEP = 8
_LOCK = threading.Lock()


@dataclass(frozen=True)
class _Prepared:
    density: Any
    compiled: Any
    additions: Additions


_PREPARED: dict[object, _Prepared] = {}


def density_of(model: Model[Any], built: Any) -> Any:
    """The `Density` of a `pm.Model`, recast if its family has a shortcut that applies."""
    from nonignorable.inference.density import Density, Recasting

    recasting = None
    if model._folder:
        with compat.interpreted():
            recasting = import_module(f"{__package__}.{model._folder}.recasting").recast(
                model, built
            )
    return Density(
        built, recasting or Recasting(), list(model.inputs()) if model.reusable() else ()
    )


def _prepare(model: Model[Any], pymc_model: Any) -> _Prepared:
    compat.arviz()
    import nutpie

    from nonignorable.inference import extension

    built = model.build() if pymc_model is None else pymc_model
    if pymc_model is None and model.reusable() and is_stock(model):
        # Its parameters cannot be invalid, and checks are slow to compile.
        built.check_bounds = False
    additions = extension.additions(model, built, extended=pymc_model is not None)
    density = density_of(with_additions(model, additions), built)
    with warnings.catch_warnings(), compat.interpreted():
        warnings.filterwarnings(
            "ignore", message=".*(BLAS|Cannot cache compiled|on contiguous|Loop fusion).*"
        )
        return _Prepared(density, nutpie.compile_pymc_model(density.flat), additions)


def _prepared(model: Model[Any], pymc_model: Any) -> _Prepared:
    """The compiled model, reused if all of the data enter as `inputs`."""
    plain = all(isinstance(prior, str | Prior) for prior in model.priors.values())
    if pymc_model is not None or not (model.reusable() and plain):
        return _prepare(model, pymc_model)
    inputs = model.inputs()
    shapes = tuple(value.shape for value in inputs.values())
    key = (type(model), repr(model.priors), shapes, getattr(model, "_padded", None))
    if key not in _PREPARED:
        if len(_PREPARED) >= _KEEP:
            del _PREPARED[next(iter(_PREPARED))]
        _PREPARED[key] = _prepare(model, None)
    prepared = _PREPARED[key]
    compiled = prepared.compiled
    for name, value in inputs.items():
        prepared.density.built[name].set_value(value)
        with suppress(KeyError):  # The compiler drops data that the density does not use.
            compiled = compiled.with_data(**{name: value})
    return _Prepared(prepared.density, compiled, prepared.additions)


def _sample(
    compiled: Any, model: Model[Any], settings: Settings, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The points kept, and whether a divergence came with each or since the one before."""
    import nutpie

    from nonignorable.inference.density import POINT

    thin = settings.thin or model.nuts_thin
    try:
        trace = nutpie.sample(
            compiled,
            draws=settings.draws * thin,
            tune=settings.tune or model.nuts_tune,
            chains=settings.chains,
            seed=int(rng.integers(2**32)),
            target_accept=settings.target_accept or model.target_accept,
            save_warmup=False,
            progress_bar=False,
        )
    except RuntimeError as error:
        raise InputError(
            f"NUTS could not run: {str(error).splitlines()[0]} "
            "Check that the priors are valid and allow the data."
        ) from error
    if trace.posterior.sizes["draw"] < settings.draws * thin:
        raise KeyboardInterrupt  # nutpie swallows an interrupt and returns what it has.
    points = trace.posterior[POINT].values[:, ::thin].reshape(settings.total, -1)
    return points, trace.sample_stats["diverging"].values.reshape(settings.total, thin).any(axis=1)


def run(
    model: Model[Any], settings: Settings, rng: np.random.Generator, pymc_model: Any = None
) -> Run:
    """Sample the model's own `pm.Model`, or the user's extension of it."""
    from nonignorable.inference import variables

    # Runs of one compiled model share its data, and nutpie fills the cores by itself.
    with _LOCK:
        start = time.perf_counter()
        prepared = _prepared(model, pymc_model)
        compile_seconds = time.perf_counter() - start
        points, diverging = _sample(prepared.compiled, model, settings, rng)
        built = prepared.density.built
        kept = variables.kept(model, built)
        values = prepared.density.draws(points, kept, rng)
    return Run(
        {variable.name: draws for variable, draws in zip(kept, values, strict=True)},
        diverging=diverging,
        compile_seconds=compile_seconds,
        dims=variables.dims(built),
        coords=variables.coords(built),
        additions=prepared.additions,
    )


SAMPLER = Sampler("nuts", (), run)
