"""Levels with no sample, where whole clusters were drawn with chances that may follow the outcome.

A level that holds one cluster would have had no sample without it. So that cluster's weight, less
what its own level needs, stands for the levels that were not drawn. Their mean is that of such
clusters' residuals under those weights (Pfeffermann and Sverchkov, 2007).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nonignorable.design.estimates import quotient
from nonignorable.design.layout import Layout, pairs
from nonignorable.design.plan import Plan
from nonignorable.design.totals import total_variance

_BEYOND_CHANCE = 4
_LITTLE = 0.1
"""A part of the unsampled levels' units that is too small to matter."""
_FEWEST, _MOST_LEVERAGE = 5, 0.5
_SHIFTS = np.linspace(-3, 3, 25)
"""The shifts that are tried, in sds of the effects."""
UNDECLARED = (
    "The weights suggest that the levels of {0} were drawn as clusters, so the model takes them "
    "as such. The design-based columns do not, and are too precise. If so, give cluster= "
    "(--cluster)."
)


@dataclass(frozen=True, eq=False, kw_only=True)
class UnsampledLevels:
    """The rows that speak for a grouping's unsampled levels."""

    is_unsampled: np.ndarray
    """By level. The other arrays are by sampled row."""
    level: np.ndarray
    cluster: np.ndarray
    """The design's; or where it names none, the levels themselves."""
    is_alone: np.ndarray
    """Whether the row's cluster is the only one in its level."""
    stands_for: np.ndarray
    """How many units of the unsampled levels the row stands for."""
    wholeness: float
    """Near 1 if such a cluster is its whole level, and near 0 if it is a small part of it."""

    @classmethod
    def of(
        cls, level: np.ndarray, size: np.ndarray, weight: np.ndarray, plan: Plan
    ) -> "UnsampledLevels | None":
        """None unless clusters left some levels out. `size` is each level's number of units."""
        n = np.bincount(level, minlength=size.size)
        missed = size[n == 0].sum()
        is_for_sampled_alone = abs(weight.sum() - size[n > 0].sum()) < _LITTLE * missed
        if not missed > 0 or (is_for_sampled_alone and missed > size.sum() / 4):
            return None
        weight = weight * size.sum() / weight.sum()
        total = np.bincount(level, weight, size.size)
        cluster = plan.cluster
        if cluster is None and not _were_drawn_whole(n, total, size):
            return None
        cluster = level if cluster is None else cluster
        is_alone = np.bincount(pairs(level, cluster)[1], minlength=size.size) == 1
        if is_alone.sum() < _FEWEST:
            return None
        wholeness = np.clip((total[is_alone].sum() - missed) / size[is_alone].sum(), 0, 1)
        spare = is_alone * quotient(np.maximum(total - wholeness * size, 0), total, 0.0)
        if not spare.any():
            return None
        return cls(
            is_unsampled=n == 0,
            level=level,
            cluster=cluster,
            is_alone=is_alone[level],
            stands_for=weight * spare[level] * min(missed / (spare @ total), 1),
            wholeness=float(wholeness),
        )

    @property
    def are_whole(self) -> bool:
        """Whether the levels themselves were drawn, so that their weights hold their chances."""
        return self.wholeness > 0.5 and self.is_alone.mean() > 0.5

    def in_clusters(self, plan: Plan) -> Plan:
        """The design, with the levels as its clusters if it shows none."""
        if plan.cluster is not None or plan.replicates is not None:
            return plan
        return Plan(Layout.of(None, self.level, self.level.size))

    def mean(self, values: np.ndarray) -> float:
        """Of a value for each row, as the unsampled levels would have it."""
        return float(np.average(values, weights=self.stands_for))

    def for_the_rest(self, weight: np.ndarray, units: float) -> np.ndarray:
        """What is left of the rows' weights for the sampled levels, which have that many units."""
        weight = np.maximum(weight - self.stands_for, 0)
        return np.asarray(weight * max(units, 0) / max(weight.sum(), 1e-300))

    def left_out(self, of_row: np.ndarray, of_cluster: np.ndarray) -> np.ndarray:
        """Residuals for the sampled levels, in which a whole level cannot be left out of itself."""
        return np.asarray(of_cluster + self.wholeness * self.is_alone * (of_row - of_cluster))

    def gap(
        self,
        residual: np.ndarray,
        usual_weight: np.ndarray,
        mean_at: Callable[[float], float],
        spread: float,
    ) -> "Gap":
        """How far the unsampled levels lie from the rest, given residuals with a cluster left out.

        The hierarchy weights those by `usual_weight`, and its effects have the sd `spread`.
        `mean_at` gives the unsampled levels' mean outcome, if their effects are shifted so far.
        """
        own, usual = (weight / weight.sum() for weight in (self.stands_for, usual_weight))
        # A heavy cluster pulls this mean too, so here also it is left out, as in a jackknife.
        leverage = np.minimum(np.bincount(self.cluster, own), _MOST_LEVERAGE)[self.cluster]
        departure = (residual - own @ residual) / (1 - leverage)
        estimate = float(own @ (residual + departure))
        # Weights that agree with the hierarchy's give no gap, and so no error in it.
        noise = (np.bincount(self.cluster, (own - usual) * departure) ** 2).sum()
        shifts = spread * _SHIFTS
        changes = np.array([mean_at(shift) for shift in shifts]) - mean_at(0)
        slopes = np.maximum(np.gradient(changes, shifts), 1e-12)
        signal = (spread * np.interp(0, shifts, slopes)) ** 2
        reliability = float(signal / (signal + noise))
        change = float(np.clip(reliability * estimate, changes[0], changes[-1]))
        shift = float(np.interp(change, changes, shifts))
        return Gap(
            shift=shift,
            slope=float(np.interp(shift, shifts, slopes)),
            reliability=reliability,
            remainder=estimate - change,
            errors=own * departure,
            noise=float(noise),
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class Gap:
    """The unsampled levels' mean residual, as a shift of their effects and a remainder."""

    shift: float
    slope: float
    """How fast their mean outcome grows with the shift."""
    reliability: float
    """How much of that residual is believed of those levels alone."""
    remainder: float
    """The rest, which corrects the whole population."""
    errors: np.ndarray
    """Each row's part in the residual's sampling error."""
    noise: float
    """The variance of its difference from the hierarchy's own mean."""

    def lacking(self, plan: Plan, found: float) -> float:
        """The variance that the shift must add to those levels' mean, which has `found` already."""
        return self.reliability * max(total_variance(self.errors, plan) - found, self.noise)


NO_GAP = Gap(shift=0.0, slope=1.0, reliability=0.0, remainder=0.0, errors=np.zeros(1), noise=0.0)


def _were_drawn_whole(n: np.ndarray, total: np.ndarray, size: np.ndarray) -> bool:
    """Whether too many levels were missed for rows that were drawn one by one.

    Then the rows that are alone in their levels would weigh as much as those do.
    """
    missed, lone = size[n == 0], total[n == 1]
    is_too_many = missed.sum() - lone.sum() > _BEYOND_CHANCE * np.sqrt(
        missed @ missed + lone @ lone
    )
    shortfall = np.maximum(size - total, 0)[n > 0].sum()
    return bool(is_too_many and shortfall < _LITTLE * missed.sum())
