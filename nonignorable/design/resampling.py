"""A Bayesian bootstrap that follows a design, for figures that are no mean or total.

Each first-stage unit has a standard exponential multiplier on its rows' weights, as in Rubin
(1981). The multipliers are centred within strata, and scaled so that a weighted mean has the
design's linearised variance. Replicates are mixed by multipliers of the same kind.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from typing_extensions import override

from nonignorable.design.estimates import satterthwaite
from nonignorable.design.layout import Layout, pairs
from nonignorable.design.plan import Plan
from nonignorable.support.frozen import Frozen, require


@dataclass(frozen=True, eq=False, kw_only=True)
class Resampling(Frozen):
    """A design, as the ways in which it could have given its rows other weights."""

    unit: np.ndarray
    """Stages by rows: the unit that was drawn. The units of all stages are numbered together."""
    scale: np.ndarray
    """Stages by rows: how far the row follows that unit's multiplier."""
    stratum: np.ndarray
    """Each unit's stratum, whether or not it has rows that are analysed."""
    replicates: np.ndarray
    """Replicates by rows: the relative change in the weight, times the root of the factor."""

    _dims: ClassVar = {
        "stage row": ("unit", "scale"),
        "unit": ("stratum",),
        "replicate row": ("replicates",),
    }

    @classmethod
    def of(cls, plan: Plan, chance: np.ndarray) -> "Resampling":
        """With the variance of `Plan.finite`. Where each row's `chance` is 0, it is R's."""
        rows = chance.size
        if (given := plan.replicates) is not None:
            changes, weight = np.empty((len(given.columns), rows), np.float32), given.full_weight
            for change, column, factor in zip(changes, given.columns, given.factors, strict=True):
                change[:] = (column[given.rows] / weight[given.rows] - 1) * np.sqrt(factor)
            none = np.empty((0, rows), np.int32)
            return cls(unit=none, scale=none * 1.0, stratum=none.ravel(), replicates=changes)
        stages = [(stage, np.ones(rows)) for stage in plan.stages] or [(plan.layout, 1 - chance)]
        if plan.fraction_above_rows is not None and chance.any():
            undeclared = np.maximum(plan.fraction_above_rows - chance, 0)
            stages.append((Layout.of(np.arange(rows), None, rows), undeclared))
        units, scales, strata, first_unit, first_stratum = [], [], [], 0, 0
        for layout, variance in stages:
            unit, stratum = _units(layout, rows)
            count = layout.stratum_units
            factor = np.where(count > 1, count / np.maximum(count - 1, 1), 1)
            factor = factor * (1 if layout.stratum_factor is None else layout.stratum_factor)
            units.append(first_unit + unit)
            scales.append(np.sqrt(variance * factor[stratum[unit]]))
            strata.append(first_stratum + stratum)
            first_unit, first_stratum = first_unit + stratum.size, first_stratum + count.size
        return cls(
            unit=np.array(units, np.int32),
            scale=np.array(scales, np.float32),
            stratum=np.concatenate(strata, dtype=np.int32),
            replicates=np.empty((0, rows), np.float32),
        )

    def changes(self, draws: int, rng: np.random.Generator) -> np.ndarray:
        """Draws by rows of each weight's relative change, which has a mean of 0."""
        if len(self.replicates):
            # A jackknife's replicate lowers some weights, so its multiplier is turned over.
            mixing = 1 - rng.standard_exponential((draws, len(self.replicates)), np.float32)
            return np.asarray(mixing @ self.replicates, dtype=float)
        multipliers, count = rng.standard_exponential((draws, self.stratum.size)), self._counts()
        for own in multipliers:
            own -= np.where(count > 1, np.bincount(self.stratum, own) / count, 1)[self.stratum]
        stages = zip(self.unit, self.scale, strict=True)
        return np.asarray(sum(multipliers[:, unit] * scale for unit, scale in stages))

    def satterthwaite(self, share: np.ndarray, domain: np.ndarray) -> np.ndarray:
        """Each domain's degrees of freedom, if a unit's error goes as its rows' `share` of it."""
        domains = int(domain.max()) + 1
        if len(self.replicates):
            sizes = [
                np.bincount(domain, share * own.clip(None, 0), domains) for own in self.replicates
            ]
            squares, owner = np.square(sizes).ravel(), np.tile(np.arange(domains), len(sizes))
        else:
            part, _, owner = pairs(self.unit[0], domain)
            squares = np.bincount(part, share * self.scale[0]) ** 2
        return satterthwaite(squares, np.full(squares.size, 2), owner, domains)

    def _counts(self) -> np.ndarray:
        return np.maximum(np.bincount(self.stratum), 1)

    @override
    def _check(self) -> None:
        require(len(self.unit) + len(self.replicates) > 0, "unit")
        require(((self.unit >= 0) & (self.unit < self.stratum.size)).all(), "unit")
        require((self.stratum >= 0).all(), "stratum")


def _units(layout: Layout, rows: int) -> tuple[np.ndarray, np.ndarray]:
    """Each row's unit, and each unit's stratum."""
    if layout.cluster is not None and layout.cluster_stratum is not None:
        return layout.cluster, layout.cluster_stratum
    strata, count = np.arange(layout.stratum_units.size), layout.stratum_units
    analysed = np.zeros(rows, dtype=int) if layout.stratum is None else layout.stratum
    others = np.repeat(strata, count - np.bincount(analysed, None, count.size))
    return np.arange(rows), np.append(analysed, others)


def student_stretch(
    degrees_of_freedom: np.ndarray, draws: int, rng: np.random.Generator
) -> np.ndarray:
    """Draws by domains of the factor on an error whose variance is itself an estimate."""
    freedom = np.maximum(degrees_of_freedom, 1)
    return np.asarray(np.sqrt(freedom / rng.chisquare(freedom, (draws, freedom.size))))
