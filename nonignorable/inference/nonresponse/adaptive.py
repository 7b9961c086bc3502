"""The fast sampler for areas: the adapted independence sampler, on the hyperparameters alone.

It adapts to any density, so a hyperprior that it lacks enters its target as a ratio to the default.
"""

import numpy as np
from threadpoolctl import threadpool_limits

from nonignorable.inference import prior_ratio
from nonignorable.inference.hyperpriors import hyperprior, log_hyperprior
from nonignorable.inference.nonresponse import AreaShortcuts
from nonignorable.inference.nonresponse.tempering import sample_adaptive
from nonignorable.inference.posterior import Run, Settings
from nonignorable.inference.sampler import Sampler, Unsuited
from nonignorable.models.draws import Draws
from nonignorable.models.nonresponse.base import SLOPE_SD, AreaModel
from nonignorable.models.nonresponse.ignorable import IgnorableNonresponse, SensitivityNonresponse
from nonignorable.models.nonresponse.nonignorable import NonignorableNonresponse
from nonignorable.support.errors import listing

_REACH = 25.0
"""The largest logit or log τ. Beyond it the priors have next to no mass, and sums lose digits."""
_CELLS = 2_000_000
_MOST_SLOPES = 9
_NOTHING = -1e30
_LEAST_MOVING = 0.3
"""The share of kept draws that must differ from the one before, under a prior of the user's."""


def _run(model: AreaModel, settings: Settings, rng: np.random.Generator) -> Run:
    size = len(model.rates)
    ratio = prior_ratio.PriorRatio(model, AreaShortcuts())
    priors = [hyperprior(ratio.stock, rate) for rate in model.rates]
    covariates = model.data.covariates
    terms = 0 if covariates is None else len(covariates.terms)

    def raw_slopes(points: np.ndarray) -> Draws:
        """The last coordinates, for each rate that has slopes."""
        parts = np.split(SLOPE_SD * points[:, 2 * size :], size, axis=1)
        return {
            f"b_{rate}_raw": slopes
            for rate, slopes in zip(model.rates, parts, strict=True)
            if terms
        }

    def unpack(points: np.ndarray) -> tuple[Draws, np.ndarray]:
        means, density = model.means(list(points.T[:size]), np)
        draws = {}
        for rate, mu, log_tau, prior in zip(
            model.rates, means, points.T[size : 2 * size], priors, strict=True
        ):
            draws[f"mu_{rate}"] = mu
            draws[f"tau_{rate}"] = np.exp(log_tau)
            density = density + log_hyperprior(mu, log_tau, prior)
        if covariates is not None:
            for name, raw in raw_slopes(points).items():
                draws[name.removesuffix("_raw")] = raw @ covariates.standardising.T
            density = density - (points[:, 2 * size :] ** 2).sum(axis=1) / 2
        return draws, density

    def target(points: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            draws, density = unpack(np.clip(points, -_REACH, _REACH))
            density = density + ratio(draws)[:, 0]
            blocks = -(-len(points) * len(model.data.domains) // _CELLS)
            shapes = np.array_split(model.shapes(draws), blocks)
            density += np.concatenate([model.evidence(block).sum(axis=1) for block in shapes])
        return np.where(
            np.isfinite(density) & (np.abs(points).max(axis=1) < _REACH), density, _NOTHING
        )

    centre = np.repeat([0.0, 2.0, 0.0], [size, size, size * terms])
    # The matrices are tiny, and idle BLAS threads would spin on the cores that the sums need.
    with threadpool_limits(1, user_api="blas"):
        points = sample_adaptive(target, centre, settings.total, settings.thin, rng)
    if ratio.names or terms:
        moved = np.mean((points[1:] != points[:-1]).any(axis=1))
        if moved < _LEAST_MOVING or target(points[[0, -1]]).min() <= _NOTHING:
            what = f"the prior on {listing(ratio.names)}" if ratio.names else "the covariates"
            raise Unsuited(f"the adaptive sampler could not follow {what}")
    working = raw_slopes(points)
    return Run(unpack(points)[0], working=working, dims=dict.fromkeys(working, ("term",)))


def _refusal(model: AreaModel) -> str | None:
    """Slopes must be few, and have their built-in prior."""
    if (covariates := model.data.covariates) is not None:
        if len(model.rates) * len(covariates.terms) > _MOST_SLOPES:
            return f"more than {_MOST_SLOPES} slopes"
        if not all(isinstance(model.priors[f"b_{rate}"], str) for rate in model.rates):
            return "a prior of your own on the slopes"
    return prior_ratio.refusal(model, AreaShortcuts())


SAMPLER = Sampler(
    "adaptive",
    (IgnorableNonresponse, NonignorableNonresponse, SensitivityNonresponse),
    _run,
    _refusal,
)
