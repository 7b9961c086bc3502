"""Read a PyMC graph: what depends on what, and its values at given draws. Nothing is compiled."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.compile.mode import Mode
from pytensor.graph.replace import vectorize_graph
from pytensor.graph.traversal import ancestors, toposort

from nonignorable import compat

Known = dict[Any, np.ndarray]
"""Draws by symbolic variable. The first axis runs over draws."""

_DRAWS_AT_ONCE = 500


def nearest(outputs: Sequence[Any], among: Collection[Any]) -> list[Any]:
    """Those of `among` that `outputs` depend on without passing through another of them."""
    among = set(among)
    return [variable for variable in ancestors(outputs, blockers=among) if variable in among]


def observed(built: Any, size: int) -> Known:
    """A model's observed variables, with their data repeated as `size` draws."""
    with compat.interpreted():
        data = {variable: built.rvs_to_values[variable].eval() for variable in built.observed_RVs}
    return {it: np.broadcast_to(values, (size, *values.shape)) for it, values in data.items()}


def factors(built: Any) -> dict[Any, list[Any]]:
    """Each term of the joint density, with the free variables besides its own that it involves."""
    free = built.free_RVs
    terms = {variable: variable.owner.inputs for variable in built.basic_RVs}
    terms |= {potential: [potential] for potential in built.potentials}
    return {term: nearest(inputs, free) for term, inputs in terms.items()}


def linked(built: Any, start: Sequence[Any]) -> set[Any]:
    """The terms of the density that a chain of shared free variables joins to `start`."""
    reached = set(nearest(start, built.free_RVs))
    groups = [{term, *involved} for term, involved in factors(built).items()]
    while joined := [group for group in groups if group & reached and group - reached]:
        reached.update(*joined)
    return reached


def substitute(outputs: Sequence[Any], replacements: Mapping[Any, Any]) -> list[Any]:
    """Rebuild what lies between `replacements` and `outputs`, so that fixed shapes carry down."""
    new = dict(replacements)
    for node in toposort(outputs, blockers=replacements):
        if any(it in new for it in node.inputs):
            inputs = [new.get(it, it) for it in node.inputs]
            rebuilt = node.clone_with_new_inputs(inputs, strict=False)
            for old, output in zip(node.outputs, rebuilt.outputs, strict=True):
                new.setdefault(old, output)
    return [new.get(output, output) for output in outputs]


class Evaluator:
    """Symbolic `outputs` as a function of draws of `inputs`, for many draws at once."""

    def __init__(self, outputs: Sequence[Any], inputs: Collection[Any]) -> None:
        self.inputs = nearest(outputs, inputs)
        batches = [pt.tensor(dtype=it.dtype, shape=(None, *it.type.shape)) for it in self.inputs]
        self._ranks = [output.ndim for output in outputs]
        with compat.interpreted():
            if batches:
                outputs = vectorize_graph(outputs, dict(zip(self.inputs, batches, strict=True)))
            self._function = pytensor.function(
                batches, outputs, mode=plain_mode(), on_unused_input="ignore"
            )

    def __call__(self, known: Mapping[Any, np.ndarray], size: int) -> list[np.ndarray]:
        blocks = []
        for start in range(0, size, _DRAWS_AT_ONCE):
            rows = slice(start, min(start + _DRAWS_AT_ONCE, size))
            arrays = [known[it][rows].astype(it.dtype, copy=False) for it in self.inputs]
            with compat.interpreted(), np.errstate(all="ignore"):
                results = self._function(*arrays)
            # An output that depends on no draw comes back once.
            blocks.append(
                [
                    np.broadcast_to(
                        result, (rows.stop - start, *result.shape[result.ndim - rank :])
                    )
                    for result, rank in zip(map(np.asarray, results), self._ranks, strict=True)
                ]
            )
        return [np.concatenate(parts) for parts in zip(*blocks, strict=True)]


def evaluate(outputs: Sequence[Any], known: Known, size: int) -> list[np.ndarray]:
    """Draws of `outputs`, which must follow from the `known` variables without chance."""
    return Evaluator(outputs, known)(known, size)


def simulate(
    outputs: Sequence[Any], known: Known, size: int, rng: np.random.Generator
) -> list[np.ndarray]:
    """Draws of random `outputs`, one for each draw of the `known` variables."""
    from pymc.pytensorf import compile as compile_with_updates

    inputs, seed = nearest(outputs, known), int(rng.integers(2**32))
    stand_ins = [variable.type() for variable in inputs]
    outputs = substitute(outputs, dict(zip(inputs, stand_ins, strict=True)))
    with compat.interpreted():
        function = compile_with_updates(
            stand_ins, outputs, random_seed=seed, mode=plain_mode(), on_unused_input="ignore"
        )
        rows = [function(*(known[it][draw] for it in inputs)) for draw in range(size)]
    return [np.array(column) for column in zip(*rows, strict=True)]


def plain_mode() -> Any:
    """Each operation as NumPy does it. Rewriting the graph would take longer than it saves."""
    return Mode(linker="py", optimizer=None)
