"""The pseudo-likelihood weights of a regression's rows.

They are proportional to the survey weights, so that the regression is the population's. Their scale
decides how far an area is shrunk, and is set so that they add up to the effective sample size.
"""

import numpy as np

from nonignorable.design.estimates import BORROWED_DEGREES_OF_FREEDOM, linearise, quotient
from nonignorable.design.plan import Plan

_BORROWED_ROWS = 400
"""How much of the whole sample's evidence is added to a domain's own, on its design effects."""


def weight_levels(
    weight: np.ndarray, outcome: np.ndarray, domain: np.ndarray, domains: int
) -> np.ndarray:
    """Each domain's typical weight, as far as the domains differ by more than chance.

    The part of a weight that goes with the outcome is taken out first. Scaling it away would undo
    the correction in a domain of one or two rows.
    """
    n = np.bincount(domain, minlength=domains)

    def means(values: np.ndarray) -> np.ndarray:
        return quotient(np.bincount(domain, values, domains), n, 0.0)

    log_weight, departure = np.log(weight), outcome - means(outcome)[domain]
    if departure @ departure > 1e-12 * outcome.size * outcome.var():
        log_weight -= (
            (outcome - outcome.mean()) * (departure @ log_weight) / (departure @ departure)
        )
    centre = log_weight.mean()
    sampled = np.count_nonzero(n)
    if not 1 < sampled < weight.size:
        return np.full(domains, np.exp(centre))
    gaps = (means(log_weight) - centre) * (n > 0)
    within = ((log_weight - centre - gaps[domain]) ** 2).sum() / (weight.size - sampled)
    between = max((n @ gaps**2 - (sampled - 1) * within) / (n.sum() - n @ n / n.sum()), 0)
    reliability = quotient(n * between, n * between + within, 0.0)
    return np.asarray(np.exp(centre + reliability * gaps))


def design_effects(
    pseudo_weight: np.ndarray,
    residual: np.ndarray,
    variance: np.ndarray,
    domain: np.ndarray,
    domains: int,
    plan: Plan,
) -> np.ndarray:
    """By how much each domain's weighted residuals vary more than the likelihood supposes.

    `variance` is each row's under the model. Clusters add to it, and so do large residuals on the
    heavy rows. A gain from strata is not claimed.
    """
    n = np.bincount(domain, minlength=domains)
    found, supposed = (pseudo_weight * residual) ** 2, pseudo_weight * variance
    own = quotient(np.bincount(domain, found, domains), np.bincount(domain, supposed, domains), 1.0)
    unequal = (n * own + _BORROWED_ROWS * found.sum() / supposed.sum()) / (n + _BORROWED_ROWS)
    clustering = _clustering(pseudo_weight, residual, domain, domains, plan) if plan.declared else 1
    return np.asarray(np.maximum(unequal, 1) * clustering)


def _clustering(
    pseudo_weight: np.ndarray, residual: np.ndarray, domain: np.ndarray, domains: int, plan: Plan
) -> np.ndarray:
    """Each domain's own estimate, blended with 1 + (m − 1)ρ for its clusters of m rows."""
    estimates = plan.superpopulation(linearise(residual, pseudo_weight, domain, domains))
    clusters = estimates.clusters if plan.replicates else estimates.kish_clusters
    # Residuals about a domain's own mean lose one cluster's part of their variance.
    kept = quotient(clusters - 1.0, clusters, 0.0)
    kept_by_rows = quotient(estimates.kish_units - 1, estimates.kish_units, 0.0)
    evidence = estimates.degrees_of_freedom * (kept > 0.01)
    own = quotient(
        np.nan_to_num(estimates.variance) * kept_by_rows, estimates.unit_variance * kept, 1.0
    )
    others = np.maximum(quotient(estimates.kish_units, estimates.kish_clusters, 1.0) - 1, 0)
    correlation = np.clip(evidence @ (own - 1) / max(evidence @ others, 1e-9), 0, 1)
    borrowed = BORROWED_DEGREES_OF_FREEDOM
    blended = (evidence * own + borrowed * (1 + others * correlation)) / (evidence + borrowed)
    return np.asarray(np.maximum(blended, 1))
