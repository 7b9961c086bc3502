"""What a fit of a mean in a survey says about itself."""

import numpy as np

from nonignorable.data.record import OVERALL
from nonignorable.inference.survey_mean.exact import is_student
from nonignorable.models.draws import Draws
from nonignorable.models.mean.measurements import Means
from nonignorable.models.survey_mean.pfeffermann import SurveyMean
from nonignorable.reporting import remarks
from nonignorable.support.errors import listing

_TOO_SKEWED = 0.2
"""Cochran's rule, that n exceed 25 times the squared skewness, as the skewness of the mean."""

_MUCH_MISSING = 0.005


def label(model: SurveyMean) -> str:
    """The stock model goes by the name of the method that it calibrates."""
    return "pfeffermann" if type(model) is SurveyMean else model.name


def facts(model: SurveyMean) -> dict[str, str]:
    """The calibration."""
    return {"Calibration": "on: the posterior has the design's variance and degrees of freedom"}


def notes(model: SurveyMean, quantity: str) -> list[str] | str:
    """What is unusual about each domain."""
    data = model.data
    name = quantity.removesuffix("_all")
    means = data.means if name == quantity else data.whole
    if means is None or name not in model.quantities():
        return ""
    n, is_finite, is_total = means.finite.n, name != "mu", name == "total"
    no_size = np.isnan(means.represented) & is_total
    is_census = (n == means.population) & data.counted & is_finite
    lacks_answers = _share_missing(model) > _MUCH_MISSING and not data.sizes_given
    flags = {
        "the weights do not count the population: give population=": no_size,
        "known exactly: every unit was sampled": is_census,
        "too little data for its own variance: takes the whole sample's": means.borrowed
        & ~(no_size | is_census),
        "skewed: may cover too seldom": _is_skewed(means, is_total) & ~no_size,
        "leaves out the units with no answer": ~no_size & is_total & lacks_answers,
        remarks.UNCOUNTED: (
            (n >= remarks.MUCH_SEEN * means.population)
            & (name == "finite_mean" and not data.counted)
        ),
        remarks.ADDED_UP: np.full(n.size, name != quantity and not is_student(model)),
    }
    found = remarks.by_domain(flags, n.size)
    return found if model.dims and name == quantity else found[0]


def _share_missing(model: SurveyMean) -> float:
    dropped = model.data.dropped
    silent = sum(n for why, n in dropped.items() if why.endswith(("outcome blank", "missing)")))
    return silent / (silent + model.data.rows_used)


def _is_skewed(means: Means, is_total: bool = False) -> np.ndarray:
    """Beyond Cochran's rule, and beyond what normal outcomes would show by chance."""
    share = means.total if is_total else means.finite
    return np.asarray(np.abs(share.skewness) > np.maximum(_TOO_SKEWED, 2 * np.sqrt(6) / share.n))


def cautions(model: SurveyMean, draws: Draws) -> list[str]:
    """An outcome too skewed for any symmetric interval."""
    data = model.data
    names = [name for name, bad in zip(data.domains, _is_skewed(data.means), strict=True) if bad]
    if data.whole is not None and _is_skewed(data.whole)[0]:
        names.append(OVERALL)
    where = f" in {listing(names, 5)}" if model.dims else ""
    message = (
        f"The outcome is too skewed for a sample of this size{where}: a few rows decide the "
        "estimate. This interval and a design-based t interval both cover less often than they "
        "claim, and miss mostly on the side of the long tail. With the whole frame and each "
        "unit's size, model='spline' does better."
    )
    return [message] if names else []


def criteria_note(model: SurveyMean) -> str:
    """What burdens the criteria."""
    remark = "These score the calibrated draws, so compare only fits with the same design."
    return f"{remark} {model.data.unknown_clusters}".strip()
