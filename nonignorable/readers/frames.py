"""Columns that already have types: a DataFrame's, and those of the binary formats."""

from collections.abc import Mapping
from decimal import Decimal
from numbers import Real

import numpy as np
import pandas as pd
import pyarrow as pa

from nonignorable.errors import InputError
from nonignorable.readers.labels import SAS_ZERO, Labels, make_labels, text_of
from nonignorable.readers.numbers import NumberParser, Unreadable
from nonignorable.readers.options import ReadOptions
from nonignorable.readers.request import Contents, Request, limit_rows


def read_frame(frame: pd.DataFrame, request: Request) -> Contents:
    """Read a user's DataFrame, whose named index levels count as columns."""
    limit_rows(len(frame))
    index, width = frame.index, frame.shape[1]
    levels = [name for name in index.names if name is not None and name not in frame.columns]
    columns = {
        name: frame.iloc[:, i] if i < width else index.get_level_values(levels[i - width])
        for name, i in request.positions([*frame.columns, *levels]).items()
    }
    contents = read_series({n: pd.Series(c) for n, c in columns.items()}, len(frame), request)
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
    )


def labels_of(name: str, column: pd.Series) -> Labels:
    """A column as categories."""
    codes, values = distinct(name, column)
    return make_labels(codes, [text_of(value) for value in values])


def numbers_of(
    name: str, column: pd.Series, options: ReadOptions, presume_point: bool = True
) -> np.ndarray | Unreadable:
    """A new array of a column's numbers, with any that are stored as text parsed."""
    if column.dtype.kind in "biuf":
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
        return column.cat.codes.to_numpy(dtype=np.int32), list(column.cat.categories)
    try:
        codes, values = pd.factorize(column)
    except (TypeError, NotImplementedError):
        raise InputError(
            f"Column {name!r} holds lists or other compound values. Give one value in each row."
        ) from None
    return codes, list(values.to_numpy()) if values.dtype == np.float32 else values.tolist()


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
