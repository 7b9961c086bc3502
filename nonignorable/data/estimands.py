"""The quantities that a fit is for, with the words that a reader is given for them."""

from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Estimand:
    """One of a population's quantities, under its name in the summary."""

    name: str
    meaning: str = ""
    """What it is called on an axis or in a heading."""
    definition: str = ""
    """What follows its name over a table in the terminal."""
    explanation: str = ""
    """The report's sentence on it."""
    is_share: bool = False
    is_finite: bool = False
    """Whether it is of the finite population, and not of the process behind that."""
    is_recommended: bool = False
    """Whether it is the one to report, wherever it has a value."""


RATE = Estimand(
    "p",
    "Superpopulation rate",
    "the rate in the superpopulation",
    "The underlying rate of the process that produced the population.",
    is_share=True,
)
FINITE_SHARE = Estimand(
    "P",
    "Finite-population share",
    "the share in the finite population",
    "The share among the N units of the actual population.",
    is_share=True,
    is_finite=True,
    is_recommended=True,
)
MEAN = Estimand(
    "mu",
    "Superpopulation mean",
    "the mean in the superpopulation",
    "The underlying mean of the process that produced the population.",
)
FINITE_MEAN = Estimand(
    "finite_mean",
    "Finite-population mean",
    "the mean in the finite population",
    "The mean over the N units of the actual population.",
    is_finite=True,
    is_recommended=True,
)
TOTAL = Estimand(
    "total",
    "Population total",
    "the sum over the finite population",
    "The sum over the N units of the actual population.",
    is_finite=True,
)
SHARES = (RATE, FINITE_SHARE)
MEANS = (MEAN, FINITE_MEAN, TOTAL)


def names_of(estimands: Iterable[Estimand]) -> list[str]:
    """The estimands' names in the summary."""
    return [estimand.name for estimand in estimands]


def with_overall(names: list[str]) -> list[str]:
    """The quantities in `names`, and then each for all domains together."""
    return names + [f"{name}_all" for name in names]
