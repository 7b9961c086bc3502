"""An outcome's distribution at a linear predictor: one object each for logit, probit and normal.

`sd` is the residuals' sd, which only a normal outcome has.
"""

import math
from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np
from scipy import special
from typing_extensions import override

from nonignorable.data.estimands import MEANS, SHARES, Estimand
from nonignorable.design.estimates import mean_and_variance

_LARGEST_LOG_ODDS = 40.0


class OutcomeDistribution(ABC):
    """A link, a density and a way to draw."""

    name: ClassVar[str]
    noun: ClassVar[str]
    """What the outcome's average is called."""
    estimands: ClassVar[tuple[Estimand, ...]]
    coefficient_scale: ClassVar[str]
    """What a coefficient is measured in."""
    sds: ClassVar[tuple[str, ...]] = ()
    """The names of its own sds. With none, its variance is known or follows from its mean."""
    is_quadratic: ClassVar[bool] = False
    """Whether its log-likelihood is, so that Laplace's approximation is exact."""
    recorded_as: ClassVar[type] = float

    @abstractmethod
    def mean(self, predictor: np.ndarray) -> np.ndarray:
        """The outcome's mean at a linear predictor."""

    @abstractmethod
    def link(self, mean: np.ndarray) -> np.ndarray:
        """The linear predictor at which the outcome has that mean."""

    @abstractmethod
    def slope(self, mean: np.ndarray) -> np.ndarray:
        """How fast the mean grows with the linear predictor."""

    @abstractmethod
    def log_density(self, predictor: np.ndarray, outcome: np.ndarray, sd: Any) -> np.ndarray:
        """The log density of each outcome."""

    @abstractmethod
    def draw(self, predictor: np.ndarray, sd: Any, rng: np.random.Generator) -> np.ndarray:
        """A new outcome at each linear predictor."""

    @abstractmethod
    def standardising(self, outcome: np.ndarray, weight: np.ndarray) -> tuple[float, float]:
        """The centre and the scale in which default priors and calibrations are stated."""

    def inside(self, mean: np.ndarray) -> np.ndarray:
        """Means, moved if need be to where the link is finite."""
        return mean

    def skewness(self, mean: np.ndarray) -> np.ndarray:
        """The outcome's third central moment over its variance."""
        return np.zeros(mean.shape)

    def fast_mean(self, predictor: np.ndarray) -> np.ndarray:
        """`mean`, in whatever precision is quickest and still enough for a sum over a frame."""
        return self.mean(predictor)

    def derivatives(
        self, predictor: np.ndarray, outcome: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each row's log-likelihood's slope and curvature, averaged over draws of `predictor`."""
        mean = self.mean(predictor)
        return outcome - mean.mean(axis=0), self.slope(mean).mean(axis=0)

    def log_likelihood(
        self, predictor: np.ndarray, offset: np.ndarray, outcome: np.ndarray, weight: np.ndarray
    ) -> np.ndarray:
        """The weighted sum, up to a constant, for each draw of `predictor`, which it may spoil."""
        return np.asarray(self.log_density(predictor + offset, outcome, 1.0) @ weight)

    def rough_gradient(
        self, predictor: np.ndarray, offset: np.ndarray, outcome: np.ndarray, weight: np.ndarray
    ) -> np.ndarray:
        """The log-likelihood's gradient in `predictor`, which only steers and so may be rough."""
        return np.asarray(weight * (outcome - self.mean(predictor + offset)))

    @abstractmethod
    def information(self, weight: np.ndarray, mean: np.ndarray, sd: Any) -> np.ndarray:
        """Roughly what each weighted row says of its linear predictor."""

    @abstractmethod
    def draw_total(
        self,
        known: np.ndarray,
        units: np.ndarray,
        mean: np.ndarray,
        square: np.ndarray,
        sd: Any,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """A `known` total, plus that many new outcomes whose average is `mean`.

        `square` is the average of the squares of the units' own means.
        """


class _Normal(OutcomeDistribution):
    name = "normal"
    noun = "mean"
    estimands = MEANS
    coefficient_scale = "the outcome's units"
    sds: ClassVar[tuple[str, ...]] = ("sigma",)
    is_quadratic = True

    @override
    def mean(self, predictor: np.ndarray) -> np.ndarray:
        return predictor

    @override
    def link(self, mean: np.ndarray) -> np.ndarray:
        return mean

    @override
    def slope(self, mean: np.ndarray) -> np.ndarray:
        return np.ones(mean.shape)

    @override
    def log_density(self, predictor: np.ndarray, outcome: np.ndarray, sd: Any) -> np.ndarray:
        return np.asarray(-(((outcome - predictor) / sd) ** 2 + np.log(2 * np.pi * sd**2)) / 2)

    @override
    def draw(self, predictor: np.ndarray, sd: Any, rng: np.random.Generator) -> np.ndarray:
        return np.asarray(rng.normal(predictor, sd))

    @override
    def standardising(self, outcome: np.ndarray, weight: np.ndarray) -> tuple[float, float]:
        centre, variance = mean_and_variance(outcome, weight)
        return centre, math.sqrt(variance)

    @override
    def information(self, weight: np.ndarray, mean: np.ndarray, sd: Any) -> np.ndarray:
        return np.asarray(weight / sd**2)

    @override
    def draw_total(
        self,
        known: np.ndarray,
        units: np.ndarray,
        mean: np.ndarray,
        square: np.ndarray,
        sd: Any,
        rng: np.random.Generator,
    ) -> np.ndarray:
        noise = sd * np.sqrt(units) * rng.standard_normal(mean.shape)
        return np.asarray(known + units * mean + noise)


class _KnownSd(_Normal):
    """A direct estimate of a mean. In a GLM, its weight is one over its variance."""

    name = "known_sd"
    sds = ()


class _Bernoulli(OutcomeDistribution):
    """What the two links of an outcome of 0 or 1 share."""

    noun = "share"
    estimands = SHARES
    recorded_as = int

    @override
    def standardising(self, outcome: np.ndarray, weight: np.ndarray) -> tuple[float, float]:
        return 0.0, 1.0

    @override
    def inside(self, mean: np.ndarray) -> np.ndarray:
        return np.clip(mean, 1e-9, 1 - 1e-9)

    @override
    def skewness(self, mean: np.ndarray) -> np.ndarray:
        return np.asarray(1 - 2 * mean)

    @override
    def information(self, weight: np.ndarray, mean: np.ndarray, sd: Any) -> np.ndarray:
        return np.asarray(weight * mean * (1 - mean))

    @override
    def draw_total(
        self,
        known: np.ndarray,
        units: np.ndarray,
        mean: np.ndarray,
        square: np.ndarray,
        sd: Any,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """A count with the mean and about the variance of a sum of unequal Bernoulli variables.

        Unequal chances vary less than equal ones, by the factor `evenness`. So that share of the
        units is binomial, and the rest give their expected number, rounded at random.
        """
        mean, square = np.clip(mean, 0, 1), np.clip(square, 0, 1)
        evenness = np.clip((mean - square) / np.maximum(mean * (1 - mean), 1e-300), 0, 1)
        uncertain = np.minimum(np.ceil(evenness * units - 1e-9).clip(1), units)
        settled = np.floor((units - uncertain) * mean + rng.random(mean.shape))
        return np.asarray(known + rng.binomial(uncertain.astype(np.int64), mean) + settled)


class _Logit(_Bernoulli):
    name = "logit"
    coefficient_scale = "log-odds"

    @override
    def mean(self, predictor: np.ndarray) -> np.ndarray:
        return np.asarray(special.expit(predictor))

    @override
    def link(self, mean: np.ndarray) -> np.ndarray:
        return np.asarray(special.logit(mean))

    @override
    def slope(self, mean: np.ndarray) -> np.ndarray:
        return np.asarray(mean * (1 - mean))

    @override
    def log_density(self, predictor: np.ndarray, outcome: np.ndarray, sd: Any) -> np.ndarray:
        return np.asarray(-np.logaddexp(0, predictor * (1 - 2 * outcome)))

    @override
    def draw(self, predictor: np.ndarray, sd: Any, rng: np.random.Generator) -> np.ndarray:
        return (rng.random(predictor.shape) < self.fast_mean(predictor)).astype(int)

    @override
    def fast_mean(self, predictor: np.ndarray) -> np.ndarray:
        odds = _fast_odds(predictor)
        return np.divide(odds, 1 + odds, out=odds)

    def fast_chances(
        self, predictor: np.ndarray, divisor: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The chances at a `predictor`, which it spoils, and once their odds are divided."""
        odds = np.exp(np.minimum(predictor, _LARGEST_LOG_ODDS, out=predictor), out=predictor)
        plain, moved = odds + 1, odds + divisor
        return np.divide(odds, plain, out=plain), np.divide(odds, moved, out=moved)

    def divisor(self, shift: np.ndarray) -> np.ndarray:
        """What the odds are divided by, if the log-odds grow by `shift`."""
        return _fast_odds(-shift)

    @override
    def log_likelihood(
        self, predictor: np.ndarray, offset: np.ndarray, outcome: np.ndarray, weight: np.ndarray
    ) -> np.ndarray:
        total = predictor @ (weight * outcome)
        log_odds = np.add(predictor, offset, out=predictor)
        # The logarithm is under 0.7, so single precision leaves it an error near 1e-7.
        rest = np.abs(log_odds, dtype=np.float32)
        rest = np.add(np.exp(np.negative(rest, out=rest), out=rest), 1, out=rest)
        softplus = np.maximum(log_odds, 0, out=log_odds)
        softplus += np.log(rest, out=rest)
        return np.asarray(total - softplus @ weight)

    @override
    def rough_gradient(
        self, predictor: np.ndarray, offset: np.ndarray, outcome: np.ndarray, weight: np.ndarray
    ) -> np.ndarray:
        total = _one_plus_odds(np.add(predictor, offset, dtype=np.float32))
        np.divide(weight, total, out=total, dtype=np.float32)
        return np.asarray(np.add(total, weight * (outcome - 1), out=total, dtype=np.float32))


class _Probit(_Bernoulli):
    """The probit link, for outcomes that are 0 or 1 and never the share of some merged rows."""

    name = "probit"
    coefficient_scale = "probits"

    @override
    def mean(self, predictor: np.ndarray) -> np.ndarray:
        return np.asarray(special.ndtr(predictor))

    @override
    def link(self, mean: np.ndarray) -> np.ndarray:
        return np.asarray(special.ndtri(mean))

    @override
    def slope(self, mean: np.ndarray) -> np.ndarray:
        return np.asarray(np.exp(-np.square(self.link(mean)) / 2) / np.sqrt(2 * np.pi))

    @override
    def log_density(self, predictor: np.ndarray, outcome: np.ndarray, sd: Any) -> np.ndarray:
        return np.asarray(special.log_ndtr(predictor * (2 * outcome - 1)))

    @override
    def draw(self, predictor: np.ndarray, sd: Any, rng: np.random.Generator) -> np.ndarray:
        return (rng.normal(predictor) > 0).astype(int)

    @override
    def derivatives(
        self, predictor: np.ndarray, outcome: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        slope, curvature = _probit_terms(predictor, outcome)
        return slope.mean(axis=0), curvature.mean(axis=0)

    @override
    def rough_gradient(
        self, predictor: np.ndarray, offset: np.ndarray, outcome: np.ndarray, weight: np.ndarray
    ) -> np.ndarray:
        return np.asarray(weight * _probit_terms(offset + predictor, outcome)[0])


def _fast_odds(log_odds: np.ndarray) -> np.ndarray:
    odds = np.clip(log_odds, -_LARGEST_LOG_ODDS, _LARGEST_LOG_ODDS, dtype=np.float32)
    return np.asarray(np.exp(odds, out=odds))


def _one_plus_odds(log_odds: np.ndarray) -> np.ndarray:
    """Computed in place, since these arrays are a sampler's whole cost."""
    np.exp(np.minimum(log_odds, _LARGEST_LOG_ODDS, out=log_odds), out=log_odds)
    return np.asarray(np.add(log_odds, 1, out=log_odds))


def _probit_terms(predictor: np.ndarray, outcome: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's log-likelihood's slope in the predictor, and its curvature."""
    sign = 2 * outcome - 1
    hazard = np.sqrt(2 / np.pi) / special.erfcx(-sign * predictor / np.sqrt(2))
    return sign * hazard, np.maximum(hazard * (hazard + sign * predictor), 0)


NORMAL, KNOWN_SD, LOGIT, PROBIT = _Normal(), _KnownSd(), _Logit(), _Probit()
DISTRIBUTIONS = {own.name: own for own in (NORMAL, KNOWN_SD, LOGIT, PROBIT)}
