"""The part of the normal equations that belongs to nested terms, solved a term at a time.

Terms are nested if a level of each lies within one level of the next: areas' slopes and their
intercepts, or counties and their states. No row is in two levels of a term, so its block of the
equations is diagonal, and stays so as the terms before it are eliminated. Only the last term may
be an autoregression, whose block is banded. So thousands of areas cost little.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np
from scipy import sparse

from nonignorable.glm.autoregression import Autoregression, BandedRoots

Pair = tuple[int, int]


@dataclass(frozen=True, eq=False)
class Nesting:
    """The nested terms, from the finest."""

    blocks: list[slice]
    """Where each one's effects stand among all of theirs."""
    parents: dict[Pair, np.ndarray]
    """For a term and a later one, the later one's level that holds each level of the first."""
    autoregression: Autoregression | None
    """The last term's prior, unless its effects are independent."""

    @cached_property
    def members(self) -> dict[Pair, sparse.csr_array]:
        """The same, as matrices of the later term's levels by the first's."""
        found = {}
        for (term, later), parent in self.parents.items():
            shape = (self.blocks[later].stop - self.blocks[later].start, parent.size)
            entries = np.ones(parent.size), (parent, np.arange(parent.size))
            found[term, later] = sparse.csr_array(entries, shape)
        return found

    @property
    def independent(self) -> range:
        """The terms whose effects are independent."""
        return range(len(self.blocks) - (self.autoregression is not None))

    def later_than(self, term: int) -> range:
        return range(term + 1, len(self.blocks))

    def summed(self, pair: Pair, values: np.ndarray) -> np.ndarray:
        """Values for a term's levels, on the last axis, added up within a later term's."""
        members = self.members[pair]
        if members.shape[0] == members.shape[1] and np.diff(members.indptr).all():
            return values.take(members.indices, axis=-1)
        sums = members @ values.reshape(-1, values.shape[-1]).T
        return np.asarray(sums.T.reshape(*values.shape[:-1], -1))

    def factorised(
        self, information: dict[Pair, np.ndarray], prior_precision: np.ndarray
    ) -> "NestedRoots":
        """`information` has two terms' block of the equations, by the levels of the finer one."""
        left, spread, links = dict(information), [], {}
        log_determinant = np.zeros(len(prior_precision))
        for term in self.independent:
            diagonal = np.maximum(left[term, term], 0) + prior_precision[:, self.blocks[term]]
            spread.append(diagonal**-0.5)
            log_determinant += np.log(diagonal).sum(axis=1) / 2
            for later in self.later_than(term):
                links[term, later] = left[term, later] * spread[term]
            for first, second in combinations_with_replacement(self.later_than(term), 2):
                explained = self.summed((term, first), links[term, first] * links[term, second])
                left[first, second] = left[first, second] - explained
        banded = None
        if self.autoregression is not None:
            last = len(self.blocks) - 1
            own = np.maximum(left[last, last], 0)
            banded = self.autoregression.factorised(own, prior_precision[:, -1])
            log_determinant += banded.log_determinant
        return NestedRoots(self, spread, links, banded, log_determinant)


@dataclass(frozen=True, eq=False)
class NestedRoots:
    """Cholesky factors of that part of the equations, with a row for each in every array.

    Values have the same rows, then an axis of any length, and then the effects.
    """

    nesting: Nesting
    spread: list[np.ndarray]
    links: dict[Pair, np.ndarray]
    banded: BandedRoots | None
    log_determinant: np.ndarray

    def arrays(self) -> list[np.ndarray]:
        """What the methods below read."""
        of_the_band = [] if self.banded is None else [self.banded.band, self.banded.sums]
        return [*self.spread, *self.links.values(), *of_the_band]

    def whitened(self, gradient: np.ndarray) -> np.ndarray:
        """A gradient in the effects, as one in standard normal noise. It is changed in place."""
        nesting = self.nesting
        parts = [gradient[:, :, block] for block in nesting.blocks]
        for term in nesting.independent:
            parts[term] *= self.spread[term][:, None]
            for later in nesting.later_than(term):
                linked = self.links[term, later][:, None] * parts[term]
                parts[later] -= nesting.summed((term, later), linked)
        if self.banded is not None:
            parts[-1][:] = self.banded.whitened(parts[-1])
        return gradient

    def coloured(self, noise: np.ndarray) -> np.ndarray:
        """Effects, from standard normal noise. It is changed in place."""
        nesting = self.nesting
        parts = [noise[:, :, block] for block in nesting.blocks]
        if self.banded is not None:
            parts[-1][:] = self.banded.coloured(parts[-1])
        for term in reversed(nesting.independent):
            for later in nesting.later_than(term):
                above = parts[later].take(nesting.parents[term, later], axis=2)
                parts[term] -= self.links[term, later][:, None] * above
            parts[term] *= self.spread[term][:, None]
        return noise

    def variances(self, combinations: sparse.csr_array) -> np.ndarray:
        """The variance of each row's combination of the effects, under the first factor."""
        nesting, found = self.nesting, np.zeros(combinations.shape[0])
        parts = [combinations[:, block] for block in nesting.blocks]
        for term in nesting.independent:
            found += parts[term].power(2) @ self.spread[term][0] ** 2
            for later in nesting.later_than(term):
                linked = sparse.diags_array(self.spread[term][0] * self.links[term, later][0])
                parts[later] = parts[later] - parts[term] @ linked @ nesting.members[term, later].T
        if self.banded is not None:
            found += self.banded.variances(sparse.csr_array(parts[-1]))
        return found
