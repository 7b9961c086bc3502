"""Stop at the first Ctrl-C, in whichever thread the work is running.

Python raises `KeyboardInterrupt` in the main thread alone, where a library's callback may swallow
it. So an interrupt also sets a flag, which worker threads share and compiled loops can read.
"""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType

Handler = Callable[[int, FrameType | None], object]
_thread = threading.local()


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
