"""Splitting blocks of delimited text into the wanted columns."""

import csv
import io
import re
from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow_csv

from nonignorable.data.readers import text
from nonignorable.data.readers.header import Layout
from nonignorable.data.readers.options import option
from nonignorable.errors import InputError

Columns = dict[int, pa.Array]


class RowSplitter:
    """Gives the fields at `positions` as bytes, leaving out and counting the empty rows.

    Arrow splits a regular block. Only one that it rejects is gone through row by row.
    """

    def __init__(self, layout: Layout, positions: Iterable[int]) -> None:
        self.empty_rows = 0
        self._trailing = 0
        self._line = layout.lines
        self._delimiter = layout.delimiter
        self._width = len(layout.header)
        self._named = max(i + 1 for i, name in enumerate(["x", *layout.header[1:]]) if name.strip())
        self._positions = sorted(set(positions)) or [0]
        mark = re.escape(layout.delimiter)
        filler = rf'[ \t{mark}]|""(?={mark})|(?<={mark})""'
        self._empty = re.compile(rf"\n(?:{filler})*+(?=\n)".encode())

    @property
    def lines_skipped(self) -> int:
        """The empty rows so far, with those at the end that `empty_rows` leaves out."""
        return self.empty_rows + self._trailing

    def split(self, blocks: Iterable[bytes]) -> Iterator[Columns]:
        """The columns of each block in turn."""
        rest = b""
        for block in blocks:
            block, rest = rest + block, b""
            quote = text.open_quote(block, self._delimiter)
            if quote is not None:
                start = max(block.rfind(b"\n", 0, quote), block.rfind(b"\r", 0, quote)) + 1
                while (earlier := text.open_quote(block[:start], self._delimiter)) is not None:
                    start = max(block.rfind(b"\n", 0, earlier), block.rfind(b"\r", 0, earlier)) + 1
                block, rest = block[:start], block[start:]
            if block:
                yield self._columns(block)
            if len(rest) > text.LONGEST_ROW:
                break
        if rest:
            raise InputError(
                f"A quotation mark on line {self._line + 1:,} is never closed. Correct the line, "
                "or export the file again if it is truncated."
            )

    def _columns(self, block: bytes) -> Columns:
        columns = self._by_arrow(block)
        if columns is not None and not _any_row_blank(columns):
            self.empty_rows += self._trailing
            self._trailing = 0
            self._line += _lines(block) if b'"' in block else len(columns[self._positions[0]])
            return columns
        plain = block.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        filled, empty = self._empty.subn(b"", b"\n" + plain)
        if empty or columns is None:
            columns = self._by_arrow(filled[1:]) or self._by_row(plain)
        if len(filled) > 1:
            self.empty_rows += self._trailing
            self._trailing = 0
        trailing = min(
            empty, plain.count(b"\n", len(plain.rstrip(f' \t\n"{self._delimiter}'.encode())) + 1)
        )
        self.empty_rows += empty - trailing
        self._trailing += trailing
        self._line += plain.count(b"\n")
        return columns

    def _by_arrow(self, block: bytes) -> Columns | None:
        if not block:
            return {i: pa.array([], pa.binary()) for i in self._positions}
        if b'"' in block and f'{self._delimiter} "'.encode() in block[: 2**16]:
            return None
        names = [str(i) for i in self._positions]
        try:
            table = arrow_csv.read_csv(
                pa.BufferReader(block),
                arrow_csv.ReadOptions(column_names=[str(i) for i in range(self._width)]),
                arrow_csv.ParseOptions(
                    delimiter=self._delimiter,
                    newlines_in_values=b'"' in block,
                    ignore_empty_lines=False,
                ),
                arrow_csv.ConvertOptions(
                    include_columns=names, column_types=dict.fromkeys(names, pa.binary())
                ),
            )
        except pa.ArrowInvalid:
            return None
        return {i: table[str(i)].combine_chunks() for i in self._positions}

    def _by_row(self, block: bytes) -> Columns:
        """Allow for empty fields past the last name, and name the line of any other misfit."""
        lines = io.StringIO(block.decode("latin-1"), newline="")
        reader = csv.reader(
            lines, delimiter=self._delimiter, skipinitialspace=self._delimiter != " "
        )
        fields: dict[int, list[bytes]] = {i: [] for i in self._positions}
        try:
            for row in reader:
                if not "".join(row).strip():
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
        return {i: pa.array(column, pa.binary()) for i, column in fields.items()}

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


def _lines(block: bytes) -> int:
    return int(np.count_nonzero(np.frombuffer(block, np.uint8) == 10)) or block.count(b"\r")


def _any_row_blank(columns: Columns) -> bool:
    """Whether some row is blank in every wanted column, and so may be an empty row."""
    blank = np.True_
    for column in columns.values():
        trimmed = pc.ascii_trim_whitespace(column.view(pa.string()))
        blank = blank & (np.asarray(pc.binary_length(trimmed)) == 0)
        if not blank.any():
            return False
    return True
