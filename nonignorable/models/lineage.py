"""How far a model departs from the stock ones, which decides what may be taken for granted."""

from dataclasses import dataclass
from typing import Any

from nonignorable.support.errors import UnderivableError

STOCK: set[type] = set()
"""The classes whose members were written, and are tested, together. Each joins by `stock=True`."""

LIKELIHOOD = ("potential", "chances", "cell_chances", "outcome_distribution")
"""The members that state a likelihood."""


@dataclass(frozen=True)
class Additions:
    """What was found in the `pm.Model` that was sampled, beyond its class's statement."""

    names: tuple[str, ...] = ()
    """The variables, data and potentials that the user added to `build()`."""
    informed: tuple[str, ...] = ()
    """The variables on which some density other than the likelihood depends."""
    shift_tied: bool = False
    """Whether what is known of the shift bears on the respondents' rates too."""
    own_likelihood: str = ""
    """Why the likelihood is not the class's, if it is not."""


def is_stock(model: Any) -> bool:
    """Whether a model is one of ours, whatever its priors."""
    return type(model) in STOCK and not model._additions.own_likelihood


def proved(model: Any, names: tuple[str, ...]) -> bool:
    """Whether a shortcut holds for `model`, if it was proved for just the stock models named."""
    return is_stock(model) and model.name in names


def short_name(kind: Any) -> str:
    """What a user calls a class: "ignorable" for the stock "ignorable_logistic", for example."""
    return str(vars(kind).get("_short_name", kind.name))


def _depth(model: Any, members: tuple[str, ...]) -> int | None:
    """How many classes up the nearest override of any of `members` is, if there is one."""
    for depth, ancestor in enumerate(type(model).__mro__):
        if ancestor not in STOCK and any(member in vars(ancestor) for member in members):
            return depth
    return None


def overrides(model: Any, *members: str) -> bool:
    """Whether a class that is not stock defines any of `members`."""
    return _depth(model, members) is not None


def restated(model: Any) -> bool:
    """Whether the likelihood is anything but a stock model's."""
    return bool(model._additions.own_likelihood) or overrides(model, *LIKELIHOOD)


def in_step(model: Any, *members: str) -> bool:
    """Whether one of `members` was written along with the likelihood in force, or after it."""
    likelihood, own = _depth(model, LIKELIHOOD), _depth(model, members)
    if model._additions.own_likelihood:
        return False
    return likelihood is None or (own is not None and own <= likelihood)


def underivable(model: Any, what: str, why: str) -> UnderivableError:
    """The refusal of one result, in place of the parent's answer to it."""
    why = model._additions.own_likelihood or why
    return UnderivableError(f"Cannot derive {what} for the {model.label} model: {why}")
