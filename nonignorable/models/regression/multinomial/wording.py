"""What a fit of a multinomial regression says about itself."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import pandas as pd
from typing_extensions import override

from nonignorable.models import categories
from nonignorable.models.draws import Draws
from nonignorable.models.wording import Reference, Vocabulary, Wording, coefficients_in

if TYPE_CHECKING:
    from nonignorable.models.regression.multinomial.logistic import NonignorableMultinomial


class MultinomialWording(Wording):
    """Each category has the figures and the warnings of its dichotomy."""

    model: NonignorableMultinomial

    def _each(self) -> list[Wording]:
        return [
            self.model._of_category(own)._wording() for own in range(len(self.model._categories))
        ]

    def _scale(self) -> str:
        labels = self.model._categories
        if len(labels) == 2:
            return f"the log-odds of {labels[1]!r}"
        return "a category's log chance, less the mean of all the categories'"

    @override
    def columns(self, quantity: str, level: float) -> dict[str, Any]:
        each = [own.columns(quantity, level) for own in self._each()]
        return categories.columns(each, self.model.data.unanswered, quantity)

    @override
    def notes(self, quantity: str) -> list[str] | str:
        found = self._each()[-1].notes(quantity)
        count = len(self.model._categories)
        return found if isinstance(found, str) else [own for own in found for _ in range(count)]

    @override
    def facts(self) -> dict[str, str]:
        model, lines = self.model, self._each()[-1].facts()
        lines["Coefficients"] = lines["Coefficients"].replace("in log-odds", f"in {self._scale()}")
        if len(model._categories) > 2:
            shifted = "shifted for each category, as the clusters' weights imply"
            lines |= {name: shifted for name in lines if name.startswith("Unsampled")}
            if model._calibrated:
                lines["Calibration"] = "on: each category has its own design effect"
        return lines

    @override
    def cautions(self, draws: Draws) -> list[str]:
        model = self.model
        each = [
            regression._wording().cautions(categories.of_category(draws, model.dims, category))
            for category, regression in model._regressions().items()
        ]
        return categories.cautions(each, model._categories[-len(each) :])

    @override
    def criteria_note(self) -> str:
        return self._each()[-1].criteria_note()

    @override
    def reference(self, rows: pd.DataFrame) -> Reference | None:
        return self._each()[-1].reference(rows)

    @override
    def vocabulary(self) -> Vocabulary:
        words = self._each()[-1].vocabulary()
        return replace(
            words,
            name=self.model.label,
            subject=categories.SUBJECT,
            coefficients=coefficients_in(self._scale()),
            assumptions={**words.assumptions, **categories.MISSING_ANSWERS},
            headings={f"n[{label}]": f"n: {label}" for label in self.model._categories},
        )
