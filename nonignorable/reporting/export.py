"""Tables as CSV and Excel files, in which users' text never becomes a formula."""

import io
import math
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

from nonignorable.support import limits
from nonignorable.support.errors import InputError
from nonignorable.support.output import PathLike, check_writable, replacing

if TYPE_CHECKING:
    import pandas as pd

_SUFFIXES = (".csv", ".xlsx")
_FORMULA = re.compile(r"[\t\r]|\s*[=+\-@]")
_NEGATIVE = re.compile(r"-\d+(\.\d+)?")
_SEPARATOR = re.compile(r'[,;|"\s]')
_EXCEL_ESCAPE = re.compile(r"_(?=x[0-9A-Fa-f]{4}_)|\r")
"""A workbook reads _x000D_ as a carriage return, and a real one as a line feed."""
_EXCEL_ROWS = 1_048_575
_WIDEST_COLUMN = 80


def check_export_path(path: PathLike) -> Path:
    """Return the file that `path` names, if a table can be written there."""
    if Path(path).suffix.lower() not in _SUFFIXES:
        raise InputError(f"Cannot export to {str(path)!r}. End its name with .csv or .xlsx.")
    return check_writable(path)


def export_table(
    table: "pd.DataFrame",
    path: PathLike,
    *,
    extra_sheets: "Mapping[str, pd.DataFrame] | None" = None,
) -> None:
    """Write `table` without its index. A workbook has it as "summary", then `extra_sheets`."""
    check_export_path(path)
    with replacing(path) as scratch:
        if Path(path).suffix.lower() == ".csv":
            _write_csv(table, scratch)
        else:
            _write_excel([("summary", table), *(extra_sheets or {}).items()], scratch)


def _rows(table: "pd.DataFrame") -> Iterator[list[Any]]:
    """The header and the rows, as None, booleans, numbers and printable text."""
    from nonignorable.support.text import printable

    yield [printable(name) for name in table.columns]
    for row in table.astype(object).where(table.notna(), None).to_numpy():
        yield [
            value if value is None or isinstance(value, Real) else printable(value) for value in row
        ]


def _write_csv(table: "pd.DataFrame", file: Path) -> None:
    # Without a byte-order mark, Excel reads UTF-8 in the local code page.
    with file.open("w", encoding="utf-8-sig", newline="") as stream:
        for row in _rows(table):
            stream.write(",".join(_field(_defused(value)) for value in row) + "\r\n")


def _field(value: Any) -> str:
    """Text is quoted if any spreadsheet might split it. `csv` would look for commas alone."""
    text = "" if value is None else str(value)
    return '"' + text.replace('"', '""') + '"' if _SEPARATOR.search(text) else text


def _defused(value: Any) -> Any:
    """CSV has no types, so an apostrophe marks the text that a spreadsheet would evaluate."""
    risky = isinstance(value, str) and _FORMULA.match(value) and not _NEGATIVE.fullmatch(value)
    return f"'{value}" if risky else value


def _write_excel(sheets: "list[tuple[str, pd.DataFrame]]", file: Path) -> None:
    from openpyxl import Workbook

    for _, table in sheets:
        limits.enforce("rows for Excel", len(table), _EXCEL_ROWS, "Export to .csv instead.")
    book = Workbook(write_only=True)
    image = io.BytesIO()
    try:
        for name, table in sheets:
            _fill(book.create_sheet(name), table)
        book.save(image)
    except OSError:
        # Each sheet streams to a temporary file, and would complain of it again when collected.
        for sheet in book.worksheets:
            for stream in (sheet._rows, sheet._writer):
                with suppress(Exception):
                    stream.close()
        raise
    file.write_bytes(image.getbuffer())


def _fill(sheet: Any, table: "pd.DataFrame") -> None:
    from openpyxl.utils import get_column_letter

    rows = list(_rows(table))
    sheet.freeze_panes = "A2"
    for index, column in enumerate(zip(*rows, strict=True), 1):
        longest = max(len(value) if isinstance(value, str) else 10 for value in column)
        sheet.column_dimensions[get_column_letter(index)].width = min(longest + 2, _WIDEST_COLUMN)
    for row in rows:
        sheet.append([_cell(sheet, value) for value in row])
    sheet.close()


def _cell(sheet: Any, value: Any) -> Any:
    """A number as it is, and anything else as a cell that stays text even when edited."""
    if value is None or value == "":
        return None
    if not isinstance(value, str) and math.isfinite(value):
        return value
    from openpyxl.cell import WriteOnlyCell

    cell = WriteOnlyCell(
        sheet, _EXCEL_ESCAPE.sub(lambda found: f"_x{ord(found[0]):04X}_", str(value))
    )
    cell.data_type, cell.quotePrefix = "s", True
    return cell
