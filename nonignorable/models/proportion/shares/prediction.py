"""Predicting the categories' finite population, and all domains together.

    P[y] = (the sampled units in y + its part of a multinomial draw of the N − n others) / N

The others' shares follow from p as a proportion's r does, one category at a time.
"""

from __future__ import annotations

from copy import copy
from typing import TYPE_CHECKING, Any

import numpy as np

from nonignorable.design.estimates import quotient, student_inflation
from nonignorable.models.categories import normalised, split_among
from nonignorable.models.draws import Draws
from nonignorable.models.lineage import is_unchanged, may_be_informed
from nonignorable.models.overall import COMPOSITION_ERROR
from nonignorable.models.proportion import exact, nonsampled, overall
from nonignorable.models.refusals import unrecognised

if TYPE_CHECKING:
    from nonignorable.models.proportion.shares.selection import SharesModel

_TINY = 1e-12


def complete(model: SharesModel, draws: Draws, rng: np.random.Generator) -> Draws:
    """Add what the draws lack. Whatever the `pm.Model` gave is left as it is."""
    draws = dict(draws)
    if "P" not in draws and not np.isnan(model.data.population).all():
        draws["P"] = _finite_shares(model, draws["p"], rng)
    if model.data.as_one is None:
        return draws
    if COMPOSITION_ERROR not in draws:
        draws[COMPOSITION_ERROR] = rng.standard_normal(draws["p"][:, 0].shape)
    names = [name for name in ("p", "P") if name in draws]
    if not stands_alone(model):
        error = draws[COMPOSITION_ERROR]
        return {f"{name}_all": added_up(model, draws[name], error) for name in names} | draws
    whole, size = copy(model), len(draws["p"])
    whole.data = model.data.as_one
    own = complete(whole, {"p": exact.draw(whole, max(size, 10), rng)["p"][:size]}, rng)
    blank = np.full(own["p"].shape, np.nan)
    return {f"{name}_all": own.get(name, blank)[:, 0] for name in names} | draws


def stands_alone(model: SharesModel) -> bool:
    """Whether only the vague stock priors bear on the domains, so that `all` is fitted as one."""
    if may_be_informed(model, besides=("tau",)) or {"P", "p_all"} & set(model._additions.names):
        return False
    is_vague = model.priors["p"] == model.default_priors()["p"] and not unrecognised(model)
    return is_vague and is_unchanged(model)


def added_up(model: SharesModel, shares: Any, error: Any, maths: Any = np) -> Any:
    """The domains in proportion to their sizes, and moved by standard normal errors."""
    loadings = overall.loadings(model)
    known = np.flatnonzero(loadings)
    total = (shares[..., known, :] * loadings[known, None]).sum(axis=-2)
    return normalised(total * maths.exp(_error_sds(model, loadings) * error))


def _error_sds(model: SharesModel, loadings: np.ndarray) -> np.ndarray:
    """In each category's logarithm: what the domains' own variances lack of the whole's."""
    data = model.data
    assert data.as_one is not None
    wholes = [own.share for own in data.as_one.dichotomies]
    within = [np.nansum(own.share.variance * loadings**2) for own in data.dichotomies]
    share, variance = np.array([[own.estimate[0], own.variance[0]] for own in wholes]).T
    lacking = np.maximum(variance - within, 0) * student_inflation(wholes[0].degrees_of_freedom)
    return np.sqrt(quotient(lacking, share**2 * (1 - share), 0.0)) * model._calibrated


def _finite_shares(model: SharesModel, shares: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draws by domains by categories of P, or NaN where N is unknown."""
    data, size = model.data, model.data.population[:, None]
    if not model._counts_the_sample:
        return np.asarray(split_among(np.nan_to_num(data.population), shares, rng) / size)
    dichotomies = [model._of_category(own) for own in range(shares.shape[-1])]
    noise = _as_shares_err(shares.mean(axis=0), rng.standard_normal(shares.shape))
    rates = [
        nonsampled.nonsampled_rate(own, shares[..., at], rng, noise[..., at])
        for at, own in enumerate(dichotomies)
    ]
    effects = np.column_stack([nonsampled.design_effect(own) for own in dichotomies])
    others = np.nan_to_num(data.population - data.n)
    drawn = split_among(others, normalised(np.stack(rates, axis=-1) + _TINY), rng, effects)
    growth = nonsampled.growth(dichotomies[0], shares.shape[:2], rng)[..., None]
    n = data.n[:, None]
    return np.asarray((data.counts.sum(axis=2) + growth * drawn) / (n + growth * (size - n)))


def _as_shares_err(shares: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Standard normals that are correlated over the categories as a multinomial's counts are."""
    roots = np.sqrt(shares)
    centred = noise - roots * (roots * noise).sum(axis=-1, keepdims=True)
    return np.asarray(centred / np.sqrt(np.maximum(1 - shares, _TINY)))
