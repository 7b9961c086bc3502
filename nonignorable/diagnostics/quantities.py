"""The quantities that a fit can speak of, their draws, and a label for each of their elements."""

from dataclasses import dataclass

import numpy as np

from nonignorable.data.record import OVERALL
from nonignorable.inference.posterior import Posterior
from nonignorable.models.categories import CATEGORY
from nonignorable.support.errors import InputError, UnderivableError, listing, suggestion


@dataclass(frozen=True)
class Elements:
    """A label for each column of a quantity's draws, once they are flattened."""

    names: list[str]
    """Such as `odds`, or `b[age]` for an element along any dimension but the domains."""
    domain: np.ndarray | None
    """The position of each one's domain, if the quantity varies by domain."""
    category: np.ndarray | None = None
    """The same for its category, in a fit that has several."""


def added(posterior: Posterior) -> list[str]:
    """The variables that a summary lists after the model's `quantities`.

    They are those that a prior, a subclass or an extension added, and any others that the model
    does not leave out.
    """
    model = posterior.as_sampled
    own = model._unshown_variables()
    # A modeler may reuse a name that only another model of the family has.
    own = (own - set(posterior.additions.names)).union(model.quantities())
    return [name for name in posterior.draws if name not in own and not name.endswith("_raw")]


def refusals(posterior: Posterior) -> dict[str, str]:
    """The model's usual quantities that do not follow from what it states, each with the reason."""
    refused = {}
    for name in posterior.model.quantities():
        try:
            all_draws(posterior, name)
        except UnderivableError as error:
            refused[name] = str(error)
    return refused


def all_draws(posterior: Posterior, quantity: str) -> np.ndarray:
    """Draws of a quantity of any shape, or of one element such as `b[age]`."""
    values = posterior.draws.get(quantity)
    if values is None:
        values = posterior.as_sampled.extra(
            quantity, posterior.draws, posterior.settings.stream(quantity)
        )
    if values is None and (whole := str(quantity).partition("[")[0]) in posterior.draws:
        values = _element(posterior, whole, quantity)
    if values is None:
        raise InputError(
            f"Cannot summarise {quantity!r}.{suggestion(quantity, posterior.draws)} "
            f"Choose from {listing(posterior.draws, 30)}."
        )
    return values


def _element(posterior: Posterior, whole: str, name: str) -> np.ndarray | None:
    values = posterior.draws[whole]
    labels = elements(posterior, whole, values)
    chosen = values.reshape(len(values), -1)[:, np.array(labels.names) == name]
    if not chosen.size:
        return None
    lengths = [len(posterior.coords[dim]) for dim in _dims(posterior, name, chosen)]
    return chosen.reshape(len(chosen), *lengths)


def draws_of(posterior: Posterior, quantity: str) -> np.ndarray:
    """Draws of a scalar, or draws by domains."""
    values = all_draws(posterior, quantity)
    if _dims(posterior, quantity, values) not in ((), ("domain",)):
        if _has_categories(posterior, quantity, values):
            raise InputError(f"{quantity!r} has a value for each category. Name one as category=.")
        first = elements(posterior, quantity, values).names[0]
        raise InputError(f"{quantity!r} has several elements. Name one, such as {first!r}.")
    return values


def _dims(posterior: Posterior, quantity: str, values: np.ndarray) -> tuple[str, ...]:
    whole = str(quantity).partition("[")[0]
    if quantity not in posterior.dims and whole in posterior.dims:  # It is one element.
        kept = ("domain", CATEGORY) if posterior.model._categories else ("domain",)
        return tuple(dim for dim in posterior.dims[whole] if dim in kept)
    return posterior.dims.get(quantity, ("domain",) * (values.ndim - 1))


def _has_categories(posterior: Posterior, quantity: str, values: np.ndarray) -> bool:
    return bool(posterior.model._categories) and CATEGORY in _dims(posterior, quantity, values)


def elements(posterior: Posterior, quantity: str, values: np.ndarray) -> Elements:
    """Label the elements of a quantity's draws."""
    dims = _dims(posterior, quantity, values)
    shape = values.shape[1:]
    positions = dict(zip(dims, np.indices(shape).reshape(len(shape), values[0].size), strict=True))
    domain = positions.pop("domain", None)
    category = positions.pop(CATEGORY) if _has_categories(posterior, quantity, values) else None
    if not positions:
        name = quantity.removesuffix(f"_{OVERALL}") if domain is None else quantity
        return Elements([name] * values[0].size, domain, category)
    labels = [
        [
            posterior.coords[dim][position] if dim in posterior.coords else position
            for position in along.tolist()
        ]
        for dim, along in positions.items()
    ]
    names = [f"{quantity}[{', '.join(map(str, place))}]" for place in zip(*labels, strict=True)]
    return Elements(names, domain, category)
