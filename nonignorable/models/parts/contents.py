"""The variables of a `pm.Model`: which of them a fit holds, and their dimensions."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from nonignorable.models.draws import Draws
from nonignorable.models.parts import graph, ranges
from nonignorable.models.parts.estimands import is_estimand

if TYPE_CHECKING:
    from nonignorable.models.base import Model

_MOST_SCORES = 50_000_000
_RULED_OUT = 20


@dataclass(frozen=True)
class Variables:
    """A record that does not change when the `pm.Model` is added to."""

    free: list[Any]
    kept: list[Any]
    """All but the working steps. A `_raw` one stays only if the likelihood reads it directly."""
    potentials: list[Any]
    observed: dict[Any, Any]
    """Each observed variable, with its data."""
    data: dict[Any, np.ndarray]
    dims: dict[str, tuple[str, ...]]
    coords: dict[str, list[Any]]

    @classmethod
    def of(cls, model: Model[Any], built: Any) -> Variables:
        named = [*built.free_RVs, *built.deterministics]
        named = [own for own in named if own.name not in model._unkept and not is_estimand(own)]
        shown = [variable for variable in named if not variable.name.endswith("_raw")]
        read = [built[name] for name in ("likelihood", "p_nonrespondents") if name in built]
        return cls(
            free=list(built.free_RVs),
            kept=shown
            + [variable for variable in graph.nearest(read, named) if variable not in shown],
            potentials=list(built.potentials),
            observed={variable: built.rvs_to_values[variable] for variable in built.observed_RVs},
            data={holder: holder.get_value() for holder in graph.data_of(built.data_vars)},
            dims={name: _named(name, axes) for name, axes in built.named_vars_to_dims.items()},
            coords={
                dim: list(labels) for dim, labels in built.coords.items() if labels is not None
            },
        )

    @property
    def working(self) -> list[Any]:
        """The free variables that are not kept, which only PyMC's own tools ask for."""
        return [variable for variable in self.free if variable not in self.kept]

    def log_likelihoods(self, known: graph.Known, size: int) -> Draws:
        """The log density of each observed variable's data, at the `known` draws of the rest."""
        drawn, found = known.keys() - self.observed.keys(), {}
        for variable, data in self.observed.items():
            if size * graph.values_now([data])[0].size > _MOST_SCORES:
                continue
            given = graph.nearest(variable.owner.inputs, [*drawn, *self.observed])
            hidden = {own: own.type() for own in given}
            value = variable.type()
            density = graph.log_density(graph.substitute([variable], hidden)[0], value)
            others = {hidden[own]: self.observed[own] for own in given if own not in drawn}
            (density,) = graph.substitute([density], others | {value: data})
            draws = {hidden[own]: known[own] for own in given if own in drawn}
            found[variable.name] = graph.evaluate([density], draws, size)[0]
        return found

    def unvisited_points(self, known: graph.Known) -> tuple[str, ...]:
        """A warning for each point mass of a prior, unless the likelihood rules that value out.

        A sampler that follows a density never lands on a single value.
        """
        warnings = []
        for variable in self.free:
            points = ranges.point_masses(variable) if variable.dtype.startswith("float") else []
            if allowed := [point for point in points if self._allows(variable, point, known)]:
                warnings.append(
                    f"The prior for {variable.name} gives the "
                    f"value {allowed[0]:g} a probability of its own, which the sampler cannot "
                    "visit. So the fit takes it to be some other value. A narrow distribution "
                    "there, mixed with the rest, would be allowed for."
                )
        return tuple(warnings)

    def _allows(self, variable: Any, point: float, known: graph.Known) -> bool:
        """Whether the potentials stay near their height when some element is moved to `point`."""
        size = 1 + known[variable][0].size
        moved = {own: np.repeat(known[own][:1], size, axis=0) for own in self.free}
        np.fill_diagonal(moved[variable][1:].reshape(size - 1, -1), point)
        terms = [potential.sum() for potential in self.potentials]
        heights = sum(graph.evaluate(terms, moved, size), np.zeros(size))
        return bool((heights[1:] > heights[0] - _RULED_OUT).any())

    def read_by_likelihood(self, name: str) -> bool:
        """Whether the likelihood reads the `pm.Data` of that name."""
        likelihood = [potential for potential in self.potentials if potential.name == "likelihood"]
        return any(holder.name == name for holder in graph.data_of(likelihood))


def _named(name: str, axes: tuple[str | None, ...]) -> tuple[str, ...]:
    """A variable's dimensions. One with no name of its own is numbered."""
    return tuple(
        f"{name}_dim_{axis}" if dim is None or dim in axes[:axis] else dim
        for axis, dim in enumerate(axes)
    )
