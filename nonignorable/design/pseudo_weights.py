"""The pseudo-likelihood weights of the rows, in a regression or in pooled domains.

They are proportional to the survey weights, so that the model is the population's. Their scale
decides how far an area is shrunk, and is set so that they add up to the effective sample size.
"""

import numpy as np

from nonignorable.design.estimates import BORROWED_DEGREES_OF_FREEDOM, linearise, quotient
from nonignorable.design.layout import pairs
from nonignorable.design.plan import Plan

_BORROWED_ROWS = 400
"""How much of the whole sample's evidence is added to a domain's own, on its residuals' size."""
_FEWEST_BORROWED, _BORROWED_WEIGHTS = 4, 5
_DOUBT_OF_SKEWNESS = 8
"""How fast the rows borrowed for a domain's variance grow with the squared skewness."""


def weight_levels(
    weight: np.ndarray,
    outcome: np.ndarray,
    columns: np.ndarray,
    domain: np.ndarray,
    domains: int,
    plan: Plan,
) -> np.ndarray:
    """Each domain's typical weight, as far as the domains differ by more than chance.

    The part of a weight that goes with the outcome, given the covariates' `columns`, is taken out
    first. Scaling it away would undo the correction in a domain of one or two rows. So would
    scaling away the chance of its one cluster, if other domains have several.
    """
    n = np.bincount(domain, minlength=domains)
    centred = np.column_stack([outcome, columns]).astype(float).T
    centred -= (
        np.array([np.bincount(domain, own, domains) for own in centred])[:, domain] / n[domain]
    )
    log_weight, departure, others = np.log(weight), centred[0], centred[1:]
    departure = departure - np.linalg.lstsq(others @ others.T, others @ departure)[0] @ others
    if departure @ departure > 1e-12 * outcome.size * outcome.var():
        log_weight -= (
            (outcome - outcome.mean()) * (departure @ log_weight) / (departure @ departure)
        )
    part, domain = _independent_parts(domain, plan)
    log_weight = np.bincount(part, log_weight) / np.bincount(part)
    n = np.bincount(domain, minlength=domains)
    gaps, within, between = _analysis_of_variance(log_weight, domain, n)
    reliability = quotient(n * between, n * between + within, 0.0)
    return np.asarray(np.exp(log_weight.mean() + reliability * gaps))


def splits_domains(domain: np.ndarray, plan: Plan) -> bool:
    """Whether clusters were drawn within the domains, as opposed to rows, or the domains whole."""
    return plan.cluster is not None and np.bincount(pairs(plan.cluster, domain)[2]).max() > 1


def are_whole_clusters(domain: np.ndarray, plan: Plan) -> bool:
    """Whether each domain lies within one cluster."""
    return plan.cluster is not None and not splits_domains(domain, plan)


def _independent_parts(domain: np.ndarray, plan: Plan) -> tuple[np.ndarray, np.ndarray]:
    """Number what was drawn within the domains, clusters or rows; and give each one's domain."""
    if plan.cluster is None or not splits_domains(domain, plan):
        return np.arange(domain.size), domain
    part, _, owner = pairs(plan.cluster, domain)
    return part, owner


def of_nonsampled(pseudo_weight: np.ndarray, chance: np.ndarray, domain: np.ndarray) -> np.ndarray:
    """Those for the weights w − 1. In each domain, they keep the size that their spread leaves."""
    others = pseudo_weight * (1 - chance)
    sums = [
        np.bincount(domain, values)
        for values in (pseudo_weight, pseudo_weight**2, others, others**2)
    ]
    return np.asarray(others * quotient(sums[2] * sums[1], sums[3] * sums[0], 0.0)[domain])


def design_effects(
    pseudo_weight: np.ndarray,
    residual: np.ndarray,
    variance: np.ndarray,
    domain: np.ndarray,
    domains: int,
    plan: Plan,
    *,
    has_free_variance: bool = False,
) -> np.ndarray:
    """By how much each domain's weighted residuals vary more than the likelihood supposes.

    `variance` is each row's under the model. The effect is the one to expect from the domain's
    weights, times the size of its residuals, times its clusters' part. A share's own residuals
    follow its estimate, so they count for little unless the outcome `has_free_variance`. A gain
    from strata is not claimed.
    """
    n = np.bincount(domain, minlength=domains)
    supposed = pseudo_weight * variance
    expected, found = pseudo_weight * supposed, (pseudo_weight * residual) ** 2

    def relative(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
        own = quotient(np.bincount(domain, top, domains), np.bincount(domain, bottom, domains), 0.0)
        return np.asarray(own * bottom.sum() / max(top.sum(), 1e-300))

    def blended(own: np.ndarray, count: np.ndarray, borrowed: float) -> np.ndarray:
        return np.asarray((count * own + borrowed) / (count + borrowed))

    heaviest = pseudo_weight.max() ** 2
    if has_free_variance:
        heaviest *= 4 * variance.max()
        own_size = _own_variances(pseudo_weight, residual, domain, n)
    else:
        own_size = blended(relative(found, expected), n, _BORROWED_ROWS / (4 * variance.mean()))
    # The residuals overrule the expectation only as far as chance cannot explain their size.
    excess, noise = found.sum() - expected.sum(), found @ found + heaviest**2
    overall = (expected.sum() + excess * excess**2 / (excess**2 + noise)) / supposed.sum()
    parts = np.bincount(_independent_parts(domain, plan)[1], minlength=domains)
    effects = overall * blended(relative(expected, supposed), parts, _BORROWED_WEIGHTS)
    effects *= own_size
    if has_free_variance:  # The likelihood's one sd will follow the domains that count for most.
        squares, evenly = residual**2, pseudo_weight / effects[domain]
        effects *= (pseudo_weight @ squares + 1e-300) / (evenly @ squares + 1e-300)
        effects *= evenly.sum() / pseudo_weight.sum()
        # Weights that add up to more than the rows would let that sd fall to 0 in tiny domains.
        effects *= max((pseudo_weight / effects[domain]).mean(), 1)
    return np.asarray(effects * clustering(pseudo_weight, residual, domain, domains, plan))


def _own_variances(
    pseudo_weight: np.ndarray, residual: np.ndarray, domain: np.ndarray, n: np.ndarray
) -> np.ndarray:
    """Each domain's residual variance over the common one, toward which it is shrunk.

    A domain that lies far out must not pass for a noisy one, or the domains would seem to differ
    less than they do. So the variance is taken about the domain's own mean, and not a shrunk one.
    And it is trusted less if the residuals are skewed, since it then rises and falls with the mean.
    """
    several = n[domain] > 1
    means = quotient(np.bincount(domain, residual, n.size), n, 0.0)
    squares = (residual - means[domain]) ** 2 * quotient(n, n - 1.0, 0.0)[domain]
    weight = pseudo_weight**2 * several
    if weight @ squares <= 1e-12 * (weight @ residual**2):
        return np.ones(n.size)
    top, bottom = (np.bincount(domain, terms, n.size) for terms in (weight * squares, weight))
    own = quotient(top, bottom, 0.0)
    own *= weight.sum() / (weight @ squares)
    borrowed = _borrowed_rows(squares[several], domain[several], n * (n > 1))
    centred = residual - residual.mean()
    borrowed *= 1 + _DOUBT_OF_SKEWNESS * (centred**3).mean() ** 2 / (centred**2).mean() ** 3
    evidence = np.maximum(n - 1, 0)
    return np.asarray((evidence * own + borrowed) / (evidence + borrowed))


def _borrowed_rows(squares: np.ndarray, domain: np.ndarray, n: np.ndarray) -> float:
    """For how many rows the common variance counts, given how far the domains' own differ."""
    # Cube roots are nearly normal, so one outlier does not pass for a domain's variance.
    _, within, between = _analysis_of_variance(np.cbrt(squares), domain, n)
    ratio = within / between if between > 0 else np.inf
    return float(np.clip(ratio, _FEWEST_BORROWED, _BORROWED_ROWS))


def _analysis_of_variance(
    values: np.ndarray, domain: np.ndarray, n: np.ndarray
) -> tuple[np.ndarray, float, float]:
    """Each domain's mean less the overall one, and the variances within and between domains."""
    sampled, centred = np.count_nonzero(n), values - values.mean()
    gaps = quotient(np.bincount(domain, centred, n.size), n, 0.0)
    if not 1 < sampled < values.size:
        return gaps, 0.0, 0.0
    within = ((centred - gaps[domain]) ** 2).sum() / (values.size - sampled)
    between = (n @ gaps**2 - (sampled - 1) * within) / (n.sum() - n @ n / n.sum())
    return gaps, float(within), float(max(between, 0))


def clustering(
    pseudo_weight: np.ndarray, residual: np.ndarray, domain: np.ndarray, domains: int, plan: Plan
) -> np.ndarray:
    """Each domain's own estimate, blended with 1 + (m − 1)ρ for its clusters of m rows."""
    if not plan.declared:
        return np.ones(domains)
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
