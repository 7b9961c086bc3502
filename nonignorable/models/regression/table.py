"""A sample with covariates, and its population, as a regression takes them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from nonignorable.data.record import RowsWithCovariates
from nonignorable.design.estimates import Share, quotient
from nonignorable.models.regression.records import Calibration, Predictors
from nonignorable.support.frozen import Frozen


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class RegressionData(RowsWithCovariates):
    """The domains are the frame's, sampled or not."""

    outcome: np.ndarray
    weight: np.ndarray
    sample: Predictors
    frame: Predictors
    """In order of domain. Rows that are alike are merged, unless they are a survey's."""
    count: np.ndarray
    """How many units each row of the frame stands for."""
    population: np.ndarray
    """N in each domain, or NaN if the counts are only shares."""
    terms: tuple[str, ...]
    standardising: np.ndarray
    """The matrix that takes the columns to those whose slopes share one prior."""
    groups: tuple[str, ...]
    """The groupings that have varying intercepts."""
    group_sizes: np.ndarray
    level_names: tuple[str, ...]
    """Those of all the groupings, one after another."""
    domain_group: int | None
    """Which grouping is the domains, if any is."""
    domains_apart: bool
    """Whether each domain has an intercept of its own, varying or not."""
    centre: float
    unit: float
    """The weighted mean and sd of a continuous outcome. For a binary one, 0 and 1."""
    binary: bool
    weighted: bool
    designed: bool
    """Whether strata, clusters or replicates were given."""
    from_survey: bool
    """Whether the frame is a reference survey, which has sampling error."""
    counted: bool
    """Whether the sampled units are among those that the frame counts."""
    direct: Share
    overall: Share
    """The design-based estimates, by domain and for all."""
    with_weights: Calibration
    without_weights: Calibration

    @property
    def n(self) -> np.ndarray:
        return self.direct.n

    def levels(self, group: int) -> tuple[str, ...]:
        """The labels of one grouping's levels."""
        start = int(self.group_sizes[:group].sum())
        return self.level_names[start : start + int(self.group_sizes[group])]

    def sums(self) -> np.ndarray:
        """The outcomes that were seen, added up in each domain."""
        return np.bincount(self.sample.domain, self.outcome, len(self.domains))

    def describe(self) -> pd.DataFrame:
        """Sizes of the sample and the population, and the estimates that use no model."""
        return pd.DataFrame(
            {
                "domain": self.domains,
                "n": self.n,
                "population": self.population,
                "sample_mean": quotient(self.sums(), self.n, np.nan),
                "hajek": self.direct.estimate,
                "hajek_se": np.sqrt(self.direct.variance),
            }
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class AreaCovariates(Frozen):
    """The covariates of a nonresponse model's areas."""

    terms: tuple[str, ...]
    columns: np.ndarray
    """Areas by terms, less their means."""
    standardising: np.ndarray
