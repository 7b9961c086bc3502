"""The log-likelihood that ArviZ is given, such that its LOO and its power-scaling are both right.

ArviZ knows nothing of calibration or clusters. Its LOO reads each column's own spread over draws,
its standard errors take the columns as independent, and its power-scaling reads only their sum. So
for a calibrated or clustered fit:

1. The columns come from the uncalibrated draws, as criteria do.
2. A column is a cluster, if there are any, with the mean and variance of its units added up.
3. All share out what their sum lacks of the likelihood that was sampled, at the posterior's draws.
4. Each is moved by a constant, so that its LOO is exactly that of its units.

Rows with pseudo-likelihood weights are columns as they stand, weighted and then moved as in step 4.
"""

from functools import cached_property

import numpy as np
from scipy import sparse, special

from nonignorable.diagnostics import criteria
from nonignorable.inference.posterior import Posterior
from nonignorable.support import compat

_BLOCK = 1000


class LikelihoodColumns:
    """`size` columns along the dimension `dim`. Nothing is computed until some are read."""

    def __init__(self, posterior: Posterior) -> None:
        self._posterior, model = posterior, posterior.as_sampled
        self._observations = model.observations()
        self._counts = self._observations.counts
        self._members = model._scorer().counts_by_cluster(self._observations)
        self.dim = "unit" if self._members is None else "cluster"
        self.size = int(self._counts.sum() if self._members is None else self._members.shape[0])

    def read(self, columns: np.ndarray) -> np.ndarray:
        """Draws by those columns."""
        if self._members is not None:
            return self._adjusted[columns].T
        if self._observations.power is not None:
            return self._weighted(columns)
        # ArviZ cannot weight a column, so each unit repeats its cell's.
        cell = np.searchsorted(np.cumsum(self._counts), columns, "right")
        if self._posterior.uncalibrated is not None:
            return self._adjusted.T[:, cell]
        cells, position = np.unique(cell, return_inverse=True)
        return self._posterior.as_sampled.log_likelihood(self._posterior.draws, cells)[:, position]

    def _weighted(self, rows: np.ndarray) -> np.ndarray:
        """Draws by those rows, whose LOO is then the weighted score that criteria give them."""
        posterior, pseudo_weight, weight = (
            self._posterior,
            self._observations.power,
            self._observations.weight,
        )
        assert pseudo_weight is not None
        assert weight is not None
        values = np.ascontiguousarray(posterior.as_sampled.log_likelihood(posterior.draws, rows).T)
        weighted = values * pseudo_weight[rows, None]
        is_plain = np.all(pseudo_weight == 1) and np.all(weight == 1)
        if not is_plain and posterior.settings.total >= criteria.FEWEST_DRAWS:
            varying = np.ptp(values, axis=1) > 1e-12
            smoothed = np.full(values.shape, -np.log(values.shape[1]))
            efficiency = criteria.efficiency_of(posterior)
            smoothed[varying] = compat.smoothed_weights(weighted[varying], efficiency)[0]
            wanted, found = (
                special.logsumexp(smoothed + scores, axis=1) for scores in (values, weighted)
            )
            weighted += (weight[rows] * wanted - found)[:, None]
        return np.asarray(weighted.T)

    @cached_property
    def _adjusted(self) -> np.ndarray:
        """Cells, or clusters, by draws."""
        posterior, members, counts = self._posterior, self._members, self._counts
        cells = np.arange(counts.size)
        plain = posterior.scored()
        values = np.ascontiguousarray(plain.as_sampled.log_likelihood(plain.draws, cells).T)
        repeats = counts
        share = np.full(counts.size, 1 / counts.sum())
        if members is not None:
            values = _by_cluster(values, members)
            repeats = np.ones(self.size)
            share = members @ share

        scorer = posterior.as_sampled._scorer()
        lacking = scorer.sampled_likelihood(posterior.draws, self._observations) - repeats @ values
        values += np.outer(share, lacking - lacking.mean())

        if posterior.settings.total >= criteria.FEWEST_DRAWS:
            wanted = criteria.pointwise(posterior)["elpd_loo"].to_numpy()
            wanted = wanted if members is None else members @ wanted
            efficiency = criteria.efficiency_of(posterior)
            varying = np.flatnonzero((repeats > 0) & (np.ptp(values, axis=1) > 1e-12))
            for start in range(0, varying.size, _BLOCK):
                rows = varying[start : start + _BLOCK]
                weights, _ = compat.smoothed_weights(values[rows], efficiency)
                found = special.logsumexp(weights + values[rows], axis=1)
                values[rows] += (wanted[rows] - found)[:, None]
        return values


def _by_cluster(values: np.ndarray, members: sparse.csr_array) -> np.ndarray:
    """Each cluster's sum, which varies only as much as it would if its units moved apart.

    Left as it is, the sum would leave out the whole cluster, which is too far for PSIS to reach.
    """
    totals = members @ values
    means = totals.mean(axis=1, keepdims=True)
    spread = totals.std(axis=1)
    wanted = np.sqrt(members @ values.var(axis=1))
    shrink = np.divide(wanted, spread, out=np.zeros(spread.size), where=spread > 0)
    return means + shrink[:, None] * (totals - means)
