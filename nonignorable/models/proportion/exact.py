"""Exact draws for the selection models.

In terms of the sample's rate q, the posterior is a product of independent pieces for q and each
row of θ, times the Jacobian ρ / (q + ρ(1 − q))², where ρ = a₁/a₀. A power of ρ moved into the rows
cancels the Jacobian to first order, and an independence Metropolis step corrects what is left.

They are here, and not among the samplers, since the share in all domains together is drawn by them.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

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
    bins: Bins, prior: str, size: int, rng: np.random.Generator, tilt: float = 0.0
) -> tuple[Draws, np.ndarray]:
    """One domain's θ (and τ) given its bin counts alone, times ρ^−tilt; and the draws of ρ."""
    used = int(bins.active.sum())
    alpha, counts, chance = (
        a[0, :, :used] for a in (bins.alpha(prior), bins.counts, bins.probability)
    )
    draws = {}
    tau = np.ones(1)
    if prior == "mle":
        draws["tau"] = tau = draw_concentration(alpha, counts, chance, size, rng)
    theta = np.zeros((2, bins.counts.shape[2], size))
    reach = np.ones((2, size))
    for row in range(len(counts)):
        shape = alpha[row, :, None] * tau + counts[row, :, None]
        power = counts[row].sum() + (tilt if row else -tilt)
        theta[row, :used] = draw_shares(shape, chance[row], power, size, rng)
        reach[row] = np.einsum("u,us->s", chance[row], theta[row, :used])
    if len(counts) == 1:
        theta[1], reach[1] = theta[0], reach[0]
    return draws | {"theta": theta.transpose(2, 0, 1)}, reach[1] / reach[0]


def draw(model: BinnedSample, total: int, rng: np.random.Generator) -> Draws:
    """`total` exact draws of a model of one domain."""
    bins = model.bins()
    prior = str(model.theta_prior)
    failures, successes = model.counts()[0].sum(axis=1)
    tilt = 0.0 if len(bins.counts[0]) == 1 else (failures - successes) / (failures + successes + 2)
    # A row stays proper only while the tilt is below its prior's mass, which τ can make tiny.
    most = 0 if prior == "mle" else bins.alpha(prior)[0, 0].sum() / 2
    tilt = float(np.clip(tilt, -most, most))
    # Draws run along the last axis in memory, which is how they are made and mostly used.
    draws: Draws = {"theta": np.empty((2, bins.counts.shape[2], total)).transpose(2, 0, 1)}
    draws |= {name: np.empty(total) for name in (("p", "q", "tau") if prior == "mle" else "pq")}
    log_weight = np.empty(total)
    shapes = is_common(model.priors["p"], "Beta")
    assert shapes is not None

    def fill(task: tuple[int, np.random.Generator]) -> None:
        start, stream = task
        size = min(_BLOCK, total - start)
        block, ratio = propose(bins, prior, size, stream, tilt)
        block["q"] = q = stream.beta(successes + shapes[0], failures + shapes[1], size)
        mixed = q + ratio * (1 - q)
        block["p"] = q / mixed
        log_weight[start : start + size] = (1 + tilt) * np.log(ratio) - 2 * np.log(mixed)
        for name, values in block.items():
            draws[name][start : start + size] = values

    starts = range(0, total, _BLOCK)
    in_threads(fill, list(zip(starts, rng.spawn(len(starts)), strict=True)))
    held = independence_chain(log_weight, rng)
    rejected = np.flatnonzero(held != np.arange(total))
    for values in draws.values():
        values[rejected] = values[held[rejected]]
    return {name: values[:, None] for name, values in draws.items()}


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
