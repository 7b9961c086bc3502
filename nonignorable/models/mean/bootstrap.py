"""A survey's whole distribution, with no shape assumed: a weighted Bayesian bootstrap.

A population is the sampled values, each with a share. The shares are the weights' own, moved as
`Resampling` has it, to first order, and by Student's factor where the clusters are few.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from typing_extensions import override

from nonignorable.design.resampling import student_stretch
from nonignorable.models.lineage import underivable
from nonignorable.models.mean.survey_prediction import stands_alone
from nonignorable.models.populations import Populations, PopulationSource, WeightedSample

if TYPE_CHECKING:
    from nonignorable.models.mean.survey import SurveyMean

_SAMPLE_ALONE = (
    "These indicators come from a bootstrap of the sample. The fit's own priors and additions, "
    "which are about the mean, do not enter them."
)


class Bootstrap(PopulationSource):
    """Every value is a sampled one."""

    is_a_bootstrap = has_whole = True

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
        self._freedoms = means.reported_degrees_of_freedom, np.array([data.degrees_of_freedom])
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
        draws = which.stop - which.start
        changes, found = self._resampling.changes(draws, rng), []
        for sampled, order, freedom in zip(
            self._sampled, self._orders, self._freedoms, strict=True
        ):
            own = changes[:, order]
            own -= sampled.by_unit(sampled.mean_of(own))
            own *= sampled.by_unit(student_stretch(freedom, draws, rng))
            found.append(Populations(sampled.values, sampled.sizes, sampled.shares * (1 + own)))
        return found[0], found[1]

    @override
    def effective_sizes(self) -> np.ndarray:
        kish = np.hstack([1 / own.sums(own.shares**2)[0] for own in self._sampled])
        is_census = np.append(self.n == self.population, (self.n == self.population).all())
        return np.where(is_census, np.inf, kish * (np.hstack(self._freedoms) >= 1))
