"""What the regressions share: a linear predictor, its priors, and a pseudo-likelihood."""

from abc import abstractmethod
from collections.abc import Mapping
from copy import copy
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from typing_extensions import override

from nonignorable.data.covariates.variables import Predictors
from nonignorable.data.estimands import MEANS, SHARES, names_of
from nonignorable.data.groups import Columns
from nonignorable.data.maps.boundaries import Boundaries
from nonignorable.design.estimates import Correlation
from nonignorable.glm.laplace import INTERCEPT_SD
from nonignorable.models.base import Model, checked_calibrate
from nonignorable.models.covariates import CovariateModel
from nonignorable.models.draws import Draws
from nonignorable.models.first_stage import FirstStage
from nonignorable.models.overall import DESIGN_ERROR, UNSAMPLED_SHIFT
from nonignorable.models.populations import PopulationSource
from nonignorable.models.priors import POSITIVE, UNIT, Prior, keyword_of
from nonignorable.models.regression import (
    carried,
    changes,
    design_error,
    effects,
    populations,
    prediction,
)
from nonignorable.models.regression.scoring import (
    AggregatesScorer,
    RegressionScorer,
    TransformedScorer,
    log_density_of_shares,
)
from nonignorable.models.regression.table import (
    ESTIMATES,
    UNITS,
    Calibration,
    RegressionData,
    mix_of,
    sd_of,
)
from nonignorable.models.regression.wording import RegressionWording
from nonignorable.models.scoring import Scorer
from nonignorable.models.wording import Wording

if TYPE_CHECKING:
    from nonignorable.data.covariates.frame import FrameFile

SHRUNK = "shrunk"
NONIGNORABLE = (
    "Selection may depend on the outcome, but only in ways that the weights or the covariates "
    "record. An area with a small sample is taken to be like others with its covariates."
)
IGNORABLE = (
    "Among units with the same covariates, selection is unrelated to the outcome, so the weights "
    "are not used."
)
OF_ESTIMATES = (
    "Each direct estimate is unbiased, its standard error is known, and it is independent of the "
    "others. An area with a poor estimate is taken to be like others with its covariates."
)


class RegressionModel(CovariateModel[RegressionData], stock=True):
    """A unit has the covariates x, less their population means, and a level of each grouping.

        η = intercept + x'b + Σ effect[level]   where a varying slope is times its column
        effect ~ Normal(0, sd)                  or a walk, or on a map: see `effects.py`
        b = S · b_raw,  b_raw ~ Normal(0, sd_b) where S puts the columns on a common scale
        design_error ~ Normal(−c, s)            how far this sample is off, by its design
        likelihood = Π f(y | η + design_error)^w

    The pseudo-likelihood weight w is proportional to the survey weight, so the regression is the
    population's, however the sample was selected.
    A domain's `p` or `mu` is the mean of `expected` over its frame, and nothing is added to it.

    w is scaled within each domain. If that sets them apart, η also has the term
    `b_thinness` · thinness[domain], which lets thinly sampled domains differ from the others.
    Where clusters were drawn, the levels that were missed have the term `unsampled_shift`.

    A row may instead be a group, or a direct estimate. A share then counts for the units that it
    is worth, and a mean has its standard error as its sd.
    """

    dims: ClassVar = dict.fromkeys(names_of((*SHARES, *MEANS)), ("domain",))
    uses_weights: ClassVar[bool] = True

    _unshown = (DESIGN_ERROR, UNSAMPLED_SHIFT, design_error.SLOPE_ERROR)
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
        self.effects = effects.names_of_effects(data)
        """For each grouping, the name of its varying intercepts, slopes or walk."""
        dims = {
            name: ("domain" if group == data.domain_group else f"{name}_level",)
            for group, name in enumerate(self.effects)
        }
        keywords = {name: (effects.keyword(data, at),) for at, name in enumerate(self.effects)}
        supports = dict.fromkeys(map(sd_of, ("b", *self.effects)), POSITIVE)
        if data.varying.area_map is not None:
            name = self.effects[data.varying.area_map.group]
            dims[effects.spatial_of(name)] = (effects.ON_THE_MAP,)
            supports[mix_of(name)] = UNIT
        if data.rows_are == ESTIMATES and self.assumption in (NONIGNORABLE, IGNORABLE):
            vars(self).update(assumption=OF_ESTIMATES)
        vars(self).update(
            dims=self.dims | dims | {"b": ("term",)},
            keywords=self.keywords | {"b": (SHRUNK,)} | keywords,
            supports=self.supports | supports,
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
        for group, name in enumerate(self.effects):
            priors |= effects.default_priors(self.data, group, name)
        if self.thinness().any():
            priors["b_thinness"] = Prior("Normal", 0, self._rounded(outcome_sd))
        return priors

    @override
    def declare(self, model: Any, forward: bool) -> None:
        import pymc as pm

        from nonignorable.models.parts.coordinates import WhitenedNormal

        data = self.data
        information = self._information()
        spreads = (name(own) for own in ("b", *self.effects) for name in (sd_of, mix_of))
        for name in ("intercept", "b_thinness", *spreads):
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
        for group, name in enumerate(self.effects):
            if self.is_hierarchical(name):
                effects.declare(self, model, group, information)
            else:
                self.variable(name)

    def linear_predictor(self, model: Any, rows: Predictors) -> Any:
        """η for some rows, of the sample or of the frame."""
        import pytensor.tensor as pt

        varying = self.data.varying
        predictor = model["intercept"] + pt.zeros(len(rows))
        if self.data.terms:
            predictor += pt.dot(rows.columns, model["b"])
        for group, name in enumerate(self.effects):
            effect, times = model[name][rows.levels[:, group]], varying.multiplier(group, rows)
            predictor += effect if times is None else effect * times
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
        import pytensor.tensor as pt

        from nonignorable.models.parts.graph import log_density_in

        outcome, transform = self.data.outcome, self.data.transform
        distribution = self.outcome_distribution(model, self.data.sample)
        weight = self._pseudo_weights(changes.changes_in(model))
        if self.data.is_share and self.data.rows_are != UNITS:
            total = (weight * log_density_of_shares(model, distribution, outcome)).sum()
        elif transform is not None:
            power = self._power(model)
            density = log_density_in(model, distribution, self.data.modelled(power, pt))
            total = (weight * (density + transform.log_jacobian(outcome, power))).sum()
        else:
            total = (weight * log_density_in(model, distribution, outcome)).sum()
        total.tag.of_outcomes = True
        return total

    def _power(self, model: Any) -> Any:
        """The transform's power, if that is a parameter."""
        return model["power"] if self.data.transform and "power" in self._priors else None

    def _mean(self, model: Any, rows: Predictors) -> Any:
        """`expected`, taken back through any transform."""
        import pytensor.tensor as pt

        expected, transform = self.expected(model, rows), self.data.transform
        if transform is None:
            return expected
        return transform.moments(expected, model["sigma"], self._power(model), pt)[0]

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
        if self.data.rows_are != UNITS:
            return bool(self._calibrate is not False and self.calibration.thinness.any())
        if self._calibrate is not None:
            return self._calibrate
        return self.data.designed or (self.uses_weights and self.data.weighted)

    def worth(self) -> np.ndarray:
        """Each row's pseudo-likelihood weight. Units without calibration average 1."""
        if self.calibrated or self.data.rows_are != UNITS:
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
    def quantities(self) -> list[str]:
        """With no population, the coefficients lead."""
        return super().quantities() or ["b" if self.data.terms else "intercept"]

    @override
    def options(self) -> dict[str, Any]:
        return {} if self._calibrate is None else {"calibrate": self._calibrate}

    @override
    def coords(self) -> dict[str, list[Any]]:
        coords = super().coords() | ({"term": list(self.data.terms)} if self.data.terms else {})
        for group, name in enumerate(self.effects):
            coords[self.dims[name][0]] = list(self.data.levels(group))
        if self.data.varying.area_map is not None:
            coords[effects.ON_THE_MAP] = list(self.data.varying.area_map.areas)
        return coords

    @property
    @override
    def _boundaries(self) -> Boundaries | None:
        area_map = self.data.varying.area_map
        return None if area_map is None else area_map.boundaries

    def _information(self) -> np.ndarray:
        """Roughly what each row says of its η, to guide a sampler."""
        pilot = self.calibration
        residual_sd = self.data.sample.standard_error
        if residual_sd is None:
            residual_sd = self.data.outcome_sd * np.exp(pilot.log_sds[-1])
        return self.data.distribution.information(self.worth(), pilot.fitted, residual_sd)

    @override
    def _replaced(self, priors: Mapping[str, Any]) -> dict[str, Any]:
        """An sd is a parameter only beside the built-in prior that uses it."""
        model = copy(self)
        defaults = self.default_priors()
        model._priors = dict(self._priors)
        for name in self._priors.keys() & priors.keys() & {"b", *self.effects}:
            for own in defaults.keys() & {sd_of(name), mix_of(name)}:
                spread = model._priors.pop(own, defaults[own])
                if keyword_of(self._checked(name, priors[name])):
                    model._priors[own] = spread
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
    def _as_first_stage(self) -> FirstStage:
        records_truth = changes.changes_of(self).records_truth
        return prediction.as_first_stage(self.data, self.data.sums()[:, None], records_truth)

    @override
    def _carried(
        self, draws: Draws, frame: "FrameFile", by: Columns, rng: np.random.Generator
    ) -> tuple[Model[Any], Draws]:
        return carried.carry(self, draws, frame, by, rng)

    @override
    def _populations(self, draws: Draws, rng: np.random.Generator) -> PopulationSource:
        return populations.SimulatedPopulations(self, draws, rng)

    @override
    def _population_size(self) -> int:
        return populations.size(self)

    @override
    def _unshown_variables(self) -> set[str]:
        """A summary lists the coefficients, but not the many varying effects."""
        varying = {*self.effects, *map(effects.spatial_of, self.effects)}
        return super()._unshown_variables() - {"sigma"} | varying

    @override
    def _scorer(self) -> Scorer:
        if self.data.transform is not None:
            return TransformedScorer(self)
        return RegressionScorer(self) if self.data.rows_are == UNITS else AggregatesScorer(self)

    @override
    def _wording(self) -> Wording:
        return RegressionWording(self)
