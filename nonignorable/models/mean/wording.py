"""What a fit of a mean says about itself."""

from nonignorable.models.draws import Draws
from nonignorable.models.lineage import restated
from nonignorable.models.mean.base import NEEDS_FRAME, MeanModel
from nonignorable.models.mean.linearity import departures
from nonignorable.models.mean.predictive import PredictiveMean


def notes(model: MeanModel, quantity: str) -> str:
    """What a quantity covers, or why it is blank or exact."""
    if quantity == "mu":
        return "" if model.used.all() else "of the units below certainty"
    if quantity not in model.quantities():
        return ""
    if not model.data.whole:
        return NEEDS_FRAME
    return "" if model.data.rest_size.size else "known exactly: every unit was sampled"


def cautions(model: MeanModel, draws: Draws) -> list[str]:
    """Signs that the predictive model's line or equal variance is wrong."""
    if not isinstance(model, PredictiveMean) or restated(model):
        return []
    faults = departures(model.standardised, model.size)
    message = (
        f"The linear, equal-variance model fits badly: the outcome {' and '.join(faults)}. "
        "The interval may be wrong or needlessly wide. Use the spline model (model='spline')."
    )
    return [message] if faults else []
