"""What a fit of a mean says about itself, from a frame or from a survey."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special
from typing_extensions import override

from nonignorable.data.estimands import MEANS, names_of
from nonignorable.data.record import OVERALL
from nonignorable.models.draws import Draws
from nonignorable.models.lineage import restated
from nonignorable.models.mean.measurements import Means
from nonignorable.models.mean.survey_prediction import overall_of, stands_alone
from nonignorable.models.overall import LEFT_OUT, leaves_out
from nonignorable.models.wording import (
    ADDED_UP,
    MEAN_COMPARISON,
    MEAN_SUBJECT,
    MUCH_SEEN,
    UNCOUNTED,
    Reference,
    Vocabulary,
    Wording,
    column_of,
    design_assumption,
    remarks_by_domain,
)
from nonignorable.support.errors import listing

if TYPE_CHECKING:
    from nonignorable.models.mean.base import MeanModel
    from nonignorable.models.mean.survey import SurveyMean


NEEDS_FRAME = "needs the whole frame: add the nonsampled units, with a blank outcome"
_TOO_SKEWED = 0.2
"""Cochran's rule, that n exceed 25 times the squared skewness, as the skewness of the mean."""
_MUCH_MISSING = 0.005


class MeanWording(Wording):
    """What is said of a mean without covariates, from a frame or from a survey."""

    @override
    def reference(self, rows: pd.DataFrame) -> Reference:
        unknown = np.full(len(rows), np.nan)
        return Reference("unweighted", "unweighted mean", column_of(rows, "sample_mean"), unknown)

    @override
    def vocabulary(self) -> Vocabulary:
        return Vocabulary(
            name="Pfeffermann" if self.model.label == "pfeffermann" else self.model.label,
            subject=MEAN_SUBJECT,
            technical=("Probabilities",),
            comparison=MEAN_COMPARISON,
            headings={"certain": "Taken with certainty", "horvitz_thompson": "Horvitz–Thompson"},
        )


class FrameWording(MeanWording):
    """The words and the design-based figures of a frame's mean."""

    model: MeanModel

    @override
    def columns(self, quantity: str, level: float) -> dict[str, Any]:
        """The design-based estimates, on the quantity's scale."""
        factor = {"mu": 1, "finite_mean": 1, "total": self.model.data.population}.get(
            quantity, np.nan
        )
        return {name: value * factor for name, value in self.model.data.estimates().items()}

    @override
    def notes(self, quantity: str) -> str:
        """What a quantity covers, or why it is blank or exact."""
        model = self.model
        if quantity == "mu":
            return "" if model.used.all() else "of the units below certainty"
        if quantity not in model.quantities():
            return ""
        if not model.data.whole:
            return NEEDS_FRAME
        return "" if model.data.rest_size.size else "known exactly: every unit was sampled"

    @override
    def vocabulary(self) -> Vocabulary:
        independent = "Each unit entered the sample independently, with its own known probability."
        return replace(super().vocabulary(), assumptions={"The design": independent})


def misfit(model: MeanModel) -> list[str]:
    """Signs that the predictive model's line or equal variance is wrong."""
    if restated(model):
        return []
    faults = _departures(model.standardised, model.size)
    message = (
        f"The linear, equal-variance model fits badly: the outcome {' and '.join(faults)}. "
        "The interval may be wrong or needlessly wide. Use the spline model (model='spline')."
    )
    return [message] if faults else []


def _added_term(response: np.ndarray, base: list[np.ndarray], term: np.ndarray) -> float:
    """The p-value of the t test for one more term in a regression."""
    design = np.column_stack([np.ones(term.size), *base])
    both = np.column_stack([response, term])
    left, extra = (both - design @ np.linalg.lstsq(design, both)[0]).T
    degrees_of_freedom = term.size - design.shape[1] - 1
    if degrees_of_freedom < 2 or min(left.var() / max(response.var(), 1e-300), extra.var()) < 1e-18:
        return 1.0
    explained = (left @ extra) ** 2 / ((left @ left) * (extra @ extra))
    return float(special.betainc(degrees_of_freedom / 2, 0.5, max(1 - explained, 0)))


def _departures(outcome: np.ndarray, size: np.ndarray, threshold: float = 0.01) -> list[str]:
    """The ways in which a standardised outcome departs from the model, each with its p-value."""
    slope, intercept = np.polyfit(size - size.mean(), outcome, 1)
    residual = outcome - intercept - slope * (size - size.mean())
    if residual.std() < 1e-9:
        return []
    tests = {
        "is curved in size": min(
            2 * min(_added_term(outcome, [size], term) for term in (np.log(size), size**2)), 1
        ),
        "has a spread that changes with size": _added_term(np.abs(residual), [], np.log(size)),
    }
    return [f"{fault} (p = {p:.1g})" for fault, p in tests.items() if p < threshold]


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
        is_added_up = name != quantity and not stands_alone(model)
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
            ADDED_UP: np.full(n.size, is_added_up),
            LEFT_OUT: np.full(n.size, is_added_up and leaves_out(model, overall_of(model))),
        }
        found = remarks_by_domain(flags, n.size)
        return found if model.dims and name == quantity else found[0]

    @override
    def facts(self) -> dict[str, str]:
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
        remark = "These score the calibrated draws, so compare only fits with the same design."
        return f"{remark} {self.model._scorer().unknown_clusters}".strip()

    @override
    def vocabulary(self) -> Vocabulary:
        design = design_assumption(self.model.data.designed)
        return replace(super().vocabulary(), assumptions=design)


def _is_skewed(means: Means, is_total: bool = False) -> np.ndarray:
    """Beyond Cochran's rule, and beyond what normal outcomes would show by chance."""
    estimates = means.total if is_total else means.finite
    return np.asarray(
        np.abs(estimates.skewness) > np.maximum(_TOO_SKEWED, 2 * np.sqrt(6) / estimates.n)
    )
