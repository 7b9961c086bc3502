"""Arrow columns: a Parquet file's, and those of any data frame with Arrow's stream interface."""

from collections.abc import Iterable, Iterator
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from nonignorable.readers.frames import compound, read_series, type_of_text
from nonignorable.readers.labels import text_of
from nonignorable.readers.numbers import ROWS_INSPECTED
from nonignorable.readers.request import ColumnType, Contents, Request, limit_rows
from nonignorable.support.errors import InputError

_TEXT = {pa.string_view(): pa.large_string(), pa.binary_view(): pa.large_binary()}


def read_arrow(frame: Any, request: Request) -> Contents:
    """Read a Polars frame, an Arrow table or the like, keeping only the wanted columns."""
    header: tuple[str, ...] = ()
    if type(frame).__module__.startswith("polars") and hasattr(frame, "columns"):
        # Polars has types that Arrow lacks, and an unused column must not matter.
        header = tuple(frame.columns)
        request = request.expanded(header)
        frame = frame[:, sorted(set(request.positions(frame.columns).values()))]
    try:
        with pa.RecordBatchReader.from_stream(frame) as reader:
            schema = reader.schema
            request = request.expanded(schema.names)
            positions = request.positions(schema.names)
            pieces: dict[str, list[pa.Array]] = {name: [] for name in positions}
            rows = 0
            for batch in reader:
                rows += batch.num_rows
                limit_rows(rows)
                for name, i in positions.items():
                    pieces[name].append(batch.column(i))
        for name, i in positions.items():
            check_simple(name, schema.types[i])
        columns = {name: as_series(pieces.pop(name), schema, i) for name, i in positions.items()}
    except (pa.ArrowException, OSError) as error:
        raise InputError(
            f"Cannot read the {type(frame).__name__} as a table: {error}. Give a whole data frame."
        ) from None
    contents = read_series(columns, rows, request)
    contents.header = header or tuple(schema.names)
    for name in contents.types:
        contents.types[name] = arrow_type(columns[name], schema, positions[name])
    return contents


def arrow_type(column: pd.Series, schema: pa.Schema, position: int) -> ColumnType:
    """`as_series` makes categories of text too, so the schema must tell the two apart."""
    is_factor = pa.types.is_dictionary(schema.types[position]) or is_categorical(schema, position)
    return ColumnType.FACTOR if is_factor else type_of_text(column.unique()[:ROWS_INSPECTED])


def check_simple(name: str, kind: pa.DataType) -> None:
    """Refuse a column of lists or records."""
    if pa.types.is_nested(kind):
        raise compound(name)


def as_series(pieces: Iterable[pa.Array], schema: pa.Schema, position: int) -> pd.Series:
    """Convert without making an object of each row, or floats of long identifiers."""
    chunks = list(_plain(pieces))
    if not chunks:
        return pd.Series([], dtype=float)
    column = pa.chunked_array(chunks)
    if pa.types.is_integer(column.type):
        return column.to_pandas(types_mapper=pd.ArrowDtype)
    series = column.to_pandas(strings_to_categorical=True)
    if isinstance(series.dtype, pd.CategoricalDtype) and not is_categorical(schema, position):
        # Such a dictionary is only a way of storing values, and its order means nothing.
        series = series.cat.remove_unused_categories()
        return series.cat.reorder_categories(series.cat.categories.sort_values())
    return series


def _plain(pieces: Iterable[pa.Array]) -> Iterator[pa.Array]:
    """The pieces in types that pandas takes from every supported release of Arrow."""
    for piece in pieces:
        if pa.types.is_dictionary(piece.type):
            yield _plain_dictionary(piece)
        elif piece.type in _TEXT:
            yield piece.cast(_TEXT[piece.type])
        elif pa.types.is_run_end_encoded(piece.type):
            yield pc.run_end_decode(piece)
        else:
            yield piece


def _plain_dictionary(piece: pa.DictionaryArray) -> pa.DictionaryArray:
    (values,) = _plain([piece.dictionary])
    if isinstance(values.type, pa.BaseExtensionType):  # Such as the intervals of `pd.cut`.
        values = pa.array(map(text_of, values.to_pandas()), pa.string())
    # pandas takes no category that is null or repeated.
    distinct = values.unique().drop_null()
    indices = pc.index_in(values, distinct).take(piece.indices)
    return pa.DictionaryArray.from_arrays(indices, distinct, ordered=piece.type.ordered)


def is_categorical(schema: pa.Schema, position: int) -> bool:
    """Whether a column's categories were somebody's choice."""
    field = schema.field(position)
    from_pandas = (schema.pandas_metadata or {}).get("columns", [])
    return getattr(field.type, "ordered", False) or any(
        column.get("field_name") == field.name and column.get("pandas_type") == "categorical"
        for column in from_pandas
    )
