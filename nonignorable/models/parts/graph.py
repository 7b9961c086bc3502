"""Read a PyMC graph: what depends on what, and its values at given draws. Nothing is compiled."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.compile.mode import Mode
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import equal_computations
from pytensor.graph.replace import vectorize_graph
from pytensor.graph.traversal import ancestors, graph_inputs, toposort
from pytensor.tensor.random.op import RandomVariable

from nonignorable.support import compat, interrupts

Known = dict[Any, np.ndarray]
"""Draws by symbolic variable. The first axis runs over draws."""

_DRAWS_AT_ONCE = 500


def nearest(outputs: Sequence[Any], among: Collection[Any]) -> list[Any]:
    """The variables in `among` that `outputs` depend on without passing through another."""
    among = set(among)
    return [variable for variable in ancestors(outputs, blockers=among) if variable in among]


def observed(built: Any, size: int) -> Known:
    """A model's observed variables, with their data repeated as `size` draws."""
    with compat.interpreted():
        data = {variable: built.rvs_to_values[variable].eval() for variable in built.observed_RVs}
    return {
        variable: np.broadcast_to(values, (size, *values.shape))
        for variable, values in data.items()
    }


def shapes(built: Any) -> list[tuple[int, ...]]:
    """The shape of each free variable."""
    with compat.interpreted():
        found = built.eval_rv_shapes()
    return [tuple(map(int, found[variable.name])) for variable in built.free_RVs]


def factors(built: Any) -> dict[Any, list[Any]]:
    """Each term of the joint density, with the free variables besides its own that it involves."""
    free = built.free_RVs
    terms = {variable: variable.owner.inputs for variable in built.basic_RVs}
    terms |= {potential: [potential] for potential in built.potentials}
    return {term: nearest(inputs, free) for term, inputs in terms.items()}


def is_independent(built: Any, variable: Any) -> bool:
    """Whether a variable is a free one, whose prior involves no other."""
    return variable in built.free_RVs and not nearest(variable.owner.inputs, built.free_RVs)


def linked(built: Any, start: Sequence[Any]) -> set[Any]:
    """The terms of the density that a chain of shared free variables joins to `start`."""
    reached = set(nearest(start, built.free_RVs))
    groups = [{term, *involved} for term, involved in factors(built).items()]
    while joined := [group for group in groups if group & reached and group - reached]:
        reached.update(*joined)
    return reached


def rebuilt(node: Any, inputs: list[Any]) -> list[Any]:
    """The outputs of a node's operation on other inputs."""
    return list(node.clone_with_new_inputs(inputs, strict=False).outputs)


def substitute(
    outputs: Sequence[Any],
    replacements: Mapping[Any, Any],
    rebuild: Callable[[Any, list[Any]], list[Any]] = rebuilt,
) -> list[Any]:
    """Rebuild what lies between `replacements` and `outputs`, so that fixed shapes carry down."""
    new = dict(replacements)
    for node in toposort(outputs, blockers=replacements):
        if any(given in new for given in node.inputs):
            results = rebuild(node, [new.get(given, given) for given in node.inputs])
            for old, output in zip(node.outputs, results, strict=True):
                new.setdefault(old, output)
    return [new.get(output, output) for output in outputs]


def function(inputs: Sequence[Any], outputs: Sequence[Any]) -> Callable[..., list[np.ndarray]]:
    """`outputs` as an interpreted function of `inputs`, and of the data as they stand at a call."""
    with compat.interpreted():
        steps = pytensor.function(inputs, outputs, mode=plain_mode(), on_unused_input="ignore")

    def call(*values: np.ndarray) -> list[np.ndarray]:
        with compat.interpreted(), np.errstate(all="ignore"):
            return [np.asarray(result) for result in steps(*values)]

    return call


class Evaluator:
    """Symbolic `outputs` as a function of draws of `inputs`, for many draws at once."""

    def __init__(self, outputs: Sequence[Any], inputs: Collection[Any]) -> None:
        self.inputs = nearest(outputs, inputs)
        batches = [
            pt.tensor(dtype=given.dtype, shape=(None, *given.type.shape)) for given in self.inputs
        ]
        self._ranks = [output.ndim for output in outputs]
        if batches:
            with compat.interpreted():
                outputs = vectorize_graph(outputs, dict(zip(self.inputs, batches, strict=True)))
        self._function = function(batches, outputs)

    def __call__(self, known: Mapping[Any, np.ndarray], size: int) -> list[np.ndarray]:
        blocks = []
        for start in range(0, size, _DRAWS_AT_ONCE):
            rows = slice(start, min(start + _DRAWS_AT_ONCE, size))
            arrays = [known[given][rows].astype(given.dtype, copy=False) for given in self.inputs]
            results = self._function(*arrays)
            # An output that depends on no draw comes back once.
            blocks.append(
                [
                    np.broadcast_to(
                        result, (rows.stop - start, *result.shape[result.ndim - rank :])
                    )
                    for result, rank in zip(results, self._ranks, strict=True)
                ]
            )
        return [np.concatenate(parts) for parts in zip(*blocks, strict=True)]


def evaluate(outputs: Sequence[Any], known: Known, size: int) -> list[np.ndarray]:
    """Draws of `outputs`, which must follow from the `known` variables without chance."""
    return Evaluator(outputs, known)(known, size)


def is_logit_normal(node: Any) -> bool:
    """Whether a node is PyMC's logit-normal distribution, which has no class of its own."""
    return type(node.op).__name__ == "LogitNormal" and len(node.op.dist_params(node)) == 2


def log_density(variable: Any, value: Any) -> Any:
    """A random variable's log density at `value`, which is minus infinity outside its range."""
    with compat.interpreted():
        if isinstance(op := getattr(variable.owner, "op", None), pm.Interpolated):
            # Its density reads its table, which a change of size has put inside other steps.
            points, heights, _ = values_now(op.dist_params(variable.owner))
            variable = pm.Interpolated.dist(points.ravel(), heights.ravel())
        return pm.logp(variable, value, warn_rvs=False)


def log_density_in(built: Any, distribution: Any, values: Any) -> Any:
    """`pm.logp` of a `.dist()`, with the variables of the model `built` hidden from it.

    To derive a density, such as a censored one, PyMC would copy them, and the copies stay random.
    """
    values = pt.as_tensor(values)
    parents = nearest([distribution], [*built.basic_RVs, *built.deterministics])
    hidden = {variable: variable.type() for variable in (*parents, values)}
    (alone,) = substitute([distribution], hidden)
    density = log_density(alone, hidden[values])
    return substitute([density], {stand_in: own for own, stand_in in hidden.items()})[0]


def are_alike(first: Any, second: Any) -> bool:
    """Whether two expressions, or two `.dist()`s, are the same steps from the same variables."""
    first, second = pt.as_tensor(first), pt.as_tensor(second)
    operations = [getattr(variable.owner, "op", None) for variable in (first, second)]
    if all(isinstance(operation, RandomVariable) for operation in operations):
        parameters = (own.owner.op.dist_params(own.owner) for own in (first, second))
        return operations[0] == operations[1] and all(map(are_alike, *parameters))
    return bool(equal_computations([first], [second]))


def values_now(outputs: Sequence[Any]) -> list[np.ndarray]:
    """The values of `outputs`, which follow from constants and data alone."""
    return function([], outputs)() if outputs else []


def simulate(
    outputs: Sequence[Any], known: Known, size: int, rng: np.random.Generator
) -> list[np.ndarray]:
    """Draws of random `outputs`, one for each draw of the `known` variables."""
    from pymc.pytensorf import compile as compile_with_updates

    inputs = nearest(outputs, known)
    seed = int(rng.integers(2**32))
    stand_ins = [variable.type() for variable in inputs]
    outputs = substitute(outputs, dict(zip(inputs, stand_ins, strict=True)))
    with compat.interpreted():
        one_draw = compile_with_updates(
            stand_ins, outputs, random_seed=seed, mode=plain_mode(), on_unused_input="ignore"
        )
        rows = []
        for draw in range(size):
            interrupts.check()
            rows.append(one_draw(*(known[given][draw] for given in inputs)))
    return [np.array(column) for column in zip(*rows, strict=True)]


def near_the_priors(built: Any, size: int) -> Known:
    """One value of each free variable as `size` draws, off centre so that none is 0 by chance."""
    rng = np.random.default_rng(0)
    with compat.interpreted():
        start = built.initial_point(random_seed=0)
        outputs = built.replace_rvs_by_values(built.free_RVs)
    point = [start[own.name] for own in built.value_vars]
    point = [
        own + rng.uniform(0.1, 0.4, own.shape) if own.dtype.kind == "f" else own for own in point
    ]
    values = function(built.value_vars, outputs)(*point)
    return {
        variable: np.broadcast_to(value, (size, *value.shape))
        for variable, value in zip(built.free_RVs, values, strict=True)
    }


def plain_mode() -> Any:
    """Each operation as NumPy does it. Rewriting the graph would take longer than it saves."""
    return Mode(linker="py", optimizer=None)


def data_of(outputs: Sequence[Any]) -> list[Any]:
    """The arrays behind `outputs` whose values can be set."""
    shared = (leaf for leaf in graph_inputs(outputs) if isinstance(leaf, SharedVariable))
    return [data for data in shared if isinstance(data.type, pt.TensorType)]
