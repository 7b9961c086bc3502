"""How the samplers' inner loops are compiled, and kept on disk for the next process."""

import glob
import os
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any

from numba import njit
from numba.core import event
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.ccallback import CFunc

from nonignorable.support import interrupts
from nonignorable.support.parallel import in_threads

MOST_BYTES = 200 * 2**20
"""The size of NUTS's cache, beyond which the forms that were used longest ago are deleted."""


@cache
def source_digest() -> str:
    """A hash of the whole package. Compiled code holds every function and constant that it uses."""
    digest = sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()


class _Cache(FunctionCache):
    """Numba's cache, valid for one `stamp`. What cannot be read or written is compiled again."""

    def __init__(
        self, function: Callable[..., Any], stamp: str, folder: Path | None = None
    ) -> None:
        super().__init__(function)
        self.stem = self._impl.filename_base
        self._cache_file = IndexDataCacheFile(str(folder or self.cache_path), self.stem, stamp)

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # A damaged pickle can fail in any way.
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):
            super().save_overload(signature, compiled)


def kernel(function: Callable[..., Any], **options: Any) -> Any:
    """Compile a function that releases the interpreter lock, and keep it on disk if possible."""
    compiled = njit(**options | {"nogil": True, "error_model": "numpy"})(function)
    # Numba's own cache looks only at the function's file, and not at those of what it calls.
    with suppress(RuntimeError):  # Neither the package's folder nor the user's can be written.
        compiled._cache = _Cache(function, source_digest())
    return compiled


def c_function(function: Callable[..., Any], signature: Any, folder: Path | None) -> Any:
    """Compile a callback in another thread, since LLVM may not return for many seconds.

    With a `folder` it is kept there, under the key that PyTensor gave the function.
    """
    compiled = CFunc(function, (signature.args, signature.return_type), locals={}, options={})
    if folder is not None:
        with suppress(OSError):
            folder.mkdir(exist_ok=True)
        compiled._cache = _Cache(function, "", folder)
    in_threads(CFunc.compile, [compiled])
    if folder is not None:
        with suppress(OSError):  # Another process may be deleting the same files.
            _keep_within_bounds(folder, compiled._cache.stem)
    return compiled


def _keep_within_bounds(folder: Path, just_used: str) -> None:
    for path in folder.glob(f"{glob.escape(just_used)}.*"):
        os.utime(path)
    total = 0
    for path in sorted(folder.iterdir(), key=lambda path: -path.stat().st_mtime):
        total += path.stat().st_size
        if total > MOST_BYTES and not path.name.startswith(just_used):
            path.unlink()


class _StopCompiling(event.Listener):
    """Ends a worker thread's compiling at its next pass, once there has been a Ctrl-C."""

    def on_start(self, event: Any) -> None:
        interrupts.check()

    def on_end(self, event: Any) -> None:
        pass


event.register("numba:run_pass", _StopCompiling())
