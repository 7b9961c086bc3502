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
from nonignorable.models.priors import plain_normal
from nonignorable.models.regression.calibration import sampling_chances
from nonignorable.models.regression.changes import changes_of

if TYPE_CHECKING:
    from nonignorable.models.regression.base import RegressionModel

_REPLICAS, _KNOTS, _EXTREMES = 10, 300, 20


@dataclass(frozen=True, eq=False)
class Correction:
    """What moves the drawn units to G."""

    outcome: np.ndarray
    weight: np.ndarray
    knots: np.ndarray
    """Sampled values, at each of which G jumps. Between them it is a straight line."""
    resampling: Resampling
    degrees_of_freedom: np.ndarray

    @classmethod
    def of(cls, model: RegressionModel, is_counted: bool) -> Correction | None:
        """There is none without calibration, or if the sample is not all that speaks for them."""
        data = model.data
        is_whole = data.in_frame.all() and not data.is_narrowed and data.sizes_domains
        is_wanted = model._calibrate is not False and changes_of(model).records_truth
        is_wanted = is_wanted and not _has_other_evidence(model)
        if data.resampling is None or not (is_whole and is_wanted) or data.reaches_other_times:
            return None
        weight = data.weight if model.uses_weights else np.ones(data.weight.size)
        if is_counted:  # A row stands for w − 1 of the units that are drawn.
            weight = 1 / sampling_chances(weight, data.population) - 1
        if not weight.sum() > 0:
            return None
        ordered, ends = np.sort(data.outcome), np.arange(min(_EXTREMES, data.outcome.size))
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
        found, shape = drawn.values.copy(), drawn.values.shape
        cumulative, shares = (
            np.broadcast_to(own, shape) for own in (drawn.cumulative, drawn.shares)
        )
        knots, lowest, highest = self.knots.repeat(2), self.knots[0], self.knots[-1]
        by_outcome = np.argsort(self.outcome)
        sampled = self._places(self.outcome[by_outcome])
        # Several rows at an end show a floor or a ceiling.
        floor = lowest if np.count_nonzero(self.outcome == lowest) > 1 else -np.inf
        ceiling = highest if np.count_nonzero(self.outcome == highest) > 1 else np.inf
        for draw, (values, weight) in enumerate(zip(found, weights, strict=True)):
            reached, order = np.append(0, cumulative[draw]), np.argsort(replicas[draw])
            of_replicas = np.append(0, np.tile(weight / _REPLICAS, _REPLICAS)[order].cumsum())
            share = reached[self._places(values)] - of_replicas[self._places(replicas[draw, order])]
            share = np.sort(share + np.append(0, weight[by_outcome].cumsum())[sampled])
            rank = reached[1:] - shares[draw] / 2
            moved = np.interp(rank, share, knots)
            moved = np.where(rank < share[0], values.clip(floor, lowest), moved)
            values[:] = np.where(rank > share[-1], values.clip(highest, ceiling), moved)
        return found

    def _places(self, ordered: np.ndarray) -> np.ndarray:
        """For each knot in turn, how many of some values are below it, and how many up to it."""
        below = np.searchsorted(ordered, self.knots, "left")
        return np.column_stack([below, np.searchsorted(ordered, self.knots, "right")]).ravel()


def _has_other_evidence(model: RegressionModel) -> bool:
    """Whether a firm prior or added data bear on the outcome's level. G would undo them."""
    prior = plain_normal(model.priors.get("intercept"))
    is_vague = prior is not None and prior[1, 0] >= model.data.outcome_sd
    return "intercept" in model._additions.informed or not is_vague
