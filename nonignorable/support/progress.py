"""Progress on standard error or in a notebook, which appears only once work has taken a while."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from typing import Any

from nonignorable.support.parallel import Progress

_PATIENCE = 1.0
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


@contextmanager
def progress_bar(label: str, show: bool | None) -> Iterator[Progress | None]:
    """Yield the callback that moves the bar.

    With `show` None, a terminal gets the bar, and a notebook a line for each long stage.
    """
    terminal = sys.stderr is not None and sys.stderr.isatty()
    if show is False or not (terminal or show or _in_notebook()):
        yield None
    elif terminal:
        with _bar(label) as advance:
            yield advance
    elif _in_notebook():
        with listening(_in_cell):
            yield None
    else:
        with _bar(label) as advance, listening(_printed):
            yield advance


def _in_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")


@contextmanager
def _after_a_while(action: Callable[[], object]) -> Iterator[None]:
    timer = threading.Timer(_PATIENCE, action)
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
        timer.join()


@contextmanager
def _bar(label: str) -> Iterator[Progress]:
    from rich import progress
    from rich.console import Console

    columns: list[Any] = ["{task.description}", progress.BarColumn(), progress.TaskProgressColumn()]
    bar = progress.Progress(
        *columns,
        progress.TimeElapsedColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    )
    task = bar.add_task(label, total=None)

    @contextmanager
    def relabelled(stage: str) -> Iterator[None]:
        bar.update(task, description=stage)
        yield
        bar.update(task, description=label)

    try:
        with _after_a_while(bar.start), listening(relabelled):
            yield lambda done, total: bar.update(task, completed=done, total=total)
    finally:
        if bar.live.is_started:
            bar.stop()


@contextmanager
def _printed(stage: str) -> Iterator[None]:
    print(f"{stage}...", file=sys.stderr, flush=True)
    yield


@contextmanager
def _in_cell(stage: str) -> Iterator[None]:
    """A line of the cell's output, which is wiped when the stage ends."""
    from IPython.display import display

    line = display({"text/plain": f"{stage}..."}, raw=True, display_id=True)
    try:
        yield
    finally:
        line.update({"text/plain": ""}, raw=True)
