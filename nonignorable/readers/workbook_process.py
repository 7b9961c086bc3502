"""A program that opens one workbook within a budget of memory, and answers questions about it.

The library that reads workbooks holds every cell of a sheet, with a copy of its text, and aborts
when memory runs out. So it runs here, in a process of its own. This file imports nothing of the
package, in order to start quickly. Its arguments are the workbook's path, the budget in bytes, and
the line that it prints once it has started.
"""

import io
import os
import pickle
import sys
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from itertools import islice
from typing import Any
from xml.etree.ElementTree import iterparse

from python_calamine import (
    CalamineError,
    CalamineWorkbook,
    PasswordError,
    SheetTypeEnum,
    SheetVisibleEnum,
)

Row = list[Any]
Merge = tuple[tuple[int, int], tuple[int, int]]
"""The first and last cells of a merged range, as (row, column) from 0."""

_XLS = b"\xd0\xcf\x11\xe0"
_ODS = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"


class _Calamine:
    def __init__(self, path: str) -> None:
        self._path = path
        with open(path, "rb") as file:
            self._book = CalamineWorkbook.from_filelike(file)
        self._sheet = cache(self._book.get_sheet_by_name)

    def sheets(self) -> dict[str, bool]:
        """Whether each worksheet is visible."""
        return {
            sheet.name: sheet.visible == SheetVisibleEnum.Visible
            for sheet in self._book.sheets_metadata
            if sheet.typ == SheetTypeEnum.WorkSheet
        }

    def rows(self, name: str) -> Iterator[Row]:
        """From the sheet's first row and column."""
        sheet = self._sheet(name)
        if sheet.end is not None:
            for row in sheet.iter_rows():
                yield [""] * (sheet.end[1] + 1 - len(row)) + row

    def merges(self, name: str) -> list[Merge]:
        known = self._sheet(name).merged_cell_ranges
        return list(_ods_merges(self._path, name)) if known is None else known


class _Xlrd:
    """For the xls files, written by other programs than Excel, that calamine calls malformed."""

    def __init__(self, path: str) -> None:
        import xlrd

        self._book = xlrd.open_workbook(path, logfile=io.StringIO(), formatting_info=True)

    def sheets(self) -> dict[str, bool]:
        return {sheet.name: not sheet.visibility for sheet in self._book.sheets()}

    def rows(self, name: str) -> Iterator[Row]:
        for cells in self._book.sheet_by_name(name).get_rows():
            yield [self._value(cell) for cell in cells]

    def merges(self, name: str) -> list[Merge]:
        spans = self._book.sheet_by_name(name).merged_cells
        return [((top, left), (bottom - 1, right - 1)) for top, bottom, left, right in spans]

    def _value(self, cell: Any) -> Any:
        import xlrd

        if cell.ctype == xlrd.XL_CELL_DATE:
            with suppress(OverflowError):
                moment = xlrd.xldate_as_datetime(cell.value, self._book.datemode)
                return moment.time() if 0 <= cell.value < 1 else moment
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return bool(cell.value)
        return "" if cell.ctype == xlrd.XL_CELL_ERROR else cell.value


def _ods_merges(path: str, name: str) -> Iterator[Merge]:
    """An OpenDocument sheet's merged ranges, which calamine does not report."""
    with zipfile.ZipFile(path) as archive:
        content = archive.read("content.xml") if "content.xml" in archive.namelist() else b""
    if b"covered-table-cell" not in content and b"-spanned" not in content:
        return
    sheet, row = None, 0
    for event, element in iterparse(io.BytesIO(content), ("start", "end")):
        if event == "start" and element.tag == f"{_ODS}table":
            sheet = element.get(f"{_ODS}name")
            row = 0
        elif event == "end" and element.tag == f"{_ODS}table-row":
            column = 0
            for cell in element if sheet == name else ():
                down, across = _count(cell, "rows-spanned"), _count(cell, "columns-spanned")
                if down * across > 1:
                    yield (row, column), (row + down - 1, column + across - 1)
                column += _count(cell, "columns-repeated")
            row += _count(element, "rows-repeated")
            element.clear()


def _count(element: Any, what: str) -> int:
    return int(element.get(f"{_ODS}number-{what}", 1))


class Workbook:
    """The questions that can be asked. Lines count from 1, as a spreadsheet shows them."""

    def __init__(self, path: str) -> None:
        self._book: _Calamine | _Xlrd
        try:
            self._book = _Calamine(path)
        except CalamineError as error:
            with open(path, "rb") as file:
                is_xls = file.read(len(_XLS)) == _XLS
            if isinstance(error, PasswordError) or not is_xls:
                raise
            self._book = _Xlrd(path)

    def sheets(self) -> dict[str, bool]:
        return self._book.sheets()

    def top(self, name: str, line: int | None, count: int) -> tuple[int, list[Row]]:
        """`count` rows from `line`, or from the first that is filled; and where they start."""
        rows = self._book.rows(name)
        for number, row in enumerate(rows, 1):
            if number == line or (line is None and _is_filled(row)):
                return number, [row, *islice(rows, count - 1)]
        return line or 1, [[]]

    def columns(
        self, name: str, header_line: int, positions: list[int]
    ) -> tuple[list[int], dict[int, Row], dict[int, int]]:
        """The lines below the header that hold anything, and their cells at `positions`.

        A merged cell's value stands in every row that it covers. The last result counts those.
        """
        starting: dict[int, list[Merge]] = {}
        for merge in self._book.merges(name):
            starting.setdefault(merge[0][0] + 1, []).append(merge)
        lines: list[int] = []
        columns: dict[int, Row] = {i: [] for i in positions}
        filled = dict.fromkeys(positions, 0)
        covering: dict[int, tuple[int, Any]] = {}
        for line, row in islice(enumerate(self._book.rows(name), 1), header_line, None):
            for (_, left), (bottom, right) in starting.get(line, ()):
                for i in (i for i in columns if 0 <= left <= i <= right):
                    covering[i] = bottom + 1, row[left]
            if not _is_filled(row):
                continue
            lines.append(line)
            for i, column in columns.items():
                last, value = covering.get(i, (0, ""))
                is_covered = line <= last and row[i] == "" and value != ""
                column.append(value if is_covered else row[i])
                filled[i] += is_covered
        return lines, columns, filled


def _is_filled(row: Row) -> bool:
    return any(not isinstance(cell, str) or cell.strip() for cell in row)


def _limit_memory(budget: int) -> None:
    with suppress(ImportError, ValueError, OSError):  # Not every system can.
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (budget, budget))


def _serve(path: str, budget: int, greeting: str) -> None:
    """Each answer is a result, or the name and text of an error."""
    # Whatever Python's own start-up printed comes before the greeting, and nothing after it.
    print(f"\n{greeting}", flush=True)
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    _limit_memory(budget)
    book = None
    while True:
        method, arguments = pickle.load(sys.stdin.buffer)
        answer: tuple[Any, tuple[str, str] | None]
        try:
            book = book or Workbook(path)
            answer = getattr(book, method)(*arguments), None
        except BaseException as error:  # Rust's panics are no Exception.
            answer = None, (type(error).__name__, str(error))
        pickle.dump(answer, answers)
        answers.flush()


if __name__ == "__main__":
    _serve(sys.argv[1], int(sys.argv[2]), sys.argv[3])
