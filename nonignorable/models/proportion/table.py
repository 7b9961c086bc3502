"""A weighted sample reduced to counts by domain, outcome and bin of selection probability."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import special
from typing_extensions import override

from nonignorable.data.record import Record
from nonignorable.design.estimates import DesignEstimate
from nonignorable.models.proportion.calibration import format_1_factor
from nonignorable.models.proportion.clusters import ClusterCounts, independence_test
from nonignorable.support.frozen import Frozen

LOST_CLUSTERS = (
    "This fit was saved without its clusters' counts, so units are taken as independent here. "
    "Fit it again to allow for the clusters."
)
NO_CLUSTERS = "Replicates do not name the clusters, so units are taken as independent here."
_BY_DOMAIN = (
    "counts",
    "probability",
    "edges",
    "weight_total",
    "weight_factor",
    "probability_total",
    "population",
)


@dataclass(frozen=True, eq=False, kw_only=True)
class Nonsampled(Frozen):
    """`counts`, `probability` and `weight_factor` are those of `Cells`, for the weights w − 1."""

    counts: np.ndarray
    probability: np.ndarray
    weight_factor: np.ndarray
    design: DesignEstimate
    """The finite share's errors under the design, with the sampling fraction counted once."""
    correlation: np.ndarray
    """Between the errors of the estimates with the weights w and w − 1."""
    count_error: np.ndarray
    """The relative standard error of N − n, where N is itself estimated from the weights."""
    response_gap: np.ndarray
    """The log-odds that a nonsampled unit would respond, less those of any unit."""

    _dims: ClassVar = {"domain outcome bin": ("counts", "probability")}
    _former_name = "Unseen"


@dataclass(frozen=True, eq=False, kw_only=True)
class Pooling(Frozen):
    """The calibration of domains that are pooled. Offsets and errors are in log-odds."""

    counts: np.ndarray
    """The pseudo-likelihood weights in each cell, which add up to each domain's effective size."""
    greg_offset: float
    error_sd: float
    """What the design's error needs, beyond the part that shared clusters give it."""
    composition: float
    composition_mean: float
    """These two are as in `Overall`."""
    unsampled_mean: float
    unsampled_sd: float
    """How the domains that were not drawn lie from those that were."""
    clustering: np.ndarray
    """The design effect of the clusters within each domain."""
    nonsampled_offset: np.ndarray
    nonsampled_error: np.ndarray
    nonsampled_shared_error: float
    """How each domain's nonsampled units differ from it, with their own sd and a shared one."""

    _dims: ClassVar = {"domain outcome bin": ("counts",)}


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Cells(Record):
    """Arrays indexed by domain, outcome (0 or 1) and bin.

    In the papers' symbols, `counts` is g, `probability` is π* and `population` is N (NaN when
    unknown). A domain with fewer bins than the widest is padded with empty ones.
    """

    binning: str
    counts: np.ndarray
    probability: np.ndarray
    edges: np.ndarray
    weight_total: np.ndarray
    weight_factor: np.ndarray
    """What a row of each domain is worth, for a posterior as wide as the real weights warrant."""
    probability_total: np.ndarray
    population: np.ndarray
    designed: bool
    """Whether strata, clusters or replicates were given."""
    replicated: bool = False
    share: DesignEstimate
    """With the variance about the superpopulation's rate, which no sampling fraction cuts."""
    corrected: DesignEstimate | None = None
    """`share` with the finite-population correction, if `fpc` was given."""
    overall: DesignEstimate | None = None
    """All domains as one, as it is reported beside a model's overall estimate."""
    whole: "Cells | None" = None
    """All domains as one, to be modelled beside separate domains."""
    nonsampled: Nonsampled | None = None
    """The nonsampled units, if N is known well enough for the sample to be counted in P."""
    pooling: Pooling | None = None
    """None for one domain, for a large file read for separate domains, or before format 10."""
    papers_predictor: bool = False
    """Whether the fit was saved in format 4 or before, when P was the model's first predictor."""
    response: DesignEstimate | None = None
    """The weighted response rate, when rows with a missing outcome count as nonrespondents."""
    clusters: ClusterCounts | None = None
    """The counts within each cluster, if clusters were given."""

    _dims: ClassVar = {
        "domain outcome bin": ("counts", "probability", "weight_total"),
        "domain edge": ("edges",),
        "domain outcome": ("probability_total",),
    }
    _former_fields: ClassVar = {"unseen": "nonsampled"}

    @property
    def reported(self) -> DesignEstimate:
        """The design-based estimates, with their variance as R has it."""
        return self.corrected or self.share

    @property
    def unknown_clusters(self) -> str:
        """Why criteria and checks cannot allow for the design's clusters, if they cannot."""
        if self.replicated:
            return NO_CLUSTERS
        return LOST_CLUSTERS if self.clusters is None and (self.share.link_group >= 0).any() else ""

    @property
    def n(self) -> np.ndarray:
        return self.counts.sum(axis=(1, 2))

    @property
    def events(self) -> np.ndarray:
        return self.counts[:, 1].sum(axis=1)

    @override
    def _sample_sizes(self) -> np.ndarray:
        return self.n if self.response is None else self.response.n

    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The finite share if no unseen unit has the event, and if all have."""
        most = self.events + self.population - self.n
        return self.events / self.population, most / self.population

    @property
    def active(self) -> np.ndarray:
        """Which bins of each domain are real. An empty domain has one."""
        active = self.counts.sum(axis=1) > 0
        active[:, 0] = True
        return active

    @property
    def bin_probability(self) -> np.ndarray:
        """π* of each bin, whatever the outcome."""
        if self.binning == "midpoint":
            return self.probability[:, 0]
        counts, weights = self.counts.sum(axis=1), self.weight_total.sum(axis=1)
        return np.divide(counts, weights, out=self.probability[:, 0].copy(), where=counts > 0)

    def one(self, index: int) -> "Cells":
        """One domain's counts. Design estimates stay with the whole table."""
        arrays: dict[str, Any] = {
            name: getattr(self, name)[index : index + 1] for name in _BY_DOMAIN
        }
        arrays |= dict.fromkeys(("response", "clusters", "whole", "nonsampled", "pooling"))
        return replace(self, domains=(self.domains[index],), **arrays)

    def covariance(self, index: int) -> np.ndarray:
        """The covariance under the clustered design of one domain's counts, in its own bins."""
        assert self.clusters is not None
        bins = int(self.counts[index].any(axis=0).sum())
        return self.clusters.covariance(index, self.counts.shape[1], max(bins, 1))

    @override
    def describe(self) -> pd.DataFrame:
        """Table 1 of Nandram et al. (2013), with its test that outcome and bin are independent."""
        n = self.n
        by_outcome = self.counts.sum(axis=2)
        by_bin = self.counts.sum(axis=1)
        degrees_of_freedom = ((by_outcome > 0).sum(axis=1) - 1) * (self.active.sum(axis=1) - 1)
        with np.errstate(invalid="ignore", divide="ignore"):
            expected = by_outcome[:, :, None] * by_bin[:, None, :] / n[:, None, None]
            statistic = np.nansum((self.counts - expected) ** 2 / expected, axis=(1, 2))
            statistic = np.where(degrees_of_freedom > 0, statistic, np.nan)
            mean_probability = self.probability_total / by_outcome
            table = pd.DataFrame(
                {
                    "domain": self.domains,
                    "n": n,
                    "events": self.events,
                    "sample_share": self.events / n,
                    "population": self.population,
                    "sampling_fraction": n / self.population,
                    "mean_probability_0": mean_probability[:, 0],
                    "mean_probability_1": mean_probability[:, 1],
                    "chi_squared": statistic,
                    "df": np.maximum(degrees_of_freedom, 0),
                    "p_value": special.chdtrc(degrees_of_freedom, statistic),
                }
            )
        return table if self.clusters is None else table.join(self._design_tests(statistic))

    def _design_tests(self, statistic: np.ndarray) -> pd.DataFrame:
        """The test of independence again, allowing for the clusters."""
        tests = np.full((statistic.size, 2), np.nan)
        active = self.active
        for index in np.flatnonzero(np.isfinite(statistic)).tolist():
            table = self.counts[index][:, active[index]]
            is_seen = table.any(axis=1).repeat(table.shape[1])
            covariance = self.covariance(index)[np.ix_(is_seen, is_seen)]
            tests[index] = independence_test(
                table[table.any(axis=1)],
                covariance,
                statistic[index],
                self.share.degrees_of_freedom[index],
            )
        return pd.DataFrame(tests, columns=["chi_squared_design_effect", "p_value_design"])

    @classmethod
    @override
    def _upgraded(cls, version: int, saved: dict[str, Any]) -> dict[str, Any]:
        fields: dict[str, Any] = {"pooling": None} if version < 10 else {}
        if version < 5:
            fields |= dict.fromkeys(("corrected", "whole", "unseen"))
            fields |= {"replicated": False, "papers_predictor": True}
        if version < 4:
            fields["clusters"] = None
        if version < 2:
            fields["weight_factor"] = format_1_factor(saved)
        return fields
