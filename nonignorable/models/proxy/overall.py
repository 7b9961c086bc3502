"""A proxy model's domain `all`, and the errors that its domains share through their clusters.

To first order, the overall estimate's error is that of the seen units' mean plus g times the gap's.
So the likelihood of each domain's seen mean has `design_error`, and each d has `gap_error`.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from nonignorable.models.overall import Overall
from nonignorable.models.priors import is_common
from nonignorable.models.proxy.table import ProxyData

if TYPE_CHECKING:
    from nonignorable.models.proxy.base import ProxyModel

GAP_ERROR = "gap_error"
RAW = "design_errors_raw"


@dataclass(frozen=True)
class SharedErrors:
    """The two errors are `loadings` times two standard normals."""

    loadings: np.ndarray

    def of(self, raw: Any) -> tuple[Any, Any]:
        """`design_error` and `gap_error`, from draws of those normals or from their variable."""
        first, second = ((raw * row).sum(axis=-1) for row in self.loadings)
        return first, second


def _slopes(data: ProxyData) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each domain's seen mean, and how fast its estimate grows with each error where g is 1."""
    patterns, unseen = data.patterns, 1 - data.patterns.share_seen
    if not data.is_share:
        return patterns.seen_mean, np.ones(unseen.size), unseen * patterns.seen_sd
    mean = (patterns.seen_size * patterns.seen_mean + 1) / (patterns.seen_size + 2)
    return mean, mean * (1 - mean), unseen * data.distribution.slope(mean)


def sampling_variances(data: ProxyData) -> np.ndarray:
    """Of each domain's estimate, at φ = ½."""
    patterns = data.patterns
    of_gap = _slopes(data)[2][:, None]
    errors = of_gap * (patterns.error_loadings[:, 1] - patterns.error_loadings[:, 0])
    errors[:, 0] += patterns.seen_sd / np.sqrt(patterns.seen_size + 1)
    return np.asarray((errors**2).sum(axis=1))


def overall_of(model: ProxyModel) -> Overall:
    """What the design says of the domains' sum, at φ = ½."""
    data, patterns = model.data, model.data.patterns
    if not data.has_overall or model._additions.lacks_design_error:
        return Overall(patterns.domain_share)
    mean, of_mean, _ = _slopes(data)
    # Without clusters the domains share nothing, though their sum may have too much variance.
    lacking = float(patterns.between_domains.sum())
    return Overall.of(
        patterns.domain_share,
        mean,
        sampling_variances(data),
        shared=lacking if data.designed else min(lacking, 0),
        of_shares=patterns.composition,
        slopes=of_mean,
    )


def shared_errors(model: ProxyModel) -> SharedErrors | None:
    """None if the domains share nothing, or the fit was sampled without these."""
    data, patterns, whole = model.data, model.data.patterns, overall_of(model)
    if not whole.error_sd:
        return None
    of_mean, twice_across, of_gap = patterns.between_domains
    variances, axes = np.linalg.eigh([[of_mean, twice_across / 2], [twice_across / 2, of_gap]])
    roots = axes * np.sqrt(np.maximum(variances, 0))
    slopes = np.array([patterns.domain_share @ slope for slope in _slopes(data)[1:]])
    roots *= whole.error_sd * slopes[0] / np.linalg.norm(roots.sum(axis=0))
    return SharedErrors(roots / np.maximum(slopes, 1e-12 * data.outcome_sd)[:, None])


def own_loadings(model: ProxyModel) -> np.ndarray:
    """The table's `error_loadings`, less what the shared errors take of the proxy's means."""
    loadings = model.data.patterns.error_loadings.copy()
    loadings[:, :2] *= np.sqrt(overall_of(model).own * np.ones(len(loadings)))[:, None, None]
    return loadings


def pull_of_prior(model: ProxyModel) -> np.ndarray:
    """How far a uniform prior moves each share toward a half. Over many domains, that adds up."""
    if is_common(model.priors.get("p_seen"), "Beta") != (1, 1):
        return np.zeros(len(model.data.domains))
    return np.asarray(model.seen_estimate()[0] - model.data.patterns.seen_mean)
