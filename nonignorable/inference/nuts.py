"""NUTS through nutpie, for any model. Domains that differ only in data share one compilation."""

import threading
import time
import warnings
from contextlib import suppress
from typing import Any

import numpy as np

from nonignorable import compat
from nonignorable.errors import InputError
from nonignorable.inference.posterior import Run, Sampler, Settings
from nonignorable.models.base import Model
from nonignorable.models.priors import Prior

_COMPILED: dict[object, tuple[Any, Any]] = {}
_KEEP = 8
_LOCK = threading.Lock()


def _compile(pymc_model: Any) -> Any:
    import nutpie
    from pymc.model.transform.optimization import freeze_dims_and_data

    with warnings.catch_warnings(), compat.interpreted():
        warnings.filterwarnings(
            "ignore", message=".*(BLAS|Cannot cache compiled|on contiguous|Loop fusion).*"
        )
        # Constant shapes compile faster, but PyMC cannot rewrite a model with initial values.
        with suppress(NotImplementedError):
            pymc_model = freeze_dims_and_data(pymc_model, data=[])
        return nutpie.compile_pymc_model(pymc_model)


def _compiled(model: Model[Any]) -> tuple[Any, Any]:
    """The `pm.Model` and its compiled form, reused if all of the data enter as `inputs`."""
    inputs, priors = model.inputs(), model.priors
    if not (model.reusable() and all(isinstance(it, str | Prior) for it in priors.values())):
        built = model.build()
        return built, _compile(built)
    key = (type(model), repr(priors), tuple(value.shape for value in inputs.values()))
    if key not in _COMPILED:
        if len(_COMPILED) >= _KEEP:
            del _COMPILED[next(iter(_COMPILED))]
        built = model.build()
        _COMPILED[key] = built, _compile(built)
    built, compiled = _COMPILED[key]
    for name, value in inputs.items():
        with suppress(KeyError):  # The compiler drops data that the density does not use.
            compiled = compiled.with_data(**{name: value})
    return built, compiled


def run(
    model: Model[Any], settings: Settings, rng: np.random.Generator, pymc_model: Any = None
) -> Run:
    """Sample the model's own `pm.Model`, or the user's extension of it."""
    compat.arviz()
    import nutpie

    thin = settings.thin or model.nuts_thin
    # Runs of one compiled model share its data buffer, and nutpie fills the cores by itself.
    with _LOCK:
        start = time.perf_counter()
        built, compiled = (
            _compiled(model) if pymc_model is None else (pymc_model, _compile(pymc_model))
        )
        compile_seconds = time.perf_counter() - start
        try:
            trace = nutpie.sample(
                compiled,
                draws=settings.draws * thin,
                tune=settings.tune or model.nuts_tune,
                chains=settings.chains,
                seed=int(rng.integers(2**32)),
                target_accept=model.target_accept,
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
    variables = [*built.free_RVs, *built.deterministics]
    names = [variable.name for variable in variables if not variable.name.endswith("_raw")]
    kept = {name: trace.posterior[name].values[:, ::thin] for name in names}
    dims = {name: tuple(trace.posterior[name].dims[2:]) for name in names}
    diverging = trace.sample_stats["diverging"].values.reshape(settings.total, thin).any(axis=1)
    return Run(
        {name: values.reshape(settings.total, *values.shape[2:]) for name, values in kept.items()},
        diverging=diverging,
        compile_seconds=compile_seconds,
        dims=dims,
        coords={dim: list(labels) for dim, labels in built.coords.items() if labels is not None},
    )


SAMPLER = Sampler("nuts", (), run)
