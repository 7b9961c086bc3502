"""Slopes under their built-in prior, of which a user may have given some a prior of their own.

    b = S · c,  where S puts the columns on a common scale, and each c has the same normal prior

A term with a prior of its own has its slope in place of its c. The other slopes keep the
distribution that the built-in prior gives them, given that one.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from nonignorable.models.draws import Draws
from nonignorable.models.priors import ByDomain, keyword_of, plain_normal


@dataclass(frozen=True, eq=False)
class Slopes:
    """The prior of the variable `name`, which has a value for each of the `terms`."""

    name: str
    prior: Any
    terms: Sequence[str]
    standardising: np.ndarray

    @property
    def is_built_in(self) -> np.ndarray:
        """Which terms keep the built-in prior."""
        listed = self.prior.listed if isinstance(self.prior, ByDomain) else {}
        kept = [term not in listed and bool(keyword_of(self.prior)) for term in self.terms]
        return np.array(kept, dtype=bool)

    @property
    def matrix(self) -> np.ndarray:
        """What gives b from c, once c holds the slopes that have priors of their own."""
        own = ~self.is_built_in
        if not own.any():
            return self.standardising
        to_own = np.where(own[:, None], self.standardising, np.eye(own.size))
        return np.where(own[:, None], np.eye(own.size), self.standardising @ np.linalg.inv(to_own))

    def declare(self, raw: Any) -> None:
        """Add b to the current `pm.Model`, given a c for every term. Some may go unused."""
        import pymc as pm

        from nonignorable.models.parts.variables import with_listed

        if isinstance(self.prior, ByDomain):
            raw = with_listed(raw, self.name, self.prior, None, ("term",))
        pm.Deterministic(self.name, pm.math.dot(self.matrix, raw), dims="term")

    def as_normal(self, sd: float = 1.0) -> tuple[np.ndarray, np.ndarray] | None:
        """b as a mean plus a matrix times independent normals, if its priors are all normal.

        The built-in c have the sd `sd` times that of their normals.
        """
        own = ~self.is_built_in
        centre, scale = np.zeros(own.size), np.full(own.size, float(sd))
        if own.any():
            labels = [term for term, is_own in zip(self.terms, own, strict=True) if is_own]
            if (normal := plain_normal(self.prior, labels)) is None:
                return None
            centre[own], scale[own] = normal
        return self.matrix @ centre, self.matrix * scale

    def working(self, b: np.ndarray, c: np.ndarray, sd: Any, rng: np.random.Generator) -> Draws:
        """The `pm.Model`'s free variables at draws of b and c. An unused c has the sd `sd`."""
        found = self.prior.parts(self.name, self.terms, b) if type(self.prior) is ByDomain else {}
        if self.is_built_in.any():
            raw, own = c.copy(), ~self.is_built_in
            raw[:, own] = np.reshape(sd, (-1, 1)) * rng.standard_normal((len(c), own.sum()))
            found[f"{self.name}_raw"] = raw
        return found
