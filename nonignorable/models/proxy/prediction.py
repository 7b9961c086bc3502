"""Predicting the finite population from a proxy model's means, by domain and for all."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from nonignorable.data.estimands import names_of
from nonignorable.design.estimates import quotient
from nonignorable.models.draws import Draws
from nonignorable.models.finite import added_up
from nonignorable.models.lineage import proved, underivable
from nonignorable.models.priors import is_common
from nonignorable.models.proxy import mixture
from nonignorable.models.statement import descendants_redone

if TYPE_CHECKING:
    from nonignorable.models.proxy.base import ProxyModel


def complete(model: ProxyModel, draws: Draws, rng: np.random.Generator) -> Draws:
    """Add what the draws lack. Whatever the `pm.Model` gave is left as it is."""
    data = model.data
    finite = names_of(model.data.estimands)[1:]
    added = {finite[0]: _finite(model, draws, rng)} | draws if finite else dict(draws)
    if "total" in finite:
        added.setdefault("total", added["finite_mean"] * data.population)
    if data.has_overall:
        added |= _overall(model, added, rng)
    return added | draws


def at_phi(model: ProxyModel, draws: Draws, phi: float, rng: np.random.Generator) -> Draws:
    """The completed draws if φ were known."""
    rate, *finite = names_of(model.data.estimands)
    predicted = {*finite, *(f"{name}_all" for name in (rate, *finite))}
    if "phi" in model._additions.informed or predicted & set(model._additions.names):
        why = "what was added to it depends on φ, so each value needs a fit of its own. Give phi=."
        raise underivable(model, "the estimate at a fixed φ", why)
    changed = {"phi": np.full_like(draws["phi"], phi)}
    draws = {name: values for name, values in draws.items() if name not in predicted} | changed
    if proved(model, mixture.PROVED_FOR):
        return model.complete(draws | mixture.mixed(model, draws), rng)
    return model.complete(descendants_redone(model, draws, changed, rng), rng)


def _finite(model: ProxyModel, draws: Draws, rng: np.random.Generator) -> np.ndarray:
    """The mean over the seen rows, the unseen units that are listed, and any others."""
    data, rate = model.data, model.rate
    n_seen = np.where(data.listed > 0, data.n, 0)
    n_unseen, n_others = data.listed - n_seen, data.population - data.listed
    outcome, rho = mixture.mixture_of(model), draws["rho"]
    # A listed unit's proxy is known, so it brings no error of sampling.
    variance = (1 - rho**2) * quotient(outcome.listed_variance(), n_unseen, 0.0)
    departure = np.sqrt(variance) * rng.standard_normal(rho.shape) - rho * draws["unseen_error"]
    means = draws[f"{rate}_unseen"], draws[rate]
    total = outcome.draw_total((n_seen, n_unseen, n_others), means, departure, rng)
    return np.asarray(total / data.population)


def _overall(model: ProxyModel, draws: Draws, rng: np.random.Generator) -> Draws:
    """The domains added up, with whatever more variance the design gives to their sum."""
    data = model.data
    patterns = data.patterns
    rate, *finite = names_of(model.data.estimands)
    shares, unseen_shares = patterns.domain_share, patterns.domain_share * (1 - patterns.share_seen)
    g = np.minimum(mixture.amplification(draws), 100) @ unseen_shares / unseen_shares.sum()
    shared = np.polynomial.polynomial.polyval(g, patterns.between_domains)
    score = rng.standard_normal(g.size)
    pull = _pull_of_prior(model)
    variance = shared + patterns.composition
    overall = {f"{rate}_all": added_up(draws[rate] - pull, shares, variance, score)}
    if finite:
        listed = data.listed / data.population
        uncounted = 1 - listed * patterns.share_seen
        variance = shared * (shares @ uncounted) ** 2 + patterns.composition * (1 - shares @ listed)
        by_domain = draws[finite[0]] - pull * uncounted
        overall[f"{finite[0]}_all"] = added_up(by_domain, shares, variance, score)
    if data.is_share:
        lower, upper = (shares @ bound for bound in data.bounds())
        ends = {"P_all": (lower, upper)} if np.all(data.listed == data.population) else {}
        return {name: np.clip(values, *ends.get(name, (0, 1))) for name, values in overall.items()}
    if finite:
        overall["total_all"] = overall["finite_mean_all"] * data.population.sum()
    return overall


def _pull_of_prior(model: ProxyModel) -> np.ndarray:
    """How far a uniform prior moves each share toward a half. Over many domains, that adds up."""
    is_uniform = is_common(model.priors.get("p_seen"), "Beta") == (1, 1)
    if not is_uniform or "p_seen" in model._additions.informed:
        return np.zeros(len(model.data.domains))
    return np.asarray(model.seen_estimate()[0] - model.data.patterns.seen_mean)
