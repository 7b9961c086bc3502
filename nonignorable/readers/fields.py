"""Cutting some fields out of a block of rows that all have the same number of them."""

import numpy as np
import pyarrow as pa
import pyarrow.csv as arrow_csv

Columns = dict[int, pa.Array]
"""Fields as bytes, by their position in the row."""

_LAST = b"\x01end\x01"


def split_fields(block: bytes, delimiter: str, width: int, positions: list[int]) -> Columns | None:
    """The fields at `positions`, or None unless the block is whole rows of `width` fields."""
    if b'"' not in block:
        sliced = _unquoted(block, delimiter, width, positions)
        return sliced or _by_arrow(block, delimiter, width, positions)
    # Arrow lets a block end inside quotation marks. A row that is added is then swallowed.
    last_row = delimiter.encode().join([_LAST] * width) + b"\n"
    columns = _by_arrow(block + last_row, delimiter, width, positions)
    if columns is None or columns[positions[0]][-1].as_py() != _LAST:
        return None
    return {i: column[:-1] for i, column in columns.items()}


def _unquoted(block: bytes, delimiter: str, width: int, positions: list[int]) -> Columns | None:
    """Slice between the delimiters, which takes half of Arrow's time on a wide file."""
    data = np.frombuffer(block, np.uint8)
    marks = data == ord("\n")
    rows = int(np.count_nonzero(marks))
    marks |= data == ord(delimiter)
    ends = np.flatnonzero(marks)
    line_ends = ends[width - 1 :: width]
    if not block.endswith(b"\n") or len(ends) != rows * width or (data[line_ends] != 10).any():
        return None
    returns = data[line_ends - 1] == ord("\r")
    if b"\r" in block and np.count_nonzero(data == ord("\r")) != np.count_nonzero(returns):
        return None

    columns = {}
    every_other = pa.array(np.arange(0, 2 * rows, 2))
    for i in positions:
        # Seen through these offsets, the block is a field, a gap, a field, and so on.
        offsets = np.zeros(2 * rows, np.int32)
        if i:
            offsets[::2] = ends[i - 1 :: width] + 1
        else:
            offsets[2::2] = line_ends[:-1] + 1
        offsets[1::2] = line_ends - returns if i == width - 1 else ends[i::width]
        buffers = [None, pa.py_buffer(offsets), pa.py_buffer(block)]
        columns[i] = pa.Array.from_buffers(pa.binary(), 2 * rows - 1, buffers).take(every_other)
    return columns


def _by_arrow(block: bytes, delimiter: str, width: int, positions: list[int]) -> Columns | None:
    names = [str(i) for i in positions]
    try:
        table = arrow_csv.read_csv(
            pa.BufferReader(block),
            arrow_csv.ReadOptions(
                column_names=[str(i) for i in range(width)],
                block_size=len(block) + 1,
                use_threads=False,
            ),
            arrow_csv.ParseOptions(
                delimiter=delimiter, newlines_in_values=True, ignore_empty_lines=False
            ),
            arrow_csv.ConvertOptions(
                include_columns=names, column_types=dict.fromkeys(names, pa.binary())
            ),
        )
    except pa.ArrowInvalid:
        return None
    return {i: table[str(i)].combine_chunks() for i in positions}
