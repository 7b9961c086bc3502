"""Everyone whom a survey approached: who answered at once, and who was tried a second time."""

from copy import copy
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from nonignorable.data.amounts import ContinuousOutcome
from nonignorable.data.covariates.variables import Variables
from nonignorable.data.outcome import Coding
from nonignorable.data.tally import Answers, RowTally
from nonignorable.design.plan import Plan
from nonignorable.readers.labels import BLANK_WORDS, Labels, meaning
from nonignorable.support.errors import InputError

NO_FIRST_ANSWER = "no answer at the first try"
"""Why the nonrespondents are not among the rows of the respondents' model."""
_MARKED, _UNMARKED = {Decimal(1), "yes", "y"}, {Decimal(0), "no", "n", *BLANK_WORDS}
_REMEDY = "Mark with 1 the nonrespondents who were drawn for a second try, and no one else."


@dataclass(frozen=True, eq=False, kw_only=True)
class Expectations:
    """What a quick regression among the respondents expects. The last axis is for categories."""

    of_rows: np.ndarray
    """Each approached row's outcome, or NaN if its covariates are not known."""
    of_domains: dict[str, np.ndarray]
    """Each domain's mean, over its whole population."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Approached:
    """Arrays by row, with the design's own weights."""

    outcome: np.ndarray
    """It means nothing on a row that never answered."""
    answered: np.ndarray
    """The rows that answered at the first try."""
    followed: np.ndarray
    """The others that were drawn for a second try."""
    reached: np.ndarray
    """Those of them that answered it."""
    weight: np.ndarray
    domain: Labels
    variables: Variables
    plan: Plan
    sizes_given: bool = True
    total_given: bool = True
    """Whether the domains' N, and their sum, are free of sampling error."""
    expectations: Expectations | None = None

    def take(self, rows: np.ndarray) -> "Approached":
        """Some of the rows, in the same design."""
        by_row = ("outcome", "answered", "followed", "reached", "weight")
        expected = self.expectations
        return replace(
            self,
            **{name: getattr(self, name)[rows] for name in by_row},
            domain=replace(self.domain, codes=self.domain.codes[rows]),
            variables=self.variables.take(rows),
            plan=self.plan.take(rows),
            expectations=expected and replace(expected, of_rows=expected.of_rows[rows]),
        )


class Attempts(NamedTuple):
    """By the file's rows. The `tally` still keeps the nonrespondents."""

    tally: RowTally
    followed: np.ndarray
    reached: np.ndarray


def first_answers(
    tally: RowTally, outcome: Coding | ContinuousOutcome, follow_up: str | None
) -> tuple[Answers, Attempts]:
    """The answers, in which those who were followed up count as missing."""
    members = tally.kept.copy()
    answers = replace(outcome, nonrespondents=True).answers(tally)
    followed = followed_up(tally, follow_up, answers, members)
    tally.notes += _lost_note(tally, answers)
    everyone = copy(tally)
    everyone.kept, everyone.dropped, everyone.notes = tally.kept.copy(), {}, []
    attempts = Attempts(everyone, followed, followed & ~answers.missing)
    answers = replace(answers, missing=answers.missing | followed)
    if not outcome.nonrespondents:
        tally.drop(answers.missing, NO_FIRST_ANSWER)
        tally.require_some()
    return answers, attempts


def followed_up(
    tally: RowTally, column: str | None, answers: Answers, members: np.ndarray
) -> np.ndarray:
    """The rows that the column marks. `members` were kept until their outcomes were read."""
    if column is None:
        return np.zeros(tally.table.rows, dtype=bool)
    labels = tally.table.labels(column)
    meanings = [*map(meaning, labels.stored or labels.levels), ""]
    is_clear = np.array([own in _MARKED | _UNMARKED for own in meanings])[labels.codes]
    for row in np.flatnonzero(~is_clear & members)[:1].tolist():
        raise InputError(
            f"Column {column!r} has the value {labels.levels[labels.codes[row]]!r} in "
            f"{tally.table.locate(row)}. {_REMEDY}"
        )
    marked = np.array([own in _MARKED for own in meanings])[labels.codes] & members
    for row in np.flatnonzero(marked & ~tally.kept)[:1].tolist():
        raise InputError(
            f"Column {column!r} marks {tally.table.locate(row)} as followed up, but its outcome is "
            f"not applicable, so it cannot have been a nonrespondent. {_REMEDY}"
        )
    if not marked.any():
        raise InputError(f"Column {column!r} marks no usable row as followed up. {_REMEDY}")
    if not (tally.kept & ~marked & ~answers.missing).any():
        raise InputError(
            f"Column {column!r} marks every row that has an outcome, so nobody answered at the "
            f"first try. Those who did cannot have been nonrespondents. {_REMEDY}"
        )
    if not (marked & ~answers.missing).any():
        raise InputError(
            f"The follow-up reached nobody: none of the {marked.sum():,} rows that {column!r} "
            "marks has an outcome. Put their second answers in the outcome's column; or if there "
            "are none, leave out follow_up= (--follow-up) and give shift= (--shift)."
        )
    return np.asarray(marked)


def _lost_note(tally: RowTally, answers: Answers) -> list[str]:
    """A note if rows with no answer were dropped before they could count as nonrespondents."""
    lost = answers.missing & ~tally.kept
    if not (
        count := np.count_nonzero(lost if tally.table.keep is None else lost & tally.table.keep)
    ):
        return []
    return [
        f"{count:,} rows with no answer were dropped, since they lack a weight or a domain. They "
        "do not count as nonrespondents, and the shift does not apply to them."
    ]
