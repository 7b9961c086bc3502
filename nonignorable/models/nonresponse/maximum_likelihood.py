"""Maximum-likelihood Beta parameters for Stasny's models, searched from several starts."""

from __future__ import annotations

from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

if TYPE_CHECKING:
    from nonignorable.models.nonresponse.base import AreaModel


_LOGIT, _LOG_TAU = (-12.0, 12.0), (-7.0, 16.0)


def _value_and_gradient(model: Any, shapes: np.ndarray) -> tuple[float, np.ndarray]:
    if model._rates_depend_on_latent:
        from nonignorable.models.nonresponse.latent_sum import value_and_gradient

        both = value_and_gradient(shapes.ravel(), model.counts())
        return both[0], both[1:].reshape(-1, 2)
    after = shapes[:, :, None] + np.array(model.updates(None))

    def slope(values: np.ndarray) -> np.ndarray:
        return special.digamma(values) - special.digamma(values.sum(axis=1, keepdims=True))

    gradient = (slope(after) - slope(shapes[:, :, None])).sum(axis=2)
    return model.evidence(shapes.reshape(1, -1)).sum(), gradient


def _shapes(point: np.ndarray) -> np.ndarray:
    logit, log_tau = point.reshape(2, -1)
    return np.column_stack([special.expit(logit), special.expit(-logit)]) * np.exp(log_tau)[:, None]


def estimate(model: AreaModel) -> dict[str, Any]:
    """The keywords of the `StasnyModel` that fits `model`'s data best."""
    from scipy import optimize

    data = model.data
    size = len(model.rates)

    def loss(point: np.ndarray) -> tuple[float, np.ndarray]:
        shapes = _shapes(point)
        value, slope = _value_and_gradient(model, shapes)
        by_logit = (slope[:, 0] - slope[:, 1]) * shapes.prod(axis=1) / shapes.sum(axis=1)
        return -value, -np.append(by_logit, (slope * shapes).sum(axis=1))

    def climb(start: np.ndarray) -> Any:
        return optimize.minimize(
            loss,
            start,
            jac=True,
            method="L-BFGS-B",
            bounds=[_LOGIT] * size + [_LOG_TAU] * size,
            options={"ftol": 1e-13, "gtol": 1e-7, "maxiter": 500},
        )

    peaks = []
    for hidden, log_tau in product((0.05, 0.25, 0.5, 0.75, 0.95)[: 5 if size == 3 else 1], (2, 5)):
        counts = model.updates(hidden * data.nonrespondents)
        logits = [np.log((up.sum() + 1) / (down.sum() + 1)) for up, down in counts]
        peaks.append(climb(np.array(logits + [log_tau] * size)))
    best = min(peaks, key=lambda peak: peak.fun)
    point = best.x.copy()
    for index in range(size, 2 * size):
        # The likelihood flattens as τ grows, so a search stops short of the limit that it seeks.
        limit = np.where(np.arange(2 * size) == index, _LOG_TAU[1], point)
        if loss(limit)[0] <= best.fun + 1e-4:
            point = limit
    logit, log_tau = point.reshape(2, -1)
    edge = (np.abs(logit) > _LOGIT[1] - 2) | (log_tau >= _LOG_TAU[1]) | (log_tau < _LOG_TAU[0] + 2)
    others = [
        peak for peak in peaks if abs(special.expit(peak.x[0]) - special.expit(point[0])) > 0.01
    ]
    estimation = "maximum likelihood"
    if others:
        other = min(others, key=lambda peak: peak.fun)
        estimation += (
            f"; another local maximum, {other.fun - best.fun:.2f} lower in log-likelihood, "
            f"has a mean p of {special.expit(other.x[0]):.3f}"
        )
    return {
        "hyperparameters": dict(zip(model.rates, _shapes(point).tolist(), strict=True)),
        "estimation": estimation,
        "boundary": [rate for rate, flagged in zip(model.rates, edge, strict=True) if flagged],
    }
