"""The constants that let pooled shares follow the design, as a regression's do.

A separate domain's calibration is cautious on purpose. A hierarchy would read that caution as
noise, and a domain of a few rows cannot show its own selection. So pooled domains have a
pseudo-likelihood at their expected effective sizes, and a model-assisted (GREG) correction.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from nonignorable.data.sample import Sample
from nonignorable.design import pseudo_weights as scaling
from nonignorable.design.estimates import DesignEstimate, effective, quotient
from nonignorable.design.layout import pairs
from nonignorable.design.totals import total_variance
from nonignorable.design.unsampled import Gap, UnsampledLevels
from nonignorable.models.overall import MOST_COMPOSITION
from nonignorable.models.proportion.hierarchy import Hierarchy
from nonignorable.models.proportion.table import Pooling

_MOST_CORRECTION, _MOST_STRETCH = 1.5, 3
"""In log-odds; and how much further than the overall share's those of the domains may move."""
_MOST_SKEWNESS = 1
_TINY = 1e-9


class _Shrunk:
    """Each domain's weighted share, pulled toward the others' by a fixed τ."""

    def __init__(self, sample: Sample, pseudo_weight: np.ndarray, tau: float | None) -> None:
        """With no `tau`, it is the hierarchy's."""
        self.sample, self.pseudo_weight = sample, pseudo_weight
        self.size = sample.by_domain(pseudo_weight)
        self.events = sample.by_domain(pseudo_weight * sample.outcome)
        if tau is None:
            self.hierarchy = Hierarchy.of(self.events, self.size)
        self.tau = self.hierarchy.typical_tau if tau is None else tau
        self.borrowed = self.tau / (self.size + self.tau)
        # Half an event and half another unit keep the log-odds finite.
        self.mu = (self.borrowed @ self.events + 0.5) / (self.borrowed @ self.size + 1)
        self.rate = (self.events + self.mu * self.tau) / (self.size + self.tau)
        self.residual = sample.outcome - self.rate[sample.domain]

    def left_out(self, cluster: np.ndarray | None) -> np.ndarray:
        """Each row's residual, had its cluster, or else the row itself, not been drawn."""
        domain, size = self.sample.domain, self.pseudo_weight
        score = size * self.residual
        if cluster is not None:
            part = pairs(cluster, domain)[0]
            size, score = np.bincount(part, size)[part], np.bincount(part, score)[part]
        return np.asarray(self.residual + score / (self.size[domain] - size + self.tau))

    def corrected(
        self, weight: np.ndarray, units: np.ndarray, unsampled: UnsampledLevels | None
    ) -> tuple[float, np.ndarray]:
        """The GREG estimate of the events among each domain's `units`, and each row's error in it.

        Any domains that `unsampled` speaks for are left at μ.
        """
        sample, domain = self.sample, self.sample.domain
        total, weight = units @ self.rate, weight * units.sum() / weight.sum()
        left_out = self.left_out(sample.plan.cluster)
        if unsampled is not None:
            units = units * ~unsampled.is_unsampled
            weight = np.maximum(weight - unsampled.stands_for, 0)
            weight *= units.sum() / max(weight.sum(), 1e-300)
            left_out += unsampled.wholeness * unsampled.is_alone * (self.left_out(None) - left_out)
        imbalance = units - sample.by_domain(weight)
        through_mu = self.borrowed @ imbalance / (self.borrowed @ self.size)
        pull = imbalance / (self.size + self.tau) + through_mu * self.borrowed
        influence = weight + pull[domain] * self.pseudo_weight
        total += weight @ self.residual
        if sample.sizes_given and np.ptp(weight) > 0:
            total += influence @ (left_out - self.residual)
        # As a separate domain's prior does, add an event and another unit.
        total += weight.sum() * (1 - 2 * self.mu) / (self.size.sum() + 2)
        return float(total), influence * left_out

    def gap(self, unsampled: UnsampledLevels) -> Gap:
        """How far the domains that were not drawn lie from μ."""
        mu, domain = self.mu, self.sample.domain
        return unsampled.gap(
            self.sample.outcome - mu,
            self.pseudo_weight * self.borrowed[domain],
            lambda shift: float(special.expit(special.logit(mu) + shift)),
            (mu * (1 - mu) * (self.tau + 1)) ** -0.5,
        )


@dataclass(frozen=True, eq=False)
class _Correction:
    """What the domains that were not drawn add to a total, to its errors and to its variance."""

    total: float = 0.0
    errors: np.ndarray | float = 0.0
    variance: float = 0.0
    shift: float = 0.0
    shift_sd: float = 0.0


def pooling(
    sample: Sample, share: DesignEstimate, cell: np.ndarray, shape: tuple[int, ...]
) -> Pooling:
    """`cell` is each row's position in a flattened table of counts with that `shape`."""
    weight, plan = sample.weight, sample.plan
    units = np.nan_to_num(sample.population)
    units = units if units.any() else sample.by_domain(weight)
    unsampled = UnsampledLevels.of(sample.domain, units, weight, plan)
    plan = plan if unsampled is None else unsampled.in_clusters(plan)
    fit = _scaled(sample)
    missed = _of_unsampled(fit, units, unsampled)
    total, own = fit.corrected(weight, units, unsampled)
    total += missed.total

    def design_variance(own: np.ndarray, chance: np.ndarray | None = None) -> float:
        within = 0.0 if unsampled is None else unsampled.variance_within(own, chance)
        return total_variance(own + missed.errors, plan, chance) + within - missed.variance

    shares = units / units.sum()
    mean, slope, variance = fit.hierarchy.moments(shares)
    variance += max(share.shared_variance(shares), 0) * sample.plan.declared
    composition = 0.0
    if sample.sizes_given:
        lacking = design_variance(own) / units.sum() ** 2 - variance
    else:
        lacking, composition = _with_estimated_sizes(fit, shares, variance)
    level = _log_odds(total / units.sum())
    stretch = min(mean * (1 - mean) / slope, _MOST_STRETCH)
    correction = np.clip(stretch * (level - _log_odds(mean)), -_MOST_CORRECTION, _MOST_CORRECTION)

    offset, error, shared = np.zeros(units.size), np.zeros(units.size), 0.0
    others = np.nan_to_num(sample.population - sample.n)
    if sample.nonsampled_weight is not None and sample.nonsampled_weight.any() and others.any():
        chance = 1 / (1 + sample.nonsampled_weight)
        rest = _Shrunk(
            sample, scaling.of_nonsampled(fit.pseudo_weight, chance, sample.domain), fit.tau
        )
        events, own = rest.corrected(sample.nonsampled_weight, others, unsampled)
        offset = _log_odds(rest.rate) + _offset(events + missed.total, rest, others)
        offset -= _log_odds(fit.rate) + _offset(total, fit, units)
        growth = 1 / (rest.size + rest.tau + 1) - 1 / (fit.size + fit.tau + 1)
        error = np.maximum(growth, 0) / (rest.rate * (1 - rest.rate))
        slopes = others * rest.rate * (1 - rest.rate)
        found = (variance + max(lacking, 0)) * others.sum() ** 2 + slopes**2 @ error + slopes.sum()
        wanted = design_variance(own + rest.residual, chance)
        shared = float(np.sqrt(max(wanted - found, 0)) / slopes.sum())
    return Pooling(
        counts=np.bincount(cell, fit.pseudo_weight, np.prod(shape)).reshape(shape),
        greg_offset=float(correction),
        error_sd=float(np.sqrt(max(lacking, 0)) / max(slope, mean * (1 - mean) / _MOST_STRETCH)),
        composition=composition,
        unsampled_mean=missed.shift,
        unsampled_sd=missed.shift_sd,
        nonsampled_offset=offset,
        nonsampled_error=np.sqrt(np.log1p(error)),
        nonsampled_shared_error=shared,
    )


def _scaled(sample: Sample) -> _Shrunk:
    """A fit in which each domain counts for its expected effective sample size."""
    domain, domains = sample.domain, len(sample.domains)
    level = scaling.weight_levels(
        sample.weight, sample.outcome.astype(float), domain, domains, sample.plan
    )
    pseudo_weight = effective(sample.weight / level[domain])
    first = _Shrunk(sample, pseudo_weight, None)
    variance = (first.rate * (1 - first.rate))[domain]
    residual = first.residual / np.sqrt(1 - pseudo_weight / (first.size + first.tau)[domain])
    effects = scaling.design_effects(
        pseudo_weight, residual, variance, domain, domains, sample.plan
    )
    pseudo_weight = pseudo_weight / effects[domain]
    # Unequal weights make a rare share more skewed than a binomial one, and so most often nearer
    # to its mean. The hierarchy would find too little spread, without this Bartlett correction.
    skewness, information = 1 - 2 * first.mu, pseudo_weight @ variance
    excess = skewness * (((pseudo_weight * residual) ** 3).sum() / information - skewness)
    events = sample.by_domain(pseudo_weight) * first.mu * (1 - first.mu)
    bartlett = 1 + np.clip(excess, 0, _MOST_SKEWNESS) / (3 * events + 1)
    return _Shrunk(sample, pseudo_weight * bartlett[domain], None)


def _of_unsampled(
    fit: _Shrunk, units: np.ndarray, unsampled: UnsampledLevels | None
) -> _Correction:
    if unsampled is None:
        return _Correction()
    gap, missed = fit.gap(unsampled), units * unsampled.is_unsampled
    lacking = total_variance(gap.errors, unsampled.in_clusters(fit.sample.plan))
    variance = gap.reliability * max(lacking - fit.hierarchy.moments(missed / missed.sum())[2], 0)
    return _Correction(
        total=missed.sum() * gap.remainder,
        errors=missed.sum() * gap.errors,
        variance=missed.sum() ** 2 * variance,
        shift=gap.shift,
        shift_sd=variance**0.5 / gap.slope,
    )


def _with_estimated_sizes(fit: _Shrunk, shares: np.ndarray, variance: float) -> tuple[float, float]:
    """What `variance` lacks of the weighted share's, once the sizes' error has taken its part."""
    sample = fit.sample
    relative = sample.weight / sample.weight.sum()
    errors = relative * (sample.outcome - relative @ sample.outcome)
    lacking = total_variance(errors, sample.plan) - variance
    departure = fit.rate - shares @ fit.rate
    of_sizes = total_variance(relative * departure[sample.domain], sample.plan)
    spread = fit.hierarchy.spread(shares)
    most = quotient(np.array([of_sizes, lacking]), np.array([shares @ departure**2, spread]), 0.0)
    squared = float(np.clip(most.min(), 0, MOST_COMPOSITION**2))
    return lacking - squared * spread, squared**0.5


def _offset(events: float, fit: _Shrunk, units: np.ndarray) -> float:
    """The shift in every domain's log-odds that gives its `units` that many events in all."""
    mean = units @ fit.rate / units.sum()
    stretch = min(
        mean * (1 - mean) * units.sum() / (units @ (fit.rate * (1 - fit.rate))), _MOST_STRETCH
    )
    change = stretch * (_log_odds(events / units.sum()) - _log_odds(mean))
    return float(np.clip(change, -_MOST_CORRECTION, _MOST_CORRECTION))


def _log_odds(share: np.ndarray | float) -> np.ndarray:
    return np.asarray(special.logit(np.clip(share, _TINY, 1 - _TINY)))
