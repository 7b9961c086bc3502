"""The likelihood of a model of one's own, stated once by `Model.observe`, and how it is scored."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from typing_extensions import override

from nonignorable.data.record import OVERALL
from nonignorable.models import statement
from nonignorable.models.draws import Draws, as_draws
from nonignorable.models.lineage import underivable
from nonignorable.models.scoring import Labelled, Observations, Scorer, sample_statistics
from nonignorable.support.errors import InputError

_NOT_STATED = (
    "its potential does not say how each observation arose. Let potential return "
    "self.observe(distribution, values), with nothing added to it."
)


def log_likelihood_of(distribution: Any, values: Any) -> Any:
    """Σ log f(values), which remembers what it was made from."""
    import pymc as pm
    from pymc.distributions.shape_utils import change_dist_size

    from nonignorable.models.parts.graph import log_density_in

    operation: Any = getattr(getattr(distribution, "owner", None), "op", None)
    if not hasattr(operation, "ndim_supp") or distribution in pm.modelcontext(None).basic_RVs:
        raise InputError(
            "observe takes the observations' distribution as a .dist(), such as "
            "pm.Normal.dist(mean, sd), and then their values."
        )
    is_masked = np.ma.is_masked(values)
    values = np.atleast_1d(values.eval() if hasattr(values, "eval") else np.asarray(values))
    if is_masked or values.dtype.kind not in "biuf" or not np.isfinite(values).all():
        raise InputError(
            "Some values given to observe are blank, or are not finite numbers. Leave out those "
            "observations, from both the values and their distribution."
        )
    if not distribution.dtype.startswith("float") and np.any(values % 1):
        raise InputError(
            f"observe was given the value {values[values % 1 != 0][0]}, and its distribution "
            "is of whole numbers. Round the values, or choose a continuous distribution."
        )
    shape = tuple(distribution.shape.eval().tolist())
    pairs = zip(shape[::-1], values.shape[::-1], strict=False)
    if len(shape) > values.ndim or any(own not in (1, wanted) for own, wanted in pairs):
        raise InputError(
            f"observe was given a distribution of the shape {shape}, and values of the shape "
            f"{values.shape}. Give one distribution for each value."
        )
    # The density is not taken from the resized distribution, whose bounds are no longer constants.
    terms = log_density_in(pm.modelcontext(None), distribution, values)
    new = change_dist_size(distribution, values.shape[: values.ndim - operation.ndim_supp])
    total = terms.sum()
    total.tag.observed = Observed(distribution, values, terms, new)
    return total


def refuse_repeated_sums(potential: Any) -> None:
    """Refuse a potential that takes `observe`'s sum for an array, and so repeats it by element."""
    from pytensor.graph.traversal import toposort

    from_a_sum = set()
    for node in toposort([potential]):
        if any(it in from_a_sum or getattr(it.tag, "observed", None) for it in node.inputs):
            if getattr(node.op, "augment", None) and node.inputs[0].ndim == 0:
                raise InputError(
                    "observe returns one number, the sum over its observations, and potential "
                    "combines it with an array. To weight the observations, return "
                    "(weights * pm.logp(distribution, values)).sum()."
                )
            from_a_sum.update(node.outputs)


@dataclass(frozen=True, eq=False)
class Observed:
    """What `observe` was given, each observation's log density, and random new values."""

    distribution: Any
    values: np.ndarray
    log_density: Any
    new_values: Any


class ObservedScorer(Scorer):
    """Scores whatever was given to `observe`. All the observations are scored together."""

    @property
    @override
    def noun(self) -> str:
        return "observation"

    def _observed(self, built: Any, what: str) -> Observed:
        observed: Observed | None = getattr(built["likelihood"].tag, "observed", None)
        if observed is None or self.model._additions.own_likelihood:
            raise underivable(self.model, what, _NOT_STATED)
        return observed

    def _values(self, what: str) -> tuple[np.ndarray, int]:
        """The values, and how many observations they are. A vector of counts may be just one."""
        if self.model._additions.own_likelihood:
            raise underivable(self.model, what, "")
        observed = self._observed(statement.built(self.model, {}), what)
        return observed.values, math.prod(observed.values.shape[: observed.log_density.ndim])

    @override
    def observations(self) -> Observations:
        values, size = self._values("criteria")
        labels = [f"observation {index + 1}" for index in range(size)]
        counts, domain = np.ones(size, dtype=int), np.zeros(size, dtype=int)
        return Observations(labels, counts, domain, (OVERALL,), values.reshape(size, -1))

    @override
    def log_likelihood(self, draws: Draws, which: np.ndarray) -> np.ndarray:
        def write(built: Any) -> list[Any]:
            return [self._observed(built, "criteria").log_density.ravel()[which]]

        return statement.expressions(self.model, draws, "criteria", write)[0]

    @override
    def statistics(self) -> Draws:
        return sample_statistics(self._values("a predictive check")[0])

    @override
    def replicate(self, draws: Draws, rng: np.random.Generator) -> Draws:
        return as_draws([*map(sample_statistics, self.new_data(draws, rng)["observed"])])

    @override
    def discrepancies(self, draws: Draws, rng: np.random.Generator) -> Draws:
        """The deviance, since the statistics cannot see what is known of each observation."""
        from nonignorable.models.parts.graph import log_density_in

        what = "a predictive check"

        def write(built: Any) -> list[Any]:
            observed = self._observed(built, what)
            replicated = log_density_in(built, observed.distribution, observed.new_values)
            return [2 * (observed.log_density.sum() - replicated.sum())]

        (excess,) = statement.expressions(self.model, draws, what, write, rng)
        return {"deviance less the sample's": excess}

    @override
    def observed_data(self) -> Labelled:
        values, _ = self._values("the observed data")
        return {"observed": (tuple(f"observed_dim_{axis}" for axis in range(values.ndim)), values)}

    @override
    def new_data(self, draws: Draws, rng: np.random.Generator) -> Draws:
        what = "a predictive check"

        def write(built: Any) -> list[Any]:
            return [self._observed(built, what).new_values]

        return {"observed": statement.expressions(self.model, draws, what, write, rng)[0]}
