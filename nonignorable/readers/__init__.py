"""One reader for each format. Each is imported when a file needs it."""

import os

import pandas as pd

from nonignorable.errors import InputError
from nonignorable.readers.formats import detected_format, refuse_unsupported
from nonignorable.readers.frames import read_frame
from nonignorable.readers.options import option
from nonignorable.readers.request import Contents, Request
from nonignorable.readers.source import Stream, opened


def read_columns(data: object, request: Request) -> Contents:
    """Read the requested columns from a DataFrame, a path or standard input."""
    if isinstance(data, pd.DataFrame):
        return read_frame(data, request)
    if not isinstance(data, str | os.PathLike):
        convert = " Convert it with `.to_pandas()`." if hasattr(data, "to_pandas") else ""
        raise InputError(
            f"The data must be a pandas DataFrame or a path, not {type(data).__name__}.{convert}"
        )
    with opened(data) as stream:
        file_format = _format(stream, request)
        if file_format == "csv":
            from nonignorable.readers.delimited import read_delimited

            return read_delimited(stream, request)
        with stream.on_disk() as path:
            if file_format == "excel":
                from nonignorable.readers.excel import read_excel

                return read_excel(stream, path, request)
            if file_format == "parquet":
                from nonignorable.readers.parquet import read_parquet

                return read_parquet(stream, path, request)
            from nonignorable.readers.statistical import read_statistical

            return read_statistical(stream, path, request, file_format)


def _format(stream: Stream, request: Request) -> str:
    detected = detected_format(stream)
    given = request.options.get("file_format")
    if given is None:
        refuse_unsupported(stream)
        return detected
    given = "csv" if given == "tsv" else given
    if detected == "csv":
        return given
    if given != detected and {given, detected} != {"sas", "xport"}:
        raise InputError(
            f"The format of {stream.name} is {detected}, not {request.options['file_format']}. "
            f"Leave out {option('file_format')}."
        )
    return detected
