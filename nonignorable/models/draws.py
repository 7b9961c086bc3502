"""Draws as plain arrays by name, which is how every layer passes them on."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

Draws = dict[str, np.ndarray]
"""Arrays by variable name. The first axis runs over draws, chain after chain."""


def size_of(draws: Draws) -> int:
    """The number of draws."""
    return len(next(iter(draws.values())))


def first_of(draws: Draws) -> Draws:
    """One draw, with which to see whether something can be worked out at all."""
    return {name: values[:1] for name, values in draws.items()}


def as_draws(samples: Sequence[Draws]) -> Draws:
    """The values of one sample after another, by name."""
    return {name: np.array([sample[name] for sample in samples]) for name in samples[0]}


def in_blocks(draws: Draws, most: int) -> Iterator[Draws]:
    """The draws, at least one and at `most` that many at a time."""
    step = max(most, 1)
    for start in range(0, size_of(draws), step):
        yield {name: values[start : start + step] for name, values in draws.items()}


def join(runs: list[Draws], axis: int = 0) -> Draws:
    """Concatenate draws: chains along axis 0, or domains along axis 1."""
    if len(runs) == 1:
        return runs[0]
    return {name: np.concatenate([run[name] for run in runs], axis) for name in runs[0]}


@dataclass(frozen=True)
class LabelledDraws:
    """Draws, with what is needed to label them."""

    draws: Draws
    working: Draws = field(default_factory=dict, kw_only=True)
    """Free variables of the `pm.Model` that are only steps toward the `draws`."""
    dims: dict[str, tuple[str, ...]] = field(default_factory=dict, kw_only=True)
    coords: dict[str, list[Any]] = field(default_factory=dict, kw_only=True)
