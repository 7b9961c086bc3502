"""A sample with covariates whose outcome has several categories."""

from dataclasses import dataclass, fields, replace
from typing import ClassVar

import numpy as np
import pandas as pd
from typing_extensions import override

from nonignorable.design.estimates import DesignEstimate
from nonignorable.models.regression.table import Calibration, RegressionData
from nonignorable.support.frozen import Frozen, require


@dataclass(frozen=True, eq=False, kw_only=True)
class Dichotomy(Frozen):
    """What `RegressionData` has of its outcome, for one category against the rest."""

    direct: DesignEstimate
    overall: DesignEstimate
    with_weights: Calibration
    without_weights: Calibration


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class MultinomialData(RegressionData):
    """`outcome` is each row's category. What is of one share here is the first category's."""

    categories: tuple[str, ...]
    dichotomies: tuple[Dichotomy, ...]
    unanswered: np.ndarray
    """The part of the weight that gave no answer: in each domain, and last for all."""

    _dims: ClassVar = RegressionData._dims | {"place": ("unanswered",)}

    def of_category(self, category: int) -> RegressionData:
        """Its errors and offsets are those of the category's own η, where there are several."""
        own, outcome = self.dichotomies[category], 1.0 * (self.outcome == category)
        if len(self.categories) > 2:
            rest = 1 - np.average(outcome, weights=self.weight)
            own = replace(
                own,
                with_weights=_of_its_own_predictor(own.with_weights, rest),
                without_weights=_of_its_own_predictor(own.without_weights, rest),
            )
        shared = {item.name: getattr(self, item.name) for item in fields(RegressionData)}
        return RegressionData(**shared | vars(own) | {"outcome": outcome})

    def counts(self, domain: np.ndarray, domains: int) -> np.ndarray:
        """The sampled rows in each of those domains, by category."""
        count = len(self.categories)
        cell = domain.astype(np.intp) * count + self.outcome.astype(np.intp)
        return np.bincount(cell, None, domains * count).reshape(domains, count)

    @override
    def describe(self) -> pd.DataFrame:
        """Sizes of the sample and the population, and each category's rows."""
        counts = self.counts(self.sample.domain, len(self.domains)).T
        by_category = {
            f"n[{label}]": own for label, own in zip(self.categories, counts, strict=True)
        }
        return super().describe()[["domain", "n", "population"]].assign(**by_category)

    @override
    def _check(self) -> None:
        require(len(self.dichotomies) == len(self.categories), "dichotomies")
        require(self.unanswered.size == len(self.domains) + 1, "unanswered")
        require(np.isin(self.outcome, range(len(self.categories))).all(), "outcome")
        for category in range(len(self.categories)):
            self.of_category(category)._check()


def _of_its_own_predictor(calibration: Calibration, rest: float) -> Calibration:
    """A category's log-odds also move with the predictors of the `rest` of the units.

    So its own takes that part of an offset, and that part of a variance.
    """
    offsets = ("greg_offset", "nonsampled_offset", "nonsampled_error_mean")
    sds = ("shared_error", "nonsampled_error", "nonsampled_shared_error", "slope_errors")
    changed = {name: rest * getattr(calibration, name) for name in offsets}
    for name in sds:
        if (sd := getattr(calibration, name)) is not None:
            changed[name] = rest**0.5 * sd
    if (shift := calibration.unsampled) is not None:
        changed["unsampled"] = replace(shift, mean=rest * shift.mean, sd=rest**0.5 * shift.sd)
    return replace(calibration, **changed)
