"""What criteria score and checks simulate for a regression: each row, given its covariates."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from typing_extensions import override

from nonignorable.data.covariates.variables import Predictors
from nonignorable.models import statement
from nonignorable.models.draws import Draws
from nonignorable.models.lineage import restated
from nonignorable.models.regression.changes import changes_of
from nonignorable.models.regression.design_error import as_the_sample_sees_it
from nonignorable.models.regression.sums import Formulated, has_stock_predictor
from nonignorable.models.scoring import Fitted, Observations, WeightedRowScorer, weighted_means

if TYPE_CHECKING:
    from nonignorable.models.regression.base import RegressionModel


class RegressionScorer(WeightedRowScorer[Predictors]):
    """The domains share one regression, and are scored together."""

    model: RegressionModel
    whole_says_most = True
    not_stated = statement.OPAQUE.format("outcome_distribution(model, rows)")

    @property
    @override
    def outcome(self) -> np.ndarray:
        return self.model.data.outcome

    @override
    def rows(self, which: np.ndarray) -> Predictors:
        return self.model.data.sample.take(which)

    @override
    def fitted(self, draws: Draws, rows: Predictors) -> Fitted | None:
        model = self.model
        if restated(model) or not has_stock_predictor(model):
            return None
        sd = draws["sigma"][:, None] if model.data.distribution.sds else None
        predictor = Formulated.of(model, draws, rows, True).predictor()
        return Fitted(model.data.distribution, predictor.T, sd)

    @override
    def stated(self, built: Any, rows: Predictors) -> Any:
        outcomes = as_the_sample_sees_it(self.model, built).outcome_distribution(built, rows)
        return statement.for_each(outcomes, len(rows))

    @override
    def pseudo_weights(self) -> np.ndarray:
        return self.model._pseudo_weights(changes_of(self.model))

    @override
    def predictions(self) -> np.ndarray:
        return self.model.calibration.fitted

    @override
    def statistics_of(self, outcome: np.ndarray) -> Draws:
        """Each domain's weighted mean comes first."""
        data = self.model.data
        by_domain = weighted_means(outcome, data.weight, data.sample.domain, len(data.domains))
        return {f"weighted {data.distribution.noun}": by_domain} | super().statistics_of(outcome)

    @override
    def owners(self, observations: Observations) -> np.ndarray:
        return np.array(self.model.data.domains)[self.model.data.sample.domain]
