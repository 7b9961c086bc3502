"""Predicting a survey's finite mean and total from its μ and σ, by domain and for all."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from nonignorable.design.estimates import DesignEstimate, quotient, student_inflation
from nonignorable.models.draws import Draws, size_of
from nonignorable.models.lineage import is_stock, is_unchanged, may_be_informed, proved
from nonignorable.models.mean.measurements import Means
from nonignorable.models.overall import DESIGN_ERROR, NAMES, Overall
from nonignorable.models.refusals import built_in_only
from nonignorable.support.intervals import student_summary

if TYPE_CHECKING:
    from nonignorable.models.mean.survey import SurveyMean


PROVED_FOR = ("survey",)


def complete(model: SurveyMean, draws: Draws, rng: np.random.Generator) -> Draws:
    """Add what the draws lack. Whatever the `pm.Model` gave is left as it is."""
    size = len(draws["mu"])
    whole = model.data.whole
    by_domain = {name: draws[name].reshape(size, -1) for name in ("mu", "sigma")}
    by_domain |= _finite(model.data.means, by_domain, rng)
    added = {name: model._shaped(values) for name, values in by_domain.items()}
    if whole is not None and stands_alone(model):
        own = draw(whole, size, rng)
        own |= _finite(whole, own, rng)
        added |= {f"{name}_all": own[name][:, 0] for name in estimates_of(whole)}
    elif whole is not None:
        added |= _from_domains(model, by_domain | draws, rng)
    return added | draws


def estimates_of(means: Means) -> dict[str, DesignEstimate]:
    """The estimates and variances that each quantity is calibrated to."""
    return {"mu": means.superpopulation, "finite_mean": means.finite, "total": means.total}


def _finite(means: Means, draws: Draws, rng: np.random.Generator) -> Draws:
    """Each follows the one before as far as its own variance allows, and noise makes up the rest.

    In a simple random sample the finite mean follows μ by 1 − n/N, the part that was not seen.
    """
    stretch = draws["sigma"] / np.sqrt(means.spread)

    def follow(
        leader: np.ndarray, first: DesignEstimate, second: DesignEstimate, slope: np.ndarray
    ) -> np.ndarray:
        rest = np.sqrt(np.maximum(second.variance - slope**2 * first.variance, 0))
        noise = stretch * rest * rng.standard_normal(leader.shape)
        return np.asarray(second.estimate + slope * (leader - first.estimate) + noise)

    superpopulation, finite, total = estimates_of(means).values()
    nonsampled = np.minimum(finite.variance / superpopulation.variance, 1)
    finite_mean = follow(draws["mu"], superpopulation, finite, nonsampled)
    units = np.minimum(means.represented, np.sqrt(quotient(total.variance, finite.variance, 0.0)))
    return {"finite_mean": finite_mean, "total": follow(finite_mean, finite, total, units)}


def stands_alone(model: SurveyMean) -> bool:
    """Whether only the built-in priors bear on the domains, so that `all` is fitted as one."""
    is_plain = not (may_be_informed(model) or "finite_mean" in model._additions.names)
    return is_plain and is_unchanged(model) and built_in_only(model) is None


def overall_of(model: SurveyMean) -> Overall:
    """What the design says of the domains' sum."""
    data, means = model.data, model.data.means
    if data.whole is None:
        return Overall(np.ones(1))
    sizes = means.represented if np.isfinite(means.represented).all() else means.weight_total
    shares, own = sizes / sizes.sum(), means.superpopulation
    shared = own.shared_variance(shares) if data.designed else 0.0
    of_shares = data.whole.superpopulation.variance[0] - own.variance @ shares**2 - shared
    of_shares = 0.0 if data.sizes_given else float(of_shares)
    shared *= float(student_inflation(own.degrees_of_freedom.max())) if shared > 0 else 1
    return Overall.of(shares, own.estimate, own.variance, shared=shared, of_shares=of_shares)


def error_sd(model: SurveyMean) -> float | None:
    """The sd of the design's error, or None if the statement has no such variable."""
    if model._additions.lacks_design_error or not (sd := overall_of(model).error_sd):
        return None
    return 0.0 if stands_alone(model) else sd


def with_design_error(model: SurveyMean, draws: Draws, rng: np.random.Generator) -> Draws:
    """A shortcut: under flat priors, the error is as its own prior has it."""
    sd = error_sd(model)
    if not sd or DESIGN_ERROR in draws or not is_stock(model):
        return draws
    error = sd * rng.standard_normal(size_of(draws))
    mean = model.data.means.superpopulation.estimate
    mu = mean + np.sqrt(overall_of(model).own) * (draws["mu"] - mean) - error[:, None]
    return draws | {DESIGN_ERROR: error, "mu": mu}


def _from_domains(model: SurveyMean, draws: Draws, rng: np.random.Generator) -> Draws:
    """The domains together. Their totals also share the error in the population's size."""
    data, whole, size = model.data, overall_of(model), size_of(draws)
    assert data.whole is not None
    draws = whole.with_composition(draws, rng)
    unstated = whole.unstated_error(size, rng) * model._additions.lacks_design_error
    found = {
        f"{name}_all": whole.combined(draws[name], draws) + unstated
        for name in ("mu", "finite_mean")
    }
    units = data.means.represented.sum()
    found["total_all"] = draws["total"].sum(axis=1) + units * unstated
    if not data.sizes_given:
        within = data.means.total.variance.sum() + (units * whole.shared_sd) ** 2
        lacking = data.whole.total.variance[0] - within
        noise = rng.standard_normal(size)
        if lacking >= 0:
            found["total_all"] += np.sqrt(lacking) * noise
        else:  # The errors in the domains' sizes offset each other, which their totals do not show.
            total, mean = data.whole.total, data.whole.finite
            slope = np.minimum(units, np.sqrt(quotient(total.variance, mean.variance, 0.0)))
            own, rest = (
                found["finite_mean_all"],
                np.maximum(total.variance - slope**2 * mean.variance, 0),
            )
            found["total_all"] = units * own.mean() + slope * (own - own.mean()) + rest**0.5 * noise
    return found | {name: own for name, own in draws.items() if name in NAMES}


def draw(means: Means, size: int, rng: np.random.Generator) -> Draws:
    """Draws by domains of μ and σ, under the built-in priors."""
    estimates, degrees_of_freedom = means.superpopulation, means.degrees_of_freedom
    shape = (size, degrees_of_freedom.size)
    stretch = np.sqrt(degrees_of_freedom / rng.chisquare(degrees_of_freedom, shape))
    return {
        "mu": rng.normal(estimates.estimate, stretch * np.sqrt(estimates.variance)),
        "sigma": stretch * np.sqrt(means.spread),
    }


def is_student(model: SurveyMean) -> bool:
    """Whether the model is the stock one with its built-in priors, so that its means are t."""
    return proved(model, PROVED_FOR) and stands_alone(model)


def closed_form(model: SurveyMean, quantity: str, level: float) -> dict[str, np.ndarray]:
    """A shortcut: under the built-in priors, both means and the total are Student t."""
    means = model.data.whole if quantity.endswith("_all") else model.data.means
    estimates = estimates_of(means).get(quantity.removesuffix("_all")) if means else None
    if means is None or estimates is None or not is_student(model):
        return {}
    scale = np.where(np.isnan(estimates.estimate), np.nan, np.sqrt(estimates.variance))
    return student_summary(estimates.estimate, scale, means.degrees_of_freedom, level)
