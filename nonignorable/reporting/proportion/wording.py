"""What a fit of a proportion says about itself."""

from copy import copy

import numpy as np

from nonignorable.data.cells import LOST_CLUSTERS
from nonignorable.errors import listing
from nonignorable.models import SelectionModel
from nonignorable.models.base import Draws

_MLE = (
    "The MLE prior uses the data twice: it pins the bin shares at their estimates, so intervals "
    "are too narrow and DIC, CPO and LOO look better than they should."
)
_MUCH_NARROWER = 0.8
"""The share of the design's standard error below which an uncalibrated sd draws a warning."""


def facts(model: SelectionModel) -> dict[str, str]:
    """The bins, the calibration and the pooling."""
    lines = {
        "Bins": f"up to {model.data.counts.shape[2]}, by their {model.data.binning}",
        "Calibration": _calibration(model),
    }
    return (
        lines | {"Pooling": "domains borrow strength through a Beta prior"} if model.pool else lines
    )


def _calibration(model: SelectionModel) -> str:
    scale = model.scale()
    span = " to ".join(dict.fromkeys(f"{worth:.2f}" for worth in (scale.min(), scale.max())))
    if span != "1.00":
        return f"on: a row counts as {span}, to match the design's variance"
    if model._calibrated:
        return "on, and none was needed: a row counts as 1"
    if model._calibrate is None:
        return f"off, as in the papers, for the {model.theta_prior} prior: a row counts as 1"
    return "off: a row counts as 1, whatever the weights and the design"


def notes(model: SelectionModel, quantity: str) -> list[str] | str:
    """What is unusual about each domain."""
    n, events, sizes = model.data.n, model.data.events, model.data.population
    if quantity.endswith("_all"):
        left_out = np.isnan(sizes) if "P" in model.quantities() else n == 0
        return f"leaves out {left_out.sum()} domains of unknown size" if left_out.any() else ""
    empty = "no sample: predicted from the other domains" if model.pool else "no data: the prior"
    flags = {
        empty: n == 0,
        "this domain's N is unknown": np.isnan(sizes) & quantity.startswith("P"),
        "one row: mostly the prior": n == 1,
        "no events": (n > 1) & (events == 0),
        "all events": (n > 1) & (events == n),
        "one cluster: no design variance": (n > 1) & (model.data.share.clusters == 1),
    }
    return ["; ".join(text for text, rows in flags.items() if rows[d]) for d in range(n.size)]


def cautions(model: SelectionModel, draws: Draws) -> list[str]:
    """The MLE prior's double use of the data, and a posterior that calibration would widen."""
    return [_MLE] * (model.theta_prior == "mle") + _too_narrow(model, draws)


def _too_narrow(model: SelectionModel, draws: Draws) -> list[str]:
    if model._calibrated or model.rate not in draws:
        return []
    calibrated, share = copy(model), model.data.share
    calibrated._calibrate = True
    with np.errstate(invalid="ignore", divide="ignore"):
        ratio = draws[model.rate].std(axis=0) / np.sqrt(share.variance)
    # Any prior narrows a small sample's posterior a little, and a firm one is meant to.
    size = share.effective_size()
    narrow = share.varies & (ratio < _MUCH_NARROWER * np.sqrt(size / (size + 3)))
    narrow &= calibrated.scale() < _MUCH_NARROWER
    if not narrow.any():
        return []
    names = np.array(model.data.domains)[narrow]
    where = f" in {listing(names, 5)}" * (narrow.size > 1)
    return [
        f"The posterior is much narrower than the design warrants{where}: its sd falls to "
        f"{ratio[narrow].min():.2f} of the design's standard error, since this fit is not "
        "calibrated. Use calibrate=True (--calibrate)."
    ]


def criteria_note(model: SelectionModel) -> str:
    """What flatters or burdens the criteria."""
    remarks = [_MLE] if model.theta_prior == "mle" else []
    if model.data.lost_clusters:
        remarks.append(LOST_CLUSTERS)
    return " ".join(remarks)
