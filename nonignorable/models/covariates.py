"""What a regression and a proxy model share: the fields of their tables, and what they estimate."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from typing_extensions import override

from nonignorable.data.estimands import Estimand, names_of, with_overall
from nonignorable.data.record import OVERALL, Record
from nonignorable.design.estimates import Correlation
from nonignorable.glm.outcomes import DISTRIBUTIONS, OutcomeDistribution
from nonignorable.models.base import Model
from nonignorable.models.draws import Draws
from nonignorable.models.slopes import Slopes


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
    size_error: float
    """The relative standard error of their sum, if weights only estimate it."""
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


def size_factors(errors: np.ndarray | float, draws: int, rng: np.random.Generator) -> np.ndarray:
    """Draws by domains of the true N over the estimated one, given its relative standard errors."""
    squares = np.atleast_1d(errors) ** 2
    factors, varies = np.ones((draws, squares.size)), squares > 1e-18
    factors[:, varies] = rng.gamma(1 / squares[varies], squares[varies], (draws, varies.sum()))
    return factors


CovariateData = TypeVar("CovariateData", bound=RowsWithCovariates)


class CovariateModel(Model[CovariateData], stock=True):
    """A model of rows with covariates, whose table says what its outcome is."""

    @override
    def quantities(self) -> list[str]:
        names = names_of(self.data.estimands)
        return with_overall(names) if self.data.has_overall else names

    @override
    def _estimands(self) -> Sequence[Estimand]:
        return self.data.estimands

    @override
    def _design_correlation(
        self, quantity: str, draws: Draws, pair: np.ndarray, first: int, second: int
    ) -> Correlation:
        """Both count only as far as each domain's posterior rests on its own rows."""
        names, which = names_of(self.data.estimands), [first, second]
        if not self.data.designed:
            return Correlation()
        if quantity not in names:
            return Correlation(np.nan)
        rates = draws[names[0]][:, which]
        found = self._correlation_of_rates(rates, draws, which)
        # A finite estimate also holds the chance outcomes of its own units.
        follows = np.prod([np.corrcoef(own)[0, 1] for own in zip(pair.T, rates.T, strict=True)])
        stated = np.corrcoef(pair.T)[0, 1] - follows * (np.corrcoef(rates.T)[0, 1] - found.stated)
        return Correlation(found.of_errors, float(follows * found.reliance), float(stated))

    def _correlation_of_rates(
        self, rates: np.ndarray, draws: Draws, which: list[int]
    ) -> Correlation:
        """That of two domains' `p` or `mu`, in a sample that has a design."""
        return Correlation(np.nan)

    @property
    def _slopes(self) -> Slopes:
        return Slopes("b", self._priors.get("b"), self.data.terms, self.data.standardising)

    def _rounded(self, value: float) -> float:
        """To four digits of the outcome's sd, so that a default prior is easy to read."""
        short = round(value, 3 - int(np.floor(np.log10(self.data.outcome_sd))))
        return int(short) if float(short).is_integer() and abs(short) < 1e15 else short
