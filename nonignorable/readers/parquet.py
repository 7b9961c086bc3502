"""Parquet files."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from nonignorable.readers.arrow import arrow_type, as_series, check_simple, is_categorical
from nonignorable.readers.frames import labels_of, numbers_of, type_of
from nonignorable.readers.request import Contents, Request, limit_rows
from nonignorable.readers.source import Stream, limit_held

_FEW_ROWS = 1024


def read_parquet(stream: Stream, path: Path, request: Request) -> Contents:
    """Read the wanted columns, one at a time."""
    try:
        with pq.ParquetFile(path) as file:
            about, schema = file.metadata, file.schema_arrow
        contents = Contents(about.num_rows, header=tuple(schema.names))
        limit_rows(contents.rows)
        request = request.expanded(schema.names)
        positions = request.positions(schema.names)
        for name, i in positions.items():
            check_simple(name, schema.types[i])
        chunks = {name: _chunks(about, schema.names[i]) for name, i in positions.items()}
        limit_held(sum(_size(about, leaf, chunk) for own in chunks.values() for leaf, chunk in own))
        for name, i in positions.items():
            encodings = {encoding for _, chunk in chunks[name] for encoding in chunk.encodings}
            column = as_series(_pieces(path, about, schema.names[i], encodings), schema, i)
            if len(column) != contents.rows:
                raise stream.damaged("Parquet", f"column {name!r} is incomplete")
            if name in request.numbers:
                contents.numbers[name] = numbers_of(name, column, request.options)
                if type_of(column) or is_categorical(schema, i):
                    contents.types[name] = arrow_type(column, schema, i)
            if name in request.labels:
                contents.labels[name] = labels_of(name, column)
    except MemoryError:
        raise
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise stream.damaged("Parquet", error) from None
    return contents


def _chunks(about: Any, name: str) -> list[tuple[int, Any]]:
    """A column's place among those stored, with what the file says of it in each row group."""
    leaves = [i for i in range(about.num_columns) if about.schema.column(i).path == name]
    groups = [about.row_group(i) for i in range(about.num_row_groups)]
    return [(leaf, group.column(leaf)) for leaf in leaves for group in groups]


def _size(about: Any, leaf: int, chunk: Any) -> int:
    """The bytes of a chunk in memory, where a value of fixed length is written out on each row."""
    return max(chunk.total_uncompressed_size, chunk.num_values * about.schema.column(leaf).length)


def _pieces(path: Path, about: Any, name: str, encodings: set[str]) -> Iterator[pa.Array]:
    """A column, in which text that the file holds once is never written out for every row."""
    if not any(encoding.startswith("DELTA") and "BYTE_ARRAY" in encoding for encoding in encodings):
        with pq.ParquetFile(path, metadata=about, read_dictionary=[name]) as file:
            yield from file.read([name]).column(name).chunks
        return
    # Arrow cannot read these encodings into a dictionary, so they are counted as they come.
    total = 0
    with pq.ParquetFile(path, metadata=about) as file:
        for batch in file.iter_batches(_FEW_ROWS, columns=[name]):
            total += batch.nbytes
            limit_held(total)
            yield batch.column(name)
