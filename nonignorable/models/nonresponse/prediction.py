"""Predicting the areas' whole samples: their rates, z and the finite share P."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from nonignorable.models import shift, statement
from nonignorable.models.draws import Draws
from nonignorable.models.lineage import in_step, is_stock, underivable
from nonignorable.models.nonresponse import summed_out
from nonignorable.models.nonresponse.table import Areas
from nonignorable.support.errors import UnderivableError

if TYPE_CHECKING:
    from nonignorable.models.nonresponse.base import AreaModel
    from nonignorable.models.nonresponse.stasny import StasnyModel


_FROM_LATENT = ("P", "P_all", "latent_successes")
_SILENT = (
    "it has a likelihood of its own, and does not say how many nonrespondents are successes. "
    "Define nonrespondent_rate(model)."
)


def complete(model: AreaModel, draws: Draws, rng: np.random.Generator) -> Draws:
    """Add what the draws lack. Whatever the `pm.Model` gave is left as it is."""
    draws = draws | model.draw_areas(draws, rng)
    data = model.data
    if "latent_successes" not in draws:
        return draws
    totals = data.successes + draws["latent_successes"]
    shares = {"P": totals / np.where(data.sampled > 0, data.sampled, np.nan)}
    if "P" in draws:
        totals = np.nan_to_num(draws["P"]) * data.sampled
    return shares | {"P_all": totals.sum(axis=1) / data.sampled.sum()} | draws


def draw_areas(model: AreaModel, draws: Draws, rng: np.random.Generator) -> Draws:
    """The rates, drawn now if the sampler summed them out, and z if the model says how."""
    names = model._rate_variables()
    areas = {name: draws[name] for name in (*names, "p", "latent_successes") if name in draws}
    if names[0] not in areas:
        areas |= _summed_out_rates(model, draws, rng)
    if model._has_shift and "shift" not in draws:
        areas |= shift.draw_apart(model, len(areas[names[0]]), rng).draws
    if "latent_successes" in areas:
        return areas
    try:
        hidden = nonrespondent_rate(model, draws | areas, "z")
    except UnderivableError:
        return areas  # `extra` refuses z and P by name.
    if "p" not in areas:
        areas["p"] = areas["response"] * areas[names[0]] + (1 - areas["response"]) * hidden
    return areas | {"latent_successes": _latent_successes(model.data, hidden, rng)}


def _latent_successes(data: Areas, rate: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Those whom a follow-up reached are counted. Its refusers lie further the shift's way."""
    if (later := data.follow_up) is None:
        return rng.binomial(data.nonrespondents, rate)
    gap = np.full(len(rate), later.shift * later.reached.sum() / later.followed.sum())
    refusers = rng.binomial(later.followed - later.reached, shift.shifted_draws(rate, gap))
    return np.asarray(
        later.successes + refusers + rng.binomial(data.nonrespondents - later.followed, rate)
    )


def _summed_out_rates(model: AreaModel, draws: Draws, rng: np.random.Generator) -> Draws:
    if not in_step(model, "draw_areas", "draw_rates", "updates"):
        why = "it sums the rates out of a potential of its own. Define draw_areas to match."
        raise underivable(model, "the areas' rates", why)
    shapes = model.shapes(draws)
    latent = draws.get("latent_successes")
    if latent is None:
        latent = summed_out.draw_latent(model, shapes, rng)
    rates = model.draw_rates(shapes, latent, rng)
    named = {
        name: rates[rate] for name, rate in zip(model._rate_variables(), model.rates, strict=True)
    }
    return named if latent is None or model.data.follow_up else named | {"latent_successes": latent}


def nonrespondent_rate(model: AreaModel, draws: Draws, what: str) -> np.ndarray:
    """Draws by areas of the chance that a nonrespondent is a success."""
    if is_stock(model) or model._summed_by_hand():
        if model._has_shift:
            return shift.shifted_draws(draws["p_respondents"], draws["shift"])
        # The statement is plain arithmetic, which serves for draws as it does for symbols.
        rate = model.nonrespondent_rate(draws)
    elif in_step(model, "nonrespondent_rate"):
        rate = statement.variable(model, "p_nonrespondents", draws, what, _SILENT)
    else:
        rate = None
    if rate is None:
        raise underivable(model, what, _SILENT)
    if not np.all((rate > -1e-9) & (rate < 1 + 1e-9)):
        raise underivable(model, what, "its nonrespondent_rate leaves 0 to 1. Correct it.")
    return np.clip(rate, 0, 1)


def extra(
    model: AreaModel, quantity: str, draws: Draws, rng: np.random.Generator
) -> np.ndarray | None:
    """The nonrespondents' rate; or the reason why z and P are not among the draws."""
    if quantity == "p_nonrespondents":
        return nonrespondent_rate(model, draws, quantity)
    if quantity in _FROM_LATENT:
        nonrespondent_rate(model, draws, quantity.removesuffix("_all"))
    return None


def draw_given_shapes(model: StasnyModel, size: int, rng: np.random.Generator) -> Draws:
    """The rates and z, given the fixed Beta parameters."""
    shapes = np.tile(np.ravel(list(model.hyperparameters.values())), (size, 1))
    latent = summed_out.draw_latent(model, shapes, rng)
    rates = model.draw_rates(shapes, latent, rng)
    if latent is None:
        latent = rng.binomial(model.data.nonrespondents, rates["p"])
    return rates | {"latent_successes": latent}
