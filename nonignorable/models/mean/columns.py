"""The rows and columns of a mean's summary."""

from typing import Any

import numpy as np

from nonignorable.models.mean.base import MeanModel


def quantities(model: MeanModel) -> list[str]:
    """The superpopulation mean, if the model has one, and the finite mean and total."""
    return ["mu", "finite_mean", "total"][0 if "mu" in model.priors else 1 :]


def columns(model: MeanModel, quantity: str, level: float) -> dict[str, Any]:
    """The design-based estimates, on the quantity's scale."""
    factor = {"mu": 1, "finite_mean": 1, "total": model.data.population}.get(quantity, np.nan)
    return {name: value * factor for name, value in model.data.estimates().items()}
