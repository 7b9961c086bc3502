"""Part a log density's numbers from its form, so that a change of numbers compiles nothing."""

from collections.abc import Callable, Collection, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.distribution import SymbolicRandomVariable
from pymc.distributions.shape_utils import _change_dist_size
from pytensor.graph.basic import Constant, clone_get_equiv
from pytensor.graph.rewriting.utils import rewrite_graph
from pytensor.graph.traversal import graph_inputs, toposort
from pytensor.tensor.elemwise import Elemwise
from pytensor.tensor.random.op import RandomVariable
from pytensor.tensor.variable import TensorConstant

from nonignorable.models.parts import graph
from nonignorable.models.parts.graph import data_of


def with_parameters_as_data(outputs: Sequence[Any]) -> list[Any]:
    """A copy of the graph, with data in place of each distribution's fixed parameters."""
    types = {}
    for node in toposort(outputs):
        # The densities of other joint distributions may need their parameters to be constants.
        random = isinstance(node.op, RandomVariable | SymbolicRandomVariable)
        if not random or (node.op.ndim_supp and not isinstance(node.op, pm.Dirichlet)):
            continue
        for parameter in filter(_is_fixed, node.op.dist_params(node)):
            # Beta(2, 8) and Beta(2.1, 8) should be one graph. Elsewhere a whole number may be a
            # size or an index.
            if _is_continuous_in_parameters(node):
                types[parameter] = "float64"
            elif parameter.dtype.startswith("float"):
                types[parameter] = parameter.dtype
    values = graph.values_now(list(types))
    data = {
        parameter: pytensor.shared(value.astype(dtype), shape=value.shape)
        for (parameter, dtype), value in zip(types.items(), values, strict=True)
        if np.isfinite(value).all()
    }
    return graph.substitute(outputs, data, _rebuilt)


def _is_continuous_in_parameters(node: Any) -> bool:
    """Whether this is one of PyMC's own continuous distributions, which can be made again."""
    op = node.op
    kind = type(op)
    if graph.is_logit_normal(node):
        return True
    own = kind.__module__ in ("pymc.distributions.continuous", "pytensor.tensor.random.basic")
    continuous = own and node.default_output().dtype.startswith("float")
    return continuous and (isinstance(op, RandomVariable) or _has_usual_form(node))


def _has_usual_form(node: Any) -> bool:
    """Whether a distribution that is made from others takes just a size and its parameters."""
    op, resize = node.op, _change_dist_size.dispatch
    usual = resize(type(op)) is resize(SymbolicRandomVariable)
    return usual and op.extended_signature is not None and op.size_param(node) is not None


def _rebuilt(node: Any, inputs: list[Any]) -> list[Any]:
    """A distribution that is made from others fixes its inputs' types, so it is made anew."""
    op = node.op
    new = dict(zip(node.inputs, inputs, strict=True))
    retyped = [old for old in new if old is not new[old] and old.type != new[old].type]
    if retyped and isinstance(op, SymbolicRandomVariable) and _is_continuous_in_parameters(node):
        make = pm.LogitNormal.dist if graph.is_logit_normal(node) else op.rebuild_rv
        parameters = [new[parameter] for parameter in op.dist_params(node)]
        return list(make(*parameters, size=new[op.size_param(node)]).owner.outputs)
    return graph.rebuilt(node, inputs)


def _is_fixed(variable: Any) -> bool:
    tensor = isinstance(variable.type, pt.TensorType)
    return tensor and all(isinstance(leaf, Constant) for leaf in graph_inputs([variable]))


def simplified(density: Any, variable_data: Collection[str], *, check_bounds: bool) -> Any:
    """The density in a stable form, with every shape known, which compiles faster.

    Whole numbers, such as lengths and indices, become constants unless named in `variable_data`.
    """
    fixed = {}
    for data in data_of([density]):
        value = data.get_value()
        varies = data.dtype.startswith("float") or data.name in variable_data
        fixed[data] = pt.specify_shape(data, value.shape) if varies else pt.constant(value)
    rewrites = [
        "canonicalize",
        "stabilize",
        *([] if check_bounds else ["local_remove_check_parameter"]),
    ]
    density = graph.substitute([density], fixed)[0]
    # Rewriting works in place, and the model shares these nodes.
    copies = clone_get_equiv(list(graph_inputs([density])), [density], copy_inputs=False)
    return rewrite_graph(copies[density], include=rewrites, clone=False)


def _is_array_of_data(variable: Any, user: Any) -> bool:
    """Whether an operation's input is a constant of several numbers, which are not indices."""
    if not isinstance(variable, TensorConstant) or variable.data.size < 2:
        return False
    return variable.dtype.startswith("float") or isinstance(user.op, Elemwise)


def gathered(density: Any, point: Any, name: str) -> tuple[Any, Any, Callable[[], list[Any]]]:
    """The density as a function of `point` and one vector; that vector; and its pieces' values.

    The pieces are whatever follows from data alone. They are worked out once for a run, and not at
    every step of it.
    """
    moving = {point}
    from_data = set(data_of([density]))
    pieces = {}
    for node in toposort([density]):
        tensors = all(isinstance(output.type, pt.TensorType) for output in node.outputs)
        if moving.intersection(node.inputs) or not tensors:
            moving.update(node.outputs)
            arrays = [
                given
                for given in node.inputs
                if given in from_data or _is_array_of_data(given, node)
            ]
            pieces.update(dict.fromkeys(arrays))
        elif from_data.intersection(node.inputs):
            from_data.update(node.outputs)
    evaluate = graph.function([], list(pieces))
    values = evaluate()
    # An empty vector would have no address.
    numbers = pt.vector(name, shape=(1 + sum(value.size for value in values),), dtype="float64")
    first = 1
    for piece, value in zip(list(pieces), values, strict=True):
        part = numbers[first : first + value.size].reshape(value.shape)
        pieces[piece] = (part if value.ndim else numbers[first]).astype(piece.dtype)
        first += value.size
    return graph.substitute([density], pieces)[0], numbers, evaluate
