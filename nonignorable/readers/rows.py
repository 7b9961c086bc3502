"""Splitting blocks of delimited text into the wanted columns."""

import csv
import io
import re
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import starmap

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nonignorable.readers import text
from nonignorable.readers.fields import Columns, split_fields
from nonignorable.readers.header import Layout
from nonignorable.readers.options import option
from nonignorable.support.errors import InputError

_SPARE_FIELDS = 1000
_MOST_THREADS = 4


class RowSplitter:
    """Gives the fields at `positions` as bytes, leaving out and counting the empty rows.

    A regular block is split at once. Only an irregular one is gone through row by row.
    """

    def __init__(self, layout: Layout, positions: Iterable[int]) -> None:
        self.empty_rows = 0
        self._trailing = 0
        self._unfinished = b""
        self._line = layout.lines
        self._delimiter = layout.delimiter
        self._width = len(layout.header)
        self._positions = sorted(set(positions)) or [0]
        named = (i for i, name in enumerate(layout.header) if name.strip())
        self._named = max([*named, *self._positions]) + 1
        mark = re.escape(layout.delimiter)
        filler = rf'[ \t{mark}]|""(?={mark})|(?<={mark})""'
        # Arrow takes a quotation mark that follows a space literally.
        self._padded = re.compile(rf' "(?<![^ \r\n{mark}] ")'.encode())
        self._empty = re.compile(rf"\n(?:{filler})*+(?=\n)".encode())

    @property
    def lines_skipped(self) -> int:
        """The empty rows so far, with those at the end that `empty_rows` leaves out."""
        return self.empty_rows + self._trailing

    def split(self, blocks: Iterable[bytes]) -> Iterator[Columns]:
        """The columns of each block in turn, while other threads split the next few."""
        threads = min(pa.cpu_count(), _MOST_THREADS)
        with ThreadPoolExecutor(threads) as pool:
            ahead: deque[tuple[bytes, Future[Columns | None]]] = deque()
            for block in blocks:
                ahead.append((block, pool.submit(self._at_once, block)))
                if len(ahead) > 2 * threads:
                    yield self._checked(*ahead.popleft())
            yield from starmap(self._checked, ahead)
        if self._unfinished:
            raise _unclosed(self._line + 1)

    def _checked(self, block: bytes, split: Future[Columns | None]) -> Columns:
        """The block was split on the chance that it starts and ends where a row does."""
        columns = split.result()
        if self._unfinished or (columns is None and b'"' in block):
            block = self._whole_rows(block)
            columns = self._at_once(block)
        if columns is not None and not _any_row_blank(columns):
            self._count_empty(0, 0)
            if b'"' not in block:
                self._line += len(columns[self._positions[0]])
                return columns
        else:
            block = block.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
            columns = self._without_empty_rows(block, columns)
        self._count_lines(block, len(columns[self._positions[0]]))
        return columns

    def _whole_rows(self, block: bytes) -> bytes:
        """Carry a row whose quoted field runs past the end of a block over to the next."""
        if len(self._unfinished) > text.LONGEST_ROW:
            raise _unclosed(self._line + 1)
        block = self._unfinished + block
        end = text.whole_rows(block, self._delimiter)
        self._unfinished = block[end:]
        return block[:end]

    def _without_empty_rows(self, block: bytes, columns: Columns | None) -> Columns:
        filled, empty = self._empty.subn(b"", b"\n" + block)
        if empty or columns is None:
            columns = self._at_once(filled[1:])
            # In a field of several lines, an empty line is no row.
            if columns is None or len(columns[self._positions[0]]) != _lines(filled) - 1:
                columns, empty = self._by_row(block)
        if len(columns[self._positions[0]]):
            end = len(block.rstrip(f' \t\n"{self._delimiter}'.encode()))
            self._count_empty(empty, min(empty, block.count(b"\n", end) - 1))
        else:
            self._trailing += empty
        return columns

    def _count_empty(self, empty: int, trailing: int) -> None:
        self.empty_rows += self._trailing + empty - trailing
        self._trailing = trailing

    def _count_lines(self, block: bytes, rows: int) -> None:
        """Keep the line number, and see that no stray quotation mark has swallowed rows."""
        lines = _lines(block)
        if lines > rows and b'"' in block:
            end = text.well_quoted_rows(block, self._delimiter)
            if end < len(block):
                raise _unclosed(self._line + _lines(block[:end]) + 1)
        self._line += lines

    def _at_once(self, block: bytes) -> Columns | None:
        """The columns, if every row is like the first and has nothing past the header's end."""
        if not block:
            return {i: pa.array([], pa.binary()) for i in self._positions}
        if self._delimiter != " " and b'"' in block and self._padded.search(block):
            return None
        columns = self._parse(block, self._width)
        if columns is None:
            width = block.partition(b"\n")[0].count(self._delimiter.encode()) + 1
            if width == self._width or not self._named <= width <= self._width + _SPARE_FIELDS:
                return None
            columns = self._parse(block, width)
        return columns

    def _parse(self, block: bytes, width: int) -> Columns | None:
        spare = range(self._width, width)
        columns = split_fields(block, self._delimiter, width, [*self._positions, *spare])
        if columns is None or any(pc.max(pc.binary_length(columns.pop(i))).as_py() for i in spare):
            return None
        return columns

    def _by_row(self, block: bytes) -> tuple[Columns, int]:
        """The columns, and the number of empty rows.

        This allows for empty fields past the last name, and names the line of any other misfit.
        """
        lines = io.StringIO(block.decode("latin-1"), newline="")
        reader = csv.reader(
            lines, delimiter=self._delimiter, skipinitialspace=self._delimiter != " "
        )
        fields: dict[int, list[bytes]] = {i: [] for i in self._positions}
        empty = 0
        usual_limit = csv.field_size_limit(len(block) + csv.field_size_limit())
        try:
            for row in reader:
                if not "".join(row).strip():
                    empty += 1
                    continue
                if len(row) < self._named or "".join(row[self._width :]).strip():
                    raise self._ragged(row, self._line + reader.line_num)
                for i, column in fields.items():
                    column.append(row[i].encode("latin-1"))
        except csv.Error as error:
            raise InputError(
                f"Cannot split line {self._line + reader.line_num:,}: {error}. "
                "Check the quotation marks on it and above it."
            ) from None
        finally:
            csv.field_size_limit(usual_limit)
        return {i: pa.array(column, pa.binary()) for i, column in fields.items()}, empty

    def _ragged(self, row: list[str], line: int) -> InputError:
        shown = self._delimiter.join(row).encode("latin-1").decode(errors="replace")
        remedy = (
            f"Put quotation marks around values that contain {self._delimiter!r}"
            if len(row) > self._width
            else "The file may be truncated. Complete the line, or remove it if it is a note"
        )
        return InputError(
            f"Line {line:,} has {len(row):,} field{'s' if len(row) > 1 else ''}, but the header "
            f"has {self._width:,}: {shown[:60]!r}. {remedy}. If the header was misread, give "
            f"{option('delimiter')} or {option('header_row')}."
        )


def _unclosed(line: int) -> InputError:
    return InputError(
        f"A quotation mark on line {line:,} is never closed. Correct the line, "
        "or export the file again if it is truncated."
    )


def _lines(block: bytes) -> int:
    return text.count_of(block, "\n") or text.count_of(block, "\r")


def _any_row_blank(columns: Columns) -> bool:
    """Whether some row is blank in every wanted column, and so may be an empty row."""
    blank = np.True_
    for column in sorted(columns.values(), key=lambda column: -column.nbytes):
        trimmed = pc.ascii_trim_whitespace(column.view(pa.string()))
        blank = blank & (np.asarray(pc.binary_length(trimmed)) == 0)
        if not blank.any():
            return False
    return True
