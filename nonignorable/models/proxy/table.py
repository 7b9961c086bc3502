"""The seen units' rows, and the moments of both patterns, as a proxy model takes them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from nonignorable.data.record import RowsWithCovariates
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


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class ProxyData(RowsWithCovariates):
    """Seen rows that are alike in the covariates and the outcome make one *cell*."""

    columns: np.ndarray
    """Cells by terms, in their own units, less their means among the seen."""
    outcome: np.ndarray
    """Each cell's."""
    cell: np.ndarray
    domain: np.ndarray
    weight: np.ndarray
    worth: np.ndarray
    """The power of each seen row's likelihood in the regression."""
    terms: tuple[str, ...]
    standardising: np.ndarray
    """The matrix that takes the columns to those whose slopes share one prior."""
    pilot_slopes: np.ndarray
    pilot_residual_sd: float
    centre: float
    unit: float
    """The weighted mean and sd of a continuous outcome. For a binary one, 0 and 1."""
    patterns: Patterns
    population: np.ndarray
    """N in each domain, or NaN."""
    listed: np.ndarray
    """How many of those are known one by one, seen or not. It is 0 if the weights differ."""
    binary: bool
    weighted: bool
    designed: bool
    """Whether strata, clusters or replicates were given."""
    has_nonrespondents: bool
    """Whether the unseen units are rows of the sample, and not the rest of a population."""
    from_means: bool
    """Whether only the population's means of the covariates were given."""

    @property
    def n(self) -> np.ndarray:
        """How many rows were seen in each domain."""
        return np.bincount(self.domain, minlength=len(self.domains))

    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """Each domain's share if none of its unseen units is an event, and if all are."""
        lower = self.patterns.share_seen * self.patterns.seen_mean
        return lower, lower + (1 - self.patterns.share_seen)

    def describe(self) -> pd.DataFrame:
        """Sizes of the sample and the population, and what was seen."""
        patterns = self.patterns
        proxy_sd = np.sqrt(self.pilot_slopes @ patterns.seen_covariance @ self.pilot_slopes)
        return pd.DataFrame(
            {
                "domain": self.domains,
                "n": self.n,
                "population": self.population,
                "share_seen": patterns.share_seen,
                "seen_mean": np.where(self.n > 0, patterns.seen_mean, np.nan),
                "proxy_gap": patterns.gaps @ self.pilot_slopes / proxy_sd,
            }
        )
