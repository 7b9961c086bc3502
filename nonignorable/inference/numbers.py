"""Part a log density's numbers from its form, so that other data compile nothing."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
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
from pytensor.scalar import ScalarType
from pytensor.tensor.elemwise import Elemwise
from pytensor.tensor.random.op import RandomVariable
from pytensor.tensor.shape import Reshape, SpecifyShape

from nonignorable.models.parts import graph
from nonignorable.models.parts.graph import data_of

_PLAIN = (0, 0.5, -0.5, 1, -1, 2, -2, 3, -3)
_INDEXING = ("Subtensor", "IncSubtensor", "AdvancedSubtensor", "AdvancedIncSubtensor")
_INDEXING_ROWS = ("AdvancedSubtensor1", "AdvancedIncSubtensor1")
_TAKING_SIZES = ("Alloc", "MakeVector", "Reshape", *_INDEXING, *_INDEXING_ROWS)
"""The operations whose whole numbers are lengths or positions, and never axes."""


def with_parameters_as_data(outputs: Sequence[Any]) -> list[Any]:
    """A copy of the graph, with data in place of each distribution's fixed parameters."""
    types = {}
    for node in toposort(outputs):
        # The densities of other joint distributions may need their parameters to be constants.
        random = isinstance(node.op, RandomVariable | SymbolicRandomVariable)
        random = random and node.op.name != "interpolated"  # Its density reads its constants.
        if not random or (node.op.ndim_supp and not isinstance(node.op, pm.Dirichlet)):
            continue
        if isinstance(node.op, SymbolicRandomVariable) and not _is_continuous_in_parameters(node):
            continue  # It is made from others, and cannot be made again with other inputs.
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


@dataclass(frozen=True, eq=False)
class Form:
    """A log density that holds none of its numbers or sizes, and takes them all as inputs."""

    log_density: Any
    coordinates: list[Any]
    numbers: list[Any]
    values: Callable[[], list[np.ndarray]]
    """Those of the `numbers`, from the model's data as they stand."""


def form_of(density: Any, coordinates: Sequence[Any]) -> Form:
    """The `density`, with an input for each part of it that does not involve the `coordinates`.

    Those parts are worked out once for a run, and not at every step of it.
    """
    new = {own: _of_any_size(own, own.dtype) for own in coordinates}
    pieces: dict[Any, Any] = {}

    def as_input(fixed: Any) -> Any:
        if fixed not in pieces:
            pieces[fixed] = _of_any_size(fixed, "float64" if "float" in fixed.dtype else "int64")
        return pieces[fixed].astype(fixed.dtype)

    for node in toposort([density]):
        are_tensors = all(isinstance(own.type, pt.TensorType) for own in node.outputs)
        if are_tensors and not any(given in new for given in node.inputs):
            continue
        if isinstance(node.op, SpecifyShape):
            outputs = [new[node.inputs[0]]]
        else:
            inputs = [new[it] if it in new else _general(it, node, as_input) for it in node.inputs]
            outputs = list(node.op.make_node(*inputs).outputs)
        for old, output in zip(node.outputs, outputs, strict=True):
            new[old] = _as_narrow(output, old)
    return Form(
        new[density],
        [new[own] for own in coordinates],
        list(pieces.values()),
        graph.function([], list(pieces)),
    )


def _of_any_size(variable: Any, dtype: str) -> Any:
    """An input of the variable's rank. An axis of length 1 keeps it, since it may be broadcast."""
    return pt.tensor(dtype=dtype, shape=[1 if it == 1 else None for it in variable.type.shape])


def _as_narrow(new: Any, old: Any) -> Any:
    """`new`, known to have a length of 1 wherever `old` is."""
    if not isinstance(old.type, pt.TensorType):
        return new
    lengths = enumerate(zip(new.type.shape, old.type.shape, strict=True))
    lost = [axis for axis, (now, before) in lengths if before == 1 and now != 1]
    return pt.specify_broadcastable(new, *lost) if lost else new


def _general(fixed: Any, user: Any, as_input: Callable[[Any], Any]) -> Any:
    """What stands for a `fixed` input of the node `user`: itself, if it is part of the form."""
    is_tensor = isinstance(fixed.type, pt.TensorType)
    if not isinstance(fixed, Constant):
        return as_input(fixed) if is_tensor else fixed
    if not isinstance(fixed.type, pt.TensorType | ScalarType):
        return fixed
    values = np.asarray(fixed.data)
    if isinstance(user.op, Reshape) and fixed is user.inputs[1]:
        return pt.stack([_general(pt.constant(np.int64(it)), user, as_input) for it in values])
    if "float" in fixed.dtype or isinstance(user.op, Elemwise):
        # A square or a half compiles to quicker code than any power or factor.
        is_form = values.size == 1 and (values.item() in _PLAIN or not np.isfinite(values).all())
    else:
        is_form = type(user.op).__name__ not in _TAKING_SIZES or values.tolist() in (-1, 0, 1)
    if is_form or not values.size:
        return fixed
    if is_tensor:
        return as_input(fixed)
    return pt.scalar_from_tensor(as_input(pt.constant(values)))
