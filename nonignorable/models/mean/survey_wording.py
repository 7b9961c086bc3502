"""What a fit of a mean in a survey says about itself."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from typing_extensions import override

from nonignorable.data.estimands import MEANS, names_of
from nonignorable.data.record import OVERALL
from nonignorable.models.draws import Draws
from nonignorable.models.mean.measurements import Means
from nonignorable.models.mean.survey_prediction import is_student
from nonignorable.models.mean.wording import MeanWording
from nonignorable.models.wording import (
    ADDED_UP,
    MUCH_SEEN,
    UNCOUNTED,
    design_assumption,
    remarks_by_domain,
)
from nonignorable.support.errors import listing

if TYPE_CHECKING:
    from nonignorable.models.mean.survey import SurveyMean


_TOO_SKEWED = 0.2
"""Cochran's rule, that n exceed 25 times the squared skewness, as the skewness of the mean."""

_MUCH_MISSING = 0.005


class SurveyWording(MeanWording):
    """The words and the design-based figures of a survey's mean."""

    model: SurveyMean

    @override
    def columns(self, quantity: str, level: float) -> dict[str, Any]:
        """The design-based estimates, on the quantity's scale."""
        means = self.model.data.whole if quantity.endswith("_all") else self.model.data.means
        if means is None or quantity.removesuffix("_all") not in names_of(MEANS):
            return {}
        is_total = quantity.startswith("total")
        factor = means.represented if is_total else 1
        return {
            "sample_mean": factor * means.sample_mean,
            "horvitz_thompson": factor * means.horvitz_thompson,
            "hajek": factor * means.superpopulation.estimate,
            "hajek_se": np.sqrt(
                means.reported_total_variance if is_total else means.reported_variance
            ),
            "df": means.reported_degrees_of_freedom,
        }

    @override
    def notes(self, quantity: str) -> list[str] | str:
        """What is unusual about each domain."""
        model = self.model
        data = model.data
        name = quantity.removesuffix("_all")
        means = data.means if name == quantity else data.whole
        if means is None or name not in model.quantities():
            return ""
        n, is_finite, is_total = means.finite.n, name != "mu", name == "total"
        no_size = np.isnan(means.represented) & is_total
        is_census = (n == means.population) & data.counted & is_finite
        share_unanswered = data.unanswered / (data.unanswered + data.rows_used)
        lacks_answers = share_unanswered > _MUCH_MISSING and not data.sizes_given
        flags = {
            "the weights do not count the population: give population=": no_size,
            "known exactly: every unit was sampled": is_census,
            "too little data for its own variance: takes the whole sample's": means.borrowed
            & ~(no_size | is_census),
            "skewed: may cover too seldom": _is_skewed(means, is_total) & ~no_size,
            "leaves out the units with no answer": ~no_size & is_total & lacks_answers,
            UNCOUNTED: (
                (n >= MUCH_SEEN * means.population) & (name == "finite_mean" and not data.counted)
            ),
            ADDED_UP: np.full(n.size, name != quantity and not is_student(model)),
        }
        found = remarks_by_domain(flags, n.size)
        return found if model.dims and name == quantity else found[0]

    @override
    def facts(self) -> dict[str, str]:
        """The calibration."""
        return {"Calibration": "on: the posterior has the design's variance and degrees of freedom"}

    @override
    def cautions(self, draws: Draws) -> list[str]:
        """An outcome too skewed for any symmetric interval."""
        data = self.model.data
        names = [
            name for name, bad in zip(data.domains, _is_skewed(data.means), strict=True) if bad
        ]
        if data.whole is not None and _is_skewed(data.whole)[0]:
            names.append(OVERALL)
        where = f" in {listing(names, 5)}" if self.model.dims else ""
        message = (
            f"The outcome is too skewed for a sample of this size{where}: a few rows decide the "
            "estimate. This interval and a design-based t interval both cover less often than they "
            "claim, and miss mostly on the side of the long tail. With the whole frame and each "
            "unit's size, model='spline' does better."
        )
        return [message] if names else []

    @override
    def criteria_note(self) -> str:
        """What burdens the criteria."""
        remark = "These score the calibrated draws, so compare only fits with the same design."
        return f"{remark} {self.model._scorer().unknown_clusters}".strip()

    @override
    def assumptions(self) -> dict[str, str]:
        return design_assumption(self.model.data.designed)


def _is_skewed(means: Means, is_total: bool = False) -> np.ndarray:
    """Beyond Cochran's rule, and beyond what normal outcomes would show by chance."""
    estimates = means.total if is_total else means.finite
    return np.asarray(
        np.abs(estimates.skewness) > np.maximum(_TOO_SKEWED, 2 * np.sqrt(6) / estimates.n)
    )
