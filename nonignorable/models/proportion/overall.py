"""The share in all domains together."""

from collections.abc import Callable
from copy import copy

import numpy as np

from nonignorable.inference.posterior import Settings
from nonignorable.inference.proportion import exact
from nonignorable.inference.proportion.parts import parts
from nonignorable.models.draws import Draws
from nonignorable.models.lineage import proved
from nonignorable.models.proportion.nonignorable import SelectionModel

Complete = Callable[[SelectionModel, Draws, np.random.Generator], Draws]


def overall(
    model: SelectionModel, draws: Draws, rng: np.random.Generator, complete: Complete
) -> Draws:
    """Draws of `p_all`, and of `P_all` if there is a `P`."""
    if stands_alone(model) and draws.get("shift", np.zeros(1)).ndim == 1:
        return _as_one_domain(model, draws, rng, complete)
    return _added_up(model, draws, rng)


def stands_alone(model: SelectionModel) -> bool:
    """Whether the domains' priors are the vague stock ones, which it would be wrong to add up.

    Each pulls its domain a little toward a half, and over many small domains that is a bias.
    """
    is_plain = proved(model, exact.SAMPLER.models) and not model._additions.names
    return is_plain and exact.refusal(model) is None


def _as_one_domain(
    model: SelectionModel, draws: Draws, rng: np.random.Generator, complete: Complete
) -> Draws:
    """The same model of the whole sample, with its draws in the order of the domains' sum."""
    assert model.data.whole is not None
    whole = copy(model)
    rates = draws[model.rate]
    whole.data = model.data.whole
    settings = Settings(draws=max(len(rates), 10), chains=1)
    own = exact.SAMPLER.run(parts(whole)[0], settings, rng).draws
    ranks = np.argsort(np.argsort(rates @ _loadings(model)))
    order = np.argsort(own["p"][: len(rates), 0])[ranks]
    own = {name: values[order] for name, values in own.items()}
    own = complete(whole, own | {name: draws[name] for name in {"shift"} & set(draws)}, rng)
    blank = np.full((len(rates), 1), np.nan)
    return {f"{name}_all": own.get(name, blank)[:, 0] for name in ("p", "P") if name in draws}


def _added_up(model: SelectionModel, draws: Draws, rng: np.random.Generator) -> Draws:
    """The domains in proportion to their sizes, with the variance that they share."""
    data = model.data
    loadings = _loadings(model)
    known = loadings > 0
    score = rng.standard_normal(len(draws["p"]))
    shared = data.share.shared_variance(loadings) if model._follows_design else 0
    if not model.pool and data.whole is not None and model._calibrated:
        # This takes in the error in the domains' sizes too.
        shared = data.whole.share.variance[0] - data.share.variance[known] @ loadings[known] ** 2
    totals = {}
    for name in (name for name in ("p", "P") if name in draws):
        least, most = 0.0, 1.0
        if name == "P" and data.unseen is not None and model._counts_the_sample:
            least, most = (bound[known] @ loadings[known] for bound in data.bounds())
            shared = _shared_by_finite_shares(model, loadings)
        total = draws[name][:, known] @ loadings[known] + score * np.sqrt(max(shared, 0))
        totals[f"{name}_all"] = np.clip(total, least, most)
    return totals


def _shared_by_finite_shares(model: SelectionModel, loadings: np.ndarray) -> float:
    data = model.data
    assert data.unseen is not None
    design = data.unseen.design
    if not model.pool and data.whole is not None and data.whole.unseen and model._calibrated:
        within = np.nansum(design.variance * loadings**2)
        return float(np.nan_to_num(data.whole.unseen.design.variance[0]) - within)
    return design.shared_variance(loadings) if model._follows_design else 0.0


def _loadings(model: SelectionModel) -> np.ndarray:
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
