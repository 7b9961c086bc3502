"""How a hand-written sampler says that a prior is beyond it."""

from collections.abc import Callable
from functools import partial
from typing import Any

from nonignorable.inference.shift import stands_apart
from nonignorable.models.base import Model
from nonignorable.models.priors import describe, is_common


def first_unhandled(model: Model[Any], handled: Callable[[str, Any], bool]) -> str | None:
    """Name the first prior that is not `handled`. Any shift will do that can be drawn apart."""
    for name, prior in model.priors.items():
        if not (stands_apart(model) if name == "shift" else handled(name, prior)):
            return f"the prior {name} ~ {describe(prior)}"
    return None


def recognised(model: Model[Any], name: str, prior: Any) -> bool:
    """Whether the family's fast sampler has this prior built in."""
    if model.family == "proportion":
        return selection_prior(name, prior)
    if model.family == "nonresponse":
        return isinstance(prior, str) or (name[:2] != "b_" and conjugate_family(name, prior))
    return describe(prior) == describe(model.default_priors()[name])


def unrecognised(model: Model[Any]) -> list[str]:
    """The names of the other priors. A shift is never the sampler's to draw."""
    return [
        name
        for name, prior in model.priors.items()
        if name != "shift" and not recognised(model, name, prior)
    ]


def built_in_only(model: Model[Any]) -> str | None:
    """For a sampler that handles only the priors that are `recognised`."""
    return first_unhandled(model, partial(recognised, model))


def conjugate_family(name: str, prior: Any) -> bool:
    """A Beta prior on a mean μ, or a Gamma or shrinkage prior on a concentration τ."""
    families = ("Beta",) if name.startswith("mu_") else ("Gamma", "Shrinkage")
    return any(is_common(prior, family) is not None for family in families)


def selection_prior(name: str, prior: Any) -> bool:
    """The priors of the selection papers, and those of the pooled model."""
    if name == "theta":
        return isinstance(prior, str)
    if name == "p":
        return is_common(prior, "Beta") == (1, 1)
    if name == "tau":
        return is_common(prior, "Shrinkage") is not None
    return conjugate_family(name, prior)
