"""Finding the header under any titles, and the delimiter of a text file."""

import csv
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal

from nonignorable.errors import InputError
from nonignorable.readers.labels import fold, meaning
from nonignorable.readers.numbers import decimal_mark
from nonignorable.readers.options import option
from nonignorable.readers.request import Request

SEARCHED_ROWS = 100
_SAMPLE_BYTES = 2**15
_LINE = re.compile(rb"[^\r\n]*(?:\r\n?|\n)")

Score = tuple[bool, int, int]


def best_header(rows: Sequence[Sequence[str]], names: Sequence[str]) -> tuple[Score, int]:
    """How well the likeliest header among the first rows fits, and which row it is.

    That is the row naming every wanted column. Failing that, it is the one above the data that
    names most of them, and then the fullest.
    """
    wanted = {fold(name) for name in names}
    cells = [[fold(cell) for cell in row if cell.strip()] for row in rows]
    width = max(map(len, cells), default=0)
    best: tuple[Score, int] = ((False, 0, 0), 0)
    in_data = False
    for i, row in enumerate(cells):
        found = len(wanted.intersection(row))
        complete = found == len(wanted)
        if not in_data and i and best[0][2] * 2 > width:
            in_data = any(isinstance(meaning(cell), Decimal) for cell in row)
        score = (complete, found, len(row))
        if score > best[0] and (not in_data or (complete and not best[0][0])):
            best = (score, i)
        if best[0][0] and best[0][2] * 2 > width:
            break
    return best


@dataclass(frozen=True)
class Layout:
    """How a text file is arranged. The data start `start` bytes in, after `lines` lines."""

    delimiter: str
    header: list[str]
    start: int
    lines: int
    decimal: str | None
    legacy_header: bool


def find_layout(block: bytes, request: Request) -> Layout:
    """Work out the layout from a file's first block of lines."""
    options = request.options
    delimiters = options.get("delimiter") or ("\t" if options.get("file_format") == "tsv" else "")
    if declared := re.match(rb'"?sep=([^\w\r\n"])"?[\r\n]', block, re.IGNORECASE):
        delimiters = delimiters or declared[1].decode("latin-1")
    first = (options.get("header_row") or 1) - 1
    lines = _first_lines(block, first)
    if first >= len(lines):
        raise InputError(f"{option('header_row')} is {first + 1:,}, past the end of the data.")
    text = [_decoded(line) for line in lines[first:]]
    candidates = []
    for delimiter in delimiters or ",;\t|":
        rows, ends = _split(text, delimiter)
        score, i = best_header(rows[: 1 if "header_row" in options else None], request.names)
        candidates.append((score, delimiter, rows[i:], first + ends[i]))
    _, delimiter, rows, end = max(candidates, key=lambda candidate: candidate[0])
    return Layout(
        delimiter,
        header=rows[0],
        start=sum(map(len, lines[:end])),
        lines=end,
        decimal=decimal_mark(cell for row in rows[1:] for cell in row),
        legacy_header=text[end - first - 1].encode() != lines[end - 1],
    )


def _first_lines(block: bytes, skipped: int) -> list[bytes]:
    lines = []
    for match in _LINE.finditer(block, 0, max(block.rfind(b"\n"), block.rfind(b"\r")) + 1):
        lines.append(match[0])
        searched = len(lines) - skipped
        if searched >= SEARCHED_ROWS or (searched >= 30 and match.end() > _SAMPLE_BYTES):
            break
    return lines


def _decoded(line: bytes) -> str:
    try:
        return line.decode()
    except UnicodeDecodeError:
        return line.decode("cp1252", "replace")


def _split(lines: list[str], delimiter: str) -> tuple[list[list[str]], list[int]]:
    """The rows, and the number of lines used up to the end of each."""
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=delimiter != " ")
    rows, ends = [], []
    with suppress(csv.Error):
        for row in reader:
            rows.append(row)
            ends.append(reader.line_num)
    return rows or [[]], ends or [1]
