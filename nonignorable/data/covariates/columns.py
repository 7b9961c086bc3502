"""Read a formula's columns from the file that settles which are amounts, and which categories."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from nonignorable.data.covariates.variables import Variables, check_amounts, without_blanks
from nonignorable.data.formulas.formula import Formula
from nonignorable.data.groups import groups
from nonignorable.data.tally import RowTally
from nonignorable.readers.labels import fold, meaning
from nonignorable.readers.options import ReadOptions
from nonignorable.readers.table import Source, Table, read_table
from nonignorable.support.errors import InputError

_MOST_NUMBERED_LEVELS = 20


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
        return [*(name for group in self.formula.groups for name in group), *self.grouping]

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

        is_piped = isinstance(source, str) and source == "-"
        table = read(candidates if is_piped else [])
        factors = [name for name in candidates if not self._holds_amounts(source, table, name)]
        table = read(factors) if factors and not is_piped else table
        for name in set(factors) - {self.identifier}:
            levels = table.labels(name).levels
            numbered = sum(not isinstance(meaning(level), str) for level in levels)
            if numbered > max(_MOST_NUMBERED_LEVELS, len(levels) / 2):
                table.numbers(name)  # A stray word among amounts is refused here.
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
        return without_blanks(tally, amounts, factors, "fill it in, or make the blanks a level")

    def _holds_amounts(self, source: Source, table: Table, name: str) -> bool:
        """Words, a pandas categorical, and codes that all have value labels are categories."""
        if isinstance(source, pd.DataFrame):
            types = {fold(str(column)): kind for column, kind in source.dtypes.items()}
            if isinstance(types.get(fold(name)), pd.CategoricalDtype):
                return False
        try:
            values = table.numbers(name)
        except InputError:
            return False
        values = values[~np.isnan(values)]
        if name == self.identifier:
            return bool(np.all((values == np.rint(values)) & (np.abs(values) < 2**53)))
        codes = list(table.value_labels(name))
        return not (codes and np.isin(values, codes).all())
