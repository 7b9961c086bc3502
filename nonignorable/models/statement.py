"""Numbers from a model's own PyMC statement, at a fit's draws. This is the way with no shortcut."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from nonignorable.models.draws import Draws, LabelledDraws, size_of
from nonignorable.models.lineage import underivable
from nonignorable.models.priors import Unsaved
from nonignorable.support import compat

if TYPE_CHECKING:
    from nonignorable.models.base import Model


OPAQUE = (
    "its likelihood is a potential of its own, which does not say how each observation arose. "
    "State it in {} instead."
)


def built(model: Model[Any], draws: Draws) -> Any:
    """`model.build()`, to be read at `draws` and not changed."""
    return _cached(model, tuple(name for name in model.priors if np.ndim(draws.get(name, 0)) == 2))


@lru_cache(maxsize=4)
def _cached(model: Model[Any], by_domain: tuple[str, ...]) -> Any:
    def stand_in(name: str, dims: tuple[str, ...]) -> Any:
        import pymc as pm

        return pm.Flat(name, dims=dims or (("domain",) if name in by_domain else None))

    # Only what lies below the draws is read, so a prior that was not saved is not missed.
    unsaved = [name for name, prior in model.priors.items() if isinstance(prior, Unsaved)]
    return model.with_priors(**dict.fromkeys(unsaved, stand_in)).build()


def expressions(
    model: Model[Any],
    draws: Draws,
    what: str,
    write: Callable[[Any], Sequence[Any]],
    rng: np.random.Generator | None = None,
    inputs: Mapping[Any, np.ndarray] | None = None,
) -> list[np.ndarray]:
    """Draws of what `write` makes of the `pm.Model`, which with `rng` may be random.

    `what` names the result that they are for, should it have to be refused. `inputs` are draws of
    any symbols that `write` brings in.
    """
    from nonignorable.models.parts import graph

    if model._additions.own_likelihood:
        raise underivable(model, what, "")
    try:
        pymc_model = built(model, draws)
        with compat.interpreted():
            outputs = write(pymc_model)
    except KeyError as error:
        why = f"it needs {error}, which code that the model does not hold may have made."
        raise underivable(model, what, why) from error
    known = graph.observed(pymc_model, size_of(draws)) | dict(inputs or {})
    known |= {pymc_model[name]: values for name, values in draws.items() if name in pymc_model}
    for variable in graph.nearest(outputs, [*known, *pymc_model.free_RVs]):
        if variable not in known:
            raise underivable(model, what, f"the fit has no draws of {variable.name!r}.")
    if rng is None:
        return graph.evaluate(outputs, known, size_of(draws))
    return graph.simulate(outputs, known, size_of(draws), rng)


def for_each(distribution: Any, size: int) -> Any:
    """A `.dist()` of that many independent outcomes, even if they all have one distribution."""
    from pymc.distributions.shape_utils import change_dist_size

    return distribution if distribution.ndim else change_dist_size(distribution, (size,))


def mean_of(distribution: Any) -> Any:
    """The mean of a `.dist()`, or None if PyMC has no formula for it."""
    from pymc.distributions.moments.means import mean
    from pymc.exceptions import UndefinedMomentException

    try:
        return mean(distribution)
    except (NotImplementedError, UndefinedMomentException):
        return None


def variable(model: Model[Any], name: str, draws: Draws, what: str, why: str) -> np.ndarray:
    """Draws of a named step of the statement. `why` explains its absence."""

    def find(pymc_model: Any) -> list[Any]:
        if name not in pymc_model:
            raise underivable(model, what, why)
        return [pymc_model[name]]

    return expressions(model, {k: v for k, v in draws.items() if k != name}, what, find)[0]


def chances(model: Model[Any], draws: Draws, what: str) -> np.ndarray:
    """Draws of the chance of each cell of each domain."""
    values = variable(model, "chances", draws, what, OPAQUE.format("chances(model)"))
    totals = values.reshape(*values.shape[:2], -1).sum(axis=2)
    if not (np.allclose(totals, 1) and values.min() > -1e-9):
        raise underivable(model, what, "its chances are not shares that sum to 1. Correct them.")
    return np.maximum(values, 0)


def simulated_alone(model: Model[Any], name: str, size: int, seed: Any) -> LabelledDraws | None:
    """Simulate one prior in a `pm.Model` of its own, unless that would lose something."""
    compat.pymc()
    import pymc as pm

    from nonignorable.models.parts import contents

    with compat.interpreted(), pm.Model(coords=model.coords(), model=None) as alone:
        try:
            model.variable(name)
            if alone.observed_RVs or alone.potentials:
                return None
            own = contents.Variables.of(model, alone)
            wanted = [*own.kept, *own.working]
            values = dict(zip(wanted, pm.draw(wanted, size + 1, random_seed=seed), strict=True))
        except (KeyError, NotImplementedError):
            return None  # It refers to the model's other variables, or is improper.
    draws, working = (
        {variable.name: values[variable][:size] for variable in group}
        for group in (own.kept, own.working)
    )
    return LabelledDraws(draws, working=working, dims=own.dims, coords=own.coords)


def descendants_redone(
    model: Model[Any], draws: Draws, changed: Draws, rng: np.random.Generator
) -> Draws:
    """The draws, with all that the statement derives from the `changed` ones worked out again."""
    from nonignorable.models.parts.estimands import is_estimand
    from nonignorable.models.parts.graph import nearest

    pymc_model = built(model, draws)
    causes = [pymc_model[name] for name in changed if name in pymc_model]
    stale = [
        variable.name
        for variable in [*pymc_model.free_RVs, *pymc_model.deterministics]
        if variable.name not in changed
        and nearest([variable], causes)
        and not is_estimand(variable)
    ]
    kept = {name: values for name, values in draws.items() if name not in stale}
    chance = rng if any(pymc_model[name] in pymc_model.free_RVs for name in stale) else None
    what = f"the effect of {', '.join(changed)}"
    fresh = expressions(
        model, kept, what, lambda pymc_model: [pymc_model[name] for name in stale], chance
    )
    return kept | dict(zip(stale, fresh, strict=True))


def last_declared(model: Model[Any]) -> list[str]:
    """The last variable that has a value for each domain; or if none has, the last of all."""
    pymc_model = built(model, {})
    drawn = {variable.name for variable in (*pymc_model.free_RVs, *pymc_model.deterministics)}
    names = [name for name in pymc_model.named_vars if name in drawn and not name.endswith("_raw")]
    dims = pymc_model.named_vars_to_dims
    return ([name for name in names if "domain" in dims.get(name, ())] or names)[-1:]
