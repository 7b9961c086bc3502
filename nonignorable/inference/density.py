"""A `pm.Model` as NUTS sees it: one density on one vector, and the way back to its variables."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.logprob.basic import transformed_conditional_logp
from pymc.logprob.utils import replace_rvs_by_values

from nonignorable.inference import numbers
from nonignorable.models.parts import graph
from nonignorable.models.parts.coordinates import Standardising
from nonignorable.support import compat
from nonignorable.support.errors import InputError, listing

POINT = "point"


@dataclass(frozen=True)
class Reparameterisation:
    """A shortcut's way to the same posterior: better coordinates, or variables summed out."""

    coordinates: list[Any] = field(default_factory=list)
    """New unbounded inputs of a fixed shape, which start near 0."""
    values: dict[Any, Any] = field(default_factory=dict)
    """Free variables of the model, each as a function of the coordinates and the other ones."""
    log_density: Any = 0.0
    """The log Jacobian of `values`, and whatever takes the place of the likelihood."""
    summed_out: list[Any] = field(default_factory=list)
    """The variables that leave the density, and take the likelihood with them."""
    draw_summed_out: Callable[[graph.Known, np.random.Generator], graph.Known] | None = None


class Density:
    """`log_density` is that of `built`'s posterior, as a function of the `coordinates`.

    NUTS moves one vector, which holds them end to end. Discrete variables are left for `draws`,
    which simulates them afterwards. A `plain` density is the one that PyMC gives, with no attempt
    to make it quicker to sample or to compile.
    """

    def __init__(
        self,
        built: Any,
        reparameterisation: Reparameterisation,
        variable_data: Sequence[str] = (),
        *,
        plain: bool = False,
    ) -> None:
        self.built = built
        self._reparameterisation = reparameterisation
        self._afterwards = _afterwards(built)
        leaving = [*reparameterisation.summed_out, *self._afterwards]
        self._sampled = [variable for variable in built.free_RVs if variable not in leaving]
        if not self._sampled:
            raise InputError("The model has no continuous variable to sample. Give one a prior.")
        self.check_bounds = built.check_bounds
        self._observed = graph.observed(built, 1)
        with compat.interpreted(), np.errstate(all="ignore"):
            starts = self._starts()
            self.coordinates = [
                pt.tensor(shape=it.shape, dtype="float64") for it in starts.values()
            ]
            self.size = sum(start.size for start in starts.values())
            moved = {
                value: (own + pytensor.shared(start.astype("float64"), shape=start.shape)).astype(
                    value.dtype
                )
                for own, (value, start) in zip(self.coordinates, starts.items(), strict=True)
            }
            outputs = self._as_pymc_gives_it() if plain else self._reparameterised()
            density, *values = graph.substitute(outputs, moved)
            self._unpack = graph.Evaluator(values, self.coordinates)
            if not plain:
                density = numbers.simplified(density, variable_data, check_bounds=self.check_bounds)
            self.log_density = density

    def split(self, points: Any) -> dict[Any, Any]:
        """Each of the coordinates, from NUTS's vector along the last axis of `points`."""
        parts, first = {}, 0
        for own in self.coordinates:
            last = first + math.prod(own.type.shape)
            lead = (-1,) * (points.ndim - 1)
            parts[own], first = points[..., first:last].reshape((*lead, *own.type.shape)), last
        return parts

    def as_model(self, data: Mapping[Any, Any] | None = None) -> Any:
        """A `pm.Model` of the one vector, with `data` in place of those that it maps from."""
        with compat.interpreted(), pm.Model(model=None, check_bounds=self.check_bounds) as model:
            parts = self.split(pm.Flat(POINT, shape=(self.size,)))
            parts = {own: pt.specify_shape(part, own.type.shape) for own, part in parts.items()}
            pm.Potential(
                "density", graph.substitute([self.log_density], {**parts, **(data or {})})[0]
            )
        return model

    def _starts(self) -> dict[Any, np.ndarray]:
        """Each input of the density, with its value at the origin of NUTS's vector."""
        built = self.built
        initial = built.initial_point(random_seed=0)
        starts = {
            coordinate: np.zeros(coordinate.type.shape)
            for coordinate in self._reparameterisation.coordinates
        }
        for variable in self._sampled:
            if variable not in self._reparameterisation.values:
                value = built.rvs_to_values[variable]
                centred = isinstance(built.rvs_to_transforms[variable], Standardising)
                # PyMC's start can lie outside a truncated distribution's range.
                start = np.where(np.isfinite(initial[value.name]), initial[value.name], 0)
                starts[value] = np.zeros(start.shape) if centred else start
        return starts

    def _as_pymc_gives_it(self) -> list[Any]:
        """The log density and then each sampled variable, as functions of the model's values."""
        built = self.built
        total = built.logp([*self._sampled, *built.observed_RVs, *built.potentials])
        return [total, *built.replace_rvs_by_values(self._sampled)]

    def _reparameterised(self) -> list[Any]:
        """The same, with any new coordinates, and with data in place of the priors' parameters."""
        built, reparameterisation = self.built, self._reparameterisation
        random = [*self._sampled, *built.observed_RVs]
        others = [
            potential
            for potential in built.potentials
            if not (reparameterisation.summed_out and potential.name == "likelihood")
        ]
        others.append(pt.as_tensor(reparameterisation.log_density))
        originals = [*random, *others, *reparameterisation.values.values()]
        new = dict(zip(originals, numbers.with_parameters_as_data(originals), strict=True))

        stand_ins = {variable: new[variable].type() for variable in reparameterisation.values}
        to_values = built.rvs_to_values | stand_ins
        to_transforms = built.rvs_to_transforms | dict.fromkeys(reparameterisation.values)
        scales = {
            "rvs_to_values": {new[variable]: to_values[variable] for variable in random},
            "rvs_to_transforms": {new[variable]: to_transforms[variable] for variable in random},
        }

        def by_values(variables: Iterable[Any]) -> list[Any]:
            return replace_rvs_by_values([new[variable] for variable in variables], **scales)

        terms = transformed_conditional_logp([new[variable] for variable in random], **scales)
        total = pt.add(*(term.sum() for term in [*terms, *by_values(others)]), 0.0)
        outputs = [total, *by_values(self._sampled)]
        if reparameterisation.values:
            values = by_values(reparameterisation.values.values())
            outputs = graph.substitute(outputs, dict(zip(stand_ins.values(), values, strict=True)))
        return outputs

    def draws(
        self, points: np.ndarray, wanted: Sequence[Any], rng: np.random.Generator
    ) -> list[np.ndarray]:
        """The `wanted` variables of the model, at draws of NUTS's vector."""
        size = len(points)
        known = dict(zip(self._sampled, self._unpack(self.split(points), size), strict=True))
        known |= {
            variable: np.broadcast_to(data, (size, *data.shape[1:]))
            for variable, data in self._observed.items()
        }
        if self._reparameterisation.draw_summed_out:
            known |= self._reparameterisation.draw_summed_out(known, rng)
        if self._afterwards:
            simulated = graph.simulate(self._afterwards, known, size, rng)
            known |= dict(zip(self._afterwards, simulated, strict=True))
        derived = [variable for variable in wanted if variable not in known]
        known |= dict(zip(derived, graph.evaluate(derived, known, size), strict=True))
        return [known[variable] for variable in wanted]


def _afterwards(built: Any) -> list[Any]:
    """The discrete variables and their descendants, on which no data may depend."""
    discrete = [variable for variable in built.free_RVs if not variable.dtype.startswith("float")]
    if blocking := graph.nearest([*built.observed_RVs, *built.potentials], discrete):
        names = listing(variable.name for variable in blocking)
        raise InputError(
            f"NUTS cannot sample the discrete {names}, on which data or a potential depend. "
            "Sum it out, as pm.Mixture does."
        )
    return [variable for variable in built.free_RVs if graph.nearest([variable], discrete)]
