"""The summed-out nonignorable likelihood as a differentiable PyTensor operation."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from numba import njit
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key

from nonignorable.models.nonresponse.latent_sum import value_and_gradient
from nonignorable.support import compat
from nonignorable.support.kernels import kernel, source_digest


@kernel
def _by_row(shapes: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """`value_and_gradient` for one row of shapes that all areas share, or for a row each."""
    out = np.empty((len(shapes), 7))
    for row in range(len(shapes)):
        own = counts[:, :] if len(shapes) == 1 else counts[:, row : row + 1]
        out[row] = value_and_gradient(shapes[row].copy(), own.copy())
    return out


@compat.with_gradient
class _LatentSum(Op):
    """(shapes, counts) → rows of a value and its gradient. Only the value is differentiable."""

    __props__ = ()

    def make_node(self, shapes: Any, counts: Any) -> Any:
        rows = pt.tensor(dtype="float64", shape=(shapes.type.shape[0], 7))
        return Apply(self, [shapes, pt.as_tensor(counts)], [rows])

    def perform(self, node: Any, inputs: list[np.ndarray], outputs: Any) -> None:
        outputs[0][0] = _by_row(inputs[0].copy(), inputs[1].copy())

    def pullback(self, inputs: list[Any], outputs: list[Any], cotangents: list[Any]) -> list[Any]:
        return [cotangents[0][:, 0, None] * outputs[0][:, 1:], pt.zeros_like(inputs[1])]


@register_funcify_and_cache_key(_LatentSum)
def _compile(op: Any, **options: Any) -> tuple[Any, str]:
    """The operation for Numba, and a key under which it is cached until its source changes."""

    def summed(shapes: np.ndarray, counts: np.ndarray) -> np.ndarray:
        return _by_row(shapes.copy(), counts.copy())

    return njit(summed), source_digest()


def summed_over_latent(shapes: list[Any], counts: np.ndarray) -> Any:
    """The log-likelihood of all areas, given six Beta parameters that are shared or by area."""
    shapes = [pt.atleast_1d(shape) for shape in shapes]
    rows = 1 if all(shape.type.shape == (1,) for shape in shapes) else counts.shape[1]
    columns = [pt.broadcast_to(shape, (rows,)) for shape in shapes]
    return _LatentSum()(pt.stack(columns, axis=1).astype("float64"), counts)[:, 0].sum()
