"""Which stratum and cluster each row belongs to."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd


@dataclass(frozen=True, eq=False, kw_only=True)
class Layout:
    """Where the analysed rows sit in the whole design. `None` means one stratum, or no clusters."""

    stratum: np.ndarray | None
    cluster: np.ndarray | None
    cluster_stratum: np.ndarray | None
    stratum_units: np.ndarray
    """First-stage units in each stratum, analysed or not."""
    stratum_factor: np.ndarray | None = None
    """What each stratum's variance is multiplied by, where sampling fractions are known."""

    @classmethod
    def of(cls, stratum: np.ndarray | None, cluster: np.ndarray | None, rows: int) -> "Layout":
        """Lay out a design from integer codes. Cluster codes may repeat across strata."""
        if cluster is None:
            units = np.array([rows]) if stratum is None else np.bincount(stratum)
            return cls(stratum=stratum, cluster=None, cluster_stratum=None, stratum_units=units)
        nested, owner, _ = pairs(np.zeros_like(cluster) if stratum is None else stratum, cluster)
        return cls(
            stratum=stratum, cluster=nested, cluster_stratum=owner, stratum_units=np.bincount(owner)
        )

    def take(self, rows: np.ndarray) -> "Layout":
        """The design of the whole sample, as it bears on some of its rows."""
        return replace(
            self,
            stratum=None if self.stratum is None else self.stratum[rows],
            cluster=None if self.cluster is None else self.cluster[rows],
        )

    @property
    def declared(self) -> bool:
        return self.stratum is not None or self.cluster is not None


def pairs(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Number the distinct pairs of codes: each row's number, then each pair's two codes."""
    base = int(second.max(initial=0)) + 1
    keys = first.astype(np.int64)
    keys *= base
    keys += second
    if keys.max(initial=0) < 4 * keys.size:
        seen = np.bincount(keys) > 0
        index = (np.cumsum(seen, dtype=np.int32) - 1)[keys]
        keys = np.flatnonzero(seen)
    else:
        index, keys = pd.factorize(keys, sort=True)
    return index, keys // base, keys % base
