"""The summed-out nonignorable likelihood as a differentiable PyTensor operation."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from numba import njit
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch import numba_funcify

from nonignorable import compat
from nonignorable.inference.nonresponse.latent_sum import value_and_gradient


@compat.with_gradient
class _LatentSum(Op):
    """(shapes, counts) → the value followed by its gradient. Only the value is differentiable."""

    __props__ = ()

    def make_node(self, shapes: Any, counts: Any) -> Any:
        return Apply(self, [shapes, pt.as_tensor(counts)], [pt.tensor(dtype="float64", shape=(7,))])

    def perform(self, node: Any, inputs: list[np.ndarray], outputs: Any) -> None:
        outputs[0][0] = value_and_gradient(inputs[0].copy(), inputs[1].copy())

    def pullback(self, inputs: list[Any], outputs: list[Any], cotangents: list[Any]) -> list[Any]:
        return [cotangents[0][0] * outputs[0][1:], pt.zeros_like(inputs[1])]


@numba_funcify.register(_LatentSum)
def _compile(op: Any, **options: Any) -> Any:
    return njit(lambda shapes, counts: value_and_gradient(shapes.copy(), counts.copy()))


def log_likelihood(shapes: list[Any], counts: np.ndarray) -> Any:
    """The log-likelihood of all areas, given the six Beta parameters."""
    return _LatentSum()(pt.stack(shapes).astype("float64"), counts)[0]
