"""Opening a path or standard input, and undoing gzip."""

import gzip
import io
import os
import sys
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

from nonignorable import limits
from nonignorable.errors import InputError, suggestion


def limit_bytes(count: float, what: str = "bytes after decompression") -> None:
    """Refuse data that decompress to too much."""
    remedy = "Save a file with only the columns and rows that are needed."
    limits.enforce(what, count, limits.DECOMPRESSED_BYTES, remedy)


class Stream:
    """The bytes of a file, read once from the start. `head` is a look at the first of them."""

    def __init__(self, file: IO[bytes], name: str, path: Path | None) -> None:
        self.name = name
        self._file, self._path = file, path
        self._size = path.stat().st_size if path else 0
        self._reader: Any = file
        self._ahead, self._decompressed = b"", 0
        self._ahead = self.read(4096)
        if self._ahead.startswith(b"\x1f\x8b"):
            self._reader = gzip.GzipFile(fileobj=_Rewound(self._ahead, file), mode="rb")  # type: ignore[call-overload]
            self._ahead = b""
            self._ahead = self.read(4096)
        self.head = self._ahead

    def read(self, size: int) -> bytes:
        """About `size` more bytes, and none only at the end."""
        try:
            data = self._reader.read(size)
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise self.damaged("gzip", error) from None
        if self._reader is not self._file:
            self._decompressed += len(data)
            limit_bytes(self._decompressed)
            estimate = self.projected(self._decompressed, limits.DECOMPRESSED_BYTES)
            limit_bytes(estimate, "bytes after decompression, judging by the start of the file")
        ahead, self._ahead = self._ahead, b""
        return ahead + data

    def projected(self, count: int, limit: int) -> float:
        """The total that `count` so far implies, if that is far past `limit`; otherwise zero."""
        if not self._size or count < max(limit // 64, 2**20):
            return 0
        total = count * self._size / max(self._file.tell(), 1)
        return total if total > 2 * limit else 0

    @contextmanager
    def on_disk(self) -> Iterator[Path]:
        """A path to the plain bytes, for the formats that cannot be streamed."""
        if self._path and self._reader is self._file:
            yield self._path
            return
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "data")
            with path.open("wb") as copy:
                while data := self.read(2**22):
                    copy.write(data)
            yield path

    def damaged(self, kind: str, cause: object) -> InputError:
        """The error for a file that is not a whole one of its kind."""
        detail = " ".join(str(cause).split()).rstrip(".")[:200]
        return InputError(
            f"Cannot read {self.name} as {kind}: {detail}. It may be truncated, damaged or in "
            "another format. Download or export it again."
        )


class _Rewound:
    """A file with the bytes already taken from it put back, since a pipe cannot seek."""

    def __init__(self, taken: bytes, file: IO[bytes]) -> None:
        self._taken, self._file = taken, file

    def read(self, size: int) -> bytes:
        data, self._taken = self._taken[:size], self._taken[size:]
        return data + self._file.read(size - len(data))


@contextmanager
def opened(source: str | os.PathLike[str]) -> Iterator[Stream]:
    """Open a path, or standard input for "-"."""
    given = os.fspath(source)
    name = "standard input" if given == "-" else repr(given)
    try:
        with ExitStack() as stack:
            if given == "-":
                stream = Stream(_standard_input(), name, None)
            else:
                path = _existing(given)
                file = stack.enter_context(path.open("rb"))
                stream = Stream(file, name, path if path.is_file() else None)
            if not stream.head:
                raise InputError(f"There are no data: {name} is empty.")
            yield stream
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
