"""The largest inputs accepted. Past them comes a refusal, before the work starts."""

from nonignorable.errors import InputError

ROWS = 100_000_000
DECOMPRESSED_BYTES = 16 * 2**30
DOMAINS = 50_000
BINS = 100
CHAINS = 64
DRAWS = 10_000_000
STORED_VALUES = 1_000_000_000
"""Numbers held at once: a posterior's draws, or a log-likelihood expanded to units (8 GB)."""


def enforce(what: str, count: float, limit: int, remedy: str) -> None:
    """Refuse a `count` of `what` above its limit."""
    if count > limit:
        raise InputError(f"Too many {what}: {count:,.0f}, and the limit is {limit:,}. {remedy}")
