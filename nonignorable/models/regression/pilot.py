"""A quick first fit under fixed priors, from which a regression's calibration is worked out."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from nonignorable.data.covariates.variables import Predictors
from nonignorable.design.estimates import quotient
from nonignorable.design.plan import Plan
from nonignorable.design.unsampled import UnsampledLevels
from nonignorable.glm.equations import Regressors, VaryingTerm, sums_by
from nonignorable.glm.laplace import GLM, INTERCEPT_SD, Laplace, NormalPrior, approximate
from nonignorable.glm.outcomes import OutcomeDistribution
from nonignorable.models.regression.transform import POWERS, Transform
from nonignorable.models.regression.varying import VaryingEffects

MOST_LEVERAGE = 0.8
_NEWTON_STEPS = 15
_OFF_THE_ENDS = 0.01
_FLAT = 1e-6
"""The slope below which a total no longer answers to a shift."""


@dataclass(frozen=True, eq=False, kw_only=True)
class SampleAndFrame:
    """A sample and its population. A continuous `outcome` is in standard units."""

    outcome: np.ndarray
    distribution: OutcomeDistribution
    plan: Plan
    sample: Predictors
    frame: Predictors
    count: np.ndarray
    """How many units each row of the frame stands for."""
    domains: int
    group_sizes: np.ndarray
    varying: VaryingEffects
    standardising: np.ndarray
    """The matrix that takes the columns to ones of a common spread."""
    domain_group: int | None
    """Which grouping is the domains, if they have varying intercepts."""
    domains_apart: bool
    """Whether each domain has an intercept of its own, varying or not."""
    margins: tuple[np.ndarray, ...] = ()
    """The sampled rows' levels, in each column or grouping that holds whole domains."""
    predicts: bool = True
    """Whether the calibration is for a population's estimates, and not for the coefficients."""
    drawn_group: int = 0
    unsampled: UnsampledLevels | None = None
    """The levels of that grouping which have no sample, if the weights speak for any."""

    def terms(self, rows: Predictors) -> list[VaryingTerm]:
        return self.varying.terms(rows, self.group_sizes, standardised=True)

    def scaled_apart(self) -> tuple[np.ndarray, int]:
        """Each row's group among those whose weights are scaled apart, and how many there are.

        They are the levels that were drawn whole, or else the domains that have their own terms.
        """
        if self.unsampled is not None and self.unsampled.are_whole:
            return self.unsampled.level, self.unsampled.is_unsampled.size
        if self.domains_apart:
            return self.sample.domain, self.domains
        return np.zeros_like(self.sample.domain), 1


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


class Pilot:
    """`domain_column` is one more predictor, with a value for each domain. It may be all 0."""

    def __init__(
        self,
        given: SampleAndFrame,
        pseudo_weight: np.ndarray,
        domain_column: np.ndarray,
        like: "Pilot | None" = None,
    ) -> None:
        """Fit it. The sds of the priors are those of `like`, if that is given."""
        self.given, self.pseudo_weight, self.domain_column = given, pseudo_weight, domain_column
        if like is None:
            unknown = 1 + len(given.terms(given.sample)) + len(given.distribution.sds)
            self.fit: Laplace = approximate(self._glm(), np.full(unknown, -0.7))
        else:
            glm = replace(like.fit.glm, pseudo_weight=pseudo_weight)
            self.fit = approximate(glm, like.fit.log_sds, hold_sds=True)
        self.precision = float(self.fit.glm.precision(self.fit.log_sds[None])[0])

    def _columns(self, rows: Predictors) -> np.ndarray:
        standardised = rows.columns @ self.given.standardising
        return np.column_stack([standardised, self.domain_column[rows.domain]])

    def _glm(self) -> GLM:
        given = self.given
        columns, terms = self._columns(given.sample), given.terms(given.sample)
        sds = np.append(INTERCEPT_SD, np.ones(columns.shape[1]))
        return GLM.of(
            given.distribution,
            given.outcome,
            self.pseudo_weight,
            columns,
            prior=NormalPrior(np.zeros(sds.size), np.diag(sds)),
            log_prior=partial(_log_prior, groupings=len(terms)),
            shrunk=slice(1, -1),
            terms=terms,
        )

    @property
    def variance(self) -> np.ndarray:
        """Each sampled outcome's variance under the model."""
        return self.given.distribution.slope(self.fit.fitted) / self.precision

    @cached_property
    def leverage(self) -> np.ndarray:
        """How far each row's fit follows its own outcome."""
        return np.minimum(self._leverage_of(np.arange(self.pseudo_weight.size)), MOST_LEVERAGE)

    def _leverage_of(self, cluster: np.ndarray) -> np.ndarray:
        """How far each row's fit follows the mean outcome of its cluster."""
        curvature = self.fit.quadratic.curvature * self.precision
        sums = self.fit.glm.regressors.summed(sums_by(cluster, curvature, cluster.max() + 1))
        totals = np.maximum(np.bincount(cluster, curvature), 1e-300)
        return np.asarray(self.fit.normal.variances(sums) / totals)[cluster]

    @cached_property
    def predictor(self) -> np.ndarray:
        """Each sampled row's η."""
        return self.fit.glm.regressors.times(self.fit.mode)

    def without_cluster(
        self, cluster: np.ndarray, most: float, unknown: np.ndarray | float = 0.0
    ) -> np.ndarray:
        """Each row's η in a fit that lacks its cluster, by one step of Newton's method.

        A cluster's leverage is held to `most`. `unknown` is taken out of the `domain_column`.
        """
        curvature, regressors = self.fit.quadratic.curvature, self.fit.glm.regressors
        leverage = np.minimum(self._leverage_of(cluster), most)
        score = np.bincount(cluster, self.pseudo_weight * self.residual)
        step = quotient(score, np.bincount(cluster, curvature), 0.0)[cluster] / (1 - leverage)
        last = np.eye(1, self.fit.mode.size, regressors.dense.shape[1] - 1)
        with_last = regressors.times(self.fit.normal.coloured(self.fit.normal.whitened(last))[0])
        pull = np.bincount(cluster, curvature * self.precision * with_last)[cluster]
        return np.asarray(
            self.predictor - leverage * step - unknown * (self.domain_slope - pull * step)
        )

    @property
    def domain_slope(self) -> float:
        """The coefficient of the `domain_column`."""
        return float(self.fit.mode[self.fit.glm.numbering.dense - 1])

    def reliance(self, group: int) -> np.ndarray:
        """How far each level's varying intercept follows its own rows, whatever their outcomes."""
        given, weight = self.given, self.pseudo_weight
        size = np.bincount(given.sample.levels[:, group], weight, given.group_sizes[group])
        information = size * self.precision * self.fit.quadratic.curvature.sum() / weight.sum()
        return np.asarray(information / (information + np.exp(-2 * self.fit.log_sds[1 + group])))

    def posterior_variance(self, gradient: np.ndarray) -> float:
        """Of an estimate with this gradient in the coefficients."""
        return float((self.fit.normal.whitened(gradient[None]) ** 2).sum())

    @property
    def from_slopes(self) -> np.ndarray:
        """Each row's expected outcome without the varying intercepts, which follow its own."""
        dense = self.fit.glm.regressors.dense
        return self.given.distribution.mean(dense @ self.fit.mode[: dense.shape[1]])

    @property
    def residual(self) -> np.ndarray:
        return self.given.outcome - self.fit.fitted

    @cached_property
    def bend(self) -> float:
        """The total's curvature in η over its slope. For a chance of p, it is 1 − 2p."""
        distribution, fitted = self.given.distribution, self.fit.fitted
        information = self.pseudo_weight * distribution.slope(fitted)
        return float(np.average(distribution.skewness(fitted), weights=information))

    @cached_property
    def of_unsampled_levels(self) -> Totals:
        """Over the units of the levels that were not drawn."""
        given = self.given
        assert given.unsampled is not None
        is_unsampled = given.unsampled.is_unsampled[given.frame.levels[:, given.drawn_group]]
        return self._totals(given.frame, given.count * is_unsampled)

    @cached_property
    def population(self) -> Totals:
        """Over the whole frame."""
        return self._totals(self.given.frame, self.given.count)

    @cached_property
    def nonsampled(self) -> Totals:
        """Over the units that were not sampled."""
        return self.population - self._totals(self.given.sample, np.ones(self.pseudo_weight.size))

    def nonsampled_shift(self, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The shift of each domain's nonsampled units' η that gives them these expected totals.

        With it come the totals' first and second derivatives in that shift.
        """
        given, distribution = self.given, self.given.distribution
        sides = given.frame, given.sample
        predictor = np.concatenate([self._regressors(rows).times(self.fit.mode) for rows in sides])
        domain = np.concatenate([rows.domain for rows in sides])
        count = np.append(given.count, -np.ones(len(given.sample)))

        def totals(shift: np.ndarray) -> list[np.ndarray]:
            mean = distribution.mean(predictor + shift[domain])
            parts = mean, distribution.slope(mean)
            return [np.bincount(domain, count * part, given.domains) for part in parts]

        shift = np.zeros(given.domains)
        for _ in range(_NEWTON_STEPS):
            total, slope = totals(shift)
            step = quotient(wanted - total, slope * (slope > _FLAT), 0.0)
            if np.abs(step).max() < 1e-4:
                break
            shift += step if distribution.is_quadratic else np.clip(step, -1.5, 1.5)
        slope = slope * (slope > _FLAT)
        return shift, slope, (totals(shift + 0.01)[1] - slope) / 0.01

    def expected(self, rows: Predictors) -> np.ndarray:
        """The mean outcome of any rows that are coded as the sample's are."""
        return self.given.distribution.mean(self._regressors(rows).times(self.fit.mode))

    def _regressors(self, rows: Predictors) -> Regressors:
        regressors = self.fit.glm.numbering.regressors(self._columns(rows), self.given.terms(rows))
        regressors.dense[:, 0] = INTERCEPT_SD
        return regressors

    def _totals(self, rows: Predictors, count: np.ndarray) -> Totals:
        regressors = self._regressors(rows)
        domains = self.given.domains
        expected = self.given.distribution.mean(regressors.times(self.fit.mode))
        slope = count * self.given.distribution.slope(expected)
        return Totals(
            count=np.bincount(rows.domain, count, domains),
            expected=np.bincount(rows.domain, count * expected, domains),
            slope=np.bincount(rows.domain, slope, domains),
            gradient=regressors.summed(sums_by(rows.domain, slope, domains)),
        )


def likeliest_power(given: SampleAndFrame, transform: Transform, weight: np.ndarray) -> float:
    """The peak of the power's profile likelihood. `given` has the outcome on its own scale."""
    from scipy.optimize import minimize_scalar

    def standardised(power: float) -> tuple[np.ndarray, float]:
        values = transform.forward(given.outcome, power)
        centre, sd = given.distribution.standardising(values, weight)
        return (values - centre) / sd, sd

    first = replace(given, outcome=standardised(transform.pilot_power)[0])
    fit = Pilot(first, weight, np.zeros(given.domains)).fit

    def deviance(power: float) -> float:
        outcome, sd = standardised(power)
        held = approximate(replace(fit.glm, outcome=outcome), fit.log_sds, hold_sds=True)
        squares = max(weight @ (outcome * (outcome - held.fitted)), 1e-300)
        jacobian = weight @ transform.log_jacobian(given.outcome, power)
        return float(weight.sum() * np.log(squares * sd**2) - 2 * jacobian)

    bounds = POWERS[0] + _OFF_THE_ENDS, POWERS[1] - _OFF_THE_ENDS
    return float(minimize_scalar(deviance, bounds=bounds, options={"xatol": 0.005}).x)


def _log_prior(log_sds: np.ndarray, groupings: int) -> np.ndarray:
    """The models' default priors. A wall near 0 stops the search if the covariates fit exactly."""
    sds = np.exp(log_sds)
    effects = slice(1, 1 + groupings)
    density = log_sds - sds**2 / 2
    density[:, effects] = 2 * (log_sds - sds)[:, effects]
    return np.asarray((density - 1e-6 / sds).sum(axis=1))
