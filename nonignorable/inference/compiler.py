"""Turn a `Density` into machine code for nutpie, at most once for each form of graph.

nutpie's own compiler optimises the whole gradient again in every process, which is most of NUTS's
start-up. Here the C function that nutpie calls is filed in PyTensor's cache on disk, so a later
process only loads it.
"""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import fields, replace
from functools import cache
from hashlib import sha256
from typing import Any

import numba
import numpy as np
import nutpie
import pandas as pd
import pymc as pm
import pytensor
from numba import types
from pymc.pytensorf import compile as compile_function
from pytensor.compile.builders import OpFromGraph
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import toposort

from nonignorable.inference.density import NUMBERS, POINT, Density
from nonignorable.models.parts import graph
from nonignorable.support import compat, kernels
from nonignorable.support.progress import stage

Program = Callable[[np.ndarray], Any]
"""Given a density's numbers, the compiled model that `nutpie.sample` takes."""

_KEEP = 16
_PROGRAMS: dict[object, Program] = {}
_HARMLESS = ".*(BLAS|Cannot cache compiled|on contiguous|Loop fusion).*"
_VALUES = types.CPointer(types.double)
_DENSITY_SIGNATURE = types.int64(types.uint64, _VALUES, _VALUES, _VALUES, types.voidptr)
_RECORD_SIGNATURE = types.int64(types.uint64, types.uint64, _VALUES, _VALUES, types.voidptr)
# nutpie's convention: 0 is success, and a positive code is a point that NUTS should back away from.
_DENSITY = """
def callback(size, point, gradient, value, numbers):
    try:
        height, slope = evaluate(carray(point, {size}), carray(numbers, {count}, np.float64))
        carray(gradient, {size})[:] = slope
        value[0] = height.item()
        return 0 if np.isfinite(value[0]) and np.isfinite(slope).all() else 3
    except Exception:
        return 1
"""
_RECORD = """
def callback(size, kept_size, point, kept, numbers):
    for index in range(size):
        kept[index] = point[index]
    return 0
"""


def program(density: Density) -> Program:
    """The density's compiled form. Densities that differ only in their numbers share one."""
    key = _form([density.log_density], [density.point, density.numbers]), density.check_bounds
    if key not in _PROGRAMS:
        if len(_PROGRAMS) >= _KEEP:
            del _PROGRAMS[next(iter(_PROGRAMS))]
        with stage("Compiling for NUTS"), warnings.catch_warnings(), compat.interpreted():
            warnings.filterwarnings("ignore", message=_HARMLESS)
            try:
                _PROGRAMS[key] = _cached_on_disk(density)
            except (ImportError, AttributeError, TypeError, numba.NumbaError):
                # That way leans on parts of nutpie and PyTensor that a release may rename.
                _PROGRAMS[key] = _by_nutpie(density)
    return _PROGRAMS[key]


def _form(outputs: Sequence[Any], inputs: Sequence[Any]) -> tuple[object, ...]:
    """A key that two graphs share only if they compute the same function of their inputs."""
    places = {variable: place for place, variable in enumerate(inputs)}

    def name(variable: Any) -> object:
        if not isinstance(variable, Constant):
            return places.get(variable, variable)
        data = variable.data
        return variable.type, data.tobytes() if isinstance(data, np.ndarray) else repr(data)

    steps: list[object] = [variable.type for variable in inputs]
    for node in toposort(outputs):
        op = node.op
        if isinstance(op, OpFromGraph):  # No two of these are ever equal.
            op = type(op), _form(op.inner_outputs, op.inner_inputs)
        steps.append((op, *map(name, node.inputs)))
        for output in node.outputs:
            places[output] = len(places)
    return (*steps, *map(name, outputs))


def _cached_on_disk(density: Density) -> Program:
    from pytensor.link.numba.dispatch.basic import numba_funcify_and_cache_key

    from nonignorable.inference.digamma import with_own_digamma

    (size,), (count,) = density.point.type.shape, density.numbers.type.shape
    with pm.Model(model=None, check_bounds=density.check_bounds):
        outputs = [density.log_density, pytensor.grad(density.log_density, density.point)]
        outputs = outputs if compat.caches_digamma() else with_own_digamma(outputs)
        function = compile_function(
            [density.point, density.numbers], outputs, mode="NUMBA", on_unused_input="ignore"
        )
    evaluate, key = numba_funcify_and_cache_key(function.maker.fgraph)
    # Inlined, the gradient is optimised once, and not again as part of its caller.
    names = {"evaluate": numba.njit(evaluate.py_func, inline="always")}
    compiled = _callback(_DENSITY.format(size=size, count=count), _DENSITY_SIGNATURE, names, key)
    shell = _shell(compiled, size)
    return lambda numbers: replace(shell, user_data=np.array(numbers, dtype=np.float64))


def _shell(log_density: Any, size: int) -> Any:
    """nutpie's compiled model of one vector, without its data."""
    from nutpie.compile_pymc import CompiledPyMCModel

    parts = {
        "compiled_logp_func": log_density,
        "compiled_expand_func": _keep_point(),
        "initial_point_func": lambda seed: np.random.default_rng(seed).uniform(-1, 1, size),
        "n_expanded": size,
        "shape_info": ([POINT], [slice(0, size)], [(size,)]),
        "dims": {},
        "_n_dim": size,
        "_shapes": {POINT: (size,)},
        "_coords": {"unconstrained_parameter": pd.RangeIndex(size)},
    }
    unused = {"shared_data", "shared_var_keys", "user_data", "logp_func", "expand_func"}
    wanted = {field.name for field in fields(CompiledPyMCModel)}
    return CompiledPyMCModel(**parts, **dict.fromkeys(unused & wanted))


@cache
def _keep_point() -> Any:
    """The callback with which nutpie records a draw."""
    return _callback(_RECORD, _RECORD_SIGNATURE, {}, "")


def _callback(source: str, signature: Any, names: dict[str, Any], key: str | None) -> Any:
    """A C function from `source`. `key` identifies the `names` that it calls, if anything can."""
    from pytensor.link.numba.cache import compile_numba_function_src

    cached = key is not None and pytensor.config.numba__cache
    identity = repr((key, source, pytensor.__version__, pytensor.config.numba__fastmath))
    function = compile_numba_function_src(
        source,
        "callback",
        globals() | names | {"carray": numba.carray},
        cache_key=sha256(identity.encode()).hexdigest() if cached else None,
    )
    return kernels.c_function(function, signature, cached)


def _by_nutpie(density: Density) -> Program:
    with pm.Model(model=None, check_bounds=density.check_bounds) as model:
        shape = density.numbers.type.shape
        inputs = {
            density.point: pm.Flat(POINT, shape=density.point.type.shape),
            density.numbers: pytensor.shared(density.current_numbers(), NUMBERS, shape=shape),
        }
        pm.Potential("density", graph.substitute([density.log_density], inputs)[0])
    compiled = nutpie.compile_pymc_model(model)
    if not graph.nearest([density.log_density], [density.numbers]):
        return lambda numbers: compiled
    return lambda numbers: compiled.with_data(**{NUMBERS: numbers})
