"""A regression whose rows are groups that count their events, or areas' direct estimates.

Such rows have no design left to calibrate to. A share counts for its effective sample size.
"""

from typing import Any

import numpy as np

from nonignorable.data.covariates.own_frame import SampleInDomains
from nonignorable.data.covariates.poststrata import Poststrata
from nonignorable.data.sample import Sample
from nonignorable.design.estimates import DesignEstimate, quotient
from nonignorable.glm.outcomes import KNOWN_SD
from nonignorable.models.regression.calibration import standardised_thinness
from nonignorable.models.regression.pilot import Pilot, SampleAndFrame
from nonignorable.models.regression.table import COUNTS, ESTIMATES, Calibration
from nonignorable.support.errors import InputError, listing


def of_counts(read: SampleInDomains, rows: SampleAndFrame) -> dict[str, Any]:
    """The table's fields that follow from groups' counts."""
    sample = read.sample
    members, covered = read.in_the_frames_population()
    calibration = _calibration(rows, sample.represents, sample.represents)
    return {
        "rows_are": COUNTS,
        "direct": _shares(sample, members, sample.domain, rows.domains),
        "overall": _shares(sample, covered, np.zeros_like(sample.domain), 1),
        **dict.fromkeys(("with_weights", "without_weights"), calibration),
    }


def of_estimates(
    read: SampleInDomains, rows: SampleAndFrame, outcome_sd: float, has_sizes: bool
) -> dict[str, Any]:
    """The table's fields that follow from direct estimates."""
    sample, poststrata = read.sample, read.poststrata
    if varying := poststrata.variables.varying_within(poststrata.domains.codes):
        raise InputError(
            f"{listing(varying)} has several values in one domain, in one file or between the two. "
            "With se=, each covariate describes a whole domain. Give one value for each."
        )
    assert sample.aggregates is not None
    weight = size = sample.aggregates.size
    if rows.distribution is KNOWN_SD:
        weight = (outcome_sd / np.asarray(sample.aggregates.standard_error)) ** 2
    calibration = _calibration(rows, size, weight, with_thinness=has_sizes)
    direct, overall = _direct(sample, poststrata, weight)
    return {
        "rows_are": ESTIMATES,
        "direct": direct,
        "overall": overall,
        **dict.fromkeys(("with_weights", "without_weights"), calibration),
    }


def _calibration(
    given: SampleAndFrame, size: np.ndarray, weight: np.ndarray, *, with_thinness: bool = False
) -> Calibration:
    """The pilot gives each row `weight`, and the statement `size`.

    An area's thinness is its N over its precision. With that as a predictor, the areas' estimates
    add up to about what the direct ones do, even if the large areas differ from the rest.
    """
    thinness = nothing = np.zeros(given.domains)
    if with_thinness:
        units = np.bincount(given.frame.domain, given.count, given.domains)
        precision = np.bincount(given.sample.domain, weight, given.domains)
        thinness = standardised_thinness(given, units, precision)
    pilot = Pilot(given, weight, nothing)
    return Calibration(
        pseudo_weight=size,
        plain_weight=size,
        fitted=pilot.from_slopes,
        log_sds=pilot.fit.log_sds,
        thinness=thinness,
        greg_offset=0.0,
        shared_error=0.0,
        unsampled=None,
        of_nonsampled=False,
        nonsampled_offset=nothing,
        nonsampled_error=nothing,
        nonsampled_shared_error=0.0,
        nonsampled_error_mean=nothing,
        domain_errors=None,
        gap_sd=0.0,
        skewness=0.0,
    )


def _shares(sample: Sample, rows: np.ndarray, domain: np.ndarray, domains: int) -> DesignEstimate:
    """Each domain's share among the units of those rows, which are taken as independent."""
    trials = sample.represents * rows
    n = np.bincount(domain, trials, domains)
    share = quotient(np.bincount(domain, np.rint(trials * sample.outcome), domains), n, np.nan)
    whole = n.sum() / max(n.sum() - 1, 1)
    variance = quotient(whole * share * (1 - share), n, np.nan)
    return DesignEstimate.of_independent_domains(n.astype(int), share, variance)


def _direct(
    sample: Sample, poststrata: Poststrata, weight: np.ndarray
) -> tuple[DesignEstimate, DesignEstimate]:
    """The direct estimates by domain, of which several are joined by `weight`; and their mean."""
    assert sample.aggregates is not None
    assert sample.aggregates.standard_error is not None
    part = weight / sample.by_domain(weight)[sample.domain]
    estimate = np.where(sample.n > 0, sample.by_domain(part * sample.outcome), np.nan)
    variance = sample.by_domain((part * sample.aggregates.standard_error) ** 2) + 0 * estimate
    n, listed = sample.by_domain(sample.aggregates.n), poststrata.in_frame
    sizes = np.bincount(poststrata.domains.codes[: poststrata.count.size], poststrata.count)[listed]
    shares = sizes[None] / sizes.sum()
    return (
        DesignEstimate.of_independent_domains(n, estimate, variance),
        DesignEstimate.of_independent_domains(
            n[listed].sum(keepdims=True), shares @ estimate[listed], shares**2 @ variance[listed]
        ),
    )
