"""The seen units' rows, and the moments of both patterns, as a proxy model takes them."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from typing_extensions import override

from nonignorable.design.estimates import DesignEstimate
from nonignorable.glm.outcomes import NORMAL, PROBIT
from nonignorable.models.covariates import RowsWithCovariates
from nonignorable.support.frozen import Frozen, require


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

    _dims: ClassVar = {}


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
    """Each term's covariance with the standardised outcome, or with a share's latent normal."""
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
    domain_errors: DesignEstimate | None
    """The design's errors in the domains' estimates. None with no design, or before format 10."""

    _dims: ClassVar = {
        "term term": ("seen_covariance", "unseen_covariance"),
        "term": ("outcome_covariance",),
        "domain term": ("gaps",),
        "domain error source": ("error_loadings",),
        "error": ("between_domains",),
    }

    @classmethod
    @override
    def _upgraded(cls, version: int, saved: dict[str, Any]) -> dict[str, Any]:
        return {"domain_errors": None} if version < 10 else {}


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class ProxyData(RowsWithCovariates):
    """Seen rows that are alike in the covariates and the outcome make one *cell*."""

    columns: np.ndarray
    """Cells by terms, in their own units, less their means among the seen."""
    outcome: np.ndarray
    """The outcome of each cell."""
    cell: np.ndarray
    domain: np.ndarray
    weight: np.ndarray
    pseudo_weight: np.ndarray
    """Each seen row's pseudo-likelihood weight in the regression."""
    pilot_slopes: np.ndarray
    pilot_residual_sd: float
    patterns: Patterns
    listed: np.ndarray
    """How many of those are known one by one, seen or not. It is 0 if the weights differ."""
    domain_size_errors: np.ndarray
    """The relative standard error of each domain's N."""
    has_nonrespondents: bool
    """Whether the unseen units are rows of the sample, and not the rest of a population."""
    from_means: bool
    """Whether only the population's means of the covariates were given."""

    _dims: ClassVar = {
        "cell term": ("columns",),
        "cell": ("outcome",),
        "sampled": ("cell", "domain", "weight", "pseudo_weight"),
        "clustered": ("cluster",),
        "term term": ("standardising",),
        "term": ("pilot_slopes",),
    }
    _former_fields: ClassVar = {
        "unit": "outcome_sd",
        "binary": "is_share",
        "worth": "pseudo_weight",
    }

    @property
    def n(self) -> np.ndarray:
        """How many rows were seen in each domain."""
        return np.bincount(self.domain, minlength=len(self.domains))

    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """Each domain's share if none of its unseen units is an event, and if all are."""
        lower = self.patterns.share_seen * self.patterns.seen_mean
        return lower, lower + (1 - self.patterns.share_seen)

    @override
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

    @classmethod
    @override
    def _upgraded(cls, version: int, saved: dict[str, Any]) -> dict[str, Any]:
        found: dict[str, Any] = {}
        if version < 12:
            found |= {"size_error": 0.0, "domain_size_errors": np.zeros(len(saved["domains"]))}
        if version < 8:
            found["link"] = (PROBIT if saved["binary"] else NORMAL).name
        return found

    @override
    def _check(self) -> None:
        require(self.link in (PROBIT.name, NORMAL.name), "link")
        require(self.columns.shape[1] == self.patterns.gaps.shape[1] == len(self.terms), "terms")
        require(self.patterns.error_loadings.shape[1:] == (3, 4), "error_loadings")
        require(0 <= self.cell.min() <= self.cell.max() == self.outcome.size - 1, "cell")
        require(0 <= self.domain.min() <= self.domain.max() < len(self.domains), "domain")
