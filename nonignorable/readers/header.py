"""Finding the header under any titles, and the delimiter of a text file."""

import csv
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal

from nonignorable.readers.labels import fold, meaning
from nonignorable.readers.numbers import decimal_mark
from nonignorable.readers.options import option
from nonignorable.readers.request import Request
from nonignorable.support.errors import InputError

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
    cells = [list(filter(str.strip, row)) for row in rows]
    width = max(map(len, cells), default=0)
    best: tuple[Score, int] = ((False, 0, 0), 0)
    in_data = False
    for i, texts in enumerate(cells):
        row = list(map(fold, texts))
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
    row_names: bool
    """Whether each row starts with a name that has no header, as R's `write.table` gives it."""


@dataclass(frozen=True)
class _Reading:
    """The first rows as one delimiter splits them, from a header that ends on line `end`."""

    score: Score
    delimiter: str
    rows: list[list[str]]
    end: int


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
    searched = 1 if "header_row" in options else None

    def reading(delimiter: str) -> _Reading:
        rows, ends = _split(text, delimiter)
        score, i = best_header(rows[:searched], request.names)
        return _Reading(score, delimiter, rows[i:], first + ends[i])

    best = max(map(reading, delimiters or ",;\t|"), key=lambda tried: tried.score)
    if not delimiters and not best.score[0] and _is_parted_by_spaces(spaced := reading(" ")):
        best = spaced
    header, *data = best.rows
    row_names = _has_row_names(best, text[best.end - first :])
    return Layout(
        best.delimiter,
        header=["", *header] if row_names else header,
        start=sum(map(len, lines[: best.end])),
        lines=best.end,
        decimal=decimal_mark(cell for row in data for cell in row),
        legacy_header=text[best.end - first - 1].encode() != lines[best.end - 1],
        row_names=row_names,
    )


def _is_parted_by_spaces(reading: _Reading) -> bool:
    """Prose has spaces too, so single ones must part all the wanted names, and the next row."""
    header, *data = reading.rows
    fits = bool(data) and len(data[0]) - len(header) in (0, 1)
    return reading.score[0] and all(header) and fits


def _has_row_names(reading: _Reading, data_lines: list[str]) -> bool:
    """Whether every row has one field more than the header, and its first names it.

    An unquoted decimal comma adds a field too, so between commas the names must be quoted.
    """
    header, *data = reading.rows
    data = [row for row in data if "".join(row).strip()]
    widths = [len(row) for row in data[:-1] or data]  # The sample may end in the middle of a row.
    if not data or set(widths) != {len(header) + 1} or not any(row[-1].strip() for row in data):
        return False
    quoted = data_lines[0].startswith('"')
    return len({row[0] for row in data}) == len(data) and (quoted or reading.delimiter != ",")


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
