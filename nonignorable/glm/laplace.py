"""A weighted multilevel GLM, and Laplace's approximation to its posterior."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from nonignorable.glm.equations import Normals, Numbering, Quadratic, Regressors, VaryingTerm
from nonignorable.glm.outcomes import OutcomeDistribution
from nonignorable.support import interrupts

_GRID = np.linspace(-4, 4, 13)
_SWEEPS = 12
_NEWTON_STEPS = 60
_VALUES_AT_ONCE = 1_000_000
INTERCEPT_SD = 3
"""The intercept's default and pilot prior sd, in log-odds, probits or the outcome's sds."""


@dataclass(frozen=True, eq=False)
class NormalPrior:
    """The intercept and slopes are `mean` + `matrix` c, for independent normal c about 0."""

    mean: np.ndarray
    matrix: np.ndarray

    def coefficients(self, standard: np.ndarray) -> np.ndarray:
        """From values of c, along the last axis."""
        return np.asarray(self.mean + standard @ self.matrix.T)


@dataclass(frozen=True, eq=False, kw_only=True)
class GLM:
    """A weighted regression in coefficients c that have normal priors about 0.

    Some of the priors' sds are unknown. Arrays of `log_sds` hold their logarithms on the last axis,
    and then those of the distribution's own.
    """

    distribution: OutcomeDistribution
    numbering: Numbering
    prior: NormalPrior
    regressors: Regressors
    outcome: np.ndarray
    pseudo_weight: np.ndarray
    """Each row's pseudo-likelihood weight."""
    offset: np.ndarray
    unknown_sd: np.ndarray
    """Which of `log_sds` each coefficient's prior takes, or -1 for an sd of 1."""
    log_prior: Callable[[np.ndarray], np.ndarray]
    """The density of `log_sds`."""
    outcomes: Callable[[np.ndarray], np.ndarray] | None = None
    """For a normal outcome with a transform that is unknown: its values at each of `log_sds`."""

    @classmethod
    def of(
        cls,
        distribution: OutcomeDistribution,
        outcome: np.ndarray,
        pseudo_weight: np.ndarray,
        columns: np.ndarray,
        *,
        prior: NormalPrior,
        log_prior: Callable[[np.ndarray], np.ndarray],
        shrunk: slice | np.ndarray | None = None,
        terms: Sequence[VaryingTerm] = (),
    ) -> "GLM":
        """The regression of `outcome` on an intercept, `columns`, and the varying `terms`.

        The coefficients in `shrunk` share the first unknown sd, and each term has the next.
        """
        numbering = Numbering(terms, columns.shape[1])
        unknown_sd = np.full(numbering.size, -1)
        if shrunk is not None:
            unknown_sd[: numbering.dense][shrunk] = 0
        for which, places in enumerate(numbering.places, start=0 if shrunk is None else 1):
            unknown_sd[places[places >= 0]] = which
        regressors = numbering.regressors(columns, terms)
        offset = regressors.dense @ prior.mean
        regressors.dense[:] = regressors.dense @ prior.matrix
        return cls(
            distribution=distribution,
            numbering=numbering,
            prior=prior,
            regressors=regressors,
            outcome=outcome,
            pseudo_weight=pseudo_weight,
            offset=offset,
            unknown_sd=unknown_sd,
            log_prior=log_prior,
        )

    def quadratic(self, coefficients: np.ndarray) -> Quadratic:
        """The log-likelihood to second order, averaged over the rows of `coefficients`."""
        step, derivatives = max(_VALUES_AT_ONCE // self.outcome.size, 1), 0.0
        for some in np.split(coefficients, range(step, len(coefficients), step)):
            predictor = self.offset + self.regressors.times(some)
            found = self.distribution.derivatives(predictor, self.outcome)
            derivatives = derivatives + len(some) / len(coefficients) * np.array(found)
        slope, curvature = self.pseudo_weight * derivatives
        pull = slope + curvature * self.regressors.times(coefficients.mean(axis=0))
        return Quadratic(self.regressors, self.numbering, pull, curvature)

    def log_likelihood(self, predictor: np.ndarray) -> np.ndarray:
        """The log-likelihood, up to a constant, at each row of `predictor`, which it spoils."""
        return self.distribution.log_likelihood(
            predictor, self.offset, self.outcome, self.pseudo_weight
        )

    def rough_gradient(self, predictor: np.ndarray) -> np.ndarray:
        """The log-likelihood's gradient in `predictor`, close enough to steer a sampler."""
        return self.distribution.rough_gradient(
            predictor, self.offset, self.outcome, self.pseudo_weight
        )

    def precision(self, log_sds: np.ndarray) -> np.ndarray:
        """One over the residuals' variance, or 1 if the distribution has no sd."""
        return np.exp(-2 * log_sds[:, -1]) if self.distribution.sds else np.ones(len(log_sds))

    def posteriors(self, quadratic: Quadratic, log_sds: np.ndarray) -> tuple[Normals, np.ndarray]:
        """The coefficients' distribution given each row of `log_sds`, and that row's density."""
        prior_sd = np.exp(np.column_stack([log_sds, np.zeros(len(log_sds))]))[:, self.unknown_sd]
        precision = self.precision(log_sds)
        residual = self.outcome - self.offset if self.distribution.sds else np.zeros(1)
        right_side = None
        if self.outcomes is not None:
            residual = self.outcomes(log_sds) - self.offset
            right_side = self.regressors.transposed_times(self.pseudo_weight * residual)
        normals = quadratic.posteriors(prior_sd, precision, right_side)
        density = normals.log_evidence + self.log_prior(log_sds)
        if self.distribution.sds:
            squares = residual**2 @ self.pseudo_weight
            density -= precision * squares / 2 + self.pseudo_weight.sum() * log_sds[:, -1]
        return normals, density


@dataclass(frozen=True, eq=False)
class Laplace:
    """The coefficients' mode and curvature, at a central value of the unknown sds."""

    glm: GLM
    quadratic: Quadratic
    normal: Normals
    log_sds: np.ndarray
    log_sd_errors: np.ndarray

    @cached_property
    def mode(self) -> np.ndarray:
        return np.asarray(self.normal.mean[0])

    @property
    def fitted(self) -> np.ndarray:
        """Each sampled row's expected outcome."""
        return self.glm.distribution.mean(self.glm.offset + self.glm.regressors.times(self.mode))


def approximate(glm: GLM, log_sds: np.ndarray, *, hold_sds: bool = False) -> Laplace:
    """Find the mode, and in turn with it the sds, starting from `log_sds`."""
    log_sds, errors = log_sds.astype(float), np.ones(log_sds.size)
    quadratic, normal = _mode(glm, log_sds, np.zeros((1, glm.numbering.size)))
    for _ in range(0 if hold_sds else _SWEEPS):
        before, searched = log_sds.copy(), errors.copy()
        for which in range(log_sds.size):
            log_sds[which], errors[which] = _along(glm, quadratic, log_sds, which, errors[which])
        quadratic, normal = _mode(glm, log_sds, normal.mean)
        if np.all((np.abs(log_sds - before) < errors / 4) & (errors > searched / 2)):
            break
    return Laplace(glm, quadratic, normal, log_sds, errors)


def _mode(glm: GLM, log_sds: np.ndarray, start: np.ndarray) -> tuple[Quadratic, Normals]:
    point = start
    for _ in range(_NEWTON_STEPS):
        interrupts.check()
        quadratic = glm.quadratic(point)
        normal, _ = glm.posteriors(quadratic, log_sds[None])
        step = normal.mean - point
        reach = np.abs(glm.regressors.times(step)).max()
        if glm.distribution.is_quadratic or reach < 0.1:
            break
        # Newton's step, shortened so that it cannot overshoot a logistic likelihood.
        point = point + step * np.log1p(reach) / reach
    return quadratic, normal


def _along(
    glm: GLM, quadratic: Quadratic, log_sds: np.ndarray, which: int, reach: float
) -> tuple[float, float]:
    """One log sd's mean and sd on a grid about its present value, with the others held."""
    interrupts.check()
    grid = np.tile(log_sds, (_GRID.size, 1))
    grid[:, which] += reach * _GRID
    density = glm.posteriors(quadratic, grid)[1]
    if not np.isfinite(density.max()):
        return log_sds[which], reach
    chance = special.softmax(density)
    mean = chance @ _GRID
    is_at_an_end = np.argmax(chance) in (0, _GRID.size - 1)
    spread = 2.0 if is_at_an_end else max(np.sqrt(chance @ (_GRID - mean) ** 2), 0.25)
    return log_sds[which] + reach * mean, min(reach * spread, 1.0)
