"""The rows and columns of the summary of a mean in a survey."""

from typing import Any

import numpy as np

from nonignorable.inference.estimands import with_overall
from nonignorable.models.survey_mean.pfeffermann import SurveyMean

_QUANTITIES = ("mu", "finite_mean", "total")


def quantities(model: SurveyMean) -> list[str]:
    """The two means and the total."""
    names = list(_QUANTITIES)
    return names if model.data.whole is None else with_overall(names)


def columns(model: SurveyMean, quantity: str, level: float) -> dict[str, Any]:
    """The design-based estimates, on the quantity's scale."""
    means = model.data.whole if quantity.endswith("_all") else model.data.means
    if means is None or quantity.removesuffix("_all") not in _QUANTITIES:
        return {}
    is_total = quantity.startswith("total")
    factor = means.represented if is_total else 1
    return {
        "sample_mean": factor * means.sample_mean,
        "horvitz_thompson": factor * means.horvitz_thompson,
        "hajek": factor * means.superpopulation.estimate,
        "hajek_se": np.sqrt(means.reported_total_variance if is_total else means.reported_variance),
        "df": means.reported_degrees_of_freedom,
    }
