"""The same posterior by several samplers: do they agree, and how fast is each?"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from nonignorable.diagnostics.summary import summarise
from nonignorable.inference.driver import BY_NUTS, sample_posterior, select
from nonignorable.inference.posterior import Settings
from nonignorable.models.base import Model
from nonignorable.support.errors import InputError, listing
from nonignorable.support.findings import Check

_FALSE_ALARM = 0.001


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
    """Compare the model's first quantity. `z` is the standardised gap to the first sampler."""
    if len(runs) < 2:
        raise InputError(
            "Comparing needs two samplers that can handle this model and its priors. Any model "
            "can have 'nuts' and 'pm.sample', if you name them."
        )
    for name in runs:
        select(model, name)
    quantity = model.quantities()[0]
    tables, stuck = [], []
    for name, settings in runs.items():
        warm_up = 0.0
        if select(model, name).name not in BY_NUTS:
            # Numba compiles or loads its kernels on first use, and that is not sampling time.
            short = replace(settings, draws=10, chains=1, tune=1, thin=1)
            first, again = (sample_posterior(model, short, name).seconds for _ in range(2))
            warm_up = max(first - again, 0)
        posterior = sample_posterior(model, settings, name)
        # Closed forms would hide what the sampler did.
        rows, unconverged = summarise(replace(posterior, extended=True), quantities=quantity)
        divergences = 0 if posterior.diverging is None else int(posterior.diverging.sum())
        if unconverged.any() or divergences:
            stuck.append(posterior.sampler)
        tables.append(
            rows[["domain", "quantity", "mean", "sd", "mcse", "ess", "r_hat", "note"]].assign(
                sampler=posterior.sampler,
                ess_per_second=rows["ess"] / posterior.seconds,
                divergences=divergences,
                seconds=posterior.seconds,
                compile_seconds=posterior.compile_seconds + warm_up,
            )
        )
    for rows in tables:
        rows["z"] = (rows["mean"] - tables[0]["mean"]) / np.hypot(rows["mcse"], tables[0]["mcse"])
    table = pd.concat(tables).sort_index(kind="stable").reset_index(drop=True)
    worst = table["z"].abs().max()
    limit = -special.ndtri(_FALSE_ALARM / 2 / len(table))
    verdict = "agree" if worst <= limit else "disagree"
    message = (
        f"The samplers {verdict}: means differ by up to {worst:.1f} Monte Carlo standard errors."
    )
    if stuck:
        message += (
            f" The draws of {listing(list(dict.fromkeys(stuck)))} cannot be trusted: see the notes."
        )
    message = " ".join([message, *posterior.cautions])
    order = ["domain", "quantity", "sampler", "mean", "sd", "mcse", "z", "ess", "ess_per_second"]
    order += ["r_hat", "divergences", "seconds", "compile_seconds", "note"]
    return Check(table[order], message, passed=bool(worst <= limit and not stuck))
