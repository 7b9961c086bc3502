"""Predictive checks. The model simulates its own selection, since a potential cannot be sampled."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from nonignorable.data.record import OVERALL
from nonignorable.inference.posterior import Posterior
from nonignorable.inference.prior_side import within_supports
from nonignorable.models.base import Model
from nonignorable.models.draws import Draws
from nonignorable.models.lineage import underivable
from nonignorable.support import compat
from nonignorable.support.errors import InputError, listing, whole_number
from nonignorable.support.findings import Check

_FALSE_ALARM = 0.05


def prior_draws(model: Model[Any], forward: Any, size: int, rng: np.random.Generator) -> Draws:
    """Draw the parameters from their priors, keeping draws inside each one's range."""
    import pymc as pm

    from nonignorable.models.parts.estimands import is_estimand
    from nonignorable.models.parts.graph import plain_mode

    what = "a prior check"
    if forward.potentials:
        names = listing(potential.name for potential in forward.potentials)
        raise underivable(model, what, f"PyMC cannot simulate the potential {names} in its priors.")
    variables = [
        own for own in (*forward.free_RVs, *forward.deterministics) if not is_estimand(own)
    ]
    try:
        with compat.interpreted():
            values = pm.draw(variables, 4 * size, random_seed=rng, mode=plain_mode())
    except (NotImplementedError, ValueError) as error:
        why = f"its priors cannot be simulated ({str(error).splitlines()[0]}). Give proper ones."
        raise underivable(model, what, why) from error
    draws = {variable.name: value for variable, value in zip(variables, values, strict=True)}
    inside = within_supports(model, draws)
    if inside.sum() < min(size, 50):
        raise InputError("The priors fall mostly outside their parameters' ranges. Narrow them.")
    return {name: value[inside][:size] for name, value in draws.items()}


def prior_check(model: Model[Any], size: int, rng: np.random.Generator) -> Check:
    """Set the sample beside samples simulated from the priors, before any other data."""
    size = whole_number("draws", size, 50)
    forward = model._before_extensions().build(likelihood=False)
    check = _check(model, prior_draws(model, forward, size, rng), rng, "prior")
    unused = [own.name for own in forward.observed_RVs]
    unused += [*model._additions.names, *model._left_behind]
    if model._extensions:
        before = model._before_extensions().build()
        unused += [name for name in model.build().named_vars if name not in before]
    if unused:
        names = listing(dict.fromkeys(unused), 5)
        return replace(check, message=f"{check.message} It leaves out {names}.")
    return check


def posterior_check(posterior: Posterior, size: int) -> Check:
    """Set the sample beside samples simulated from the posterior."""
    total = posterior.settings.total
    picks = np.linspace(0, total - 1, min(whole_number("draws", size, 50), total)).astype(int)
    draws = {name: values[picks] for name, values in posterior.draws.items()}
    return _check(posterior.as_sampled, draws, posterior.settings.stream("check"), "posterior")


def _check(model: Model[Any], draws: Draws, rng: np.random.Generator, kind: str) -> Check:
    replicated = model.replicate(draws, rng)
    # At a draw from the prior the observed sample always fits worse than a new one.
    misfits = model._scorer().discrepancies(draws, rng) if kind == "posterior" else {}
    replicated |= misfits
    rows = []
    columns = []
    for name, observed in (model.statistics() | dict.fromkeys(misfits, 0.0)).items():
        domains = model.data.domains if np.ndim(observed) else (OVERALL,)
        simulated = replicated[name].reshape(-1, len(domains)).T
        for domain, value, column in zip(domains, np.atleast_1d(observed), simulated, strict=True):
            known = column[np.isfinite(column)]
            if np.isnan(value) or not known.size:
                continue
            tail = min(np.mean(known <= value), np.mean(known >= value))
            rows.append(
                (domain, name, value, *np.quantile(known, [0.5, 0.025, 0.975]), min(2 * tail, 1))
            )
            columns.append(column)
    names = ["domain", "statistic", "observed", "median", "lower", "upper", "p_value"]
    table = pd.DataFrame(rows, columns=names)
    poor = table[table["p_value"] < _FALSE_ALARM / len(table)]
    message = f"Samples simulated from the {kind} resemble the observed one."
    if len(poor):
        places = poor["statistic"] + (" in " + poor["domain"]).where(poor["domain"] != OVERALL, "")
        message = f"Samples simulated from the {kind} do not reproduce {listing(places, 5)}."
        if kind == "posterior" and (remark := model._scorer().if_check_fails):
            message += f" {remark}"
    if remark := model._scorer().unknown_clusters:
        message += f" {remark}"
    message += " This says nothing of the units that were not observed."
    return Check(table, message, passed=poor.empty, replicates=np.column_stack(columns))
