"""What criteria score and checks simulate for a proxy model: each seen row, in the regression."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from typing_extensions import override

from nonignorable.models import statement
from nonignorable.models.draws import Draws
from nonignorable.models.lineage import proved
from nonignorable.models.proxy import mixture
from nonignorable.models.scoring import Fitted, Observations, WeightedRowScorer

if TYPE_CHECKING:
    from nonignorable.models.proxy.base import ProxyModel


class ProxyScorer(WeightedRowScorer[np.ndarray]):
    """Rows go by their covariates' columns."""

    model: ProxyModel
    not_stated = statement.OPAQUE.format("outcome_distribution(model, columns)")

    @cached_property
    @override
    def outcome(self) -> np.ndarray:
        return self.model.data.outcome[self.model.data.cell]

    @override
    def rows(self, which: np.ndarray) -> np.ndarray:
        return self.model.data.columns[self.model.data.cell[which]]

    @override
    def fitted(self, draws: Draws, rows: np.ndarray) -> Fitted | None:
        if not proved(self.model, mixture.PROVED_FOR):
            return None
        distribution = self.model.data.distribution
        sd = draws["sigma"][:, None] if distribution.sds else None
        return Fitted(distribution, draws["intercept"][:, None] + draws["b"] @ rows.T, sd)

    @override
    def stated(self, built: Any, rows: np.ndarray) -> Any:
        return self.model.outcome_distribution(built, rows)

    @override
    def log_likelihood(self, draws: Draws, which: np.ndarray) -> np.ndarray:
        """Rows that are alike are worked out once."""
        cells = self.model.data.cell[which]
        _, first, position = np.unique(cells, return_index=True, return_inverse=True)
        return super().log_likelihood(draws, which[first])[:, position]

    @override
    def pseudo_weights(self) -> np.ndarray:
        return self.model.data.pseudo_weight

    @override
    def predictions(self) -> np.ndarray:
        data = self.model.data
        return np.asarray((data.columns @ data.pilot_slopes / data.outcome_sd)[data.cell])

    @override
    def owners(self, observations: Observations) -> np.ndarray:
        return np.array(self.model.data.domains)[self.model.data.domain]
