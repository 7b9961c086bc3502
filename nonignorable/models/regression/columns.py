"""The rows and columns of a regression's summary."""

from typing import Any

import numpy as np

from nonignorable.design.shares import design_based
from nonignorable.inference.estimands import estimands, with_overall
from nonignorable.models.regression.base import RegressionModel


def quantities(model: RegressionModel) -> list[str]:
    """The predictions. The coefficients follow them in a summary, as any added variable does."""
    names = estimands(model)
    return with_overall(names) if model.data.has_overall else names


def columns(model: RegressionModel, quantity: str, level: float) -> dict[str, Any]:
    """The design-based figures, on the quantity's scale."""
    data = model.data
    name = quantity.removesuffix("_all")
    if name not in estimands(model):
        return {}
    share = data.direct
    sums = data.sums()
    population = data.population
    if name != quantity:
        share = data.overall
        sums = sums.sum(keepdims=True)
        population = population.sum()
    if data.binary:
        return design_based(share, sums.astype(int), population, level)
    factor = population if name == "total" else 1
    return {
        "population": population,
        "hajek": factor * share.estimate,
        "hajek_se": factor * np.sqrt(np.where(share.n > 1, share.variance, np.nan)),
        "df": share.degrees_of_freedom,
    }
