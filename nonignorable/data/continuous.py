"""Reduce a weighted file with a continuous outcome to `Measurements`."""

from dataclasses import dataclass, replace

import numpy as np

from nonignorable.data.amounts import amounts, has_words, refuse_constant
from nonignorable.data.groups import column_names
from nonignorable.data.outcome import several
from nonignorable.data.record import RowTally, reserve_overall
from nonignorable.data.survey import Answers, Survey
from nonignorable.models.mean.measurements import Measurements, estimate_means
from nonignorable.readers.labels import meaning, text_of
from nonignorable.readers.options import option
from nonignorable.readers.table import Table
from nonignorable.support.errors import InputError, listing

_FEWEST = 3


@dataclass(frozen=True)
class ContinuousOutcome:
    """An outcome's column, and the codes in it that are not amounts."""

    column: str
    missing: list[object]
    not_applicable: list[object]

    @classmethod
    def of(cls, column: str, missing: object, not_applicable: object) -> "ContinuousOutcome":
        """Each may be no code, one or many."""
        outcome = cls(column, several(missing), several(not_applicable))
        for code in outcome.missing:
            if meaning(code) in map(meaning, outcome.not_applicable):
                raise InputError(
                    f"{text_of(code)!r} is named in both {option('missing')} and "
                    f"{option('not_applicable')}. Keep it in one."
                )
        return outcome

    @property
    def numbers(self) -> list[str]:
        """The column, which is always read as numbers."""
        return [self.column]

    @property
    def labels(self) -> list[str]:
        """The column, if it must be read as labels too."""
        return [self.column] if has_words([*self.missing, *self.not_applicable]) else []

    def measurements(self, survey: Survey, table: Table, *, overall: bool) -> Measurements:
        """Check the rows, and estimate each domain that has some."""
        sample, account = survey.sample(table, self.answers)
        if sample.outcome.size < _FEWEST:
            raise InputError(
                f"Too few sampled units: column {self.column!r} has {sample.outcome.size} values, "
                f"and a mean needs at least {_FEWEST}."
            )
        refuse_constant(sample.outcome)
        if empty := [name for name, n in zip(sample.domains, sample.n, strict=True) if not n]:
            note = f"Domains with no value of {self.column!r} have no estimate: {listing(empty)}."
            sample = sample.without_empty_domains()
            account = replace(account, domains=sample.domains, notes=(*account.notes, note))
        whole = None
        if overall and column_names(survey.by):
            reserve_overall(sample.domains, "The domain")
            whole = estimate_means(sample.as_one())
        order = np.lexsort((sample.outcome, -sample.weight, sample.domain))
        return Measurements(
            **vars(account),
            outcome=sample.outcome[order],
            weight=sample.weight[order],
            means=estimate_means(sample),
            whole=whole,
            designed=sample.plan.declared,
            clustered=sample.plan.layout.cluster is not None or sample.plan.replicates is not None,
            sizes_given=sample.total_given,
            counted=sample.unseen_weight is not None,
        )

    def answers(self, tally: RowTally, *, nonrespondents: bool = False) -> Answers:
        """The amounts. Rows that have none are dropped, unless they are `nonrespondents`."""
        values, unanswered, outside = amounts(
            tally.table, self.column, self.missing, self.not_applicable
        )
        tally.refuse(np.abs(values) > 1e100, self.column, values, "Give a finite number.")
        missing = np.isnan(values)
        for rows in outside.values():
            missing &= ~rows
        for reason, rows in (outside if nonrespondents else outside | unanswered).items():
            tally.drop(rows, reason)
        tally.drop(missing & (not nonrespondents), "outcome blank")
        tally.require_some()
        tally.note_labelled_codes(self.column, "name them in missing= (--missing)")
        return Answers(values, missing, {"Outcome": self.column})
