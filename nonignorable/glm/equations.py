"""The normal equations of a multilevel regression, solved for many sets of prior sds at once.

The coefficients are the intercept, the columns' slopes, and an effect for each sampled level of
each grouping. The largest grouping comes last. No row is in two of its levels, so its block of the
equations is diagonal, and thousands of areas cost little.
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
from scipy import sparse

_VALUES_AT_ONCE = 4_000_000


def sums_by(group: np.ndarray, values: np.ndarray, groups: int) -> sparse.csr_array:
    """The matrix that multiplies rows by `values`, and adds them up within each group."""
    return sparse.csr_array((values, (group, np.arange(group.size))), (groups, group.size))


@dataclass(frozen=True, eq=False)
class Regressors:
    """A design matrix: dense columns, the intercept's first, and then indicators of levels."""

    dense: np.ndarray
    indicators: sparse.csr_array
    places: np.ndarray
    """Groupings by rows: the position of each indicator's coefficient, or -1."""

    @cached_property
    def members(self) -> sparse.csr_array:
        """Levels by rows."""
        return self.indicators.T.tocsr()

    def times(self, coefficients: np.ndarray) -> np.ndarray:
        """Linear predictors. Coefficients and rows are on the last axis."""
        slopes = self.dense.shape[1]
        predictor = coefficients[..., :slopes] @ self.dense.T
        # A level that was not sampled takes the last effect, which is this 0.
        padded = np.concatenate([coefficients, np.zeros((*coefficients.shape[:-1], 1))], axis=-1)
        for place in self.places:
            predictor += np.take(padded, place, axis=-1, mode="wrap")
        return np.asarray(predictor)

    def transposed_times(self, by_row: np.ndarray) -> np.ndarray:
        """The sum of each column times `by_row`, whose last axis is the rows."""
        return np.concatenate([by_row @ self.dense, (self.members @ by_row.T).T], axis=-1)

    def summed(self, sums: sparse.csr_array) -> sparse.csr_array:
        """The rows, combined by a matrix from `sums_by`."""
        dense = sparse.csr_array(sums @ self.dense)
        return sparse.hstack([dense, sums @ self.indicators], format="csr")


class Numbering:
    """Where each sampled level's effect stands among the coefficients."""

    def __init__(self, levels: np.ndarray, sizes: np.ndarray, columns: int) -> None:
        sampled = [np.unique(of_grouping) for of_grouping in levels.T]
        self.dense = self.size = 1 + columns
        self.places = [np.full(size, -1) for size in sizes]
        """For each grouping, its levels' positions. One that was not sampled has -1."""
        for grouping in np.argsort([found.size for found in sampled], kind="stable"):
            self.places[grouping][sampled[grouping]] = self.size + np.arange(sampled[grouping].size)
            self.size += sampled[grouping].size
        self.shared = self.size - max((found.size for found in sampled), default=0)
        """How many coefficients come before the largest grouping's."""

    def regressors(self, columns: np.ndarray, levels: np.ndarray) -> Regressors:
        """The design matrix of any rows."""
        place = np.empty(levels.shape, dtype=np.intp)
        for grouping, places in enumerate(self.places):
            place[:, grouping] = places[levels[:, grouping]]
        known = place >= 0
        shape = (len(levels), self.size - self.dense)
        entries = np.ones(known.sum()), (np.nonzero(known)[0], place[known] - self.dense)
        dense = np.asfortranarray(np.column_stack([np.ones(len(levels)), columns]))
        return Regressors(dense, sparse.csr_array(entries, shape), place.T.copy())


class Quadratic:
    """The log-likelihood Σ (pull · η − curvature · η² / 2), where η is a row's linear predictor."""

    def __init__(
        self, regressors: Regressors, shared: int, pull: np.ndarray, curvature: np.ndarray
    ) -> None:
        self.pull, self.curvature, self.shared = pull, curvature, shared
        self.right_side = regressors.transposed_times(pull)
        dense, members = regressors.dense, regressors.members
        weighted, small = dense * curvature[:, None], shared - dense.shape[1]
        # Each level against the dense columns, and then against the smaller groupings' levels.
        by_level = members @ weighted
        if small:
            crossed = members @ regressors.indicators[:, :small].multiply(curvature[:, None])
            by_level = np.hstack([by_level, crossed.toarray()])
        first = np.hstack([dense.T @ weighted, by_level[:small, : dense.shape[1]].T])
        self.corner = np.vstack([first, by_level[:small]])
        self.border = by_level[small:]
        self.diagonal = (members @ curvature)[small:]

    def posteriors(self, prior_sd: np.ndarray, data_precision: np.ndarray) -> "Normals":
        """A posterior for each row of `prior_sd`, and the residuals' precision beside it."""
        prior_precision, data_precision, shared = (
            prior_sd**-2.0,
            data_precision[:, None],
            self.shared,
        )
        diagonal = data_precision * self.diagonal + prior_precision[:, shared:]
        scaled = self.border * (data_precision / np.sqrt(diagonal))[:, :, None]
        corner = data_precision[:, :, None] * self.corner - scaled.transpose(0, 2, 1) @ scaled
        along = np.arange(shared)
        # The last term keeps rounding error from making the matrix indefinite.
        corner[:, along, along] += (
            prior_precision[:, :shared] + 1e-13 * data_precision * self.corner.diagonal()
        )
        root = np.linalg.cholesky(corner)
        normals = Normals(
            border=self.border,
            inverse_root=np.linalg.inv(root),
            spread=diagonal**-0.5,
            coupling=data_precision / diagonal,
            mean=np.empty(0),
            log_evidence=np.empty(0),
        )
        white = normals.whitened(data_precision * self.right_side)
        log_determinant = np.log(root[:, along, along]).sum(axis=1) + np.log(diagonal).sum(1) / 2
        log_evidence = (white**2).sum(axis=1) / 2 - log_determinant - np.log(prior_sd).sum(axis=1)
        return replace(normals, mean=normals.coloured(white), log_evidence=log_evidence)


@dataclass(frozen=True, eq=False, kw_only=True)
class Normals:
    """Normal distributions of the coefficients, one in each row of every array but `border`."""

    border: np.ndarray
    inverse_root: np.ndarray
    spread: np.ndarray
    coupling: np.ndarray
    mean: np.ndarray
    log_evidence: np.ndarray

    def _split(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The part before the largest grouping's, and that one."""
        return values[:, : self.border.shape[1]], values[:, self.border.shape[1] :]

    def coloured(self, noise: np.ndarray) -> np.ndarray:
        """Departures from the mean, from standard normal noise."""
        first, last = self._split(noise)
        first = (first[:, None, :] @ self.inverse_root)[:, 0]
        return np.hstack([first, self.spread * last - self.coupling * (first @ self.border.T)])

    def whitened(self, gradient: np.ndarray) -> np.ndarray:
        """A gradient in the coefficients, as one in the noise. This is `coloured` transposed."""
        first, last = self._split(gradient)
        first = first - (self.coupling * last) @ self.border
        return np.hstack([(self.inverse_root @ first[:, :, None])[:, :, 0], self.spread * last])

    def variances(self, combinations: sparse.csr_array) -> np.ndarray:
        """The variance of each row's combination of the coefficients, in the first distribution."""
        shared, parts = self.border.shape[1], []
        step = max(_VALUES_AT_ONCE // shared, 1)
        for start in range(0, combinations.shape[0], step):
            rows = combinations[start : start + step]
            last = rows[:, shared:]
            first = rows[:, :shared].toarray() - last @ (self.coupling[0][:, None] * self.border)
            own = last.power(2) @ self.spread[0] ** 2
            parts.append(((first @ self.inverse_root[0].T) ** 2).sum(axis=1) + own)
        return np.concatenate(parts)

    def updated(self, rows: np.ndarray, other: "Normals") -> "Normals":
        """These distributions, with `other`'s in the marked rows."""
        changed = {}
        for name in (item.name for item in fields(self) if item.name != "border"):
            changed[name] = getattr(self, name).copy()
            changed[name][rows] = getattr(other, name)[rows]
        return replace(self, **changed)
