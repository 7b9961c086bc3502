"""The fast sampler for pooled domains.

Each domain's θ is proposed from its exact posterior given the bin counts, and enters the rest only
through log ρ = logit q − logit p. The hyperparameters move twice in each sweep, once with the
rates fixed and once carrying the rates along, which mixes well for strong and weak pooling alike.
"""

import math

import numpy as np
from numba import njit

from nonignorable.inference.hyperpriors import hyperprior, log_hyperprior
from nonignorable.inference.posterior import Run, Sampler, Settings
from nonignorable.inference.proportion.exact import SAMPLER as EXACT
from nonignorable.inference.proportion.exact import propose
from nonignorable.inference.refusals import first_unhandled, selection_prior
from nonignorable.models.proportion.bins import Bins
from nonignorable.models.proportion.nonignorable import SelectionModel
from nonignorable.parallel import in_threads

Array = np.ndarray
_kernel = njit(cache=True, nogil=True, error_model="numpy")


@_kernel
def _binomial(logit: float, successes: float, failures: float) -> float:
    log_rate = min(logit, 0.0) - math.log1p(math.exp(-abs(logit)))
    return successes * log_rate + failures * (log_rate - logit)


@_kernel
def _frame(up: float, down: float) -> tuple[float, float]:
    """About the centre and spread of the logit of Beta(up, down)."""
    return math.log(up / down), math.sqrt(1 / up + 0.5 / up**2 + 1 / down + 0.5 / down**2)


@_kernel
def _hyper(logit: float, log_tau: float, prior: Array, domains: int) -> tuple[float, float, float]:
    """The Beta parameters, and the terms of the log density that involve no rate."""
    mu, tau = 1 / (1 + math.exp(-logit)), math.exp(log_tau)
    a, b = mu * tau, (1 - mu) * tau
    constant = domains * (math.lgamma(tau) - math.lgamma(a) - math.lgamma(b))
    value = log_hyperprior(mu, log_tau, prior) + math.log(mu * (1 - mu)) + constant
    return a, b, value if max(abs(logit), abs(log_tau)) < 25 else -np.inf


@_kernel
def _chain(
    counts: Array, effective: Array, log_ratio: Array, prior: Array, tune: int, thin: int,
    kept: Array, held: Array, hyper: Array, rng: np.random.Generator,
) -> None:  # fmt: skip
    """Fill `kept` with logit p, `held` with the θ proposal in use and `hyper` with (μ, τ)."""
    draws, domains = kept.shape
    x, moved, current = np.empty(domains), np.empty(domains), np.zeros(domains, np.int64)
    for d in range(domains):
        x[d] = math.log((effective[0, d] + 1) / (effective[1, d] + 1)) + 0.3 * rng.standard_normal()
    logit, log_tau, steps = x[0], 2 + rng.standard_normal(), np.full(4, 0.4)
    a, b, level = _hyper(logit, log_tau, prior, domains)
    for iteration in range(tune + thin * draws):
        row = iteration % draws if iteration < tune else (iteration - tune) // thin
        for d in range(domains):
            s, f, offset = counts[0, d], counts[1, d], log_ratio[current[d], d]
            now = _binomial(x[d], a, b) + _binomial(x[d] + offset, s, f)
            if iteration < tune or (iteration - tune) % thin == 0:
                # A new θ. The rate absorbs the change in ρ as far as the data outweigh the prior.
                size = effective[0, d] + effective[1, d]
                trial = x[d] - size / (size + a + b) * (log_ratio[row, d] - offset)
                new = _binomial(trial, a, b) + _binomial(trial + log_ratio[row, d], s, f)
                if rng.random() < math.exp(new - now):
                    x[d], now, current[d], offset = trial, new, row, log_ratio[row, d]
            centre, spread = _frame(a + effective[0, d], b + effective[1, d])
            u = min(max(rng.random(), 1e-12), 1 - 1e-12)
            trial, spread = centre + 0.7 * spread * math.log(u / (1 - u)), 0.7 * spread
            new = _binomial(trial, a, b) + _binomial(trial + offset, s, f)
            odds = _binomial((x[d] - centre) / spread, 1.0, 1.0) - math.log(u * (1 - u))
            if rng.random() < math.exp(new - now + odds):
                x[d] = trial
        for move in range(4):
            step = steps[move] * rng.standard_normal()
            new_logit, new_log_tau = logit + step * (1 - move % 2), log_tau + step * (move % 2)
            new_a, new_b, new_level = _hyper(new_logit, new_log_tau, prior, domains)
            gain = new_level - level
            for d in range(domains):
                moved[d] = x[d]
                if move >= 2:
                    centre, spread = _frame(a + effective[0, d], b + effective[1, d])
                    new_centre, new_spread = _frame(
                        new_a + effective[0, d], new_b + effective[1, d]
                    )
                    moved[d] = new_centre + (x[d] - centre) * new_spread / spread
                    s, f, offset = counts[0, d], counts[1, d], log_ratio[current[d], d]
                    gain += _binomial(moved[d] + offset, s, f) - _binomial(x[d] + offset, s, f)
                    gain += math.log(new_spread / spread)
                gain += _binomial(moved[d], new_a, new_b) - _binomial(x[d], a, b)
            accepted = rng.random() < math.exp(gain)
            if accepted:
                logit, log_tau, a, b, level = new_logit, new_log_tau, new_a, new_b, new_level
                x, moved = moved, x
            if iteration < tune:
                steps[move] *= math.exp((accepted - 0.44) / math.sqrt(iteration + 1))
        if iteration >= tune:
            hyper[row, 0], hyper[row, 1] = a / (a + b), a + b
            for d in range(domains):
                kept[row, d], held[row, d] = x[d], current[d]


def _run(model: SelectionModel, settings: Settings, rng: np.random.Generator) -> Run:
    bins, domains, total = model.bins(), len(model.data.domains), settings.total
    draws = {"theta": np.empty((total, domains, 2, bins.counts.shape[2]))}
    if model.theta_prior == "mle":
        draws["tau"] = np.empty((total, domains))
    log_ratio = np.empty((total, domains))

    def fill(task: tuple[int, np.random.Generator]) -> None:
        d, stream = task
        one = Bins(bins.counts[[d]], bins.probability[[d]], bins.active[[d]])
        proposals, ratio = propose(one, str(model.theta_prior), total, stream)
        log_ratio[:, d] = np.log(ratio)
        for name, values in proposals.items():
            draws[name][:, d] = values

    in_threads(fill, list(enumerate(rng.spawn(domains))))
    counts = np.array(model.counts().sum(axis=2).T[::-1], order="C")
    effective, prior = np.array(model.effective_counts()), hyperprior(model, "p")
    logit, hyper = np.empty((total, domains)), np.empty((total, 2))

    def chain(task: tuple[int, np.random.Generator]) -> None:
        rows = slice(task[0] * settings.draws, (task[0] + 1) * settings.draws)
        held = np.empty((settings.draws, domains), dtype=np.int64)
        _chain(
            counts, effective, log_ratio[rows], prior, settings.tune or 300, settings.thin or 4,
            logit[rows], held, hyper[rows], task[1],
        )  # fmt: skip
        for values in draws.values():
            values[rows] = values[rows][held, np.arange(domains)]

    in_threads(chain, list(enumerate(rng.spawn(settings.chains))))
    rate = np.exp(-np.logaddexp(0, -logit))
    return Run(draws | {"p": rate, "mu_p": hyper[:, 0], "tau_p": hyper[:, 1]})


def _refusal(model: SelectionModel) -> str | None:
    return first_unhandled(model, selection_prior) if model.pool else "separate domains"


SAMPLER = Sampler("interweaving", EXACT.models, _run, _refusal)
