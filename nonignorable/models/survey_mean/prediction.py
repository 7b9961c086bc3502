"""What follows from a survey's μ and σ: the finite population's mean and total."""

import numpy as np

from nonignorable.design.estimates import Share, quotient
from nonignorable.inference.survey_mean import exact
from nonignorable.models.draws import Draws
from nonignorable.models.mean.measurements import Means
from nonignorable.models.survey_mean.pfeffermann import SurveyMean


def complete(model: SurveyMean, draws: Draws, rng: np.random.Generator) -> Draws:
    """Add what the draws lack. Whatever the `pm.Model` gave is left as it is."""
    size = len(draws["mu"])
    whole = model.data.whole
    by_domain = {name: draws[name].reshape(size, -1) for name in ("mu", "sigma")}
    by_domain |= _finite(model.data.means, by_domain, rng)
    added = {name: model._shaped(values) for name, values in by_domain.items()}
    if whole is not None and exact.is_student(model):
        own = exact.draw(whole, size, rng)
        own |= _finite(whole, own, rng)
        added |= {f"{name}_all": own[name][:, 0] for name in shares(whole)}
    elif whole is not None:
        added |= _added_up(model.data.means, whole, by_domain | draws, rng)
    return added | draws


def shares(means: Means) -> dict[str, Share]:
    """The estimates and variances that each quantity is calibrated to."""
    return {"mu": means.superpopulation, "finite_mean": means.finite, "total": means.total}


def _finite(means: Means, draws: Draws, rng: np.random.Generator) -> Draws:
    """Each follows the one before as far as its own variance allows, and noise makes up the rest.

    In a simple random sample the finite mean follows μ by 1 − n/N, the part that was not seen.
    """
    stretch = draws["sigma"] / np.sqrt(means.spread)

    def follow(leader: np.ndarray, first: Share, second: Share, slope: np.ndarray) -> np.ndarray:
        rest = np.sqrt(np.maximum(second.variance - slope**2 * first.variance, 0))
        noise = stretch * rest * rng.standard_normal(leader.shape)
        return np.asarray(second.estimate + slope * (leader - first.estimate) + noise)

    superpopulation, finite, total = shares(means).values()
    unseen = np.minimum(finite.variance / superpopulation.variance, 1)
    finite_mean = follow(draws["mu"], superpopulation, finite, unseen)
    units = np.minimum(means.represented, np.sqrt(quotient(total.variance, finite.variance, 0.0)))
    return {"finite_mean": finite_mean, "total": follow(finite_mean, finite, total, units)}


def _added_up(means: Means, whole: Means, draws: Draws, rng: np.random.Generator) -> Draws:
    """The domains together, with whatever more variance the design gives to their sum."""
    sizes = means.represented if np.isfinite(means.represented).all() else means.weight_total
    score = rng.standard_normal(len(draws["mu"]))
    totals = {}
    for name, share in shares(means).items():
        loadings = np.ones(sizes.size) if name == "total" else sizes / sizes.sum()
        shared = shares(whole)[name].variance[0] - share.variance @ loadings**2
        totals[f"{name}_all"] = draws[name] @ loadings + score * np.sqrt(max(shared, 0))
    return totals
