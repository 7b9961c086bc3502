"""Columns of replicate weights, checked against the method that they are said to follow."""

from collections import Counter
from dataclasses import dataclass
from numbers import Real

import numpy as np

from nonignorable.data.groups import Columns, column_names
from nonignorable.data.replicate_checks import Inspection
from nonignorable.data.tally import RowTally
from nonignorable.design.replicates import METHODS, Replicates, common_factor
from nonignorable.readers.options import option
from nonignorable.readers.table import Table
from nonignorable.support.errors import InputError, choose, listing

_TITLES = {
    "brr": "balanced half-samples",
    "fay": "Fay's method",
    "jk1": "the jackknife",
    "jk2": "the paired jackknife",
    "jkn": "the stratified jackknife",
    "bootstrap": "the bootstrap",
    "sdr": "successive differences",
}


@dataclass(frozen=True)
class Replication:
    """What a user says of the replicate weights."""

    columns: Columns
    method: str | None
    """It is None if the factors alone were given."""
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
            if factors is not None:
                return cls(columns, None, 0.0, factors)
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
        inspection = Inspection(names, columns, weight, drawn)
        inspection.check_whole_weights()
        if self.method is None or self.factors is not None:
            factors = _checked_factors(self.factors, len(names))
        elif self.method == "jkn":
            factors = _jackknife_factors(names, columns, weight, drawn)
        else:
            factors = np.full(len(names), common_factor(self.method, len(names), self.fay))
        is_halved = self.method in ("brr", "fay") and self.factors is None
        if len(self.patterns) == 1 and not self.named:
            tally.notes += inspection.of_two_sets() or inspection.of_part_of_a_set(
                tally.table.header
            )
        tally.notes += inspection.of_another_weight() or inspection.of_another_method(
            factors, self.fay if is_halved else None
        )
        replicates = Replicates(
            columns=columns, full_weight=weight, factors=factors, rows=np.flatnonzero(tally.kept)
        )
        phrase = f"{len(names):,} replicates ({names[0]} to {names[-1]})"
        if self.method is not None:
            phrase += f", by {_TITLES[self.method]}"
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
