"""The names of what a model estimates."""

import numpy as np

from nonignorable.models import ProxyModel, RegressionModel


def estimands(model: RegressionModel | ProxyModel) -> list[str]:
    """The superpopulation's quantity, and the finite population's where N is known."""
    names = ["p", "P"] if model.data.binary else ["mu", "finite_mean", "total"]
    return names[:1] if np.isnan(model.data.population).any() else names


def with_overall(names: list[str]) -> list[str]:
    """Those quantities, and then each for all domains together."""
    return names + [f"{name}_all" for name in names]
