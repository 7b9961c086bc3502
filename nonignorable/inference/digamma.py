"""A digamma function for Numba. PyTensor 2 calls SciPy's, which keeps a graph out of its cache."""

import math
from collections.abc import Sequence
from hashlib import sha256
from pathlib import Path
from typing import Any

import numba
import numpy as np
from pytensor.graph.traversal import toposort
from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key
from pytensor.scalar import upgrade_to_float
from pytensor.scalar.math import Psi
from pytensor.tensor.elemwise import Elemwise

from nonignorable.models.parts import graph

_SERIES = (1 / 12, -691 / 32760, 1 / 132, -1 / 240, 1 / 252, -1 / 120, 1 / 12)
"""B(2k)/2k for the Bernoulli numbers B, from k = 7 down to 1."""


@numba.njit(error_model="numpy")
def digamma(x: float) -> float:
    """Reflect a negative argument, step up to 10, and use the asymptotic series."""
    x = float(x)
    total = 0.0
    if x < 0:
        x, total = 1 - x, -np.pi / np.tan(np.pi * x)
    while x < 10:
        x, total = x + 1, total - 1 / x
    series = 0.0
    for coefficient in _SERIES:
        series = (series + coefficient) / (x * x)
    return total + math.log(x) - 0.5 / x - series


class _Digamma(Psi):
    """PyTensor's operation, compiled from the function above."""


@register_funcify_and_cache_key(_Digamma)
def _compile(op: Any, **options: Any) -> tuple[Any, str]:
    return digamma, sha256(Path(__file__).read_bytes()).hexdigest()


def with_own_digamma(outputs: Sequence[Any]) -> list[Any]:
    """A copy of the graph, with this module's digamma in place of PyTensor's."""
    own = Elemwise(_Digamma(upgrade_to_float, name="digamma"))
    replacements = {
        node.outputs[0]: own(node.inputs[0].astype("float64"))
        for node in toposort(outputs)
        if isinstance(node.op, Elemwise) and type(node.op.scalar_op) is Psi
    }
    return graph.substitute(outputs, replacements)
