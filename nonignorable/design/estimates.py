"""Design-based estimates of a share, mean or total in each domain, by Taylor linearisation.

Clusters are taken as drawn with replacement within strata, and every cluster of the design counts
whether or not it holds members of the domain. A stratum with one cluster is compared with the
overall mean in place of its own, which errs toward a larger variance.
"""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
from scipy import special
from typing_extensions import override

from nonignorable.design.layout import Layout, pairs
from nonignorable.support.frozen import Frozen

BORROWED_DEGREES_OF_FREEDOM = 10
LOPSIDED = 0.25
"""The part of a design's degrees of freedom below which Satterthwaite's take their place."""
_FREEDOM_FOR_A_GAIN = 20


@dataclass(frozen=True, eq=False, kw_only=True)
class DesignEstimate(Frozen):
    """Weighted estimates, one for each domain, with what is needed to judge them.

    All but the effective size and Korn and Graubard's limits serve a mean or a total too.
    """

    n: np.ndarray
    estimate: np.ndarray
    variance: np.ndarray
    unit_variance: np.ndarray
    """The variance that the weights alone would give, with no strata or clusters."""
    stratified_variance: np.ndarray
    """The variance with the strata but no clusters."""
    kish_units: np.ndarray
    kish_clusters: np.ndarray
    """Kish's effective number of first-stage units, from their total weights."""
    skewness: np.ndarray
    """The estimate's skewness, from first-stage units' residual totals, regardless of strata."""
    clusters: np.ndarray
    degrees_of_freedom: np.ndarray
    """First-stage units less strata, among those that hold members of the domain."""
    link_group: np.ndarray
    link_domain: np.ndarray
    link_value: np.ndarray
    """Scaled residual totals: clusters or replicates from group 0 up, and strata from -1 down."""

    _dims: ClassVar = {"link": ("link_group", "link_domain", "link_value")}
    _former_name = "Share"

    @classmethod
    def of_independent_domains(
        cls, n: np.ndarray, estimate: np.ndarray, variance: np.ndarray
    ) -> "DesignEstimate":
        """Estimates of which nothing more is known, each as if from n independent units."""
        no_links = np.empty(0, dtype=int)
        return cls(
            n=n,
            estimate=estimate,
            variance=variance,
            unit_variance=variance,
            stratified_variance=variance,
            kish_units=1.0 * n,
            kish_clusters=1.0 * n,
            skewness=np.zeros(n.size),
            clusters=n,
            degrees_of_freedom=np.maximum(n - 1, 0),
            link_group=no_links,
            link_domain=no_links,
            link_value=np.empty(0),
        )

    @property
    def varies(self) -> np.ndarray:
        """Which domains have a design variance that is more than rounding error."""
        return self.variance > 1e-12 * self.unit_variance

    def covariance(self, first: int, second: int) -> float:
        """The design covariance of two different domains' estimates."""
        loadings = np.zeros((2, self.n.size))
        loadings[:, first] = 1
        loadings[:, second] = 1, -1
        return (self.shared_variance(loadings[0]) - self.shared_variance(loadings[1])) / 4

    def shared_variance(self, loadings: np.ndarray) -> float:
        """What the covariances between domains add to the variance of a weighted sum of them."""
        return float(loadings @ self.shared_covariances(loadings))

    def shared_covariances(self, loadings: np.ndarray) -> np.ndarray:
        """Each domain's covariance with a weighted sum of the other domains."""
        index = np.unique(self.link_group, return_inverse=True)[1]
        values = self.link_value * loadings[self.link_domain]
        cross = self.link_value * (np.bincount(index, values)[index] - values)
        signed = np.where(self.link_group < 0, -cross, cross)
        return np.bincount(self.link_domain, signed, self.n.size)

    def correlation(self, first: int, second: int) -> float:
        """The design correlation of two different domains' estimates.

        If one shows no variance, as with one cluster or no events, then any cluster or replicate
        that holds both leaves it unknown.
        """
        if not self.varies[[first, second]].all():
            groups = (self.link_group[self.link_domain == own] for own in (first, second))
            may_share = self.n[[first, second]].all() and (np.intersect1d(*groups) >= 0).any()
            return np.nan if may_share else 0.0
        spread = float(np.sqrt(self.variance[[first, second]].prod()))
        return self.covariance(first, second) / spread

    def correlation_with(self, other: "DesignEstimate") -> np.ndarray:
        """In each domain, with another outcome's estimate from the same clusters or replicates."""
        products = self.link_value * other.link_value * np.where(self.link_group < 0, -1, 1)
        spread = np.sqrt(self.variance * other.variance) * (self.varies & other.varies)
        return quotient(np.bincount(self.link_domain, products, self.n.size), spread, np.nan)

    def scaled(self, factor: np.ndarray) -> "DesignEstimate":
        """A copy in which each domain's errors are multiplied by its `factor`."""
        return replace(
            self,
            variance=self.variance * factor**2,
            unit_variance=self.unit_variance * factor**2,
            stratified_variance=self.stratified_variance * factor**2,
            link_value=self.link_value * factor[self.link_domain],
        )

    def effective_size(self) -> np.ndarray:
        """The simple random sample that would be as precise; Kish's where there is no variance."""
        spread = self.estimate * (1 - self.estimate)
        return np.divide(spread, self.variance, out=self.kish_units.copy(), where=self.varies)

    def korn_graubard(self, level: float = 0.95) -> tuple[np.ndarray, np.ndarray]:
        """Clopper-Pearson limits at the effective size, cut for few clusters and capped at n."""
        tail = (1 - level) / 2
        ratio = _student(self.n - 1, tail) / _student(self.degrees_of_freedom, tail)
        size = np.minimum(self.effective_size() * ratio**2, self.n)
        events = size * self.estimate
        lower = special.betaincinv(events, size - events + 1, tail)
        upper = special.betaincinv(events + 1, size - events, 1 - tail)
        return np.where(self.estimate == 0, 0.0, lower), np.where(self.estimate == 1, 1.0, upper)

    def design_factor(self) -> np.ndarray:
        """What strata and clusters make each observation worth, beyond the effect of weights.

        The estimated factor is cut for few clusters, as Student's t would widen an interval. So
        that a noisy variance neither invents information nor discards all of it, the factor stays
        between its value if each cluster's members were identical and what the strata alone gain.
        """
        ratio = np.divide(
            self.unit_variance, self.variance, out=np.ones(self.n.size), where=self.varies
        )
        few = (_student(self.n - 1, 0.025) / _student(self.degrees_of_freedom, 0.025)) ** 2
        least = np.minimum(quotient(self.kish_clusters, self.kish_units, 1.0), 1)
        gain = quotient(self.unit_variance, self.stratified_variance, 1.0)
        return np.clip(
            ratio * few, least, np.clip(gain, 1, 1 + self.degrees_of_freedom / _FREEDOM_FOR_A_GAIN)
        )

    @classmethod
    @override
    def _upgraded(cls, version: int, saved: dict[str, Any]) -> dict[str, Any]:
        fields = {"degrees_of_freedom": saved["freedom"]} if version < 5 else {}
        return fields | ({"skewness": np.full(saved["n"].shape, np.nan)} if version < 2 else {})


@dataclass(frozen=True)
class Correlation:
    """How two domains' estimates err together under the design."""

    of_errors: float = 0.0
    """It is NaN if they may share clusters, and the fit cannot say to what effect."""
    reliance: float = 1.0
    """The part of their posterior variances that those errors are."""
    stated: float = 0.0
    """The correlation that their draws already have on that account."""


@dataclass(frozen=True, eq=False)
class Linearised:
    """Estimates whose errors are, to first order, the sums of their domains' rows' `residual`."""

    estimate: np.ndarray
    residual: np.ndarray
    relative: np.ndarray
    """Each row's share of its domain's weight."""
    domain: np.ndarray


def linearise(
    values: np.ndarray, weight: np.ndarray, domain: np.ndarray, domains: int, *, total: bool = False
) -> Linearised:
    """The weighted mean of `values` in each domain, or their weighted `total`."""
    domain = domain.astype(np.intp, copy=False)
    relative = weight / np.bincount(domain, weight, domains)[domain]
    if total:
        residual = weight * values
        return Linearised(np.bincount(domain, residual, domains), residual, relative, domain)
    if values.dtype == bool:
        # This form makes a share of none or of all exactly 0 or 1.
        top = np.bincount(domain, relative * values, domains)
        bottom = top + np.bincount(domain, relative * ~values, domains)
    else:
        top, bottom = (np.bincount(domain, terms, domains) for terms in (weight * values, weight))
    estimate = quotient(top, bottom, np.nan)
    return Linearised(estimate, relative * (values - estimate[domain]), relative, domain)


def with_variance(linearised: Linearised, layout: Layout) -> DesignEstimate:
    """The estimates, with their variance over the samples that one stage of a design can give."""
    residual, relative, domain = linearised.residual, linearised.relative, linearised.domain

    def by_domain(values: np.ndarray | None, owner: np.ndarray = domain) -> np.ndarray:
        return np.bincount(owner, values, linearised.estimate.size)

    n, unit_variance, unit_squares = by_domain(None), by_domain(residual**2), by_domain(relative**2)

    # From here on, a row is a first-stage unit's part in one domain.
    strata = np.zeros(domain.size, np.int8) if layout.stratum is None else layout.stratum
    total = residual
    owner = domain
    stratum = strata
    cluster = np.empty(0, dtype=int)
    if layout.cluster is not None and layout.cluster_stratum is not None:
        index, cluster, owner = pairs(layout.cluster, domain)
        total, relative = np.bincount(index, residual), np.bincount(index, relative)
        stratum = layout.cluster_stratum[cluster]
    cluster_squares = by_domain(relative**2, owner)
    spread, cubes = by_domain(total**2, owner), by_domain(total**2 * total, owner)
    index, cell_stratum, cell_domain = pairs(stratum, owner)
    cell_total = np.bincount(index, total)
    units = layout.stratum_units
    rows = np.bincount(strata)[cell_stratum]
    between = by_domain(cell_total**2 / rows * (rows > 1), cell_domain)

    factor = 1 if layout.stratum_factor is None else layout.stratum_factor
    each = factor / np.maximum(units - 1, 1)
    # Where a domain is in all of a stratum's units, centring them first keeps a total's digits.
    in_cell = units[cell_stratum]
    is_full = np.bincount(index) == in_cell
    overall = quotient(by_domain(cell_total, cell_domain), by_domain(in_cell, cell_domain), 0.0)
    mean = np.where(in_cell > 1, cell_total / in_cell, overall[cell_domain])
    total = total - (mean * is_full)[index]
    total *= np.sqrt(each * units)[stratum]
    centre = cell_total * ~is_full * np.sqrt(each)[cell_stratum]
    variance = by_domain(total**2, owner) - by_domain(centre**2, cell_domain)
    clusters = by_domain(None, owner)
    # What the strata gain is seen on few degrees of freedom, if a few rows hold much of the weight.
    steady = satterthwaite(np.bincount(index, relative**2), in_cell, cell_domain, n.size)
    is_lopsided = steady < LOPSIDED * (clusters - by_domain(None, cell_domain))
    least = np.where(is_lopsided, 1 / (1 + steady / _FREEDOM_FOR_A_GAIN), 1e-12)
    return DesignEstimate(
        n=n,
        estimate=linearised.estimate,
        variance=np.where(n > 0, np.maximum(variance, 0), np.nan),
        unit_variance=unit_variance,
        stratified_variance=np.maximum(unit_variance - between, least * unit_variance),
        kish_units=quotient(np.ones(n.size), unit_squares, 0.0),
        kish_clusters=quotient(np.ones(n.size), cluster_squares, 0.0),
        skewness=quotient(cubes, spread**1.5 * (spread > 1e-12 * unit_variance), 0.0),
        clusters=clusters,
        degrees_of_freedom=clusters - by_domain(None, cell_domain),
        link_group=np.concatenate([cluster, -1 - cell_stratum]),
        link_domain=np.concatenate([owner[: cluster.size], cell_domain]),
        link_value=np.concatenate([total[: cluster.size], centre]),
    )


def satterthwaite(
    squares: np.ndarray, units: np.ndarray, domain: np.ndarray, domains: int
) -> np.ndarray:
    """Each domain's degrees of freedom, if its strata's variances go as their squared weights.

    The arrays have a value for each stratum's part in a domain. `units` is the whole stratum's.
    """
    unsteady = np.bincount(domain, squares**2 / np.maximum(units - 1, 1), domains)
    return quotient(np.bincount(domain, squares, domains) ** 2, unsteady, np.inf)


def mean_and_variance(values: np.ndarray, weight: np.ndarray) -> tuple[float, float]:
    """The population's mean and variance, as the weighted rows show them."""
    mean = float(np.average(values, weights=weight))
    return mean, float(np.average((values - mean) ** 2, weights=weight))


def student_inflation(degrees_of_freedom: np.ndarray | float) -> np.ndarray:
    """The factor on a variance that widens a normal 95% interval to Student's."""
    return np.asarray((_student(degrees_of_freedom, 0.025) / special.ndtri(0.975)) ** 2)


def _student(degrees_of_freedom: np.ndarray | float, tail: float) -> np.ndarray:
    return special.stdtrit(np.maximum(degrees_of_freedom, 1), 1 - tail)


def quotient(top: np.ndarray, bottom: np.ndarray, otherwise: float) -> np.ndarray:
    """`top` / `bottom` where `bottom` is positive. The result has the shape of `top`."""
    return np.divide(top, bottom, out=np.full(top.shape, otherwise), where=bottom > 0)


def effective(weight: np.ndarray) -> np.ndarray:
    """The weights, scaled to add up to Kish's effective sample size."""
    relative = weight / weight.max()
    return np.asarray(relative * relative.sum() / (relative @ relative))
