"""A `pm.Model` as NUTS sees it: one density on one vector, and the way back to its variables."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.basic import transformed_conditional_logp
from pymc.logprob.utils import replace_rvs_by_values
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.traversal import graph_inputs

from nonignorable import compat
from nonignorable.errors import InputError, listing
from nonignorable.inference import graph
from nonignorable.models.parts.coordinates import Standardising

POINT = "point"


@dataclass(frozen=True)
class Recasting:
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
    """`flat` is a `pm.Model` of one variable, `POINT`, whose posterior is that of `built`.

    Data become constants, but for those named in `variable_data`. Discrete variables are left for
    `draws`, which simulates them afterwards.
    """

    def __init__(self, built: Any, recasting: Recasting, variable_data: Sequence[str] = ()) -> None:
        self.built, self._recasting, self._afterwards = built, recasting, _afterwards(built)
        leaving = [*recasting.summed_out, *self._afterwards]
        self._sampled = [variable for variable in built.free_RVs if variable not in leaving]
        if not self._sampled:
            raise InputError("The model has no continuous variable to sample. Give one a prior.")
        with compat.interpreted():
            starts = self._starts()
            size = sum(start.size for start in starts.values())
            with pm.Model(model=None, check_bounds=built.check_bounds) as self.flat:
                self._point = pm.Flat(POINT, shape=size)
                density, *values = self._at_point(starts)
                pm.Potential("density", _with_fixed_data(density, variable_data))
        self._unpack = graph.Evaluator(values, [self._point])

    def _starts(self) -> dict[Any, np.ndarray]:
        """Each input of the density, with its value at the origin of `POINT`."""
        built, initial = self.built, self.built.initial_point(random_seed=0)
        starts = {it: np.zeros(it.type.shape) for it in self._recasting.coordinates}
        for variable in self._sampled:
            if variable not in self._recasting.values:
                value = built.rvs_to_values[variable]
                centred = isinstance(built.rvs_to_transforms[variable], Standardising)
                start = initial[value.name]
                starts[value] = np.zeros(start.shape) if centred else start
        return starts

    def _at_point(self, starts: dict[Any, np.ndarray]) -> list[Any]:
        """The log density, and then each sampled variable, as functions of `POINT`."""
        built, recasting = self.built, self._recasting
        stand_ins = {variable: variable.type() for variable in recasting.values}
        scales = {
            "rvs_to_values": built.rvs_to_values | stand_ins,
            "rvs_to_transforms": built.rvs_to_transforms | dict.fromkeys(recasting.values),
        }
        potentials = [
            potential
            for potential in built.potentials
            if not (recasting.summed_out and potential.name == "likelihood")
        ]
        terms = transformed_conditional_logp([*self._sampled, *built.observed_RVs], **scales)
        terms += replace_rvs_by_values([*potentials, pt.as_tensor(recasting.log_density)], **scales)
        outputs = [pt.add(*(term.sum() for term in terms), 0.0)]
        outputs += replace_rvs_by_values(self._sampled, **scales)
        if recasting.values:
            values = replace_rvs_by_values(list(recasting.values.values()), **scales)
            outputs = graph.substitute(outputs, dict(zip(stand_ins.values(), values, strict=True)))
        pieces, first = {}, 0
        for value, start in starts.items():
            piece = self._point[first : first + start.size].reshape(start.shape)
            pieces[value] = pt.specify_shape(piece + start, start.shape).astype(value.dtype)
            first += start.size
        return graph.substitute(outputs, pieces)

    def draws(
        self, points: np.ndarray, wanted: Sequence[Any], rng: np.random.Generator
    ) -> list[np.ndarray]:
        """The `wanted` variables of the model, at draws of `POINT`."""
        built, size = self.built, len(points)
        known = dict(zip(self._sampled, self._unpack({self._point: points}, size), strict=True))
        known |= graph.observed(built, size)
        if self._recasting.draw_summed_out:
            known |= self._recasting.draw_summed_out(known, rng)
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
        raise InputError(
            f"NUTS cannot sample the discrete {listing(it.name for it in blocking)}, on which data "
            "or a potential depend. Sum it out, as pm.Mixture does."
        )
    return [variable for variable in built.free_RVs if graph.nearest([variable], discrete)]


def _with_fixed_data(density: Any, variable_data: Sequence[str]) -> Any:
    """Constant data and shapes compile faster."""
    fixed = {}
    for data in graph_inputs([density]):
        if isinstance(data, SharedVariable) and isinstance(data.type, pt.TensorType):
            value = data.get_value()
            varies = data.name in variable_data
            fixed[data] = pt.specify_shape(data, value.shape) if varies else pt.constant(value)
    return graph.substitute([density], fixed)[0]
