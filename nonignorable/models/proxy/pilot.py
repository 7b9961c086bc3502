"""The regression that makes the proxy: probit or normal, with a quick fit that calibrates it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from nonignorable.design.estimates import effective, student_inflation
from nonignorable.glm.equations import Numbering, Quadratic
from nonignorable.glm.laplace import INTERCEPT_SD, NormalPrior, Problem, approximate
from nonignorable.models.proxy.comparison import Comparison

_DIRECTIONS = 12


def normal_density(values: np.ndarray) -> np.ndarray:
    """The standard normal's."""
    return np.asarray(np.exp(-np.square(values) / 2) / np.sqrt(2 * np.pi))


def probit_terms(predictor: np.ndarray, outcome: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's log-likelihood's slope in the predictor, and its curvature."""
    sign = 2 * outcome - 1
    hazard = np.sqrt(2 / np.pi) / special.erfcx(-sign * predictor / np.sqrt(2))
    return sign * hazard, np.maximum(hazard * (hazard + sign * predictor), 0)


class _Probit(Problem):
    """A `Problem` with the other link. Its outcomes are 0 or 1, never a share."""

    def expected(self, predictor: np.ndarray) -> np.ndarray:
        return np.asarray(special.ndtr(predictor))

    def quadratic(self, coefficients: np.ndarray) -> Quadratic:
        predictor = self.regressors.times(coefficients)
        slope, bend = probit_terms(self.offset + predictor, self.outcome)
        curvature = self.worth * bend.mean(axis=0)
        pull = self.worth * slope.mean(axis=0) + curvature * predictor.mean(axis=0)
        return Quadratic(self.regressors, self.numbering.shared, pull, curvature)

    def log_likelihood(self, predictor: np.ndarray) -> np.ndarray:
        predictor += self.offset
        predictor *= 2 * self.outcome - 1
        return np.asarray(special.log_ndtr(predictor, out=predictor) @ self.worth)

    def rough_gradient(self, predictor: np.ndarray) -> np.ndarray:
        return np.asarray(self.worth * probit_terms(self.offset + predictor, self.outcome)[0])


def as_problem(
    rows: tuple[np.ndarray, np.ndarray, np.ndarray],
    binary: bool,
    prior: NormalPrior,
    log_prior: Callable[[np.ndarray], np.ndarray],
) -> Problem:
    """A regression in c. `rows` are its columns, its outcomes and their powers."""
    columns, outcome, worth = rows
    no_levels = np.empty((outcome.size, 0), dtype=int)
    numbering = Numbering(no_levels, np.empty(0, dtype=int), columns.shape[1])
    regressors = numbering.regressors(columns, no_levels)
    offset = regressors.dense @ prior.mean
    regressors.dense[:] = regressors.dense @ prior.matrix
    return (_Probit if binary else Problem)(
        numbering=numbering,
        regressors=regressors,
        outcome=outcome,
        worth=worth,
        offset=offset,
        binary=binary,
        unknown_sd=np.full(numbering.size, -1),
        log_prior=log_prior,
    )


@dataclass(frozen=True, eq=False)
class Pilot:
    """The fit under the default priors."""

    slopes: np.ndarray
    residual_sd: float
    worth: np.ndarray
    """The power of each seen row's likelihood, which gives the slopes the design's variance."""


def pilot(comparison: Comparison, standardising: np.ndarray) -> Pilot:
    """Fit it to the seen rows, whose outcome is binary or in standard units."""
    seen, outcome = comparison.seen, comparison.outcome
    worth = effective(seen.weight)
    size = 1 + len(standardising)
    matrix = np.zeros((size, size))
    matrix[0, 0], matrix[1:, 1:] = INTERCEPT_SD, standardising
    prior = NormalPrior(np.zeros(size), matrix)
    problem = as_problem(
        (seen.columns, outcome, worth), comparison.binary, prior, lambda sds: np.zeros(len(sds))
    )
    mode = approximate(problem, np.zeros(int(not comparison.binary)), hold_sds=True).mode
    predictor = problem.regressors.times(mode)
    if comparison.binary:
        residual_sd = 1.0
        score, curvature = probit_terms(predictor, outcome)
    else:
        residual_sd = max(np.sqrt(np.average((outcome - predictor) ** 2, weights=worth)), 1e-6)
        score = (outcome - predictor) / residual_sd
        curvature = np.ones(outcome.size)
    effect = _design_effect(comparison.as_one(), standardising, worth, score, curvature)
    return Pilot(prior.coefficients(mode)[1:], residual_sd, worth / effect)


def _design_effect(
    whole: Comparison,
    standardising: np.ndarray,
    worth: np.ndarray,
    score: np.ndarray,
    curvature: np.ndarray,
) -> float:
    """The scores' variance over what the likelihood supposes, on average over some directions."""
    seen, information = whole.seen, worth * curvature
    columns = seen.columns @ standardising
    columns -= np.average(columns, axis=0, weights=information)
    supposed, directions = np.linalg.eigh((columns.T * information) @ columns)
    largest = np.flatnonzero(supposed > 1e-6 * supposed[-1])[-_DIRECTIONS:]
    scores = (columns @ directions[:, largest]).T * (score * worth / seen.weight)
    found = np.array([whole.variance(along, 0.0)[0] for along in scores])
    return float(
        max(np.mean(found / supposed[largest]), 1)
        * student_inflation(whole.degrees_of_freedom())[0]
    )
