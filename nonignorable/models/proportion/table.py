"""A weighted sample reduced to counts by domain, outcome and bin of selection probability."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from nonignorable.data.record import Record
from nonignorable.data.sample import Sample
from nonignorable.data.unseen import Unseen
from nonignorable.design.estimates import Share, quotient
from nonignorable.models.proportion import calibration
from nonignorable.models.proportion.clusters import ClusterCounts, independence_test
from nonignorable.support import limits
from nonignorable.support.errors import choose, whole_number
from nonignorable.support.parallel import in_threads

BINNINGS = ("mean", "midpoint")
LOST_CLUSTERS = (
    "This fit was saved without its clusters' counts, so units are taken as independent here. "
    "Fit it again to allow for the clusters."
)
NO_CLUSTERS = "Replicates do not name the clusters, so units are taken as independent here."
_MANY_DOMAINS = 1000
_BY_DOMAIN = (
    "counts",
    "probability",
    "edges",
    "weight_total",
    "weight_factor",
    "probability_total",
    "population",
)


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
    share: Share
    """With the variance about the superpopulation's rate, which no sampling fraction cuts."""
    corrected: Share | None = None
    """The same with the finite-population correction, if `fpc` was given."""
    overall: Share | None = None
    """All domains as one, as it is reported beside a model's overall estimate."""
    whole: "Cells | None" = None
    """All domains as one, to be modelled beside separate domains."""
    unseen: Unseen | None = None
    """The nonsampled units, if N is known well enough for the sample to be counted in P."""
    papers_predictor: bool = False
    """Whether the fit was saved in format 4 or before, when P was the model's first predictor."""
    response: Share | None = None
    """The weighted response rate, when rows with a missing outcome count as nonrespondents."""
    clusters: ClusterCounts | None = None
    """The counts within each cluster, if clusters were given."""

    @property
    def reported(self) -> Share:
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
        arrays |= dict.fromkeys(("response", "clusters", "whole", "unseen"))
        return replace(self, domains=(self.domains[index],), **arrays)

    def covariance(self, index: int) -> np.ndarray:
        """The covariance under the clustered design of one domain's counts, in its own bins."""
        assert self.clusters is not None
        bins = int(self.counts[index].any(axis=0).sum())
        return self.clusters.covariance(index, max(bins, 1))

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
            covariance = self.covariance(index)
            tests[index] = independence_test(
                table, covariance, statistic[index], self.share.degrees_of_freedom[index]
            )
        return pd.DataFrame(tests, columns=["chi_squared_design_effect", "p_value_design"])


@dataclass(frozen=True)
class Binning:
    """Each domain's probabilities are cut into at most `bins`, and `kind` represents each bin."""

    kind: str
    bins: int

    def __post_init__(self) -> None:
        choose("binning", self.kind, BINNINGS)
        object.__setattr__(self, "bins", whole_number("bins", self.bins, 1, limits.BINS))

    def fewest(self, weight: np.ndarray, domain: np.ndarray, sizes: np.ndarray) -> int:
        """The fewest bins that the table can have. With many domains, the largest is tried."""
        if sizes.size < _MANY_DOMAINS or not (own := weight[domain == sizes.argmax()]).size:
            return 1
        return _cut(np.sort(1 / own), self.bins)[1].size


def tabulate(sample: Sample, binning: Binning, *, count_clusters: bool = True) -> Cells:
    """Bin each domain of a checked sample. Sums run over sorted weights, so row order is moot."""
    event, weight, domain, plan = sample.outcome, sample.weight, sample.domain, sample.plan
    size = len(sample.domains)
    bins = binning.bins
    group = domain.astype(np.min_scalar_type(2 * size)) * 2 + event
    ends = np.cumsum(np.bincount(group, minlength=2 * size))
    groups = np.split(weight[np.argsort(group, kind="stable")], ends[:-1])

    counts = np.zeros((size, 2, bins), dtype=np.int64)
    weight_total, probability = np.zeros(counts.shape), np.ones(counts.shape)
    edges = np.ones((size, bins + 1))
    probability_total = np.zeros((size, 2))
    classes = np.zeros((size, 3, calibration.CLASSES))

    def fill(index: int) -> int:
        weights = [np.sort(part)[::-1] for part in groups[2 * index : 2 * index + 2]]
        chances = [1 / part for part in weights]
        if not sum(part.size for part in chances):
            return 1
        # A stable sort merges the two ordered runs in linear time.
        cuts, middles = _cut(np.sort(np.concatenate(chances), kind="stable"), bins)
        used = middles.size
        for outcome in (0, 1):
            stops = np.searchsorted(chances[outcome], cuts[1:], side="right")
            parts = np.split(weights[outcome], stops[:-1])
            counts[index, outcome, :used] = [part.size for part in parts]
            weight_total[index, outcome, :used] = [part.sum() for part in parts]
            probability_total[index, outcome] = chances[outcome].sum()
        classes[index] = calibration.weight_classes(*weights)
        if binning.kind == "mean":
            middles = _mean_probability(counts[index, :, :used], weight_total[index, :, :used])
        edges[index], probability[index] = cuts[-1], middles[..., -1:]
        edges[index, : used + 1], probability[index, :, :used] = cuts, middles
        return used

    large = event.size > 20_000 * size
    widest = max(in_threads(fill, range(size)) if large else map(fill, range(size)))
    share = plan.superpopulation(sample.linearised())
    heaviest = quotient(1 / edges[:, 0], weight_total.sum(axis=(1, 2)), 0.0)
    variance = calibration.cautious_variance(classes, heaviest, share)
    clusters = None
    if count_clusters and plan.layout.cluster is not None:
        cell = group.astype(np.int64) * bins + _bin_of(1 / weight, domain, edges[:, 1:widest])
        clusters = ClusterCounts.of(cell, counts.shape, plan.layout)
    return Cells(
        domains=sample.domains,
        rows_used=event.size,
        binning=binning.kind,
        counts=counts[..., :widest],
        probability=probability[..., :widest],
        edges=edges[:, : widest + 1],
        weight_total=weight_total[..., :widest],
        weight_factor=calibration.weight_factor(counts, weight_total, variance, share),
        probability_total=probability_total,
        population=sample.population,
        designed=plan.declared,
        replicated=plan.replicates is not None,
        share=share,
        corrected=plan.reported(sample.linearised()) if plan.stages else None,
        clusters=clusters,
    )


def _bin_of(probability: np.ndarray, domain: np.ndarray, inner_edges: np.ndarray) -> np.ndarray:
    """Each row's bin, which is the number of its domain's edges that it lies above."""
    position = np.zeros(probability.size, dtype=np.int8)
    for edge in inner_edges.T:
        position += probability > edge[domain]
    return position


def _cut(ordered: np.ndarray, bins: int) -> tuple[np.ndarray, np.ndarray]:
    """Edges and midpoints of bins (lower, upper]; a few distinct values are each their own bin."""
    steps = ordered[1:] != ordered[:-1]
    if np.count_nonzero(steps) < bins:
        values = np.append(ordered[0], ordered[1:][steps])
        return np.append(ordered[0], values), values
    ranks = -(-np.arange(1, bins + 1) * ordered.size // bins)
    cuts = np.unique(np.append(ordered[0], ordered[ranks - 1]))
    return cuts, (cuts[:-1] + cuts[1:]) / 2


def _mean_probability(counts: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """One over the mean weight of each cell, or of its bin where the cell is empty."""
    of_bin = np.tile(counts.sum(axis=0) / weights.sum(axis=0), (2, 1))
    return np.divide(counts, weights, out=of_bin, where=counts > 0)
