"""PyMC's ADVI and pymc-extras's Pathfinder, which fit a normal in place of sampling.

Each reports the Pareto k of its importance weights, the posterior's density over its own.
"""

import logging
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from inspect import signature
from typing import Any

import numpy as np
import pymc as pm
import pytensor
from numba.core import event

from nonignorable.inference.density import POINT, Density
from nonignorable.inference.nuts import Points
from nonignorable.inference.posterior import PARETO_K, Settings
from nonignorable.models.parts import graph
from nonignorable.support import compat, interrupts

_STEPS = 20_000
_FIRST_RATE, _LAST_RATE, _FIRST_SD = 0.1, 0.0005, 0.1
_FEWEST_WEIGHTS, _PATHS = 4000, 4


def advi(density: Density, settings: Settings, rng: np.random.Generator) -> Points:
    """Mean-field ADVI, by `tune` steps of Adam that shrink as they go."""
    steps, rate, times = settings.tune or _STEPS, pytensor.shared(_FIRST_RATE), []

    def after_a_step(approximation: Any, losses: Any, done: int) -> None:
        interrupts.check()
        times.append(time.perf_counter())
        rate.set_value(_FIRST_RATE * (_LAST_RATE / _FIRST_RATE) ** (done / steps))

    began = time.perf_counter()
    with _quietly(), density.as_model():
        fitted = pm.fit(
            steps,
            random_seed=int(rng.integers(2**31)),
            start_sigma={POINT: np.full(density.size, _FIRST_SD)},
            obj_optimizer=pm.adam(learning_rate=rate),
            callbacks=[after_a_step],
            progressbar=False,
        )
    interrupts.check()  # PyMC takes a Ctrl-C to mean "return what there is".
    mean, sd = graph.values_now([fitted.mean, fitted.std])
    noise = rng.standard_normal((max(settings.total, _FEWEST_WEIGHTS), density.size))
    points = mean + sd * noise
    (heights,) = graph.evaluate([density.log_density], density.split(points), len(points))
    log_weights = heights + (noise**2).sum(axis=1) / 2
    k = np.inf  # If it puts mass where the posterior has none.
    if np.isfinite(log_weights).all():
        with _quietly():
            k = compat.smoothed_weights(-log_weights[None], 1.0)[1].item()
    return _with_check(points[: settings.total], k, times[0] - began)


def pathfinder(density: Density, settings: Settings, rng: np.random.Generator) -> Points:
    """Several paths' draws, resampled by their smoothed weights."""
    from pymc_extras.inference.pathfinder import fit_pathfinder

    # Its other processes would leave a Ctrl-C waiting.
    alone: dict[str, Any] = {"concurrent": None, "parallel": False, "display_summary": False}
    alone = {
        key: value for key, value in alone.items() if key in signature(fit_pathfinder).parameters
    }
    compiling: list[
        float
    ] = []  # Numba compiles at the first call, which pymc-extras does not time.
    with _quietly(), event.install_timer("numba:compiler_lock", compiling.append):
        trace = fit_pathfinder(
            density.as_model(),
            num_paths=_PATHS,
            num_draws=settings.total,
            num_draws_per_path=max(settings.total, _FEWEST_WEIGHTS) // 2,
            jitter=1.0,
            importance_sampling="psir",
            random_seed=int(rng.integers(2**31)),
            progressbar=False,
            **alone,
        )
    interrupts.check()
    found = trace["pathfinder" if hasattr(trace, "pathfinder") else "sample_stats"]
    points = trace["posterior"][POINT].values.reshape(settings.total, -1)
    # A draw that was taken several times stands together, where the ESS sees it.
    _, first, which = np.unique(points, axis=0, return_index=True, return_inverse=True)
    order = np.argsort(rng.permutation(first.size)[which.ravel()], kind="stable")
    k = float(found[PARETO_K]) if PARETO_K in found else np.inf
    return _with_check(points[order], k, float(found["compile_time"]) + sum(compiling))


def _with_check(points: np.ndarray, k: float, compile_seconds: float) -> Points:
    k = np.inf if np.isnan(k) else k
    return Points(points, {PARETO_K: np.full(len(points), k)}, compile_seconds)


@contextmanager
def _quietly() -> Iterator[None]:
    """The libraries' own reports would say less than the fit does."""
    loggers = [logging.getLogger(name) for name in ("pymc", "pymc_extras", "pytensor")]
    levels = [logger.level for logger in loggers]
    try:
        for logger in loggers:
            logger.setLevel(logging.ERROR)
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
