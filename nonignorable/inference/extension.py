"""Check that a `pm.Model` is what its model object says, and find what it adds."""

from dataclasses import replace
from typing import Any

import numpy as np
from pytensor.graph.traversal import ancestors

from nonignorable.models.base import Model
from nonignorable.models.lineage import Additions, overrides
from nonignorable.models.parts import graph
from nonignorable.models.parts.estimands import is_estimand
from nonignorable.models.unseen import COUNTED_BY_HAND
from nonignorable.support import compat
from nonignorable.support.errors import InputError, listing

_OWN_LIKELIHOOD = (
    "the pm.Model's likelihood is not the one that the class states. "
    "State yours in a subclass instead."
)
_FROM_THE_LIKELIHOOD = ("likelihood", "chances", "q", "p_nonrespondents")


def additions(model: Model[Any], built: Any, *, given: bool) -> Additions:
    """What `built` holds beyond the class's statement. If `given`, it came from the user."""
    if "likelihood" not in [potential.name for potential in getattr(built, "potentials", ())]:
        raise InputError("pymc_model has no likelihood. Start from this model's build().")
    likelihood, names = built["likelihood"], []
    stated = _is_from_build(likelihood)
    if given or model._extensions:
        own = model._before_extensions().build()
        names = [
            name for name in built.named_vars if name not in own or _replaces(built, own, name)
        ]
        differing = _differences(model.build() if given and model._extensions else own, built)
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
    found = Additions(
        names=tuple(names),
        informed=tuple(sorted(informed)),
        from_extensions=bool(model._extensions),
        shift_tied=_shift_tied(built),
        own_likelihood="" if stated else _OWN_LIKELIHOOD,
        potentials=tuple(
            term.name
            for term in built.potentials
            if term is not likelihood or hasattr(term.tag, "of_the_sample")
        ),
    )
    return _with_bearings(model, built, found)


def _replaces(built: Any, own: Any, name: str) -> bool:
    """Whether a modeler's variable has taken the name of one of the statement's estimands."""
    return is_estimand(own[name]) and not is_estimand(built[name])


def _with_bearings(model: Model[Any], built: Any, found: Additions) -> Additions:
    """Sort the added data and potentials by what they may say of the units that were not seen.

    What reads only the population's estimands, as a benchmark does, says nothing of them.
    """
    estimands = [own for own in built.deterministics if is_estimand(own) or own.name in ("p", "mu")]
    of_the_sample = getattr(built["likelihood"].tag, "of_the_sample", built["likelihood"])
    new = set(built.free_RVs) - set(ancestors([of_the_sample]))
    is_said = overrides(model, "nonsampled_distribution")
    is_said |= any(name in built for name in COUNTED_BY_HAND)
    on_selection, on_unseen = [], []
    terms = [*built.observed_RVs, *(built[name] for name in found.potentials)]
    for term in () if is_said else terms:
        is_potential = term.name in found.potentials
        inputs = [term] if is_potential else term.owner.inputs
        read = set(ancestors(inputs, blockers=[*built.free_RVs, *estimands]))
        names = {variable.name for variable in read}
        if names.intersection(model._outcome_level):
            by_unit = is_potential or _size(built, term) > len(model.data.domains) + 1
            if read & new and (by_unit or not term.dtype.startswith("float")):
                on_selection.append(term.name)
            elif by_unit:
                on_unseen.append(term.name)
        elif any(names.issuperset(needed) for needed in model._of_the_unseen):
            on_unseen.append(term.name)
    overall = [own for own in estimands if own.name.endswith("_all")]
    on_overall = [
        own.name
        for own in (*built.basic_RVs, *built.potentials, *built.deterministics)
        if graph.nearest(own.owner.inputs, overall)
    ]
    return replace(
        found,
        on_selection=tuple(on_selection),
        on_unseen=tuple(on_unseen),
        on_overall=tuple(on_overall),
    )


def _size(built: Any, observed: Any) -> int:
    return int(graph.values_now([built.rvs_to_values[observed]])[0].size)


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
    replaced = [name for name in own.named_vars if name in given and _replaces(given, own, name)]
    # If one is the modeler's, so is whatever the statement would make of it.
    names = [name for name in own.named_vars if not (replaced and is_estimand(own[name]))]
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
