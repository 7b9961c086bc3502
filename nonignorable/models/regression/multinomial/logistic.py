"""The multinomial logistic regression: a linear predictor for each category."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from typing_extensions import override

from nonignorable.data.covariates.variables import Predictors
from nonignorable.data.estimands import Estimand
from nonignorable.data.groups import Columns
from nonignorable.data.maps.boundaries import Boundaries
from nonignorable.models import categories
from nonignorable.models.base import Model, checked_calibrate
from nonignorable.models.categories import CATEGORY
from nonignorable.models.covariates import CovariateModel
from nonignorable.models.draws import Draws
from nonignorable.models.first_stage import FirstStage
from nonignorable.models.lineage import Additions
from nonignorable.models.overall import DESIGN_ERROR, UNSAMPLED_SHIFT
from nonignorable.models.priors import ByDomain, is_common
from nonignorable.models.regression import design_error, effects
from nonignorable.models.regression.base import IGNORABLE, NONIGNORABLE, RegressionModel
from nonignorable.models.regression.changes import Changes
from nonignorable.models.regression.design_error import SLOPE_ERROR
from nonignorable.models.regression.logistic import IgnorableLogistic, NonignorableLogistic
from nonignorable.models.regression.multinomial import prediction
from nonignorable.models.regression.multinomial.scoring import MultinomialScorer
from nonignorable.models.regression.multinomial.table import MultinomialData
from nonignorable.models.regression.multinomial.wording import MultinomialWording
from nonignorable.models.regression.prediction import as_first_stage
from nonignorable.models.scoring import Scorer
from nonignorable.models.wording import Wording
from nonignorable.support.errors import InputError

if TYPE_CHECKING:
    from nonignorable.data.covariates.frame import FrameFile

CENTRED = ("intercept", "b")
"""Only their differences over the categories matter, so they are reported about their mean."""


class NonignorableMultinomial(CovariateModel[MultinomialData], stock=True):
    """Each category y has a linear predictor, with the terms and priors of `RegressionModel`.

        chance[y] ∝ exp(η[y])
        likelihood = Π (the chance of the row's category, at η + design_error + log c)^w

    Each category has its own sds, so none is a reference for the others. Its dichotomy gives each
    row a pseudo-likelihood weight c. A row's w is that of its own category, and the offset log c
    makes good the difference between them, as in a case-control study.

    With two categories the first has η = 0, which is the logistic regression.
    """

    family = "shares"
    name = "nonignorable_multinomial"
    _short_name = "nonignorable"
    assumption = NONIGNORABLE
    dims: ClassVar = categories.DIMS
    _binary: ClassVar[type[RegressionModel]] = NonignorableLogistic
    _outcome_level = ("intercept",)

    def __init__(
        self,
        data: MultinomialData,
        priors: Mapping[str, Any] | None = None,
        *,
        calibrate: bool | None = None,
    ) -> None:
        self._calibrate = checked_calibrate(calibrate)
        self._dichotomies = [
            self._binary(data.of_category(own), calibrate=calibrate)
            for own in range(len(data.categories))
        ]
        last = self._dichotomies[-1]
        names = [*self.default_priors(), *map(effects.spatial_of, last.effects)]
        names += [DESIGN_ERROR, UNSAMPLED_SHIFT, SLOPE_ERROR]
        own = last.dims | {SLOPE_ERROR: ("term",)}
        along = (CATEGORY,) if len(data.categories) > 2 else ()
        self._parameters = {name: (*own.get(name, ()), *along) for name in names}
        prefixes = [self._prefix(category) for category in self._modelled if along]
        vars(self).update(
            dims=self.dims | {name: dims for name, dims in self._parameters.items() if dims},
            _unkept=tuple(f"{prefix}::{name}" for prefix in prefixes for name in names),
        )
        super().__init__(data, priors)

    @override
    def default_priors(self) -> dict[str, Any]:
        """Each is the prior of every category's own variable of that name."""
        defaults = [self._dichotomies[own].default_priors() for own in self._modelled]
        return {name: prior for own in defaults for name, prior in own.items()}

    @override
    def declare(self, model: Any, forward: bool) -> None:
        import pymc as pm
        import pytensor.tensor as pt

        regressions = self._regressions()
        if len(regressions) == 1:
            return _declare(regressions[1], model, forward)
        for category, regression in regressions.items():
            with pm.Model(self._prefix(category)) as own:
                _declare(regression, own, forward)
        for name, dims in self._parameters.items():
            each = [model.named_vars.get(f"{self._prefix(own)}::{name}") for own in regressions]
            if (some := next((own for own in each if own is not None), None)) is not None:
                joined = pt.stack([0 * some if own is None else own for own in each], axis=-1)
                centre = joined.mean(axis=-1, keepdims=True) if name in CENTRED else 0
                pm.Deterministic(name, joined - centre, dims=dims)
        return None

    def _predictors(self, model: Any, rows: Predictors) -> Any:
        """η, as rows by categories. The sample's has the design's error."""
        import pytensor.tensor as pt

        found = [pt.zeros(len(rows))] * len(self._categories)
        variables = {name: model[name] for name in self._parameters if name in model}
        for category, regression in self._regressions().items():
            own = categories.of_category(variables, self.dims, category)
            seen = design_error.as_the_sample_sees_it(regression, own)
            found[category] = seen.linear_predictor(own, rows)
        return pt.stack(found, axis=1)

    @override
    def potential(self, model: Any) -> Any:
        import pytensor.tensor as pt

        weight, offset = self._weights_and_offsets()
        predictors = self._predictors(model, self.data.sample) + offset
        is_own = self.data.outcome[:, None] == np.arange(len(self._categories))
        return (weight[:, None] * is_own * pt.special.log_softmax(predictors, axis=1)).sum()

    @override
    def _after_likelihood(self, model: Any) -> None:
        prediction.name_estimands(self, model)

    def _weights_and_offsets(self) -> tuple[np.ndarray, np.ndarray]:
        """Each row's w; and log c about its mean, as rows by categories."""
        each = [own.worth() for own in self._dichotomies]
        weights = np.column_stack(each if len(each) > 2 else each[1:] * 2)
        offsets = np.log(np.maximum(weights, 1e-300))
        own = weights[np.arange(len(weights)), self.data.outcome.astype(int)]
        return own, offsets - offsets.mean(axis=1, keepdims=True)

    @cached_property
    def _modelled(self) -> range:
        return range(len(self._dichotomies) == 2, len(self._dichotomies))

    def _prefix(self, category: int) -> str:
        """What the names of a category's own variables begin with, in the `pm.Model`."""
        return f"category_{category + 1}"

    def _regressions(self) -> dict[int, RegressionModel]:
        """For each category that has a predictor, the regression that states it."""
        return {own: self._of_category(own) for own in self._modelled}

    @override
    def _of_category(self, category: int) -> RegressionModel:
        regression = self._dichotomies[category]
        names = self._priors.keys() & regression.priors.keys()
        regression = regression.with_priors(**{name: self._priors[name] for name in names})
        regression._additions = Additions(informed=self._additions.informed)
        return regression

    @override
    def _replaced(self, priors: Mapping[str, Any]) -> dict[str, Any]:
        """As a regression checks them, for each category."""
        regressions = list(self._regressions().values())
        fullest = max(regressions, key=lambda regression: len(regression.priors))
        found = fullest.with_priors(**priors).priors
        for name in priors.keys() & CENTRED if len(regressions) > 1 else ():
            given = found[name].listed.values() if type(found[name]) is ByDomain else [found[name]]
            if any((is_common(own, "Normal") or (0,))[0] for own in given):
                raise InputError(
                    f"The prior for {name} holds for every category, and only their differences "
                    "matter, so its mean would have no effect. Give a mean of 0. For what is known "
                    "of one category, add a potential with model.extended."
                )
        return found

    @property
    @override
    def _categories(self) -> tuple[str, ...]:
        return self.data.categories

    @property
    @override
    def _calibrated(self) -> bool:
        return self._dichotomies[-1].calibrated

    @property
    @override
    def _boundaries(self) -> Boundaries | None:
        return self._dichotomies[-1]._boundaries

    @override
    def options(self) -> dict[str, Any]:
        return self._dichotomies[-1].options()

    @override
    def coords(self) -> dict[str, list[Any]]:
        return self._dichotomies[-1].coords() | {CATEGORY: list(self._categories)}

    @override
    def quantities(self) -> list[str]:
        return self._dichotomies[-1].quantities()

    @override
    def _estimands(self) -> Sequence[Estimand]:
        return categories.ESTIMANDS[: len(self.data.estimands)]

    @override
    def _unshown_variables(self) -> set[str]:
        return self._dichotomies[-1]._unshown_variables()

    @override
    def baseline(self) -> Model[Any] | None:
        if self._dichotomies[-1].baseline() is None:
            return None
        simpler = IgnorableMultinomial(self.data, calibrate=self._calibrate)
        return self._kept_by(simpler, *self._priors)

    @override
    def complete(self, draws: Draws, rng: np.random.Generator) -> Draws:
        return prediction.complete(self, draws, rng)

    @override
    def extra(self, quantity: str, draws: Draws, rng: np.random.Generator) -> np.ndarray | None:
        if quantity in self.quantities():
            prediction.refuse_if_restated(self, "predictions")
        return None

    @override
    def _as_first_stage(self) -> FirstStage:
        counts = self.data.counts(self.data.sample.domain, len(self.data.domains))
        return as_first_stage(self.data, counts, records_truth=True)

    @override
    def _carried(
        self, draws: Draws, frame: "FrameFile", by: Columns, rng: np.random.Generator
    ) -> tuple[Model[Any], Draws]:
        return prediction.carry(self, draws, frame, by, rng)

    @override
    def _correlation_of_categories(self, first: int, second: int) -> np.ndarray:
        is_unknown = self._calibrated and bool(self.data.replicated or self.data.cluster.size)
        return np.full(len(self.data.domains) + 1, np.nan if is_unknown else np.inf)

    @override
    def _scorer(self) -> Scorer:
        return MultinomialScorer(self)

    @override
    def _wording(self) -> Wording:
        return MultinomialWording(self)


def _declare(regression: RegressionModel, model: Any, forward: bool) -> None:
    regression.declare(model, forward)
    design_error.declare(regression, Changes())


class IgnorableMultinomial(NonignorableMultinomial, stock=True):
    """Multilevel regression and poststratification (MRP): every row is worth the same."""

    name = "ignorable_multinomial"
    _short_name = "ignorable"
    assumption = IGNORABLE
    _binary = IgnorableLogistic
