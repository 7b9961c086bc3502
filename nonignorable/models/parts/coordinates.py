"""Transforms that give NUTS coordinates without a funnel. They change no model.

A hierarchical prior narrows as its concentration grows. Each transform here makes its variable a
location plus a scale times a free coordinate, where the two approximate its posterior given the
prior's parameters. So the free coordinates are near standard normal, and 0 is a good start.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

_LARGEST_CONCENTRATION = 1e13


class Standardising(Transform):
    """What these transforms share. PyMC hands them the random generator, size and parameters."""

    name = "standardised"


class Rescaled(Standardising):
    """A real variable, as `centre` + `scale` · x."""

    ndim_supp = 0

    def __init__(self, centre: Any, scale: Any) -> None:
        self.centre, self.scale = centre, scale

    def forward(self, value: Any, *inputs: Any) -> Any:
        return (value - self.centre) / self.scale

    def backward(self, value: Any, *inputs: Any) -> Any:
        return self.centre + self.scale * value

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return pt.zeros_like(value) + pt.log(self.scale)


def declare_normal(name: str, mean: float, sd: float) -> Any:
    """Add a normal number to the current `pm.Model`: a constant if `sd` is 0, unless that is 0."""
    if sd:
        return pm.Normal(name, mean, sd, default_transform=Rescaled(mean, sd))
    return pm.Deterministic(name, pt.zeros(()) + mean) if mean else 0.0


class WhitenedNormal(Standardising):
    """A normal variable, over its posterior sd given data of the precision `information`."""

    ndim_supp = 0

    def __init__(self, information: Any) -> None:
        self.information = information

    def _scale(self, inputs: tuple[Any, ...]) -> Any:
        # With the sd as a factor, PyTensor 2 rewrites the normal's density without end.
        return (inputs[-1] ** -2.0 + self.information) ** -0.5

    def forward(self, value: Any, *inputs: Any) -> Any:
        return value / self._scale(inputs)

    def backward(self, value: Any, *inputs: Any) -> Any:
        return value * self._scale(inputs)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return pt.log(self._scale(inputs))


class WhitenedBeta(Standardising):
    """A Beta variable's log-odds, near their update by `successes` and `failures`."""

    ndim_supp = 0

    def __init__(self, successes: Any, failures: Any) -> None:
        self.successes, self.failures = successes, failures

    def _location_and_scale(self, inputs: tuple[Any, ...]) -> tuple[Any, Any]:
        up, down = inputs[-2] + self.successes, inputs[-1] + self.failures
        return pt.log(up / down), pt.sqrt(_log_gamma_variance(up) + _log_gamma_variance(down))

    def forward(self, value: Any, *inputs: Any) -> Any:
        location, scale = self._location_and_scale(inputs)
        return (pt.log(value) - pt.log1p(-value) - location) / scale

    def backward(self, value: Any, *inputs: Any) -> Any:
        location, scale = self._location_and_scale(inputs)
        return pt.sigmoid(location + scale * value)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        location, scale = self._location_and_scale(inputs)
        logit = location + scale * value
        stretch = pt.log(scale) - pt.softplus(-logit) - pt.softplus(logit)
        return stretch + within_precision(inputs[-2] + inputs[-1])


class WhitenedDirichlet(Standardising):
    """A Dirichlet variable's log shares, near those of alpha + `counts` · `tilt`.

    Shares ignore a step that is common to all their logarithms. A reflection turns that direction
    into the last axis, which leaves one coordinate fewer than there are shares.
    """

    ndim_supp = 1

    def __init__(self, counts: Any, tilt: Any) -> None:
        self.counts, self.tilt = counts, tilt

    def _location_and_scale(self, inputs: tuple[Any, ...]) -> tuple[Any, Any]:
        alpha = inputs[-1]
        scale = pt.sqrt(_log_gamma_variance(alpha + self.counts))
        return pt.log(alpha + self.counts * self.tilt), scale

    @staticmethod
    def _common_direction(scale: Any) -> Any:
        return 1 / (scale * pt.sqrt((scale**-2).sum(axis=-1, keepdims=True)))

    def _log_shares(self, value: Any, inputs: tuple[Any, ...]) -> Any:
        location, scale = self._location_and_scale(inputs)
        common = self._common_direction(scale)
        # Up to a common step, the reflection changes only the last axis.
        last = -(common[..., :-1] * value).sum(axis=-1, keepdims=True) / (1 + common[..., -1:])
        logits = location + scale * pt.concatenate([value, last], axis=-1)
        return logits - pt.log(pt.exp(logits).sum(axis=-1, keepdims=True))

    def forward(self, value: Any, *inputs: Any) -> Any:
        location, scale = self._location_and_scale(inputs)
        steps = (pt.log(value) - location) / scale
        common = self._common_direction(scale)
        along = (common * steps).sum(axis=-1, keepdims=True) + steps[..., -1:]
        return (steps - common * along / (1 + common[..., -1:]))[..., :-1]

    def backward(self, value: Any, *inputs: Any) -> Any:
        return pt.exp(self._log_shares(value, inputs))

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        _, scale = self._location_and_scale(inputs)
        stretch = pt.log(scale).sum(axis=-1) + 0.5 * pt.log((scale**-2).sum(axis=-1))
        stretch += self._log_shares(value, inputs).sum(axis=-1)
        return stretch + within_precision(inputs[-1].sum(axis=-1))


def within_precision(concentration: Any) -> Any:
    """0, or minus infinity where rounding error would swamp a Beta or Dirichlet density.

    Without this wall, a chain that strays there in warm-up sticks to a peak made of noise.
    """
    return pt.switch(concentration < _LARGEST_CONCENTRATION, 0.0, -np.inf)


def _log_gamma_variance(shape: Any) -> Any:
    """Roughly the variance of the logarithm of a Gamma variable."""
    return 1 / shape + 0.5 / shape**2
