"""The joint sampling error of four means in each domain, from the design.

They are the seen units' outcome, their proxy, the unseen units' proxy, and the share that was seen.
The first two err together, and partly cancel in the estimate. A domain's design effects and
correlations are blended with those of all domains.
"""

import numpy as np

from nonignorable.design.estimates import (
    BORROWED_DEGREES_OF_FREEDOM,
    DesignEstimate,
    quotient,
    student_inflation,
)
from nonignorable.models.proxy.comparison import Comparison, Units
from nonignorable.models.proxy.moments import MOMENTS, Moments
from nonignorable.models.proxy.table import Patterns

Sum = tuple[np.ndarray | float, np.ndarray | float]
"""A value for each seen row and one for each unseen row, whose weighted sum is an error."""


def patterns(
    comparison: Comparison, slopes: np.ndarray, centre: float, outcome_sd: float
) -> Patterns:
    """All that the model needs of both patterns, whose outcome here is in standard units."""
    moments = MOMENTS[comparison.distribution](comparison, slopes)
    seen = comparison.seen
    variance_ratio, ratios = moments.variance_ratio()
    sums = _influences(moments)
    covariance = comparison.covariance(sums)
    sizes, supposed = _if_independent(moments, ratios)
    degrees_of_freedom = np.maximum(
        np.minimum(comparison.degrees_of_freedom()[:, None], sizes - 1), 0
    )
    degrees_of_freedom *= supposed > 0
    most = moments.most_degrees_of_freedom()
    degrees_of_freedom[:, 0] = np.minimum(degrees_of_freedom[:, 0], most)
    effects = _design_effects(comparison, covariance, supposed, degrees_of_freedom)
    sds = np.sqrt(supposed * effects)
    roots = np.linalg.cholesky(_correlations(covariance, degrees_of_freedom[:, 0]))
    loadings = sds[:, :, None] * roots
    between_domains, composition = _overall(moments, sums, loadings)
    return Patterns(
        seen_mean=centre + outcome_sd * moments.mean,
        seen_sd=outcome_sd * moments.sd,
        seen_size=seen.size / effects[:, 0],
        design_effect=effects[:, 0],
        share_seen=comparison.share_seen,
        domain_share=comparison.domain_share,
        seen_covariance=moments.seen_covariance,
        unseen_covariance=moments.unseen_covariance,
        outcome_covariance=moments.outcome_covariance,
        gaps=moments.gaps,
        correlation=moments.correlation(),
        variance_ratio=variance_ratio,
        error_loadings=loadings[:, 1:],
        between_domains=outcome_sd**2 * between_domains,
        composition=outcome_sd**2 * composition,
        domain_errors=_domain_errors(moments, sums),
    )


def _domain_errors(moments: Moments, sums: list[Sum]) -> DesignEstimate | None:
    """Those of each domain's seen mean plus its gap, which is its estimate where g is 1."""
    comparison = moments.comparison
    if not comparison.plan.declared:
        return None
    reach = (1 - comparison.share_seen) * moments.scale
    of_seen = sums[0][0] - reach[comparison.seen.domain] * sums[1][0]
    return comparison.in_the_sample(of_seen, reach[comparison.unseen.domain] * sums[2][1])


def _of_mean(units: Units, values: np.ndarray) -> np.ndarray:
    """What each unit of a row's weight adds to the error of its domain's mean."""
    return quotient(units.centred(values), units.total[units.domain], 0.0)


def _influences(moments: Moments) -> list[Sum]:
    comparison = moments.comparison
    seen, unseen = comparison.seen, comparison.unseen
    # The gap is measured in sds, whose error joins that of the seen units' proxy.
    seen_proxy = moments.seen_proxy + moments.gap[seen.domain] * moments.stretch()
    share: Sum = 0.0, 0.0
    if comparison.together:
        total, of_seen = seen.total + unseen.total, comparison.share_seen
        share = ((1 - of_seen) / total)[seen.domain], (-of_seen / total)[unseen.domain]
    return [
        (_of_mean(seen, comparison.outcome), 0.0),
        (_of_mean(seen, seen_proxy), 0.0),
        (0.0, _of_mean(unseen, moments.unseen_proxy)),
        share,
    ]


def _if_independent(moments: Moments, ratios: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Domains by means: the effective number of rows, and the variance if they were independent."""
    comparison = moments.comparison
    seen, unseen, share = comparison.seen, comparison.unseen, comparison.share_seen
    squares = seen.sums(seen.squares) + unseen.sums(unseen.squares)
    together = quotient((seen.total + unseen.total) ** 2, squares, 0.0) * comparison.together
    sizes = np.column_stack([seen.size, seen.size, unseen.size, together])
    spreads = [moments.sd**2, moments.has_both, ratios * moments.has_both, share * (1 - share)]
    return sizes, quotient(np.column_stack(spreads), sizes, 0.0)


def _design_effects(
    comparison: Comparison,
    covariance: np.ndarray,
    supposed: np.ndarray,
    degrees_of_freedom: np.ndarray,
) -> np.ndarray:
    """Domains by means, with the allowance for few degrees of freedom."""
    most = comparison.as_one().degrees_of_freedom()
    borrowed = BORROWED_DEGREES_OF_FREEDOM
    own = quotient(covariance.diagonal(axis1=1, axis2=2), supposed, 0.0)
    # Residuals about a domain's own mean lose one cluster's part of their variance.
    evidence = own * np.where(degrees_of_freedom > 0, degrees_of_freedom + 1, 0) * most / (most + 1)
    common = (evidence.sum(axis=0) + 1) / (degrees_of_freedom.sum(axis=0) + 1)
    blended = (evidence + borrowed * common) / (degrees_of_freedom + borrowed)
    known = np.minimum(degrees_of_freedom + borrowed, np.maximum(degrees_of_freedom.sum(axis=0), 3))
    return np.asarray(np.maximum(blended, 1e-3) * student_inflation(np.minimum(known, most)))


def _correlations(covariance: np.ndarray, degrees_of_freedom: np.ndarray) -> np.ndarray:
    """Domains by means by means, and positive definite."""
    sds = np.sqrt(covariance.diagonal(axis1=1, axis2=2))
    none = np.eye(covariance.shape[1])
    own = quotient(covariance, sds[:, :, None] * sds[:, None, :], 0.0) * (1 - none) + none
    # Rounding can leave a domain of a few rows with correlations that are impossible.
    is_possible = np.linalg.eigvalsh(own)[:, 0] > -1e-6
    evidence = (degrees_of_freedom * is_possible)[:, None, None]
    common = ((evidence * own).sum(axis=0) + none) / (evidence.sum() + 1)
    blended = evidence * own + BORROWED_DEGREES_OF_FREEDOM * common
    return np.asarray(0.9999 * blended / (evidence + BORROWED_DEGREES_OF_FREEDOM) + 0.0001 * none)


def _overall(moments: Moments, sums: list[Sum], loadings: np.ndarray) -> tuple[np.ndarray, float]:
    """What the sum of independent domains lacks of the overall estimate's variance.

    To first order, that estimate's error is the seen mean's plus g times the gap's.
    """
    comparison = moments.comparison
    seen, unseen, share = comparison.seen, comparison.unseen, comparison.domain_share
    if seen.domains == 1:
        return np.zeros(3), 0.0
    whole = comparison.as_one()
    reach = share * (1 - comparison.share_seen) * moments.scale
    inflation = student_inflation(whole.degrees_of_freedom())[0]
    of_mean = share[seen.domain] * sums[0][0]
    of_gap = -reach[seen.domain] * sums[1][0], reach[unseen.domain] * sums[2][1]
    wanted = whole.covariance([(of_mean, 0.0), of_gap])[0]
    modelled = np.stack([share * loadings[:, 0].T, reach * (loadings[:, 2] - loadings[:, 1]).T])
    lacking = inflation * wanted - np.einsum("aed,bed->ab", modelled, modelled)

    composition = 0.0
    if not comparison.sizes_known:
        total = unseen.total.sum() + comparison.together * seen.total.sum()
        departure = (moments.mean - share @ moments.mean) / total
        of_seen = of_mean + comparison.together * departure[seen.domain]
        with_sizes = whole.variance(of_seen, departure[unseen.domain])
        composition = float(inflation * (with_sizes[0] - wanted[0, 0]))
    return np.array([lacking[0, 0], 2 * lacking[0, 1], lacking[1, 1]]), composition
