"""What follows from a proportion's sampled rates: nonrespondents, finite shares and the whole."""

import numpy as np

from nonignorable.inference import shift
from nonignorable.models import statement
from nonignorable.models.draws import Draws
from nonignorable.models.finite import finite_share
from nonignorable.models.lineage import in_step, is_stock, overrides, underivable
from nonignorable.models.proportion import nonsampled
from nonignorable.models.proportion.nonignorable import SelectionModel
from nonignorable.models.proportion.overall import overall

_COUNT_THE_SAMPLE = ("P0", "P3")


def complete(model: SelectionModel, draws: Draws, rng: np.random.Generator) -> Draws:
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
    return overall(model, draws, rng, complete) | draws if model._has_overall else draws


def sample_rate(model: SelectionModel, draws: Draws) -> np.ndarray:
    """A stock model's q."""
    probability = np.broadcast_to(model.probability(), model.data.counts.shape)
    reach = np.einsum("sdyu,dyu->sdy", draws["theta"], probability)
    rate = draws[model.rate]
    return reach[..., 1] * rate / (reach[..., 1] * rate + reach[..., 0] * (1 - rate))


def _with_nonrespondents(model: SelectionModel, draws: Draws, rng: np.random.Generator) -> Draws:
    rate = draws[model.rate]
    added = dict(draws)
    if "response" not in added:
        added["response"] = rng.beta(*model._response_shapes(), rate.shape)
    if "shift" not in added:
        added |= shift.draw_apart(model, len(rate), rng).draws
    if not is_stock(model) and "p" in statement.built(model, added):
        return added | {"p": statement.variable(model, "p", added, "p", "")}
    hidden = shift.shifted(rate, added["shift"])
    return added | {"p": added["response"] * rate + (1 - added["response"]) * hidden}


def predictors(model: SelectionModel) -> tuple[str, ...]:
    """Those that hold for this likelihood. Another may not take the recorded outcomes as true."""
    if in_step(model, "predictors"):
        return model.predictors
    return tuple(name for name in model.predictors if name not in _COUNT_THE_SAMPLE) or ("P1",)


def stands_for_p(model: SelectionModel) -> str:
    """The papers' predictor that is shown as P, or "P" where the sample can be counted."""
    if model._counts_the_sample:
        return "P"
    chosen = model.data.papers_predictor or overrides(model, "predictors")
    return predictors(model)[0] if chosen else "P1"


def _predict(
    model: SelectionModel, predictor: str, draws: Draws, rng: np.random.Generator
) -> np.ndarray:
    data = model.data
    if predictor == "P":
        return nonsampled.finite_share(model, draws, rng)
    if predictor == "P1":
        return finite_share(draws["p"], data.population, rng)
    if predictor != "P2":
        return finite_share(draws["p"], data.population, rng, data.n, data.events)
    if "q" not in draws:
        raise underivable(model, "P2", statement.OPAQUE.format("chances(model)"))
    return finite_share(draws["q"], data.population, rng)


def extra(
    model: SelectionModel, quantity: str, draws: Draws, rng: np.random.Generator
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
            return shift.shifted(draws[model.rate], draws["shift"])
        return statement.variable(model, quantity, draws, quantity, "it has no such variable.")
    return None
