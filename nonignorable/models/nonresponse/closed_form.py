"""A shortcut: given Stasny's fixed Beta parameters, the rates' moments are finite sums."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from nonignorable.models.lineage import proved

if TYPE_CHECKING:
    from nonignorable.models.nonresponse.stasny import StasnyModel


PROVED_FOR = ("stasny_ignorable", "stasny_nonignorable")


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
