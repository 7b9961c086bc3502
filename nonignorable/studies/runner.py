"""Repeat a trial, and score its intervals."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from pickle import PicklingError
from typing import Any

import numpy as np
import pandas as pd

from nonignorable.studies.checkpoint import Checkpoint, Rows
from nonignorable.support.errors import InputError, listing, whole_number
from nonignorable.support.output import PathLike
from nonignorable.support.parallel import completed, connected
from nonignorable.support.progress import progress_bar
from nonignorable.version import __version__

Trial = Callable[[np.random.Generator], Iterable[Mapping[str, Any]]]
_SCORED = ["truth", "mean", "lower", "upper"]
_BATCH = 10


def _run_batch(trial: Trial, seed: int, runs: list[int]) -> dict[int, Rows]:
    results = {}
    for run in runs:
        rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(run,)))
        results[run] = [
            {name: np.asarray(value).item() for name, value in row.items()} for row in trial(rng)
        ]
    return results


def repeat(
    trial: Trial,
    runs: int = 1000,
    *,
    by: str | Iterable[str] = (),
    seed: int = 1,
    workers: int | None = None,
    client: Any = None,
    checkpoint: PathLike | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Call `trial(rng)` `runs` times, and report bias, RMSE, coverage and width with their errors.

    A trial yields rows with `truth`, `mean`, `lower` and `upper`. Rows are grouped `by` the named
    keys, and any other number is averaged. Runs are shared among local processes, or a Dask
    `client`, with the same result either way. With a `checkpoint` file, a study resumes.
    """
    runs = whole_number("runs", runs, 2, 10_000_000)
    seed = whole_number("seed", seed, 0)
    workers = None if workers is None else whole_number("workers", workers, 1, 1024)
    store, done = None, {}
    if checkpoint is not None:
        from joblib import hash as fingerprint

        try:
            store = Checkpoint(checkpoint, f"{__version__} {seed} {fingerprint(trial)}")
        except PicklingError as error:
            raise InputError(
                "A checkpoint needs a trial defined at a module's top level."
            ) from error
        done = store.done
    pending = [run for run in range(runs) if run not in done]
    batches = [pending[start : start + _BATCH] for start in range(0, len(pending), _BATCH)]
    work = partial(_run_batch, trial, seed)
    with connected(client) as client, progress_bar("Study", progress) as advance:
        for _, results in completed(work, batches, client=client, processes=True, workers=workers):
            done |= results
            if store:
                store.add(results)
            if advance:
                advance(len(done), runs)
    rows = pd.DataFrame([row | {"run": run} for run in range(runs) for row in done[run]])
    return _score(rows, [by] if isinstance(by, str) else list(by))


def _score(rows: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    if absent := [name for name in (*_SCORED, *by) if name not in rows]:
        raise InputError(f"The trial's rows have no {listing(absent)}. Give them in every row.")
    if rows[_SCORED].isna().any(axis=None):
        raise InputError("A trial gave a missing estimate or truth. Skip such rows, or supply it.")
    error = rows["mean"] - rows["truth"]
    scores = rows.drop(columns=_SCORED).assign(
        bias=error,
        rmse=error**2,
        coverage=((rows["lower"] <= rows["truth"]) & (rows["truth"] <= rows["upper"])) * 1.0,
        width=rows["upper"] - rows["lower"],
    )
    if not by:
        scores = scores.assign(study="all")
        by = ["study"]
    # Rows of one run are not independent, so each run counts once.
    by_run = scores.groupby([*by, "run"], sort=False, dropna=False).mean(numeric_only=True)
    groups = by_run.groupby(level=by, sort=False, dropna=False)
    means, errors = groups.mean(), groups.sem()
    means["rmse"] = np.sqrt(means["rmse"])
    errors["rmse"] /= 2 * means["rmse"]
    table = pd.DataFrame({"runs": groups.size()})
    main = ["bias", "rmse", "coverage", "width"]
    for name in main:
        table[name], table[f"{name}_mcse"] = means[name], errors[name]
    return table.join(means.drop(columns=main)).reset_index()
