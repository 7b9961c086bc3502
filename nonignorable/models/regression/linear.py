"""Regression and poststratification for a mean."""

from typing import Any, ClassVar

from typing_extensions import override

from nonignorable.data.covariates.variables import Predictors
from nonignorable.models.base import Model
from nonignorable.models.priors import POSITIVE, Prior
from nonignorable.models.regression.base import IGNORABLE, NONIGNORABLE, RegressionModel


class NonignorableLinear(RegressionModel, stock=True):
    """`RegressionModel` for a continuous outcome.

    y ~ Normal(η, σ)

    A direct estimate has its standard error in place of σ, which is the Fay-Herriot model.
    """

    family = "mean"
    name = "nonignorable_linear"
    _short_name = "nonignorable"
    assumption = NONIGNORABLE
    supports: ClassVar = {"sigma": POSITIVE}

    @override
    def default_priors(self) -> dict[str, Any]:
        sigma = Prior("HalfNormal", self._rounded(self.data.outcome_sd))
        return super().default_priors() | dict.fromkeys(self.data.distribution.sds, sigma)

    @override
    def declare(self, model: Any, forward: bool) -> None:
        super().declare(model, forward)
        if self.data.distribution.sds:
            self.variable("sigma")

    @override
    def expected(self, model: Any, rows: Predictors) -> Any:
        return self.linear_predictor(model, rows)

    @override
    def outcome_distribution(self, model: Any, rows: Predictors) -> Any:
        import pymc as pm

        sd = model["sigma"] if rows.standard_error is None else rows.standard_error
        return pm.Normal.dist(self.expected(model, rows), sd)

    @override
    def baseline(self) -> Model[Any] | None:
        return self._without_weights(IgnorableLinear)


class IgnorableLinear(NonignorableLinear, stock=True):
    """Multilevel regression and poststratification (MRP): every row is worth the same."""

    name = "ignorable_linear"
    _short_name = "ignorable"
    assumption = IGNORABLE
    uses_weights = False
