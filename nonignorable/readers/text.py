"""Text files as blocks of whole lines, whatever their encoding."""

import codecs
import re
from collections.abc import Iterator

import numpy as np

from nonignorable.readers.formats import SAVE_AS
from nonignorable.readers.options import option
from nonignorable.readers.request import NotTheData
from nonignorable.readers.source import Stream
from nonignorable.support.errors import InputError

BLOCK_BYTES = 2**21
LONGEST_ROW = 2**25
_QUOTED = r'"(?:[^"]++|"")*+"'
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def marked_encoding(head: bytes) -> str | None:
    """UTF-16 or UTF-32, where a byte-order mark or the pattern of zero bytes shows it."""
    for mark, name in _BYTE_ORDER_MARKS.items():
        if head.startswith(mark):
            return name
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 40:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def line_blocks(stream: Stream, encoding: str | None) -> Iterator[bytes]:
    """Blocks that end where a line does: in UTF-8, or as they are with no `encoding`."""
    rest = b""
    for data in _transcoded(stream, encoding):
        if b"\0" in data:
            raise (NotTheData if b"\0" in stream.head else InputError)(
                f"Cannot read {stream.name}: it holds binary data, so it is damaged or in an "
                f"unknown format. {SAVE_AS} If it is text, give {option('encoding')}."
            )
        end = data.rfind(b"\n") + 1 or data.rfind(b"\r", 0, -1) + 1
        if end:
            yield b"".join([rest, memoryview(data)[:end]])
        rest = data[end:] if end else rest + data
        if len(rest) > LONGEST_ROW:
            raise stream.damaged("text", f"a line is longer than {LONGEST_ROW:,} bytes")
    if rest := rest.rstrip(b"\x1a"):
        yield rest + b"\n"


def count_of(block: bytes, character: str) -> int:
    """`bytes.count` for one character, several times faster."""
    return int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord(character)))


def whole_rows(block: bytes, delimiter: str) -> int:
    """The length of the block up to any row that ends inside a quoted field."""
    return _rows_end(block, delimiter, _QUOTED)


def well_quoted_rows(block: bytes, delimiter: str) -> int:
    """The length of the block up to any row where a stray quotation mark joins lines."""
    closed = rf"{_QUOTED}(?= *[{re.escape(delimiter)}\r\n])"
    return _rows_end(block, delimiter, rf'{closed}|"(?:[^"\r\n]++|"")*+"')


def _rows_end(block: bytes, delimiter: str, quoted: str) -> int:
    mark = re.escape(delimiter)
    padding = "" if delimiter == " " else " *+"
    field = rf'{padding}(?:{quoted}|(?!"))[^{mark}\r\n]*+'
    rows = rf'(?:[^"\r\n]*+[\r\n]|{field}(?:{mark}{field})*+[\r\n])*+'
    match = re.match(rows.encode(), block)
    return match.end() if match else 0


def _transcoded(stream: Stream, encoding: str | None) -> Iterator[bytes]:
    decoder = codecs.getincrementaldecoder(encoding)() if encoding else None
    try:
        while data := stream.read(BLOCK_BYTES):
            yield decoder.decode(data).encode() if decoder else data
        if decoder:
            yield decoder.decode(b"", final=True).encode()
    except UnicodeError as error:
        raise InputError(
            f"Cannot read {stream.name} as {encoding}: {getattr(error, 'reason', error)}. It is "
            f"truncated or in another encoding, which {option('encoding')} can name."
        ) from None
