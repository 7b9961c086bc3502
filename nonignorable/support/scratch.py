"""Temporary files and folders, which are removed even if the process is told to end."""

import os
import shutil
import signal
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from types import FrameType

from nonignorable.support import interrupts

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
