"""The finite population's share: the events that were seen, and a draw for all other units.

    P = (s + Binomial(N − n, r)) / N

r is the rate among the units that were not sampled, which is the model's p for the weights w − 1.
Sampling a second time would lose whatever a modeler's priors, extensions or pooling say of p. So
each draw of p is carried over instead. Under the stock priors the posteriors of p and of r are both
known closely, and so is their correlation. That gives r given p, which no prior on p can change.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from nonignorable.design.estimates import quotient
from nonignorable.models.draws import Draws
from nonignorable.models.finite import clustered_events
from nonignorable.models.proportion.bins import Bins
from nonignorable.models.proportion.table import Pooling

if TYPE_CHECKING:
    from nonignorable.models.proportion.base import BinnedSample


_SCORES = np.linspace(-6, 6, 49)
"""The standard normal values at which a posterior's quantiles are worked out."""
_FAR = 1e4
_TINY = 1e-15


@dataclass(frozen=True)
class StockPosterior:
    """By domain, logit p is `offset` plus the logit of a Beta(`events`, `others`) variable."""

    offset: np.ndarray
    events: np.ndarray
    others: np.ndarray

    @classmethod
    def of(cls, bins: Bins) -> StockPosterior:
        """Match a Gamma to each outcome's share of the population. With one bin, this is exact.

        Given the t of `bin_shares`, each cell's share is Gamma(α + count) over 1 + t π*.
        """
        shape = bins.counts + bins.alpha("centred")
        probability = bins.probability / bins.probability.max(axis=(1, 2), keepdims=True)
        n = bins.counts.sum(axis=(1, 2))
        low = np.full(n.size, -30.0)
        high = 30 - np.log(probability.min(axis=(1, 2)))
        for _ in range(50):  # Bisect for the mode of log t.
            middle = (low + high) / 2
            scale = special.expit(-middle[:, None, None] - np.log(probability))
            is_below = (shape * (1 - scale)).sum(axis=(1, 2)) < n
            low, high = np.where(is_below, middle, low), np.where(is_below, high, middle)
        mean = (shape * scale).sum(axis=2)
        variance = (shape * scale**2).sum(axis=2)
        others, events = (mean**2 / variance).T
        return cls(np.diff(np.log(variance / mean))[:, 0], events, others)

    def logit_quantiles(self) -> np.ndarray:
        """Domains by `_SCORES`."""
        events, others = self.events[:, None], self.others[:, None]
        rate = special.betaincinv(events, others, special.ndtr(_SCORES))
        complement = special.betaincinv(others, events, special.ndtr(-_SCORES))
        return np.asarray(self.offset[:, None] + np.log(rate / complement))


def finite_share(model: BinnedSample, draws: Draws, rng: np.random.Generator) -> np.ndarray:
    """Draws by domains of P, or NaN where N is unknown."""
    data, nonsampled = model.data, model.data.nonsampled
    assert nonsampled is not None
    count = np.nan_to_num(data.population - model.sample_sizes()).astype(np.int64)
    rate = nonsampled_rate(model, draws[model.rate], rng)
    effect = design_effect(model)
    silent = model.sample_sizes() - data.n
    if data.response is None:
        events = clustered_events(count, rate, effect, rng)
    else:
        # Nobody has seen a nonrespondent, so those who were sampled are like those who were not.
        response, respondents = draws["response"], draws[model.rate]
        hidden = quotient(draws["p"] - response * respondents, 1 - response, 0.0)
        would_respond = special.expit(special.logit(response) + nonsampled.response_gap)
        answering = count * would_respond
        mixed = answering * rate + (count + silent - answering) * np.clip(hidden, 0, 1)
        events = clustered_events(count + silent, quotient(mixed, count + silent, 0.0), effect, rng)
    if not nonsampled.count_error.any():
        return np.asarray((data.events + events) / data.population)
    grown = growth(model, events.shape, rng)
    share = (data.events + grown * events) / (data.n + grown * (data.population - data.n))
    return np.clip(share, *data.bounds())


def design_effect(model: BinnedSample) -> np.ndarray:
    """By domain, on the nonsampled units' own chance outcomes."""
    assert model.data.nonsampled is not None
    if model._pooling is not None:
        return model._pooling.clustering
    design = model.data.nonsampled.design
    return 1 / design.design_factor() if model._follows_design else np.ones(design.n.size)


def growth(model: BinnedSample, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """An estimated N leaves it uncertain how far the nonsampled units outweigh the sample."""
    assert model.data.nonsampled is not None
    return np.exp(np.minimum(model.data.nonsampled.count_error, 1) * rng.standard_normal(shape))


def nonsampled_rate(
    model: BinnedSample, rate: np.ndarray, rng: np.random.Generator, noise: np.ndarray | None = None
) -> np.ndarray:
    """Draws by domains of r, one for each draw of `rate` and of any standard normal `noise`."""
    data, nonsampled = model.data, model.data.nonsampled
    assert nonsampled is not None
    if not model._uses_weights:
        return rate
    if (pooling := model._pooling) is not None:
        return _of_pooled_domains(pooling, rate, rng)
    scale = nonsampled.weight_factor if model._calibrated else np.ones(len(data.domains))
    if model._follows_design:
        scale = scale * nonsampled.design.design_factor()
    of_all = _logit_quantiles(data.counts, data.probability, model._design_scale())
    of_rest = _logit_quantiles(nonsampled.counts, nonsampled.probability, scale)
    logits = special.logit(np.clip(rate, _TINY, 1 - _TINY))
    noise = rng.standard_normal(rate.shape) if noise is None else noise
    noise = noise * np.sqrt(1 - nonsampled.correlation**2)
    for domain, correlation in enumerate(nonsampled.correlation):
        score = _interpolated(logits[:, domain], of_all[domain], _SCORES)
        score = correlation * score + noise[:, domain]
        logits[:, domain] = _interpolated(score, _SCORES, of_rest[domain])
    return np.asarray(special.expit(logits))


def _of_pooled_domains(pooling: Pooling, rate: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """r lies from p as a second pooled fit, with the weights w − 1, lies from the first."""
    error = pooling.nonsampled_error * rng.standard_normal(rate.shape)
    error += pooling.nonsampled_shared_error * rng.standard_normal((len(rate), 1))
    shift = pooling.nonsampled_offset + error
    return np.asarray(special.expit(special.logit(np.clip(rate, _TINY, 1 - _TINY)) + shift))


def _logit_quantiles(counts: np.ndarray, probability: np.ndarray, scale: np.ndarray) -> np.ndarray:
    active = counts.sum(axis=1, keepdims=True) > 0
    active[..., 0] = True
    bins = Bins(counts * scale[:, None, None], probability, active)
    return StockPosterior.of(bins).logit_quantiles()


def _interpolated(x: np.ndarray, known_x: np.ndarray, known_y: np.ndarray) -> np.ndarray:
    """Linear interpolation that goes straight on at both ends, for a prior far from the data."""

    def extended(points: np.ndarray) -> np.ndarray:
        before, after = points[0] - points[1], points[-1] - points[-2]
        return np.concatenate([[points[0] + _FAR * before], points, [points[-1] + _FAR * after]])

    return np.asarray(np.interp(x, extended(known_x), extended(known_y)))
