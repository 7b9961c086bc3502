"""The model-assisted (GREG) estimate of a population's distribution function.

    G(t) = the drawn units' share up to t + the sample's weighted mean of (1[y ≤ t] − P(y ≤ t | x))

The weights are bootstrapped, so G has the design's error whatever the errors' true shape. Each
drawn unit keeps its rank, and moves to that quantile of G. A large sample pins down the overall
median so closely that even a slight misfit of the shape would take it outside its interval.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from nonignorable.design.resampling import Resampling, student_stretch
from nonignorable.models.populations import Populations
from nonignorable.models.regression.calibration import sampling_chances
from nonignorable.models.regression.changes import changes_of

if TYPE_CHECKING:
    from nonignorable.models.regression.base import RegressionModel

_REPLICAS, _KNOTS, _EXTREMES = 10, 50, 8


@dataclass(frozen=True, eq=False)
class Correction:
    """What moves the drawn units to G."""

    outcome: np.ndarray
    weight: np.ndarray
    knots: np.ndarray
    """The values of t. Between them, G has the drawn units' own shape."""
    resampling: Resampling
    degrees_of_freedom: np.ndarray

    @classmethod
    def of(cls, model: RegressionModel, is_counted: bool) -> Correction | None:
        """There is none without calibration, or if the sample speaks for other units."""
        data = model.data
        is_whole = data.in_frame.all() and not data.is_narrowed and data.sizes_domains
        is_wanted = model._calibrate is not False and changes_of(model).records_truth
        if data.resampling is None or not (is_whole and is_wanted) or data.reaches_other_times:
            return None
        weight = data.weight if model.uses_weights else np.ones(data.weight.size)
        if is_counted:  # A row stands for w − 1 of the units that are drawn.
            weight = 1 / sampling_chances(weight, data.population) - 1
        if not weight.sum() > 0:
            return None
        ordered = np.sort(data.outcome)
        ends = np.minimum(2 ** np.arange(_EXTREMES) - 1, ordered.size // _KNOTS)
        inner = np.linspace(0, ordered.size - 1, _KNOTS + 1).astype(int)
        return cls(
            outcome=data.outcome,
            weight=weight,
            knots=np.unique(ordered[np.concatenate([ends, inner, -1 - ends])]),
            resampling=data.resampling,
            degrees_of_freedom=data.overall.degrees_of_freedom,
        )

    @property
    def row(self) -> np.ndarray:
        """The sampled row of each replica, from which P(y ≤ t | x) is found."""
        return np.tile(np.arange(self.outcome.size), _REPLICAS)

    def moved(
        self, drawn: Populations, replicas: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """The new values of the `drawn` units, which are one domain."""
        changes = self.resampling.changes(len(drawn), rng)
        changes *= student_stretch(self.degrees_of_freedom, len(drawn), rng)
        weights = self.weight / self.weight.sum()
        weights = weights * (1 + changes - (changes @ weights)[:, None])
        found, cumulative = (
            drawn.values.copy(),
            np.broadcast_to(drawn.cumulative, drawn.values.shape),
        )
        for values, reached, new, weight in zip(found, cumulative, replicas, weights, strict=True):
            share = np.interp(self.knots, values, reached, 0, 1)
            share += self._up_to_knots(self.outcome, weight)
            share -= self._up_to_knots(new, np.tile(weight / _REPLICAS, _REPLICAS))
            # The units at these values are the ones that belong at the knots.
            origins, least = (
                np.interp(np.sort(share), reached, values),
                min(values[0], self.knots[0]),
            )
            values[:] = np.maximum(values + np.interp(values, origins, self.knots - origins), least)
        return found

    def _up_to_knots(self, values: np.ndarray, weight: np.ndarray) -> np.ndarray:
        place = np.searchsorted(self.knots, values)
        return np.cumsum(np.bincount(place, weight, self.knots.size + 1))[:-1]
