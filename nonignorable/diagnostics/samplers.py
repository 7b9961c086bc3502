"""The same posterior by several samplers: do they agree, and how fast is each?"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from nonignorable.diagnostics.summary import summarise
from nonignorable.inference import general
from nonignorable.inference.driver import sample_posterior, select
from nonignorable.inference.posterior import Posterior, Settings
from nonignorable.models.base import Model
from nonignorable.support.errors import InputError, listing
from nonignorable.support.findings import Check

_FALSE_ALARM, _LEAST_GAP = 0.001, 0.1
_COLUMNS = [
    *("domain", "quantity", "sampler", "mean", "sd", "mcse", "z", "mean_gap", "sd_ratio", "z_sd"),
    *("ess", "ess_per_second", "r_hat", "pareto_k", "divergences", "seconds", "compile_seconds"),
    "note",
]


def available(model: Model[Any]) -> list[str]:
    """The distinct samplers that handle a model, fastest first."""
    found: dict[str, str] = {}
    for name in ("auto", "gibbs", "nuts"):
        try:
            found.setdefault(select(model, name).name, name)
        except InputError:
            continue
    return [*found.values(), *(["pm.sample"] if model._extensions else [])]


def compare(model: Model[Any], runs: Mapping[str, Settings]) -> Check:
    """Compare the model's first quantity, with the first sampler as the yardstick.

    `mean_gap` is in its sds. `z` and `z_sd` are the gaps in means and in variances, in Monte Carlo
    standard errors.
    """
    if len(runs) < 2:
        raise InputError(
            "Comparing needs two samplers that can handle this model and its priors. Any model "
            "can have 'nuts' and 'pymc', if you name them."
        )
    for name in runs:
        select(model, name)
    tables, stuck = [], []
    for name, settings in runs.items():
        posterior, warm_up = _timed(model, settings, name)
        rows, is_doubtful = _rows(posterior, warm_up)
        tables.append(rows)
        stuck += [posterior.sampler] * is_doubtful
    first = tables[0]
    for rows in tables:
        gap = rows["mean"] - first["mean"]
        rows["mean_gap"], rows["sd_ratio"] = gap / first["sd"], rows["sd"] / first["sd"]
        rows["z"] = gap / np.hypot(rows["mcse"], first["mcse"])
        errors = np.hypot(rows["variance_mcse"], first["variance_mcse"])
        rows["z_sd"] = (rows["sd"] ** 2 - first["sd"] ** 2) / errors
    table = pd.concat(tables).sort_index(kind="stable").reset_index(drop=True)
    worst, limit = table["z"].abs().max(), -special.ndtri(_FALSE_ALARM / 2 / len(table))
    # A variance's own error is poorly known where the tails are long, so a small gap is let pass.
    spreads_differ = (table["z_sd"].abs() > limit) & ((table["sd_ratio"] - 1).abs() > _LEAST_GAP)
    agree = bool(worst <= limit and not spreads_differ.any())
    message = (
        f"The samplers {'agree' if agree else 'disagree'}: means differ by up to {worst:.1f} Monte "
        f"Carlo standard errors, and sds by up to {(table['sd_ratio'] - 1).abs().max():.0%}."
    )
    if stuck:
        message += (
            f" The draws of {listing(list(dict.fromkeys(stuck)))} cannot be trusted: see the notes."
        )
    message = " ".join([message, *posterior.cautions])
    return Check(
        table[[*_COLUMNS[:2], *{"category"} & set(table), *_COLUMNS[2:]]],
        message,
        passed=agree and not stuck,
    )


def _timed(model: Model[Any], settings: Settings, name: str) -> tuple[Posterior, float]:
    """A sampler's posterior, and the seconds that Numba took to compile or load its kernels."""
    warm_up = 0.0
    if select(model, name).name not in general.SAMPLERS:
        short = replace(settings, draws=10, chains=1, tune=1, thin=1)
        first, again = (sample_posterior(model, short, name).seconds for _ in range(2))
        warm_up = max(first - again, 0)
    return sample_posterior(model, settings, name), warm_up


def _rows(posterior: Posterior, warm_up: float) -> tuple[pd.DataFrame, bool]:
    """One sampler's part of the table, and whether its own checks doubt its draws."""
    quantity = posterior.model.quantities()[0]
    # Closed forms would hide what the sampler did.
    rows, unconverged = summarise(replace(posterior, extended=True), quantities=quantity)
    names = [name for name in (quantity, f"{quantity}_all") if name in posterior.draws]
    squares = {name: (posterior.draws[name] - posterior.draws[name].mean(0)) ** 2 for name in names}
    of_squares = replace(posterior, extended=True, draws=posterior.draws | squares)
    divergences = 0 if posterior.diverging is None else int(posterior.diverging.sum())
    rows = rows.assign(
        sampler=posterior.sampler,
        variance_mcse=summarise(of_squares, quantities=quantity).table["mcse"],
        ess_per_second=rows["ess"] / posterior.seconds,
        pareto_k=np.nan if posterior.pareto_k is None else posterior.pareto_k,
        divergences=divergences,
        seconds=posterior.seconds,
        compile_seconds=posterior.compile_seconds + warm_up,
    )
    return rows, bool(unconverged.any() or divergences)
