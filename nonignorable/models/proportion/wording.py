"""What a fit of a proportion says about itself."""

from copy import copy

import numpy as np

from nonignorable.models.draws import Draws
from nonignorable.models.proportion.ignorable import IgnorableSelection
from nonignorable.models.proportion.nonignorable import SelectionModel
from nonignorable.models.proportion.overall import stands_alone
from nonignorable.models.proportion.prediction import stands_for_p
from nonignorable.reporting import remarks
from nonignorable.support.errors import listing
from nonignorable.support.text import design_effects

_MLE = (
    "The MLE prior uses the data twice: it pins the bin shares at their estimates, so intervals "
    "are too narrow and DIC, CPO and LOO look better than they should."
)
_FIXED_BY_DESIGN = "the weights seem calibrated to this outcome: the posterior is wider than its se"
_UNCALIBRATED = "the intervals do not allow for the whole design effect"
_BEYOND_CHANCE = 2.58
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
    n = model.data.n
    sizes = np.sum(model.effective_counts(), axis=0)
    effect = design_effects(n[n > 0], sizes[n > 0])
    if model._calibrated:
        return f"on: {effect}"
    if model._calibrate is None:
        return f"off, as in the papers, for the {model.theta_prior} prior: {_UNCALIBRATED}"
    return f"off: {_UNCALIBRATED}"


def notes(model: SelectionModel, quantity: str) -> list[str] | str:
    """What is unusual about each domain."""
    n, events, sizes = model.data.n, model.data.events, model.data.population
    if quantity.endswith("_all"):
        return _overall_note(model)
    empty = "no sample: predicted from the other domains" if model.pool else "no data: the prior"
    flags = {
        empty: n == 0,
        "this domain's N is unknown": np.isnan(sizes) & quantity.startswith("P"),
        "one row: mostly the prior": n == 1,
        "no events": (n > 1) & (events == 0),
        "all events": (n > 1) & (events == n),
        "one cluster: no design variance": (n > 1) & (model.data.share.clusters == 1),
        _FIXED_BY_DESIGN: _fixed_by_design(model) & (quantity == "p"),
    } | _predictor_flags(model, quantity)
    return remarks.by_domain(flags, n.size)


def _overall_note(model: SelectionModel) -> str:
    unsampled = model.sample_sizes() == 0
    if not model.pool and unsampled.any():
        return f"leaves out {unsampled.sum()} domains with no sample"
    left_out = np.isnan(model.data.population) if "P" in model.quantities() else model.data.n == 0
    if model.pool and left_out.any():
        return f"leaves out {left_out.sum()} domains of unknown size"
    return "" if model.pool or stands_alone(model) else remarks.ADDED_UP


def _fixed_by_design(model: SelectionModel) -> np.ndarray:
    """The domains in which replicates barely move the estimate, as if it were a control total."""
    share = model.data.share
    is_still = (share.variance < 0.01 * share.unit_variance) & (share.degrees_of_freedom > 1)
    return is_still & model.data.replicated


def _predictor_flags(model: SelectionModel, quantity: str) -> dict[str, np.ndarray]:
    """What a finite share gets wrong, in the domains where enough was sampled for it to matter."""
    data, shown = model.data, quantity == "P" and "P" not in model._additions.names
    much_seen = model.sample_sizes() >= remarks.MUCH_SEEN * data.population
    predictor = stands_for_p(model) if shown else quantity
    if shown and predictor == "P":
        unseen = data.population - data.n
        is_blind = (unseen > 0) & (data.n > 0) & (not isinstance(model, IgnorableSelection))
        if data.unseen is not None:
            is_blind &= ~data.unseen.counts.any(axis=(1, 2))
        return {
            remarks.CENSUS: unseen == 0,
            "only certainty units were seen: the rest may have any rate": is_blind,
        }
    if shown and data.papers_predictor:
        return {f"as an earlier release drew it, by the papers' {predictor}": much_seen}
    if shown and predictor == "P1" and data.unseen is None:
        return {remarks.UNCOUNTED: much_seen}
    is_weighted = data.counts.shape[2] > 1 and not isinstance(model, IgnorableSelection)
    if predictor == "P2" and is_weighted:
        return {"unsafe: not corrected for selection": data.n > 0}
    if predictor in ("P1", "P2"):
        return {"too wide: does not count the units that were seen": much_seen}
    if predictor not in ("P0", "P3"):
        return {}
    return {
        "unsafe: takes the nonsampled units to be like the rest": much_seen & is_weighted,
        "unsafe: takes the weights' sum for N": much_seen
        & (data.unseen is None and not data.papers_predictor),
    }


def cautions(model: SelectionModel, draws: Draws) -> list[str]:
    """The MLE prior's double use of the data, and a posterior that the design contradicts."""
    found = [_MLE] if model.theta_prior == "mle" else []
    return found + _too_narrow(model, draws) + _pooled_too_far(model, draws)


def _pooled_too_far(model: SelectionModel, draws: Draws) -> list[str]:
    """A domain of a few rows cannot show its own selection, so pooling keeps some of the bias."""
    weighted = model.data.overall
    is_weighting = not isinstance(model, IgnorableSelection)
    if not (model.pool and is_weighting and model.rate == "p" and weighted and "p_all" in draws):
        return []
    pooled, direct = draws["p_all"], weighted.estimate[0]
    error = max(pooled.std(), weighted.variance[0] ** 0.5)
    if abs(pooled.mean() - direct) <= _BEYOND_CHANCE * error:
        return []
    return [
        f"The pooled overall share, {pooled.mean():.3g}, departs from the weighted one, "
        f"{direct:.3g}, by more than chance. Small domains may be keeping some of the selection's "
        "bias. Take the overall share from a fit without by=, or give covariates= and a frame=."
    ]


def _too_narrow(model: SelectionModel, draws: Draws) -> list[str]:
    if model._calibrated or model.rate not in draws:
        return []
    calibrated = copy(model)
    share = model.data.share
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
    where = f" in {listing(names, 5)}" if narrow.size > 1 else ""
    return [
        f"The posterior is much narrower than the design warrants{where}: its sd falls to "
        f"{ratio[narrow].min():.2f} of the design's standard error, since this fit is not "
        "calibrated. Use calibrate=True (--calibrate)."
    ]


def criteria_note(model: SelectionModel) -> str:
    """What flatters or burdens the criteria."""
    found = [_MLE] if model.theta_prior == "mle" else []
    return " ".join([*found, model.data.unknown_clusters]).strip()
