"""A continuous outcome in a survey, with the design-based estimates that calibrate its model."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from typing_extensions import override

from nonignorable.data.record import Record
from nonignorable.data.sample import Sample
from nonignorable.design.estimates import (
    LOPSIDED,
    DesignEstimate,
    Linearised,
    mean_and_variance,
    quotient,
    satterthwaite,
)
from nonignorable.design.layout import pairs
from nonignorable.design.resampling import Resampling
from nonignorable.support.frozen import Frozen, require

_FEWEST_FOR_STRATA = 5
_FEWEST_FOR_SKEWNESS = 12
"""Skewness lowers the degrees of freedom no further, which widens an interval by 11% at most."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Means(Frozen):
    """Each domain's estimates. The first three have the variances that a posterior must match."""

    superpopulation: DesignEstimate
    finite: DesignEstimate
    total: DesignEstimate
    """Blank where the weights do not count the population."""
    degrees_of_freedom: np.ndarray
    """The posterior's degrees of freedom: the design's, or fewer for a skewed outcome."""
    borrowed: np.ndarray
    """Which domains cannot show their own variance, and take the whole sample's."""
    spread: np.ndarray
    """Pfeffermann's S² = Σ w (y − mean)² / (n − 1)."""
    population: np.ndarray
    represented: np.ndarray
    """The number of units that `total` is over."""
    sample_mean: np.ndarray
    certain: np.ndarray
    """How many rows have a weight of 1."""
    weight_total: np.ndarray
    reported_variance: np.ndarray
    reported_total_variance: np.ndarray
    reported_degrees_of_freedom: np.ndarray
    """These three are as R has them."""

    _dims: ClassVar = {}

    @property
    def horvitz_thompson(self) -> np.ndarray:
        """The weighted sum over the number of units, which the weights need not add up to."""
        return self.superpopulation.estimate * self.weight_total / self.represented


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Measurements(Record):
    """`outcome` and `weight` are in order of domain, and `means` has a value for each domain."""

    outcome: np.ndarray
    weight: np.ndarray
    means: Means
    whole: Means | None = None
    """All domains as one, if that was asked for."""
    unanswered: int
    """How many rows were dropped for giving no answer."""
    designed: bool
    """Whether strata, clusters or replicates were given."""
    clustered: bool
    """Whether clusters or replicates were."""
    counted: bool
    """Whether N is known well enough for the sampling fraction to narrow the finite mean."""
    sizes_given: bool
    """Whether `population` gave N, so that totals are over all of it."""
    resampling: Resampling | None = None
    """The rows' design. It is None before format 14."""
    degrees_of_freedom: float = 0.0
    """Those of the whole design, and 0 before format 14."""

    _dims: ClassVar = {"sampled": ("outcome", "weight")}

    @property
    def n(self) -> np.ndarray:
        return self.means.finite.n

    @property
    def domain(self) -> np.ndarray:
        """Each row's position among the domains."""
        return np.repeat(np.arange(self.n.size), self.n)

    @override
    def describe(self) -> pd.DataFrame:
        """Sizes of the sample, and the design-based means."""
        means = self.means
        return pd.DataFrame(
            {
                "domain": self.domains,
                "n": self.n,
                "population": means.population,
                "certain": means.certain,
                "sample_mean": means.sample_mean,
                "horvitz_thompson": means.horvitz_thompson,
                "hajek": means.superpopulation.estimate,
                "hajek_se": np.sqrt(means.reported_variance),
            }
        )

    @classmethod
    @override
    def _upgraded(cls, version: int, saved: dict[str, Any]) -> dict[str, Any]:
        found: dict[str, Any] = {"resampling": None, "degrees_of_freedom": 0.0}
        if version < 8:
            reasons = ("outcome blank", "missing)")
            dropped = saved["dropped"].items()
            found["unanswered"] = sum(n for why, n in dropped if why.endswith(reasons))
        return found if version < 14 else {}

    @override
    def _check(self) -> None:
        require(not self.resampling or self.resampling.unit.shape[1] == self.outcome.size, "unit")


def estimate_means(sample: Sample) -> Means:
    """Estimate the mean and the total in each domain, all of which have rows."""
    plan = sample.plan
    n = sample.n
    linearised = sample.linearised()
    scale = sample.represented / sample.by_domain(sample.weight)
    counting = replace(sample, weight=sample.weight * np.nan_to_num(scale, nan=1)[sample.domain])
    summed = counting.linearised(total=True)
    chance = np.zeros(1) if sample.nonsampled_weight is None else 1 / (1 + sample.nonsampled_weight)

    superpopulation = plan.superpopulation(linearised)
    reported = plan.reported(linearised) if plan.stages else superpopulation
    reported_total = plan.reported(summed, total=True)
    finite, total = reported, reported_total
    if sample.nonsampled_weight is not None and plan.replicates is None:
        finite = plan.finite(linearised, chance)
        total = plan.finite(summed, chance, total=True)
    finite = replace(finite, skewness=_skewness(sample, linearised, chance))
    total = replace(total, skewness=_skewness(sample, summed, chance))

    # With one cluster or one value, take each cluster for one unit of the whole sample's spread.
    borrowed = (superpopulation.degrees_of_freedom < 1) | _is_constant(sample)
    borrowed |= ~superpopulation.varies & (plan.replicates is None)
    _, unit_variance = mean_and_variance(sample.outcome, sample.weight)
    units = superpopulation.kish_units if plan.replicates else superpopulation.kish_clusters
    least = borrowed * unit_variance / np.where(superpopulation.clusters > 1, units, 1)
    nonsampled = (
        1 - n / sample.population if sample.nonsampled_weight is not None else np.ones(n.size)
    )
    nonsampled = np.nan_to_num(nonsampled, nan=1)
    sample_mean = sample.by_domain(sample.outcome) / n
    superpopulation = _at_least(superpopulation, np.maximum(least, 1e-18 * unit_variance / n))
    finite = _at_least(finite, least * nonsampled).scaled((nonsampled > 0).astype(float))
    finite = replace(finite, estimate=np.where(nonsampled > 0, finite.estimate, sample_mean))

    size = sample.represented
    total = _at_least(total, least * nonsampled * np.nan_to_num(size) ** 2)
    total = replace(total, estimate=np.where(np.isnan(size), np.nan, total.estimate))
    total_variance = np.where(np.isnan(size), np.nan, reported_total.variance)
    if sample.sizes_given:
        total = replace(finite.scaled(size), estimate=size * finite.estimate)
        total_variance = size**2 * reported.variance

    # A variance from skewed values is as unsteady as one with about 2 / skewness² of them.
    steady = np.maximum(
        quotient(np.full(n.size, 2.0), finite.skewness**2, np.inf), _FEWEST_FOR_SKEWNESS
    )
    own = np.minimum(_degrees_of_freedom(sample, linearised, superpopulation), steady)
    squares = sample.by_domain(
        sample.weight * (sample.outcome - linearised.estimate[sample.domain]) ** 2
    )
    return Means(
        superpopulation=superpopulation,
        finite=finite,
        total=total,
        degrees_of_freedom=np.where(borrowed, n.sum() - 1, own),
        borrowed=borrowed,
        spread=np.where(
            borrowed,
            unit_variance * sample.by_domain(sample.weight) / n,
            squares / np.maximum(n - 1, 1),
        ),
        population=sample.population,
        represented=size,
        sample_mean=sample_mean,
        certain=sample.by_domain(sample.weight == 1).astype(int),
        weight_total=sample.by_domain(sample.weight),
        reported_variance=reported.variance,
        reported_total_variance=total_variance,
        reported_degrees_of_freedom=reported.degrees_of_freedom,
    )


def _degrees_of_freedom(
    sample: Sample, linearised: Linearised, estimates: DesignEstimate
) -> np.ndarray:
    """The design's; or Satterthwaite's, where a few small strata hold most of the weight."""
    layout, usual = sample.plan.layout, estimates.degrees_of_freedom
    if layout.stratum is None:
        return usual
    cell, stratum, domain = pairs(layout.stratum, sample.domain)
    squares = np.bincount(cell, linearised.relative**2)
    steady = satterthwaite(squares, layout.stratum_units[stratum], domain, usual.size)
    is_lopsided = steady < LOPSIDED * usual
    return np.where(is_lopsided, np.minimum(usual, np.maximum(steady, _FEWEST_FOR_STRATA)), usual)


def _is_constant(sample: Sample) -> np.ndarray:
    some_value = np.zeros(len(sample.domains))
    some_value[sample.domain] = sample.outcome
    return np.asarray(sample.by_domain(sample.outcome != some_value[sample.domain]) == 0)


def _at_least(estimates: DesignEstimate, variance: np.ndarray) -> DesignEstimate:
    return replace(estimates, variance=np.maximum(estimates.variance, variance))


def _skewness(sample: Sample, linearised: Linearised, chance: np.ndarray) -> np.ndarray:
    """An estimate's skewness, from rows' departures from their strata, bar certainty units."""
    residual, stratum = linearised.residual, sample.plan.layout.stratum
    cell = sample.domain if stratum is None else pairs(stratum, sample.domain)[0]
    residual = residual - (np.bincount(cell, residual) / np.bincount(cell))[cell]
    residual = residual / max(np.abs(residual).max(), 1e-300) * np.sqrt(1 - chance)
    squares = sample.by_domain(residual**2)
    return quotient(sample.by_domain(residual**2 * residual), squares**1.5, 0.0)
