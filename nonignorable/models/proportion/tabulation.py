"""Count a checked sample by domain, outcome and bin, with its weights and with those less 1."""

from dataclasses import dataclass, replace

import numpy as np

from nonignorable.data.sample import Sample
from nonignorable.design.estimates import DesignEstimate, quotient
from nonignorable.design.layout import Layout
from nonignorable.design.plan import Plan
from nonignorable.models.proportion import calibration
from nonignorable.models.proportion.clusters import ClusterCounts
from nonignorable.models.proportion.pooling import pooling
from nonignorable.models.proportion.table import Cells, Nonsampled, Pooling
from nonignorable.support import limits
from nonignorable.support.errors import choose, whole_number
from nonignorable.support.parallel import in_threads

BINNINGS = ("mean", "midpoint")
_MANY_DOMAINS = 1000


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


def tabulate_pooled(sample: Sample, cells: Cells) -> Pooling:
    """Count the same rows again, by their pseudo-likelihood weights."""
    shape, domain = cells.counts.shape, sample.domain.astype(np.intp)
    cell = (2 * domain + sample.outcome) * shape[2]
    cell += _bin_of(1 / sample.weight, domain, cells.edges[:, 1:-1])
    return pooling(replace(sample, domain=domain), cells.share, cell, shape)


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


def tabulate_nonsampled(
    sample: Sample, respondents: Sample, share: DesignEstimate, binning: Binning
) -> Nonsampled:
    """Tabulate again with the weights w − 1. Units taken with certainty drop out."""
    nonsampled_weight, plan = respondents.nonsampled_weight, respondents.plan
    assert nonsampled_weight is not None
    others = replace(respondents, weight=nonsampled_weight).take(nonsampled_weight > 0)
    if plan.replicates is not None:  # They do not show the clusters, whose skewness counts.
        others = replace(others, plan=Plan(Layout.of(None, None, others.weight.size)))
    cells = tabulate(others, binning, count_clusters=False)
    if plan.says_more_than_weights_do:
        design = _declared_errors(respondents, share)
    else:
        design = _implied_errors(others, cells.share, 1 - sample.n / sample.population)
    return Nonsampled(
        counts=cells.counts,
        probability=cells.probability,
        weight_factor=cells.weight_factor,
        design=design,
        correlation=_correlation(respondents),
        count_error=_count_error(sample),
        response_gap=_response_gap(sample),
    )


def _implied_errors(
    others: Sample, share: DesignEstimate, nonsampled_fraction: np.ndarray
) -> DesignEstimate:
    """The errors in the nonsampled units' rate, grown by those units' own chance outcomes."""
    own_chance = others.by_domain(others.linearised().residual ** 2 / others.weight)
    growth = 1 + quotient(own_chance, share.unit_variance, 0.0)
    return share.scaled(np.nan_to_num(nonsampled_fraction) * np.sqrt(growth))


def _declared_errors(sample: Sample, share: DesignEstimate) -> DesignEstimate:
    """The design's own variance, beside that of independent units with the same chances."""
    assert sample.nonsampled_weight is not None
    linearised = sample.linearised()
    chance = 1 / (1 + sample.nonsampled_weight)
    finite = share if sample.plan.replicates else sample.plan.finite(linearised, chance)
    independent = sample.by_domain((1 - chance) * linearised.residual**2)
    return replace(
        finite,
        unit_variance=independent,
        stratified_variance=independent
        * quotient(share.stratified_variance, share.unit_variance, 1.0),
        kish_clusters=share.kish_clusters,
        degrees_of_freedom=share.degrees_of_freedom,
    )


def _correlation(sample: Sample) -> np.ndarray:
    """On the scale of log-odds. Each outcome has one more unit of average weight, for the prior."""
    assert sample.nonsampled_weight is not None
    weights = (sample.weight, sample.nonsampled_weight)
    group = 2 * sample.domain.astype(np.intp) + sample.outcome
    n = sample.n

    def by_outcome(values: np.ndarray, prior_unit: np.ndarray) -> np.ndarray:
        return np.bincount(group, values, 2 * n.size).reshape(-1, 2) + prior_unit[:, None]

    means = [quotient(sample.by_domain(weight), n, 0.0) for weight in weights]
    totals = [by_outcome(weight, mean) for weight, mean in zip(weights, means, strict=True)]

    def covariance(a: int, b: int) -> np.ndarray:
        products = by_outcome(weights[a] * weights[b], means[a] * means[b])
        return np.asarray(quotient(products, totals[a] * totals[b], 0.0).sum(axis=1))

    spread = np.sqrt(covariance(0, 0) * covariance(1, 1))
    return np.where(n > 0, np.minimum(quotient(covariance(0, 1), spread, 0.0), 1), 1.0)


def _count_error(sample: Sample) -> np.ndarray:
    if sample.sizes_given or sample.nonsampled_weight is None:
        return np.zeros(len(sample.domains))
    weight = 1 + sample.nonsampled_weight
    counting = replace(sample, outcome=np.ones(weight.size), weight=weight).linearised(total=True)
    variance = np.nan_to_num(sample.plan.finite(counting, 1 / weight, total=True).variance)
    error = quotient(np.sqrt(variance), sample.by_domain(sample.nonsampled_weight), 0.0)
    return np.where(error > 1e-6, error, 0.0)  # Equal weights leave only rounding error.


def _response_gap(sample: Sample) -> np.ndarray:
    assert sample.nonsampled_weight is not None
    silent = sample.missing

    def log_odds(weight: np.ndarray) -> np.ndarray:
        total = sample.by_domain(weight)
        absent = quotient(sample.by_domain(weight * silent), total, 0.0) * sample.n
        return np.asarray(np.log((sample.n - absent + 1) / (absent + 1)))

    if not silent.any():
        return np.zeros(len(sample.domains))
    return np.asarray(log_odds(sample.nonsampled_weight) - log_odds(sample.weight))
