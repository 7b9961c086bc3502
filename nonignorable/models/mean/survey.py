"""Pfeffermann's model for each domain of a survey, calibrated to the design."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from typing_extensions import override

from nonignorable.data.estimands import MEANS, Estimand, names_of, with_overall
from nonignorable.data.record import OVERALL
from nonignorable.design.estimates import Correlation
from nonignorable.models import overall
from nonignorable.models.draws import Draws
from nonignorable.models.first_stage import FirstStage
from nonignorable.models.mean.bootstrap import Bootstrap
from nonignorable.models.mean.measurements import Measurements
from nonignorable.models.mean.scoring import SurveyScorer
from nonignorable.models.mean.vague import VaguePriors
from nonignorable.models.mean.wording import SurveyWording
from nonignorable.models.populations import PopulationSource
from nonignorable.models.priors import POSITIVE
from nonignorable.models.scoring import Scorer
from nonignorable.models.wording import Wording

if TYPE_CHECKING:
    from nonignorable.support.chart import Chart, Pick

from nonignorable.models.mean import survey_prediction as prediction

_OWN = "own_variance"
"""The `pm.Data` that holds the part of each domain's variance which is not the shared error's."""


class SurveyMean(VaguePriors[Measurements], stock=True):
    """In each domain, a unit's variance is proportional to its selection probability.

        Y | π ~ Normal(μ, πσ²)
        μ and log σ are flat

    The rows enter through their weighted mean m and variance S², which are distributed as

        m ~ Normal(μ, σ² / W)
        ν S² / σ² ~ ChiSquared(ν)

    Independent units would give W = Σ 1/π and ν = n − 1. Calibration takes ν from the design, and
    sets W so that S² / W is the design's variance of m. Then μ is Student t about m.

    Where domains that share clusters are added up to `mu_all`, m is about μ + `design_error`.
    """

    family = "mean"
    name = "survey"
    assumption = "Selection may depend on the outcome, but only in ways that the weights record."
    dims: ClassVar = dict.fromkeys(("mu", "sigma", "finite_mean", "total"), ("domain",))
    supports: ClassVar = {"sigma": POSITIVE}
    keywords: ClassVar = {"mu": ("flat",), "sigma": ("reference",)}

    _short_name = "pfeffermann"
    _unshown = overall.NAMES
    _where_to_state = (
        "A survey's mean rests on the weighted mean and its design variance, and on no "
        "distribution of single outcomes. To state one, subclass NonignorableLinear and give "
        "frame=, which may be one row that holds N."
    )

    def __init__(self, data: Measurements, priors: Mapping[str, Any] | None = None) -> None:
        if data.domains == (OVERALL,):
            vars(self)["dims"] = {}  # Without domains these are scalars, as in the other models.
        super().__init__(data, priors)

    @override
    def default_priors(self) -> dict[str, Any]:
        return {"mu": "flat", "sigma": "reference"}

    @override
    def declare(self, model: Any, forward: bool) -> None:
        mean, variance, weight = self.moments()
        self.located("mu", mean, np.sqrt(variance / weight), forward)
        self.spread("sigma", np.sqrt(variance), forward)

    @override
    def potential(self, model: Any) -> Any:
        import pytensor.tensor as pt

        mu, sigma = model["mu"], model["sigma"]
        mean, variance, weight = self.moments()
        degrees_of_freedom = self._shaped(self.data.means.degrees_of_freedom)
        weight = weight / model[_OWN] if _OWN in model else weight
        squares = degrees_of_freedom * variance + weight * (mu - mean) ** 2
        return (-(degrees_of_freedom + 1) * pt.log(sigma) - squares / (2 * sigma**2)).sum()

    @override
    def inputs(self) -> dict[str, np.ndarray]:
        sd = prediction.error_sd(self)
        if sd is None:
            return {}
        own = prediction.overall_of(self).own if sd else np.ones(len(self.data.domains))
        return {overall.SD: np.array(sd), _OWN: np.asarray(own)}

    @override
    def _declare_remaining(self, model: Any) -> None:
        from nonignorable.models.parts.estimands import name_estimand

        overall.declare_design_error(model)
        if self.data.whole is not None:
            whole = prediction.overall_of(self)
            whole.declare_composition()
            name_estimand(model, "mu_all", whole.combined(model["mu"], model))

    @override
    def _add_likelihood(self, model: Any) -> None:
        from nonignorable.models.parts.distributions import add_likelihood

        seen = {}
        if overall.DESIGN_ERROR in model:
            seen[model["mu"]] = model["mu"] + model[overall.DESIGN_ERROR]
        add_likelihood(model, self.potential(model), seen)

    @override
    def _with_design_error(self, draws: Draws, rng: np.random.Generator) -> Draws:
        return prediction.with_design_error(self, draws, rng)

    def moments(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The weighted mean m, the weighted variance S² and the calibrated total weight W."""
        estimates, spread = self.data.means.superpopulation, self.data.means.spread
        weight = spread / estimates.variance
        return self._shaped(estimates.estimate), self._shaped(spread), self._shaped(weight)

    def _shaped(self, by_domain: np.ndarray) -> np.ndarray:
        """Values whose last axis is the domains, in the shape of this model's variables."""
        return by_domain if self.dims else by_domain[..., 0]

    @override
    def coords(self) -> dict[str, list[Any]]:
        return super().coords() if self.dims else {}

    @override
    def complete(self, draws: Draws, rng: np.random.Generator) -> Draws:
        return prediction.complete(self, draws, rng)

    @override
    def _populations(self, draws: Draws, rng: np.random.Generator) -> PopulationSource:
        return Bootstrap(self)

    @override
    def closed_form(self, quantity: str, level: float) -> dict[str, np.ndarray]:
        return prediction.closed_form(self, quantity, level)

    @override
    def quantities(self) -> list[str]:
        names = names_of(MEANS)
        return names if self.data.whole is None else with_overall(names)

    @override
    def _estimands(self) -> Sequence[Estimand]:
        return MEANS

    @override
    def _as_first_stage(self) -> FirstStage:
        data, means = self.data, self.data.means
        sizes = means.represented if np.isfinite(means.represented).all() else means.weight_total
        totals = np.bincount(data.domain, data.outcome)[:, None]
        return FirstStage(
            shares=sizes / sizes.sum(),
            size=np.rint(means.represented),
            n=data.n,
            total=totals if data.counted else None,
            are_separate=True,
            variance=means.spread * np.maximum(data.n - 1, 1) / means.weight_total,
        )

    @override
    def _design_correlation(
        self, quantity: str, draws: Draws, pair: np.ndarray, first: int, second: int
    ) -> Correlation:
        """Both count only as far as each domain's posterior rests on its own data."""
        if (estimates := prediction.estimates_of(self.data.means).get(quantity)) is None:
            return Correlation()
        reliance = np.minimum(pair.var(axis=0) / estimates.variance[[first, second]], 1)
        own = self.inputs().get(_OWN) if quantity != "total" else None
        stated = 0.0 if own is None else overall.shared_correlation(own, first, second)
        part = float(np.sqrt(reliance.prod()))
        return Correlation(estimates.correlation(first, second), part, part * stated)

    @override
    def _scorer(self) -> Scorer:
        return SurveyScorer(self)

    @override
    def _wording(self) -> Wording:
        return SurveyWording(self)

    @override
    def _selection_plot(self, draws: Draws, pick: "Pick") -> "Chart":
        from nonignorable.models.mean.plots import outcome_by_weight

        return outcome_by_weight(self.data, *pick(12))
