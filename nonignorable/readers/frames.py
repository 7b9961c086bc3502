"""Columns that already have types: a DataFrame's, and those of the binary formats."""

import re
from collections.abc import Iterable, Mapping
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from nonignorable.readers.labels import SAS_ZERO, Labels, make_labels, text_of
from nonignorable.readers.numbers import PADDED, ROWS_INSPECTED, NumberParser, Unreadable
from nonignorable.readers.options import ReadOptions
from nonignorable.readers.precision import widened
from nonignorable.readers.request import ColumnType, Contents, Request, limit_rows
from nonignorable.support.errors import InputError

NOTE = "nonignorable_note"
"""The key in a DataFrame's `attrs` of a warning that any fit to it should carry."""
_NARROW = (np.float32, np.float16)


def read_frame(frame: pd.DataFrame, request: Request) -> Contents:
    """Read a user's DataFrame, whose named index levels count as columns."""
    limit_rows(len(frame))
    index, width = frame.index, frame.shape[1]
    levels = [
        i for i, level in enumerate(index.names) if level is not None and level not in frame.columns
    ]
    # pandas takes a number for a level's name first, and only then for its position.
    unnamed = index.set_names([None] * index.nlevels)
    header = [*frame.columns, *(index.names[i] for i in levels)]
    request = request.expanded(header)
    columns = {
        name: frame.iloc[:, i] if i < width else unnamed.get_level_values(levels[i - width])
        for name, i in request.positions(header).items()
    }
    contents = read_series({n: pd.Series(c) for n, c in columns.items()}, len(frame), request)
    contents.header = tuple(map(text_of, header))
    if note := frame.attrs.get(NOTE):
        contents.notes.append(str(note))
    contents.locate = lambda i: f"the row with index {index[i : i + 1].tolist()[0]!r}"
    return contents


def read_series(
    columns: Mapping[str, pd.Series], rows: int, request: Request, presume_point: bool = True
) -> Contents:
    """Convert the wanted columns, given under the request's names."""
    return Contents(
        rows,
        {
            name: numbers_of(name, columns[name], request.options, presume_point)
            for name in request.numbers
        },
        {name: labels_of(name, columns[name]) for name in request.labels},
        presume_point=presume_point,
        types={name: own for name in request.numbers if (own := type_of(columns[name]))},
    )


def type_of(column: pd.Series) -> ColumnType | None:
    """What a column is declared to be, unless that is numbers."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return ColumnType.FACTOR
    if column.dtype.kind in "biuf" or pd.api.types.infer_dtype(column) not in ("string", "bytes"):
        return None
    return type_of_text(column.iloc[:: len(column) // ROWS_INSPECTED + 1].dropna())


def type_of_text(values: Iterable[object]) -> ColumnType:
    """A leading zero shows that text is a code, and no amount that was stored as text."""
    is_code = any(re.match(PADDED, text_of(value)) for value in values)
    return ColumnType.FACTOR if is_code else ColumnType.TEXT


def labels_of(name: str, column: pd.Series) -> Labels:
    """A column as categories."""
    codes, values = distinct(name, column)
    return make_labels(codes, [text_of(value) for value in values], in_order=_has_order(column))


def _has_order(column: pd.Series) -> bool:
    """Whether the values come in an order that somebody chose, and not just the alphabet's."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        categories = column.cat.categories
        is_chosen = column.cat.ordered or not categories.is_monotonic_increasing
        return is_chosen or isinstance(categories, pd.IntervalIndex)
    return isinstance(column.dtype, pd.IntervalDtype)


def numbers_of(
    name: str, column: pd.Series, options: ReadOptions, presume_point: bool = True
) -> np.ndarray | Unreadable:
    """A new array of a column's numbers, with any that are stored as text parsed."""
    if narrow := _narrow_type(column.dtype):
        numbers = widened(column.to_numpy(dtype=narrow, na_value=np.nan))
    elif column.dtype.kind in "biuf":
        numbers = column.to_numpy(dtype=np.float64, na_value=np.nan, copy=True)
    else:
        codes, values = distinct(name, column)
        used = np.bincount(codes + 1, minlength=len(values) + 1)[1:] > 0
        values = [value if occurs else None for value, occurs in zip(values, used, strict=True)]
        parsed = _parse(values, NumberParser(options, presume_point=presume_point))
        if isinstance(parsed, Unreadable):
            return Unreadable(int(np.argmax(codes == parsed.row)), parsed.value, parsed.problem)
        numbers = np.append(parsed, np.nan)[codes]
    numbers[(numbers == SAS_ZERO) | (numbers == -SAS_ZERO)] = 0.0
    return numbers


def distinct(name: str, column: pd.Series) -> tuple[np.ndarray, list[object]]:
    """Each row's position among the distinct values (-1 for a blank), and those values."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.codes.to_numpy(dtype=np.int32), _listed(column.cat.categories)
    if narrow := _narrow_type(column.dtype):
        column = pd.Series(widened(column.to_numpy(dtype=narrow, na_value=np.nan)))
    elif isinstance(column.dtype, np.dtype) and not column.dtype.isnative:
        column = pd.Series(column.to_numpy().astype(column.dtype.newbyteorder("=")))
    try:
        codes, values = _factorize(column)
    except (TypeError, NotImplementedError):
        raise compound(name) from None
    return codes, values


def compound(name: str) -> InputError:
    """The error for a column whose cells are not single values."""
    return InputError(
        f"Column {name!r} holds lists or other compound values. Give one value in each row."
    )


def _factorize(column: pd.Series) -> tuple[np.ndarray, list[object]]:
    if column.dtype != object and getattr(column.dtype, "storage", None) != "python":
        codes, values = pd.factorize(column, sort=isinstance(column.dtype, pd.IntervalDtype))
        return codes, values.tolist()
    # Among strings alone, some releases of pandas compare only as far as a NUL.
    codes, objects = pd.factorize(np.append(column.to_numpy(dtype=object), [None]))
    return codes[:-1], [
        float(str(value)) if isinstance(value, _NARROW) else value for value in objects
    ]


def _narrow_type(dtype: Any) -> type | None:
    """The NumPy type of single- or half-precision floats, however they are held."""
    dtype = dtype.subtype if isinstance(dtype, pd.SparseDtype) else dtype
    scalar = getattr(dtype, "numpy_dtype", dtype).type
    return scalar if scalar in _NARROW else None


def _listed(categories: pd.Index) -> list[object]:
    narrow = _narrow_type(categories.dtype)
    return list(widened(categories.to_numpy(dtype=narrow)) if narrow else categories)


def _parse(values: list[object], parser: NumberParser) -> np.ndarray | Unreadable:
    typed = [not isinstance(value, str) and _is_number(value) for value in values]
    texts = ["" if number else text_of(value) for value, number in zip(values, typed, strict=True)]
    parser.add(pa.array(texts, pa.large_string()))
    parsed = parser.finish()
    if not isinstance(parsed, Unreadable):
        parsed[typed] = [value for value, number in zip(values, typed, strict=True) if number]
    return parsed


def _is_number(value: object) -> bool:
    return isinstance(value, float | int | Real | Decimal | np.bool_)
