"""What Laplace's approximation leaves out of a log-likelihood. A sampler spends its time here."""

import numpy as np
from typing_extensions import override

from nonignorable.glm.equations import Quadratic
from nonignorable.glm.laplace import GLM
from nonignorable.glm.outcomes import LOGIT

_WORTH_COMPILING = 16_000_000
"""The rows times the draws from which compiled loops repay the start of Numba."""


class Remainder:
    """The log-likelihood less its `quadratic`, up to a constant, at each row of coefficients."""

    def __init__(self, glm: GLM, quadratic: Quadratic) -> None:
        self.glm, self.quadratic = glm, quadratic

    def __call__(self, coefficients: np.ndarray) -> np.ndarray:
        glm, quadratic = self.glm, self.quadratic
        predictor = glm.regressors.times(coefficients)
        approximation = predictor @ quadratic.pull - np.square(predictor) @ quadratic.curvature / 2
        return np.asarray(glm.log_likelihood(predictor) - approximation)

    def gradient(self, coefficients: np.ndarray) -> np.ndarray:
        """It only steers a sampler, and so may be rough."""
        by_row = self.glm.regressors.times(coefficients)
        gradient = self.glm.rough_gradient(by_row)
        by_row *= self.quadratic.curvature
        by_row += gradient
        by_row -= self.quadratic.pull
        return self.glm.regressors.transposed_times(by_row)


class CompiledRemainder(Remainder):
    """The same for a logistic regression, in one pass over the rows."""

    def __init__(self, glm: GLM, quadratic: Quadratic) -> None:
        from nonignorable.glm import fused

        super().__init__(glm, quadratic)
        self._remainders, self._forces = fused.remainders, fused.forces
        regressors, weight = glm.regressors, glm.pseudo_weight
        rows = glm.offset, weight, weight * glm.outcome - quadratic.pull, quadratic.curvature
        places = fused.in_blocks(regressors.places, np.uint32)
        self._exact, self._rough = (
            (
                fused.in_blocks(regressors.dense.T, kind),
                places,
                fused.in_blocks(regressors.all_values(), kind),
                fused.in_blocks(np.array(rows), kind),
            )
            for kind in (np.float64, np.float32)
        )

    @override
    def __call__(self, coefficients: np.ndarray) -> np.ndarray:
        found = np.zeros(len(coefficients))
        self._remainders(*self._exact, np.ascontiguousarray(coefficients), found)
        # The compiled loop takes every number to be finite.
        return np.where(np.isfinite(coefficients.sum(axis=1)), found, np.nan)

    @override
    def gradient(self, coefficients: np.ndarray) -> np.ndarray:
        found = np.zeros(coefficients.shape)
        self._forces(*self._rough, np.ascontiguousarray(coefficients, np.float32), found)
        return found


def is_worth_compiling(glm: GLM, draws: int) -> bool:
    return glm.distribution is LOGIT and glm.outcome.size * draws >= _WORTH_COMPILING
