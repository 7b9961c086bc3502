"""Stop at the first Ctrl-C, in whichever thread the work is running.

Python raises `KeyboardInterrupt` in the main thread alone, where a library's callback may swallow
it. So an interrupt also sets a flag, which worker threads share and compiled loops can read.
"""

import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from operator import attrgetter
from types import FrameType

Handler = Callable[[int, FrameType | None], object]
_thread = threading.local()
_COMPILER_LOCKS = {
    "numba.core.compiler_lock": "global_compiler_lock._lock",
    "llvmlite.binding.ffi": "lib._lock._lock",
}


def stop_flag() -> bytearray:
    """One byte, which is set once this thread's work should stop."""
    return getattr(_thread, "flag", None) or bytearray(1)


def share(flag: bytearray) -> None:
    """Make a worker thread answer to the flag of the thread that started it."""
    _thread.flag = flag


def check() -> None:
    """Raise if the work should stop."""
    if stop_flag()[0]:
        raise KeyboardInterrupt


@contextmanager
def watching() -> Iterator[None]:
    """A block that an interrupt always ends with `KeyboardInterrupt`."""
    if hasattr(_thread, "flag"):
        yield
        check()
        return
    _release_compilers()
    flag = _thread.flag = bytearray(1)

    def interrupt(number: int, frame: FrameType | None) -> None:
        flag[0] = 1
        raise KeyboardInterrupt

    try:
        with handling(signal.SIGINT, interrupt, instead_of=signal.default_int_handler):
            yield
        check()
    except Exception:
        check()  # A library may have turned the interrupt into an error of its own.
        raise
    finally:
        del _thread.flag
        _release_compilers()


def _release_compilers() -> None:
    """Free the locks of Numba and LLVM, if an interrupt left this thread holding one.

    One that arrives during a long call into LLVM can be raised just as a lock was to be released.
    The next compiling, which is in another thread, would then wait for ever.
    """
    for module, path in _COMPILER_LOCKS.items():
        # The module may not be loaded, and a lock refuses a thread that does not hold it.
        with suppress(KeyError, AttributeError, RuntimeError):
            lock = attrgetter(path)(sys.modules[module])
            while True:
                lock.release()


@contextmanager
def handling(number: int, handler: Handler, *, instead_of: Handler | int) -> Iterator[None]:
    """Handle a signal for a while, unless the program has made its own arrangements for it."""
    if not on_main_thread() or signal.getsignal(number) != instead_of:
        yield
        return
    signal.signal(number, handler)
    try:
        yield
    finally:
        signal.signal(number, instead_of)


def on_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()
