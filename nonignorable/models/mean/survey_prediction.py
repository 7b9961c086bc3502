"""Predicting a survey's finite mean and total from its μ and σ, by domain and for all."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from nonignorable.design.estimates import DesignEstimate, quotient
from nonignorable.models.draws import Draws
from nonignorable.models.finite import added_up
from nonignorable.models.lineage import proved
from nonignorable.models.mean.measurements import Means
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
    if whole is not None and is_student(model):
        own = draw(whole, size, rng)
        own |= _finite(whole, own, rng)
        added |= {f"{name}_all": own[name][:, 0] for name in estimates_of(whole)}
    elif whole is not None:
        added |= _from_domains(model.data.means, whole, by_domain | draws, rng)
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


def _from_domains(means: Means, whole: Means, draws: Draws, rng: np.random.Generator) -> Draws:
    """The domains together, with whatever more variance the design gives to their sum."""
    sizes = means.represented if np.isfinite(means.represented).all() else means.weight_total
    score = rng.standard_normal(len(draws["mu"]))
    totals = {}
    for name, estimates in estimates_of(means).items():
        loadings = np.ones(sizes.size) if name == "total" else sizes / sizes.sum()
        shared = estimates_of(whole)[name].variance[0] - estimates.variance @ loadings**2
        totals[f"{name}_all"] = added_up(draws[name], loadings, shared, score)
    return totals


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
    is_plain = proved(model, PROVED_FOR) and not model._additions.names
    return is_plain and built_in_only(model) is None


def closed_form(model: SurveyMean, quantity: str, level: float) -> dict[str, np.ndarray]:
    """A shortcut: under the built-in priors, both means and the total are Student t."""
    means = model.data.whole if quantity.endswith("_all") else model.data.means
    estimates = estimates_of(means).get(quantity.removesuffix("_all")) if means else None
    if means is None or estimates is None or not is_student(model):
        return {}
    scale = np.where(np.isnan(estimates.estimate), np.nan, np.sqrt(estimates.variance))
    return student_summary(estimates.estimate, scale, means.degrees_of_freedom, level)
