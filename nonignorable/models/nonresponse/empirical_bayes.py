"""Stasny's method: the Beta parameters by maximum likelihood, and exact moments given them."""

from __future__ import annotations

from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from nonignorable.models.lineage import proved

if TYPE_CHECKING:
    from nonignorable.models.nonresponse.base import AreaModel
    from nonignorable.models.nonresponse.stasny import StasnyModel


_LOGIT, _LOG_TAU = (-12.0, 12.0), (-7.0, 16.0)
PROVED_FOR = ("stasny_ignorable", "stasny_nonignorable")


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


def latent_distribution(model: StasnyModel) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Every area and value of z that matters to the rates, with its probability ω."""
    data = model.data
    sizes = data.nonrespondents + 1 if len(model.rates) == 3 else np.ones_like(data.sampled)
    area = np.repeat(np.arange(sizes.size), sizes)
    starts = np.cumsum(sizes) - sizes
    latent = np.arange(area.size) - starts[area]
    log_weight = -special.betaln(latent + 1, sizes[area] - latent)
    for rate in model.rates:
        log_weight += special.betaln(*_updated(model, rate, area, latent))
    weight = np.exp(log_weight - np.maximum.reduceat(log_weight, starts)[area])
    return area, latent, weight / np.bincount(area, weight)[area]


def _updated(model: StasnyModel, rate: str, area: Any, latent: np.ndarray) -> list[np.ndarray]:
    """The rate's posterior Beta parameters. Counts are linear in z."""
    zero = np.zeros_like(model.data.sampled)
    base, next_ = (model.updates(zero + z)[model.rates.index(rate)] for z in (0, 1))
    return [
        shape + start[area] + (step - start)[area] * latent
        for shape, start, step in zip(model.hyperparameters[rate], base, next_, strict=True)
    ]


def closed_form(model: StasnyModel, quantity: str, level: float) -> dict[str, np.ndarray]:
    """The exact mean and sd of a rate, and the sd adjusted for estimating its Beta."""
    if not proved(model, PROVED_FOR) or quantity not in model.rates:
        return {}
    area, latent, weight = model.latent_distribution()
    a, b = _updated(model, quantity, area, latent)
    given = a / (a + b)
    mean = np.bincount(area, weight * given)
    spread = given * (1 - given) / (a + b + 1) + (given - mean[area]) ** 2
    variance = np.bincount(area, weight * spread)
    extra = _hyperparameter_variance(model, quantity, np.bincount(area, weight * latent))
    return {"mean": mean, "sd": np.sqrt(variance), "sd_adjusted": np.sqrt(variance + extra)}


def _hyperparameter_variance(model: StasnyModel, rate: str, latent: np.ndarray) -> np.ndarray:
    """Han and Nandram's Appendix 2: the delta method at the expected z."""
    alpha, beta = model.hyperparameters[rate]
    a, b = _updated(model, rate, slice(None), latent)
    if rate in model.boundary:
        # The Hessian is singular there. In the limit all areas share one binomial rate.
        mean = alpha / (alpha + beta)
        return np.full(a.size, mean * (1 - mean) / max((a + b - alpha - beta).sum(), 1))
    first, second, both = (
        (special.polygamma(1, before) - special.polygamma(1, after)).sum()
        for before, after in ((alpha, a), (beta, b), (alpha + beta, a + b))
    )
    information = np.diag([first, second]) - both
    if information[0, 0] <= 0 or np.linalg.det(information) <= 0:
        information = np.diag([first, second])
    gradient = np.array([b, -a]) / (a + b) ** 2
    return np.einsum("ia,ij,ja->a", gradient, np.linalg.pinv(information), gradient)
