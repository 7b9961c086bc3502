"""A distribution that PyMC lacks, from the functions that another library has for it."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions import transforms
from pytensor.gradient import grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op

from nonignorable.models.priors import Range
from nonignorable.support import compat

Elementwise = Callable[[np.ndarray], np.ndarray]
_STEP = 1e-6


@compat.with_gradient
class BlackBox(Op):
    """A Python function of each element, with another for its derivative."""

    def __init__(self, function: Elementwise, derivative: Elementwise | None = None) -> None:
        self.function, self.derivative = function, derivative

    def make_node(self, values: Any) -> Apply:
        values = pt.as_tensor(values).astype("float64")
        return Apply(self, [values], [values.type()])

    def perform(self, node: Apply, inputs: list[np.ndarray], outputs: list[list[Any]]) -> None:
        with np.errstate(all="ignore"):
            found = self.function(inputs[0].ravel())
        outputs[0][0] = np.array(found, dtype=float).reshape(inputs[0].shape)

    def pullback(self, inputs: list[Any], outputs: list[Any], cotangents: list[Any]) -> list[Any]:
        if self.derivative is None:
            return [grad_not_implemented(self, 0, inputs[0])]
        return [cotangents[0] * BlackBox(self.derivative)(inputs[0])]


def by_density(
    description: str, log_density: Elementwise, quantile: Elementwise, ends: Range
) -> Any:
    """A `.dist()` with that exact density.

    Its gradient is by differences. An error there would slow NUTS, and not bias it.
    """
    lower, upper = ends
    first, median, third = quantile(np.array([0.25, 0.5, 0.75]))

    def slope(values: np.ndarray) -> np.ndarray:
        step = _STEP * np.minimum(np.minimum(values - lower, upper - values), third - first)
        step = np.maximum(step, 4 * np.spacing(np.abs(values)))
        rise = log_density(values + step) - log_density(values - step)
        return np.nan_to_num(rise / (2 * step), posinf=0, neginf=0)

    density = BlackBox(log_density, slope)
    dist = pm.CustomDist.dist(
        logp=density,
        random=lambda rng, size: quantile(rng.random(size or None)),
        support_point=lambda value, size: pt.full_like(value, median),
        class_name="ByDensity",
    )
    bounds = [end if np.isfinite(end) else None for end in ends]
    if bounds != [None, None]:
        interval = transforms.Interval(*bounds)
        transforms._default_transform.register(type(dist.owner.op), lambda op, variable: interval)
    dist.tag.description = description
    return dist
