"""Run independent tasks on local cores or a Dask cluster.

Every task carries its own seed, so results never depend on the number of workers.
"""

import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

from nonignorable.support import interrupts
from nonignorable.support.errors import InputError

Task = TypeVar("Task")
Result = TypeVar("Result")
Progress = Callable[[int, int], None]
"""Told the number of tasks finished, and the number in all."""

_THREAD_NAME = "nonignorable"
_CLIENT: ContextVar[Any] = ContextVar("client", default=None)


def cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_threads(function: Callable[[Task], Result], tasks: Sequence[Task]) -> list[Result]:
    """Map a function that releases the interpreter lock, keeping the order.

    Even a single task leaves the main thread, which cannot take a Ctrl-C inside compiled code.
    """
    workers = min(cores(), len(tasks))
    with interrupts.watching():
        if workers <= 1 and not interrupts.on_main_thread():
            return list(_one_by_one(function, tasks))
        return list(_threaded(function, tasks, max(workers, 1)))


def in_blocks(function: Callable[[slice], None], size: int) -> None:
    """Call a function that releases the interpreter lock on one slice of `size` for each core."""
    step = max(-(-size // cores()), 256)
    in_threads(function, [slice(start, start + step) for start in range(0, size, step)])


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
        yield from _on_cluster(function, tasks, client)
    elif workers <= 1:
        yield from enumerate(_one_by_one(function, tasks))
    elif processes:
        from joblib import Parallel, delayed

        yield from enumerate(
            Parallel(workers, return_as="generator")(map(delayed(function), tasks))
        )
    else:
        yield from enumerate(_threaded(function, tasks, workers))


@contextmanager
def sharing(client: Any) -> Iterator[None]:
    """Offer a Dask client to work that is reached through a model's own methods."""
    token = _CLIENT.set(client)
    try:
        yield
    finally:
        _CLIENT.reset(token)


def shared_client() -> Any:
    """The client that `sharing` offers, or None."""
    return _CLIENT.get()


def wait_for_threads() -> None:
    """Wait for any thread that an interrupt left behind, in a step that it cannot cut short."""
    for thread in threading.enumerate():
        if thread.name.startswith(_THREAD_NAME) and thread.is_alive():
            thread.join()


def _one_by_one(function: Callable[[Task], Result], tasks: Sequence[Task]) -> Iterator[Result]:
    for task in tasks:
        interrupts.check()
        yield function(task)


def _threaded(
    function: Callable[[Task], Result], tasks: Sequence[Task], workers: int
) -> Iterator[Result]:
    flag = interrupts.stop_flag()
    pool = ThreadPoolExecutor(workers, _THREAD_NAME, interrupts.share, (flag,))
    try:
        futures = [pool.submit(function, task) for task in tasks][::-1]
        while futures:
            # Windows delivers no Ctrl-C to a thread that waits without a timeout.
            if wait(futures[-1:], timeout=0.1).done:
                yield futures.pop().result()
            interrupts.check()
    except KeyboardInterrupt:
        flag[0] = 1
        raise
    finally:
        pool.shutdown(wait=not flag[0], cancel_futures=True)


def _on_cluster(
    function: Callable[[Task], Result], tasks: Sequence[Task], client: Any
) -> Iterator[tuple[int, Result]]:
    from distributed import as_completed

    if not client.nthreads():
        place = client.scheduler.address
        print(f"Waiting for a worker: the Dask scheduler at {place} has none.", file=sys.stderr)
    # The scheduler reruns whatever a lost worker held.
    futures = client.map(function, tasks, pure=False)
    position = {future.key: index for index, future in enumerate(futures)}
    try:
        for future in as_completed(futures, loop=client.loop):
            yield position[future.key], future.result()
    finally:
        client.cancel(futures)


@contextmanager
def connected(given: Any) -> Iterator[Any]:
    """A Dask client for what was given as one: a client, a cluster or a scheduler's address."""
    if given is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError('A scheduler needs Dask. Install this package with ".[dask]".') from error
    if isinstance(given, Client):
        if given.status in ("closing", "closed"):
            raise InputError("The Dask client is closed. Make a new one, or leave out client=.")
        yield given
        return
    address = given if isinstance(given, str) else getattr(given, "scheduler_address", None)
    if not address:
        raise InputError(
            f"client is {given!r}. Give a Dask client, a cluster or a scheduler's address."
        )
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address!r}. Check the address.") from error
    with client:
        yield client
