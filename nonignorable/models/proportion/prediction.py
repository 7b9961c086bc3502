"""Predicting a proportion's finite population: the nonrespondents, P, and all domains together."""

from __future__ import annotations

from copy import copy
from typing import TYPE_CHECKING

import numpy as np

from nonignorable.models import shift, statement
from nonignorable.models.draws import Draws
from nonignorable.models.finite import binomial_share
from nonignorable.models.lineage import in_step, is_stock, overrides, underivable
from nonignorable.models.overall import DESIGN_ERROR, moved_rates
from nonignorable.models.proportion import exact, nonsampled, overall

if TYPE_CHECKING:
    from nonignorable.models.proportion.base import BinnedSample


PROVED_FOR = ("ignorable", "nonignorable")
_COUNT_THE_SAMPLE = ("P0", "P3")


def complete(model: BinnedSample, draws: Draws, rng: np.random.Generator) -> Draws:
    """Add what the draws lack. Whatever the `pm.Model` gave is left as it is."""
    draws = dict(draws)
    if model.rate not in draws:  # Domains that were sampled alone had no nonrespondents.
        draws[model.rate] = draws.pop("p")
    if "q" not in draws and is_stock(model):
        draws["q"] = sample_rate(model, draws)
    if model.data.response is not None and "p" not in draws:
        draws |= _with_nonrespondents(model, draws, rng)
    if "P" not in draws and not np.isnan(model.data.population).all():
        draws["P"] = _predict(model, stands_for_p(model), draws, rng)
    if not model._has_overall:
        return draws
    if overall.stands_alone(model):
        return _as_one_domain(model, draws, rng) | draws
    return overall.added_up(model, draws, rng)


def sample_rate(model: BinnedSample, draws: Draws) -> np.ndarray:
    """A stock model's q."""
    probability = model.data.probability if model._pooling else model.probability()
    probability = np.broadcast_to(probability, model.data.counts.shape)
    reach = np.einsum("sdyu,dyu->sdy", draws["theta"], probability)
    rate = moved_rates(draws[model.rate], draws.get(DESIGN_ERROR))
    return reach[..., 1] * rate / (reach[..., 1] * rate + reach[..., 0] * (1 - rate))


def _with_nonrespondents(model: BinnedSample, draws: Draws, rng: np.random.Generator) -> Draws:
    rate = draws[model.rate]
    added = dict(draws)
    if "response" not in added:
        added["response"] = rng.beta(*model._response_shapes(), rate.shape)
    if "shift" not in added:
        added |= shift.draw_apart(model, len(rate), rng).draws
    if not is_stock(model) and "p" in statement.built(model, added):
        return added | {"p": statement.variable(model, "p", added, "p", "")}
    hidden = shift.shifted_draws(rate, added["shift"])
    return added | {"p": added["response"] * rate + (1 - added["response"]) * hidden}


def predictors(model: BinnedSample) -> tuple[str, ...]:
    """The predictors that hold for this likelihood, which may doubt the recorded outcomes."""
    if in_step(model, "predictors"):
        return model.predictors
    return tuple(name for name in model.predictors if name not in _COUNT_THE_SAMPLE) or ("P1",)


def stands_for_p(model: BinnedSample) -> str:
    """The papers' predictor that is shown as P, or "P" where the sample can be counted."""
    if model._counts_the_sample:
        return "P"
    chosen = model.data.papers_predictor or overrides(model, "predictors")
    return predictors(model)[0] if chosen else "P1"


def _predict(
    model: BinnedSample, predictor: str, draws: Draws, rng: np.random.Generator
) -> np.ndarray:
    data = model.data
    if predictor == "P":
        return nonsampled.finite_share(model, draws, rng)
    if predictor == "P1":
        return binomial_share(draws["p"], data.population, rng)
    if predictor != "P2":
        return binomial_share(draws["p"], data.population, rng, data.n, data.events)
    if "q" not in draws:
        raise underivable(model, "P2", statement.OPAQUE.format("chances(model)"))
    return binomial_share(draws["q"], data.population, rng)


def extra(
    model: BinnedSample, quantity: str, draws: Draws, rng: np.random.Generator
) -> np.ndarray | None:
    """The papers' predictors, and the nonrespondents' rate."""
    offered = predictors(model)
    if quantity == stands_for_p(model) and "P" in draws and "P" not in model._additions.names:
        return draws["P"]
    if quantity in (*offered, "P"):
        return _predict(model, stands_for_p(model) if quantity == "P" else quantity, draws, rng)
    if quantity in model.predictors:
        why = "it counts the recorded outcomes as true, which only a stock likelihood promises."
        raise underivable(model, quantity, f"{why} If yours does, list it in `predictors`.")
    if quantity == "q":
        raise underivable(model, "q", statement.OPAQUE.format("chances(model)"))
    if quantity == "p_nonrespondents" and model.data.response is not None:
        if is_stock(model):
            return shift.shifted_draws(draws[model.rate], draws["shift"])
        return statement.variable(model, quantity, draws, quantity, "it has no such variable.")
    return None


def _as_one_domain(model: BinnedSample, draws: Draws, rng: np.random.Generator) -> Draws:
    """Draws of `all`, from the sample fitted as one domain, in the order of the domains' sum."""
    assert model.data.whole is not None
    whole = copy(model)
    rates = draws[model.rate]
    whole.data = model.data.whole
    own = exact.draw(whole, max(len(rates), 10), rng)
    ranks = np.argsort(np.argsort(rates @ overall.loadings(model)))
    order = np.argsort(own["p"][: len(rates), 0])[ranks]
    own = {name: values[order] for name, values in own.items()}
    own = complete(whole, own | {name: draws[name] for name in {"shift"} & set(draws)}, rng)
    blank = np.full((len(rates), 1), np.nan)
    return {f"{name}_all": own.get(name, blank)[:, 0] for name in ("p", "P") if name in draws}
