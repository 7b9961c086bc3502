"""What a finite estimate must say of added data that may bear on the units which it predicts."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from nonignorable.support.errors import listing

if TYPE_CHECKING:
    from nonignorable.models.base import Model

COUNTED_BY_HAND = ("P", "finite_mean", "latent_successes")
"""A `pm.Model` that has one of these has said for itself what the unseen units are like."""


def note(model: Model[Any], quantity: str) -> str:
    """The remark on a quantity's rows, if it is a finite estimate."""
    found = model._additions
    terms = (*found.on_selection, *found.on_unseen)
    if not terms or quantity.removesuffix("_all") not in (*COUNTED_BY_HAND, "total"):
        return ""
    if model._of_the_unseen:
        return f"does not count the units in {listing(terms, 3)}: they are predicted again"
    return f"takes {listing(terms, 3)} to say nothing of who was sampled"


def why_doubtful(model: Model[Any]) -> str:
    """The reason to doubt the finite estimates, with its remedy."""
    finite = next((own.name for own in model._estimands() if own.is_finite), "the estimate")
    return (
        f"{listing(model._additions.on_selection, 5)} may bear on who was sampled, and the model "
        "does not say how the other units then differ. Say so in a subclass's "
        f"nonsampled_distribution, even if they do not, or add {finite} to the pm.Model yourself."
    )


def cautions(model: Model[Any], shown: set[str]) -> list[str]:
    """A warning, if the finite estimates among those `shown` may ignore a model of selection."""
    finite = [own.name for own in model._estimands() if own.is_finite and own.name in shown]
    if not (finite and model._additions.on_selection):
        return []
    return [f"{' and '.join(finite)} may be biased: {why_doubtful(model)}"]
