"""Where a PyMC distribution has its mass: the ends of its range, and any single points."""

import warnings
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions import transforms
from pymc.distributions.censored import CensoredRV
from pymc.distributions.distribution import DiracDeltaRV
from pymc.distributions.mixture import MixtureTransformWarning, _BaseMixtureRV
from pymc.distributions.truncated import TruncatedRV
from pytensor.graph.traversal import ancestors
from pytensor.tensor.random.op import RNGConsumerOp

from nonignorable.models.parts import graph
from nonignorable.models.priors import POSITIVE, REAL, UNIT, Range

_BY_TRANSFORM = {"log": POSITIVE, "logodds": UNIT, "circular": (-np.pi, np.pi)}


def default_transform(dist: Any) -> Any:
    """PyMC's own for the distribution, or None."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MixtureTransformWarning)
        return transforms._default_transform(dist.owner.op, dist)


def is_random(variable: Any) -> bool:
    """Whether a variable is a distribution's draw, and not a function of one."""
    node = variable.owner
    is_drawn = node is not None and isinstance(node.op, RNGConsumerOp)
    return is_drawn and isinstance(variable.type, pt.TensorType)


def is_censored(dist: Any) -> bool:
    return isinstance(dist.owner.op, CensoredRV)


def _components(dist: Any) -> list[Any]:
    return dist.owner.inputs[2:] if isinstance(dist.owner.op, _BaseMixtureRV) else []


def ends_of(dist: Any) -> tuple[Any, Any]:
    """The two ends of a distribution's range, which may be arrays or depend on its parameters."""
    if parts := [ends_of(part) for part in _components(dist) if not _is_a_point(part)]:
        if len(_components(dist)) == 1:  # The components lie along its last axis.
            return tuple(
                _over_components(*pair) for pair in zip(parts[0], (pt.min, pt.max), strict=True)
            )
        lower, upper = parts[0]
        for low, high in parts[1:]:
            lower, upper = pt.minimum(lower, low), pt.maximum(upper, high)
        return lower, upper
    own = default_transform(dist)
    fixed = _BY_TRANSFORM.get(getattr(own, "name", ""), REAL)
    fixed = UNIT if graph.is_logit_normal(dist.owner) else fixed
    given = own.args_fn(*dist.owner.inputs) if hasattr(own, "args_fn") else (None, None)
    lower, upper = (
        pt.as_tensor(np.float64(usual) if end is None else end)
        for end, usual in zip(given, fixed, strict=True)
    )
    if isinstance(dist.owner.op, TruncatedRV):
        low, high = ends_of(
            dist.owner.op.base_rv_op.make_node(*dist.owner.inputs[:-2]).default_output()
        )
        lower, upper = pt.maximum(lower, low), pt.minimum(upper, high)
    if isinstance(dist.owner.op, pm.Wald):  # PyMC's transform leaves out its shift.
        lower = dist.owner.op.dist_params(dist.owner)[-1]
    return lower, upper


def has_a_fitting_transform(dist: Any) -> bool:
    """Whether PyMC's own transform, and its starting point, lie within the distribution's range.

    They leave out a Wald's shift, and the range that a truncated distribution had before.
    """
    is_shifted = isinstance(dist.owner.op, pm.Wald) and own_range(dist)[0] != 0
    is_truncated = isinstance(dist.owner.op, TruncatedRV)
    return default_transform(dist) is not None and not (is_shifted or is_truncated)


def _over_components(end: Any, extreme: Any) -> Any:
    return extreme(end, axis=-1) if end.ndim else end


def own_range(dist: Any) -> Range:
    """The least and the most that any of a distribution's values can be."""
    lower, upper = ends_of(dist)
    return _furthest(lower, 0), _furthest(upper, 1)


def _furthest(end: Any, side: int) -> float:
    if is_fixed(end):
        return float((np.min, np.max)[side](graph.values_now([end])[0]))
    drawn = end.owner.inputs[0] if type(end.owner.op).__name__ == "DimShuffle" else end
    return own_range(drawn)[side] if is_random(drawn) else REAL[side]


def is_fixed(variable: Any) -> bool:
    """Whether a variable's value involves no chance."""
    return not random_parents([variable])


def random_parents(variables: list[Any]) -> list[Any]:
    """The nearest draws whose values, and not just whose shapes, these variables depend on."""
    shapes = [own for own in ancestors(variables) if _is_a_shape(own)]
    draws = [own for own in ancestors(variables) if is_random(own)]
    return [own for own in graph.nearest(variables, [*shapes, *draws]) if is_random(own)]


def _is_a_shape(variable: Any) -> bool:
    return variable.owner is not None and type(variable.owner.op).__name__ in ("Shape", "Shape_i")


def _is_a_point(dist: Any) -> bool:
    return isinstance(dist.owner.op, DiracDeltaRV)


def point_masses(dist: Any) -> list[float]:
    """The single values that a continuous variable takes with a positive probability."""
    points = [point for part in _components(dist) for point in point_masses(part)]
    if is_censored(dist) or _is_a_point(dist):
        given = dist.owner.inputs[1:] if is_censored(dist) else dist.owner.inputs[-1:]
        for values in graph.values_now([own for own in given if is_fixed(own)]):
            points += np.unique(values[np.isfinite(values)]).tolist()
    return points
