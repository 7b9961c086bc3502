"""Predicting the finite population from a proxy model's means, by domain and for all."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from nonignorable.data.estimands import names_of
from nonignorable.design.estimates import quotient
from nonignorable.models.covariates import size_factors
from nonignorable.models.draws import Draws, size_of
from nonignorable.models.lineage import proved, underivable
from nonignorable.models.proxy import mixture, overall
from nonignorable.models.proxy.changes import counts_the_seen
from nonignorable.models.statement import descendants_redone

if TYPE_CHECKING:
    from nonignorable.models.proxy.base import ProxyModel


def complete(model: ProxyModel, draws: Draws, rng: np.random.Generator) -> Draws:
    """Add what the draws lack. Whatever the `pm.Model` gave is left as it is."""
    data = model.data
    finite = names_of(model.data.estimands)[1:]
    added = {finite[0]: _finite(model, draws, rng)} | draws if finite else dict(draws)
    if "total" in finite and "total" not in added:
        sizes = data.population * size_factors(data.domain_size_errors, size_of(draws), rng)
        added["total"] = added["finite_mean"] * sizes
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
    if not counts_the_seen(model):  # Then no unit is known, and all are predicted.
        nobody, means = np.zeros(data.population.size), (draws[rate], draws[rate])
        units = nobody, nobody, data.population
        return mixture.mixture_of(model).draw_total(units, means, nobody, rng) / data.population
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
    """The domains added up, as the statement's `p_all` or `mu_all` has it."""
    data, found = model.data, model._additions
    rate, *finite = names_of(data.estimands)
    whole = overall.overall_of(model)
    draws = whole.with_composition(draws, rng)
    unstated = _unstated_errors(model, draws, rng) if found.lacks_design_error else (0, 0)
    # Data on the domains' own shares take the place of the priors' pull.
    is_pulled = "p_seen" not in found.informed or bool(found.on_overall)
    pull = overall.pull_of_prior(model) * is_pulled
    totals = {f"{rate}_all": whole.combined(draws[rate] - pull, draws) + unstated[0]}
    if finite:
        listed = data.listed / data.population * counts_the_seen(model)
        uncounted = 1 - listed * data.patterns.share_seen
        unlisted = np.sqrt(max(1 - whole.shares @ listed, 0))
        whole = replace(whole, composition=whole.composition * unlisted)
        total = whole.combined(draws[finite[0]] - pull * uncounted, draws)
        totals[f"{finite[0]}_all"] = total + unstated[1]
    if data.is_share:
        lower, upper = (whole.shares @ bound for bound in data.bounds())
        ends = {"P_all": (lower, upper)} if finite and np.all(listed == 1) else {}
        totals = {name: np.clip(own, *ends.get(name, (0, 1))) for name, own in totals.items()}
    elif finite:
        size = data.population.sum() * size_factors(data.size_error, size_of(draws), rng)
        totals["total_all"] = totals["finite_mean_all"] * size[:, 0]
    return totals | draws


def _unstated_errors(
    model: ProxyModel, draws: Draws, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The errors of the two overall estimates, in a fit that was saved before format 9."""
    data, patterns = model.data, model.data.patterns
    shares, unseen_shares = patterns.domain_share, patterns.domain_share * (1 - patterns.share_seen)
    g = np.minimum(mixture.amplification(draws), 100) @ unseen_shares / unseen_shares.sum()
    shared = np.polynomial.polynomial.polyval(g, patterns.between_domains)
    listed = data.listed / data.population
    of_rate = shared + patterns.composition
    of_finite = shared * (shares @ (1 - listed * patterns.share_seen)) ** 2
    of_finite += patterns.composition * (1 - shares @ listed)
    score = rng.standard_normal(g.size)
    return score * np.sqrt(np.maximum(of_rate, 0)), score * np.sqrt(np.maximum(of_finite, 0))
