"""Read a formula's columns from the file that settles which are amounts, and which categories."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from nonignorable.data.covariates.variables import Variables, check_amounts, without_blanks
from nonignorable.data.formulas.formula import Formula
from nonignorable.data.groups import groups
from nonignorable.data.tally import RowTally
from nonignorable.readers.filters import filter_name
from nonignorable.readers.labels import meaning
from nonignorable.readers.options import ReadOptions
from nonignorable.readers.request import ColumnType
from nonignorable.readers.table import Source, Table, is_piped, read_table
from nonignorable.support.errors import InputError
from nonignorable.support.limits import LEVELS

_MOST_NUMBERED_LEVELS = 20
_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_NAMES_OF_CODES = re.compile(r"fips|geoid|(^|[\W_])(zip|post)?(code|zip)($|[\W_])", re.IGNORECASE)


@dataclass(frozen=True)
class CovariateColumns:
    """A formula's columns, and the others that are read with them."""

    formula: Formula
    grouping: Sequence[str] = ()
    """Columns that are covariates only as labels, such as the domains'."""
    numbers: Sequence[str] = ()
    labels: Sequence[str] = ()
    identifier: str | None = None
    patterns: Sequence[str] = ()

    @property
    def _grouping(self) -> list[str]:
        return [*self.formula.grouping, *self.grouping]

    def read(
        self, source: Source, where: str | Sequence[str] | None, options: ReadOptions
    ) -> tuple[Table, list[str]]:
        """The table, and which of the columns that may be amounts are.

        Many distinct labels are slow to read, so a column is read as labels only when it must be.
        """
        candidates = [*self.formula.amounts, *filter(None, [self.identifier])]
        labels = [name for name in self.formula.variables if name not in candidates]
        numbers, labels = [*candidates, *self.numbers], [*labels, *self._grouping, *self.labels]
        if not numbers and not labels:
            raise InputError(
                "Nothing is read. Give covariates= or by=, or in its place population=."
            )

        def read(more: list[str]) -> Table:
            return read_table(
                source,
                numbers=numbers,
                labels=labels + more,
                patterns=self.patterns,
                where=where,
                options=options,
            )

        table = read(candidates if is_piped(source) else [])
        factors = [name for name in candidates if not self._holds_amounts(table, name)]
        table = read(factors) if factors and not is_piped(source) else table
        for name in [name for name in factors if name != self.identifier]:
            labels_read = table.labels(name)
            is_word = np.array([isinstance(meaning(own), str) for own in labels_read.levels], bool)
            if is_word.any() and not labels_read.counts(table.keep)[is_word].any():
                # The filter leaves out the words, as it does a census table's "Total".
                table.forget_words(name, np.flatnonzero(is_word).tolist())
                if self._holds_amounts(table, name):
                    factors.remove(name)
            elif np.count_nonzero(~is_word) > max(_MOST_NUMBERED_LEVELS, is_word.size / 2):
                table.numbers(name)  # A stray word among amounts is refused here.
            table.notes += _dates_note(name, labels_read.levels)
        note_types(table, self.formula, factors)
        return table, [name for name in candidates if name not in factors]

    def variables(self, tally: RowTally, amounts: list[str], if_blank: str) -> Variables:
        """The covariates on every row. A blank in a kept row is refused with that remedy."""
        numbers = {
            name: tally.table.numbers(name) for name in self.formula.amounts if name in amounts
        }
        for name, values in numbers.items():
            tally.refuse(np.isnan(values), name, None, if_blank)
            check_amounts(tally, name, values)
        names = [name for name in self.formula.variables if name not in numbers] + self._grouping
        labels = {name: groups(tally, name) for name in dict.fromkeys(names)}
        for name, own in labels.items():
            tally.refuse_blanks(own, name, if_blank)
        return Variables(numbers, labels)

    def without_blanks(self, tally: RowTally, amounts: list[str]) -> Variables:
        """The covariates on every row, once the rows with a blank one are dropped."""
        factors = [name for name in self.formula.variables if name not in amounts]
        factors = list(dict.fromkeys(factors + self._grouping))
        return without_blanks(tally, amounts, factors, "fill it in, or make the blanks a level")

    def _holds_amounts(self, table: Table, name: str) -> bool:
        if (values := _values(table, name)) is None:
            return False
        if name == self.identifier:
            is_whole = np.all((values == np.rint(values)) & (np.abs(values) < 2**53))
            return bool(is_whole) and table.type_of(name) is not ColumnType.FACTOR
        return not is_declared_factor(table, self.formula, name)


def is_declared_factor(table: Table, formula: Formula, name: str) -> bool:
    """Whether a column that reads as numbers is a factor: by its type, or by its value labels.

    Text is one too, unless the formula computes with it or it could only be amounts.
    """
    if name not in formula.alone or (values := _values(table, name)) is None:
        return False
    if table.type_of(name) is ColumnType.TEXT and name not in formula.computed:
        return bool(np.all(values == np.rint(values))) and pd.unique(values).size <= LEVELS
    codes = list(table.value_labels(name))
    return table.type_of(name) is ColumnType.FACTOR or bool(codes and np.isin(values, codes).all())


def note_types(table: Table, formula: Formula, factors: Collection[str]) -> None:
    """Say how a column was taken, where its type and its values point different ways."""
    for name in sorted(formula.alone - formula.computed):
        if not table.has(name) or (values := _values(table, name)) is None:
            continue
        kind, written, note = table.type_of(name), filter_name(name), ""
        is_named_as_code = _NAMES_OF_CODES.search(name) and np.all(values == np.rint(values))
        if name in factors:
            levels = pd.unique(values).size
            if kind is ColumnType.TEXT and levels > _MOST_NUMBERED_LEVELS and not is_named_as_code:
                note = (
                    f"holds numbers as text, and was taken as a factor with {levels:,} levels. "
                    f"For one slope, write I({written}); to confirm the factor, C({written})."
                )
        elif kind or (is_named_as_code and pd.unique(values).size > 2):
            found = "holds numbers as text" if kind is ColumnType.TEXT else "looks like codes"
            note = (
                f"{found}, and was taken as an amount, with one slope. For a factor, write "
                f"C({written}); to confirm the slope, I({written})."
            )
        table.notes += (f"Column {name!r} {note}",) if note else ()


def _dates_note(name: str, levels: Sequence[str]) -> tuple[str, ...]:
    note = (
        f"Column {name!r} holds dates, and was taken as a factor with {len(levels):,} levels. For "
        f"a trend, give it as a number of days or years; to confirm the factor, write "
        f"C({filter_name(name)})."
    )
    return (note,) if len(levels) > 2 and all(map(_DATE.match, levels)) else ()


def _values(table: Table, name: str) -> np.ndarray | None:
    """A column's numbers without its blanks, or None if it has words."""
    try:
        values = table.numbers(name)
    except InputError:
        return None
    return np.asarray(values[~np.isnan(values)])
