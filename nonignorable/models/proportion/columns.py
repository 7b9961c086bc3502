"""The rows and columns of a proportion's summary."""

from typing import Any

import numpy as np

from nonignorable.design.shares import design_based
from nonignorable.inference.estimands import with_overall
from nonignorable.models.proportion.nonignorable import SelectionModel


def quantities(model: SelectionModel) -> list[str]:
    """The rate, and the finite share where some N is known."""
    names = ["p"] if np.isnan(model.data.population).all() else ["p", "P"]
    return with_overall(names) if model._has_overall else names


def columns(model: SelectionModel, quantity: str, level: float) -> dict[str, Any]:
    """The design-based figures, beside whatever estimates the same share."""
    overall = quantity.endswith("_all")
    share = model.data.overall if overall else model.data.reported
    estimands = ("p", "P", model.rate, *model.predictors)
    if share is None or quantity.removesuffix("_all") not in estimands:
        return {}
    events, population = model.data.events, model.data.population
    if overall:
        events = events.sum()
        population = np.nansum(population) or np.nan
    return design_based(share, events, population, level)
