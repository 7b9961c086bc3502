"""Check that a `pm.Model` is what its model object says, and find what it adds."""

from typing import Any

import numpy as np

from nonignorable.models.base import Model
from nonignorable.models.lineage import Additions
from nonignorable.models.parts import graph
from nonignorable.support import compat
from nonignorable.support.errors import InputError, listing

_OWN_LIKELIHOOD = (
    "the pm.Model's likelihood is not the one that the class states. "
    "State yours in a subclass instead."
)
_FROM_THE_LIKELIHOOD = ("likelihood", "chances", "q", "p_nonrespondents")


def additions(model: Model[Any], built: Any, *, extended: bool) -> Additions:
    """What `built` holds beyond the class's statement. If `extended`, it came from the user."""
    if "likelihood" not in [potential.name for potential in getattr(built, "potentials", ())]:
        raise InputError("pymc_model has no likelihood. Start from this model's build().")
    likelihood, names = built["likelihood"], []
    stated = _is_from_build(likelihood)
    if extended:
        own = model.build()
        names = [name for name in built.named_vars if name not in own]
        differing = _differences(own, built)
        stated = "likelihood" not in differing and _is_from_build(own["likelihood"])
        if not _is_from_build(likelihood):
            differing = [name for name in differing if name not in _FROM_THE_LIKELIHOOD]
        if differing:
            raise InputError(
                "pymc_model is not this model's build() with additions: they differ in "
                f"{listing(differing, 6)}. Pass the model object that it was built from, with the "
                "same data and priors. To change or fix a variable, use with_priors before build()."
            )
    terms = graph.factors(built)
    informed = {
        parent.name
        for term, parents in terms.items()
        if term is not likelihood
        for parent in parents
    }
    return Additions(
        names=tuple(names),
        informed=tuple(sorted(informed)),
        shift_tied=_shift_tied(built),
        own_likelihood="" if stated else _OWN_LIKELIHOOD,
    )


def _is_from_build(likelihood: Any) -> bool:
    return getattr(likelihood.tag, "from_build", False)


def _shift_tied(built: Any) -> bool:
    if "shift" not in built:
        return False
    rest = [built[name] for name in ("likelihood", "response", "p_respondents") if name in built]
    return bool(graph.linked(built, [built["shift"]]) & set(rest))


def _differences(own: Any, given: Any) -> list[str]:
    """The names of `own`'s variables that `given` lacks, or gives another density or value.

    They are compared by value, at two points, since a copy of a model shares no node with it.
    """
    if own.coords.get("domain") != given.coords.get("domain"):
        return ["domain"]
    names = list(own.named_vars)
    absent = [name for name in names if name not in given or _role(own, name) != _role(given, name)]
    if set(absent) - set(_FROM_THE_LIKELIHOOD):
        return absent
    names = [name for name in names if name not in absent]
    with compat.interpreted():
        start, own_start = given.initial_point(random_seed=0), own.initial_point(random_seed=0)
    if misshapen := [name for name, value in own_start.items() if value.shape != start[name].shape]:
        return misshapen
    rng = np.random.default_rng(0)
    points = {}
    for name, value in start.items():
        noise = rng.uniform(-0.5, 0.5, (2, *value.shape))
        points[name] = value + (noise if value.dtype.kind == "f" else np.zeros(noise.shape, int))
    ours, theirs = (_values(built, names, points) for built in (own, given))
    return absent + [
        name
        for name, first, second in zip(names, ours, theirs, strict=True)
        if first.shape != second.shape
        or not np.allclose(first, second, rtol=1e-10, atol=1e-12, equal_nan=True)
    ]


def _role(built: Any, name: str) -> str:
    """A free variable's name on the sampler's scale; and nothing for any other."""
    return built.rvs_to_values[built[name]].name if built[name] in built.free_RVs else ""


def _values(built: Any, names: list[str], points: dict[str, np.ndarray]) -> list[np.ndarray]:
    """At each point, a random variable's log density or any other variable's value."""
    import pytensor

    random = [built[name] for name in names if built[name] in built.basic_RVs]
    others = [built[name] for name in names if built[name] not in random]
    with compat.interpreted():
        outputs = [*built.logp(random, sum=False), *built.replace_rvs_by_values(others)]
        function = pytensor.function(
            built.value_vars, outputs, mode=graph.plain_mode(), on_unused_input="ignore"
        )
        with np.errstate(all="ignore"):
            rows = [
                function(*(points[value.name][k] for value in built.value_vars)) for k in range(2)
            ]
    values = {
        variable.name: np.array(column)
        for variable, *column in zip([*random, *others], *rows, strict=True)
    }
    return [values[name] for name in names]
