"""CSV and its relatives, streamed so that only the wanted columns are ever held."""

import codecs
from itertools import chain

import numpy as np
import pyarrow as pa

from nonignorable import limits
from nonignorable.errors import InputError
from nonignorable.readers.header import find_layout
from nonignorable.readers.labels import Labels, make_labels, text_of
from nonignorable.readers.numbers import NumberParser
from nonignorable.readers.options import option
from nonignorable.readers.request import Contents, Request, data_row, limit_rows
from nonignorable.readers.rows import RowSplitter
from nonignorable.readers.source import Stream
from nonignorable.readers.text import line_blocks, marked_encoding


def read_delimited(stream: Stream, request: Request) -> Contents:
    """Read delimited text."""
    options = request.options
    encoding = options.get("encoding") or marked_encoding(stream.head)
    blocks = line_blocks(stream, None if stream.head.startswith(codecs.BOM_UTF8) else encoding)
    first = next(blocks, b"").removeprefix(codecs.BOM_UTF8)
    if not first.strip():
        raise InputError(f"There are no data: {stream.name} is blank.")
    layout = find_layout(first, request)
    remedy = f"If those are not its columns, give {option('delimiter')} or {option('header_row')}."
    # An accented name that matches the header read as Windows-1252 proves that code page.
    western = layout.legacy_header and not all(name.isascii() for name in request.names)
    if western:
        remedy = f"The file is not in UTF-8: give {option('encoding')}."
    positions = request.positions(layout.header, remedy)

    presume_point = layout.delimiter == "," or (layout.delimiter != ";" and layout.decimal != ",")
    parsers = {
        name: NumberParser(options, layout.decimal, presume_point) for name in request.numbers
    }
    pieces: dict[str, list[pa.DictionaryArray]] = {name: [] for name in request.labels}
    splitter = RowSplitter(layout, positions.values())
    contents = Contents(0)
    for columns in splitter.split(chain([first[layout.start :]], blocks)):
        contents.rows += len(next(iter(columns.values())))
        _limit(stream, contents.rows + splitter.lines_skipped)
        for name, parser in parsers.items():
            parser.add(_as_text(columns[positions[name]]))
        for name, encoded in pieces.items():
            encoded.append(columns[positions[name]].dictionary_encode())

    contents.note_empty_rows(splitter.empty_rows)
    for name, parser in parsers.items():
        contents.numbers[name] = parser.finish()
        if parser.note:
            contents.notes.append(f"In column {name!r}, {parser.note}")
        pa.default_memory_pool().release_unused()
    if contents.rows:
        for name in request.labels:
            contents.labels[name] = _labels(name, pieces.pop(name), western)
            pa.default_memory_pool().release_unused()
    return contents


def _limit(stream: Stream, rows: int) -> None:
    limit_rows(rows)
    limit_rows(stream.projected(rows, limits.ROWS), "rows, judging by the start of the file")


def _as_text(column: pa.Array) -> pa.Array:
    """Decode a column of numbers, whose characters are the same in every common code page."""
    try:
        return column.cast(pa.string())
    except pa.ArrowInvalid:
        return pa.array([value.decode("cp1252", "replace") for value in column.to_pylist()])


def _labels(name: str, pieces: list[pa.DictionaryArray], western: bool) -> Labels:
    column = pa.chunked_array(pieces).combine_chunks()
    codes = column.indices.to_numpy()
    texts = []
    for i, value in enumerate(column.dictionary.to_pylist()):
        try:
            texts.append(text_of(value.decode("cp1252" if western else "utf-8")))
        except UnicodeDecodeError:
            raise InputError(
                f"Column {name!r} is not in UTF-8, and the file does not say which code page it "
                f"uses. If {data_row(int(np.argmax(codes == i)))} should read "
                f"{value.decode('cp1252', 'replace')[:60]!r}, give {option('encoding', 'cp1252')}; "
                "otherwise name its encoding, such as cp1250, cp1251 or mac-roman."
            ) from None
    return make_labels(codes, texts)
