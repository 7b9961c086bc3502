"""Opening a path or standard input, and undoing its compression."""

import bz2
import gzip
import io
import lzma
import os
import sys
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

from nonignorable.readers.request import NotTheData
from nonignorable.support import limits, output
from nonignorable.support.errors import InputError, suggestion

_COMPRESSIONS: dict[bytes, tuple[str, Callable[[Any], Any]]] = {
    b"\x1f\x8b": ("gzip", gzip.open),
    b"\xfd7zXZ\0": ("xz", lzma.open),
    **{b"BZh%d1AY" % level: ("bzip2", bz2.open) for level in range(1, 10)},
}
_BROKEN = (EOFError, OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_LAYERS = 2
"""R compresses its own files, which may then be gzipped like any other."""
_HEAD_BYTES = 4096
_PIECE_BYTES = 2**22
_FEWER = "Save a file with only the columns and rows that are needed."


def limit_bytes(count: float, what: str = "bytes after decompression") -> None:
    """Refuse data that decompress to too much."""
    limits.enforce(what, count, limits.DECOMPRESSED_BYTES, _FEWER)


def limit_held(count: float, copies: int = 1) -> None:
    """Refuse data that must be in memory all at once, and are too large for it."""
    limit_bytes(count)
    limits.enforce_memory("the decompressed data", count * copies, _FEWER)


class Stream:
    """The bytes of a file, read once from the start. `head` is a look at the first of them.

    `packing` names the compression that `file` is undoing, and `outer` holds the bytes that it
    works on. `size` is 0 if it is unknown.
    """

    def __init__(
        self,
        file: IO[bytes],
        name: str,
        *,
        path: Path | None = None,
        size: int = 0,
        packing: str | None = None,
        outer: "Stream | None" = None,
    ) -> None:
        self.name, self.taken = name, 0
        self.in_archive: bool = packing == "zip" or (outer is not None and outer.in_archive)
        self._file, self._path, self._size = file, path, size
        self._packing, self._outer = packing, outer
        self.head = self._from_file(_HEAD_BYTES)
        if not self.head:
            raise NotTheData(f"There are no data: {name} is empty.")

    def decompressed(self, layers: int = _LAYERS) -> "Stream":
        """The stream of plain bytes, which is this one unless it is compressed."""
        for signature, (packing, undo) in _COMPRESSIONS.items():
            if layers and self.head.startswith(signature):
                inner = Stream(undo(_Rationed(self)), self.name, packing=packing, outer=self)
                return inner.decompressed(layers - 1)
        return self

    def read(self, size: int) -> bytes:
        """`size` more bytes, and fewer only at the end."""
        data = self.head[self.taken : self.taken + size]
        data += self._from_file(size - len(data))
        self.taken += len(data)
        if self._packing:
            limit_bytes(self.taken)
            estimate = self.projected(self.taken, limits.DECOMPRESSED_BYTES)
            limit_bytes(estimate, "bytes after decompression, judging by the start of the file")
        return data

    def _from_file(self, size: int) -> bytes:
        try:
            return self._file.read(size)
        except _BROKEN as error:
            if self._packing is None:
                raise
            raise self.damaged(self._packing, error) from None

    def projected(self, count: float, limit: float) -> float:
        """The total that `count` so far implies, if that is far past `limit`; otherwise zero."""
        if self._outer is not None:
            return self._outer.projected(count, limit)
        if not self._size or count < max(limit / 64, 2**20):
            return 0
        total = count * self._size / max(self.taken, 1)
        return total if total > 2 * limit else 0

    def whole(self, copies: int) -> bytes:
        """All the bytes, for a parser that needs memory for so many `copies` of them."""
        data = io.BytesIO()
        room = limits.memory() / copies
        while piece := self.read(_PIECE_BYTES):
            data.write(piece)
            limit_held(max(self.taken, self.projected(self.taken, room)), copies)
        return data.getvalue()

    @contextmanager
    def on_disk(self) -> Iterator[Path]:
        """A path to the plain bytes, for the formats that cannot be streamed."""
        if self._path:
            yield self._path
            return
        with output.folder() as folder:
            with (folder / "data").open("wb") as copy:
                while data := self.read(_PIECE_BYTES):
                    copy.write(data)
            yield folder / "data"

    def damaged(self, kind: str, cause: object) -> InputError:
        """The error for a file that is not a whole one of its kind."""
        detail = " ".join(str(cause).split()).rstrip(".")[:200]
        return InputError(
            f"Cannot read {self.name} as {kind}: {detail}. It may be truncated, damaged or in "
            "another format. Download or export it again."
        )


class _Rationed:
    """Feeds a decompressor little at first, so that the bytes taken show how far it has come."""

    def __init__(self, stream: Stream) -> None:
        self._stream = stream

    def read(self, size: int) -> bytes:
        return self._stream.read(min(size, 64 + self._stream.taken // 16))


@contextmanager
def opened(source: str | os.PathLike[str]) -> Iterator[Stream]:
    """Open a path, or standard input for "-"."""
    given = os.fspath(source)
    name = "standard input" if given == "-" else repr(given)
    try:
        with ExitStack() as stack:
            if given == "-":
                stream = Stream(_standard_input(), name)
            else:
                path = _existing(given)
                file = stack.enter_context(path.open("rb"))
                stream = Stream(
                    file, name, path=path if path.is_file() else None, size=path.stat().st_size
                )
            yield stream.decompressed()
    except OSError as error:
        raise InputError(f"Cannot read {name}: {error.strerror or error}.") from None


def _standard_input() -> IO[bytes]:
    if sys.stdin is None or sys.stdin.isatty():
        raise InputError("Nothing is piped to standard input. Pipe a file in, or give its path.")
    if hasattr(sys.stdin, "buffer"):
        return sys.stdin.buffer
    return io.BytesIO(sys.stdin.read().encode())


def _existing(given: str) -> Path:
    path = Path(os.path.expanduser(given))
    if "://" in given and not path.exists():
        raise InputError(f"{given!r} is an address. Download the file, and give its path.")
    if not given or not path.exists():
        near = suggestion(path.name, os.listdir(path.parent)) if path.parent.is_dir() else ""
        raise InputError(f"There is no file {given!r}.{near or ' Check the path.'}")
    if path.is_dir():
        raise InputError(f"{given!r} is a folder. Give the path of a data file.")
    return path
