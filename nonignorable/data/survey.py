"""Read a weighted file, one row a person, into `Cells`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Unpack

import numpy as np
import pandas as pd

from nonignorable import limits
from nonignorable.data import population as sizes
from nonignorable.data.cells import Binning, Cells, tabulate
from nonignorable.data.design import Design
from nonignorable.data.groups import Columns, column_names, crossed, groups, present
from nonignorable.data.outcome import EVENT, MISSING, Coding
from nonignorable.data.record import OVERALL, RowTally
from nonignorable.data.weights import checked_weights
from nonignorable.design.estimates import estimate_share
from nonignorable.errors import InputError
from nonignorable.readers.table import Labels, ReadOptions, Source, Table, read_table


def read_cells(
    data: Source,
    *,
    outcome: str,
    event: object = None,
    other: object = None,
    missing: object = (),
    not_applicable: object = (),
    weight: str | None = None,
    probability: str | None = None,
    by: Columns = None,
    population: sizes.Population = None,
    strata: Columns = None,
    cluster: Columns = None,
    nonrespondents: bool = False,
    overall: bool = False,
    where: str | Sequence[str] | None = None,
    binning: str = "mean",
    bins: int = 5,
    **reading: Unpack[ReadOptions],
) -> Cells:
    """Check and tabulate a sample. The arguments are those of `nonignorable.proportion`.

    With `nonrespondents`, rows with a missing outcome stay in the population. With `overall`, the
    design-based estimate for all domains together is kept too, for a pooled model to show.
    """
    coding = Coding(outcome, event, missing, not_applicable, nonrespondents, other)
    survey = Survey(coding, Design(weight, probability, strata, cluster), by, population)
    return survey.cells(survey.read(data, where, reading), Binning(binning, bins), overall=overall)


@dataclass(frozen=True)
class Survey:
    """What a user says of a weighted file."""

    coding: Coding
    design: Design
    by: Columns
    population: sizes.Population

    def read(self, data: Source, where: str | Sequence[str] | None, options: ReadOptions) -> Table:
        """The columns that are needed."""
        numbers = [self.design.weighting]
        if isinstance(self.population, str):
            numbers.append(self.population)
        labels = [self.coding.column]
        for given in (self.by, self.design.strata, self.design.cluster):
            labels += column_names(given)
        return read_table(data, numbers=numbers, labels=labels, where=where, options=options)

    def cells(
        self,
        table: Table,
        binning: Binning,
        *,
        overall: bool,
        admit: Callable[[dict[str, int]], None] = lambda lengths: None,
    ) -> Cells:
        """Check and tabulate. `admit` may refuse the dimensions' lengths before the long work."""
        tally, column, by = RowTally(table), self.design.weighting, column_names(self.by)
        is_probability = self.design.weight is None
        weights = checked_weights(tally, column, is_probability=is_probability)
        positive = weights[(weights > 0) & (weights < np.inf)]
        expansion = is_probability or sizes.expands(positive)
        if self.population is None and not is_probability:
            tally.notes += sizes.scaling_notes(column, positive)
        del positive
        domains = self._domains(tally)
        tally.drop(domains.codes < 0, "domain blank")
        coded = tally.outcome(self.coding)
        names, given = self._population(tally, domains)
        limits.enforce("domains", len(names), limits.DOMAINS, "Group by fewer or coarser columns.")

        layout, design = self.design.layout(tally)
        kept = tally.kept
        facts = coded.facts | {"Probability" if is_probability else "Weight": str(column)}
        if by:
            facts["Domains"] = f"{len(names):,}, by {' and '.join(map(str, by))}"
        weights, domain, is_event = weights[kept], domains.codes[kept], coded.codes[kept] == EVENT
        n, totals = np.bincount(domain, None, len(names)), np.bincount(domain, weights, len(names))
        counts, facts["Population N"] = sizes.resolve(given, names, n, totals, expansion)
        facts["Design"], response = design, None
        if self.coding.nonrespondents:
            answered = coded.codes[kept] != MISSING
            facts["Nonrespondents"] = f"{np.count_nonzero(~answered):,} of the rows used"
            response = estimate_share(answered, weights, domain, len(names), layout)
            weights, domain, is_event = weights[answered], domain[answered], is_event[answered]
            layout = layout.take(answered)
            if not weights.size:
                raise InputError(
                    f"Column {self.coding.column!r} is missing on every row. Check missing=."
                )
        admit({"domain": len(names), "outcome": 2, "bin": binning.fewest(weights, domain, n)})
        cells = tabulate(
            is_event, weights, domain, layout, domains=names, population=counts, binning=binning
        )
        return replace(
            cells,
            overall=estimate_share(is_event, weights, 0 * domain, 1, layout) if overall else None,
            response=response,
            facts=facts,
            rows_used=int(n.sum()),
            dropped=tally.dropped,
            notes=tuple(dict.fromkeys(tally.notes)),
        )

    def _domains(self, tally: RowTally) -> Labels:
        if columns := {name: groups(tally, name) for name in column_names(self.by)}:
            return present(crossed(columns), tally.table.keep)
        return Labels(np.zeros(tally.table.rows, dtype=np.int8), (OVERALL,))

    def _population(
        self, tally: RowTally, domains: Labels
    ) -> tuple[tuple[str, ...], float | dict[str, float] | None]:
        """The domains' names, with any that only `population` lists; and what it says of N."""
        if isinstance(self.population, str):
            return domains.levels, sizes.column_sizes(tally, self.population, domains)
        if isinstance(self.population, Mapping | pd.Series):
            listed = sizes.listed_sizes(self.population, domains)
            return (*domains.levels, *sorted(set(listed) - set(domains.levels))), listed
        total = None if self.population is None else sizes.check_size(self.population)
        return domains.levels, total
