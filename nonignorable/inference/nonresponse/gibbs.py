"""Han and Nandram's Metropolis-within-Gibbs sampler with latent z, as a reference.

It alternates z given the hyperparameters (A.6) with each (μ, τ) given z (A.3 to A.5). Given z the
hyperparameters are pinned, so on large tables it crawls along the ridge and its diagnostics say
so. The run is the paper's by default: 500 iterations discarded, then every fifth kept.
"""

import math

import numpy as np

from nonignorable.inference.hyperpriors import hyperprior, log_hyperprior
from nonignorable.inference.nonresponse.adaptive import SAMPLER as ADAPTIVE
from nonignorable.inference.posterior import Run, Settings
from nonignorable.inference.sampler import Sampler
from nonignorable.models.draws import Draws, join
from nonignorable.models.nonresponse.base import AreaModel
from nonignorable.models.nonresponse.latent_sum import draw_latent, log_beta, log_sums
from nonignorable.models.nonresponse.nonignorable import NonignorableNonresponse
from nonignorable.models.refusals import built_in_only
from nonignorable.support import interrupts
from nonignorable.support.kernels import kernel
from nonignorable.support.parallel import in_threads

Array = np.ndarray


@kernel
def _log_density(point: Array, base: Array, slope: Array, latent: Array, prior: Array) -> float:
    """One rate's (logit μ, log τ) given z. Its counts are base + slope · z."""
    if max(abs(point[0]), abs(point[1])) > 25:
        return -np.inf
    mu, tau = 1 / (1 + math.exp(-point[0])), math.exp(point[1])
    a, b = mu * tau, (1 - mu) * tau
    value = log_hyperprior(mu, point[1], prior) + math.log(mu * (1 - mu))
    for area, z in enumerate(latent):
        value += log_beta(a + base[0, area] + slope[0] * z, b + base[1, area] + slope[1] * z)
    return value - latent.size * log_beta(a, b)


@kernel
def _chain(
    state: Array, base: Array, slope: Array, priors: Array, counts: Array, tune: int, thin: int,
    kept: Array, kept_latent: Array, rng: np.random.Generator,
    stop: bytearray,
) -> None:  # fmt: skip
    rates, areas = len(state), base.shape[2]
    steps, shapes = np.full((rates, 2), 0.5), np.ones((1, 6))
    sums, uniform = np.zeros((1, areas)), np.zeros((1, areas))
    latent = np.zeros((1, areas), np.int64)
    for iteration in range(tune + thin * len(kept)):
        if stop[0]:
            return
        if rates == 3:
            for k in range(rates):
                shapes[0, 2 * k] = math.exp(state[k, 1]) / (1 + math.exp(-state[k, 0]))
                shapes[0, 2 * k + 1] = math.exp(state[k, 1]) / (1 + math.exp(state[k, 0]))
            for area in range(areas):
                uniform[0, area] = rng.random()
            log_sums(shapes, counts, sums)
            draw_latent(shapes, counts, sums, uniform, latent)
        for k in range(rates):
            current = _log_density(state[k], base[k], slope[k], latent[0], priors[k])
            for move in range(4):
                axis = move % 2
                before = state[k, axis]
                state[k, axis] += steps[k, axis] * rng.standard_normal()
                proposed = _log_density(state[k], base[k], slope[k], latent[0], priors[k])
                accepted = rng.random() < math.exp(proposed - current)
                if accepted:
                    current = proposed
                else:
                    state[k, axis] = before
                if iteration < tune:
                    steps[k, axis] *= math.exp((accepted - 0.44) / math.sqrt(iteration + 1))
        if iteration >= tune:
            row = (iteration - tune) // thin
            for k in range(rates):
                kept[row, k, 0], kept[row, k, 1] = state[k, 0], state[k, 1]
            for area in range(areas):
                kept_latent[row, area] = latent[0, area]


def _run(model: AreaModel, settings: Settings, rng: np.random.Generator) -> Run:
    data = model.data
    zero = np.zeros(len(data.domains))
    base = np.array(model.updates(zero), dtype=float)
    slope = (np.array(model.updates(zero + 1)) - base)[:, :, 0].copy()
    priors = np.array([hyperprior(model, rate) for rate in model.rates])
    counts = np.array([data.sampled, data.respondents, data.successes], dtype=float)

    def chain(task: tuple[int, np.random.Generator]) -> Draws:
        # Chains start spread along the ridge, so that R-hat shows when they fail to meet.
        index, stream = task
        hidden = (index + 0.5) / settings.chains * data.nonrespondents
        totals = np.array(model.updates(hidden)).sum(axis=2) + 1
        state = np.column_stack([np.log(totals[:, 0] / totals[:, 1]), np.full(len(totals), 3.0)])
        kept = np.empty((settings.draws, *state.shape))
        latent = np.empty((settings.draws, zero.size), dtype=np.int64)
        tune, thin = settings.tune or 500, settings.thin or 5
        stop = interrupts.stop_flag()
        _chain(state, base, slope, priors, counts, tune, thin, kept, latent, stream, stop)
        interrupts.check()
        draws: Draws = (
            {"latent_successes": latent} if isinstance(model, NonignorableNonresponse) else {}
        )
        for k, rate in enumerate(model.rates):
            draws[f"mu_{rate}"] = 1 / (1 + np.exp(-kept[:, k, 0]))
            draws[f"tau_{rate}"] = np.exp(kept[:, k, 1])
        return draws

    return Run(join(in_threads(chain, list(enumerate(rng.spawn(settings.chains))))))


def _refusal(model: AreaModel) -> str | None:
    if model.data.follow_up:
        return "a follow-up"
    return "covariates" if model.data.covariates else built_in_only(model)


SAMPLER = Sampler("gibbs", ADAPTIVE.models, _run, _refusal)
