"""The constants that let pooled shares follow the design, as a regression's do.

A separate domain's calibration is cautious on purpose. A hierarchy would read that caution as
noise, and a domain of a few rows cannot show its own selection. So pooled domains have a
pseudo-likelihood at their expected effective sizes, and a model-assisted (GREG) correction.
"""

import numpy as np
from scipy import special

from nonignorable.data.population import expands
from nonignorable.data.sample import Sample
from nonignorable.design import pseudo_weights as scaling
from nonignorable.design.estimates import DesignEstimate, effective, quotient
from nonignorable.design.greg import GregCorrection, missed_variance
from nonignorable.design.totals import on_a_curve, total_variance
from nonignorable.design.unsampled import NO_GAP, UnsampledLevels
from nonignorable.models.overall import MOST_COMPOSITION
from nonignorable.models.proportion.shrinkage import ShrunkShares
from nonignorable.models.proportion.table import Pooling

_MOST_CORRECTION, _MOST_STRETCH = 1.5, 3
"""In log-odds; and how much further than the overall share's those of the domains may move."""
_MOST_SKEWNESS, _MISMATCH = 1, 1.5
_TINY = 1e-9


def pooling(
    sample: Sample, share: DesignEstimate, cell: np.ndarray, shape: tuple[int, ...]
) -> Pooling:
    """`cell` is each row's position in a flattened table of counts with that `shape`."""
    pilot = _Pilot(sample)
    fit, units = pilot.fit, pilot.units.sum()
    shares = pilot.units / units
    mean, slope, variance = fit.hierarchy.moments(shares)
    slope = max(slope, mean * (1 - mean) / _MOST_STRETCH)
    variance += max(share.shared_variance(shares), 0) * sample.plan.declared
    if sample.sizes_given:
        lacking, composition = pilot.design_variance(pilot.greg) / units**2 - variance, 0.0
        correction = _as_offset(pilot.total / units, mean, slope)
    else:
        lacking, composition = _with_estimated_sizes(fit, shares, variance)
        correction = _within_domains(fit)
    lacking, correction = max(lacking, 0) * pilot.has_design, correction * pilot.has_design
    error_sd, error_mean = on_a_curve(lacking / slope**2, 1 - 2 * mean)
    # A few heavy rows make the correction noisy, and would move every domain for nothing.
    correction *= correction**2 / (correction**2 + error_sd**2 + 1e-300)
    composition_mean = 0.0
    if pilot.has_design and not sample.sizes_given:
        between = pilot.total / units - mean - correction * slope
        composition_mean = between / max(fit.hierarchy.spread(shares) ** 0.5, abs(between), _TINY)
    offset, error, shared = pilot.nonsampled(variance + lacking)
    return Pooling(
        counts=np.bincount(cell, fit.pseudo_weight, np.prod(shape)).reshape(shape),
        greg_offset=float(correction + error_mean),
        error_sd=float(error_sd),
        composition=composition,
        composition_mean=float(composition_mean),
        unsampled_mean=pilot.gap.shift,
        unsampled_sd=pilot.unsampled_sd / pilot.gap.slope,
        clustering=scaling.clustering(
            fit.pseudo_weight, fit.residual, sample.domain, shares.size, sample.plan
        ),
        nonsampled_offset=offset,
        nonsampled_error=error,
        nonsampled_shared_error=shared,
    )


def unlisted_notes(sample: Sample) -> list[str]:
    """A warning if the domains were drawn, and `population` lists only those that were."""
    weights, units = sample.weight.sum(), np.nansum(sample.population)
    warning = (
        f"The weights add up to {weights:,.0f}, and population= to {units:,.0f}. The domain 'all' "
        "is that of the domains listed. To estimate the whole, list those with no sample too."
    )
    is_short = _lists_only_drawn(sample) and expands(sample.weight) and weights > _MISMATCH * units
    return [warning] if is_short else []


def _lists_only_drawn(sample: Sample) -> bool:
    """Whether each domain is a cluster and has its N, so that its chance is beside the point."""
    are_all_sampled = sample.sizes_given and sample.n[sample.population > 0].all()
    return bool(are_all_sampled and scaling.are_whole_clusters(sample.domain, sample.plan))


class _Pilot:
    """The pooled fit under the default priors, and its GREG estimate of the population's events."""

    def __init__(self, sample: Sample) -> None:
        weight, units, plan = sample.weight, np.nan_to_num(sample.population), sample.plan
        self.sample, self.units = sample, units if units.any() else sample.by_domain(weight)
        self.unsampled = UnsampledLevels.of(sample.domain, self.units, weight, plan)
        self.has_design = bool(np.ptp(weight) > 0 or plan.declared or self.unsampled)
        """If not, the sample is the simple random one that the likelihood supposes."""
        self.fit = _scaled(sample) if self.has_design else ShrunkShares(sample, weight / weight[0])

        self.plan, self.gap, self.missed, self.unsampled_sd = plan, NO_GAP, 0.0, 0.0
        if self.unsampled is not None:
            missed = self.units * self.unsampled.is_unsampled
            self.plan, self.missed = self.unsampled.in_clusters(plan), missed.sum()
            self.gap = self.fit.gap(self.unsampled)
            found = self.fit.hierarchy.moments(missed / self.missed)[2]
            self.unsampled_sd = self.gap.lacking(self.plan, found) ** 0.5
        if _lists_only_drawn(sample):
            weight = self.fit.pseudo_weight * quotient(units, sample.n, 0.0)[sample.domain]
        self.total, self.greg = self._corrected(self.fit, weight, self.units)

    def _corrected(
        self, fit: ShrunkShares, weight: np.ndarray, units: np.ndarray
    ) -> tuple[float, GregCorrection]:
        """The events among those `units`, before the unsampled domains' shift."""
        greg = fit.correction(weight, units, self.unsampled)
        return float(units @ fit.rate + greg.amount + self.missed * self.gap.remainder), greg

    def design_variance(self, greg: GregCorrection, chance: np.ndarray | None = None) -> float:
        """Of that total, less what the shift of the unsampled domains gives it."""
        errors = self.missed * self.gap.errors
        variance = greg.design_variance(self.plan, self.unsampled, errors, chance)
        return variance - (self.missed * self.unsampled_sd) ** 2

    def nonsampled(self, variance: float) -> tuple[np.ndarray, np.ndarray, float]:
        """Each domain's offset and error for its nonsampled units, and an error that they share.

        They come from a second fit, with the weights w − 1. `variance` is the overall rate's.
        """
        sample, fit, weight = self.sample, self.fit, self.sample.nonsampled_weight
        others = np.nan_to_num(sample.population - sample.n)
        if weight is None or not (weight.any() and others.any() and self.has_design):
            return np.zeros(others.size), np.zeros(others.size), 0.0
        chance = 1 / (1 + weight)
        pseudo_weight = scaling.of_nonsampled(fit.pseudo_weight, chance, sample.domain)
        rest = ShrunkShares(sample, pseudo_weight, fit.tau)
        total, greg = self._corrected(rest, weight, others)
        offset = _corrected_log_odds(rest, total, others)
        offset -= _corrected_log_odds(fit, self.total, self.units)

        growth = 1 / (rest.size + rest.tau + 1) - 1 / (fit.size + fit.tau + 1)
        own, slopes = np.maximum(growth, 0) / rest.slope, others * rest.slope
        found = variance * others.sum() ** 2 + slopes**2 @ own + slopes.sum()
        lacking = self.design_variance(greg, chance) - found
        error, error_mean = on_a_curve(own, 1 - 2 * rest.rate)
        shared, shared_mean = on_a_curve(lacking / slopes.sum() ** 2, 1 - 2 * rest.mu)
        return offset + error_mean + shared_mean, error, float(shared)


def _scaled(sample: Sample) -> ShrunkShares:
    """A fit in which each domain counts for its expected effective sample size."""
    domain, domains = sample.domain, len(sample.domains)
    no_columns = np.empty((domain.size, 0))
    level = scaling.weight_levels(
        sample.weight, sample.outcome, no_columns, domain, domains, sample.plan
    )
    pseudo_weight = effective(sample.weight / level[domain])
    first = ShrunkShares(sample, pseudo_weight)
    variance = first.slope[domain]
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
    return ShrunkShares(sample, pseudo_weight * bartlett[domain])


def _within_domains(fit: ShrunkShares) -> float:
    """The correction for selection within the domains, apart from their own chances."""
    total = fit.size @ fit.rate + fit.correction(fit.pseudo_weight, fit.size, None).amount
    return _as_offset(total / fit.size.sum(), *fit.hierarchy.moments(fit.size / fit.size.sum())[:2])


def _with_estimated_sizes(
    fit: ShrunkShares, shares: np.ndarray, variance: float
) -> tuple[float, float]:
    """What `variance` lacks of the weighted share's, once the sizes' error has taken its part."""
    sample = fit.sample
    relative = sample.weight / sample.weight.sum()
    errors = relative * (sample.outcome - relative @ sample.outcome)
    expected = relative**2 * (fit.slope + (fit.rate - shares @ fit.rate) ** 2)[sample.domain]
    lacking = total_variance(errors, sample.plan) + missed_variance(errors**2, expected) - variance
    departure = fit.rate - shares @ fit.rate
    of_sizes = total_variance(relative * departure[sample.domain], sample.plan)
    spread = fit.hierarchy.spread(shares)
    most = quotient(np.array([of_sizes, lacking]), np.array([shares @ departure**2, spread]), 0.0)
    squared = float(np.clip(most.min(), 0, MOST_COMPOSITION**2))
    return lacking - squared * spread, squared**0.5


def _corrected_log_odds(fit: ShrunkShares, total: float, units: np.ndarray) -> np.ndarray:
    """Each domain's, once all are shifted to give those `units` that `total` of events."""
    shares = units / units.sum()
    offset = _as_offset(total / units.sum(), shares @ fit.rate, shares @ fit.slope)
    return np.asarray(special.logit(fit.rate) + offset)


def _as_offset(wanted: float, mean: float, slope: float) -> float:
    """The shift in the domains' log-odds that takes their `mean`, of that `slope`, to `wanted`."""
    change = special.logit(np.clip(wanted, _TINY, 1 - _TINY)) - special.logit(mean)
    stretch = min(mean * (1 - mean) / slope, _MOST_STRETCH)
    return float(np.clip(stretch * change, -_MOST_CORRECTION, _MOST_CORRECTION))
