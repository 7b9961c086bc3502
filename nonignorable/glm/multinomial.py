"""A multinomial logistic regression, as one GLM whose rows are each row's categories.

A row's Hessian is Σ chance[y] · (z[y] − z̄)(z[y] − z̄)', where z[y] are the regressors of the
category y and z̄ is their mean under the chances. So regressors that are centred in that way give
the normal equations their usual form.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg
from typing_extensions import override

from nonignorable.glm.equations import Numbering, Quadratic, Regressors, VaryingTerm
from nonignorable.glm.laplace import GLM, NormalPrior
from nonignorable.glm.remainder import Remainder
from nonignorable.support import limits

_VALUES_AT_ONCE = 1_000_000
_COPIES = 4


@dataclass(frozen=True, eq=False, kw_only=True)
class MultinomialGLM(GLM):
    """The rows of one category come after another's. `outcome` is each one's part of its row."""

    parts: Sequence[GLM]
    """Each category's own regression, on the same rows."""
    positions: Sequence[np.ndarray]
    """Where each part's coefficients stand among them all."""

    @classmethod
    def joining(
        cls, parts: Sequence[GLM], terms: Sequence[VaryingTerm], offsets: np.ndarray, sds: int
    ) -> "MultinomialGLM":
        """Each part has these varying `terms`, a row of `offsets`, and so many unknown `sds`."""
        count, rows = offsets.shape
        widths = [part.numbering.dense for part in parts]
        size = 8 * _COPIES * offsets.size * (sum(widths) + 2 * count * len(terms))
        limits.enforce_memory("the regression", size, "Use fewer categories or terms.")
        is_own = np.eye(count).repeat(rows, axis=1)
        joined = [
            replace(term, level=np.tile(term.level, count), times=own * _tiled(term.times, count))
            for own in is_own
            for term in terms
        ]
        numbering = Numbering(joined, sum(widths) - 1)
        limits.enforce(
            "coefficients, apart from the largest grouping's",
            numbering.shared - 1,
            limits.COEFFICIENTS,
            "Each category has its own, so use fewer categories or terms, or a smaller map.",
        )
        dense = linalg.block_diag(*(part.regressors.dense for part in parts))
        regressors = replace(numbering.regressors(dense[:, 1:], joined), dense=dense)
        positions, unknown_sd = [], np.empty(numbering.size, dtype=int)
        for at, part in enumerate(parts):
            position = sum(widths[:at]) + np.arange(part.numbering.size)
            for own, shared in zip(
                part.numbering.places, numbering.places[at * len(terms) :], strict=False
            ):
                position[own[own >= 0]] = shared[own >= 0]
            unknown_sd[position] = np.where(part.unknown_sd < 0, -1, part.unknown_sd + at * sds)
            positions.append(position)

        def log_prior(log_sds: np.ndarray) -> np.ndarray:
            each = np.split(log_sds, count, axis=1)
            return np.sum([part.log_prior(own) for part, own in zip(parts, each, strict=True)], 0)

        return cls(
            distribution=parts[0].distribution,
            numbering=numbering,
            prior=NormalPrior(np.zeros(sum(widths)), np.eye(sum(widths))),
            regressors=regressors,
            outcome=np.concatenate([part.outcome for part in parts]),
            pseudo_weight=np.concatenate([part.pseudo_weight for part in parts]),
            offset=np.concatenate([part.offset for part in parts]) + offsets.ravel(),
            unknown_sd=unknown_sd,
            log_prior=log_prior,
            parts=parts,
            positions=positions,
        )

    def by_category(self, values: np.ndarray) -> np.ndarray:
        """Values for the rows, with an axis for the categories before that for the rows."""
        return values.reshape(*values.shape[:-1], len(self.parts), -1)

    def predictors(self, coefficients: np.ndarray) -> np.ndarray:
        """Draws by categories by rows, without the offset."""
        pairs = zip(self.parts, self.positions, strict=True)
        return np.stack(
            [part.regressors.times(coefficients[:, own]) for part, own in pairs], axis=1
        )

    def chances(self, predictors: np.ndarray, kind: type = np.float64) -> tuple[np.ndarray, ...]:
        """The chances at those predictors, and the logarithm of what they were divided by."""
        mass = np.add(predictors, self.by_category(self.offset), dtype=kind)
        largest = mass.max(axis=1, keepdims=True)
        mass = np.exp(np.subtract(mass, largest, out=mass), out=mass)
        total = mass.sum(axis=1, keepdims=True)
        return np.divide(mass, total, out=mass), (np.log(total) + largest)[:, 0]

    @override
    def quadratic(self, coefficients: np.ndarray) -> Quadratic:
        step = max(_VALUES_AT_ONCE // self.outcome.size, 1)
        blocks = np.split(coefficients, range(step, len(coefficients), step))
        chances = sum(self.chances(self.predictors(own))[0].sum(axis=0) for own in blocks)
        chances = np.asarray(chances / len(coefficients))

        def centred(values: np.ndarray) -> np.ndarray:
            own = self.by_category(values)
            return np.reshape(own - (own * chances).sum(axis=-2, keepdims=True), values.shape)

        given = self.regressors
        values: list[np.ndarray | None] = list(centred(given.all_values())) if given.values else []
        regressors = Regressors(centred(given.dense.T).T, given.places, values, given.size)
        curvature = self.pseudo_weight * chances.ravel()
        pull = self.pseudo_weight * self.outcome - curvature
        pull += curvature * regressors.times(coefficients.mean(axis=0))
        return Quadratic(regressors, self.numbering, pull, curvature)


def _tiled(times: np.ndarray | None, count: int) -> np.ndarray | float:
    return 1.0 if times is None else np.tile(times, count)


class MultinomialRemainder(Remainder):
    """Each category's own regressors make the passes over the rows."""

    glm: MultinomialGLM

    def __init__(self, glm: MultinomialGLM, quadratic: Quadratic) -> None:
        super().__init__(glm, quadratic)
        self._weight = glm.parts[0].pseudo_weight
        self._curvature = glm.by_category(quadratic.curvature)
        self._chances = self._curvature / np.maximum(self._weight, 1e-300)
        self._linear = glm.by_category(glm.pseudo_weight * glm.outcome - quadratic.pull)

    def _mean(self, predictors: np.ndarray) -> np.ndarray:
        return np.asarray(np.einsum("syr,yr->sr", predictors, self._chances)[:, None])

    @override
    def __call__(self, coefficients: np.ndarray) -> np.ndarray:
        predictors = self.glm.predictors(coefficients)
        found = (
            np.tensordot(predictors, self._linear) - self.glm.chances(predictors)[1] @ self._weight
        )
        predictors -= self._mean(predictors)
        return np.asarray(found + np.tensordot(np.square(predictors), self._curvature) / 2)

    @override
    def gradient(self, coefficients: np.ndarray) -> np.ndarray:
        glm, by_row = self.glm, self.glm.predictors(coefficients)
        chances = glm.chances(by_row, np.float32)[0]
        by_row -= self._mean(by_row)
        by_row *= self._curvature
        by_row += self._linear - chances * self._weight
        found = np.empty(coefficients.shape)
        for at, (part, own) in enumerate(zip(glm.parts, glm.positions, strict=True)):
            found[:, own] = part.regressors.transposed_times(by_row[:, at])
        return found
