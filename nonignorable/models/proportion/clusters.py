"""How a sample's counts in cells vary from one clustered sample to the next.

Criteria, predictive checks and the test of independence all count rows and not weights, so they
share the one covariance here. It is linearised as in `estimates`, with each domain's n held fixed.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from nonignorable.design.layout import Layout, pairs
from nonignorable.support.frozen import Frozen


@dataclass(frozen=True, eq=False, kw_only=True)
class ClusterCounts(Frozen):
    """An entry for each cluster's rows in each cell that it reaches, in order of domain."""

    domain: np.ndarray
    outcome: np.ndarray
    bin: np.ndarray
    cluster: np.ndarray
    count: np.ndarray
    stratum: np.ndarray
    """The stratum of every cluster of the design, analysed or not."""

    @classmethod
    def of(cls, cell: np.ndarray, shape: tuple[int, ...], layout: Layout) -> "ClusterCounts":
        """Count rows, given each one's position in a flattened array of that `shape`."""
        assert layout.cluster is not None
        assert layout.cluster_stratum is not None
        entry, cells, clusters = pairs(cell, layout.cluster)
        domain, outcome, bin_ = np.unravel_index(cells, shape)
        return cls(
            domain=domain.astype(np.int32),
            outcome=outcome.astype(np.int8),
            bin=bin_.astype(np.int8),
            cluster=clusters.astype(np.int32),
            count=np.bincount(entry),
            stratum=layout.cluster_stratum,
        )

    @classmethod
    def of_categories(cls, dichotomies: Sequence["ClusterCounts"]) -> "ClusterCounts":
        """From the counts of each category against the rest."""
        names = ("domain", "bin", "cluster", "count")
        joined = {
            name: np.concatenate([getattr(own, name)[own.outcome == 1] for own in dichotomies])
            for name in names
        }
        sizes = [np.count_nonzero(own.outcome) for own in dichotomies]
        joined["outcome"] = np.repeat(np.arange(len(sizes), dtype=np.int8), sizes)
        order = np.argsort(joined["domain"], kind="stable")
        ordered = {name: values[order] for name, values in joined.items()}
        return cls(**ordered, stratum=dichotomies[0].stratum)

    def covariance(self, domain: int, outcomes: int, bins: int) -> np.ndarray:
        """Cells by cells, for a domain with that many bins. The cells of outcome 0 come first."""
        entries = slice(*np.searchsorted(self.domain, [domain, domain + 1]))
        clusters, row = np.unique(self.cluster[entries], return_inverse=True)
        column = self.outcome[entries].astype(int) * bins + self.bin[entries]
        counts = np.zeros((clusters.size, outcomes * bins))
        counts[row, column] = self.count[entries]
        expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / max(counts.sum(), 1)
        residual = counts - expected

        strata, member_of = np.unique(self.stratum[clusters], return_inverse=True)
        sizes = np.bincount(self.stratum)[strata]
        totals = np.zeros((strata.size, outcomes * bins))
        np.add.at(totals, member_of, residual)
        inflation = sizes / np.maximum(sizes - 1, 1)
        centring = (sizes > 1) / np.maximum(sizes - 1, 1)
        return (residual.T * inflation[member_of]) @ residual - (totals.T * centring) @ totals


def design_effects(counts: np.ndarray, covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The variance over a multinomial's in each principal direction, and those directions.

    A column of the directions is one multinomial standard error's change in the cells' log counts.
    """
    per_root = np.divide(1, np.sqrt(counts), out=np.zeros(counts.size), where=counts > 0)
    effects, directions = np.linalg.eigh(covariance * np.outer(per_root, per_root))
    return np.maximum(effects, 0), directions * per_root[:, None]


def independence_test(
    table: np.ndarray, covariance: np.ndarray, statistic: float, degrees_of_freedom: float
) -> tuple[float, float]:
    """The mean design effect on Pearson's `statistic`, and the p-value that allows for it.

    This is Rao and Scott's second-order correction in its F form, for a table of outcomes by bins.
    """
    outcomes, bins = table.shape
    counts = table.ravel()
    outcome, bin_ = np.eye(outcomes).repeat(bins, axis=0), np.tile(np.eye(bins), (outcomes, 1))
    margins = np.hstack([outcome[:, 1:], bin_])
    interactions = (outcome[:, 1:, None] * bin_[:, None, 1:]).reshape(counts.size, -1)
    interactions = interactions - margins @ np.linalg.lstsq(margins, interactions)[0]
    per_count = np.divide(1, counts, out=np.zeros(counts.size), where=counts > 0)
    contrasts = interactions * per_count[:, None]
    effects = np.linalg.pinv(interactions.T @ contrasts) @ contrasts.T @ covariance @ contrasts
    total = float(np.trace(effects))
    if degrees_of_freedom < 1 or total < 1e-9:
        return np.nan, np.nan
    upper = total**2 / np.trace(effects @ effects)
    p_value = special.fdtrc(upper, upper * degrees_of_freedom, statistic / total)
    return total / interactions.shape[1], float(p_value)
