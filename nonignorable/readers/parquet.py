"""Parquet files."""

from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from nonignorable.readers.frames import labels_of, numbers_of
from nonignorable.readers.request import Contents, Request, limit_rows
from nonignorable.readers.source import Stream


def read_parquet(stream: Stream, path: Path, request: Request) -> Contents:
    """Read the wanted columns, one at a time."""
    try:
        with pq.ParquetFile(path) as file:
            contents = Contents(file.metadata.num_rows)
            limit_rows(contents.rows)
            header = file.schema_arrow.names
            for name, i in request.positions(header).items():
                column = _series(file.read([header[i]]).column(header[i]))
                if len(column) != contents.rows:
                    raise stream.damaged("Parquet", f"column {name!r} is incomplete")
                if name in request.numbers:
                    contents.numbers[name] = numbers_of(name, column, request.options)
                if name in request.labels:
                    contents.labels[name] = labels_of(name, column)
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise stream.damaged("Parquet", error) from None
    return contents


def _series(column: pa.ChunkedArray) -> pd.Series:
    """Convert without making an object of each row, or floats of long identifiers."""
    if pa.types.is_integer(column.type):
        return column.to_pandas(types_mapper=pd.ArrowDtype)
    return column.to_pandas(strings_to_categorical=True)
