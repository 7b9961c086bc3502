"""Workbooks: xlsx, xlsm, xlsb, xls and ods. `workbook_process` opens them."""

import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from nonignorable.readers.archive import unpacked_size
from nonignorable.readers.frames import read_series
from nonignorable.readers.header import SEARCHED_ROWS, Score, best_header
from nonignorable.readers.labels import fold, text_of
from nonignorable.readers.options import option
from nonignorable.readers.request import Contents, NotTheData, Request, limit_rows
from nonignorable.readers.source import Stream, limit_bytes
from nonignorable.support import interrupts, limits
from nonignorable.support.errors import InputError, listing, suggestion

Ask = Callable[..., Any]
"""Calls a method of `workbook_process.Workbook`, given its name and arguments."""

_GREETING, _SECONDS_TO_START = "workbook-reader-ready", 60
_LEAST_BUDGET = 2**30
_BUDGET_FOR_A_BYTE = 16
"""The memory allowed for each byte of the unpacked file. An ordinary workbook needs about four."""


@dataclass(frozen=True)
class _Sheet:
    """A sheet with its likeliest header, which is on `line`, counting from 1."""

    name: str
    score: Score
    header: list[str]
    line: int


def read_excel(stream: Stream, path: Path, request: Request) -> Contents:
    """Read the chosen sheet, or else the first that has the wanted columns."""
    with _opened(stream, path) as ask:
        names = _sheet_names(ask("sheets"), request.options.get("sheet"))
        sheets = [_with_header(ask, name, request) for name in names]
        if not any(sheet.header for sheet in sheets):
            raise NotTheData(f"There are no data in {stream.name}, on sheet {listing(names)}.")
        complete = [sheet for sheet in sheets if sheet.score[0]]
        chosen = complete[0] if complete else max(sheets, key=lambda sheet: sheet.score)
        contents = _read_sheet(ask, chosen, request)
    if len(complete) > 1:
        contents.notes.append(
            f"Read sheet {chosen.name!r} only. The same columns are on "
            f"{listing(sheet.name for sheet in complete[1:])}: choose with {option('sheet')}."
        )
    return contents


@contextmanager
def _opened(stream: Stream, path: Path) -> Iterator[Ask]:
    size = unpacked_size(stream, path) if stream.head.startswith(b"PK") else path.stat().st_size
    limit_bytes(size)
    wanted = min(_LEAST_BUDGET + _BUDGET_FOR_A_BYTE * size, limits.DECOMPRESSED_BYTES)
    budget = int(min(wanted, limits.memory()))
    process = _started(stream, path, budget)

    def ask(method: str, *arguments: object) -> Any:
        try:
            pickle.dump((method, arguments), process.stdin)
            process.stdin.flush()
            result, error = pickle.load(process.stdout)
        except (EOFError, BrokenPipeError, pickle.UnpicklingError):
            interrupts.check()
            error = "MemoryError", ""
        if error is None:
            return result
        kind, text = error
        raise _refusal(stream, kind, text, budget)

    try:
        yield ask
    finally:
        _stop(process)


def _started(stream: Stream, path: Path, budget: int) -> Any:
    """The reader's process, once it has said that it is ready."""
    program = Path(__file__).with_name("workbook_process.py")
    paths = os.pathsep.join(str(entry) for entry in sys.path if entry)
    if sys.executable and not getattr(sys, "frozen", False):
        with suppress(OSError), ExitStack() as unless_ready:
            process: Any = subprocess.Popen(
                [sys.executable, "-P", program, path, str(budget), _GREETING],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                env=os.environ | {"PYTHONPATH": paths},
            )
            unless_ready.callback(_stop, process)
            timer = threading.Timer(_SECONDS_TO_START, process.kill)
            timer.start()
            try:
                if _GREETING.encode() in map(bytes.strip, process.stdout):
                    unless_ready.pop_all()
                    return process
            finally:
                timer.cancel()
    interrupts.check()
    raise InputError(
        f"Cannot read {stream.name}: workbooks are opened by a second Python, and "
        f"{sys.executable!r} could not start as one, as when Python is embedded in another "
        "program. Read the sheet with pandas.read_excel and give the data frame, or save it as CSV."
    )


def _stop(process: Any) -> None:
    process.kill()
    with suppress(BrokenPipeError), process:
        pass


def _refusal(stream: Stream, error: str, text: str, budget: int) -> InputError:
    if error == "PasswordError" or "encrypted" in text:
        return InputError(f"{stream.name} has a password. Save a copy without one.")
    if error == "MemoryError" or "limit exceeded" in text:
        return InputError(
            f"Too much memory: {stream.name} could not be opened in {budget / 2**30:,.1f} GiB, "
            "its limit. A value far from the others, or a long text in many cells, does that. "
            "Remove those, or save the columns that are needed as CSV."
        )
    return stream.damaged("Excel", text or error)


def _sheet_names(visible: dict[str, bool], wanted: str | int | None) -> list[str]:
    names = list(visible)
    if wanted is None:
        return [name for name in names if visible[name]] or names
    by_name = [name for name in names if fold(name) == fold(str(wanted))]
    by_number = [name for i, name in enumerate(names, 1) if str(i) == str(wanted)]
    found = by_name + by_number if isinstance(wanted, str) else by_number + by_name
    if not found:
        raise InputError(
            f"There is no sheet {wanted!r}.{suggestion(wanted, names)} "
            f"The sheets, counting from 1, are {listing(names)}."
        )
    return found[:1]


def _with_header(ask: Ask, name: str, request: Request) -> _Sheet:
    given = request.options.get("header_row")
    first, top = ask("top", name, given, 1 if given else SEARCHED_ROWS)
    rows = [[text_of(cell) for cell in row] for row in top]
    score, i = best_header(rows, request.names)
    return _Sheet(name, score, rows[i], first + i)


def _read_sheet(ask: Ask, sheet: _Sheet, request: Request) -> Contents:
    remedy = f"If those are not its columns, give {option('sheet')} or {option('header_row')}."
    request = request.expanded(sheet.header)
    positions = request.positions(sheet.header, remedy)
    lines, cells, filled = ask("columns", sheet.name, sheet.line, list(positions.values()))
    limit_rows(len(lines))
    series = {name: pd.Series(cells[i], dtype=object) for name, i in positions.items()}
    contents = read_series(series, len(lines), request, presume_point=False)
    contents.header = tuple(sheet.header)
    contents.note_empty_rows(lines[-1] - sheet.line - len(lines) if lines else 0)
    contents.notes += [
        f"In column {name!r}, a merged cell's value was used on {filled[i]:,} more of the rows "
        "that it covers."
        for name, i in positions.items()
        if filled[i]
    ]
    contents.locate = lambda i: f"row {lines[i]} of sheet {sheet.name!r}"
    return contents
