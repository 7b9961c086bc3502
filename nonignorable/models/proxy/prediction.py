"""What follows from a proxy model's means: the finite population's, and those over all domains."""

import numpy as np
from scipy import special

from nonignorable.design.estimates import quotient
from nonignorable.inference.estimands import estimands
from nonignorable.inference.revision import descendants_redone
from nonignorable.models.draws import Draws
from nonignorable.models.lineage import proved, underivable
from nonignorable.models.priors import is_common
from nonignorable.models.proxy import mixture
from nonignorable.models.proxy.base import ProxyModel


def complete(model: ProxyModel, draws: Draws, rng: np.random.Generator) -> Draws:
    """Add what the draws lack. Whatever the `pm.Model` gave is left as it is."""
    data = model.data
    finite = estimands(model)[1:]
    added = {finite[0]: _finite(model, draws, rng)} | draws if finite else dict(draws)
    if "total" in finite:
        added.setdefault("total", added["finite_mean"] * data.population)
    if data.has_overall:
        added |= _overall(model, added, rng)
    return added | draws


def at_phi(model: ProxyModel, draws: Draws, phi: float, rng: np.random.Generator) -> Draws:
    """The completed draws if φ were known."""
    rate, *finite = estimands(model)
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
    data, patterns, rate = model.data, model.data.patterns, model.rate
    n_seen = np.where(data.listed > 0, data.n, 0)
    n_unseen, n_others = data.listed - n_seen, data.population - data.listed
    rho, unseen = draws["rho"], draws[f"{rate}_unseen"]
    # A listed unit's proxy is known, so it brings no error of sampling. Clusters add to the rest.
    extra = np.maximum(patterns.design_effect, 1) - data.binary
    noise = np.sqrt((1 - rho**2) * quotient(extra, n_unseen, 0.0)) * rng.standard_normal(rho.shape)
    departure = noise - rho * draws["unseen_error"]
    if data.binary:
        chance = special.ndtr(special.ndtri(unseen) + departure)
        total = np.rint(n_seen * patterns.seen_mean) + rng.binomial(n_unseen.astype(int), chance)
        total += rng.binomial(n_others.astype(int), np.clip(draws[rate], 0, 1))
    else:
        total = n_seen * patterns.seen_mean + n_unseen * (unseen + patterns.seen_sd * departure)
        total += rng.normal(n_others * draws[rate], np.sqrt(n_others) * patterns.seen_sd)
    return np.asarray(total / data.population)


def _overall(model: ProxyModel, draws: Draws, rng: np.random.Generator) -> Draws:
    """The domains added up, with whatever more variance the design gives to their sum."""
    data = model.data
    patterns = data.patterns
    rate, *finite = estimands(model)
    shares, unseen_shares = patterns.domain_share, patterns.domain_share * (1 - patterns.share_seen)
    g = np.minimum(mixture.amplification(draws), 100) @ unseen_shares / unseen_shares.sum()
    shared = np.polynomial.polynomial.polyval(g, patterns.between_domains)
    score = rng.standard_normal(g.size)
    pull = _pull_of_prior(model)
    error = score * np.sqrt(np.maximum(shared + patterns.composition, 0))
    overall = {f"{rate}_all": (draws[rate] - pull) @ shares + error}
    if finite:
        listed = data.listed / data.population
        uncounted = 1 - listed * patterns.share_seen
        variance = shared * (shares @ uncounted) ** 2 + patterns.composition * (1 - shares @ listed)
        error = score * np.sqrt(np.maximum(variance, 0))
        overall[f"{finite[0]}_all"] = (draws[finite[0]] - pull * uncounted) @ shares + error
    if data.binary:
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
