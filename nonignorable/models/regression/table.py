"""A sample with covariates, and its population, as a regression takes them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from nonignorable.data.covariates.variables import Predictors
from nonignorable.data.record import RowsWithCovariates
from nonignorable.design.estimates import Share, quotient
from nonignorable.support.frozen import Frozen


@dataclass(frozen=True, eq=False, kw_only=True)
class Calibration(Frozen):
    """Errors and offsets act on a domain's log-odds, or on its mean in standard units."""

    worth: np.ndarray
    """The power of each row's likelihood."""
    fitted: np.ndarray
    """Each row's expected outcome in the pilot fit, without any varying intercept."""
    log_sds: np.ndarray
    """The pilot's: of the slopes, of each grouping's effects, and of a continuous outcome."""
    thinness: np.ndarray
    """How thinly each domain was sampled, as a predictor. All 0 if it is not one."""
    shared_offset: float
    """What moves every domain so that the weighted residuals add up to 0."""
    shared_error: float
    """The sd of an error that all domains share, which the posterior lacks and the design has."""
    unseen_offset: np.ndarray
    """How each domain's nonsampled units differ from what the regression predicts of them."""
    unseen_error: np.ndarray
    unseen_shared_error: float
    """The further sds of that difference: each domain's own, and one that they share."""
    gap_sd: float
    """The sd, by chance alone, of the overall estimate less the weighted one."""
    skewness: float
    """The overall estimate's."""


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
