"""CSV and its relatives, streamed so that only the wanted columns are ever held."""

import codecs
from collections import Counter
from dataclasses import replace
from itertools import chain

import pyarrow as pa

from nonignorable.readers.header import find_layout
from nonignorable.readers.labels import Labels, as_text, make_labels, text_of
from nonignorable.readers.numbers import NumberParser
from nonignorable.readers.options import option
from nonignorable.readers.request import ColumnType, Contents, NotTheData, Request, limit_rows
from nonignorable.readers.rows import RowSplitter
from nonignorable.readers.source import Stream
from nonignorable.readers.text import line_blocks, marked_encoding
from nonignorable.support import limits
from nonignorable.support.errors import InputError


def read_delimited(stream: Stream, request: Request) -> Contents:
    """Read delimited text."""
    options = request.options
    encoding = options.get("encoding") or marked_encoding(stream.head)
    blocks = line_blocks(stream, None if stream.head.startswith(codecs.BOM_UTF8) else encoding)
    first = next(blocks, b"").removeprefix(codecs.BOM_UTF8)
    if not first.strip():
        raise NotTheData(f"There are no data: {stream.name} is blank.")
    layout = find_layout(first, request)
    remedy = f"If those are not its columns, give {option('delimiter')} or {option('header_row')}."
    if layout.legacy_header and not all(name.isascii() for name in request.names):
        remedy = f"The file is not in UTF-8: give {option('encoding')}."
    request = request.expanded(layout.header)
    positions = request.positions(layout.header, remedy)

    presume_point = layout.delimiter == "," or (layout.delimiter != ";" and layout.decimal != ",")
    parsers = {
        name: NumberParser(options, layout.decimal, presume_point) for name in request.numbers
    }
    pieces: dict[str, list[pa.DictionaryArray]] = {name: [] for name in request.labels}
    splitter = RowSplitter(layout, positions.values())
    contents = Contents(0, presume_point=presume_point, header=tuple(layout.header))
    if layout.row_names:
        contents.notes.append(
            "Each row has one field more than the header. The first was taken as the row's name, "
            "as R writes it."
        )
    for columns in splitter.split(chain([first[layout.start :]], blocks)):
        contents.rows += len(next(iter(columns.values())))
        _limit(stream, contents.rows + splitter.lines_skipped)
        for name, parser in parsers.items():
            parser.add(_decoded(columns[positions[name]]))
        for name, encoded in pieces.items():
            encoded.append(columns[positions[name]].dictionary_encode())

    contents.note_empty_rows(splitter.empty_rows)
    for name, parser in parsers.items():
        contents.numbers[name] = parser.finish()
        if parser.is_padded:
            contents.types[name] = ColumnType.PADDED
        if parser.note:
            contents.notes.append(f"In column {name!r}, {parser.note}")
        pa.default_memory_pool().release_unused()
    if contents.rows:
        for name in request.labels:
            contents.labels[name] = _labels(name, pieces.pop(name), contents.notes)
            pa.default_memory_pool().release_unused()
    return contents


def _limit(stream: Stream, rows: int) -> None:
    limit_rows(rows)
    limit_rows(stream.projected(rows, limits.ROWS), "rows, judging by the start of the file")


def _decoded(column: pa.Array) -> pa.Array:
    """Decode a column of numbers, whose characters are the same in every common code page."""
    try:
        return column.cast(pa.string())
    except pa.ArrowInvalid:
        return pa.array([value.decode("cp1252", "replace") for value in column.to_pylist()])


def _labels(name: str, pieces: list[pa.DictionaryArray], notes: list[str]) -> Labels:
    """Text that is not UTF-8 is read as Windows-1252, which can only misspell a label."""
    column = pa.chunked_array(pieces).combine_chunks()
    values = [value.replace(b"\r\n", b"\n").strip() for value in column.dictionary.to_pylist()]
    texts = [text_of(value) for value in values]
    assumed = [value for value in values if as_text(value).encode() != value]
    if assumed:
        _check_trimming(name, values, assumed)
        notes.append(
            f"Column {name!r} is not in UTF-8, and was read as Windows-1252. If "
            f"{text_of(assumed[0])[:60]!r} is misspelt, give the code page as {option('encoding')}."
        )
    labels = make_labels(column.indices.to_numpy(), texts)
    return replace(labels, code_page_assumed=bool(assumed))


def _check_trimming(name: str, values: list[bytes], assumed: list[bytes]) -> None:
    """Windows' no-break space is a letter in other code pages, so it must not decide a group."""
    uses = Counter(text_of(value) for value in {b"", *values})
    for value in assumed:
        if value != value.strip(b"\xa0") and uses[text_of(value)] > 1:
            raise InputError(
                f"Column {name!r} is not in UTF-8, and its code page decides whether "
                f"{value[:60]!r} is {text_of(value)[:60]!r} with a space. If it is, give "
                f"{option('encoding', 'cp1252')}; otherwise name the file's encoding."
            )
