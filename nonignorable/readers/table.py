"""The columns of a file or a DataFrame that an analysis needs, as numbers and labels."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass, replace
from functools import wraps
from typing import Any, Protocol, TypeAlias, TypeVar, cast

import numpy as np
import pandas as pd

from nonignorable.readers import read_columns
from nonignorable.readers.filters import Filter, columns_in
from nonignorable.readers.frames import numbers_of
from nonignorable.readers.labels import LabelledCode, Labels, fold, meaning
from nonignorable.readers.numbers import Unreadable
from nonignorable.readers.options import ReadOptions, checked
from nonignorable.readers.request import ColumnType, Contents, Request
from nonignorable.readers.totals import drop_total_row
from nonignorable.support.errors import InputError

__all__ = ["Labels", "ReadOptions", "Source", "Table", "read_table"]

Reader = TypeVar("Reader", bound=Callable[..., Any])


class ArrowStream(Protocol):
    """A data frame of Polars, Arrow, DuckDB or the like."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> object: ...


@dataclass(frozen=True, eq=False)
class Altered:
    """A file whose table is changed each time that it is read, once any filter has been tried."""

    source: "Source"
    numbers: Sequence[str]
    labels: Sequence[str]
    """The columns that the change needs."""
    change: Callable[["Table"], "Table"]
    made: tuple[str, ...] = ()
    """The columns that it adds."""


Source: TypeAlias = pd.DataFrame | ArrowStream | str | os.PathLike[str] | Altered
"""A data frame or a path. "-" is standard input."""


class Table:
    """Columns under the names they were asked for by.

    `keep` marks the rows that satisfy `where`, and is None without one. No row is removed, since
    the survey design needs them all. `notes` holds what a user should know about the reading,
    `matched` the columns that the patterns found, and `header` the names of all, read or not.
    """

    def __init__(self, contents: Contents, request: Request, where: Filter | None) -> None:
        self._contents, self._options = contents, request.options
        self.matched = tuple(name for name in contents.numbers if name not in request.numbers)
        self.rows: int = contents.rows
        self.header = contents.header
        self.keep: np.ndarray | None = where.mask(self) if where else None
        self.notes: tuple[str, ...] = (*contents.notes, *(where.notes if where else ()))

    def has(self, column: str) -> bool:
        """Whether an optional column was found."""
        return str(column) in self._contents.numbers or str(column) in self._contents.labels

    def require(self, column: str) -> None:
        """Refuse an optional column's absence, as that of any other is."""
        if not self.has(column):
            Request((str(column),), (), {}).positions(self.header)

    def type_of(self, column: str) -> ColumnType | None:
        """What a column that was read under `numbers` is, unless it is plain numbers."""
        return self._contents.types.get(str(column))

    def forget_words(self, column: str, levels: list[int]) -> None:
        """Make these levels blank among the numbers of a column that was read both ways."""
        self._contents.numbers[str(column)] = self.numbers_apart_from(column, levels)

    def numbers(self, column: str) -> np.ndarray:
        """A column that was read under `numbers`, with NaN for what is blank or missing."""
        return self._readable(column, self._contents.numbers[str(column)])

    def numbers_apart_from(self, column: str, levels: list[int]) -> np.ndarray:
        """A column that was read both ways, in which these levels need not be numbers."""
        numbers = self._contents.numbers[str(column)]
        labels = self.labels(column)
        if isinstance(numbers, Unreadable):
            rest = labels.without(np.isin(np.arange(len(labels.levels)), levels))
            texts = pd.Series(pd.Categorical.from_codes(rest.codes, rest.stored or rest.levels))
            numbers = numbers_of(column, texts, self._options, self._contents.presume_point)
        return self._readable(column, numbers)

    def value_labels(self, column: str) -> dict[float, str]:
        """What the file calls some of the codes in a column of numbers."""
        return self._contents.value_labels.get(str(column), {})

    def labelled_codes(self, column: str, rows: np.ndarray) -> list[LabelledCode]:
        """The numbers in these rows that a value label says are something else."""
        labels = self.value_labels(column)
        if not labels or isinstance(numbers := self._contents.numbers[str(column)], Unreadable):
            return []
        codes, counts = np.unique(
            numbers[rows & np.isin(numbers, list(labels))], return_counts=True
        )
        return [
            LabelledCode(code, labels[code], count)
            for code, count in zip(codes.tolist(), counts.tolist(), strict=True)
            if labels[code] and meaning(labels[code]) != meaning(code)
        ]

    def _readable(self, column: str, numbers: np.ndarray | Unreadable) -> np.ndarray:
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

    def take(self, rows: np.ndarray) -> "Table":
        """A table of these rows, which may be repeated. Messages still lead to the file's own."""
        table, contents = copy(self), self._contents
        table.rows, table.keep = rows.size, None if self.keep is None else self.keep[rows]
        table._contents = replace(
            contents,
            rows=rows.size,
            numbers={
                name: replace(own, row=min(int(np.searchsorted(rows, own.row)), rows.size - 1))
                if isinstance(own, Unreadable)
                else own[rows]
                for name, own in contents.numbers.items()
            },
            labels={
                name: replace(own, codes=own.codes[rows]) for name, own in contents.labels.items()
            },
            locate=lambda i: contents.locate(int(rows[i])),
        )
        return table

    def with_labels(self, column: str, labels: Labels) -> "Table":
        """This table, once it has that column."""
        self._contents.labels[str(column)] = labels
        return self


def read_table(
    data: Source,
    *,
    numbers: Sequence[str] = (),
    labels: Sequence[str] = (),
    patterns: Sequence[str] = (),
    optional: Sequence[str] = (),
    where: str | Sequence[str] | None = None,
    where_possible: Sequence[str] = (),
    options: ReadOptions | None = None,
) -> Table:
    """Read the named columns, and those that `where` uses. The `optional` ones may be absent.

    A condition of `where_possible` is skipped if it needs such a column, and that is absent.

    >>> frame = pd.DataFrame({"Area": ["10", "01"], "age": [25, 40]})
    >>> table = read_table(frame, labels=["area"], where="age >= 30")
    >>> table.labels("area").levels, table.keep.tolist()
    (('01', '10'), [False, True])
    """
    if isinstance(data, Altered):
        table = read_table(
            data.source,
            numbers=[*numbers, *data.numbers],
            labels=[name for name in (*labels, *data.labels) if name not in data.made],
            patterns=patterns,
            optional=optional,
            where=where,
            where_possible=where_possible,
            options=options,
        )
        return data.change(table)
    settled = checked(options)
    amounts = numbers
    conditions = Filter.parse(where, _names(amounts))
    if conditions:
        numbers, labels = [*numbers, *conditions.numbers], [*labels, *conditions.labels]
        optional = [name for name in optional if name not in conditions.numbers + conditions.labels]
    if further := Filter.parse(where_possible, _names(amounts)):
        numbers, labels = [*numbers, *further.numbers], [*labels, *further.labels]
    request = Request(_names(numbers), _names(labels), settled, _names(patterns), _names(optional))
    contents = read_columns(data, request)
    if not contents.rows:
        raise InputError("There are no data rows. Give a table with rows under its column names.")
    drop_total_row(contents)
    if further:
        present = set(map(fold, [*contents.numbers, *contents.labels]))
        possible = [text for text in further.texts if columns_in(text) <= present]
        texts = [*(conditions.texts if conditions else ()), *possible]
        conditions = Filter.parse(texts, _names(amounts))
    return Table(contents, request, conditions)


def read_whole(data: Source) -> dict[str, Labels]:
    """The named columns of a narrow table, as labels."""
    header = read_table(data, patterns=["*"]).matched
    table = read_table(data, labels=header)
    return {name: table.labels(name) for name in header}


def unaltered(source: Source) -> Source:
    """The file as the user gave it."""
    return source.source if isinstance(source, Altered) else source


def is_piped(source: Source) -> bool:
    """Whether it is standard input, which can be read only once."""
    source = unaltered(source)
    return isinstance(source, str) and source == "-"


def name_of(source: Source | None) -> str:
    """The path, for a message. A data frame and standard input have none."""
    source = None if source is None else unaltered(source)
    return str(source) if isinstance(source, str | os.PathLike) and not is_piped(source) else ""


@contextmanager
def naming(source: Source | None) -> Iterator[None]:
    """An error that is raised within ends with the file's name, unless it has that already."""
    try:
        yield
    except InputError as error:
        if os.path.basename(name_of(source)) not in str(error):
            error.args = (f"{error} The file is {name_of(source)}.",)
        raise


def naming_its_file(read: Reader) -> Reader:
    """The same for a whole function, whose first argument is the `data`."""

    @wraps(read)
    def named(data: Source, **options: Any) -> Any:
        with naming(data):
            return read(data, **options)

    return cast("Reader", named)


def _names(columns: Sequence[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(str(column) for column in columns))
