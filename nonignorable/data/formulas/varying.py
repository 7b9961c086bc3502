"""The kinds of varying effect. Every fit needs these, and only some need a formula's parser."""

from dataclasses import dataclass, field

INTERCEPT, SLOPE, WALK = "intercept", "slope", "walk"


@dataclass(frozen=True)
class Varying:
    """An intercept, a slope or a step of a random walk for each level of some crossed columns."""

    columns: tuple[str, ...]
    kind: str = INTERCEPT
    slope: frozenset[str] = frozenset()
    """The labels of what is multiplied in the term whose slope varies."""
    has_intercept: bool = field(default=True, compare=False)
    """Whether its brackets let the intercept vary too."""
