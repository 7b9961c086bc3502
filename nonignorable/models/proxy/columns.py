"""The rows and columns of a proxy model's summary."""

from typing import Any

import numpy as np

from nonignorable.inference.estimands import estimands, with_overall
from nonignorable.models.proxy.base import ProxyModel


def quantities(model: ProxyModel) -> list[str]:
    """The estimates and ρ."""
    names = [*estimands(model), "rho"]
    return with_overall(names) if model.data.has_overall else names


def columns(model: ProxyModel, quantity: str, level: float) -> dict[str, Any]:
    """The seen units' weighted mean, on the quantity's scale; and a share's logical bounds."""
    data = model.data
    name = quantity.removesuffix("_all")
    if name not in estimands(model):
        return {}
    seen = np.where(data.n > 0, data.patterns.seen_mean, np.nan)
    population = data.population
    lower, upper = data.bounds()
    if name != quantity:
        seen = np.average(data.outcome[data.cell], weights=data.weight)
        population = population.sum()
        lower, upper = (data.patterns.domain_share @ bound for bound in (lower, upper))
    found = {"population": population, "hajek": seen * (population if name == "total" else 1)}
    return found | ({"bound_lower": lower, "bound_upper": upper} if data.binary else {})
