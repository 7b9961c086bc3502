"""Columns of replicate weights, checked against the method that they are said to follow."""

from collections import Counter
from dataclasses import dataclass
from numbers import Real

import numpy as np

from nonignorable.data.groups import Columns, column_names
from nonignorable.data.tally import RowTally
from nonignorable.design.replicates import METHODS, Replicates, common_factor
from nonignorable.readers.options import option
from nonignorable.readers.table import Table
from nonignorable.support.errors import InputError, choose, listing

_TITLES = {
    "brr": "balanced half-samples",
    "fay": "Fay's method",
    "jk1": "the jackknife",
    "jkn": "the stratified jackknife",
    "bootstrap": "the bootstrap",
    "sdr": "successive differences",
}
_ROWS_INSPECTED = 20_000


@dataclass(frozen=True)
class Replication:
    """What a user says of the replicate weights."""

    columns: Columns
    method: str
    fay: float
    factors: object

    @classmethod
    def of(
        cls, columns: Columns, method: object, fay: object, factors: object
    ) -> "Replication | None":
        """Check the keywords, before any file is read."""
        if not column_names(columns):
            if any(given is not None for given in (method, fay, factors)):
                raise InputError(f"Name the replicate weights' columns in {option('replicates')}.")
            return None
        if method is None and fay is None:
            raise InputError(
                f"Say how the replicates were made, in {option('replicate_method')}: one of "
                f"{listing(METHODS)}. The survey's guide to variance estimation names it."
            )
        name = choose("replicate_method", str(method or "fay").lower(), METHODS)
        if name == "fay" and not (isinstance(fay, Real) and 0 <= float(fay) < 1):
            raise InputError(
                f"fay is {fay!r}. Give Fay's factor, from 0 to below 1, as {option('fay', 0.5)}."
            )
        if name != "fay" and fay is not None:
            raise InputError(f"fay= goes with replicate_method 'fay', not {name!r}. Leave one out.")
        return cls(columns, name, float(fay) if isinstance(fay, Real) else 0.0, factors)

    @property
    def patterns(self) -> list[str]:
        """The names that hold a wildcard."""
        return [name for name in column_names(self.columns) if set(str(name)) & set("*?[")]

    @property
    def named(self) -> list[str]:
        """The other names."""
        return [name for name in column_names(self.columns) if name not in self.patterns]

    def read(self, tally: RowTally, weight: np.ndarray) -> tuple[Replicates, str]:
        """The replicates of the kept rows, and a phrase that describes them."""
        names = self._names(tally.table)
        columns = tuple(tally.table.numbers(name) for name in names)
        for name, values in zip(names, columns, strict=True):
            remedy = "A replicate weight is a finite number, which may be 0 or negative."
            tally.refuse(~(np.abs(values) < 1e100), name, values, remedy)
        drawn = np.flatnonzero((weight > 0) & (weight < np.inf))
        for values in columns:
            drawn = drawn[np.isfinite(values[drawn])]
        _check_whole_weights(names, columns, weight, drawn)
        tally.notes += self._doubts(columns[0][drawn] / weight[drawn])
        if self.factors is not None:
            factors = _checked_factors(self.factors, len(names))
        elif self.method == "jkn":
            factors = _jackknife_factors(names, columns, weight, drawn)
        else:
            factors = np.full(len(names), common_factor(self.method, len(names), self.fay))
        replicates = Replicates(
            columns=columns, full_weight=weight, factors=factors, rows=np.flatnonzero(tally.kept)
        )
        phrase = f"{len(names):,} replicates ({names[0]} to {names[-1]}), by {_TITLES[self.method]}"
        if self.method == "fay":
            phrase += f" with the factor {self.fay:g}"
        if self.factors is not None:
            phrase += "; their factors were given"
        return replicates, phrase

    def _names(self, table: Table) -> list[str]:
        names = list(dict.fromkeys([*self.named, *table.matched]))
        if len(names) < 2:
            raise InputError(
                f"replicates gives only the column {names[0]!r}. List them all, or give a "
                f"pattern such as {str(names[0]).rstrip('0123456789') + '*'!r}."
            )
        return names

    def _doubts(self, multipliers: np.ndarray) -> list[str]:
        """Half-samples show their own factor, and the wrong one can halve a standard error."""
        lowered = multipliers[multipliers < 0.95]
        if self.method not in ("brr", "fay") or self.factors is not None or not lowered.size:
            return []
        seen = float(np.median(lowered))
        note = (
            f"The replicates lower a weight to about {seen:.2f} of itself, where this method "
            f"expects {self.fay:g}, so the standard errors may be wrong. Check "
            f"{option('replicate_method')} and {option('fay')} against the survey's guide."
        )
        return [note] if abs(seen - self.fay) > 0.1 else []


def _check_whole_weights(
    names: list[str], columns: tuple[np.ndarray, ...], weight: np.ndarray, drawn: np.ndarray
) -> None:
    """Refuse multipliers, and other columns that a pattern caught."""
    remedy = (
        "Replicates must be whole weights, on the scale of the main one. If they are multipliers, "
        "multiply them by it. If a pattern caught another column, narrow it."
    )
    rows = drawn[:: max(drawn.size // _ROWS_INSPECTED, 1)]
    full = weight[rows]
    sums = np.array([values[rows].sum() for values in columns]) / full.sum()
    # One bootstrap sample of a few uneven clusters may be far off, so the others set the limit.
    typical = np.median(sums)
    limit = max(0.9, 20 * np.median(np.abs(sums - typical)))
    for index in np.flatnonzero((np.abs(sums - 1) > limit) | (not 0.5 < typical < 2))[:1]:
        raise InputError(
            f"Column {names[index]!r} sums to {sums[index]:.3g} times the weights. {remedy}"
        )
    average = np.sum([values[rows] for values in columns], axis=0) / len(columns)
    if np.std(average) < 0.3 * np.std(full) and np.std(full) > 0.1 * full.mean():
        raise InputError(
            f"The replicates {names[0]!r} to {names[-1]!r} do not follow the weights. {remedy}"
        )


def _checked_factors(given: object, count: int) -> np.ndarray:
    try:
        factors = np.broadcast_to(np.asarray(given, dtype=float), count)
    except (TypeError, ValueError):
        factors = np.array([np.nan])
    if not (np.isfinite(factors) & (factors >= 0)).all() or not factors.any():
        raise InputError(
            f"{option('replicate_factors')} needs one positive number, or one for each of the "
            f"{count:,} replicates in their order."
        )
    return factors


def _jackknife_factors(
    names: list[str], columns: tuple[np.ndarray, ...], weight: np.ndarray, drawn: np.ndarray
) -> np.ndarray:
    """Dropping one of a stratum's m clusters multiplies the others' weights by m / (m − 1).

    The factor is m − 1 over the number of that stratum's replicates, which is usually m.
    """
    strata, others = [], []
    for name, values in zip(names, columns, strict=True):
        multiplier = values[drawn] / weight[drawn]
        changed = np.flatnonzero(np.abs(multiplier - 1) > 1e-4)
        raised = multiplier[changed][multiplier[changed] != 0]
        if not 0 < raised.size < changed.size or np.ptp(raised) > 1e-3 * (raised.min() - 1):
            raise InputError(
                f"JKn needs a factor for each replicate, and column {name!r} does not show its "
                "own, as when weights were adjusted afterwards. Give those in the survey's guide "
                f"as {option('replicate_factors')}."
            )
        strata.append(changed[0])
        others.append(np.rint(1 / (raised.mean() - 1)))
    replicates_of = Counter(strata)
    return np.array(others) / [replicates_of[stratum] for stratum in strata]
