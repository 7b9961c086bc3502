"""Workbooks: xlsx, xlsm, xlsb, xls and ods."""

import re
import zipfile
import zlib
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd
from python_calamine import (
    CalamineError,
    CalamineSheet,
    CalamineWorkbook,
    PasswordError,
    SheetTypeEnum,
    SheetVisibleEnum,
)

from nonignorable.errors import InputError, listing, suggestion
from nonignorable.readers.frames import read_series
from nonignorable.readers.header import SEARCHED_ROWS, Score, best_header
from nonignorable.readers.labels import fold, text_of
from nonignorable.readers.options import option
from nonignorable.readers.request import Contents, Request, limit_rows
from nonignorable.readers.source import Stream, limit_bytes

_CELL_BYTES = 32
_LAST_CELL = re.compile(rb'<dimension ref="\w+:([A-Z]{1,3})(\d{1,9})"')


@dataclass(frozen=True)
class _Sheet:
    """A sheet with its likeliest header, which is on `line`, counting from 1."""

    cells: CalamineSheet
    score: Score
    header: list[str]
    line: int


def read_excel(stream: Stream, path: Path, request: Request) -> Contents:
    """Read the chosen sheet, or else the first that has the wanted columns."""
    try:
        if stream.head.startswith(b"PK"):
            _check_archive(stream, path)
        with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as book:
            names = _sheet_names(book, request.options.get("sheet"))
            sheets = [_with_header(book.get_sheet_by_name(name), request) for name in names]
    except PasswordError:
        raise InputError(f"{stream.name} has a password. Save a copy without one.") from None
    except (CalamineError, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise stream.damaged("Excel", error) from None
    if not any(sheet.header for sheet in sheets):
        raise InputError(f"There are no data in {stream.name}, on sheet {listing(names)}.")
    complete = [sheet for sheet in sheets if sheet.score[0]]
    contents = _read_sheet(complete[0] if complete else max(sheets, key=lambda s: s.score), request)
    if len(complete) > 1:
        first, *others = (sheet.cells.name for sheet in complete)
        contents.notes.append(
            f"Read sheet {first!r} only. The same columns are on {listing(others)}: "
            f"choose with {option('sheet')}."
        )
    return contents


def _check_archive(stream: Stream, path: Path) -> None:
    """Refuse, before unpacking it, an archive that is too large or is no workbook."""
    with zipfile.ZipFile(path) as archive:
        limit_bytes(sum(member.file_size for member in archive.infolist()))
        names = archive.namelist()
        if not any(name.lower().startswith(("xl/", "xl\\", "content.xml")) for name in names):
            raise InputError(
                f"Cannot read {stream.name}: it is a zip archive holding {listing(names, 5)}, "
                "not a workbook. Unzip it, and give the path of the data file."
            )
        for name in names:
            if name.startswith("xl/worksheets/") and name.endswith(".xml"):
                with archive.open(name) as sheet:
                    last = _LAST_CELL.search(sheet.read(4096))
                if last:
                    width = sum((c - 64) * 26**i for i, c in enumerate(reversed(last[1])))
                    what = f"bytes in a sheet that reaches cell {(last[1] + last[2]).decode()}"
                    limit_bytes(width * int(last[2]) * _CELL_BYTES, what)


def _sheet_names(book: CalamineWorkbook, wanted: str | int | None) -> list[str]:
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    names = [sheet.name for sheet in sheets]
    if wanted is None:
        return [s.name for s in sheets if s.visible == SheetVisibleEnum.Visible] or names
    by_name = [name for name in names if fold(name) == fold(str(wanted))]
    by_number = [name for i, name in enumerate(names, 1) if str(i) == str(wanted)]
    found = by_name + by_number if isinstance(wanted, str) else by_number + by_name
    if not found:
        raise InputError(
            f"There is no sheet {wanted!r}.{suggestion(wanted, names)} "
            f"The sheets, counting from 1, are {listing(names)}."
        )
    return found[:1]


def _with_header(cells: CalamineSheet, request: Request) -> _Sheet:
    given = request.options.get("header_row")
    first = given - 1 if given else (cells.start or (0, 0))[0]
    top = cells.to_python(skip_empty_area=False, nrows=first + (1 if given else SEARCHED_ROWS))
    rows = [[text_of(cell) for cell in row] for row in top[first:]] or [[]]
    score, i = best_header(rows, request.names)
    return _Sheet(cells, score, rows[i], first + i + 1)


def _read_sheet(sheet: _Sheet, request: Request) -> Contents:
    remedy = f"If those are not its columns, give {option('sheet')} or {option('header_row')}."
    positions = request.positions(sheet.header, remedy)
    limit_rows(sheet.cells.total_height + 1 - sheet.line)
    columns: dict[str, list[Any]] = {name: [] for name in positions}
    lines = []
    for line, row in enumerate(islice(sheet.cells.iter_rows(), sheet.line, None), sheet.line + 1):
        if any(not isinstance(cell, str) or cell.strip() for cell in row):
            lines.append(line)
            # Rows leave out the empty columns on the left, so count from the right.
            for name, i in positions.items():
                columns[name].append(row[i - len(sheet.header)])
    series = {name: pd.Series(cells, dtype=object) for name, cells in columns.items()}
    contents = read_series(series, len(lines), request, presume_point=False)
    contents.note_empty_rows(lines[-1] - sheet.line - len(lines) if lines else 0)
    name = sheet.cells.name
    contents.locate = lambda i: f"row {lines[i]} of sheet {name!r}"
    return contents
