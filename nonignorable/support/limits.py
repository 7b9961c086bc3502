"""The largest inputs accepted. Past them comes a refusal, before the work starts."""

import math
import os
import sys
from contextlib import suppress
from pathlib import Path

from nonignorable.support.errors import InputError

ROWS = 100_000_000
DECOMPRESSED_BYTES = 16 * 2**30
DOMAINS = 50_000
BINS = 100
CATEGORIES = 25
COEFFICIENTS = 1_000
"""Of a regression, apart from the effects of its largest grouping."""
LEVELS = 300
"""Of a factor among a regression's slopes."""
CHAINS = 64
DRAWS = 10_000_000
ITERATIONS = 50_000_000
"""In one chain, when `thin` is given."""
STORED_VALUES = 1_000_000_000
"""Numbers held at once: a posterior's draws, or a log-likelihood expanded to units (8 GB)."""

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_ALWAYS_FITS = 2**27


def enforce(what: str, count: float, limit: int, remedy: str) -> None:
    """Refuse a `count` of `what` above its limit."""
    if count > limit:
        raise InputError(f"Too many {what}: {count:,.0f}, and the limit is {limit:,}. {remedy}")


def enforce_memory(what: str, size: float, remedy: str) -> None:
    """Refuse work that needs more bytes than this process can ever be given."""
    if size > _ALWAYS_FITS and size > (available := memory()):
        raise InputError(
            f"Too little memory: {what} would take about {size / 2**30:,.1f} GiB, and the limit "
            f"here is {available / 2**30:,.1f} GiB. {remedy}"
        )


def memory() -> float:
    """The least of the machine's memory, a container's, and the address space that is left."""
    sizes = [math.inf]
    if sys.platform != "win32":
        import resource

        page = os.sysconf("SC_PAGE_SIZE")
        sizes.append(page * os.sysconf("SC_PHYS_PAGES"))
        if (space := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
            with suppress(OSError):
                space -= page * int(Path("/proc/self/statm").read_text().split()[0])
            sizes.append(space)
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            sizes.append(int(Path(path).read_text()))
    return min(sizes)
