"""What criteria score and checks simulate for a regression: each row, given its covariates."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special
from typing_extensions import override

from nonignorable.data.covariates.variables import Predictors
from nonignorable.models import statement
from nonignorable.models.draws import Draws
from nonignorable.models.lineage import restated
from nonignorable.models.regression.changes import changes_of
from nonignorable.models.regression.design_error import as_the_sample_sees_it
from nonignorable.models.regression.sums import Formulated, has_stock_predictor
from nonignorable.models.regression.table import COUNTS
from nonignorable.models.scoring import (
    Fitted,
    Labelled,
    Observations,
    WeightedRowScorer,
    weighted_means,
)

if TYPE_CHECKING:
    from nonignorable.models.regression.base import RegressionModel

_BOTH = np.array(0), np.array(1)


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
        sd = draws["sigma"][:, None] if model.data.distribution.sds else rows.standard_error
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


class TransformedScorer(RegressionScorer):
    """Each row is scored on the outcome's own scale, so that criteria compare across transforms."""

    def _normal(self, draws: Draws, which: np.ndarray) -> tuple[np.ndarray, np.ndarray, Any]:
        """Draws by rows of the transformed outcome's mean; its sd; and any power."""
        model, rows = self.model, self.rows(which)
        if (fitted := self.fitted(draws, rows)) is not None:
            mean = fitted.predictor
        else:
            (mean,) = statement.expressions(
                model,
                draws,
                "criteria and checks",
                lambda built: [as_the_sample_sees_it(model, built).expected(built, rows)],
            )
        return mean, draws["sigma"][:, None], draws["power"][:, None] if "power" in draws else None

    @override
    def log_likelihood(self, draws: Draws, which: np.ndarray) -> np.ndarray:
        data, outcome = self.model.data, self.outcome[which]
        assert data.transform is not None
        mean, sd, power = self._normal(draws, which)
        density = data.distribution.log_density(mean, data.transform.forward(outcome, power), sd)
        return np.asarray(density + data.transform.log_jacobian(outcome, power))

    @override
    def new_data(self, draws: Draws, rng: np.random.Generator) -> Draws:
        assert self.model.data.transform is not None
        mean, sd, power = self._normal(draws, np.arange(self.outcome.size))
        return {"observed": self.model.data.transform.inverse(rng.normal(mean, sd), power)}


class AggregatesScorer(RegressionScorer):
    """Each row is a group or a direct estimate. A share is binomial, at its effective size."""

    @property
    @override
    def noun(self) -> str:
        return "group" if self.model.data.rows_are == COUNTS else "direct estimate"

    @override
    def observations(self) -> Observations:
        data = self.model.data
        error = data.sample.standard_error
        return replace(
            super().observations(),
            labels=[f"{self.noun} {row + 1}" for row in range(data.outcome.size)],
            values=np.column_stack([data.outcome, data.units if error is None else error]),
            weight=None,
            power=None,
        )

    def _log_chances(self, draws: Draws, which: np.ndarray, what: str) -> list[np.ndarray]:
        """Those of no event and of one, for a unit of each row."""
        rows = self.rows(which)
        if (fitted := self.fitted(draws, rows)) is not None:
            return [fitted.distribution.log_density(fitted.predictor, own, None) for own in _BOTH]
        built = statement.built(self.model, draws)
        return self.from_statement(draws, rows, what, lambda unit: _of_both(built, unit, len(rows)))

    @override
    def log_likelihood(self, draws: Draws, which: np.ndarray) -> np.ndarray:
        if not self.model.data.is_share:
            return super().log_likelihood(draws, which)
        size = self.model.data.units[which]
        events = size * self.outcome[which]
        of_none, of_one = self._log_chances(draws, which, "criteria")
        ways = -np.log1p(size) - special.betaln(events + 1, size - events + 1)
        return np.asarray(ways + events * of_one + (size - events) * of_none)

    @override
    def new_data(self, draws: Draws, rng: np.random.Generator) -> Draws:
        if not self.model.data.is_share:
            return super().new_data(draws, rng)
        size = np.maximum(np.rint(self.model.data.units), 1).astype(np.int64)
        of_one = self._log_chances(draws, np.arange(size.size), "a predictive check")[1]
        return {"observed": rng.binomial(size, np.exp(np.minimum(of_one, 0))) / size}

    @override
    def observed_data(self) -> Labelled:
        return {"observed": (("unit",), self.outcome)}

    @override
    def statistics_of(self, outcome: np.ndarray) -> Draws:
        """The rows' own spread shows whether they differ by more than their errors."""
        return super().statistics_of(outcome) | {"sd of the rows": outcome.std()}


def _of_both(built: Any, unit: Any, rows: int) -> list[Any]:
    from nonignorable.models.parts.graph import log_density_in

    return [log_density_in(built, unit, np.full(rows, float(own))) for own in _BOTH]


def log_density_of_shares(built: Any, unit: Any, share: np.ndarray) -> Any:
    """The mean log density of each row's units, of which that share had the event."""
    import pytensor.tensor as pt

    parts = zip((1 - share, share), _of_both(built, unit, share.size), strict=True)
    return sum(part * pt.switch(part > 0, density, 0) for part, density in parts)
