"""Variances from replicate weights: Σ factor × (replicate's estimate − full estimate)²."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from nonignorable.design.estimates import DesignEstimate, Linearised, with_variance
from nonignorable.design.layout import Layout
from nonignorable.support import interrupts

METHODS = ("brr", "fay", "jk1", "jk2", "jkn", "bootstrap", "sdr")
_VALUES_AT_ONCE = 4_000_000
_FAY = 0.8
"""The multiplier below which a replicate that leaves out no row has weighted one down."""
_RANK_TOLERANCE = 1e-5
"""As in R, a direction this much shorter than the longest adds no degree of freedom."""


def common_factor(method: str, count: int, fay: float) -> float:
    """The factor that all of a method's `count` replicates share. JKn has none."""
    return {
        "brr": 1 / count,
        "fay": 1 / (count * (1 - fay) ** 2),
        "jk1": (count - 1) / count,
        "jk2": 1.0,
        "bootstrap": 1 / (count - 1),
        "sdr": 4 / count,
    }[method]


@dataclass(frozen=True, eq=False, kw_only=True)
class Replicates:
    """Whole columns of a file, which are never copied, and the `rows` of them that are analysed."""

    columns: tuple[np.ndarray, ...]
    full_weight: np.ndarray
    factors: np.ndarray
    rows: np.ndarray

    def take(self, rows: np.ndarray) -> "Replicates":
        """The replicates of the whole sample, as they bear on some of the analysed rows."""
        return replace(self, rows=self.rows[rows])

    def with_variance(self, linearised: Linearised, *, total: bool) -> DesignEstimate:
        """The estimates, with their spread over the replicates.

        A replicate that gives a domain no weight has no mean there, and is left out as R does.
        """
        domain, domains = linearised.domain, linearised.estimate.size
        deviations = np.zeros((len(self.columns), domains))
        full_weight = self.full_weight[self.rows]
        for deviation, column in zip(deviations, self.columns, strict=True):
            interrupts.check()
            multiplier = column[self.rows] / full_weight
            change = np.bincount(domain, (multiplier - 1) * linearised.residual, domains)
            size = np.bincount(domain, multiplier * linearised.relative, domains)
            np.divide(change, 1 if total else size, out=deviation, where=total | (size != 0))
        deviations *= np.sqrt(self.factors)[:, None]
        units = with_variance(linearised, Layout.of(None, None, domain.size))
        variance = np.where(units.n > 0, (deviations**2).sum(axis=0), np.nan)
        rank = self._ranks(domain, units.n)
        replicate, owner = np.indices(deviations.shape).reshape(2, -1)
        # Replicates do not show the strata or the clusters, so neither may bound the variance.
        return replace(
            units,
            variance=variance,
            stratified_variance=np.clip(variance, 1e-12 * units.unit_variance, units.unit_variance),
            kish_clusters=np.minimum(units.kish_units, 1),
            clusters=rank,
            degrees_of_freedom=np.maximum(rank - 1, 0),
            link_group=replicate,
            link_domain=owner,
            link_value=deviations.ravel(),
        )

    def clusters(self) -> np.ndarray | None:
        """Number the sets of rows that every replicate leaves out, or weights down, together.

        Those are the clusters, or groups of them, even if the weights were adjusted afterwards.
        """
        full_weight = self.full_weight[self.rows]
        pattern = np.zeros(self.rows.size, dtype=np.uint64)
        codes = np.random.default_rng(0).integers(2**63, size=len(self.columns), dtype=np.uint64)
        for code, column in zip(codes, self.columns, strict=True):
            multiplier = column[self.rows] / full_weight
            pattern += code * (multiplier == 0 if multiplier.min() == 0 else multiplier < _FAY)
        is_certain = pattern == 0
        pattern[is_certain] = np.arange(is_certain.sum())
        cluster = pd.factorize(pattern)[0]
        return cluster if cluster.max() + 1 < cluster.size else None

    def _ranks(self, domain: np.ndarray, n: np.ndarray) -> np.ndarray:
        """The rank of each domain's table of replicate weights."""
        ordered = self.rows[np.argsort(domain, kind="stable")]
        return np.array([self.rank(rows) for rows in np.split(ordered, np.cumsum(n)[:-1])])

    def rank(self, rows: np.ndarray) -> int:
        """That of the table of replicate weights in some of the file's rows."""
        count = len(self.columns)
        products = np.zeros((count, count))
        rank = 0
        step = max(_VALUES_AT_ONCE // count, count)
        for block in (rows[start : start + step] for start in range(0, rows.size, step)):
            interrupts.check()
            table = np.array([column[block] for column in self.columns]) / self.full_weight[block]
            products = table.T @ table if rows.size < count else products + table @ table.T
            lengths = np.linalg.eigvalsh(products)
            rank = int(np.count_nonzero(lengths > _RANK_TOLERANCE**2 * lengths[-1]))
            if rank == count:
                break
        return rank
