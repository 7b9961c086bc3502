"""Refuse a run that is too large, before any of it is done."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from nonignorable.inference.posterior import Settings
from nonignorable.inference.sampler import Sampler
from nonignorable.models.base import Model
from nonignorable.support import limits
from nonignorable.support.errors import InputError

_FEWER = "Ask for fewer draws, chains, bins or domains."
_SCALARS = 8
_COPIES = 1.4
"""The peak memory of sampling and summarising, over that of the numbers counted here."""


def check_draws(kind: type[Model[Any]], settings: Settings, lengths: Mapping[str, int]) -> None:
    """Refuse a posterior of too many numbers, given the length of each of its dimensions."""
    _check(_width(kind.dims, lengths) * settings.total, _FEWER)


def check_run(model: Model[Any], settings: Settings, sampler: Sampler) -> None:
    """Refuse as `check_draws` does, and also count the iterations that thinning discards."""
    if np.shape(model.sample_sizes()) != (len(model.data.domains),):
        raise InputError(
            f"The {model.label} model's sample_sizes() has the shape "
            f"{np.shape(model.sample_sizes())}, and its table has {len(model.data.domains):,} "
            "domains. Return one n for each, and give the table its domains=."
        )
    numbers = _width(model.dims, {dim: len(labels) for dim, labels in model.coords().items()})
    _check(numbers * settings.total, _FEWER)
    if (thinning := sampler.thinning(model, numbers)) is None:
        return
    remedy = "Ask for fewer draws, or a smaller thin (--thin)."
    if settings.thin is not None:
        iterations = settings.draws * settings.thin
        limits.enforce("iterations in a chain", iterations, limits.ITERATIONS, remedy)
    held = thinning.held * (settings.thin or thinning.default)
    _check(max(numbers, held) * settings.total, remedy)


def _width(dims: Mapping[str, tuple[str, ...]], lengths: Mapping[str, int]) -> int:
    """How many numbers one draw holds."""
    return _SCALARS + sum(math.prod(lengths.get(dim, 0) for dim in own) for own in dims.values())


def _check(numbers: float, remedy: str) -> None:
    limits.enforce("values to store", numbers, limits.STORED_VALUES, remedy)
    limits.enforce_memory("the draws", 8 * _COPIES * numbers, remedy)
