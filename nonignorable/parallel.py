"""Run independent tasks on local cores or a Dask cluster.

Every task carries its own seed, so results never depend on the number of workers.
"""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

Task = TypeVar("Task")
Result = TypeVar("Result")
Progress = Callable[[int, int], None]
"""Told the number of tasks finished, and the number in all."""


def cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_threads(function: Callable[[Task], Result], tasks: Sequence[Task]) -> list[Result]:
    """Map a function that releases the interpreter lock, keeping the order."""
    return [result for _, result in completed(function, tasks)]


def completed(
    function: Callable[[Task], Result],
    tasks: Sequence[Task],
    *,
    client: Any = None,
    processes: bool = False,
    workers: int | None = None,
) -> Iterator[tuple[int, Result]]:
    """Yield each task's position and result. Only a Dask `client` yields them out of order."""
    workers = min(workers or cores(), len(tasks))
    if client is not None:
        from distributed import as_completed

        # The scheduler reruns whatever a lost worker held.
        futures = client.map(function, tasks, pure=False)
        position = {future.key: index for index, future in enumerate(futures)}
        try:
            for future in as_completed(futures, loop=client.loop):
                yield position[future.key], future.result()
        finally:
            client.cancel(futures)
    elif workers <= 1:
        yield from enumerate(map(function, tasks))
    elif processes:
        from joblib import Parallel, delayed

        yield from enumerate(
            Parallel(workers, return_as="generator")(map(delayed(function), tasks))
        )
    else:
        pool = ThreadPoolExecutor(workers)
        try:
            yield from enumerate(pool.map(function, tasks))
        finally:
            pool.shutdown(cancel_futures=True)


def in_blocks(function: Callable[[slice], None], size: int) -> None:
    """Call a function that releases the interpreter lock on one slice of `size` for each core."""
    step = max(-(-size // cores()), 256)
    in_threads(function, [slice(start, start + step) for start in range(0, size, step)])
