"""The proxy's moments in each domain, at the pilot's slopes.

A small domain says little of a variance or a correlation. So each domain's is drawn toward the
value within all domains, as far as the domains differ by no more than chance.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import special
from typing_extensions import override

from nonignorable.design.estimates import quotient, student_inflation
from nonignorable.glm.outcomes import NORMAL, PROBIT
from nonignorable.models.proxy.comparison import Comparison, Units
from nonignorable.models.proxy.table import Departures

HIGHEST_CORRELATION = 0.999
_HIGHEST_BISERIAL = 0.98
_LEAST_VARIANCE_RATIO = 1e-6


class Moments:
    """The proxy and the outcome, standardised within each domain by its seen units."""

    highest_correlation = HIGHEST_CORRELATION

    def __init__(self, comparison: Comparison, slopes: np.ndarray) -> None:
        self.comparison, self.slopes = comparison, slopes
        seen, unseen, outcome = comparison.seen, comparison.unseen, comparison.outcome
        self.seen_covariance = seen.pooled(seen.columns, seen.columns)
        self.common_sd = float(np.sqrt(slopes @ self.seen_covariance @ slopes))
        self.proxy_sd = np.sqrt(_variances(seen, seen.columns @ slopes))
        self.seen_proxy = seen.centred(seen.columns @ slopes) / self.proxy_sd[seen.domain]
        self.unseen_proxy = unseen.centred(unseen.columns @ slopes) / self.proxy_sd[unseen.domain]

        overall = np.average(outcome, weights=seen.weight)
        mean = np.where(seen.total > 0, seen.means(outcome), overall)
        self.mean, self.sd, self.scale = self._of_outcome(mean)
        """`scale` is how fast the outcome's mean moves with the standardised latent one's."""
        self.residual = quotient(seen.centred(outcome), self.scale[seen.domain] - 1e-12, 0.0)

        self.has_both = (seen.total > 0) & (unseen.total > 0)
        gaps = (unseen.means(unseen.columns) - seen.means(seen.columns)) * self.has_both[:, None]
        self.gaps = gaps * (self.common_sd / self.proxy_sd)[:, None]
        self.gap = self.gaps @ slopes / self.common_sd

    def _of_outcome(self, mean: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each domain's mean, sd and scale."""
        sd = np.sqrt(_variances(self.comparison.seen, self.comparison.outcome))
        return mean, sd, sd

    def _pooled_scale(self, variance: float) -> Any:
        """The scale within all domains, given the outcome's variance there."""
        return np.sqrt(variance)

    def _residual_variances(self) -> np.ndarray | float:
        """The standardised outcome's variance in each domain."""
        return self.comparison.seen.covariances(self.residual, self.residual)

    def _scale_change(self) -> np.ndarray:
        """How much each row adds to the logarithm of its domain's scale."""
        return np.asarray(self.residual**2 / 2)

    def _efficiency(self) -> np.ndarray | float:
        """What a row says of the latent outcome, as a share of what seeing that would."""
        return 1

    def stretch(self) -> np.ndarray:
        """How much each row adds to the error of the sds in which the gap is measured."""
        return np.asarray((self.seen_proxy**2 - self.residual**2) / 2)

    def most_degrees_of_freedom(self) -> np.ndarray | float:
        """The most that the variance of each domain's mean can have, whatever the design."""
        return np.inf

    @cached_property
    def _biserial_factor(self) -> float:
        """What the correlation by Pearson's formula is multiplied by."""
        return 1.0

    @cached_property
    def unseen_covariance(self) -> np.ndarray:
        """Within domains. If the unseen units are too few to show it, it is the seen units'."""
        unseen = self.comparison.unseen
        found = unseen.pooled(unseen.columns, unseen.columns)
        if not (unseen.size > 2).any():
            return self.seen_covariance
        # Taking a sample out of a frame that does not quite hold it can leave a negative variance.
        sd = np.sqrt(np.maximum(found.diagonal(), self.seen_covariance.diagonal())) + 1e-300
        variances, directions = np.linalg.eigh(found / sd / sd[:, None])
        found = (directions * np.maximum(variances, 0)) @ directions.T * sd * sd[:, None]
        return np.asarray(found + _LEAST_VARIANCE_RATIO * self.seen_covariance)

    @cached_property
    def outcome_covariance(self) -> np.ndarray:
        """Each column's covariance with the standardised outcome, or with the latent normal."""
        seen, outcome = self.comparison.seen, self.comparison.outcome
        scale = self._pooled_scale(float(seen.pooled(outcome, outcome)))
        return np.asarray(seen.pooled(seen.columns, outcome) / scale)

    def correlation(self) -> Departures:
        """How atanh ρ varies over the domains."""
        seen, proxy, residual = self.comparison.seen, self.seen_proxy, self.residual
        factor, highest = self._biserial_factor, self.highest_correlation
        common = np.clip(self.outcome_covariance @ self.slopes / self.common_sd, -highest, highest)
        spreads = seen.covariances(proxy, proxy) * self._residual_variances()
        own = factor * quotient(seen.covariances(proxy, residual), np.sqrt(spreads) - 1e-6, np.nan)

        influence = factor * proxy * residual - common * (proxy**2 / 2 + self._scale_change())
        variance = self._variance(influence / (1 - common**2), 0.0)
        efficiency = self._efficiency()
        information = np.maximum(seen.size - 3, 0) * efficiency
        own_variance = variance * quotient(
            (seen.size * efficiency).sum() + 0 * own, information, np.inf
        )
        departure = np.arctanh(np.clip(own, -highest, highest)) - np.arctanh(common)
        return _departures(departure, own_variance, variance)

    def variance_ratio(self) -> tuple[Departures, np.ndarray]:
        """How log v varies over the domains, and each domain's v."""
        seen, unseen = self.comparison.seen, self.comparison.unseen
        common = self.slopes @ self.unseen_covariance @ self.slopes / self.common_sd**2
        of_unseen = unseen.covariances(self.unseen_proxy, self.unseen_proxy)
        own = quotient(of_unseen, seen.covariances(self.seen_proxy, self.seen_proxy) - 1e-9, 0.0)
        departure = np.log(np.where(own > 1e-9, own, np.nan) / common)
        variance = self._variance(-(self.seen_proxy**2), self.unseen_proxy**2 / common)
        noise = sum(quotient(np.ones(own.size), units.size - 2, np.inf) for units in (seen, unseen))
        least_noise = 1 / seen.size.sum() + 1 / unseen.size.sum()
        found = _departures(departure, (variance + 1e-12) * noise / least_noise, variance)
        return found, common * np.exp(found.offset)

    def _variance(self, seen: np.ndarray, unseen: np.ndarray | float) -> float:
        """The variance of the mean of `seen` over seen units plus that of `unseen` over unseen."""
        whole = self.comparison.as_one()
        values = []
        for units, own in ((self.comparison.seen, seen), (self.comparison.unseen, unseen)):
            free = units.total @ units.free_share
            centred = units.centred(own * np.ones(units.weight.size))
            values.append(centred / free if free > 1e-9 * units.total.sum() else 0 * centred)
        return float((whole.variance(*values) * student_inflation(whole.degrees_of_freedom()))[0])


class LatentMoments(Moments):
    """The moments for an outcome of 0 or 1, which is the sign of a latent normal."""

    highest_correlation = _HIGHEST_BISERIAL

    @override
    def _of_outcome(self, mean: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        share = np.clip(mean, 0, 1)
        return share, np.sqrt(share * (1 - share)), PROBIT.slope(share)

    @override
    def _pooled_scale(self, variance: float) -> Any:
        share = (1 - np.sqrt(max(1 - 4 * variance, 0))) / 2
        return PROBIT.slope(share) / self._biserial_factor

    @override
    def _residual_variances(self) -> np.ndarray | float:
        return 1

    @override
    def _scale_change(self) -> np.ndarray:
        threshold = PROBIT.link(PROBIT.inside(self.mean))
        return np.asarray(-threshold[self.comparison.seen.domain] * self.residual)

    @override
    def _efficiency(self) -> np.ndarray | float:
        return quotient(self.scale**2, self.sd**2 - 1e-12, 0.0)

    @override
    def stretch(self) -> np.ndarray:
        return np.asarray(self.seen_proxy**2 / 2)

    @override
    def most_degrees_of_freedom(self) -> np.ndarray | float:
        """A share's variance rests on the rarer of its two outcomes."""
        return np.asarray(4 * self.comparison.seen.size * self.sd**2)

    @cached_property
    @override
    def _biserial_factor(self) -> float:
        """The biserial correlation by maximum likelihood, over Pearson's formula for it.

        That formula is linear in the slopes, but is right only for a normal proxy.
        """
        whole = self.comparison.as_one().seen
        outcome = self.comparison.outcome
        proxy = whole.centred(whole.columns @ self.slopes)
        proxy /= np.sqrt(whole.means(proxy**2))
        threshold = special.ndtri(whole.means(outcome))
        pearson = (whole.means(proxy * outcome) / PROBIT.slope(whole.means(outcome)))[0]
        likeliest = _biserial(proxy, outcome, whole.weight, threshold[0])
        return float(np.clip(likeliest / pearson, 0.5, 2)) if pearson > 1e-3 else 1.0


MOMENTS = {NORMAL: Moments, PROBIT: LatentMoments}


def _biserial(
    proxy: np.ndarray, outcome: np.ndarray, weight: np.ndarray, threshold: float
) -> float:
    """The ρ under which a standardised proxy best predicts the outcome, with its share held."""
    angle = 0.0  # ρ is its hyperbolic tangent.
    for _ in range(50):
        predictor = threshold * np.cosh(angle) + proxy * np.sinh(angle)
        slope, curvature = PROBIT.derivatives(predictor[None], outcome)
        change = threshold * np.sinh(angle) + proxy * np.cosh(angle)
        step = np.clip(weight @ (slope * change) / (weight @ (curvature * change**2)), -0.5, 0.5)
        angle += step
        if abs(step) < 1e-5 or angle > 3:
            break
    return float(np.tanh(angle))


def _variances(units: Units, values: np.ndarray) -> np.ndarray:
    """Each domain's variance of `values`, drawn toward the pooled one."""
    own, common = units.covariances(values, values), units.pooled(values, values)
    departure = np.log(np.where(own > 1e-12 * common, own, np.nan) / common)
    noise = quotient(np.full(own.size, 2.0), units.size - 2, np.inf)
    return np.asarray(common * np.exp(_departures(departure, noise, 0.0).offset))


def _departures(departure: np.ndarray, variance: np.ndarray, common_variance: float) -> Departures:
    """Shrink them, with DerSimonian and Laird's estimate of how much the domains truly differ."""
    known = np.isfinite(departure) & np.isfinite(variance) & (variance > 0)
    precision = quotient(known + 0.0, np.where(known, variance, 0), 0.0)
    departure = np.where(known, departure, 0)
    between = 0.0
    if known.sum() > 1:
        excess = precision @ departure**2 - (known.sum() - 1)
        between = max(excess / (precision.sum() - precision @ precision / precision.sum()), 0)
    reliability = between * precision / (1 + between * precision)
    return Departures(
        offset=reliability * departure,
        shared_sd=(1 - reliability) * np.sqrt(common_variance),
        own_sd=np.sqrt((1 - reliability) * between),
        common_sd=float(np.sqrt(common_variance)),
    )
