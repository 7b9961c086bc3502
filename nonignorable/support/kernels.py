"""How the samplers' inner loops are compiled."""

from collections.abc import Callable
from typing import Any

from numba import cfunc, njit
from numba.core import event

from nonignorable.support import interrupts
from nonignorable.support.parallel import in_threads


def kernel(function: Callable[..., Any], **options: Any) -> Any:
    """Compile a function that releases the interpreter lock, and keep it on disk if possible."""
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        return njit(cache=True, **options)(function)
    except RuntimeError:  # Neither the package's folder nor the user's cache can be written.
        return njit(**options)(function)


def c_function(function: Callable[..., Any], signature: Any, cached: bool) -> Any:
    """Compile a callback in another thread, since LLVM may not return for many seconds."""
    return in_threads(cfunc(signature, cache=cached), [function])[0]


class _StopCompiling(event.Listener):
    """Ends a worker thread's compiling at its next pass, once there has been a Ctrl-C."""

    def on_start(self, event: Any) -> None:
        interrupts.check()

    def on_end(self, event: Any) -> None:
        pass


event.register("numba:run_pass", _StopCompiling())
