"""From the keywords of the fitting functions to models and named priors."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

from nonignorable.data.areas import Areas
from nonignorable.errors import InputError, choose
from nonignorable.models.base import Model, find_model
from nonignorable.models.nonresponse.base import AreaModel
from nonignorable.models.priors import describe, shift_prior


def named_priors(family: str, prior: Any, shift: Any) -> dict[str, Any]:
    """Priors by name. A proportion's lone prior is θ's, or p's if it is a scalar distribution."""
    priors: dict[str, Any] = {}
    if isinstance(prior, Mapping):
        priors = dict(prior)
    elif isinstance(prior, str) and prior == "default":
        pass
    elif prior is not None and family == "proportion":
        text = describe(prior) if not callable(prior) else ""
        priors = {"p" if "(" in text and "Dirichlet" not in text else "theta": prior}
    elif prior is not None:
        paper = "'paper', or " * (family == "nonresponse")
        raise InputError(
            f"Unknown prior {describe(prior) if callable(prior) else prior!r}. Give {paper}priors "
            "by name, such as {'name': Prior('Gamma', 2, 0.1)} (--prior 'name=Gamma(2, 0.1)')."
        )
    if isinstance(shift, Real | tuple | list):
        shift = shift_prior(shift)
    return priors if shift is None else priors | {"shift": shift}


def area_model(
    areas: Areas,
    name: str | None,
    priors: Mapping[str, Any],
    stasny: bool,
    hyperparameters: Mapping[str, Sequence[float]] | None,
) -> Model[Any]:
    """The nonresponse model that the keywords describe."""
    name = name or ("sensitivity" if "shift" in priors else "nonignorable")
    kind: Any = find_model("nonresponse", name)
    if "shift" in priors and name in ("ignorable", "nonignorable"):
        raise InputError(
            f"The {name} model has no shift. Use model 'sensitivity', or leave it out."
        )
    if not stasny and hyperparameters is None and not name.startswith("stasny_"):
        return kind(areas, priors)
    name = choose(
        "model for Stasny's method", name.removeprefix("stasny_"), ("ignorable", "nonignorable")
    )
    fixed: Any = find_model("nonresponse", f"stasny_{name}")
    if hyperparameters is not None:
        return fixed(areas, priors, hyperparameters=hyperparameters)
    from nonignorable.inference.nonresponse.maximum_likelihood import estimate

    full = find_model("nonresponse", name)(areas)
    assert isinstance(full, AreaModel)
    return fixed(areas, priors, **estimate(full))
