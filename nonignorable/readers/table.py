"""The columns of a file or a DataFrame that an analysis needs, as numbers and labels."""

import os
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from nonignorable.errors import InputError
from nonignorable.readers import read_columns
from nonignorable.readers.filters import Filter
from nonignorable.readers.labels import Labels
from nonignorable.readers.numbers import Unreadable
from nonignorable.readers.options import ReadOptions, checked
from nonignorable.readers.request import Contents, Request
from nonignorable.readers.totals import drop_total_row

__all__ = ["Labels", "ReadOptions", "Source", "Table", "read_table"]

Source: TypeAlias = pd.DataFrame | str | os.PathLike[str]
"""A DataFrame or a path. "-" is standard input."""


class Table:
    """Columns under the names they were asked for by.

    `keep` marks the rows that satisfy `where`, and is None without one. No row is removed, since
    the survey design needs them all. `notes` holds what a user should know about the reading.
    """

    def __init__(self, contents: Contents, where: Filter | None = None) -> None:
        self._contents = contents
        self.rows: int = contents.rows
        self.keep: np.ndarray | None = where.mask(self) if where else None
        self.notes: tuple[str, ...] = (*contents.notes, *(where.notes if where else ()))

    def numbers(self, column: str) -> np.ndarray:
        """A column that was read under `numbers`, with NaN for what is blank or missing."""
        numbers = self._contents.numbers[str(column)]
        if isinstance(numbers, Unreadable):
            raise InputError(
                f"Column {column!r} has {numbers.value[:60]!r} in {self.locate(numbers.row)}, "
                f"{numbers.problem}"
            )
        return numbers

    def labels(self, column: str) -> Labels:
        """A column that was read under `labels`."""
        return self._contents.labels[str(column)]

    def locate(self, i: int) -> str:
        """A phrase for messages that leads a user to row `i`."""
        return self._contents.locate(int(i))


def read_table(
    data: Source,
    *,
    numbers: Sequence[str] = (),
    labels: Sequence[str] = (),
    where: str | Sequence[str] | None = None,
    options: ReadOptions | None = None,
) -> Table:
    """Read the named columns, and those that `where` uses.

    >>> frame = pd.DataFrame({"Area": ["10", "01"], "age": [25, 40]})
    >>> table = read_table(frame, labels=["area"], where="age >= 30")
    >>> table.labels("area").levels, table.keep.tolist()
    (('01', '10'), [False, True])
    """
    settled = checked(options)
    conditions = Filter.parse(where, _names(numbers))
    if conditions:
        numbers, labels = [*numbers, *conditions.numbers], [*labels, *conditions.labels]
    contents = read_columns(data, Request(_names(numbers), _names(labels), settled))
    if not contents.rows:
        raise InputError("There are no data rows. Give a table with rows under its column names.")
    drop_total_row(contents)
    return Table(contents, conditions)


def _names(columns: Sequence[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(str(column) for column in columns))
