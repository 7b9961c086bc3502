"""A proportion's domain `all`: the sample fitted as one domain, or else the domains added up."""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from nonignorable.design.estimates import student_inflation
from nonignorable.models import overall, statement
from nonignorable.models.draws import Draws, size_of
from nonignorable.models.lineage import is_stock, is_unchanged, may_be_informed, overrides
from nonignorable.models.overall import DESIGN_ERROR, Overall
from nonignorable.models.priors import Unsaved, is_common
from nonignorable.models.refusals import unrecognised

if TYPE_CHECKING:
    from nonignorable.models.proportion.base import BinnedSample


PROVED_FOR = ("ignorable", "nonignorable")


@lru_cache(maxsize=8)
def stands_alone(model: BinnedSample) -> bool:
    """Whether only the vague stock priors bear on the domains, which it would be wrong to add up.

    Each pulls its domain a little toward a half, and over many small domains that is a bias.
    """
    if may_be_informed(model, besides=("tau",)) or {"P", "p_all"} & set(model._additions.names):
        return False
    if not is_unchanged(model) or unrecognised(model) or model.pool:
        return False
    shift = model.priors.get("shift")
    if isinstance(shift, Unsaved):
        return shift.is_scalar
    if shift is None or is_common(shift, "Normal"):
        return True
    shifts = statement.simulated_alone(model, "shift", 1, 0)
    return shifts is not None and shifts.draws["shift"].ndim == 1


def loadings(model: BinnedSample) -> np.ndarray:
    """Each domain's part of the whole. Only pooling can speak for a domain with no sample."""
    data = model.data
    sizes = np.nan_to_num(data.population)
    if not sizes.any():
        sizes = data.weight_total.sum(axis=(1, 2))
        if data.response is not None:
            sizes = sizes / np.fmax(data.response.estimate, 1e-300)
    if not model.pool:
        sizes = sizes * (model.sample_sizes() > 0)
    return np.asarray(sizes / sizes.sum())


@lru_cache(maxsize=8)
def of(model: BinnedSample) -> Overall:
    """What the design says of the domains' sum."""
    data = model.data
    if not model._has_overall:
        return Overall(np.ones(1))
    shares = loadings(model)
    shared = data.share.shared_variance(shares) if model._follows_design else 0.0
    of_shares = 0.0
    are_estimated = data.nonsampled is None or data.nonsampled.count_error.any()
    if not model.pool and data.whole is not None and model._calibrated and are_estimated:
        within = np.nansum(data.share.variance * shares**2)
        of_shares = float(np.nan_to_num(data.whole.share.variance[0]) - within - shared)
    shared *= float(student_inflation(data.share.degrees_of_freedom.max())) if shared > 0 else 1
    sizes = np.nan_to_num(data.share.effective_size())
    events = np.nan_to_num(data.share.estimate) * sizes
    rates = (events + 2 * events.sum() / max(sizes.sum(), 1)) / (sizes + 2)
    slopes = rates * (1 - rates)
    variances = slopes / (sizes + 3)
    found = Overall.of(shares, rates, variances, shared=shared, of_shares=of_shares, slopes=slopes)
    if (pooling := model._pooling) is None:
        return found
    is_corrected = not overrides(model, "declare_rate")
    return replace(
        found,
        error_sd=float(np.hypot(found.error_sd, pooling.error_sd)),
        error_mean=-pooling.greg_offset * is_corrected,
        composition=pooling.composition,
        composition_mean=pooling.composition_mean * is_corrected,
    )


def unsampled_mean_and_sd(model: BinnedSample) -> tuple[float, float]:
    """The prior of `unsampled_shift`, or zeros if the statement has no such variable."""
    pooling = model._pooling
    return (0.0, 0.0) if pooling is None else (pooling.unsampled_mean, pooling.unsampled_sd)


def error_sd(model: BinnedSample) -> float | None:
    """The sd of the design's error, or None if the statement has no such variable."""
    if model._pooling is not None and not model._additions.lacks_design_error:
        return of(model).error_sd if of(model).error_sd or of(model).error_mean else None
    if not (model._has_overall and model._follows_design) or model._additions.lacks_design_error:
        return None
    if not (sd := of(model).error_sd):
        return None
    return 0.0 if stands_alone(model) else sd


def with_design_error(model: BinnedSample, draws: Draws, rng: np.random.Generator) -> Draws:
    """A shortcut: under uniform priors, domains that were sampled apart give the sample's rates.

    The error is then as its prior has it, and the population's rates follow.
    """
    sd = error_sd(model)
    if sd is None or DESIGN_ERROR in draws or (is_stock(model) and not sd):
        return draws
    error = sd * rng.standard_normal(size_of(draws))
    rate = model.rate if model.rate in draws else "p"
    return draws | {DESIGN_ERROR: error, rate: overall.moved_rates(draws[rate], -error)}


def added_up(model: BinnedSample, draws: Draws, rng: np.random.Generator) -> Draws:
    """The domains in proportion to their sizes."""
    data, whole = model.data, of(model)
    draws = whole.with_composition(draws, rng)
    unstated = np.zeros(1)
    if model._additions.lacks_design_error:
        unstated = whole.unstated_error(size_of(draws), rng)
    for name in (name for name in ("p", "P") if name in draws):
        ends = 0.0, 1.0
        if name == "P" and model._counts_the_sample:
            least, most = (np.nansum(bound * whole.shares) for bound in data.bounds())
            ends = least, most
        total = whole.combined(draws[name], draws) + unstated
        draws = {f"{name}_all": np.clip(total, *ends)} | draws
    return draws
