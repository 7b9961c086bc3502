"""What criteria score and checks simulate for a mean: each outcome, given its size or weight."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from typing_extensions import override

from nonignorable.glm.outcomes import NORMAL
from nonignorable.models import statement
from nonignorable.models.draws import Draws, as_draws, in_blocks, size_of
from nonignorable.models.lineage import in_step, overrides, proved, restated, underivable
from nonignorable.models.overall import DESIGN_ERROR
from nonignorable.models.scoring import (
    CLUSTERS_IGNORED,
    Fitted,
    Observations,
    RowScorer,
    sample_statistics,
)
from nonignorable.support import compat

if TYPE_CHECKING:
    from nonignorable.models.mean.base import MeanModel
    from nonignorable.models.mean.survey import SurveyMean


PROVED_FOR = ("pfeffermann", "predictive", "spline")
"""The models whose normal distributions are copied in NumPy, as a shortcut."""
Units = tuple[np.ndarray, np.ndarray]
"""The sizes and the selection probabilities of some of a frame's units."""
_VALUES_AT_ONCE = 10_000_000


class FrameScorer(RowScorer[Units]):
    """Scores the sampled units whose size is known. A check draws a new Poisson sample."""

    model: MeanModel

    @property
    @override
    def outcome(self) -> np.ndarray:
        return self.model.data.outcome[self.model.scored]

    @override
    def rows(self, which: np.ndarray) -> Units:
        units = np.flatnonzero(self.model.scored)[which]
        return self.model.data.size[units], self.model.data.probability[units]

    @property
    def is_normal(self) -> bool:
        """Whether `conditional` is the whole distribution: a stock model's, or a subclass's own."""
        own = overrides(self.model, "conditional") and in_step(self.model, "conditional")
        return own or proved(self.model, PROVED_FOR)

    @override
    def fitted(self, draws: Draws, rows: Units) -> Fitted | None:
        if not self.is_normal:
            return None
        mean, sd = self.model.conditional(draws, *rows)
        return Fitted(NORMAL, np.broadcast_to(mean, (size_of(draws), rows[0].size)), sd)

    @override
    def stated(self, built: Any, rows: Units) -> Any:
        return statement.for_each(self.model.outcome_distribution(built, *rows), rows[0].size)

    @override
    def is_stated(self) -> bool:
        """A subclass that writes its own `conditional` may start from its parent's."""
        model = self.model
        own_moments = overrides(model, "moments") and not overrides(model, "outcome_distribution")
        return self.is_normal or (super().is_stated() and not own_moments)

    def moments(self, draws: Draws, units: Units) -> tuple[np.ndarray, np.ndarray]:
        """Draws by units: the mean and sd of a normal outcome."""
        if proved(self.model, PROVED_FOR):
            return self.model._stock_moments(draws, *units)
        what = "a conditional mean and sd"

        def parameters(outcomes: Any) -> list[Any]:
            if not isinstance(outcomes.owner.op, compat.pymc().Normal):
                raise underivable(self.model, what, "its outcome is not normal.")
            ones = np.ones(units[0].size)
            return [ones * own for own in outcomes.owner.op.dist_params(outcomes.owner)]

        mean, sd = self.from_statement(draws, units, what, parameters)
        return mean, sd

    def expected(self, draws: Draws, units: Units) -> np.ndarray:
        """Draws by units: the outcome's mean."""
        if (fitted := self.fitted(draws, units)) is not None:
            return fitted.predictor
        what = "the fitted curve"

        def mean(outcomes: Any) -> list[Any]:
            if (found := statement.mean_of(outcomes)) is None:
                raise underivable(self.model, what, "PyMC knows no mean of its distribution.")
            return [found]

        return self.from_statement(draws, units, what, mean)[0]

    @override
    def statistics(self) -> Draws:
        return self.statistics_of(self.model.outcome)

    @override
    def replicate(self, draws: Draws, rng: np.random.Generator) -> Draws:
        return as_draws([*map(self.statistics_of, self._samples(draws, rng))])

    def _samples(self, draws: Draws, rng: np.random.Generator) -> Iterator[np.ndarray]:
        model, what = self.model, "a predictive check"
        sizes = np.append(model.size, model.data.rest_size)
        chances = np.append(model.data.probability[model.used], model.data.rest_probability)

        def select() -> np.ndarray:
            """A new Poisson sample of the frame. Without a frame, the same units again."""
            units = np.flatnonzero(rng.random(sizes.size) < chances)
            return units if units.size >= 2 and model.data.whole else np.arange(model.size.size)

        # A graph is slow to set up, so it simulates whole populations for many draws at once.
        step = 1 if self.is_normal else max(_VALUES_AT_ONCE // sizes.size, 1)
        for block in in_blocks(draws, step):
            if step == 1:
                units = select()
                yield self.simulate(block, (sizes[units], chances[units]), what, rng)[0]
            else:
                for population in self.simulate(block, (sizes, chances), what, rng):
                    yield population[select()]


class SurveyScorer(RowScorer[np.ndarray]):
    """Scores every row of a survey, within its domain. Rows go by their positions."""

    model: SurveyMean
    not_stated = "its own potential does not say how one unit varies."
    if_check_fails = "The estimates are calibrated to the design, and need no normal outcome."

    @property
    @override
    def outcome(self) -> np.ndarray:
        return self.model.data.outcome

    @override
    def rows(self, which: np.ndarray) -> np.ndarray:
        return which

    @override
    def fitted(self, draws: Draws, rows: np.ndarray) -> Fitted | None:
        if restated(self.model):
            return None
        data, size = self.model.data, size_of(draws)
        mu, sigma = (
            draws[name].reshape(size, -1)[:, data.domain[rows]] for name in ("mu", "sigma")
        )
        mu = mu + draws.get(DESIGN_ERROR, np.zeros(1))[:, None]
        return Fitted(NORMAL, mu, sigma / np.sqrt(data.weight[rows]))

    @override
    def stated(self, built: Any, rows: np.ndarray) -> Any:
        raise underivable(self.model, "criteria or a check", self.not_stated)

    @override
    def observations(self) -> Observations:
        data = self.model.data
        return replace(super().observations(), domain=data.domain, domains=data.domains)

    @override
    def statistics_of(self, outcome: np.ndarray) -> Draws:
        """One row has no sd, so a domain of one is left blank."""
        parts = np.split(outcome, np.cumsum(self.model.data.n)[:-1])
        found = [sample_statistics(part if part.size > 1 else np.full(2, np.nan)) for part in parts]
        return {name: self.model._shaped(values) for name, values in as_draws(found).items()}

    @property
    @override
    def unknown_clusters(self) -> str:
        return CLUSTERS_IGNORED if self.model.data.clustered else ""
