"""What criteria score and checks simulate for a multinomial regression: each row's category."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import special
from typing_extensions import override

from nonignorable.models.draws import Draws
from nonignorable.models.regression.multinomial.prediction import Chances, refuse_if_restated
from nonignorable.models.regression.scoring import RegressionScorer
from nonignorable.models.scoring import weighted_means


class MultinomialScorer(RegressionScorer):
    """The chances are the population's, but for the design's error."""

    model: Any

    def _log_chances(self, draws: Draws, which: np.ndarray) -> np.ndarray:
        """Rows by categories by draws."""
        refuse_if_restated(self.model, "criteria and checks")
        predictor = Chances.of(self.model, draws, self.rows(which)).predictor()
        return np.asarray(special.log_softmax(predictor, axis=1))

    @override
    def log_likelihood(self, draws: Draws, which: np.ndarray) -> np.ndarray:
        own = np.arange(which.size), self.outcome[which].astype(int)
        return np.asarray(self._log_chances(draws, which)[own].T)

    @override
    def new_data(self, draws: Draws, rng: np.random.Generator) -> Draws:
        reached = np.exp(self._log_chances(draws, np.arange(self.outcome.size))).cumsum(axis=1)
        return {"observed": (reached[:, :-1] < rng.random(reached[:, :1].shape)).sum(axis=1).T}

    @override
    def pseudo_weights(self) -> np.ndarray:
        return np.asarray(self.model._weights_and_offsets()[0])

    @override
    def statistics_of(self, outcome: np.ndarray) -> Draws:
        """Each category's weighted share: by domain, and where it is most and least likely."""
        data, found = self.model.data, {}
        for category, label in enumerate(data.categories):
            is_in, fitted = (
                outcome == category,
                self.model._dichotomies[category].calibration.fitted,
            )
            by_domain = weighted_means(is_in, data.weight, data.sample.domain, len(data.domains))
            halves = weighted_means(is_in, data.weight, 1 * (fitted > np.median(fitted)), 2)
            found[f"weighted share of {label}"] = by_domain
            for place, share in zip(("low", "high"), halves, strict=True):
                found[f"share of {label} at {place} predictions"] = share
        return found
