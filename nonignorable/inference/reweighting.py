"""A new prior with nothing compiled: a stock sampler's draws, resampled by the priors' ratio.

Each chain is resampled alone and in order, so repeated draws sit together, where ESS and R-hat see
them. Uneven weights are made up for by further rounds of proposals. Domains that share nothing have
weights of their own, which do not multiply.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from nonignorable.inference.families import shortcuts_for
from nonignorable.inference.posterior import Run, Settings
from nonignorable.inference.prior_ratio import PriorRatio
from nonignorable.inference.resampling import resampled
from nonignorable.inference.sampler import Unsuited
from nonignorable.models.base import Model
from nonignorable.models.draws import Draws
from nonignorable.models.overall import DESIGN_ERROR
from nonignorable.models.priors import REAL, is_common
from nonignorable.support.errors import listing

LEAST_EFFICIENCY = 0.05
"""The share of the proposals' effective size that the weights must keep."""
_HEAVIEST_TAIL = 0.6
"""The Pareto index of the largest weights. From 0.5 they have no variance, and from 1 no mean."""
_MOST_ROUNDS = 25
_LEAST_POOL, _LEAST_IN_A_CHAIN = 2000, 500

Propose = Callable[[Model[Any], Settings, int], Run]
"""Samples a stock model. The last argument numbers the round."""


def run(model: Model[Any], settings: Settings, propose: Propose, rng: np.random.Generator) -> Run:
    """Sample `model`, or raise `Unsuited` if the weights degenerate."""
    ratio = PriorRatio(model, shortcuts_for(model))
    pool = max(settings.draws, _LEAST_IN_A_CHAIN, -(-_LEAST_POOL // settings.chains))
    separate = len(ratio.stock.parts()) > 1

    def weighted(round_: int) -> tuple[Draws, np.ndarray, float]:
        proposed = propose(ratio.stock, replace(settings, draws=pool), round_)
        proposals = model._with_design_error(proposed.draws | proposed.off_grid, rng)
        log_weight = ratio(proposals, by_domain=separate and DESIGN_ERROR not in proposals)
        # A later round is only watched for a surprise, so that noise does not undo the decision.
        efficiency = _checked_efficiency(log_weight, ratio, lenient=round_ > 0)
        return proposals, log_weight.reshape(settings.chains, pool, -1), efficiency

    proposals, log_weight, efficiency = weighted(0)
    draws, log_mass = resampled(proposals, log_weight, settings.draws, rng)
    # Enough rounds to leave the draws two thirds of their worth.
    for round_ in range(1, min(int(np.ceil(2 * (1 / efficiency - 1))), _MOST_ROUNDS)):
        proposals, log_weight, _ = weighted(round_)
        more, log_more = resampled(proposals, log_weight, settings.draws, rng)
        log_mass = np.logaddexp(log_mass, log_more)
        chance = np.exp(log_more - log_mass).repeat(settings.draws, axis=0)
        taken = rng.random(chance.shape) < chance
        taken = taken[:, 0] if taken.shape[1] == 1 else taken
        for name, values in draws.items():
            values[taken] = more[name][taken]
    _check_range(draws, ratio)
    route = (
        f"draws under the default prior on {listing(ratio.names)} were weighted for yours, "
        f"which kept {'at least ' if log_weight.shape[2] > 1 else ''}{efficiency:.0%} of their "
        "worth"
    )
    return Run(draws, working=ratio.working(draws), route=route)


def _checked_efficiency(log_weight: np.ndarray, ratio: PriorRatio, *, lenient: bool) -> float:
    """The smallest share of effective draws, over the columns of draws by domains."""
    size = len(log_weight)
    efficiency = np.zeros(1)
    tail = np.zeros(1)
    if np.isfinite(top := log_weight.max(axis=0)).all():
        weight = np.exp(log_weight - top)
        efficiency = weight.sum(axis=0) ** 2 / (weight**2).sum(axis=0) / size
        # Hill's estimate, from as many of the largest weights as PSIS would use.
        cut = size - int(3 * np.sqrt(size))
        largest = np.partition(log_weight, cut, axis=0)[cut:]
        with np.errstate(invalid="ignore"):
            tail = (largest - largest[0]).mean(axis=0)
    slack = 2 if lenient else 1
    if efficiency.min() < LEAST_EFFICIENCY / slack or not tail.max() < _HEAVIEST_TAIL * slack:
        fault = f"keep only {efficiency.min():.1%} of their worth"
        if efficiency.min() >= LEAST_EFFICIENCY:
            fault = "miss a region that yours favours"
        raise Unsuited(f"draws under the default prior on {listing(ratio.names)} would {fault}")
    return float(efficiency.min())


def _check_range(draws: Draws, ratio: PriorRatio) -> None:
    """No weight can bring back what lies beyond the ends of a bounded default."""
    for name in ratio.names:
        ends = is_common(ratio.stock.priors[name], "Uniform")
        values = draws[name]
        if ends is None or ends == ratio.model.supports.get(name, REAL):
            continue
        for end, outward in zip(ends, (-1, 1), strict=True):
            allowed = np.isfinite(ratio.new[name](np.array([end + outward * 1e-9]))).any()
            if allowed and np.abs(values - end).min() < 0.25 * values.std():
                raise Unsuited(f"{name} may lie beyond {end:g}, where the default prior ends")
