"""Run a job, and time it."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import nonignorable as ni

HERE = Path(__file__).parent.parent


def output(*command: object, **options: Any) -> str:
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    if done.returncode:
        sys.exit(f"{command} failed:\n{done.stderr}")
    return done.stdout


def fresh(*job: object, cold: bool = False) -> dict[str, Any]:
    """Run a job of fresh.py. A `cold` one finds every compiler's cache empty."""
    with tempfile.TemporaryDirectory() as cache:
        caches = {"NUMBA_CACHE_DIR": cache, "PYTENSOR_FLAGS": f"base_compiledir={cache}"}
        return json.loads(
            output(
                sys.executable, HERE / "fresh.py", *job, env=os.environ | (caches if cold else {})
            )
        )


def timed(work: Callable[[], Any], repeats: int) -> tuple[Any, float]:
    """The result, and the median time after one call to warm up."""
    result, times = work(), []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return result, float(np.median(times))


def paired(new: Callable[[], Any], default: Callable[[], Any], repeats: int) -> str:
    """The two are timed in turn, so that a change in the machine's speed reaches both."""
    times = np.median([[timed(it, 1)[1] for it in (new, default)] for _ in range(repeats)], axis=0)
    return f"{times[0]:.2f} s against {times[1]:.2f} s, ratio {times[0] / times[1]:.2f}"


def gap_to_nuts(fit: ni.Fit, by_nuts: ni.Fit) -> str:
    first, second = (it.summary(quantities=fit.model.quantities()[0]) for it in (fit, by_nuts))
    z = (first["mean"] - second["mean"]) / np.hypot(first["mcse"], second["mcse"])
    return f"{fit.settings['sampler']} is within {z.abs().max():.1f} MC errors of NUTS"
