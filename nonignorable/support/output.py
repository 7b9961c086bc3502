"""Write files so that a failure or an interrupt leaves an old one whole, and no scratch file."""

import os
import shutil
import signal
import sys
import tempfile
import unicodedata
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from types import FrameType

from nonignorable.support import interrupts
from nonignorable.support.errors import InputError

PathLike = str | os.PathLike[str]
_ENDINGS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
_IN_USE: set[Path] = set()


@contextmanager
def removed_afterwards(path: Path) -> Iterator[Path]:
    """Whatever is at `path` when the block ends is removed."""
    with ExitStack() as stack:
        for number in _ENDINGS:
            stack.enter_context(interrupts.handling(number, _end, instead_of=signal.SIG_DFL))
        _IN_USE.add(path)
        try:
            yield path
        finally:
            _remove(path)
            _IN_USE.discard(path)


@contextmanager
def folder() -> Iterator[Path]:
    """An empty folder that only this user can read."""
    with removed_afterwards(Path(tempfile.mkdtemp())) as path:
        yield path


def remove_all() -> None:
    """For a process that is about to end without unwinding."""
    for path in list(_IN_USE):
        _remove(path)


def _remove(path: Path) -> None:
    with suppress(OSError):
        if path.is_dir():
            shutil.rmtree(path)
        else:
            path.unlink()


def _end(number: int, frame: FrameType | None) -> None:
    remove_all()
    signal.signal(number, signal.SIG_DFL)
    signal.raise_signal(number)
    os._exit(128 + number)  # The first process of a container ignores its own signal.


def check_writable(path: PathLike) -> Path:
    """Return the file that `path` names, if it can be written. Nothing is created."""
    target = Path(path).expanduser().resolve()
    if target.exists() and not target.is_file():
        raise InputError(f"Cannot write {str(path)!r}: it is not a regular file. Name a file.")
    if not target.parent.is_dir():
        raise InputError(f"Cannot write {str(path)!r}: its folder does not exist. Create it first.")
    is_read_only = target.exists() and not os.access(target, os.W_OK)
    if is_read_only or not os.access(target.parent, os.W_OK):
        raise InputError(f"Cannot write {str(path)!r}: permission denied. Choose another place.")
    return target


def same_file(target: Path, other: PathLike) -> bool:
    """Whether two paths lead to one file. "-" is whatever standard input is reading.

    Files that do not exist yet are compared by name, without case, which may not count.
    """
    with suppress(OSError, ValueError, AttributeError):
        if other == "-":
            return os.path.samestat(target.stat(), os.fstat(sys.stdin.fileno()))
        path = Path(other).expanduser().resolve()
        if target.exists() or path.exists():
            return target.samefile(path)
        names = {unicodedata.normalize("NFC", file.name.casefold()) for file in (target, path)}
        return len(names) == 1 and target.parent.samefile(path.parent)
    return False


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a scratch file beside `path`, which takes its place once the block succeeds."""
    target = check_writable(path)
    beside = target.with_name(f".{uuid.uuid4().hex}{target.suffix}")
    with writing(path), interrupts.watching(), removed_afterwards(beside):
        yield beside
        if target.exists():
            shutil.copymode(target, beside)
        with beside.open("rb+") as written:
            os.fsync(written.fileno())
        interrupts.check()
        beside.replace(target)


@contextmanager
def writing(path: PathLike) -> Iterator[None]:
    """Turn a full disk, or any other failure to write `path`, into a refusal."""
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot write {str(path)!r}: {error.strerror or error}. Choose another place."
        ) from error
