"""Rows that are not units: groups that count their events, and areas' direct estimates."""

from dataclasses import dataclass, replace

import numpy as np
from typing_extensions import override

from nonignorable.data.amounts import ContinuousOutcome, amounts
from nonignorable.data.population import LARGEST
from nonignorable.data.tally import Aggregates, Answers, RowTally
from nonignorable.readers.labels import Labels
from nonignorable.readers.table import Altered, Source, Table
from nonignorable.support import limits

ROW = "row"
"""The column that names the areas, where each row is one and the user named none."""
NOT_APPLICABLE = "not applicable"
"""What `as_units` calls the outcome in a row that is outside the population."""
_BORROWED = 20
"""How many events' worth of the common design effect is added to an estimate's own."""
_LEAST_ERROR = 1e-5
"""The smallest standard error of a mean, as a part of the estimates' own sd."""
_MOST_UNITS = 20_000_000
_MOST_EXPECTED = 2
"""How many of the rarer outcome an estimate of 0 or 1 may be taken to have missed."""


@dataclass(frozen=True)
class AggregatedOutcome(ContinuousOutcome):
    """A count of events in `trials`; or with `se` an estimate, of which `trials` is the n."""

    se: str | None = None
    trials: str | None = None
    is_share: bool = True

    @property
    @override
    def numbers(self) -> list[str]:
        return [self.column, *filter(None, [self.se, self.trials])]

    @override
    def answers(self, tally: RowTally) -> Answers:
        """Each row's share or mean."""
        answers = super().answers(tally)
        values, is_known = answers.values, ~answers.missing
        n = np.full(values.size, np.nan) if self.trials is None else self._trials(tally, is_known)
        if self.se is None:
            self._check_events(tally, values, n)
            tally.drop((n == 0) & (not self.nonrespondents), "no trials")
            tally.require_some()
            return replace(
                answers,
                values=values / np.maximum(n, 1),
                facts={"Event": f"{self.column}, out of {self.trials}"},
                aggregates=Aggregates(n, n, None),
            )
        se, size = self._standard_errors(tally, values, is_known), np.ones(values.size)
        if self.is_share:
            rows = tally.kept & is_known
            size[rows] = self._effective_sizes(tally, values[rows], se[rows], n[rows])
        facts = {"Event": self.column} if self.is_share else answers.facts
        facts = facts | {"Rows are": f"direct estimates, with standard errors in {self.se}"}
        return replace(answers, facts=facts, aggregates=Aggregates(n, size, se))

    def _trials(self, tally: RowTally, is_known: np.ndarray) -> np.ndarray:
        assert self.trials is not None
        n = tally.table.numbers(self.trials)
        is_count = (n >= (self.se is not None)) & (n <= LARGEST) & (n == np.rint(n))
        remedy = "Give the whole number of units that were sampled, without their weights."
        tally.refuse(~is_count & (is_known | ~np.isnan(n) & (n != 0)), self.trials, n, remedy)
        tally.note_labelled_codes(self.trials, "correct them")
        return np.where(is_count, n, 0)

    def _check_events(self, tally: RowTally, events: np.ndarray, trials: np.ndarray) -> None:
        remedy = (
            f"With trials=, give the whole number of events, from 0 to the row's {self.trials}. "
            "A share needs its standard error, as se= (--se). Name a code in missing= (--missing)."
        )
        is_count = (events >= 0) & (events <= trials) & (events == np.rint(events))
        tally.refuse(~is_count & ~np.isnan(events), self.column, events, remedy)

    def _standard_errors(
        self, tally: RowTally, values: np.ndarray, is_known: np.ndarray
    ) -> np.ndarray:
        assert self.se is not None
        se = tally.table.numbers(self.se)
        is_sound = (se > 1e-100) & (se < 1e100)
        if not self.is_share and (rows := tally.kept & is_known).any():
            least = _LEAST_ERROR * values[rows].std()
            remedy = f"It is too small to compute with. For an exact value, give {2 * least:.1g}."
            tally.refuse(is_known & is_sound & (se < least), self.se, se, remedy)
        if self.is_share:
            remedy = "Give a share from 0 to 1. Divide percentages, and their errors, by 100."
            tally.refuse((values < 0) | (values > 1), self.column, values, remedy)
            remedy = "A share's standard error is at most a half. Divide percentages by 100."
            tally.refuse(is_known & (se > 0.5 + 1e-9) & (se <= 100), self.se, se, remedy)
            is_sound = (se > 1e-9) & (se < 1)
            is_sound |= np.isin(values, [0, 1]) & (np.isnan(se) | (np.abs(se) <= 1e-9))
        remedy = (
            "Give the estimate's standard error, above 0. One from a single unit or cluster is not "
            f"known: make that row's {self.column} blank, and the area is predicted."
        )
        tally.refuse(is_known & ~is_sound, self.se, se, remedy)
        tally.note_labelled_codes(self.se, "correct them")
        return np.nan_to_num(se)

    def _effective_sizes(
        self, tally: RowTally, share: np.ndarray, se: np.ndarray, n: np.ndarray
    ) -> np.ndarray:
        """The simple random sample that has each standard error. Given n, it is smoothed.

        An estimate of 0 or 1 has no such size of its own.
        """
        is_inside = (share > 0) & (share < 1)
        usual = max(share.mean() * (1 - share.mean()), 1e-9)
        size = np.where(is_inside, share * (1 - share), usual) / np.maximum(se, 1e-9) ** 2
        lacks = ~is_inside & (se <= 1e-9)
        if self.trials is not None:
            return n / _design_effects(share, se, n)
        if lacks.all():
            remedy = "Give trials= (--trials) too: the number of units behind each estimate."
            tally.refuse(tally.kept, str(self.se), tally.table.numbers(str(self.se)), remedy)
        if lacks.any():
            size[lacks] = min(np.quantile(size[~lacks], 0.25), _MOST_EXPECTED / usual)
            tally.notes.append(
                f"{lacks.sum():,} of the estimates are 0 or 1 and have no standard error. Each was "
                f"taken to be from {size[lacks][0]:.3g} units, as the smaller of the others are. "
                "For better, give trials= (--trials): the number of units behind each estimate."
            )
        return size

    def as_units(self, source: Source) -> Altered:
        """The file with a row for each unit, whose outcome is 0 or 1."""
        return Altered(source, self.numbers, self.labels, self._repeated)

    def _repeated(self, table: Table) -> Table:
        tally = RowTally(table)
        events, _, outside = amounts(table, self.column, self.missing, self.not_applicable)
        is_outside = np.any([~tally.kept, *outside.values()], axis=0)
        trials = self._trials(tally, ~np.isnan(events))
        self._check_events(tally, events, trials)
        remedy = "Weights and designs need a row for each. Give direct estimates, with se= (--se)."
        limits.enforce("trials", trials.sum(), _MOST_UNITS, remedy)
        rows = np.repeat(np.arange(table.rows), trials.astype(int))
        if not rows.size:
            tally.drop(tally.kept, "no trials")
            tally.require_some()
        rank = np.arange(rows.size) - (np.cumsum(trials) - trials)[rows]
        codes = np.where(np.isnan(events), -1, 0)[rows] + (rank < events[rows])
        codes[(is_outside & tally.kept)[rows]] = 2
        outcome = Labels(codes.astype(np.int32), ("0", "1", NOT_APPLICABLE))
        return table.take(rows).with_labels(self.column, outcome)


def _design_effects(share: np.ndarray, se: np.ndarray, n: np.ndarray) -> np.ndarray:
    """Each share's own, drawn toward the common one as far as it rests on few events.

    With few, a standard error follows the weights of the units that happened to have them. Taking
    it as known would then discount just the estimates that are high.
    """
    found, binomial = (n * se) ** 2, n * share * (1 - share)
    common = found[binomial > 0].sum() / binomial.sum() if binomial.any() else 1.0
    return np.asarray(
        np.maximum((found * (binomial > 0) + _BORROWED * common) / (binomial + _BORROWED), 1)
    )


def with_numbered_rows(source: Source) -> Altered:
    """The file with one more column, `ROW`, which counts from 1."""

    def numbered(table: Table) -> Table:
        levels = tuple(str(row + 1) for row in range(table.rows))
        return table.with_labels(ROW, Labels(np.arange(table.rows, dtype=np.int32), levels))

    return Altered(source, [], [], numbered, made=(ROW,))
