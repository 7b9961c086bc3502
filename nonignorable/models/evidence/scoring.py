"""Criteria and checks are of those who answered at once, by the first stage's own scorer."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse
from typing_extensions import override

from nonignorable.models.draws import Draws
from nonignorable.models.scoring import Labelled, Observations, Scorer

if TYPE_CHECKING:
    from nonignorable.models.evidence.model import WithEvidence


class RespondentsScorer(Scorer):
    """It hands the draws on under the first stage's names."""

    def __init__(self, model: WithEvidence) -> None:
        super().__init__(model)
        self._first, self._renamed = model.respondents, model._for_first_stage
        self._back, self._own = model._from_first_stage, self._first._scorer()
        self.whole_says_most, self.varies = self._own.whole_says_most, self._own.varies
        self.if_check_fails = self._own.if_check_fails

    @property
    @override
    def noun(self) -> str:
        return self._own.noun

    @override
    def observations(self) -> Observations:
        return self._first.observations()

    @override
    def log_likelihood(self, draws: Draws, which: np.ndarray) -> np.ndarray:
        return self._first.log_likelihood(self._renamed(draws), which)

    @override
    def statistics(self) -> Draws:
        return self._first.statistics()

    @override
    def replicate(self, draws: Draws, rng: np.random.Generator) -> Draws:
        return self._first.replicate(self._renamed(draws), rng)

    @override
    def observed_data(self) -> Labelled:
        return self._own.observed_data()

    @override
    def new_data(self, draws: Draws, rng: np.random.Generator) -> Draws:
        return self._own.new_data(self._renamed(draws), rng)

    @override
    def events_by_column(self) -> tuple[np.ndarray, Callable[..., np.ndarray]] | None:
        if (found := self._own.events_by_column()) is None:
            return None
        events, new = found
        return events, lambda draws, rng: new(self._renamed(draws), rng)

    @override
    def discrepancies(self, draws: Draws, rng: np.random.Generator) -> Draws:
        return self._own.discrepancies(self._renamed(draws), rng)

    @override
    def plug_in(self, draws: Draws) -> Draws:
        return self._back(self._first.plug_in(self._renamed(draws)))

    @override
    def owners(self, observations: Observations) -> np.ndarray:
        return self._own.owners(observations)

    @override
    def sampled_likelihood(self, draws: Draws, observations: Observations) -> np.ndarray:
        return self._own.sampled_likelihood(self._renamed(draws), observations)

    @property
    @override
    def counts_clusters(self) -> bool:
        return self._own.counts_clusters

    @override
    def covariance(self, domain: str) -> np.ndarray | None:
        return self._own.covariance(domain)

    @override
    def counts_by_cluster(self, observations: Observations) -> sparse.csr_array | None:
        return self._own.counts_by_cluster(observations)

    @property
    @override
    def unknown_clusters(self) -> str:
        return self._own.unknown_clusters
