"""Intrinsic autoregressions: priors under which neighbouring effects are alike.

On a map this is the intrinsic CAR (Besag, York and Mollié, 1991), and along a line it is a random
walk. The effects add up to 0 in each connected piece. An island's effect is an independent normal.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy  # Every command imports this module, and scipy loads linalg only when it is used.
from scipy import sparse

from nonignorable.glm.banded import factorise, solved

_RIDGE = 1e-9
"""Added to the diagonal, as a part of it, so that a piece with no data can be factorised too."""
_STIFF = 1e8
"""How much more precise a piece's mean is than its effects, where no constraint holds it at 0."""
_VALUES_AT_ONCE = 4_000_000


@dataclass(frozen=True, eq=False)
class Autoregression:
    """The log density of the effects u is −Σ strength · (u[a] − u[b])² / 2, over the pairs a, b."""

    size: int
    pairs: np.ndarray
    strength: np.ndarray

    @classmethod
    def walk(cls, times: np.ndarray) -> "Autoregression":
        """A step's variance is the time that it takes."""
        order = np.argsort(times)
        return cls(times.size, np.column_stack([order[:-1], order[1:]]), 1 / np.diff(times[order]))

    def scaled(self) -> "Autoregression":
        """A copy whose variances have a geometric mean of 1 in each piece."""
        variance, prior = np.empty(self.size), self.factorised(np.zeros((1, self.size)), np.ones(1))
        variance[self.order] = prior.own_variances()
        typical = np.exp(np.bincount(self.piece, np.log(variance)) / np.bincount(self.piece))
        return replace(self, strength=self.strength * typical[self.piece[self.pairs[:, 0]]])

    @cached_property
    def precision(self) -> sparse.csr_array:
        links = sparse.csr_array((self.strength, tuple(self.pairs.T)), (self.size, self.size))
        links = links + links.T
        total = links.sum(axis=1)
        return sparse.csr_array(sparse.diags_array(np.where(total > 0, total, 1.0)) - links)

    @cached_property
    def piece(self) -> np.ndarray:
        """The number of each level's connected piece."""
        return np.asarray(sparse.csgraph.connected_components(self.precision, directed=False)[1])

    @cached_property
    def is_island(self) -> np.ndarray:
        return np.asarray(np.bincount(self.piece)[self.piece] == 1)

    @cached_property
    def rank(self) -> int:
        """How many of the effects are free."""
        return self.size - int(np.unique(self.piece[~self.is_island]).size)

    @cached_property
    def order(self) -> np.ndarray:
        """The levels by piece, with neighbours kept close. It is the order of the methods below."""
        order = sparse.csgraph.reverse_cuthill_mckee(self.precision, symmetric_mode=True)
        return np.asarray(order[np.argsort(self.piece[order], kind="stable")])

    @cached_property
    def _lower_triangle(self) -> sparse.coo_array:
        return sparse.tril(self.precision[self.order][:, self.order], format="coo")

    @cached_property
    def bandwidth(self) -> int:
        return int((self._lower_triangle.row - self._lower_triangle.col).max())

    @cached_property
    def pieces(self) -> "Pieces":
        starts = np.flatnonzero(np.diff(self.piece[self.order], prepend=-1))
        return Pieces(starts, np.diff(starts, append=self.size))

    def proper_precision(self) -> np.ndarray:
        """The dense matrix, with a stiff prior on each piece's mean in place of its constraint."""
        pieces = self.pieces
        means = pieces.summed(np.eye(self.size)) / np.repeat(pieces.sizes, pieces.sizes)
        ordered = self.precision[self.order][:, self.order].toarray()
        return np.asarray(ordered + _STIFF * means * ~self.is_island[self.order])

    def factorised(self, information: np.ndarray, precision: np.ndarray) -> "BandedRoots":
        """The posteriors at each prior `precision`, and the row of `information` beside it."""
        lower = self._lower_triangle
        band = np.zeros((precision.size, self.size, self.bandwidth + 1))
        band[:, lower.col, lower.row - lower.col] = precision[:, None] * lower.data
        band[:, :, 0] += _RIDGE * band[:, :, 0] + information
        factorise(band)
        is_joined = ~self.is_island[self.order]
        sums = solved(band, np.tile(is_joined, (precision.size, 1, 1)))[:, 0]
        variances = self.pieces.summed(sums**2) + ~is_joined
        log_determinant = np.log(band[:, :, 0]).sum(axis=1)
        log_determinant += np.log(variances[:, self.pieces.starts]).sum(axis=1) / 2
        log_determinant += (self.size - self.rank) * np.log(precision) / 2
        return BandedRoots(self.pieces, band, sums / np.sqrt(variances), log_determinant)

    def basis(self) -> np.ndarray:
        """The matrix that makes the effects, in their own order, from `rank` standard normals."""
        values, vectors = np.linalg.eigh(self.precision.toarray())
        values, vectors = values[self.size - self.rank :], vectors[:, self.size - self.rank :]
        first_large = np.argmax(np.abs(vectors) > np.abs(vectors).max(axis=0) / 3, axis=0)
        signs = np.sign(vectors[first_large, np.arange(self.rank)])
        return np.asarray(vectors * (signs / np.sqrt(values)))


@dataclass(frozen=True, eq=False)
class Pieces:
    """The connected pieces, each of which is a run of the ordered levels."""

    starts: np.ndarray
    sizes: np.ndarray

    def summed(self, values: np.ndarray) -> np.ndarray:
        """For each level on the last axis, the sum over its piece."""
        return np.repeat(np.add.reduceat(values, self.starts, axis=-1), self.sizes, axis=-1)


@dataclass(frozen=True, eq=False)
class BandedRoots:
    """Cholesky factors of some posteriors of the effects, given that each piece's add up to 0.

    Values have a row for each posterior, then an axis of any length, and then the levels.
    """

    pieces: Pieces
    band: np.ndarray
    sums: np.ndarray
    """Within each piece, the direction of the noise that would change its sum."""
    log_determinant: np.ndarray

    def _constrained(self, noise: np.ndarray) -> np.ndarray:
        sums = self.sums[:, None]
        return np.asarray(noise - sums * self.pieces.summed(sums * noise))

    def whitened(self, gradient: np.ndarray) -> np.ndarray:
        return self._constrained(solved(self.band, gradient))

    def coloured(self, noise: np.ndarray) -> np.ndarray:
        return solved(self.band, self._constrained(noise), transposed=True)

    def own_variances(self) -> np.ndarray:
        """Each effect's variance in the first posterior, by Takahashi's recursion in blocks."""
        size, width = self.band.shape[1:]
        root = sparse.dia_array((self.band[0].T, -np.arange(width)), (size, size)).tocsr()
        step, variances, later = max(width, 64), np.empty(size), np.zeros((0, 0))
        for start in reversed(range(0, size, step)):
            block = root[start : start + 2 * step, start : start + step].toarray()
            own, below = np.split(block, [block.shape[1]])
            inverse = scipy.linalg.solve_triangular(own, np.eye(len(own)), lower=True)
            later = inverse.T @ (np.eye(len(own)) + below.T @ later @ below) @ inverse
            variances[start : start + step] = later.diagonal()
        of_the_sums = solved(self.band[:1], self.sums[:1, None], transposed=True)[0, 0]
        return np.asarray(variances - of_the_sums**2)

    def variances(self, combinations: sparse.csr_array) -> np.ndarray:
        """The variance of each row's combination of the effects, in the first posterior."""
        found = combinations.power(2) @ self.own_variances()
        several = np.flatnonzero(np.diff(combinations.indptr) > 1)
        step = max(_VALUES_AT_ONCE // self.band.shape[1], 1)
        for rows in (several[start : start + step] for start in range(0, several.size, step)):
            found[rows] = (self.whitened(combinations[rows].toarray()[None])[0] ** 2).sum(axis=1)
        return np.asarray(found)
