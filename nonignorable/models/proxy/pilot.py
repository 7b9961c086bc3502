"""The regression that makes the proxy: probit or normal, with a quick fit that calibrates it."""

from dataclasses import dataclass

import numpy as np

from nonignorable.design.estimates import effective, student_inflation
from nonignorable.glm.laplace import GLM, INTERCEPT_SD, NormalPrior, approximate
from nonignorable.models.proxy.comparison import Comparison

_DIRECTIONS = 12


@dataclass(frozen=True, eq=False)
class Pilot:
    """The fit under the default priors."""

    slopes: np.ndarray
    residual_sd: float
    pseudo_weight: np.ndarray
    """Each seen row's pseudo-likelihood weight, which gives the slopes the design's variance."""


def pilot(comparison: Comparison, standardising: np.ndarray) -> Pilot:
    """Fit it to the seen rows, whose outcome is binary or in standard units."""
    seen, outcome = comparison.seen, comparison.outcome
    pseudo_weight = effective(seen.weight)
    size = 1 + len(standardising)
    matrix = np.zeros((size, size))
    matrix[0, 0], matrix[1:, 1:] = INTERCEPT_SD, standardising
    prior = NormalPrior(np.zeros(size), matrix)
    distribution = comparison.distribution
    glm = GLM.of(
        distribution,
        outcome,
        pseudo_weight,
        seen.columns,
        prior=prior,
        log_prior=lambda log_sds: np.zeros(len(log_sds)),
    )
    mode = approximate(glm, np.zeros(len(distribution.sds)), hold_sds=True).mode
    score, curvature = distribution.derivatives(glm.regressors.times(mode)[None], outcome)
    residual_sd = 1.0
    if distribution.sds:
        residual_sd = max(np.sqrt(np.average(score**2, weights=pseudo_weight)), 1e-6)
        score = score / residual_sd
    effect = _design_effect(comparison.as_one(), standardising, pseudo_weight, score, curvature)
    return Pilot(prior.coefficients(mode)[1:], residual_sd, pseudo_weight / effect)


def _design_effect(
    whole: Comparison,
    standardising: np.ndarray,
    pseudo_weight: np.ndarray,
    score: np.ndarray,
    curvature: np.ndarray,
) -> float:
    """The scores' variance over what the likelihood supposes, on average over some directions."""
    seen, information = whole.seen, pseudo_weight * curvature
    columns = seen.columns @ standardising
    columns -= np.average(columns, axis=0, weights=information)
    supposed, directions = np.linalg.eigh((columns.T * information) @ columns)
    largest = np.flatnonzero(supposed > 1e-6 * supposed[-1])[-_DIRECTIONS:]
    scores = (columns @ directions[:, largest]).T * (score * pseudo_weight / seen.weight)
    found = np.array([whole.variance(along, 0.0)[0] for along in scores])
    return float(
        max(np.mean(found / supposed[largest]), 1)
        * student_inflation(whole.degrees_of_freedom())[0]
    )
