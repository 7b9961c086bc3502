"""Regression and poststratification for a mean."""

from collections.abc import Mapping
from typing import Any, ClassVar

from typing_extensions import override

from nonignorable.data.covariates.variables import Predictors
from nonignorable.models.base import Model
from nonignorable.models.lineage import overrides
from nonignorable.models.priors import POSITIVE, Prior
from nonignorable.models.regression.base import IGNORABLE, NONIGNORABLE, RegressionModel
from nonignorable.models.regression.table import RegressionData
from nonignorable.models.regression.transform import POWER, POWERS
from nonignorable.support.errors import InputError

_OF_THE_DISTRIBUTION = (
    "outcome_distribution",
    "true_distribution",
    "nonsampled_distribution",
    "potential",
)


class NonignorableLinear(RegressionModel, stock=True):
    """`RegressionModel` for a continuous outcome.

    y ~ Normal(η, σ)

    A direct estimate has its standard error in place of σ, which is the Fay-Herriot model.

    With a transform, y here is the transformed outcome, and so it is in every method. The
    likelihood has the transform's Jacobian, and the estimates are on the outcome's own scale.

    power ~ Uniform(0, 2)
    """

    family = "mean"
    name = "nonignorable_linear"
    _short_name = "nonignorable"
    assumption = NONIGNORABLE
    supports: ClassVar = {"sigma": POSITIVE}

    def __init__(
        self,
        data: RegressionData,
        priors: Mapping[str, Any] | None = None,
        *,
        calibrate: bool | None = None,
    ) -> None:
        if data.transform is not None:
            vars(self).update(supports=self.supports | {POWER: POWERS})
        super().__init__(data, priors, calibrate=calibrate)

    @override
    def default_priors(self) -> dict[str, Any]:
        sigma = Prior("HalfNormal", self._rounded(self.data.outcome_sd))
        priors = super().default_priors() | dict.fromkeys(self.data.distribution.sds, sigma)
        if self.data.transform is None:
            return priors
        if overrides(self, *_OF_THE_DISTRIBUTION):
            raise InputError(
                f"transform= takes the errors to be normal, and the {self.label} model states a "
                "distribution of its own. State that on the outcome's own scale, as LogNormal or "
                "Gamma do, and leave out transform= (--transform)."
            )
        return priors | (
            {POWER: Prior("Uniform", 0, 2)} if self.data.transform.name == POWER else {}
        )

    @override
    def declare(self, model: Any, forward: bool) -> None:
        super().declare(model, forward)
        if self.data.distribution.sds:
            self.variable("sigma")
        if POWER in self._priors:
            self.variable(POWER)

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
