"""Regression and poststratification for a proportion."""

from typing import Any

from typing_extensions import override

from nonignorable.data.covariates.variables import Predictors
from nonignorable.models.base import Model
from nonignorable.models.regression.base import IGNORABLE, NONIGNORABLE, RegressionModel


class NonignorableLogistic(RegressionModel, stock=True):
    """`RegressionModel` for a binary outcome.

    y ~ Bernoulli(logit⁻¹ η)
    """

    family = "proportion"
    name = "nonignorable_logistic"
    _short_name = "nonignorable"
    assumption = NONIGNORABLE

    @override
    def expected(self, model: Any, rows: Predictors) -> Any:
        import pymc as pm

        return pm.math.invlogit(self.linear_predictor(model, rows))

    @override
    def outcome_distribution(self, model: Any, rows: Predictors) -> Any:
        import pymc as pm

        return pm.Bernoulli.dist(self.expected(model, rows))

    @override
    def baseline(self) -> Model[Any] | None:
        return self._without_weights(IgnorableLogistic)


class IgnorableLogistic(NonignorableLogistic, stock=True):
    """Multilevel regression and poststratification (MRP): every row is worth the same."""

    name = "ignorable_logistic"
    _short_name = "ignorable"
    assumption = IGNORABLE
    uses_weights = False
