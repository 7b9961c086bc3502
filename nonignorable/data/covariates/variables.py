"""The covariates of the sample and of the frame, as numbers and as labels that the two share."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from typing_extensions import override

from nonignorable.data.covariates.ranges import stray_codes
from nonignorable.data.groups import groups
from nonignorable.data.tally import RowTally
from nonignorable.readers.labels import Labels
from nonignorable.support.errors import InputError, choose
from nonignorable.support.frozen import Frozen


@dataclass(frozen=True, eq=False)
class Variables:
    """Columns of one length. One may be both a number in the formula and a label of domains."""

    numbers: dict[str, np.ndarray]
    labels: dict[str, Labels]

    def take(self, rows: np.ndarray) -> "Variables":
        """Some of the rows."""
        return Variables(
            {name: values[rows] for name, values in self.numbers.items()},
            {name: replace(own, codes=own.codes[rows]) for name, own in self.labels.items()},
        )

    def with_used_levels(self) -> "Variables":
        """A copy of the variables that keeps only the levels that some row has."""
        used = {name: own.without(own.counts() == 0) for name, own in self.labels.items()}
        return replace(self, labels=used)

    def as_data_frame(self, names: list[str], rows: int) -> pd.DataFrame:
        """For the formula. A factor's levels keep their order, and the first is the reference."""
        columns = {name: self.numbers.get(name) for name in names}
        for name in names:
            if name not in self.numbers:
                own = self.labels[name]
                columns[name] = pd.Categorical.from_codes(own.codes, own.levels, ordered=True)
        return pd.DataFrame(columns, index=pd.RangeIndex(rows), copy=False)

    def cells(self, rows: int) -> np.ndarray:
        """A number for each row, which is the same for rows that are alike in every column."""
        cell = np.zeros(rows, dtype=np.int64)
        for values in (*self.numbers.values(), *(own.codes for own in self.labels.values())):
            codes, distinct = pd.factorize(values)
            cell = pd.factorize(cell * len(distinct) + codes)[0]
        return cell

    def varying_within(self, group: np.ndarray) -> list[str]:
        """The columns that have more than one value in some group of the rows."""
        one_row = np.empty(group.max() + 1, dtype=int)
        one_row[group] = np.arange(group.size)
        columns = {name: own.codes for name, own in self.labels.items()} | self.numbers
        return [name for name, own in columns.items() if (own != own[one_row[group]]).any()]

    def joined(self, other: "Variables") -> "Variables":
        """These rows and then `other`'s. Either may have more levels, and the used are kept."""
        labels = {}
        for name, own in self.labels.items():
            both = own, other.labels[name]
            wider = max(reversed(both), key=lambda side: len(side.levels))
            codes = [
                side.codes
                if side.levels == wider.levels
                else pd.Index(wider.levels).get_indexer(side.levels).astype(np.int32)[side.codes]
                for side in both
            ]
            labels[name] = replace(wider, codes=np.concatenate(codes))
        numbers = {
            name: np.concatenate([values, other.numbers[name]])
            for name, values in self.numbers.items()
        }
        return Variables(numbers, labels).with_used_levels()

    def describe(self, row: int) -> str:
        """One row's values, for a message."""
        values = {name: f"{values[row]:g}" for name, values in self.numbers.items()}
        values |= {name: repr(own.levels[own.codes[row]]) for name, own in self.labels.items()}
        return ", ".join(f"{name} = {value}" for name, value in values.items())


def without_blanks(
    tally: RowTally, amounts: Iterable[str], factors: Iterable[str], remedy: str
) -> Variables:
    """These columns on every row. Rows with a blank are dropped, and `remedy` would keep them."""
    numbers = {name: tally.table.numbers(name) for name in amounts}
    labels = {name: groups(tally, name) for name in factors}
    before = tally.kept.sum()
    for name, values in numbers.items():
        tally.drop(np.isnan(values), f"{name} blank")
        check_amounts(tally, name, values)
    for name, own in labels.items():
        tally.drop(own.codes < 0, f"{name} blank")
    tally.require_some()
    if dropped := before - tally.kept.sum():
        tally.notes.append(
            f"{dropped:,} of {before:,} rows have a blank covariate or domain, and were dropped as "
            f"if they were like the rest. To keep them, {remedy}."
        )
    return Variables(numbers, labels)


def check_amounts(tally: RowTally, name: str, values: np.ndarray) -> None:
    """Refuse what is no finite number, and note what may be a code."""
    tally.refuse(np.abs(values) > 1e100, name, values, "Give a finite number.")
    tally.note_labelled_codes(name, f"correct them, and if they are categories, write C({name})")
    tally.notes += stray_codes(name, values[tally.kept], tally.table.value_labels(name))


def positions_among(own: Labels, frame: Labels) -> np.ndarray:
    """Each level's position among the frame's, whatever its case or type; or -1. So has a blank."""
    found = [frame.find(level) for level in own.levels]
    for level, code in enumerate(own.stored):
        place = frame.find(code) if found[level] is None else None
        # Two files may give one code to different value labels.
        if place is not None and own.find(frame.levels[place]) in (None, level):
            found[level] = place
    return np.array([*(-1 if place is None else place for place in found), -1], dtype=np.int32)


@dataclass(frozen=True, eq=False, kw_only=True)
class Predictors(Frozen):
    """Every array has a row for each unit or cell."""

    columns: np.ndarray
    """The formula's columns, in their own units, less their means in the population."""
    levels: np.ndarray
    """The row's level in each grouping that has varying effects."""
    domain: np.ndarray
    terms: tuple[str, ...] = ()
    """The columns' names."""
    means: np.ndarray = field(default_factory=lambda: np.empty(0))
    """What was taken from each column. They are NaN in a fit that was saved before format 9."""
    is_sample: bool = False
    standard_error: np.ndarray | None = None
    """Each row's, where the rows are direct estimates."""

    _dims: ClassVar = {
        "row term": ("columns",),
        "row group": ("levels",),
        "row": ("domain", "standard_error"),
        "term": ("means",),
    }

    def __len__(self) -> int:
        return self.domain.size

    def take(self, rows: Any) -> "Predictors":
        """Some of the rows."""
        return replace(
            self,
            columns=self.columns[rows],
            levels=self.levels[rows],
            domain=self.domain[rows],
            standard_error=None if self.standard_error is None else self.standard_error[rows],
        )

    def column(self, term: str, *, centred: bool = False) -> np.ndarray:
        """One of the `terms`, as the formula gives it; or if `centred`, as the slopes take it."""
        position = self.terms.index(choose("term", term, self.terms))
        if not centred and np.isnan(self.means[position]):
            raise InputError(
                f"An earlier release saved this fit with {term!r} less its mean, which it did not "
                "keep. Fit the data again, or give centred=True."
            )
        return np.asarray(self.columns[:, position] + (0 if centred else self.means[position]))

    @classmethod
    @override
    def _upgraded(cls, version: int, saved: dict[str, Any]) -> dict[str, Any]:
        """The table that holds these rows knows the rest."""
        means = np.full(saved["columns"].shape[1], np.nan)
        found = {"terms": (), "means": means, "is_sample": False} if version < 9 else {}
        return found | {"standard_error": None} if version < 13 else found
