"""How far a model departs from the stock ones, which decides what may be taken for granted."""

from copy import copy
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING, Any, TypeVar, cast

from nonignorable.support.errors import UnderivableError

if TYPE_CHECKING:
    from nonignorable.models.base import Model

AnyModel = TypeVar("AnyModel", bound="Model[Any]")
STOCK: set[type] = set()
"""The classes whose members were written, and are tested, together. Each joins by `stock=True`."""

LIKELIHOOD = ("potential", "chances", "cell_chances", "outcome_distribution")
"""The members that state a likelihood."""
_PREDICTION = ("true_distribution", "nonsampled_distribution")
_ONLY_WORDS = {"name", "assumption", "label", "notes", "columns", "facts", "cautions", "describe"}
_ONLY_WORDS |= {"criteria_note", "separable", "target_accept", "nuts_tune", "nuts_thin"}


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
    potentials: tuple[str, ...] = ()
    """The potentials, but for a likelihood that holds only what the family states."""
    on_selection: tuple[str, ...] = ()
    """Data and potentials that tie the outcome to new variables, as a model of selection would."""
    on_unseen: tuple[str, ...] = ()
    """Any others that may speak of the units which a finite estimate predicts."""
    on_overall: tuple[str, ...] = ()
    """Whatever reads the estimate for all domains together."""
    from_extensions: bool = False
    """Whether the model has extensions, and this is what they turned out to add."""
    lacks_design_error: bool = False
    """Whether it was sampled without the design's error, as every fit before format 9 was."""


def with_additions(model: AnyModel, additions: Additions) -> AnyModel:
    """A model whose shortcuts know what they must allow for."""
    return model if additions == model._additions else cast(AnyModel, _marked(model, additions))


@lru_cache(maxsize=8)
def _marked(model: Any, additions: Additions) -> Any:
    """A copy of the model that knows its additions, kept so that its statement is built once."""
    marked = copy(model)
    marked._additions = additions
    return marked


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


def is_unchanged(model: Any) -> bool:
    """Whether a model is one of ours, or a subclass that changes only words and NUTS's settings."""
    own = {name for kind in type(model).__mro__ if kind not in STOCK for name in vars(kind)}
    changed = {name for name in own - _ONLY_WORDS if not name.startswith(("__", "_abc", "_is_pro"))}
    return not (changed or model._additions.own_likelihood)


def may_be_informed(model: Any, besides: tuple[str, ...] = ()) -> bool:
    """Whether additions bear on any variable or read `all`, as extensions not yet read may."""
    found = model._additions
    is_unread = model._extensions and not found.from_extensions
    return bool(set(found.informed) - set(besides) or found.on_overall or is_unread)


def stock_parent(model: Any) -> Any:
    """The same data and priors, in the nearest stock class."""
    parent: Any = object.__new__(next(kind for kind in type(model).__mro__ if kind in STOCK))
    vars(parent).update(vars(model))
    return parent


def restated(model: Any) -> bool:
    """Whether the likelihood is anything but a stock model's."""
    return bool(model._additions.own_likelihood) or overrides(model, *LIKELIHOOD)


def in_step(model: Any, *members: str) -> bool:
    """Whether one of `members` was written along with the likelihood in force, or after it."""
    likelihood, own = _depth(model, LIKELIHOOD), _depth(model, members)
    if model._additions.own_likelihood:
        return False
    return likelihood is None or (own is not None and own <= likelihood)


def refuse_idle_methods(model: Any) -> None:
    """Refuse a subclass that states its outcomes in a method which its family never calls."""
    stock = [kind for kind in type(model).__mro__ if kind in STOCK]
    for member in (*LIKELIHOOD, *_PREDICTION):
        is_foreign = overrides(model, member) and not any(member in vars(kind) for kind in stock)
        if is_foreign and not (overrides(model, "potential") or _is_a_helper(model, member)):
            raise UnderivableError(
                f"The {model.label} model defines {member}, which {stock[0].__name__} never calls, "
                f"so no estimate would follow from it. {model._where_to_state}"
            )


def _is_a_helper(model: Any, member: str) -> bool:
    """Whether another of a subclass's own methods names this one."""
    return any(
        member in getattr(getattr(method, "__code__", None), "co_names", ())
        for kind in type(model).__mro__
        if kind not in STOCK
        for name, method in vars(kind).items()
        if name != member
    )


def underivable(model: Any, what: str, why: str) -> UnderivableError:
    """The refusal of one result, in place of the parent's answer to it."""
    why = model._additions.own_likelihood or why
    return UnderivableError(f"Cannot derive {what} for the {model.label} model: {why}")
