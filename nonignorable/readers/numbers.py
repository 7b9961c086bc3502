"""Numbers written as text, with either decimal mark and any thousands separator."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nonignorable.readers.labels import BLANK_NUMBERS
from nonignorable.readers.options import ReadOptions, option

_BLANKS = sorted(BLANK_NUMBERS | {"none"})
_SPACERS = " '\u2019\u00a0\u202f\u2009"
PADDED = r"^\s*0[0-9]+\s*$"
"""A whole number with a leading zero, as codes have."""
ROWS_INSPECTED = 2000
_OTHER = {".": ",", ",": "."}


@dataclass(frozen=True)
class Unreadable:
    """The first value of a column that is no number, or could be either of two."""

    row: int
    value: str
    problem: str


def _pattern(decimal: str, thousands: str | None = None) -> str:
    """A regular expression for a number with this decimal mark."""
    group = f"[{_OTHER[decimal]}{_SPACERS}]"
    grouped = rf"|[1-9]\d{{0,2}}({group}\d{{3}})+|[1-9]\d?({group}\d\d)+{group}\d{{3}}"
    if thousands is not None and thousands != _OTHER[decimal]:
        grouped = rf"|[1-9]\d{{0,2}}([{_SPACERS}]\d{{3}})+" if thousands else ""
    digits = rf"(\d+{grouped})([{decimal}]\d*)?|[{decimal}]\d+"
    return rf"^[+-]?(({digits})(e[+-]?\d+)?|inf|infinity)$"


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark that some cells prove, if they prove exactly one."""
    point, comma = re.compile(_pattern(".")), re.compile(_pattern(","))
    marked = {cell.strip() for cell in cells if "." in cell or "," in cell}
    readings = {(bool(point.match(cell)), bool(comma.match(cell))) for cell in marked}
    points, commas = (True, False) in readings, (False, True) in readings
    return None if points == commas else "." if points else ","


class NumberParser:
    """Turns a column of text into numbers, a piece at a time.

    A piece is held as text only while its numbers all read both ways, like 1.234. Another value
    in the column settles that; failing which `hint`, the decimal mark of the other columns.
    With `presume_point`, 1.234 has a decimal point unless its own column shows otherwise.
    """

    def __init__(
        self, options: ReadOptions, hint: str | None = None, presume_point: bool = True
    ) -> None:
        self.note = ""
        self.is_padded = False
        self._decimal = options.get("decimal")
        self._thousands = options.get("thousands")
        self._hint = hint
        self._presume_point = presume_point
        self._pieces: list[np.ndarray | pa.Array] = []
        self._unreadable: Unreadable | None = None

    def add(self, text: pa.Array) -> None:
        """Take the next rows."""
        if self._unreadable:
            return
        self.is_padded |= bool(pc.match_substring_regex(text[:ROWS_INSPECTED], PADDED).true_count)
        if self._decimal is None and _has(text, b".,"):
            self._decimal = self._proven_mark(_tidy(text))
            if self._decimal is None:
                self._pieces.append(text)
                return
        self._pieces.append(self._convert(text, len(self._pieces)))

    def finish(self) -> np.ndarray | Unreadable:
        """The whole column, or the reason that there is none."""
        held = [i for i, piece in enumerate(self._pieces) if not isinstance(piece, np.ndarray)]
        if held and self._decimal is None:
            self._settle(held)
        for i in held:
            self._pieces[i] = self._convert(self._pieces[i], i)
        pieces, self._pieces = self._pieces, []
        return self._unreadable or np.concatenate([np.empty(0), *pieces])

    def _proven_mark(self, text: pa.Array) -> str | None:
        point, comma = (self._matches(text, mark) for mark in ".,")
        points, commas = np.sum(point & ~comma), np.sum(comma & ~point)
        if points or commas:
            return "." if points >= commas else ","
        return "." if self._presume_point and not _has(text, b",") else None

    def _settle(self, held: list[int]) -> None:
        """Follow the other columns where every value reads both ways, or refuse to guess."""
        self._decimal = self._hint
        for i in held:
            text = _tidy(self._pieces[i])
            marked = pc.match_substring_regex(text, "[.,]").fill_null(False)
            doubtful = np.flatnonzero(np.asarray(marked) & self._matches(text, "."))
            if not doubtful.size:
                continue
            value = text[doubtful[0]].as_py()
            mark = "." if "." in value else ","
            whole = value.replace(mark, "")
            if self._hint is None:
                problem = (
                    f"which could have three decimals or mean {whole}. Give "
                    f"{option('decimal', mark)} for the first, or "
                    f"{option('thousands', mark)} for the second."
                )
                self._refuse(i, int(doubtful[0]), value, problem)
            elif self._hint != mark:
                self.note = (
                    f"{value} was read as {whole}, since other columns have {self._hint!r} as "
                    f"their decimal mark. If that is wrong, give {option('decimal', mark)}."
                )
            return

    def _convert(self, text: pa.Array, piece: int) -> np.ndarray:
        decimal = self._decimal or "."
        if not _has(text, _OTHER[decimal].encode()):
            plain = pc.replace_substring(text, ",", ".") if decimal == "," else text
            try:
                return _floats(_without(plain, ["", "NA", "."]))
            except pa.ArrowInvalid:
                pass
        tidy = _tidy(text)
        wrong = np.flatnonzero(~self._matches(tidy, decimal) & np.asarray(tidy.is_valid()))
        if wrong.size:
            row = int(wrong[0])
            problem = "which is not a number. Correct it, or leave the cell empty if it is missing."
            if self._matches(tidy.slice(row, 1), _OTHER[decimal])[0]:
                problem = (
                    f"but its decimal mark was taken to be {decimal!r}. Write all its numbers "
                    f"one way, or give {option('decimal')}."
                )
            self._refuse(piece, row, text[row].as_py().strip(), problem)
            return np.full(len(text), np.nan)
        bare = pc.replace_substring_regex(tidy, f"[{_OTHER[decimal]}{_SPACERS}+]", "")
        return _floats(pc.replace_substring(bare, ",", "."))

    def _matches(self, text: pa.Array, decimal: str) -> np.ndarray:
        found = pc.match_substring_regex(text, _pattern(decimal, self._thousands))
        return np.asarray(found.fill_null(False))

    def _refuse(self, piece: int, row: int, value: str, problem: str) -> None:
        row += sum(len(earlier) for earlier in self._pieces[:piece])
        if self._unreadable is None or row < self._unreadable.row:
            self._unreadable = Unreadable(row, value, problem)


def _has(text: pa.Array, marks: bytes) -> bool:
    """Whether any value holds one of these characters. `text` must not be a slice."""
    data = bytes(text.buffers()[2] or b"")
    return any(mark in data for mark in marks)


def _tidy(text: pa.Array) -> pa.Array:
    lower = pc.utf8_lower(pc.utf8_trim_whitespace(text))
    return _without(pc.replace_substring(lower, "\u2212", "-"), _BLANKS)


def _without(text: pa.Array, blanks: list[str]) -> pa.Array:
    blank = pc.is_in(text, value_set=pa.array(blanks, text.type))
    return pc.if_else(blank, None, text) if blank.true_count else text


def _floats(text: pa.Array) -> np.ndarray:
    return text.cast(pa.float64()).to_numpy(zero_copy_only=False)
