"""Exact draws for the selection models.

In terms of the sample's shares q, the posterior is a product of independent pieces for q and each
row of θ, times a Jacobian. That depends on θ through a[y] = Σ π*[u] θ[y, u], by ρ = a[y] / a[0].
Powers of the a[y] moved into the rows cancel it to first order, and an independence Metropolis step
corrects what is left.

They are here, and not among the samplers, since the share in all domains together is drawn by them.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from nonignorable.models.draws import Draws
from nonignorable.models.lineage import proved
from nonignorable.models.overall import SD
from nonignorable.models.priors import is_code, is_common
from nonignorable.models.proportion.bin_shares import draw_concentration, draw_shares
from nonignorable.models.proportion.bins import Bins
from nonignorable.models.refusals import built_in_only
from nonignorable.support.intervals import beta_hpd
from nonignorable.support.metropolis import independence_chain
from nonignorable.support.parallel import in_threads

if TYPE_CHECKING:
    from nonignorable.models.proportion.base import BinnedSample


PROVED_FOR = ("ignorable",)
"""The models that `closed_form` holds for."""
_BLOCK = 12_500
"""Draws made at a time, few enough to stay in the processor's cache."""


def propose(
    bins: Bins, prior: str, size: int, rng: np.random.Generator, tilts: Any = (0.0, 0.0)
) -> tuple[Draws, np.ndarray]:
    """One domain's θ (and τ) given its bin counts alone, times Π a[y]^−tilts[y]; and draws of ρ.

    There is a tilt for each outcome, and a row of ρ for each but the first.
    """
    used = int(bins.active.sum())
    alpha, counts, chance = (
        a[0, :, :used] for a in (bins.alpha(prior), bins.counts, bins.probability)
    )
    draws = {}
    tau = np.ones(1)
    if prior == "mle":
        draws["tau"] = tau = draw_concentration(alpha, counts, chance, size, rng)
    theta = np.zeros((len(tilts), bins.counts.shape[2], size))
    reach = np.ones((len(tilts), size))
    for row in range(len(counts)):
        shape = alpha[row, :, None] * tau + counts[row, :, None]
        power = counts[row].sum() + tilts[row]
        theta[row, :used] = draw_shares(shape, chance[row], power, size, rng)
        reach[row] = np.einsum("u,us->s", chance[row], theta[row, :used])
    if len(counts) == 1:
        theta[1:], reach[1:] = theta[0], reach[0]
    return draws | {"theta": theta.transpose(2, 0, 1)}, reach[1:] / reach[0]


def draw(model: BinnedSample, total: int, rng: np.random.Generator) -> Draws:
    """`total` exact draws of a model of one domain."""
    bins, prior, of_prior = model.bins(), str(model.theta_prior), model._prior_counts()
    shapes = model.counts()[0].sum(axis=1) + of_prior
    tilts, thinning = _tilts(bins, prior, of_prior, shapes), np.ones((1, 1))
    if len(bins.counts[0]) == 1:  # With one row of θ, only a factor sets the outcomes apart.
        chance = np.broadcast_to(model.probability()[0, :, :1], (shapes.size, 1))
        thinning = chance[1:] / chance[0]
    # Draws run along the last axis in memory, which is how they are made and mostly used.
    draws: Draws = {
        "theta": np.empty((shapes.size, bins.counts.shape[2], total)).transpose(2, 0, 1)
    }
    draws |= {name: np.empty((shapes.size, total)).T for name in "pq"}
    draws |= {"tau": np.empty(total)} if prior == "mle" else {}
    log_weight = np.empty(total)

    def fill(task: tuple[int, np.random.Generator]) -> None:
        start, stream = task
        rows = slice(start, min(start + _BLOCK, total))
        block, ratio = propose(bins, prior, rows.stop - start, stream, tilts)
        ratio, p, q = ratio * thinning, draws["p"][rows].T, draws["q"][rows].T
        q[0] = 1
        for last in range(shapes.size - 1, 0, -1):  # A Dirichlet, by breaking a stick.
            q[last] = q[0] * stream.beta(shapes[last], shapes[:last].sum(), q.shape[1])
            q[0] -= q[last]
        p[0], p[1:] = q[0], q[1:] / ratio
        mixed = p.sum(axis=0)
        p /= mixed
        log_weight[rows] = np.einsum("y,ys->s", (tilts - of_prior)[1:], np.log(ratio))
        log_weight[rows] -= of_prior.sum() * np.log(mixed)
        for name, values in block.items():
            draws[name][rows] = values

    starts = range(0, total, _BLOCK)
    in_threads(fill, list(zip(starts, rng.spawn(len(starts)), strict=True)))
    if model._categories:
        del draws["q"]
    else:
        draws |= {name: draws[name][:, 1].copy() for name in "pq"}
    held = independence_chain(log_weight, rng)
    rejected = np.flatnonzero(held != np.arange(total))
    for values in draws.values():
        values[rejected] = values[held[rejected]]
    return {name: values[:, None] for name, values in draws.items()}


def _tilts(bins: Bins, prior: str, of_prior: np.ndarray, shapes: np.ndarray) -> np.ndarray:
    """The powers of the a[y] that cancel the Jacobian, as far as the rows of θ can take them."""
    tilts = of_prior - of_prior.sum() * shapes / shapes.sum()
    # A row stays proper only while its tilt is below its prior's mass, which τ can make tiny.
    most = 0 if prior == "mle" or len(bins.counts[0]) == 1 else bins.alpha(prior)[0, 0].sum() / 2
    return np.asarray(tilts * (most / tilts.max() if tilts.max() > most else 1))


def refusal(model: BinnedSample) -> str | None:
    """What the samplers of separate domains cannot do."""
    return "pooled domains" if model.pool else built_in_only(model)


def closed_form(model: BinnedSample, quantity: str, level: float) -> dict[str, np.ndarray]:
    """The ignorable rate's Beta posterior under a Beta prior, if no other prior bears on it."""
    prior = is_common(model.priors.get("p"), "Beta")
    if not proved(model, PROVED_FOR) or any(map(is_code, model.priors.values())):
        return {}
    if quantity != model.rate or prior is None or min(prior) < 1 or model.inputs().get(SD):
        return {}
    successes, failures = model.effective_counts()
    a, b = successes + prior[0], failures + prior[1]
    lower, upper = beta_hpd(a, b, level)
    sd = np.sqrt(a * b / (a + b + 1)) / (a + b)
    return {"mean": a / (a + b), "sd": sd, "lower": lower, "upper": upper}
