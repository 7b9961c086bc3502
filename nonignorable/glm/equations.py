"""The normal equations of a multilevel regression, solved for many sets of prior sds at once.

The coefficients are the intercept, the columns' slopes, and the effects of each varying term. The
largest term comes last, with those that it is nested in, and `nested.py` solves their part. The
other coefficients are *shared*, and their part is dense.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations, combinations_with_replacement

import numpy as np
from scipy import sparse

from nonignorable.glm.autoregression import Autoregression
from nonignorable.glm.nested import NestedRoots, Nesting

_VALUES_AT_ONCE = 4_000_000
_WORTH_A_LOOP = 2000
"""The length from which rows are copied one by one, since a mask would copy them twice."""


def sums_by(group: np.ndarray, values: np.ndarray, groups: int) -> sparse.csr_array:
    """The matrix that multiplies rows by `values`, and adds them up within each group."""
    return sparse.csr_array((values, (group, np.arange(group.size))), (groups, group.size))


@dataclass(frozen=True, eq=False)
class VaryingTerm:
    """An effect for each level of a grouping, as it enters some rows."""

    level: np.ndarray
    size: int
    """How many levels there are."""
    times: np.ndarray | None = None
    """What a varying slope is multiplied by in each row."""
    autoregression: Autoregression | None = None
    """The effects' prior, unless they are independent."""

    def take(self, rows: np.ndarray) -> "VaryingTerm":
        times = None if self.times is None else self.times[rows]
        return replace(self, level=self.level[rows], times=times)


@dataclass(frozen=True, eq=False)
class Regressors:
    """A design matrix: dense columns, the intercept's first, and then indicators of levels."""

    dense: np.ndarray
    places: np.ndarray
    """Terms by rows: the position of each indicator's coefficient, or -1."""
    values: list[np.ndarray | None]
    """For each term, what stands in place of its indicators' 1, if anything does."""
    size: int

    @cached_property
    def indicators(self) -> sparse.csr_array:
        """Rows by levels."""
        known, slopes = self.places.T >= 0, self.dense.shape[1]
        starts = np.append(0, np.cumsum(known.sum(axis=1)))
        entries = self.all_values().T[known], self.places.T[known] - slopes, starts
        return sparse.csr_array(entries, (len(self.dense), self.size - slopes))

    @cached_property
    def members(self) -> sparse.csr_array:
        """Levels by rows."""
        return self.indicators.T.tocsr()

    def all_values(self) -> np.ndarray:
        """Terms by rows."""
        found = np.ones(self.places.shape)
        for term, values in enumerate(self.values):
            found[term] = 1 if values is None else values
        return found

    def times(self, coefficients: np.ndarray) -> np.ndarray:
        """Linear predictors. Coefficients and rows are on the last axis."""
        slopes = self.dense.shape[1]
        predictor = coefficients[..., :slopes] @ self.dense.T
        # A level that was not sampled takes the last effect, which is this 0.
        padded = np.concatenate([coefficients, np.zeros((*coefficients.shape[:-1], 1))], axis=-1)
        for place, values in zip(self.places, self.values, strict=True):
            effect = np.take(padded, place, axis=-1, mode="wrap")
            predictor += effect if values is None else effect * values
        return np.asarray(predictor)

    def transposed_times(self, by_row: np.ndarray) -> np.ndarray:
        """The sum of each column times `by_row`, whose last axis is the rows."""
        return np.concatenate([by_row @ self.dense, (self.members @ by_row.T).T], axis=-1)

    def summed(self, sums: sparse.csr_array) -> sparse.csr_array:
        """The rows, combined by a matrix from `sums_by`."""
        dense = sparse.csr_array(sums @ self.dense)
        return sparse.hstack([dense, sums @ self.indicators], format="csr")


class Numbering:
    """Where each effect stands among the coefficients.

    An independent effect has a place only if its level was sampled.
    """

    def __init__(self, terms: Sequence[VaryingTerm], columns: int) -> None:
        sampled = [np.unique(term.level) for term in terms]
        by_size = sorted(
            range(len(terms)), key=lambda at: (sampled[at].size, terms[at].autoregression is None)
        )
        self.nested: list[int] = []
        for at in reversed(by_size):
            if not self.nested or _lies_within(terms[self.nested[-1]], terms[at]):
                self.nested.append(at)
        self.dense = self.size = self.shared = 1 + columns
        self.places = [np.full(term.size, -1) for term in terms]
        """For each term, its levels' positions. One that has no place has -1."""
        self.blocks: dict[int, slice] = {}
        self.shared_autoregressions: list[tuple[slice, Autoregression]] = []
        for at in [at for at in by_size if at not in self.nested] + self.nested:
            prior = terms[at].autoregression
            levels = sampled[at] if prior is None else prior.order
            self.places[at][levels] = self.size + np.arange(levels.size)
            self.blocks[at] = slice(self.size, self.size + levels.size)
            self.size += levels.size
            if at not in self.nested:
                self.shared = self.size
                self.shared_autoregressions += [(self.blocks[at], prior)] if prior else []
        self.nesting = self._nesting(terms)

    def _nesting(self, terms: Sequence[VaryingTerm]) -> Nesting:
        blocks = [self.blocks[at] for at in self.nested]
        levels = [self.places[at][terms[at].level] - self.blocks[at].start for at in self.nested]
        parents = {}
        for term, later in combinations(range(len(blocks)), 2):
            parents[term, later] = np.empty(blocks[term].stop - blocks[term].start, dtype=int)
            parents[term, later][levels[term]] = levels[later]
        return Nesting(
            [slice(block.start - self.shared, block.stop - self.shared) for block in blocks],
            parents,
            terms[self.nested[-1]].autoregression if self.nested else None,
        )

    @cached_property
    def shared_precisions(self) -> list[tuple[slice, np.ndarray]]:
        """What the autoregressions among the shared terms have beyond independent priors."""
        return [
            (block, prior.proper_precision() - np.eye(prior.size))
            for block, prior in self.shared_autoregressions
        ]

    def regressors(self, columns: np.ndarray, terms: Sequence[VaryingTerm]) -> Regressors:
        """The design matrix of any rows."""
        places = np.empty((len(terms), len(columns)), dtype=np.intp)
        for at, term in enumerate(terms):
            places[at] = self.places[at][term.level]
        dense = np.ones((len(columns), self.dense), order="F")
        dense[:, 1:] = columns
        return Regressors(dense, places, [term.times for term in terms], self.size)


def _lies_within(fine: VaryingTerm, coarse: VaryingTerm) -> bool:
    """Whether one term can be eliminated before another, and leave the equations as sparse."""
    parent = np.empty(fine.size, dtype=int)
    parent[fine.level] = coarse.level
    return fine.autoregression is None and np.array_equal(parent[fine.level], coarse.level)


class Quadratic:
    """The log-likelihood Σ (pull · η − curvature · η² / 2), where η is a row's linear predictor."""

    def __init__(
        self, regressors: Regressors, numbering: Numbering, pull: np.ndarray, curvature: np.ndarray
    ) -> None:
        self.pull, self.curvature, self.numbering = pull, curvature, numbering
        self.right_side = regressors.transposed_times(pull)
        dense, members = regressors.dense, regressors.members
        weighted, small = dense * curvature[:, None], numbering.shared - dense.shape[1]
        # Each level against the dense columns, and then against the shared terms' levels.
        by_level = members @ weighted
        if small:
            crossed = members @ regressors.indicators[:, :small].multiply(curvature[:, None])
            by_level = np.hstack([by_level, crossed.toarray()])
        first = np.hstack([dense.T @ weighted, by_level[:small, : dense.shape[1]].T])
        self.corner = np.vstack([first, by_level[:small]])
        # The right side goes last, since it is solved for along with the border.
        self.border = np.vstack([by_level[small:].T, self.right_side[numbering.shared :]])
        self.nested = {}
        values, nested = regressors.all_values(), numbering.nested
        for term, later in combinations_with_replacement(range(len(nested)), 2):
            products = curvature * values[nested[term]] * values[nested[later]]
            sums = np.bincount(regressors.places[nested[term]], products, numbering.size)
            self.nested[term, later] = sums[numbering.blocks[nested[term]]]

    def posteriors(
        self, prior_sd: np.ndarray, data_precision: np.ndarray, right_side: np.ndarray | None = None
    ) -> "Normals":
        """A posterior for each row of `prior_sd`, and the residuals' precision beside it.

        Each may also have a `right_side` of its own, in place of the one that `pull` gives.
        """
        numbering, shared = self.numbering, self.numbering.shared
        prior_precision, data_precision = prior_sd**-2.0, data_precision[:, None]
        information = {pair: data_precision * own for pair, own in self.nested.items()}
        nested = numbering.nesting.factorised(information, prior_precision[:, shared:])
        right_side = data_precision * (self.right_side if right_side is None else right_side)
        border = data_precision[:, :, None] * self.border
        border[:, -1] = right_side[:, shared:]
        solved = nested.whitened(border)
        coupling, last = solved[:, :-1], solved[:, -1]
        explained = coupling @ solved.transpose(0, 2, 1)
        corner = data_precision[:, :, None] * self.corner - explained[:, :, :-1]
        along = np.arange(shared)
        # The last term keeps rounding error from making the matrix indefinite.
        corner[:, along, along] += (
            prior_precision[:, :shared] + 1e-13 * data_precision * self.corner.diagonal()
        )
        for block, precision in numbering.shared_precisions:
            corner[:, block, block] += prior_precision[:, block.start, None, None] * precision
        root = np.linalg.cholesky(corner)
        inverse_root = np.linalg.inv(root)
        first = right_side[:, :shared] - explained[:, :, -1]
        white = np.hstack([(inverse_root @ first[:, :, None])[:, :, 0], last])
        log_determinant = np.log(root[:, along, along]).sum(axis=1) + nested.log_determinant
        log_evidence = (white**2).sum(axis=1) / 2 - log_determinant - np.log(prior_sd).sum(axis=1)
        return Normals(inverse_root, coupling, nested, white, log_evidence)


@dataclass(frozen=True, eq=False)
class Normals:
    """Normal distributions of the coefficients, one in each row of every array."""

    inverse_root: np.ndarray
    coupling: np.ndarray
    """The shared coefficients by the nested effects' noise."""
    nested: NestedRoots
    white_mean: np.ndarray
    """The noise that `coloured` turns into the mean."""
    log_evidence: np.ndarray

    @property
    def mean(self) -> np.ndarray:
        return self.coloured(self.white_mean)

    def coloured(self, noise: np.ndarray) -> np.ndarray:
        """Departures from the mean, from standard normal noise."""
        shared = self.coupling.shape[1]
        first = noise[:, None, :shared] @ self.inverse_root
        last = self.nested.coloured(noise[:, None, shared:] - first @ self.coupling)
        return np.concatenate([first, last], axis=2)[:, 0]

    def whitened(self, gradient: np.ndarray) -> np.ndarray:
        """A gradient in the coefficients, as one in the noise. This is `coloured` transposed."""
        shared = self.coupling.shape[1]
        last = self.nested.whitened(gradient[:, None, shared:].copy())[:, 0]
        first = gradient[:, :shared, None] - self.coupling @ last[:, :, None]
        return np.hstack([(self.inverse_root @ first)[:, :, 0], last])

    def variances(self, combinations: sparse.csr_array) -> np.ndarray:
        """The variance of each row's combination of the coefficients, in the only distribution."""
        shared, parts = self.coupling.shape[1], []
        following = self.nested.coloured(self.coupling.copy())[0].T
        step = max(_VALUES_AT_ONCE // shared, 1)
        for start in range(0, combinations.shape[0], step):
            rows = combinations[start : start + step]
            first = rows[:, :shared].toarray() - rows[:, shared:] @ following
            parts.append(((first @ self.inverse_root[0].T) ** 2).sum(axis=1))
        return np.concatenate(parts) + self.nested.variances(combinations[:, shared:])

    def update(self, rows: np.ndarray, other: "Normals") -> None:
        """Put `other`'s distributions in the marked rows."""
        for ours, theirs in zip(self._arrays(), other._arrays(), strict=True):
            for some in np.flatnonzero(rows) if ours[0].size > _WORTH_A_LOOP else [rows]:
                ours[some] = theirs[some]

    def _arrays(self) -> list[np.ndarray]:
        own = self.inverse_root, self.coupling, self.white_mean, self.log_evidence
        return [*own, *self.nested.arrays()]
