"""The fast sampler for pooled domains.

Each domain's θ is proposed from its exact posterior given the bin counts, and enters the rest only
through log ρ = logit q − logit p. The hyperparameters move twice in each sweep, once with the
rates fixed and once carrying the rates along, which mixes well for strong and weak pooling alike.
The design's error moves against the rates and their mean, which leaves the likelihood as it is.

Pooling can pull a domain far from where its own counts put ρ, and then most of its proposals fail.
If a first run shows that, a second gives such domains several tries for each draw.
"""

import math

import numpy as np

from nonignorable.inference.hyperpriors import hyperprior, log_hyperprior
from nonignorable.inference.posterior import Run, Settings
from nonignorable.inference.proportion import STOCK_MODELS
from nonignorable.inference.sampler import Sampler
from nonignorable.models.draws import Draws
from nonignorable.models.overall import DESIGN_ERROR, UNSAMPLED_SHIFT, moved_rates
from nonignorable.models.proportion import overall
from nonignorable.models.proportion.exact import propose
from nonignorable.models.proportion.selection import SelectionModel
from nonignorable.models.refusals import built_in_only
from nonignorable.support import interrupts
from nonignorable.support.kernels import kernel
from nonignorable.support.parallel import in_threads

Array = np.ndarray
_LONGEST_STAY = 6.0
"""For how many draws a domain may keep one θ, on average, before the run is repeated."""
_MOST_TRIES = 24


@kernel
def _binomial(logit: float, successes: float, failures: float) -> float:
    log_rate = min(logit, 0.0) - math.log1p(math.exp(-abs(logit)))
    return successes * log_rate + failures * (log_rate - logit)


@kernel
def _frame(up: float, down: float) -> tuple[float, float]:
    """About the centre and spread of the logit of Beta(up, down)."""
    return math.log(up / down), math.sqrt(1 / up + 0.5 / up**2 + 1 / down + 0.5 / down**2)


@kernel
def _reliance(size: float, prior_size: float) -> float:
    """How far a domain's rate follows its own data, and not the hierarchy."""
    return size / (size + prior_size)


@kernel
def _hyper(logit: float, log_tau: float, prior: Array, domains: int) -> tuple[float, float, float]:
    """The Beta parameters, and the terms of the log density that involve no rate."""
    mu, tau = 1 / (1 + math.exp(-logit)), math.exp(log_tau)
    a, b = mu * tau, (1 - mu) * tau
    constant = domains * (math.lgamma(tau) - math.lgamma(a) - math.lgamma(b))
    value = log_hyperprior(mu, log_tau, prior) + math.log(mu * (1 - mu)) + constant
    return a, b, value if max(abs(logit), abs(log_tau)) < 25 else -np.inf


@kernel
def _error_step(
    x: Array, offsets: Array, counts: Array, error: float, mean: float, sd: float,
    rng: np.random.Generator,
) -> float:  # fmt: skip
    """The design's error after a Metropolis step with the rates fixed."""
    step = rng.standard_normal() / math.sqrt(sd**-2 + counts.sum() / 8)
    gain = ((error - mean) ** 2 - (error + step - mean) ** 2) / (2 * sd**2)
    for d in range(x.size):
        seen = x[d] + offsets[d] + error
        gain += _binomial(seen + step, counts[0, d], counts[1, d])
        gain -= _binomial(seen, counts[0, d], counts[1, d])
    return error + step if rng.random() < math.exp(gain) else error


@kernel
def _chain(
    counts: Array, effective: Array, log_ratio: Array, first: Array, prior: Array, tune: int,
    thin: int, error_mean: float, error_sd: float, kept: Array, held: Array, hyper: Array,
    rng: np.random.Generator, stop: bytearray,
) -> None:  # fmt: skip
    """Fill `kept` with logit p, `held` with the θ proposal in use and `hyper` with (μ, τ, error).

    `log_ratio` holds each draw's proposals in turn, and a domain's among those start at `first`.
    """
    draws, domains = kept.shape
    x, moved, current = np.empty(domains), np.empty(domains), first[:-1].copy()
    for d in range(domains):
        x[d] = math.log((effective[0, d] + 1) / (effective[1, d] + 1)) + 0.3 * rng.standard_normal()
    logit, log_tau, steps = x[0], 2 + rng.standard_normal(), np.full(4, 0.4)
    a, b, level = _hyper(logit, log_tau, prior, domains)
    error = error_mean
    for iteration in range(tune + thin * draws):
        if stop[0]:
            return
        row = iteration % draws if iteration < tune else (iteration - tune) // thin
        for d in range(domains):
            s, f, offset = counts[0, d], counts[1, d], log_ratio[current[d]] + error
            now = _binomial(x[d], a, b) + _binomial(x[d] + offset, s, f)
            due = iteration < tune or (iteration - tune) % thin == 0
            for column in range(first[d], first[d + 1] if due else 0):
                # A new θ. The rate absorbs the change in ρ as far as the data outweigh the prior.
                size, proposal = effective[0, d] + effective[1, d], row * first[-1] + column
                proposed = log_ratio[proposal] + error
                trial = x[d] - _reliance(size, a + b) * (proposed - offset)
                new = _binomial(trial, a, b) + _binomial(trial + proposed, s, f)
                if rng.random() < math.exp(new - now):
                    x[d], now, current[d], offset = trial, new, proposal, proposed
            centre, spread = _frame(a + effective[0, d], b + effective[1, d])
            centre -= error * _reliance(effective[0, d] + effective[1, d], a + b)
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
                    size = effective[0, d] + effective[1, d]
                    centre -= error * _reliance(size, a + b)
                    new_centre -= error * _reliance(size, new_a + new_b)
                    moved[d] = new_centre + (x[d] - centre) * new_spread / spread
                    s, f, offset = counts[0, d], counts[1, d], log_ratio[current[d]] + error
                    gain += _binomial(moved[d] + offset, s, f) - _binomial(x[d] + offset, s, f)
                    gain += math.log(new_spread / spread)
                gain += _binomial(moved[d], new_a, new_b) - _binomial(x[d], a, b)
            accepted = rng.random() < math.exp(gain)
            if accepted:
                logit, log_tau, a, b, level = new_logit, new_log_tau, new_a, new_b, new_level
                x, moved = moved, x
            if iteration < tune:
                steps[move] *= math.exp((accepted - 0.44) / math.sqrt(iteration + 1))
        if error_sd > 0:
            error = _error_step(x, log_ratio[current], counts, error, error_mean, error_sd, rng)
            step = error_mean + error_sd * rng.standard_normal() - error  # From its prior.
            new_a, new_b, new_level = _hyper(logit - step, log_tau, prior, domains)
            gain = new_level - level
            for d in range(domains):
                gain += _binomial(x[d] - step, new_a, new_b) - _binomial(x[d], a, b)
            if rng.random() < math.exp(gain):
                error, logit, a, b, level = error + step, logit - step, new_a, new_b, new_level
                x -= step
        if iteration >= tune:
            hyper[row, 0], hyper[row, 1], hyper[row, 2] = a / (a + b), a + b, error
            for d in range(domains):
                kept[row, d], held[row, d] = x[d], current[d]


def _run(model: SelectionModel, settings: Settings, rng: np.random.Generator) -> Run:
    draws, held = _sample(model, settings, np.ones(len(model.data.domains), dtype=int), rng)
    stays = np.array([_mean_stay(column) for column in held.T])
    if stays.max() > _LONGEST_STAY:
        del draws
        draws, _ = _sample(model, settings, np.minimum(stays, _MOST_TRIES).astype(int), rng)
    return Run(draws | _unsampled(model, draws, rng))


def _unsampled(model: SelectionModel, draws: Draws, rng: np.random.Generator) -> Draws:
    """The shift of the domains with no sample, and their rates. Nothing else depends on those."""
    if not any(prior := overall.unsampled_mean_and_sd(model)):
        return {}
    shift, is_missed = rng.normal(*prior, draws["mu_p"].size), model.data.n == 0
    mu, tau = moved_rates(draws["mu_p"][:, None], shift), draws["tau_p"][:, None]
    rates = draws["p"].copy()
    new = rng.beta(mu * tau, (1 - mu) * tau, (len(rates), is_missed.sum()))
    rates[:, is_missed] = np.clip(new, 1e-300, 1 - 1e-16)
    return {UNSAMPLED_SHIFT: shift, "p": rates}


def _mean_stay(held: Array) -> float:
    """How many draws share their θ with a typical draw."""
    return float((np.unique(held, return_counts=True)[1] ** 2).sum() / held.size)


def _sample(
    model: SelectionModel, settings: Settings, tries: Array, rng: np.random.Generator
) -> tuple[Draws, Array]:
    """The draws, and the proposal behind each, with so many `tries` a draw at each domain's θ."""
    bins = model.bins()
    domains = len(model.data.domains)
    total = settings.total
    first = np.append(0, np.cumsum(tries))
    owners = np.repeat(np.arange(domains), tries)
    draws = {"theta": np.empty((total, owners.size, 2, bins.counts.shape[2]))}
    if model.theta_prior == "mle":
        draws["tau"] = np.empty((total, owners.size))
    log_ratio = np.empty((total, owners.size))

    def fill(task: tuple[int, np.random.Generator]) -> None:
        column, stream = task
        proposals, ratio = propose(bins.one(owners[column]), str(model.theta_prior), total, stream)
        log_ratio[:, column] = np.log(ratio)
        for name, values in proposals.items():
            draws[name][:, column] = values

    in_threads(fill, list(enumerate(rng.spawn(owners.size))))
    counts = np.array(model.counts().sum(axis=2).T[::-1], order="C")
    effective = np.array(model.effective_counts())
    prior = hyperprior(model, "p")
    logit = np.empty((total, domains))
    hyper = np.empty((total, 3))
    error_mean, error_sd = overall.of(model).error_mean, overall.error_sd(model)
    held = np.empty((total, domains), dtype=np.int64)

    def chain(task: tuple[int, np.random.Generator]) -> None:
        rows = slice(task[0] * settings.draws, (task[0] + 1) * settings.draws)
        _chain(
            counts, effective, log_ratio[rows].ravel(), first, prior, settings.tune or 300,
            settings.thin or 4, error_mean, error_sd or 0.0, logit[rows], held[rows], hyper[rows],
            task[1], interrupts.stop_flag(),
        )  # fmt: skip
        interrupts.check()
        held[rows] += rows.start * owners.size
        for values in draws.values():
            values[rows, :domains] = values[np.divmod(held[rows], owners.size)]

    in_threads(chain, list(enumerate(rng.spawn(settings.chains))))
    draws = {name: np.ascontiguousarray(values[:, :domains]) for name, values in draws.items()}
    rate = np.exp(-np.logaddexp(0, -logit))
    draws |= {DESIGN_ERROR: hyper[:, 2]} if error_sd is not None else {}
    return draws | {"p": rate, "mu_p": hyper[:, 0], "tau_p": hyper[:, 1]}, held


def _refusal(model: SelectionModel) -> str | None:
    return built_in_only(model) if model.pool else "separate domains"


SAMPLER = Sampler("interweaving", STOCK_MODELS, _run, _refusal)
