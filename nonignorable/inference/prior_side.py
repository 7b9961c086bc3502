"""A fit's priors, read from its `pm.Model`: their log density at its draws, and draws from them."""

from functools import cached_property
from typing import Any

import numpy as np

from nonignorable.inference.families import shortcuts_for
from nonignorable.inference.posterior import Posterior
from nonignorable.inference.sampler import Outline
from nonignorable.models.base import Model
from nonignorable.models.draws import Draws, size_of
from nonignorable.models.lineage import is_stock
from nonignorable.models.priors import Unsaved, is_common
from nonignorable.support import compat
from nonignorable.support.errors import InputError, UnderivableError

_WORKING, _STREAM = 6, 7
_PROBE = 40


def exported_draws(posterior: Posterior) -> Draws:
    """The draws, with every other free variable of the `pm.Model`, as PyMC's tools expect."""
    model, draws, made = posterior.as_sampled, posterior.draws, {}
    if is_stock(model):
        made = shortcuts_for(model).working_draws(model, draws, posterior.settings.rng(_WORKING))
    return draws | made | posterior.working


def within_supports(model: Model[Any], draws: Draws) -> np.ndarray:
    """Which draws keep every parameter in its range. PyMC cannot truncate every prior itself."""
    inside = np.ones(size_of(draws), dtype=bool)
    for name, values in draws.items():
        lower, upper = model.supports.get(name.removesuffix("_respondents"), (-np.inf, np.inf))
        inside &= ((values >= lower) & (values <= upper)).reshape(inside.size, -1).all(axis=1)
    return inside


class PriorSide:
    """`draws` are the posterior's, with every free variable."""

    def __init__(self, posterior: Posterior, draws: Draws) -> None:
        self._posterior, self._model, self._draws = posterior, posterior.as_sampled, draws

    @cached_property
    def _variables(self) -> Any:
        if self._posterior.extended:
            return self._posterior.prepared.variables
        compat.pymc()
        from nonignorable.models.parts.contents import Variables

        prepared = self._posterior.prepared
        if prepared is not None:
            return prepared.variables
        return Variables.of(self._model, (self._posterior.settled or self._model).build())

    def outline(self) -> Outline:
        """Nothing, if the priors were code that this process has not seen."""
        posterior, priors = self._posterior, self._model.priors
        unsaved = any(isinstance(prior, Unsaved) for prior in priors.values())
        if unsaved or (posterior.extended and posterior.prepared is None):
            return Outline({}, [])
        if self._model._additions.own_likelihood and posterior.prepared is None:
            return Outline({}, [])  # The class has been edited since.
        defaults = self._model.default_priors()
        plain = all(_is_plain(prior, defaults.get(name)) for name, prior in priors.items())
        is_plain = plain and is_stock(self._model) and not posterior.extended
        if is_plain and (outline := shortcuts_for(self._model).outline(self._model, self._draws)):
            return outline
        try:
            return self.outline_from_graph()
        except UnderivableError:  # Its class is not defined here.
            return Outline({}, [])

    def outline_from_graph(self) -> Outline:
        """The way with no shortcut."""
        from nonignorable.models.parts import graph

        variables = self._variables
        free = {variable.name: variable.owner.op.ndim_supp for variable in variables.free}
        free = free if free.keys() <= self._draws.keys() else {}
        if any(potential.name != "likelihood" for potential in variables.potentials):
            return Outline(free, [])
        improper = [variable for variable in variables.free if not _can_simulate(variable)]
        named = [
            variable
            for variable in (*variables.kept, *variables.working)
            if variable.name in self._draws
        ]
        simulated = [variable.name for variable in named if not graph.nearest([variable], improper)]
        if (
            simulated
            and within_supports(self._model, self._forward(simulated, _PROBE, 0)).mean() < 0.1
        ):
            return Outline(free, [])
        return Outline(free, simulated, whole=bool(simulated) and not improper)

    def _forward(self, names: list[str], size: int, seed: Any) -> Draws:
        by_name = {
            variable.name: variable
            for variable in (*self._variables.kept, *self._variables.working)
        }
        return dict(zip(names, _draw([by_name[name] for name in names], size, seed), strict=True))

    def simulate(self, names: list[str], size: int) -> Draws:
        """Draws from the prior."""
        rng = self._posterior.settings.rng(_STREAM)
        found = 0
        batches: list[Draws] = []
        while found < size:
            if len(batches) > 50:
                raise InputError("The priors fall mostly outside their parameters' ranges.")
            batch = self._forward(names, size, rng)
            inside = within_supports(self._model, batch)
            batches.append({name: values[inside] for name, values in batch.items()})
            found += int(inside.sum())
        return {name: np.concatenate([batch[name] for batch in batches])[:size] for name in names}

    def log_density(self) -> Draws:
        """Each free variable's log prior density, given the variables that it depends on."""
        import pymc as pm

        from nonignorable.models.parts import graph

        free, size = self._variables.free, self._posterior.settings.total
        values = {variable: variable.type() for variable in free}
        known = {values[variable]: self._draws[variable.name] for variable in free}
        terms = []
        for variable in free:
            if isinstance(variable.owner.op, pm.Beta):
                # A rate that rounded to 0 or 1 would have an infinite density.
                known[values[variable]] = np.clip(known[values[variable]], 1e-300, 1 - 1e-16)
            parents = {
                parent: values[parent] for parent in graph.nearest(variable.owner.inputs, free)
            }
            given = graph.substitute([variable], parents | self._variables.observed)[0]
            terms.append(graph.log_density(given, values[variable]))
        densities = graph.evaluate(terms, known, size)
        return {variable.name: density for variable, density in zip(free, densities, strict=True)}


def _draw(variables: list[Any], size: int, seed: Any) -> list[np.ndarray]:
    import pymc as pm

    from nonignorable.models.parts.graph import plain_mode

    with compat.interpreted(), np.errstate(all="ignore"):
        return list(pm.draw(variables, size, random_seed=seed, mode=plain_mode()))


def _can_simulate(variable: Any) -> bool:
    try:
        _draw([variable], 2, 0)
    except (NotImplementedError, ValueError, RuntimeError):
        return False
    return True


def _is_plain(prior: Any, default: Any) -> bool:
    """Whether a prior is sure to be one free variable under its own name."""
    named = any(is_common(prior, kind) is not None for kind in ("Beta", "Gamma", "Shrinkage"))
    spread = (is_common(prior, "Normal") or (0, 0))[1] > 0
    return isinstance(prior, str) or named or spread or prior == default
