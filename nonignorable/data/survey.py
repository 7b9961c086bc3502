"""Check a weighted file, one row a person, whatever its outcome."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd

from nonignorable.data import population as sizes
from nonignorable.data.amounts import ContinuousOutcome
from nonignorable.data.covariates.variables import Variables
from nonignorable.data.design import Design
from nonignorable.data.groups import Columns, column_names, crossed, groups, present, with_unsampled
from nonignorable.data.nonrespondents import Approached, first_answers
from nonignorable.data.outcome import Coding
from nonignorable.data.record import OVERALL, Record
from nonignorable.data.sample import Sample, Unanswered
from nonignorable.data.stages import fpc_stages
from nonignorable.data.tally import RowTally
from nonignorable.design.estimates import quotient
from nonignorable.readers.options import ReadOptions
from nonignorable.readers.table import Labels, Source, Table, read_table
from nonignorable.support import limits

Outcome: TypeAlias = Coding | ContinuousOutcome
Where: TypeAlias = str | Sequence[str] | None


@dataclass(frozen=True)
class Survey:
    """What a user says of a weighted file, besides its outcome."""

    design: Design
    by: Columns
    population: sizes.Population
    follow_up: str | None = None
    has_second_stage: bool = False
    """Whether the sample is of those who answered at once, and lists all who were `approached`."""

    def columns(self, outcome: Outcome) -> tuple[list[str], list[str]]:
        """The columns to read as numbers, and as labels."""
        numbers = [*outcome.numbers, *self.design.numbers]
        if isinstance(self.population, str):
            numbers.append(self.population)
        labels = [*outcome.labels, *column_names(self.by), *self.design.labels]
        return numbers, [*labels, *column_names(self.follow_up)]

    def read(self, data: Source, outcome: Outcome, where: Where, options: ReadOptions) -> Table:
        """The columns of a survey that has no covariates, and so must have weights."""
        numbers, labels = self.columns(outcome)
        is_equal = self.has_second_stage and not self.design.is_weighted
        weighting = [] if self.design.is_weighted_by_fpc or is_equal else [self.design.weighting]
        numbers = list(dict.fromkeys([*numbers, *weighting]))
        patterns = self.design.patterns
        return read_table(
            data, numbers=numbers, labels=labels, patterns=patterns, where=where, options=options
        )

    def sample(
        self,
        table: Table,
        outcome: Outcome,
        covariates: Callable[[RowTally], Variables] | None = None,
        *,
        has_frame: bool = False,
    ) -> Sample:
        """The usable rows. `covariates` reads those, and drops the rows that lack one.

        If the sample `has_frame`, that gives N, and the weights are not asked for it.
        """
        tally = RowTally(table)
        by = column_names(self.by)
        weights, weighting = self.design.weights(tally)
        is_probability = self.design.probability is not None
        is_design_known = is_probability or bool(fpc_stages(self.design.fpc))
        positive = weights[(weights > 0) & (weights < np.inf)]
        expands = sizes.expands(positive)
        if (
            self.design.is_weighted
            and self.population is None
            and not (has_frame or is_design_known)
        ):
            tally.notes += sizes.scaling_notes(self.design.weighting, positive)
        del positive
        domains = self._domains(tally)
        tally.drop(domains.codes < 0, "domain blank")
        members = tally.kept.copy()
        if self.has_second_stage:
            answers, approach = first_answers(tally, outcome, self.follow_up)
        else:
            answers, approach = outcome.answers(tally), None
        variables = Variables({}, {}) if covariates is None else covariates(tally)
        domains, given = self._population(tally, domains)
        names = domains.levels
        limits.enforce("domains", len(names), limits.DOMAINS, "Group by fewer or coarser columns.")
        drawn = self.design.read(tally, weights)

        kept, silent = tally.kept, members & answers.missing & ~tally.kept
        weight, domain = weights[kept], domains.codes[kept]
        n = np.bincount(domain, None, len(names))
        totals = np.bincount(domain, weight, len(names))
        # Those who gave no answer are among the units that were not seen.
        with_silent = totals + np.bincount(domains.codes[silent], weights[silent], len(names))
        if approach is not None and not has_frame:  # The respondents stand for their domains.
            weight, totals = weight * quotient(with_silent, totals, 0.0)[domain], with_silent
        if given is None and is_design_known:
            expands |= is_probability or drawn.weight_scale is not None
            source = "from the probabilities" if is_probability else "from fpc and the weights"
            counted = with_silent * (drawn.weight_scale or 1)
            population, phrase = sizes.resolve(None, names, n, counted, expands, source)
        else:
            population, phrase = sizes.resolve(given, names, n, totals, expands)
        represented, nonsampled = population, None
        if given is None:
            represented = np.where(np.isnan(population), np.nan, totals * (drawn.weight_scale or 1))
        if (given is not None or is_design_known) and not np.isnan(population).all():
            full_weight = weight * quotient(with_silent, totals, 0.0)[domain]
            nonsampled = sizes.nonsampled_weights(full_weight, domain, population, n)

        are_estimates = answers.aggregates and answers.aggregates.standard_error is not None
        facts = answers.facts | ({} if are_estimates else weighting)
        if by:
            facts["Domains"] = f"{len(names):,}, by {' and '.join(map(str, by))}"
        facts |= {} if has_frame else {"Population N": phrase}
        account = Record(
            domains=names,
            facts=facts if are_estimates else facts | {"Design": drawn.phrase},
            rows_used=int(n.sum()),
            dropped=tally.dropped,
            notes=tuple(dict.fromkeys(tally.notes)),
        )
        sizes_given = isinstance(given, dict) or (given is not None and n.size == 1)
        approached = None
        if approach is not None:
            rows = approach.tally.kept
            approached = Approached(
                outcome=answers.values[rows],
                answered=~answers.missing[rows],
                followed=approach.followed[rows],
                reached=approach.reached[rows],
                weight=weights[rows],
                domain=Labels(domains.codes[rows], names),
                variables=variables.take(rows),
                plan=self.design.read(approach.tally, weights).plan,
                sizes_given=sizes_given,
                total_given=given is not None,
            )
        return Sample(
            approached=approached,
            outcome=answers.values[kept],
            missing=answers.missing[kept],
            weight=weight,
            domain=domain,
            plan=drawn.plan,
            variables=variables.take(kept),
            account=account,
            has_domains=bool(by),
            unanswered=Unanswered(
                weights[silent], Labels(domains.codes[silent], names), variables.take(silent)
            ),
            categories=answers.categories,
            not_applicable=answers.not_applicable,
            weight_total=float(np.sum(weights, where=members)),
            population=population,
            represented=represented,
            nonsampled_weight=nonsampled,
            sizes_given=sizes_given,
            total_given=given is not None,
            aggregates=None if answers.aggregates is None else answers.aggregates.take(kept),
        )

    def _domains(self, tally: RowTally) -> Labels:
        if columns := {name: groups(tally, name) for name in column_names(self.by)}:
            return present(crossed(columns), tally.table.keep)
        return Labels(np.zeros(tally.table.rows, dtype=np.int8), (OVERALL,))

    def _population(
        self, tally: RowTally, domains: Labels
    ) -> tuple[Labels, float | dict[str, float] | None]:
        """The domains, with any that only `population` lists; and what it says of N."""
        if isinstance(self.population, str):
            return domains, sizes.column_sizes(tally, self.population, domains)
        if isinstance(self.population, Mapping | pd.Series):
            listed = sizes.listed_sizes(self.population, domains)
            return with_unsampled(domains, list(listed)), listed
        total = None if self.population is None else sizes.check_size(self.population)
        return domains, total
