"""How a hand-written sampler says that a prior is beyond it."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from nonignorable.models.priors import describe
from nonignorable.models.shift import stands_apart

if TYPE_CHECKING:
    from nonignorable.models.base import Model


def first_unhandled(model: Model[Any], handled: Callable[[str, Any], bool]) -> str | None:
    """Name the first prior that is not `handled`. Any shift will do that can be drawn apart."""
    for name, prior in model.priors.items():
        if not (stands_apart(model) if name == "shift" else handled(name, prior)):
            return f"the prior {name} ~ {describe(prior)}"
    return None


def unrecognised(model: Model[Any]) -> list[str]:
    """The names of the priors that are not built in. A shift is never the sampler's to draw."""
    return [
        name
        for name, prior in model.priors.items()
        if name != "shift" and not model._is_built_in(name, prior)
    ]


def built_in_only(model: Model[Any]) -> str | None:
    """For a sampler that handles only the priors that are built in."""
    return first_unhandled(model, model._is_built_in)
