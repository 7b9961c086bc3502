"""Stata, SPSS and SAS files, with their value labels and declared missing codes."""

import os
import re
import struct
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyreadstat

from nonignorable.readers.dates import clock_for
from nonignorable.readers.formats import is_portable
from nonignorable.readers.labelled import Variable
from nonignorable.readers.options import option
from nonignorable.readers.precision import as_written, cut_to, widened
from nonignorable.readers.request import Contents, Request, limit_rows
from nonignorable.readers.source import Stream
from nonignorable.readers.transport import Transport
from nonignorable.support.errors import InputError

_READERS: dict[str, tuple[str, Callable[..., Any]]] = {
    "stata": ("Stata", partial(pyreadstat.read_dta, user_missing=True)),
    "spss": ("SPSS", partial(pyreadstat.read_sav, user_missing=True)),
    "sas": ("SAS", partial(pyreadstat.read_sas7bdat, user_missing=True)),
    "xport": ("SAS transport", pyreadstat.read_xport),
}
_ICONV_NAMES = {
    "mac-roman": "macintosh",
    "utf-8-sig": "utf-8",
    "iso2022_jp": "iso-2022-jp",
    "iso2022_kr": "iso-2022-kr",
    "mac-latin2": "mac-centraleurope",
}
"""ReadStat's names for encodings. Otherwise they are Python's, with hyphens."""
_FAILURES = (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, ValueError, OverflowError)


def read_statistical(stream: Stream, path: Path, request: Request, file_format: str) -> Contents:
    """Read the wanted variables of a file in one of ReadStat's formats."""
    read = partial(_read, stream, path, file_format, request.options.get("encoding"))
    _, about = read(metadataonly=True)
    header = about.column_names
    transport = None
    try:
        if file_format == "xport":
            transport = Transport.inspect(path, len(header))
        elif stream.head.startswith(b"<stata_dta>"):
            _check_ending(path, rb"</stata_dta>")
        elif is_portable(stream.head):
            _check_ending(path, rb"Z[\s\x1a]*$")
    except (ValueError, struct.error) as error:
        raise stream.damaged(_READERS[file_format][0], error) from None
    stated = transport.most_rows if transport else about.number_rows or 0
    limit_rows(stated)
    request = request.expanded(header)
    positions = request.positions(header)
    columns, about = read(usecols=[header[i] for i in set(positions.values()) or [0]])
    rows = max(map(len, columns.values()), default=0)
    limit_rows(rows)
    if not transport and rows < stated:
        cause = f"it has {rows:,} of its {stated:,} rows"
        raise stream.damaged(_READERS[file_format][0], cause)

    contents = Contents(rows, header=tuple(header))
    for name, i in positions.items():
        variable = _variable(pd.Series(columns.get(header[i], [])), header[i], about, file_format)
        if transport and variable.numeric and name in request.labels:
            variable = replace(variable, column=transport.with_tags(variable.column, i))
        variable.add_to(contents, name, request)
    return contents


def _variable(column: pd.Series, name: str, about: Any, file_format: str) -> Variable:
    kind, width = about.readstat_variable_types[name], about.variable_storage_width[name]
    display = None if kind == "string" else about.original_variable_types[name]
    if kind == "float":
        column = _restored(column, lambda values: widened(values.astype(np.float32)))
    elif kind == "double" and file_format in ("sas", "xport") and 0 < width < 8:
        storage = cut_to(width, hexadecimal=file_format == "xport")
        column = _restored(column, lambda values: as_written(values, storage))
    ranges = [(span["lo"], span["hi"]) for span in about.missing_ranges.get(name, [])]
    value_labels = about.variable_value_labels.get(name, {})
    return Variable(column, kind != "string", value_labels, ranges, clock_for(file_format, display))


def _restored(column: pd.Series, restore: Callable[[np.ndarray], np.ndarray]) -> pd.Series:
    """The column with `restore` applied to its numbers, and its missing codes left alone."""
    numbers = pd.to_numeric(column, errors="coerce").to_numpy(dtype=float)
    return column.where(np.isnan(numbers), restore(numbers))


def _read(
    stream: Stream, path: Path, file_format: str, encoding: str | None, **keywords: Any
) -> tuple[dict[str, Any], Any]:
    """Call pyreadstat. Its DataFrames can hold a garbage integer for a blank beside .a codes."""
    kind, reader = _READERS[file_format]
    if is_portable(stream.head):
        reader = pyreadstat.read_por
    elif encoding is not None:
        keywords["encoding"] = _ICONV_NAMES.get(encoding, encoding.replace("_", "-"))
    try:
        with warnings.catch_warnings(action="ignore"):
            return reader(
                os.fspath(path), output_format="dict", disable_datetime_conversion=True, **keywords
            )
    except _FAILURES as error:
        if isinstance(error, UnicodeError) or re.search("encoding|character set", str(error)):
            raise InputError(
                f"Cannot decode the text in {stream.name}{f' as {encoding}' if encoding else ''}. "
                f"Name its code page, as in {option('encoding', 'cp1252')}."
            ) from None
        raise stream.damaged(kind, error) from None


def _check_ending(path: Path, pattern: bytes) -> None:
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - 4096, 0))
        if not re.search(pattern, file.read()):
            raise ValueError("its end is missing")
