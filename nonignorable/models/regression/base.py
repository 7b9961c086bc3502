"""What the regressions share: a linear predictor, its priors, and a pseudo-likelihood."""

import re
from abc import abstractmethod
from collections.abc import Mapping
from copy import copy
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from typing_extensions import override

from nonignorable.data.covariates.variables import Predictors
from nonignorable.data.estimands import MEANS, SHARES, names_of
from nonignorable.data.groups import Columns
from nonignorable.design.estimates import Correlation
from nonignorable.glm.laplace import INTERCEPT_SD
from nonignorable.models.base import Model, checked_calibrate
from nonignorable.models.covariates import CovariateModel
from nonignorable.models.draws import Draws
from nonignorable.models.overall import DESIGN_ERROR, UNSAMPLED_SHIFT
from nonignorable.models.priors import POSITIVE, Prior, keyword_of
from nonignorable.models.regression import carried, changes, design_error, prediction
from nonignorable.models.regression.scoring import RegressionScorer
from nonignorable.models.regression.table import Calibration, RegressionData, sd_of
from nonignorable.models.regression.wording import RegressionWording
from nonignorable.models.scoring import Scorer
from nonignorable.models.wording import Wording

if TYPE_CHECKING:
    from nonignorable.data.covariates.frame import FrameFile

SHRUNK, NORMAL = "shrunk", "normal"
NONIGNORABLE = (
    "Selection may depend on the outcome, but only in ways that the weights or the covariates "
    "record. An area with a small sample is taken to be like others with its covariates."
)
IGNORABLE = (
    "Among units with the same covariates, selection is unrelated to the outcome, so the weights "
    "are not used."
)


class RegressionModel(CovariateModel[RegressionData], stock=True):
    """A unit has the covariates x, less their population means, and a level of each grouping.

        η = intercept + x'b + Σ effect[level]
        effect ~ Normal(0, sd)                  with an sd for each grouping
        b = S · b_raw,  b_raw ~ Normal(0, sd_b) where S puts the columns on a common scale
        design_error ~ Normal(−c, s)            how far this sample is off, by its design
        likelihood = Π f(y | η + design_error)^w

    The pseudo-likelihood weight w is proportional to the survey weight, so the regression is the
    population's, however the sample was selected.
    A domain's `p` or `mu` is the mean of `expected` over its frame, and nothing is added to it.

    w is scaled within each domain. If that sets them apart, η also has the term
    `b_thinness` · thinness[domain], which lets thinly sampled domains differ from the others.
    Where clusters were drawn, the levels that were missed have the term `unsampled_shift`.
    """

    dims: ClassVar = dict.fromkeys(names_of((*SHARES, *MEANS)), ("domain",))
    uses_weights: ClassVar[bool] = True

    _unshown = (DESIGN_ERROR, UNSAMPLED_SHIFT)
    _outcome_level = ("intercept",)
    _where_to_state = "State how the outcomes arise in outcome_distribution(model, rows)."

    def __init__(
        self,
        data: RegressionData,
        priors: Mapping[str, Any] | None = None,
        *,
        calibrate: bool | None = None,
    ) -> None:
        self._calibrate = checked_calibrate(calibrate)
        self.effects = _effect_names(data.groups)
        """For each grouping, the name of its varying intercepts."""
        dims = {
            name: ("domain" if group == data.domain_group else f"{name}_level",)
            for group, name in enumerate(self.effects)
        }
        vars(self).update(
            dims=self.dims | dims | {"b": ("term",)},
            keywords=self.keywords | {"b": (SHRUNK,)} | dict.fromkeys(self.effects, (NORMAL,)),
            supports=self.supports | dict.fromkeys(map(sd_of, ("b", *self.effects)), POSITIVE),
        )
        super().__init__(data, priors)

    @override
    def default_priors(self) -> dict[str, Any]:
        """The defaults are stated in log-odds, or in a continuous outcome's sds."""
        centre = self._rounded(self.data.centre)
        outcome_sd = self.data.outcome_sd
        priors: dict[str, Any] = {
            "intercept": Prior("Normal", centre, self._rounded(INTERCEPT_SD * outcome_sd))
        }
        if self.data.terms:
            priors |= {"b": SHRUNK, "sd_b": Prior("HalfNormal", self._rounded(outcome_sd))}
        for name in self.effects:
            # A prior that is highest at 0 would make small areas' intervals too narrow.
            priors |= {name: NORMAL, sd_of(name): Prior("Gamma", 2, float(f"{2 / outcome_sd:.4g}"))}
        if self.thinness().any():
            priors["b_thinness"] = Prior("Normal", 0, self._rounded(outcome_sd))
        return priors

    @override
    def declare(self, model: Any, forward: bool) -> None:
        import pymc as pm

        from nonignorable.models.parts.coordinates import WhitenedNormal

        data = self.data
        information = self._information()
        for name in ("intercept", "b_thinness", *map(sd_of, ("b", *self.effects))):
            if name in self._priors:
                self.variable(name)
        if self.is_hierarchical("b"):
            slopes = self._slopes
            seen = information @ (data.sample.columns @ slopes.matrix) ** 2 * slopes.is_built_in
            raw = pm.Normal(
                "b_raw", 0, model["sd_b"], dims="term", default_transform=WhitenedNormal(seen)
            )
            slopes.declare(raw)
        elif data.terms:
            self.variable("b")
        for name, levels, size in zip(
            self.effects, data.sample.levels.T, data.group_sizes, strict=True
        ):
            if self.is_hierarchical(name):
                whitened = WhitenedNormal(np.bincount(levels, information, size))
                sd = design_error.effect_sd(self, name, model, np.bincount(levels, None, size) == 0)
                pm.Normal(name, 0, sd, dims=self.dims[name], default_transform=whitened)
            else:
                self.variable(name)

    def linear_predictor(self, model: Any, rows: Predictors) -> Any:
        """η for some rows, of the sample or of the frame."""
        import pytensor.tensor as pt

        predictor = model["intercept"] + pt.zeros(len(rows))
        if self.data.terms:
            predictor += pt.dot(rows.columns, model["b"])
        for name, levels in zip(self.effects, rows.levels.T, strict=True):
            predictor += model[name][levels]
        if "b_thinness" in self._priors:
            predictor += model["b_thinness"] * self.thinness()[rows.domain]
        if UNSAMPLED_SHIFT in model and not rows.is_sample:
            predictor += model[UNSAMPLED_SHIFT] * design_error.is_unsampled(self, rows)
        return predictor

    @abstractmethod
    def expected(self, model: Any, rows: Predictors) -> Any:
        """The mean of the true outcome in each of those rows. Predictions follow from this."""

    @abstractmethod
    def outcome_distribution(self, model: Any, rows: Predictors) -> Any:
        """The recorded outcome in each of those rows, as a PyMC `.dist()`."""

    def true_distribution(self, model: Any, rows: Predictors) -> Any:
        """The true outcome in each of those rows, where that is not the recorded one."""
        import pymc as pm

        mean = self.expected(model, rows)
        return (
            pm.Bernoulli.dist(mean) if self.data.is_share else pm.Normal.dist(mean, model["sigma"])
        )

    def nonsampled_distribution(self, model: Any, rows: Predictors) -> Any:
        """The true outcome in each of those rows, given that its unit was not sampled."""
        if changes.changes_in(model).records_truth:
            return self.outcome_distribution(model, rows)
        return self.true_distribution(model, rows)

    @override
    def potential(self, model: Any) -> Any:
        from nonignorable.models.parts.graph import log_density_in

        distribution = self.outcome_distribution(model, self.data.sample)
        weight = self._pseudo_weights(changes.changes_in(model))
        total = (weight * log_density_in(model, distribution, self.data.outcome)).sum()
        total.tag.of_outcomes = True
        return total

    @override
    def _declare_remaining(self, model: Any) -> None:
        changes.find_changes(self, model)
        design_error.declare(self, changes.changes_in(model))

    @override
    def _add_likelihood(self, model: Any) -> None:
        from nonignorable.models.parts.distributions import add_likelihood

        total = design_error.as_the_sample_sees_it(self, model).potential(model)
        add_likelihood(model, total)
        if (stated := changes.stated_part(total)) is not total:
            model["likelihood"].tag.of_the_sample = total if stated is None else stated

    @override
    def _after_likelihood(self, model: Any) -> None:
        prediction.name_estimands(self, model)

    @property
    def calibration(self) -> Calibration:
        """What the design implies for this model."""
        return self.data.with_weights if self.uses_weights else self.data.without_weights

    @property
    def calibrated(self) -> bool:
        """As asked; or by default, wherever there are weights or a design to allow for."""
        if self._calibrate is not None:
            return self._calibrate
        return self.data.designed or (self.uses_weights and self.data.weighted)

    def worth(self) -> np.ndarray:
        """Each row's pseudo-likelihood weight. Without calibration, they average 1."""
        if self.calibrated:
            return self.calibration.pseudo_weight
        weight = self.data.weight
        return weight / weight.mean() if self.uses_weights else np.ones(weight.size)

    def _pseudo_weights(self, found: changes.Changes) -> np.ndarray:
        """A subclass that changes the distribution says for itself how the variances differ."""
        if found.is_stock or not self.calibrated:
            return self.worth()
        calibration = self.calibration
        return np.asarray(self.worth() * (calibration.plain_weight / calibration.pseudo_weight))

    def thinness(self) -> np.ndarray:
        """How many units a row with w = 1 stands for in each domain, standardised; or all 0."""
        return self.calibration.thinness * self.calibrated

    def is_hierarchical(self, name: str) -> bool:
        """Whether `b` or an effect has its built-in prior, whose sd is unknown."""
        return keyword_of(self._priors.get(name)) is not None

    @override
    def options(self) -> dict[str, Any]:
        return {} if self._calibrate is None else {"calibrate": self._calibrate}

    @override
    def coords(self) -> dict[str, list[Any]]:
        coords = super().coords() | ({"term": list(self.data.terms)} if self.data.terms else {})
        for group, name in enumerate(self.effects):
            coords[self.dims[name][0]] = list(self.data.levels(group))
        return coords

    def _information(self) -> np.ndarray:
        """Roughly what each row says of its η, to guide a sampler."""
        pilot = self.calibration
        residual_sd = self.data.outcome_sd * np.exp(pilot.log_sds[-1])
        return self.data.distribution.information(self.worth(), pilot.fitted, residual_sd)

    @override
    def _replaced(self, priors: Mapping[str, Any]) -> dict[str, Any]:
        """An sd is a parameter only beside the built-in prior that uses it."""
        model = copy(self)
        defaults = self.default_priors()
        model._priors = dict(self._priors)
        for name in self._priors.keys() & priors.keys() & {"b", *self.effects}:
            spread = model._priors.pop(sd_of(name), defaults[sd_of(name)])
            if keyword_of(self._checked(name, priors[name])):
                model._priors[sd_of(name)] = spread
        replaced = Model._replaced(model, priors)
        return {name: replaced[name] for name in defaults if name in replaced} | replaced

    def _without_weights(self, kind: type["RegressionModel"]) -> Model[Any] | None:
        """The ignorable model with these priors. Without weights it would be this one."""
        if not (self.uses_weights and self.data.weighted):
            return None
        return self._kept_by(kind(self.data, calibrate=self._calibrate), *self._priors)

    @property
    @override
    def _calibrated(self) -> bool:
        return self.calibrated

    @override
    def _correlation_of_rates(
        self, rates: np.ndarray, draws: Draws, which: list[int]
    ) -> Correlation:
        return design_error.correlation(self, rates, draws, which)

    @override
    def complete(self, draws: Draws, rng: np.random.Generator) -> Draws:
        return prediction.complete(self, draws, rng)

    @override
    def extra(self, quantity: str, draws: Draws, rng: np.random.Generator) -> np.ndarray | None:
        prediction.refuse_if_left_out(self, quantity, draws, rng)
        return None

    @override
    def _carried(
        self, draws: Draws, frame: "FrameFile", by: Columns, rng: np.random.Generator
    ) -> tuple[Model[Any], Draws]:
        return carried.carry(self, draws, frame, by, rng)

    @override
    def _unshown_variables(self) -> set[str]:
        """A summary lists the coefficients, but not the many varying intercepts."""
        return super()._unshown_variables() - {"sigma"} | set(self.effects)

    @override
    def _scorer(self) -> Scorer:
        return RegressionScorer(self)

    @override
    def _wording(self) -> Wording:
        return RegressionWording(self)


def _effect_names(groups: tuple[str, ...]) -> tuple[str, ...]:
    stems = ["b"]
    for group in groups:
        stem = re.sub(r"\W+", "_", group).strip("_") or "group"
        while stem in stems:
            stem += "_"
        stems.append(stem)
    return tuple(f"{stem}_effect" for stem in stems[1:])
