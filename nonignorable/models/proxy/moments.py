"""The proxy's moments in each domain, at the pilot's slopes.

A small domain says little of a variance or a correlation. So each domain's is drawn toward the
value within all domains, as far as the domains differ by no more than chance.
"""

from functools import cached_property

import numpy as np
from scipy import special

from nonignorable.design.estimates import quotient, student_inflation
from nonignorable.models.proxy.comparison import Comparison, Units
from nonignorable.models.proxy.pilot import normal_density, probit_terms
from nonignorable.models.proxy.table import Departures

HIGHEST_CORRELATION = 0.999
_HIGHEST_BISERIAL = 0.98
_LEAST_VARIANCE_RATIO = 1e-6


class Moments:
    """The proxy and the outcome, standardised within each domain by its seen units."""

    def __init__(self, comparison: Comparison, slopes: np.ndarray) -> None:
        self.comparison, self.slopes = comparison, slopes
        seen, unseen, outcome = comparison.seen, comparison.unseen, comparison.outcome
        self.seen_covariance = seen.pooled(seen.columns, seen.columns)
        self.common_sd = float(np.sqrt(slopes @ self.seen_covariance @ slopes))
        self.proxy_sd = np.sqrt(_variances(seen, seen.columns @ slopes))
        self.seen_proxy = seen.centred(seen.columns @ slopes) / self.proxy_sd[seen.domain]
        self.unseen_proxy = unseen.centred(unseen.columns @ slopes) / self.proxy_sd[unseen.domain]

        overall = np.average(outcome, weights=seen.weight)
        self.mean = np.where(seen.total > 0, seen.means(outcome), overall)
        if comparison.binary:
            self.mean = np.clip(self.mean, 0, 1)
            self.sd = np.sqrt(self.mean * (1 - self.mean))
        else:
            self.sd = np.sqrt(_variances(seen, outcome))
        self.scale = normal_density(special.ndtri(self.mean)) if comparison.binary else self.sd
        """How fast the outcome's mean moves with the standardised latent one's."""
        self.residual = quotient(seen.centred(outcome), self.scale[seen.domain] - 1e-12, 0.0)

        self.has_both = (seen.total > 0) & (unseen.total > 0)
        gaps = (unseen.means(unseen.columns) - seen.means(seen.columns)) * self.has_both[:, None]
        self.gaps = gaps * (self.common_sd / self.proxy_sd)[:, None]
        self.gap = self.gaps @ slopes / self.common_sd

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
        """Each column's with the standardised outcome, or with the latent normal."""
        seen, outcome = self.comparison.seen, self.comparison.outcome
        variance = float(seen.pooled(outcome, outcome))
        scale = np.sqrt(variance)
        if self.comparison.binary:
            share = (1 - np.sqrt(max(1 - 4 * variance, 0))) / 2
            scale = normal_density(special.ndtri(share)) / self._biserial_factor
        return np.asarray(seen.pooled(seen.columns, outcome) / scale)

    @cached_property
    def _biserial_factor(self) -> float:
        """The biserial correlation by maximum likelihood, over Pearson's formula for it.

        That formula is linear in the slopes, but is right only for a normal proxy.
        """
        if not self.comparison.binary:
            return 1.0
        whole = self.comparison.as_one().seen
        outcome = self.comparison.outcome
        proxy = whole.centred(whole.columns @ self.slopes)
        proxy /= np.sqrt(whole.means(proxy**2))
        threshold = special.ndtri(whole.means(outcome))
        pearson = (whole.means(proxy * outcome) / normal_density(threshold))[0]
        likeliest = _biserial(proxy, outcome, whole.weight, threshold[0])
        return float(np.clip(likeliest / pearson, 0.5, 2)) if pearson > 1e-3 else 1.0

    def correlation(self) -> Departures:
        """Of atanh ρ."""
        seen, proxy, residual = self.comparison.seen, self.seen_proxy, self.residual
        binary, factor = self.comparison.binary, self._biserial_factor
        highest = _HIGHEST_BISERIAL if binary else HIGHEST_CORRELATION
        common = np.clip(self.outcome_covariance @ self.slopes / self.common_sd, -highest, highest)
        spreads = seen.covariances(proxy, proxy)
        spreads *= 1 if binary else seen.covariances(residual, residual)
        own = factor * quotient(seen.covariances(proxy, residual), np.sqrt(spreads) - 1e-6, np.nan)

        scale_change = residual**2 / 2
        if binary:
            scale_change = (
                -special.ndtri(np.clip(self.mean, 1e-9, 1 - 1e-9))[seen.domain] * residual
            )
        influence = factor * proxy * residual - common * (proxy**2 / 2 + scale_change)
        variance = self._variance(influence / (1 - common**2), 0.0)
        worth = quotient(self.scale**2, self.sd**2 - 1e-12, 0.0) if binary else 1
        information = np.maximum(seen.size - 3, 0) * worth
        own_variance = variance * quotient((seen.size * worth).sum() + 0 * own, information, np.inf)
        departure = np.arctanh(np.clip(own, -highest, highest)) - np.arctanh(common)
        return _departures(departure, own_variance, variance)

    def variance_ratio(self) -> tuple[Departures, np.ndarray]:
        """Of log v; and each domain's v."""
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
        """That of the mean of these values over all seen units, plus their mean over the unseen."""
        whole = self.comparison.as_one()
        values = []
        for units, own in ((self.comparison.seen, seen), (self.comparison.unseen, unseen)):
            free = units.total @ units.free_share
            centred = units.centred(own * np.ones(units.weight.size))
            values.append(centred / free if free > 1e-9 * units.total.sum() else 0 * centred)
        return float((whole.variance(*values) * student_inflation(whole.degrees_of_freedom()))[0])


def _biserial(
    proxy: np.ndarray, outcome: np.ndarray, weight: np.ndarray, threshold: float
) -> float:
    """The ρ under which a standardised proxy best predicts the outcome, with its share held."""
    angle = 0.0  # ρ is its hyperbolic tangent.
    for _ in range(50):
        slope, curvature = probit_terms(
            threshold * np.cosh(angle) + proxy * np.sinh(angle), outcome
        )
        change = threshold * np.sinh(angle) + proxy * np.cosh(angle)
        step = np.clip(weight @ (slope * change) / (weight @ (curvature * change**2)), -0.5, 0.5)
        angle += step
        if abs(step) < 1e-5 or angle > 3:
            break
    return float(np.tanh(angle))


def _variances(units: Units, values: np.ndarray) -> np.ndarray:
    """Each domain's, drawn toward the pooled one."""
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
