"""One reader for each format. Each is imported when a file needs it."""

import os

import pandas as pd

from nonignorable.readers.formats import format_of
from nonignorable.readers.frames import read_frame
from nonignorable.readers.request import Contents, Request
from nonignorable.readers.source import Stream, opened
from nonignorable.support.errors import InputError


def read_columns(data: object, request: Request) -> Contents:
    """Read the requested columns from a data frame, a path or standard input."""
    if isinstance(data, pd.DataFrame):
        return read_frame(data, request)
    if isinstance(data, str | os.PathLike):
        with opened(data) as stream:
            return _read_stream(stream, request)
    if hasattr(data, "__arrow_c_stream__"):
        from nonignorable.readers.arrow import read_arrow

        return read_arrow(data, request)
    ways = [way for way in ("collect", "to_pandas") if hasattr(data, way)]
    convert = f" Convert it with `.{ways[0]}()`." if ways else ""
    raise InputError(
        f"The data must be a pandas, Polars or Arrow DataFrame or a path, not "
        f"{type(data).__name__}.{convert}"
    )


def _read_stream(stream: Stream, request: Request) -> Contents:
    file_format = format_of(stream, request.options.get("file_format"))
    if file_format == "csv":
        from nonignorable.readers.delimited import read_delimited

        return read_delimited(stream, request)
    if file_format == "r":
        from nonignorable.readers.r_data import read_r

        return read_r(stream, request)
    with stream.on_disk() as path:
        if file_format == "zip":
            from nonignorable.readers import archive

            if not archive.is_workbook(stream, path):
                return archive.read_member(stream, path, request, _read_stream)
            file_format = format_of(stream, request.options.get("file_format"), known="excel")
        if file_format == "excel":
            from nonignorable.readers.excel import read_excel

            return read_excel(stream, path, request)
        if file_format == "parquet":
            from nonignorable.readers.parquet import read_parquet

            return read_parquet(stream, path, request)
        from nonignorable.readers.statistical import read_statistical

        return read_statistical(stream, path, request, file_format)
