"""A progress bar on standard error, which appears only once work has taken a while."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from nonignorable.parallel import Progress

_PATIENCE = 1.0


@contextmanager
def progress_bar(label: str, show: bool | None) -> Iterator[Progress | None]:
    """Yield the callback that moves the bar. With `show` None, only a terminal gets one."""
    if not (sys.stderr is not None and sys.stderr.isatty() if show is None else show):
        yield None
        return
    from rich import progress
    from rich.console import Console

    columns: list[Any] = [label, progress.BarColumn(), progress.TaskProgressColumn()]
    bar = progress.Progress(
        *columns, progress.TimeElapsedColumn(), console=Console(stderr=True), transient=True,
        redirect_stdout=False,
    )  # fmt: skip
    task = bar.add_task(label, total=None)
    timer = threading.Timer(_PATIENCE, bar.start)
    timer.start()
    try:
        yield lambda done, total: bar.update(task, completed=done, total=total)
    finally:
        timer.cancel()
        timer.join()
        if bar.live.is_started:
            bar.stop()
