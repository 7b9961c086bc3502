"""Design-based estimates of a share in each domain, by Taylor linearisation.

Clusters are taken as drawn with replacement within strata, and every cluster of the design counts
whether or not it holds members of the domain. A stratum with one cluster is compared with the
overall mean in place of its own, which errs toward a larger variance.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from nonignorable.design.layout import Layout, pairs
from nonignorable.frozen import Frozen


@dataclass(frozen=True, eq=False, kw_only=True)
class Share(Frozen):
    """Hájek estimates, one for each domain, with what is needed to judge them."""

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
    """The estimate's, from the first-stage units' residual totals and regardless of strata."""
    clusters: np.ndarray
    freedom: np.ndarray
    """First-stage units less strata, among those that hold members of the domain."""
    link_group: np.ndarray
    link_domain: np.ndarray
    link_value: np.ndarray
    """Scaled residual totals: clusters have groups from 0 up, and strata from -1 down."""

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
        groups, index = np.unique(self.link_group, return_inverse=True)
        values = self.link_value * loadings[self.link_domain]
        cross = np.bincount(index, values) ** 2 - np.bincount(index, values**2)
        return float(np.where(groups < 0, -cross, cross).sum())

    def effective_size(self) -> np.ndarray:
        """The simple random sample that would be as precise; Kish's where there is no variance."""
        spread = self.estimate * (1 - self.estimate)
        return np.divide(spread, self.variance, out=self.kish_units.copy(), where=self.varies)

    def korn_graubard(self, level: float = 0.95) -> tuple[np.ndarray, np.ndarray]:
        """Clopper-Pearson limits at the effective size, cut for few clusters and capped at n."""
        tail = (1 - level) / 2
        ratio = _student(self.n - 1, tail) / _student(self.freedom, tail)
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
        few = (_student(self.n - 1, 0.025) / _student(self.freedom, 0.025)) ** 2
        least = np.minimum(quotient(self.kish_clusters, self.kish_units, 1.0), 1)
        gain = quotient(self.unit_variance, self.stratified_variance, 1.0)
        return np.clip(ratio * few, least, np.clip(gain, 1, 1 + self.freedom / 20))


def estimate_share(
    event: np.ndarray, weight: np.ndarray, domain: np.ndarray, domains: int, layout: Layout
) -> Share:
    """Estimate the weighted share of `event` in each domain."""
    domain = domain.astype(np.intp, copy=False)

    def by_domain(values: np.ndarray | None, owner: np.ndarray = domain) -> np.ndarray:
        return np.bincount(owner, values, domains)

    n, relative = by_domain(None), weight / by_domain(weight)[domain]
    hits = by_domain(relative * event)
    estimate = quotient(hits, hits + by_domain(relative * ~event), np.nan)
    residual = relative * (event - estimate[domain])
    unit_variance, unit_squares = by_domain(residual**2), by_domain(relative**2)

    # From here on, a row is a first-stage unit's part in one domain.
    strata = np.zeros(domain.size, np.int8) if layout.stratum is None else layout.stratum
    total, owner, stratum, cluster = residual, domain, strata, np.empty(0, dtype=int)
    if layout.cluster is not None and layout.cluster_stratum is not None:
        index, cluster, owner = pairs(layout.cluster, domain)
        total, relative = np.bincount(index, residual), np.bincount(index, relative)
        stratum = layout.cluster_stratum[cluster]
    cluster_squares = by_domain(np.square(relative, out=relative), owner)
    powers = np.square(total, out=relative)
    spread = by_domain(powers, owner)
    cubes = by_domain(np.multiply(powers, total, out=powers), owner)
    index, cell_stratum, cell_domain = pairs(stratum, owner)
    cell_total, units = np.bincount(index, total), layout.stratum_units
    rows = np.bincount(strata)[cell_stratum]
    between = by_domain(cell_total**2 / rows * (rows > 1), cell_domain)

    inflation = np.sqrt(np.maximum(units, 1) / np.maximum(units - 1, 1))
    total *= inflation[stratum]
    centre = cell_total * np.where(units > 1, np.maximum(units - 1, 1) ** -0.5, 0)[cell_stratum]
    variance = by_domain(total**2, owner) - by_domain(centre**2, cell_domain)
    clusters = by_domain(None, owner)
    return Share(
        n=n,
        estimate=estimate,
        variance=np.where(n > 0, np.maximum(variance, 0), np.nan),
        unit_variance=unit_variance,
        stratified_variance=np.maximum(unit_variance - between, 1e-12 * unit_variance),
        kish_units=quotient(np.ones(domains), unit_squares, 0.0),
        kish_clusters=quotient(np.ones(domains), cluster_squares, 0.0),
        skewness=quotient(cubes, spread**1.5 * (spread > 1e-12 * unit_variance), 0.0),
        clusters=clusters,
        freedom=clusters - by_domain(units[cell_stratum] > 1, cell_domain),
        link_group=np.concatenate([cluster, -1 - cell_stratum]),
        link_domain=np.concatenate([owner[: cluster.size], cell_domain]),
        link_value=np.concatenate([total[: cluster.size], centre]),
    )


def _student(freedom: np.ndarray, tail: float) -> np.ndarray:
    return special.stdtrit(np.maximum(freedom, 1), 1 - tail)


def quotient(top: np.ndarray, bottom: np.ndarray, otherwise: float) -> np.ndarray:
    """`top` / `bottom` where `bottom` is positive. The result has the shape of `top`."""
    return np.divide(top, bottom, out=np.full(top.shape, otherwise), where=bottom > 0)
