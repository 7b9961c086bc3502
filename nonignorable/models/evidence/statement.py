"""The second stage in PyMC, added to the first stage's own `pm.Model`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from nonignorable.models.evidence import priors
from nonignorable.models.evidence.figures import figures_of
from nonignorable.models.evidence.mixture import (
    GAP,
    LATE_RESPONSE,
    OF_THE_REFUSERS,
    RESPONSE,
    SHIFT,
    Mixture,
    departure_of,
    error_of,
    of_respondents,
    sd_of,
)
from nonignorable.models.evidence.table import ResponseRates
from nonignorable.models.lineage import underivable

if TYPE_CHECKING:
    from nonignorable.models.evidence.model import WithEvidence


def declare(model: WithEvidence, built: Any, forward: bool) -> None:
    """With `forward` it adds the priors alone."""
    import pymc as pm
    import pytensor.tensor as pt

    from nonignorable.models.parts.estimands import name_estimand

    if "domain" not in built.coords:
        built.add_coord("domain", model.data.domains)
    for name in model._estimand_names() if model._has_shift else ():
        built.rename(name, of_respondents(name))
    for name, rates in response_rates(model).items():
        pm.Beta(name, rates.answering, rates.silent, dims="domain")
        if rates.shared_sd:
            pm.Normal(error_of(name))
    for name in (SHIFT, GAP, OF_THE_REFUSERS):
        if name in model.priors:
            _declare_shift(model, name)
    if forward:
        return

    mixture, follow_up = Mixture(model, built.named_vars, pt), model.data.follow_up
    if follow_up is not None and model._has_shift:
        is_seen = np.nonzero(follow_up.information)
        gaps = (mixture.varying(GAP) + np.zeros(follow_up.gap.shape))[is_seen]
        sd = follow_up.information[is_seen] ** -0.5
        pm.Normal("follow_up", gaps, sd, observed=follow_up.gap[is_seen])
    if model._first_rate not in built:
        if model._is_tied:
            why = "its estimates are no part of the pm.Model. Give a frame of units or cells."
            raise underivable(model, "a statement with known figures", why)
        return
    if model._has_shift:
        for name, level in zip(
            (model._rate, f"{model._rate}_all"), mixture.population(), strict=True
        ):
            if name in model.quantities():
                dims = model.dims.get(name, ())
                level = level if "domain" in dims else level[0]
                name_estimand(
                    built, name, level if model._categories else level[..., 0], dims or None
                )
    if model._is_tied:
        figures = figures_of(model)
        pm.Normal("known", mixture.observed(), figures.sd, observed=figures.value)


def response_rates(model: WithEvidence) -> dict[str, ResponseRates]:
    """The second stage's, by the names of their variables."""
    counted, found = model.data.nonresponse, {}
    if counted is not None and model._has_shift and not model._first_stage.response:
        found[RESPONSE] = counted.response
    if model.data.follow_up is not None:
        found[LATE_RESPONSE] = model.data.follow_up.response
    return found


def _declare_shift(model: WithEvidence, name: str) -> None:
    import pymc as pm

    normal = priors.by_category(model.priors[name], len(model._categories))
    if model._categories and normal is not None:  # Some of its sds may be 0.
        raw = pm.Normal(f"{name}_raw", dims=model.dims[name])
        pm.Deterministic(name, normal[0] + normal[1] * raw, dims=model.dims[name])
    else:
        model.variable(name)
    if sd_of(name) in model.priors:
        model.variable(sd_of(name))
        pm.Normal(departure_of(name), dims=model.dims[departure_of(name)])
        if name == GAP:
            pm.Normal(error_of(GAP), dims=model.dims.get(GAP))
