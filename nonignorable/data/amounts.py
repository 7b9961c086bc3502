"""A continuous outcome, in which some codes may stand for no answer."""

from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from nonignorable.data.outcome import several
from nonignorable.data.tally import Answers, RowTally
from nonignorable.readers.labels import BLANK_NUMBERS, meaning, text_of
from nonignorable.readers.options import option
from nonignorable.readers.table import Table
from nonignorable.support.errors import InputError

Marked = dict[str, np.ndarray]
"""Masks of rows, by the reason for each."""


@dataclass(frozen=True)
class ContinuousOutcome:
    """An outcome's column, and the codes in it that are not amounts."""

    column: str
    missing: list[object]
    not_applicable: list[object]
    nonrespondents: bool = False
    """Whether rows with no answer stay in the population."""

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

    def answers(self, tally: RowTally) -> Answers:
        """The amounts. Rows that have none are dropped, unless they are `nonrespondents`."""
        values, unanswered, outside = amounts(
            tally.table, self.column, self.missing, self.not_applicable
        )
        tally.refuse(np.abs(values) > 1e100, self.column, values, "Give a finite number.")
        is_outside = np.zeros(values.size, dtype=bool)
        for rows in outside.values():
            is_outside |= rows
        missing = np.isnan(values) & ~is_outside
        not_applicable = int(np.count_nonzero(is_outside & tally.kept))
        for reason, rows in (outside if self.nonrespondents else outside | unanswered).items():
            tally.drop(rows, reason)
        tally.drop(missing & (not self.nonrespondents), "outcome blank")
        tally.require_some()
        tally.note_labelled_codes(self.column, "name them in missing= (--missing)")
        return Answers(values, missing, not_applicable, {"Outcome": self.column})


def has_words(missing: object) -> bool:
    """Whether any of these codes is a word, which can only be found among a column's labels."""
    meanings = map(meaning, several(missing))
    return any(isinstance(code, str) and code not in BLANK_NUMBERS for code in meanings)


def amounts(
    table: Table, column: str, missing: object, not_applicable: object = ()
) -> tuple[np.ndarray, Marked, Marked]:
    """The column with its codes blank, the rows with no answer, and those not applicable."""
    words = [code for code in (*several(missing), *several(not_applicable)) if has_words([code])]
    if words:
        levels = [level for word in words for level in table.labels(column).named(column, word)]
        values = table.numbers_apart_from(column, levels)
    else:
        values = table.numbers(column)
    unanswered = _marked(table, column, values, missing, "declared missing")
    outside = _marked(table, column, values, not_applicable, "not applicable")
    if any(meaning(code) in BLANK_NUMBERS for code in several(not_applicable)):
        blank = np.isnan(values)
        for rows in (*unanswered.values(), *outside.values()):
            blank &= ~rows
        outside["outcome blank (not applicable)"] = blank
    for rows in (*unanswered.values(), *outside.values()):
        values = np.where(rows, np.nan, values)
    return values, unanswered, outside


def refuse_constant(outcome: np.ndarray) -> None:
    """No model of a mean can do without some spread."""
    if np.ptp(outcome) == 0:
        raise InputError(
            f"The outcome is constant, at {outcome[0]:g}, so its spread cannot be estimated. "
            "Check the outcome's column."
        )


def _marked(table: Table, column: str, values: np.ndarray, codes: object, why: str) -> Marked:
    marked: Marked = {}
    for code in several(codes):
        if has_words([code]):
            labels = table.labels(column)
            marked |= {
                labels.levels[level]: labels.codes == level for level in labels.named(column, code)
            }
        elif isinstance(number := meaning(code), Decimal):
            name = table.value_labels(column).get(float(number)) or text_of(number)
            marked[name] = marked.get(name, np.False_) | (values == float(number))
    return {f"outcome {name} ({why})": rows for name, rows in marked.items()}
