"""A survey's whole distribution, with no shape assumed: a weighted Bayesian bootstrap.

A population is the sampled values, each with a share. The shares are the weights' own, moved as
`Resampling` has it, to first order, and by Student's factor where few clusters hold the
weight.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from typing_extensions import override

from nonignorable.design.estimates import quotient
from nonignorable.design.resampling import student_stretch
from nonignorable.models.lineage import underivable
from nonignorable.models.mean.survey_prediction import stands_alone
from nonignorable.models.populations import Populations, PopulationSource, WeightedSample

if TYPE_CHECKING:
    from nonignorable.models.mean.survey import SurveyMean

_PROBES, _VALUES_AT_ONCE = 200, 4_000_000
_FEWEST_FOR_WEIGHTS = 5
"""Unequal weights lower the degrees of freedom no further."""
_SAMPLE_ALONE = (
    "These indicators come from a bootstrap of the sample. The fit's own priors and additions, "
    "which are about the mean, do not enter them."
)


class Bootstrap(PopulationSource):
    """Every value is a sampled one."""

    has_whole = True

    def __init__(self, model: SurveyMean) -> None:
        data, means = model.data, model.data.means
        if data.resampling is None:
            why = "an earlier release saved it, without its rows' design. Fit the data again."
            raise underivable(model, "indicators", why)
        self.domains, self.n, self.population = data.domains, data.n, means.population
        self.width = max(data.outcome.size, data.resampling.stratum.size) * 4
        self.cautions = () if stands_alone(model) else (_SAMPLE_ALONE,)
        scale = np.ones(data.n.size)
        if data.sizes_given and data.counted:
            scale = means.population / means.weight_total
        self.sample = WeightedSample(
            outcome=data.outcome,
            weight=data.weight,
            domain=data.domain,
            overall_weight=data.weight * scale[data.domain],
        )
        self._resampling = data.resampling
        self._orders = np.lexsort((data.outcome, data.domain)), np.argsort(data.outcome)
        design = means.reported_degrees_of_freedom, np.array([data.degrees_of_freedom])
        steady = (
            data.resampling.satterthwaite(data.weight / data.weight.max(), data.domain),
            data.resampling.satterthwaite(
                self.sample.overall_weight / self.sample.overall_weight.max(), 0 * data.domain
            ),
        )
        self._freedoms = [
            np.minimum(own, np.maximum(fewer, _FEWEST_FOR_WEIGHTS))
            for own, fewer in zip(design, steady, strict=True)
        ]
        self._sampled = [
            Populations.of(data.outcome[None, order], sizes, weight[order])
            for order, sizes, weight in zip(
                self._orders,
                (data.n, data.n.sum(keepdims=True)),
                (data.weight, self.sample.overall_weight),
                strict=True,
            )
        ]

    @override
    def draw(self, which: slice, rng: np.random.Generator) -> tuple[Populations, Populations]:
        draws, found = which.stop - which.start, []
        for sampled, changes, freedom in zip(
            self._sampled, self._changes(draws, rng), self._freedoms, strict=True
        ):
            changes *= sampled.by_unit(student_stretch(freedom, draws, rng))
            found.append(Populations(sampled.values, sampled.sizes, sampled.shares * (1 + changes)))
        return found[0], found[1]

    def _changes(self, draws: int, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """The relative changes in the values' shares: of their domains, and then of the whole."""
        changes = self._resampling.changes(draws, rng)
        for sampled, order in zip(self._sampled, self._orders, strict=True):
            own = changes[:, order]
            yield own - sampled.by_unit(sampled.mean_of(own))

    @override
    def units_beyond(self, levels: np.ndarray) -> np.ndarray:
        """By the weights, or by the design's variance of their share if that says fewer."""
        rng, variance = np.random.default_rng(0), np.zeros(levels.size)
        step = int(np.clip(_VALUES_AT_ONCE // self.width, 1, _PROBES))
        below = [
            sampled.cumulative <= sampled.by_unit(own)
            for sampled, own in zip(self._sampled, (levels[:-1], levels[-1:]), strict=True)
        ]
        for _ in range(_PROBES // step):
            parts = zip(self._sampled, self._changes(step, rng), below, strict=True)
            errors = np.hstack(
                [sampled.mean_of(own * is_below) for sampled, own, is_below in parts]
            )
            variance += (errors**2).mean(axis=0) / (_PROBES // step)
        size = np.minimum(self.effective_sizes(), quotient(levels * (1 - levels), variance, np.inf))
        return np.where(
            np.isinf(size), np.inf, np.minimum(levels, 1 - levels) * np.nan_to_num(size)
        )

    @override
    def effective_sizes(self) -> np.ndarray:
        kish = np.hstack([1 / own.sums(own.shares**2)[0] for own in self._sampled])
        is_census = np.append(self.n == self.population, (self.n == self.population).all())
        return np.where(is_census, np.inf, kish * (np.hstack(self._freedoms) >= 1))
