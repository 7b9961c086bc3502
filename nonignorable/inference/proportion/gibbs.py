"""The grid and accept-reject Gibbs sampler of Nandram et al. (2013), as a reference.

q is integrated out through I(θ). Each component of θ, and φ = τ/(1 + τ), is drawn from a grid, and
q is drawn afterwards by accept-reject. Unlike the paper's, each grid is laid on the logit scale
where the mass is, the draw is continuous within a cell, and a Metropolis step removes the grid's
error. The run is the paper's by default: 1,000 iterations discarded, then every tenth kept.
"""

import math

import numpy as np
from scipy import special

from nonignorable.inference.posterior import Run, Settings
from nonignorable.inference.proportion import STOCK_MODELS
from nonignorable.inference.sampler import Sampler
from nonignorable.models.draws import Draws, join
from nonignorable.models.proportion.bin_shares import draw_sample_rate
from nonignorable.models.proportion.exact import refusal
from nonignorable.models.proportion.selection import SelectionModel
from nonignorable.support import interrupts
from nonignorable.support.kernels import kernel
from nonignorable.support.parallel import in_threads

Array = np.ndarray
_CELLS = 20
_ROUNDS = 200
_SHARE, _CONCENTRATION = 0, 1


@kernel
def _log_density(kind: int, x: float, terms: Array, table: Array) -> float:
    """A conditional density at x, the logit of a component's share of its range, or of φ."""
    if kind == _CONCENTRATION:
        # terms: the number of rows, Σ θ̂ log θ, then every θ̂.
        tau = math.exp(min(max(x, -30.0), 30.0))
        value = x - 2 * math.log1p(math.exp(x)) + terms[0] * math.lgamma(tau) + tau * terms[1]
        for index in range(2, terms.size):
            value -= math.lgamma(tau * terms[index])
        return value
    # terms: two exponents, the row's count, a[y] at either end, and the line from log a[y] to
    # a position in the table of log I.
    small = math.exp(-abs(x))
    log_share = min(x, 0.0) - math.log1p(small)
    near, far = (terms[4], terms[3]) if x > 0 else (terms[3], terms[4])
    log_reach = math.log((near + small * far) / (1 + small))
    position = min(max(terms[5] + terms[6] * log_reach, 0.0), table.size - 1.000001)
    node = int(position)
    integral = table[node] + (position - node) * (table[node + 1] - table[node])
    return terms[0] * log_share + terms[1] * (log_share - x) - terms[2] * log_reach + integral


@kernel
def _grid_draw(
    kind: int, current: float, centre: float, step: float, terms: Array, table: Array,
    rng: np.random.Generator,
) -> float:  # fmt: skip
    """Draw from a grid about the mode. `centre` and `step` must not depend on `current`."""
    top = _log_density(kind, centre, terms, table)
    for stride in (4 * step, -4 * step, step, -step):
        for _ in range(1000):
            height = _log_density(kind, centre + stride, terms, table)
            if not height > top:
                break
            centre, top = centre + stride, height
    left = right = 5 * step
    while _log_density(kind, centre - left, terms, table) > top - 16:
        left *= 1.5
    while _log_density(kind, centre + right, terms, table) > top - 16:
        right *= 1.5
    # Cells are equal in asinh((x − centre) / step): narrow at the mode, wide in the tails.
    start = -math.asinh(left / step)
    width = (math.asinh(right / step) - start) / _CELLS
    mass, total = np.empty(_CELLS), 0.0
    for cell in range(_CELLS):
        grow = math.exp(start + (cell + 0.5) * width)
        height = _log_density(kind, centre + step * (grow - 1 / grow) / 2, terms, table)
        mass[cell] = math.exp(height - top) * (grow + 1 / grow) + 1e-9
        total += mass[cell]
    target, cell = rng.random() * total, 0
    while cell < _CELLS - 1 and target > mass[cell]:
        target -= mass[cell]
        cell += 1
    angle = start + (cell + target / mass[cell]) * width
    proposal, was = centre + step * math.sinh(angle), math.asinh((current - centre) / step)
    if not 0 <= was - start < _CELLS * width:
        return proposal
    odds = mass[int((was - start) / width)] * math.cosh(angle) / (mass[cell] * math.cosh(was))
    gain = _log_density(kind, proposal, terms, table) - _log_density(kind, current, terms, table)
    return proposal if rng.random() < odds * math.exp(gain) else current


@kernel
def _reach(log_theta: Array, chance: Array, skip: int, also: int) -> float:
    total = 0.0
    for u in range(chance.size):
        if u != skip and u != also:
            total += chance[u] * math.exp(log_theta[u])
    return total


@kernel
def _chain(
    alpha: Array, counts: Array, chance: Array, last: Array, mle: bool, table: Array, origin: float,
    spacing: float, tune: int, thin: int, kept: Array, taus: Array, rng: np.random.Generator,
    stop: bytearray,
) -> None:  # fmt: skip
    """Fill `kept` with log θ and `taus` with τ. Each component trades with its row's `last`."""
    rows, size = counts.shape
    log_theta, tau = np.empty((rows, size)), 5.0 if mle else 1.0
    terms, tau_terms = np.empty(7), np.empty(2 + rows * size)
    for y in range(rows):
        for u in range(size):
            log_theta[y, u], tau_terms[2 + y * size + u] = -math.log(size), alpha[y, u]
    for iteration in range(tune + thin * taus.size):
        if stop[0]:
            return
        closeness = 0.0
        for y in range(rows):
            r, sign = last[y], 2 * y - 1
            terms[2] = 0.0
            for u in range(size):
                terms[2] += counts[y, u]
            other = math.log(_reach(log_theta[rows - 1 - y], chance[rows - 1 - y], -1, -1))
            terms[5], terms[6] = (-sign * other - origin) / spacing, sign / spacing
            for u in range(size):
                if u == r:
                    continue
                current = log_theta[y, u] - log_theta[y, r]
                log_room = max(current, 0.0) + math.log1p(math.exp(-abs(current))) + log_theta[y, r]
                rest, room = _reach(log_theta[y], chance[y], u, r), math.exp(log_room)
                terms[0] = tau * alpha[y, u] + counts[y, u]
                terms[1] = tau * alpha[y, r] + counts[y, r]
                terms[3], terms[4] = rest + room * chance[y, r], rest + room * chance[y, u]
                guess = math.log(terms[0] / terms[1])
                if terms[2] > tau:
                    guess += math.log(chance[y, r] / chance[y, u])
                step = min(math.sqrt(1 / terms[0] + 1 / terms[1]), 2.0)
                x = _grid_draw(np.int64(_SHARE), current, guess, step, terms, table, rng)
                log_theta[y, u] = log_room + min(x, 0.0) - math.log1p(math.exp(-abs(x)))
                log_theta[y, r] = log_room + min(-x, 0.0) - math.log1p(math.exp(-abs(x)))
            for u in range(size):
                closeness += alpha[y, u] * log_theta[y, u]
        if mle:
            tau_terms[0], tau_terms[1] = rows, closeness
            kind = np.int64(_CONCENTRATION)
            tau = math.exp(_grid_draw(kind, math.log(tau), 3.0, 0.6, tau_terms, table, rng))
        if iteration >= tune:
            taus[(iteration - tune) // thin] = tau
            for y in range(rows):
                for u in range(size):
                    kept[(iteration - tune) // thin, y, u] = log_theta[y, u]


def _integral_table(log_ratio: Array, successes: float, failures: float) -> Array:
    """log I(θ), up to a constant, at each log(a₁/a₀): the Jacobian's mean under q's Beta."""
    a, b = successes + 1, failures + 1
    logit = math.log(a / b) + math.sqrt(1 / a + 1 / b) * np.linspace(-16, 16, 200)
    log_q = special.log_expit(logit)
    log_rest = special.log_expit(-logit)
    jacobian = log_ratio[:, None] - 2 * np.logaddexp(log_q, log_ratio[:, None] + log_rest)
    table = special.logsumexp(jacobian + a * log_q + b * log_rest, axis=1)
    return table - table.max()


def _accept_reject(
    ratio: Array, successes: float, failures: float, rng: np.random.Generator
) -> Array:
    """Draw logit q given θ, from the paper's Beta(s, n − s) or, near the edges, Beta(s+1, n − s+1).

    Either is almost always rejected when a₁/a₀ is extreme, and such draws are then made directly.
    """
    q, pending = np.empty(ratio.size), np.arange(ratio.size)
    rate = (successes + 1) / (successes + failures + 2)
    has_both = min(successes, failures) >= 1
    papers = (4 * rate * (1 - rate) > np.minimum(ratio, 1 / ratio)) & has_both
    for _ in range(_ROUNDS):
        rho, own = ratio[pending], papers[pending]
        q[pending] = draw = rng.beta(successes + ~own, failures + ~own)
        ceiling = np.where(own, 1 / (4 * draw * (1 - draw)), np.maximum(rho, 1 / rho))
        pending = pending[rng.random(pending.size) * ceiling > rho / (draw + rho * (1 - draw)) ** 2]
        if not pending.size:
            return special.logit(q)
    logit = special.logit(q)
    logit[pending] = draw_sample_rate(ratio[pending], successes, failures, rng)
    return logit


def _run(model: SelectionModel, settings: Settings, rng: np.random.Generator) -> Run:
    bins = model.bins()
    prior = str(model.theta_prior)
    used = int(bins.active.sum())
    alpha, counts, chance = (
        np.array(values[0, :, :used], order="C")
        for values in (bins.alpha(prior), bins.counts, bins.probability)
    )
    failures, successes = model.counts()[0].sum(axis=1)
    log_ratio = np.linspace(-1, 1, 1001) * (0.01 - np.log(chance.min()))
    table = _integral_table(log_ratio, successes, failures) * (len(counts) == 2)
    last = bins.shares(bins.alpha(prior))[0].argmax(axis=1)

    def chain(stream: np.random.Generator) -> Draws:
        kept = np.empty((settings.draws, *counts.shape))
        tau = np.empty(settings.draws)
        _chain(
            alpha, counts, chance, last, prior == "mle" and used > 1, table, log_ratio[0],
            log_ratio[1] - log_ratio[0], settings.tune or 1000, settings.thin or 10,
            kept, tau, stream, interrupts.stop_flag(),
        )  # fmt: skip
        interrupts.check()
        theta = np.zeros((settings.draws, 2, bins.counts.shape[2]))
        theta[..., :used] = np.exp(kept)
        reach = (theta[..., :used] * chance).sum(axis=2)
        ratio = reach[:, 1] / reach[:, 0]
        logit = _accept_reject(ratio, successes, failures, stream)
        p, q = special.expit([logit - np.log(ratio), logit])
        draws = {"theta": theta, "p": p, "q": q}
        if prior == "mle":
            # With one bin there is no θ to learn from, and τ keeps its prior.
            draws["tau"] = tau if used > 1 else np.exp(stream.logistic(size=settings.draws))
        return {name: values[:, None] for name, values in draws.items()}

    return Run(join(in_threads(chain, rng.spawn(settings.chains))))


SAMPLER = Sampler("gibbs", STOCK_MODELS, _run, refusal)
