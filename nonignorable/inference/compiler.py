"""Turn a `Density` into machine code for nutpie, at most once for each form of graph.

nutpie's own compiler optimises the whole gradient again in every process, which is most of NUTS's
start-up. Here the C function that nutpie calls is kept on disk, so a later
process only loads it.
"""

import ast
import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import fields, replace
from functools import cache
from hashlib import sha256
from pathlib import Path
from textwrap import indent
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
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.traversal import toposort

from nonignorable.inference import numbers
from nonignorable.inference.density import POINT, Density
from nonignorable.models.parts import graph
from nonignorable.support import compat, kernels
from nonignorable.support.progress import stage

Program = Callable[[], Any]
"""Gives the compiled model that `nutpie.sample` takes, with the model's data as they stand."""

_KEEP = 16
_PROGRAMS: dict[object, Any] = {}
_STEPS: dict[object, Any] = {}
_HARMLESS = (
    ".*(BLAS|Cannot cache compiled|on contiguous|Loop fusion|object mode|should implement).*"
)
_VALUES = types.CPointer(types.double)
_DENSITY_SIGNATURE = types.int64(types.int64, _VALUES, _VALUES, _VALUES, types.voidptr)
_RECORD_SIGNATURE = types.int64(types.uint64, types.uint64, _VALUES, _VALUES, types.voidptr)
# nutpie's convention: 0 is success, and a positive code is a point that NUTS should back away from.
_DENSITY = """
def callback(size, point, gradient, value, table):
    try:
        return 0 if evaluate(size, point, gradient, value, table) else 3
    except Exception:
        return 1
"""
_EVALUATE = """
def evaluate(size, at_point, at_gradient, at_value, table):
    length = carray(table, 1, np.int64)[0]
    as_int64, as_float64 = carray(table, length, np.int64), carray(table, length, np.float64)
    point, gradient = carray(at_point, size), carray(at_gradient, size)
{steps}
    at_value[0] = found[0].item()
    return np.isfinite(at_value[0]) {stores}
"""
_RECORD = """
def callback(size, kept_size, point, kept, numbers):
    for index in range(size):
        kept[index] = point[index]
    return 0
"""


def program(density: Density) -> Program:
    """The density's compiled form. Densities that differ only in numbers and sizes share one."""
    with compat.interpreted():
        form = numbers.form_of(density.log_density, density.coordinates)
    key = _form([form.log_density], [*form.coordinates, *form.numbers]), density.check_bounds
    if key not in _PROGRAMS:
        if len(_PROGRAMS) >= _KEEP:
            del _PROGRAMS[next(iter(_PROGRAMS))]
        with _compiling(density):
            _PROGRAMS[key] = _cached_on_disk(form)
    shell = _shell(_PROGRAMS[key], density.size)
    shapes = [own.type.shape for own in density.coordinates]
    return lambda: replace(shell, user_data=_table(shapes, form))


@contextmanager
def _compiling(density: Density) -> Iterator[None]:
    with (
        stage("Compiling for NUTS"),
        warnings.catch_warnings(),
        compat.interpreted(),
        pm.Model(model=None, check_bounds=density.check_bounds),
    ):
        warnings.filterwarnings("ignore", message=_HARMLESS)
        yield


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


def _cached_on_disk(form: numbers.Form) -> Any:
    from pytensor.link.numba.cache import compile_numba_function_src
    from pytensor.link.numba.dispatch.basic import numba_typify
    from pytensor.link.utils import fgraph_to_python

    from nonignorable.inference.digamma import with_own_digamma

    slopes = pytensor.grad(form.log_density, form.coordinates, disconnected_inputs="ignore")
    outputs = [form.log_density, *slopes]
    outputs = outputs if compat.caches_digamma() else with_own_digamma(outputs)
    inputs = [*form.coordinates, *form.numbers]
    function = compile_function(inputs, outputs, mode="NUMBA", on_unused_input="ignore")
    # Neither of these compiles anything: Numba does that only if the callback is not on disk.
    key = _disk_key(FunctionGraph(inputs, outputs), function.maker.fgraph)
    steps = fgraph_to_python(function.maker.fgraph, _step, type_conversion_fn=numba_typify)
    source = _source(form, steps.__source__)
    names = steps.__globals__ | {"np": np, "carray": numba.carray, "store": _store}
    evaluate = compile_numba_function_src(source, "evaluate", names)
    names = {"evaluate": numba.njit(evaluate, no_cpython_wrapper=True, no_cfunc_wrapper=True)}
    return _callback(_DENSITY, _DENSITY_SIGNATURE, names, key)


def _disk_key(written: FunctionGraph, optimised: FunctionGraph) -> str | None:
    """What names a graph in every process, or None if its machine code cannot be kept.

    PyTensor orders the checks of unknown lengths by chance, so the optimised graph seldom recurs.
    """
    from pytensor.link.numba.dispatch.basic import numba_funcify_and_cache_key

    key = numba_funcify_and_cache_key(optimised)[1]
    if key is None:
        return None
    with suppress(NotImplementedError):  # Some operations have code only once they are rewritten.
        key = numba_funcify_and_cache_key(written)[1] or key
    inputs = [(own.dtype, own.type.shape) for own in written.inputs]
    return repr((key, inputs, pm.modelcontext(None).check_bounds, pm.__version__))


def _step(op: Any, node: Any, **options: Any) -> Any:
    """One operation for Numba, which compiles it once for all the graphs of this process.

    PyTensor would file each on disk too, where nothing bounds them or mends a damaged one.
    """
    from pytensor.link.numba.dispatch.basic import numba_funcify_and_cache_key

    own = numba_funcify_and_cache_key(op, node=node, **options)[1]
    key = own, type(op), *(variable.type for variable in (*node.inputs, *node.outputs))
    if own is None or key not in _STEPS:
        with pytensor.config.change_flags(numba__cache=False):
            _STEPS[key] = numba_funcify_and_cache_key(op, node=node, **options)[0]
    return _STEPS[key]


def _source(form: numbers.Form, of_the_graph: str) -> str:
    """The callback's text: the graph's steps, on inputs that are cut as the `_table` says.

    Written out in it, the steps are optimised once, and not again as part of their caller.
    """
    (function,) = (it for it in ast.parse(of_the_graph).body if isinstance(it, ast.FunctionDef))
    *steps, returned = function.body
    assert isinstance(returned, ast.Return)
    assert returned.value is not None
    cuts, stores, place = [], [], 1
    inputs = zip(function.args.args, [*form.coordinates, *form.numbers], strict=True)
    for number, (argument, own) in enumerate(inputs, 1):
        vector = "point" if own in form.coordinates else f"as_{own.dtype}"
        lengths = "".join(f"as_int64[{place + 2 + axis}], " for axis in range(own.ndim))
        cut = f"{argument.arg} = {vector}[as_int64[{place}] : as_int64[{place + 1}]]"
        cuts.append(cut if own.ndim == 1 else f"{cut}.reshape(({lengths}))")
        if own in form.coordinates:
            stores.append(f"and store(found[{number}], gradient, as_int64[{place}])")
        place += 2 + own.ndim
    lines = [*cuts, *map(ast.unparse, steps), f"found = {ast.unparse(returned.value)}"]
    return _EVALUATE.format(steps=indent("\n".join(lines), 4 * " "), stores=" ".join(stores))


def _table(shapes: list[tuple[int, ...]], form: numbers.Form) -> np.ndarray:
    """Its own length; each input's first place, last place and shape; and then the numbers."""
    values = [it.astype(own.dtype) for it, own in zip(form.values(), form.numbers, strict=True)]
    head = [0]
    length = 1 + sum(2 + own.ndim for own in (*form.coordinates, *form.numbers))
    for first, each in ((0, shapes), (length, [value.shape for value in values])):
        for shape in each:
            head += [first, first := first + math.prod(shape), *shape]
    table = np.concatenate(
        [np.array(head, np.int64), *(it.ravel().view(np.int64) for it in values)]
    )
    table[0] = table.size
    return table


@numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True)
def _store(part: np.ndarray, gradient: np.ndarray, place: int) -> bool:
    """Copy one coordinate's part into the gradient, and say whether it is finite."""
    # Numba's `flat` reads stray memory if the array is a view with no axes.
    for index in np.ndindex(part.shape):
        gradient[place] = part[index]
        if not math.isfinite(gradient[place]):
            return False
        place += 1
    return True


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
    own = sha256(Path(__file__).read_bytes()).hexdigest()
    identity = repr((key, source, own, pytensor.__version__, pytensor.config.numba__fastmath))
    function = compile_numba_function_src(
        source,
        "callback",
        names | {"__name__": __name__},
        cache_key=sha256(identity.encode()).hexdigest() if cached else None,
    )
    folder = pytensor.config.base_compiledir / "nonignorable"
    return kernels.c_function(function, signature, folder if cached else None)


def by_nutpie(density: Density) -> Program:
    """The density through nutpie's own compiler, which knows nothing of an earlier run."""
    data = {
        own: pytensor.shared(own.get_value(), f"data_{number}", shape=own.type.shape)
        for number, own in enumerate(graph.data_of([density.log_density]))
    }
    # PyTensor's own cache would crash on a file that was cut short.
    with _compiling(density), pytensor.config.change_flags(numba__cache=False):
        compiled = nutpie.compile_pymc_model(density.as_model(data))
    # nutpie keeps only the data that are left once it has simplified the graph.
    used = {copy.name: own for own, copy in data.items() if copy.name in compiled.shared_data}
    return lambda: compiled.with_data(**{name: own.get_value() for name, own in used.items()})
