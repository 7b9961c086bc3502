"""Stata, SPSS and SAS files, with their value labels and declared missing codes."""

import os
import re
import struct
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
import pyreadstat

from nonignorable.errors import InputError
from nonignorable.readers.frames import numbers_of
from nonignorable.readers.labelled import Variable
from nonignorable.readers.options import option
from nonignorable.readers.request import Contents, Request, limit_rows
from nonignorable.readers.source import Stream
from nonignorable.readers.transport import Transport

_READERS: dict[str, tuple[str, Callable[..., Any]]] = {
    "stata": ("Stata", partial(pyreadstat.read_dta, user_missing=True)),
    "spss": ("SPSS", partial(pyreadstat.read_sav, user_missing=True)),
    "sas": ("SAS", partial(pyreadstat.read_sas7bdat, user_missing=True)),
    "xport": ("SAS transport", pyreadstat.read_xport),
}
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
            _check_stata_ending(path)
    except (ValueError, struct.error) as error:
        raise stream.damaged(_READERS[file_format][0], error) from None
    stated = transport.most_rows if transport else about.number_rows or 0
    limit_rows(stated)
    positions = request.positions(header)
    columns, about = read(usecols=[header[i] for i in set(positions.values()) or [0]])
    rows = max(map(len, columns.values()), default=0)
    limit_rows(rows)
    if not transport and rows < stated:
        cause = f"it has {rows:,} of its {stated:,} rows"
        raise stream.damaged(_READERS[file_format][0], cause)

    contents = Contents(rows)
    for name, i in positions.items():
        variable = Variable(pd.Series(columns.get(header[i], []), name=header[i]), about)
        if name in request.numbers:
            contents.numbers[name] = numbers_of(name, variable.without_missing(), request.options)
        if name in request.labels:
            if transport:
                variable.restore_tags(transport, i)
            contents.labels[name] = variable.labels()
    return contents


def _read(
    stream: Stream, path: Path, file_format: str, encoding: str | None, **keywords: Any
) -> tuple[dict[str, Any], Any]:
    """Call pyreadstat. Its DataFrames can hold a garbage integer for a blank beside .a codes."""
    kind, reader = _READERS[file_format]
    spelling = {"mac-roman": "macintosh", "utf-8-sig": "utf-8"}.get(encoding or "", encoding)
    try:
        with warnings.catch_warnings(action="ignore"):
            return reader(os.fspath(path), encoding=spelling, output_format="dict", **keywords)
    except _FAILURES as error:
        if isinstance(error, UnicodeError) or re.search("encoding|character set", str(error)):
            raise InputError(
                f"Cannot decode the text in {stream.name}. Name its code page, as in "
                f"{option('encoding', 'cp1252')}."
            ) from None
        raise stream.damaged(kind, error) from None


def _check_stata_ending(path: Path) -> None:
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - 4096, 0))
        if b"</stata_dta>" not in file.read():
            raise ValueError("its end is missing")
