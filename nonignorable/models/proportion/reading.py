"""Reduce a weighted file with a binary outcome to `Cells`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Unpack

import numpy as np

from nonignorable.data.design import Design
from nonignorable.data.groups import Columns, column_names
from nonignorable.data.outcome import EVENT, MISSING, Coding
from nonignorable.data.population import Population
from nonignorable.data.record import RowTally, reserve_overall
from nonignorable.data.replicates import Replication
from nonignorable.data.sample import Sample
from nonignorable.data.stages import Fpc
from nonignorable.data.survey import Answers, Survey
from nonignorable.design.estimates import linearise
from nonignorable.models.proportion.table import Cells
from nonignorable.models.proportion.tabulation import Binning, tabulate, tabulate_unseen
from nonignorable.readers.options import ReadOptions
from nonignorable.readers.table import Source, Table
from nonignorable.support.errors import InputError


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
    population: Population = None,
    strata: Columns = None,
    cluster: Columns = None,
    fpc: Fpc = None,
    replicates: Columns = None,
    replicate_method: str | None = None,
    fay: float | None = None,
    replicate_factors: float | Sequence[float] | None = None,
    nonrespondents: bool = False,
    overall: bool = False,
    where: str | Sequence[str] | None = None,
    binning: str = "mean",
    bins: int = 5,
    **reading: Unpack[ReadOptions],
) -> Cells:
    """Check and tabulate a sample. The arguments are those of `nonignorable.proportion`.

    With `nonrespondents`, rows with a missing outcome stay in the population. With `overall`, all
    domains together are tabulated too. A pooled model then shows their design-based estimate.
    """
    replication = Replication.of(replicates, replicate_method, fay, replicate_factors)
    survey = Survey(Design(weight, probability, strata, cluster, fpc, replication), by, population)
    coding = Coding(outcome, event, missing, not_applicable, nonrespondents, other)
    table = survey.read(data, where, reading, labels=coding.labels)
    return BinaryOutcome(coding, Binning(binning, bins)).cells(survey, table, overall=overall)


@dataclass(frozen=True)
class BinaryOutcome:
    """How an outcome's values are to be counted."""

    coding: Coding
    binning: Binning

    def cells(
        self,
        survey: Survey,
        table: Table,
        *,
        overall: bool,
        pooled: bool = False,
        admit: Callable[[dict[str, int]], None] = lambda lengths: None,
    ) -> Cells:
        """Check and tabulate. `admit` may refuse the dimensions' lengths before the long work.

        Domains that will be `pooled` add up to their own overall share, so it needs no table.
        """
        sample, account = survey.sample(table, self._answers)
        silent = np.count_nonzero(sample.outcome == MISSING)
        if silent == sample.outcome.size:
            raise InputError(
                f"Column {self.coding.column!r} is missing on every row. Check missing=."
            )
        if self.coding.nonrespondents:
            account.facts["Nonrespondents"] = f"{silent:,} of the rows used"
        bins = self.binning.fewest(sample.weight, sample.domain, sample.n)
        admit({"domain": len(sample.domains), "outcome": 2, "bin": bins})
        cells = replace(self._table(sample), **vars(account))
        if overall or pooled:
            rows = self._respondents(sample)
            as_one = linearise(rows.outcome, rows.weight, np.zeros_like(rows.domain), 1)
            cells = replace(cells, overall=rows.plan.reported(as_one))
        if overall and not pooled and column_names(survey.by):
            reserve_overall(sample.domains, "The domain")
            cells = replace(cells, whole=self._table(sample.as_one()))
        return cells

    def _answers(self, tally: RowTally) -> Answers:
        coded = tally.outcome(self.coding)
        return Answers(coded.codes, coded.codes == MISSING, coded.facts)

    def _respondents(self, sample: Sample) -> Sample:
        """The rows that have an answer, with the event as true."""
        rows = sample.take(sample.outcome != MISSING) if self.coding.nonrespondents else sample
        return replace(rows, outcome=rows.outcome == EVENT)

    def _table(self, sample: Sample) -> Cells:
        respondents = self._respondents(sample)
        response = None
        if self.coding.nonrespondents:
            answering = replace(sample, outcome=sample.outcome != MISSING)
            response = sample.plan.superpopulation(answering.linearised())
        cells = replace(tabulate(respondents, self.binning), response=response)
        if sample.unseen_weight is None:
            return cells
        return replace(
            cells, unseen=tabulate_unseen(sample, respondents, cells.share, self.binning)
        )
