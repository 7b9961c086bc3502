"""The checked rows of a weighted file, before they are reduced to a model's table."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from nonignorable.data.covariates.variables import Variables
from nonignorable.data.groups import crossed
from nonignorable.data.nonrespondents import Approached
from nonignorable.data.record import OVERALL, Record
from nonignorable.data.tally import Aggregates
from nonignorable.design.estimates import Linearised, linearise, quotient
from nonignorable.design.plan import Plan
from nonignorable.readers.labels import Labels
from nonignorable.support.errors import listing


@dataclass(frozen=True, eq=False)
class Unanswered:
    """The rows that were dropped for giving no answer."""

    weight: np.ndarray
    domain: Labels
    variables: Variables


@dataclass(frozen=True, eq=False, kw_only=True)
class Sample:
    """`population` and `represented` are by domain, and the other arrays by row."""

    outcome: np.ndarray
    missing: np.ndarray
    """Which rows are nonrespondents, whose `outcome` means nothing."""
    weight: np.ndarray
    domain: np.ndarray
    plan: Plan
    variables: Variables
    """The covariates, if there are any."""
    account: Record
    """The domains, and how these rows came from the file's."""
    has_domains: bool
    """Whether any columns were named for them."""
    unanswered: Unanswered
    not_applicable: int
    """How many rows were dropped as outside the population."""
    weight_total: float
    """The weights' sum, with those of rows that were dropped for their outcome or a covariate."""
    population: np.ndarray
    """N in each domain, or NaN."""
    represented: np.ndarray
    """How many units the rows stand for: a given N, or else the sum of weights that count units."""
    nonsampled_weight: np.ndarray | None
    """How many nonsampled units a row stands for, if N is known well enough to say."""
    sizes_given: bool
    """Whether each domain's N was given, and so has no sampling error."""
    total_given: bool
    """Whether the sum of the domains' N was."""
    aggregates: Aggregates | None = None
    """It is None if each row is a unit."""
    categories: tuple[str, ...] = ()
    """If the outcome has several, their labels."""
    approached: Approached | None = None
    """Everyone who was sampled, if a second stage is to model those who did not answer at once."""

    @property
    def represents(self) -> np.ndarray:
        """Each row's part in the population: its weight, or the number of its units."""
        return self.weight if self.aggregates is None else self.aggregates.size

    @property
    def domains(self) -> tuple[str, ...]:
        return self.account.domains

    @property
    def n(self) -> np.ndarray:
        return self.by_domain(None)

    def by_domain(self, values: np.ndarray | None) -> np.ndarray:
        """The sum of `values` over each domain's rows, or with None their number."""
        return np.bincount(self.domain, values, len(self.domains))

    def linearised(self, *, total: bool = False) -> Linearised:
        """The weighted mean of the outcome in each domain, or its total."""
        return linearise(self.outcome, self.weight, self.domain, len(self.domains), total=total)

    def take(self, rows: np.ndarray) -> "Sample":
        """Some of the rows, in the same design."""
        return replace(
            self,
            outcome=self.outcome[rows],
            missing=self.missing[rows],
            weight=self.weight[rows],
            variables=self.variables.take(rows),
            domain=self.domain[rows],
            plan=self.plan.take(rows),
            aggregates=None if self.aggregates is None else self.aggregates.take(rows),
            nonsampled_weight=None
            if self.nonsampled_weight is None
            else self.nonsampled_weight[rows],
        )

    def dichotomy(self, category: int) -> "Sample":
        """The same rows, whose event is to be in that category."""
        return replace(self, outcome=self.outcome == category, categories=())

    def unanswered_parts(self, by: Sequence[str] = ()) -> np.ndarray:
        """The part of the weight that gave no answer: in each domain, and last for all.

        Domains that came from the covariates go `by` those. They have NaN if a row's is unknown.
        """
        rows = self.unanswered
        labels = crossed({name: rows.variables.labels[name] for name in by}) if by else rows.domain
        totals = np.bincount(labels.codes + 1, rows.weight, len(labels.levels) + 1)
        by_name = dict(zip(labels.levels, totals[1:], strict=True))
        silent = np.array([np.nan if totals[0] else by_name.get(own, 0) for own in self.domains])
        silent = np.append(silent, totals.sum())
        answering = np.append(self.by_domain(self.weight), self.weight.sum())
        return quotient(silent, silent + answering, np.nan)

    def respondents(self) -> "Sample":
        """The rows that have an answer."""
        return self.take(~self.missing) if self.missing.any() else self

    def without_empty_domains(self, remark: str) -> "Sample":
        """The sample with only the domains that have rows. A note lists any others."""
        sampled = self.n > 0
        if sampled.all():
            return self
        notes = (*self.account.notes, f"{remark}: {listing(compress(self.domains, ~sampled))}.")
        domains = tuple(compress(self.domains, sampled))
        return replace(
            self,
            domain=(np.cumsum(sampled) - 1)[self.domain],
            account=replace(self.account, domains=domains, notes=notes),
            population=self.population[sampled],
            represented=self.represented[sampled],
        )

    def as_one(self) -> "Sample":
        """All sampled domains together. Where each one's N was given, it counts for that many."""
        weight, nonsampled, sampled = self.weight, self.nonsampled_weight, self.n > 0
        if self.sizes_given and nonsampled is not None:
            weight = weight * quotient(self.population, self.by_domain(weight), 0.0)[self.domain]
            others = self.population - self.n
            nonsampled = nonsampled * quotient(others, self.by_domain(nonsampled), 0.0)[self.domain]
        return replace(
            self,
            weight=weight,
            domain=np.zeros(weight.size, dtype=np.int8),
            account=replace(self.account, domains=(OVERALL,)),
            population=self.population[sampled].sum(keepdims=True),
            represented=self.represented[sampled].sum(keepdims=True),
            nonsampled_weight=nonsampled,
            sizes_given=self.total_given,
        )
