"""Laplace's approximation to a logistic or normal multilevel regression with weights."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from nonignorable.glm.equations import Normals, Numbering, Quadratic, Regressors
from nonignorable.support import interrupts

_GRID = np.linspace(-4, 4, 13)
_SWEEPS = 12
_NEWTON_STEPS = 60
_LARGEST_LOG_ODDS = 40.0
INTERCEPT_SD = 3
"""That of the default prior and of the pilot fits, in log-odds, probits or the outcome's sds."""


@dataclass(frozen=True, eq=False)
class NormalPrior:
    """The intercept and the slopes are `mean` + `matrix` c, where c is standard normal."""

    mean: np.ndarray
    matrix: np.ndarray

    def coefficients(self, standard: np.ndarray) -> np.ndarray:
        """From values of c, along the last axis."""
        return np.asarray(self.mean + standard @ self.matrix.T)


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem:
    """A regression whose coefficients have independent normal priors about 0.

    Some of the priors' sds are unknown. Arrays of `log_sds` hold their logarithms on the last axis,
    and then for a normal outcome that of the residuals' sd.
    """

    numbering: Numbering
    regressors: Regressors
    outcome: np.ndarray
    worth: np.ndarray
    """The power to which each row's likelihood is raised."""
    offset: np.ndarray
    binary: bool
    unknown_sd: np.ndarray
    """Which of `log_sds` each coefficient's prior takes, or -1 for an sd of 1."""
    log_prior: Callable[[np.ndarray], np.ndarray]
    """The density of `log_sds`."""

    def expected(self, predictor: np.ndarray) -> np.ndarray:
        """The outcome's mean at a linear predictor."""
        return special.expit(predictor) if self.binary else predictor

    def slope(self, expected: np.ndarray) -> np.ndarray:
        """How fast that mean grows with the linear predictor."""
        return expected * (1 - expected) if self.binary else np.ones(expected.shape)

    def quadratic(self, coefficients: np.ndarray) -> Quadratic:
        """The log-likelihood to second order, averaged over the rows of `coefficients`."""
        predictor = self.regressors.times(coefficients)
        expected = self.expected(self.offset + predictor)
        curvature = self.worth * self.slope(expected).mean(axis=0)
        gradient = self.worth * (self.outcome - expected.mean(axis=0))
        pull = gradient + curvature * predictor.mean(axis=0)
        return Quadratic(self.regressors, self.numbering.shared, pull, curvature)

    def log_likelihood(self, predictor: np.ndarray) -> np.ndarray:
        """A binary outcome's, up to a constant, for each row of `predictor`, which it spoils."""
        total = predictor @ (self.worth * self.outcome)
        log_odds = np.add(predictor, self.offset, out=predictor)
        softplus = _one_plus_odds(log_odds.copy())
        np.maximum(np.log(softplus, out=softplus), log_odds, out=softplus)
        return np.asarray(total - softplus @ self.worth)

    def rough_gradient(self, predictor: np.ndarray) -> np.ndarray:
        """Its gradient in `predictor`. It only steers a sampler, so single precision will do."""
        total = _one_plus_odds(np.add(predictor, self.offset, dtype=np.float32))
        np.divide(self.worth, total, out=total, dtype=np.float32)
        return np.asarray(
            np.add(total, self.worth * (self.outcome - 1), out=total, dtype=np.float32)
        )

    def power(self, log_sds: np.ndarray) -> np.ndarray:
        """One over the residuals' variance, or for a binary outcome 1."""
        return np.ones(len(log_sds)) if self.binary else np.exp(-2 * log_sds[:, -1])

    def posteriors(self, quadratic: Quadratic, log_sds: np.ndarray) -> tuple[Normals, np.ndarray]:
        """The coefficients' distribution given each row of `log_sds`, and that row's density."""
        prior_sd = np.exp(np.column_stack([log_sds, np.zeros(len(log_sds))]))[:, self.unknown_sd]
        power = self.power(log_sds)
        normals = quadratic.posteriors(prior_sd, power)
        density = normals.log_evidence + self.log_prior(log_sds)
        if not self.binary:
            squares = self.worth @ (self.outcome - self.offset) ** 2
            density -= power * squares / 2 + self.worth.sum() * log_sds[:, -1]
        return normals, density


def _one_plus_odds(log_odds: np.ndarray) -> np.ndarray:
    """Computed in place, since these arrays are a sampler's whole cost."""
    np.exp(np.minimum(log_odds, _LARGEST_LOG_ODDS, out=log_odds), out=log_odds)
    return np.asarray(np.add(log_odds, 1, out=log_odds))


@dataclass(frozen=True, eq=False)
class Laplace:
    """The coefficients' mode and curvature, at a central value of the unknown sds."""

    problem: Problem
    quadratic: Quadratic
    normal: Normals
    log_sds: np.ndarray
    log_sd_errors: np.ndarray

    @property
    def mode(self) -> np.ndarray:
        return np.asarray(self.normal.mean[0])

    @property
    def fitted(self) -> np.ndarray:
        """Each sampled row's expected outcome."""
        return self.problem.expected(self.problem.offset + self.problem.regressors.times(self.mode))


def approximate(problem: Problem, log_sds: np.ndarray, *, hold_sds: bool = False) -> Laplace:
    """Find the mode, and in turn with it the sds, starting from `log_sds`."""
    log_sds, errors = log_sds.astype(float), np.ones(log_sds.size)
    quadratic, normal = _mode(problem, log_sds, np.zeros((1, problem.numbering.size)))
    for _ in range(0 if hold_sds else _SWEEPS):
        before, searched = log_sds.copy(), errors.copy()
        for which in range(log_sds.size):
            log_sds[which], errors[which] = _along(
                problem, quadratic, log_sds, which, errors[which]
            )
        quadratic, normal = _mode(problem, log_sds, normal.mean)
        if np.all((np.abs(log_sds - before) < errors / 4) & (errors > searched / 2)):
            break
    return Laplace(problem, quadratic, normal, log_sds, errors)


def _mode(problem: Problem, log_sds: np.ndarray, start: np.ndarray) -> tuple[Quadratic, Normals]:
    point = start
    for _ in range(_NEWTON_STEPS):
        interrupts.check()
        quadratic = problem.quadratic(point)
        normal, _ = problem.posteriors(quadratic, log_sds[None])
        reach = np.abs(problem.regressors.times(normal.mean - point)).max()
        if not problem.binary or reach < 0.1:
            break
        # Newton's step, shortened so that it cannot overshoot a logistic likelihood.
        point = point + (normal.mean - point) * np.log1p(reach) / reach
    return quadratic, normal


def _along(
    problem: Problem, quadratic: Quadratic, log_sds: np.ndarray, which: int, reach: float
) -> tuple[float, float]:
    """One log sd's mean and sd on a grid about its present value, with the others held."""
    interrupts.check()
    grid = np.tile(log_sds, (_GRID.size, 1))
    grid[:, which] += reach * _GRID
    density = problem.posteriors(quadratic, grid)[1]
    if not np.isfinite(density.max()):
        return log_sds[which], reach
    chance = special.softmax(density)
    mean = chance @ _GRID
    is_at_an_end = np.argmax(chance) in (0, _GRID.size - 1)
    spread = 2.0 if is_at_an_end else max(np.sqrt(chance @ (_GRID - mean) ** 2), 0.25)
    return log_sds[which] + reach * mean, min(reach * spread, 1.0)
