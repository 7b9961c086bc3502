"""What a fit of a mean says about itself."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd
from scipy import special
from typing_extensions import override

from nonignorable.models.lineage import restated
from nonignorable.models.wording import MEAN_COMPARISON, MEAN_SUBJECT, Reference, Wording, column_of

if TYPE_CHECKING:
    from nonignorable.models.mean.base import MeanModel


NEEDS_FRAME = "needs the whole frame: add the nonsampled units, with a blank outcome"


class MeanWording(Wording):
    """What is said of a mean without covariates, from a frame or from a survey."""

    headings: ClassVar = {
        "certain": "Taken with certainty",
        "horvitz_thompson": "Horvitz–Thompson",
    }

    @override
    def subject(self) -> str:
        return MEAN_SUBJECT

    @override
    def name_in_text(self) -> str:
        return "Pfeffermann" if self.model.label == "pfeffermann" else self.model.label

    @override
    def reference(self, rows: pd.DataFrame) -> Reference:
        unknown = np.full(len(rows), np.nan)
        return Reference("unweighted", "unweighted mean", column_of(rows, "sample_mean"), unknown)

    @override
    def comparison(self) -> str:
        return MEAN_COMPARISON


class FrameWording(MeanWording):
    """The words and the design-based figures of a frame's mean."""

    model: MeanModel
    technical = ("Probabilities",)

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
    def assumptions(self) -> dict[str, str]:
        independent = "Each unit entered the sample independently, with its own known probability."
        return {"The design": independent}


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
