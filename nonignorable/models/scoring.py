"""What criteria score, and what predictive checks simulate. Each family has a `Scorer`."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np
from scipy import sparse
from typing_extensions import override

from nonignorable.data.record import OVERALL
from nonignorable.design.estimates import mean_and_variance, quotient
from nonignorable.glm.outcomes import OutcomeDistribution
from nonignorable.models import statement
from nonignorable.models.draws import Draws, as_draws, in_blocks
from nonignorable.models.lineage import Additions, in_step, underivable
from nonignorable.support import compat

if TYPE_CHECKING:
    from nonignorable.models.base import Model

Rows = TypeVar("Rows")
Labelled = dict[str, tuple[tuple[str, ...], np.ndarray]]
"""Arrays by name, each with its dimensions."""
_VALUES_AT_ONCE = 4_000_000
_THIRDS = ("low", "middling", "high")
CLUSTERS_IGNORED = "This takes units as independent, whatever their clusters."


@dataclass(frozen=True)
class Observations:
    """The distinct observations that criteria score, each standing for `counts` units."""

    labels: list[str]
    counts: np.ndarray
    domain: np.ndarray
    domains: tuple[str, ...]
    values: np.ndarray
    """What was observed. Fits are comparable only when these and the counts agree."""
    weight: np.ndarray | None = None
    """What each one's score counts for, if not 1."""
    power: np.ndarray | None = None
    """Each observation's pseudo-likelihood weight in the fit, if not 1."""
    cluster: np.ndarray | None = None


class Scorer(ABC):
    """A model's observations, their log-likelihood at any draws, and new ones like them."""

    whole_says_most = False
    """Whether a check's plot shows the statistics of the whole sample, and not each domain's."""
    varies = True
    """Whether the scores differ from draw to draw. If not, ArviZ's LOO would be meaningless."""
    if_check_fails = ""
    """What a reader should be told then."""

    def __init__(self, model: Model[Any]) -> None:
        self.model = model

    @property
    def noun(self) -> str:
        """What one observation is."""
        return "sampled unit"

    @abstractmethod
    def observations(self) -> Observations:
        """The units of cross-validation."""

    @abstractmethod
    def log_likelihood(self, draws: Draws, which: np.ndarray) -> np.ndarray:
        """Draws by the observations at the positions `which`."""

    @abstractmethod
    def statistics(self) -> Draws:
        """What a check compares, in the observed sample."""

    @abstractmethod
    def replicate(self, draws: Draws, rng: np.random.Generator) -> Draws:
        """The `statistics` of a new sample, for each draw."""

    @abstractmethod
    def observed_data(self) -> Labelled:
        """ArviZ's group of that name."""

    @abstractmethod
    def new_data(self, draws: Draws, rng: np.random.Generator) -> Draws:
        """New values of `observed_data`, for each draw."""

    def events_by_column(self) -> tuple[np.ndarray, Callable[..., np.ndarray]] | None:
        """If `observed_data` are counts: the events in each of ArviZ's units or clusters.

        The function gives new ones, from draws and a generator. `az.loo_pit` needs both.
        """
        return None

    def discrepancies(self, draws: Draws, rng: np.random.Generator) -> Draws:
        """Measures of misfit at each draw: a new sample's less the observed sample's."""
        return {}

    def plug_in(self, draws: Draws) -> Draws:
        """The variables that DIC should not take at their posterior means."""
        return {}

    def owners(self, observations: Observations) -> np.ndarray:
        """The label of each observation's domain, even if all are scored together."""
        return np.array(observations.domains)[observations.domain]

    def at_finest_level(self) -> Additions:
        """What to mark the model with, so that it scores the smallest units that it can."""
        return self.model._additions

    def sampled_likelihood(self, draws: Draws, observations: Observations) -> np.ndarray:
        """The log-likelihood that was sampled, at each draw."""
        every = np.arange(observations.counts.size)
        return np.asarray(self.model.log_likelihood(draws, every) @ observations.counts)

    @property
    def counts_clusters(self) -> bool:
        """Whether the next two methods know the design's clusters."""
        return False

    def covariance(self, domain: str) -> np.ndarray | None:
        """The covariance of a domain's counts under a clustered design."""
        return None

    def counts_by_cluster(self, observations: Observations) -> sparse.csr_array | None:
        """Counts as clusters by observations."""
        return None

    @property
    def unknown_clusters(self) -> str:
        """Why a check cannot allow for the design's clusters, if it cannot."""
        return ""


@dataclass(frozen=True, eq=False)
class Fitted:
    """A stock model's distribution of some rows, as draws by rows in NumPy. It is a shortcut."""

    distribution: OutcomeDistribution
    predictor: np.ndarray
    sd: np.ndarray | None


class RowScorer(Scorer, Generic[Rows]):
    """Scores each row's outcome, given what is known of the row. `Rows` is the form of that."""

    not_stated: str = statement.OPAQUE.format("outcome_distribution")
    """Why a likelihood that is only a potential is refused."""

    @property
    @abstractmethod
    def outcome(self) -> np.ndarray:
        """The outcomes that are scored."""

    @abstractmethod
    def rows(self, which: np.ndarray) -> Rows:
        """What is known of the rows at those positions."""

    @abstractmethod
    def fitted(self, draws: Draws, rows: Rows) -> Fitted | None:
        """The distribution of those rows' outcomes, if the shortcut holds for this model."""

    @abstractmethod
    def stated(self, built: Any, rows: Rows) -> Any:
        """The distribution of those rows' outcomes in the `pm.Model`, as a `.dist()`."""

    def is_stated(self) -> bool:
        """Whether the likelihood in force is the one that `stated` gives."""
        return in_step(self.model, "outcome_distribution")

    def statistics_of(self, outcome: np.ndarray) -> Draws:
        """What a check compares, in one sample."""
        return sample_statistics(outcome)

    def from_statement(
        self,
        draws: Draws,
        rows: Rows,
        what: str,
        ask: Callable[[Any], list[Any]],
        rng: np.random.Generator | None = None,
    ) -> list[np.ndarray]:
        """Draws of what `ask` makes of the rows' stated distribution. `what` they are for."""
        if not self.is_stated():
            raise underivable(self.model, what, self.not_stated)
        return statement.expressions(
            self.model, draws, what, lambda built: ask(self.stated(built, rows)), rng
        )

    def simulate(self, draws: Draws, rows: Rows, what: str, rng: np.random.Generator) -> np.ndarray:
        """Draws by rows of new outcomes."""
        if (fitted := self.fitted(draws, rows)) is not None:
            return fitted.distribution.draw(fitted.predictor, fitted.sd, rng)
        return self.from_statement(draws, rows, what, lambda outcomes: [outcomes], rng)[0]

    @override
    def observations(self) -> Observations:
        size = self.outcome.size
        return Observations(
            labels=[f"unit {index + 1}" for index in range(size)],
            counts=np.ones(size, dtype=int),
            domain=np.zeros(size, dtype=int),
            domains=(OVERALL,),
            values=self.outcome,
        )

    @override
    def log_likelihood(self, draws: Draws, which: np.ndarray) -> np.ndarray:
        rows, outcome = self.rows(which), self.outcome[which]
        if (fitted := self.fitted(draws, rows)) is not None:
            return fitted.distribution.log_density(fitted.predictor, outcome, fitted.sd)
        compat.pymc()
        from nonignorable.models.parts.graph import log_density_in

        def densities(outcomes: Any) -> list[Any]:
            return [log_density_in(statement.built(self.model, draws), outcomes, outcome)]

        return self.from_statement(draws, rows, "criteria", densities)[0]

    @override
    def statistics(self) -> Draws:
        return self.statistics_of(self.outcome)

    @override
    def replicate(self, draws: Draws, rng: np.random.Generator) -> Draws:
        samples: list[Draws] = []
        for block in in_blocks(draws, _VALUES_AT_ONCE // self.outcome.size):
            samples += map(self.statistics_of, self.new_data(block, rng)["observed"])
        return as_draws(samples)

    @override
    def observed_data(self) -> Labelled:
        return {"observed": (("unit",), self.outcome)}

    @override
    def new_data(self, draws: Draws, rng: np.random.Generator) -> Draws:
        rows = self.rows(np.arange(self.outcome.size))
        return {"observed": self.simulate(draws, rows, "a predictive check", rng)}


class WeightedRowScorer(RowScorer[Rows]):
    """Rows with covariates. They count for their weights, since the model is of the population."""

    @abstractmethod
    def pseudo_weights(self) -> np.ndarray:
        """Each row's weight in the pseudo-likelihood."""

    @abstractmethod
    def predictions(self) -> np.ndarray:
        """Each row's prediction in the pilot fit."""

    @cached_property
    def _thirds(self) -> np.ndarray:
        predictions = self.predictions().round(9)
        return np.searchsorted(np.quantile(predictions, [1 / 3, 2 / 3]), predictions)

    @override
    def observations(self) -> Observations:
        data = self.model.data
        weight = data.weight / data.weight.mean()
        return replace(
            super().observations(),
            values=np.column_stack([self.outcome, weight]),
            weight=weight,
            power=self.pseudo_weights(),
            cluster=data.cluster if data.cluster.size else None,
        )

    @override
    def statistics_of(self, outcome: np.ndarray) -> Draws:
        """Weighted means in thirds of the predictions, where a wrong curve shows, and any sd."""
        distribution, weight = self.model.data.distribution, self.model.data.weight
        means = weighted_means(outcome, weight, self._thirds, 3)
        names = [f"{distribution.noun} at {place} predictions" for place in _THIRDS]
        found = dict(zip(names, means, strict=True))
        if distribution.sds:
            found["sd"] = np.sqrt(mean_and_variance(outcome, weight)[1])
        return found

    @override
    def observed_data(self) -> Labelled:
        recorded = self.outcome.astype(self.model.data.distribution.recorded_as)
        return {"observed": (("unit",), recorded)}

    @property
    @override
    def unknown_clusters(self) -> str:
        data = self.model.data
        return CLUSTERS_IGNORED if data.replicated or data.cluster.size else ""


def sample_statistics(outcome: np.ndarray) -> dict[str, np.ndarray]:
    """What a check compares in a sample of amounts."""
    return {
        "sample mean": outcome.mean(),
        "sample sd": outcome.std(ddof=1),
        "sample median": np.median(outcome),
        "smallest value": outcome.min(),
        "largest value": outcome.max(),
    }


def weighted_means(
    outcome: np.ndarray, weight: np.ndarray, group: np.ndarray, groups: int
) -> np.ndarray:
    """The weighted mean in each group, or NaN in one that has no rows."""
    totals = np.bincount(group, weight * outcome, groups)
    return quotient(totals, np.bincount(group, weight, groups), np.nan)
