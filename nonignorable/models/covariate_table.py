"""What the tables of a regression and of a proxy model share."""

from dataclasses import dataclass

import numpy as np

from nonignorable.data.estimands import Estimand
from nonignorable.data.record import OVERALL, Record
from nonignorable.glm.outcomes import DISTRIBUTIONS, OutcomeDistribution


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class RowsWithCovariates(Record):
    """What a regression's table and a proxy model's have in common."""

    cluster: np.ndarray
    """Each fitted row's first-stage cluster. It is empty if none was given."""
    replicated: bool
    link: str
    """The name of the outcome's distribution."""
    terms: tuple[str, ...]
    standardising: np.ndarray
    """The matrix that takes the columns to those whose slopes share one prior."""
    centre: float
    outcome_sd: float
    """The weighted mean and sd of a continuous outcome. For an outcome of 0 or 1, 0 and 1."""
    population: np.ndarray
    """N in each domain, or NaN."""
    weighted: bool
    designed: bool
    """Whether strata, clusters or replicates were given."""

    @property
    def distribution(self) -> OutcomeDistribution:
        return DISTRIBUTIONS[self.link]

    @property
    def is_share(self) -> bool:
        """Whether the estimates are shares, which have design-based intervals and bounds."""
        return self.distribution.estimands[0].is_share

    @property
    def estimands(self) -> tuple[Estimand, ...]:
        """The superpopulation's quantity, and the finite population's where N is known."""
        estimands = self.distribution.estimands
        return estimands[:1] if np.isnan(self.population).any() else estimands

    @property
    def has_overall(self) -> bool:
        """Whether a fit has the domain "all" beside its other domains."""
        return self.domains != (OVERALL,)
