"""Lets long work say what it is doing, to whatever is showing progress."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar

Listener = Callable[[str], AbstractContextManager[object]]
_LISTENER: ContextVar[Listener] = ContextVar("listener", default=nullcontext)


def stage(label: str) -> AbstractContextManager[object]:
    """A context for one stage of the work."""
    return _LISTENER.get()(label)


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    """Within this context, each stage runs inside `listener(label)`."""
    token = _LISTENER.set(listener)
    try:
        yield
    finally:
        _LISTENER.reset(token)
