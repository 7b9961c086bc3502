"""A quick first fit under fixed priors, from which a regression's calibration is worked out."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from nonignorable.data.covariates.variables import Predictors
from nonignorable.design.plan import Plan
from nonignorable.glm.equations import Numbering, Regressors, sums_by
from nonignorable.glm.laplace import INTERCEPT_SD, Laplace, Problem, approximate

_MOST_LEVERAGE = 0.8


@dataclass(frozen=True, eq=False, kw_only=True)
class Setting:
    """A sample and its population. A continuous `outcome` is in standard units."""

    outcome: np.ndarray
    binary: bool
    plan: Plan
    sample: Predictors
    frame: Predictors
    count: np.ndarray
    """How many units each row of the frame stands for."""
    domains: int
    group_sizes: np.ndarray
    standardising: np.ndarray
    """The matrix that takes the columns to ones of a common spread."""
    domains_vary: bool
    """Whether each domain has a varying intercept."""
    domains_apart: bool
    """Whether each domain has an intercept of its own, varying or not."""


@dataclass(frozen=True, eq=False)
class Totals:
    """The expected outcome summed over some units of each domain, with its derivatives."""

    count: np.ndarray
    expected: np.ndarray
    slope: np.ndarray
    """In a shift of every linear predictor."""
    gradient: sparse.csr_array
    """In the coefficients."""

    def __sub__(self, other: "Totals") -> "Totals":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Totals(*(first - second for first, second in pairs))


@dataclass(frozen=True, eq=False)
class Correction:
    """What must be added to a total, and what the result's sampling error is made of."""

    amount: float
    influence: np.ndarray
    """The weight of each row's outcome in the corrected total."""
    residual: np.ndarray
    """Each row's, had it been left out of the fit along with its cluster."""


class Pilot:
    """`domain_column` is one more predictor, with a value for each domain. It may be all 0."""

    def __init__(
        self,
        setting: Setting,
        worth: np.ndarray,
        domain_column: np.ndarray,
        like: "Pilot | None" = None,
    ) -> None:
        """Fit it. The sds of the priors are those of `like`, if that is given."""
        self.setting, self.worth, self.domain_column = setting, worth, domain_column
        columns = setting.standardising.shape[1]
        self._numbering = Numbering(setting.sample.levels, setting.group_sizes, columns + 1)
        if like is None:
            unknown = 1 + setting.group_sizes.size + (not setting.binary)
            self.fit: Laplace = approximate(self._problem(), np.full(unknown, -0.7))
        else:
            problem = replace(like.fit.problem, worth=worth)
            self.fit = approximate(problem, like.fit.log_sds, hold_sds=True)
        self.power = float(self.fit.problem.power(self.fit.log_sds[None])[0])

    def _regressors(self, rows: Predictors) -> Regressors:
        columns = [rows.columns @ self.setting.standardising, self.domain_column[rows.domain]]
        regressors = self._numbering.regressors(np.column_stack(columns), rows.levels)
        regressors.dense[:, 0] = INTERCEPT_SD
        return regressors

    def _problem(self) -> Problem:
        numbering = self._numbering
        unknown_sd = np.full(numbering.size, -1)
        unknown_sd[1 : numbering.dense - 1] = 0
        for grouping, places in enumerate(numbering.places):
            unknown_sd[places[places >= 0]] = 1 + grouping
        return Problem(
            numbering=numbering,
            regressors=self._regressors(self.setting.sample),
            outcome=self.setting.outcome,
            worth=self.worth,
            offset=np.zeros(self.worth.size),
            binary=self.setting.binary,
            unknown_sd=unknown_sd,
            log_prior=partial(_log_prior, groupings=len(numbering.places)),
        )

    @property
    def variance(self) -> np.ndarray:
        """Each sampled outcome's, under the model."""
        return self.fit.problem.slope(self.fit.fitted) / self.power

    @cached_property
    def leverage(self) -> np.ndarray:
        """How far each row's fit follows its own outcome."""
        return self._leverage_of(np.arange(self.worth.size))

    def _leverage_of(self, cluster: np.ndarray) -> np.ndarray:
        """How far each row's fit follows the mean outcome of its cluster."""
        curvature = self.fit.quadratic.curvature * self.power
        sums = self.fit.problem.regressors.summed(sums_by(cluster, curvature, cluster.max() + 1))
        totals = np.maximum(np.bincount(cluster, curvature), 1e-300)
        return np.minimum(self.fit.normal.variances(sums) / totals, _MOST_LEVERAGE)[cluster]

    @property
    def from_slopes(self) -> np.ndarray:
        """Each row's expected outcome without the varying intercepts, which follow its own."""
        dense = self.fit.problem.regressors.dense
        return self.fit.problem.expected(dense @ self.fit.mode[: dense.shape[1]])

    @property
    def residual(self) -> np.ndarray:
        return self.setting.outcome - self.fit.fitted

    def corrected(self, totals: Totals, weight: np.ndarray) -> Correction:
        """The design's own estimate of these totals' sum: it adds the weighted residuals.

        A heavy row pulls the fit toward its own outcome, which would bias the sum. So where weights
        differ, each residual is that of a fit without its row.
        """
        problem, normal = self.fit.problem, self.fit.normal
        weight = weight * max(totals.count.sum(), 0) / weight.sum()
        in_sample = problem.regressors.transposed_times(weight * problem.slope(self.fit.fitted))
        imbalance = totals.gradient.sum(axis=0) - in_sample
        direction = normal.coloured(normal.whitened(imbalance[None]))[0]
        influence = weight + problem.regressors.times(direction) * self.worth * self.power
        amount = weight @ self.residual
        if np.ptp(weight) > 0:
            amount += influence @ (self.residual * self.leverage / (1 - self.leverage))
        cluster = self.setting.plan.layout.cluster
        leverage = self.leverage if cluster is None else self._leverage_of(cluster)
        return Correction(float(amount), influence, self.residual / (1 - leverage))

    @cached_property
    def population(self) -> Totals:
        """Over the whole frame."""
        return self._totals(self.setting.frame, self.setting.count)

    @cached_property
    def unseen(self) -> Totals:
        """Over the units that were not sampled."""
        return self.population - self._totals(self.setting.sample, np.ones(self.worth.size))

    def _totals(self, rows: Predictors, count: np.ndarray) -> Totals:
        regressors = self._regressors(rows)
        domains = self.setting.domains
        expected = self.fit.problem.expected(regressors.times(self.fit.mode))
        slope = count * self.fit.problem.slope(expected)
        return Totals(
            count=np.bincount(rows.domain, count, domains),
            expected=np.bincount(rows.domain, count * expected, domains),
            slope=np.bincount(rows.domain, slope, domains),
            gradient=regressors.summed(sums_by(rows.domain, slope, domains)),
        )


def _log_prior(log_sds: np.ndarray, groupings: int) -> np.ndarray:
    """The models' default priors. A wall near 0 stops the search if the covariates fit exactly."""
    sds = np.exp(log_sds)
    effects = slice(1, 1 + groupings)
    density = log_sds - sds**2 / 2
    density[:, effects] = 2 * (log_sds - sds)[:, effects]
    return np.asarray((density - 1e-6 / sds).sum(axis=1))
