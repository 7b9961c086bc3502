"""The fast sampler for areas: the adapted independence sampler, on the hyperparameters alone.

It adapts to any density, so a hyperprior that it lacks enters its target as a ratio to the default.
"""

import numpy as np
from threadpoolctl import threadpool_limits

from nonignorable.errors import listing
from nonignorable.inference import prior_ratio
from nonignorable.inference.adaptive import sample_adaptive
from nonignorable.inference.hyperpriors import hyperprior, log_hyperprior
from nonignorable.inference.posterior import Run, Sampler, Settings, Unsuited
from nonignorable.models.base import Draws
from nonignorable.models.nonresponse.base import AreaModel
from nonignorable.models.nonresponse.ignorable import IgnorableNonresponse
from nonignorable.models.nonresponse.nonignorable import NonignorableNonresponse
from nonignorable.models.nonresponse.sensitivity import SensitivityNonresponse

_REACH = 25.0
"""The largest logit or log τ. Beyond it the priors have next to no mass, and sums lose digits."""
_CELLS = 2_000_000
_NOTHING = -1e30
_LEAST_MOVING = 0.3
"""The share of kept draws that must differ from the one before, under a prior of the user's."""


def _run(model: AreaModel, settings: Settings, rng: np.random.Generator) -> Run:
    size, ratio = len(model.rates), prior_ratio.PriorRatio(model)
    priors = [hyperprior(ratio.stock, rate) for rate in model.rates]

    def unpack(points: np.ndarray) -> tuple[Draws, np.ndarray]:
        means, density = model.means(list(points.T[:size]), np)
        draws = {}
        for rate, mu, log_tau, prior in zip(
            model.rates, means, points.T[size:], priors, strict=True
        ):
            draws[f"mu_{rate}"], draws[f"tau_{rate}"] = mu, np.exp(log_tau)
            density = density + log_hyperprior(mu, log_tau, prior)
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

    centre = np.repeat([0.0, 2.0], size)
    # The matrices are tiny, and idle BLAS threads would spin on the cores that the sums need.
    with threadpool_limits(1, user_api="blas"):
        points = sample_adaptive(target, centre, settings.total, settings.thin, rng)
    if ratio.names:
        moved = np.mean((points[1:] != points[:-1]).any(axis=1))
        if moved < _LEAST_MOVING or target(points[[0, -1]]).min() <= _NOTHING:
            raise Unsuited(
                f"the adaptive sampler could not follow the prior on {listing(ratio.names)}"
            )
    return Run(unpack(points)[0])


SAMPLER = Sampler(
    "adaptive",
    (IgnorableNonresponse, NonignorableNonresponse, SensitivityNonresponse),
    _run,
    prior_ratio.refusal,
)
