"""The records that a proxy model keeps of its two patterns."""

from dataclasses import dataclass

import numpy as np

from nonignorable.support.frozen import Frozen


@dataclass(frozen=True, eq=False, kw_only=True)
class Departures(Frozen):
    """How each domain's value of a statistic follows from the one that the domains have in common.

    It is that value + `offset` + `shared_sd` z + `own_sd` z[domain], with every z standard normal.
    """

    offset: np.ndarray
    shared_sd: np.ndarray
    own_sd: np.ndarray
    common_sd: float
    """The standard error of the common value itself."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Patterns(Frozen):
    """The moments from which any slopes b give the proxy's. Vectors are by domain, unless said."""

    seen_mean: np.ndarray
    """The outcome's weighted mean among the seen units. With none, it is that of all domains."""
    seen_sd: np.ndarray
    seen_size: np.ndarray
    """The size of a simple random sample that would give that mean as precisely."""
    design_effect: np.ndarray
    share_seen: np.ndarray
    domain_share: np.ndarray

    seen_covariance: np.ndarray
    unseen_covariance: np.ndarray
    """Terms by terms, within domains. b'Σb is the proxy's variance."""
    outcome_covariance: np.ndarray
    """By term, with the standardised outcome, or with the latent normal behind a binary one."""
    gaps: np.ndarray
    """Domains by terms: the unseen mean less the seen, over the domain's sd relative to others'."""
    correlation: Departures
    """Of atanh ρ."""
    variance_ratio: Departures
    """Of log v."""

    error_loadings: np.ndarray
    """Domains by 3 by 4. The errors of the proxy's seen mean, its unseen mean and `share_seen` are
    this times a vector: the standardised error of `seen_mean`, and three standard normals."""
    between_domains: np.ndarray
    """What domains that share clusters add to the overall variance: its terms in 1, g and g²."""
    composition: float
    """What the error in `domain_share` adds to it."""
