"""A binary outcome: which rows had the event, which did not, and why the rest are unknown."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal
from difflib import SequenceMatcher

import numpy as np
import pandas as pd

from nonignorable.data.tally import Answers, RowTally
from nonignorable.readers.labels import BLANK_WORDS, Labels, Meaning, meaning, text_of, with_count
from nonignorable.readers.options import option
from nonignorable.readers.table import Table
from nonignorable.support.errors import InputError, listing, suggestion

NO_EVENT = 0
EVENT = 1
MISSING = 2
NOT_APPLICABLE = 3

REST = "rest"
"""As `other`, every answer that is not named otherwise."""

_MOST_LISTED = 50
_OPTIONS = {EVENT: "event", NO_EVENT: "other", MISSING: "missing", NOT_APPLICABLE: "not_applicable"}
_DECLARE = (
    f"Name the answers that are not the event in {option('other')}, or give "
    f"{option('other', REST)}. A code for no answer goes in {option('missing')}, and one for a "
    f"question that did not apply in {option('not_applicable')}."
)


@dataclass(frozen=True)
class Coding:
    """An outcome's column, and what a user says that its values mean."""

    column: str
    event: object
    missing: object
    not_applicable: object
    nonrespondents: bool
    """Whether rows with a missing outcome stay in the population."""
    other: object = None

    @property
    def numbers(self) -> list[str]:
        """The columns to read as numbers."""
        return []

    @property
    def labels(self) -> list[str]:
        """The columns to read as labels."""
        return [self.column]

    def answers(self, tally: RowTally) -> Answers:
        """Whether each row had the event. The rows that the outcome rules out are dropped.

        Those are the ones not applicable, and the missing ones unless they are nonrespondents.
        """
        coded = code_outcome(
            tally.table,
            self.column,
            event=self.event,
            other=self.other,
            missing=self.missing,
            not_applicable=self.not_applicable,
            among=tally.kept,
        )
        missing, not_applicable = self._drop(tally, coded)
        return Answers(coded.codes == EVENT, missing, not_applicable, coded.facts)

    def _drop(self, tally: RowTally, coded: "CodedOutcome") -> tuple[np.ndarray, int]:
        """Returns the rows that gave no answer, and how many were not applicable."""
        tally.notes += coded.notes
        missing, outside = coded.codes == MISSING, coded.codes == NOT_APPLICABLE
        not_applicable = np.count_nonzero(outside & tally.kept)
        leaving = outside if self.nonrespondents else outside | missing
        tally.drop(leaving, coded.reasons(leaving & tally.kept))
        tally.require_some()
        return missing, int(not_applicable)


@dataclass(frozen=True, eq=False)
class CodedOutcome:
    """`codes` holds one of this module's constants for each row; `event` reads like "y = 1"."""

    codes: np.ndarray
    event: str
    rest: str
    """The answers that `other="rest"` took in, with their counts."""
    notes: tuple[str, ...]
    _levels: np.ndarray
    _reasons: tuple[str, ...]

    @property
    def facts(self) -> dict[str, str]:
        """What was counted, and what against."""
        return {"Event": self.event} | ({"Not the event": self.rest} if self.rest else {})

    def reasons(self, mask: np.ndarray) -> dict[str, int]:
        """Why the rows in `mask` that have no outcome have none, with counts."""
        counts = _counts(self._levels[mask & (self.codes >= MISSING)], len(self._reasons))
        totals: Counter[str] = Counter()
        for i in np.roll(np.arange(len(counts)), 1):
            if counts[i]:
                totals[self._reasons[i]] += int(counts[i])
        return dict(totals)


class Values:
    """A column's distinct values, with different spellings of one taken together."""

    def __init__(self, column: str, labels: Labels, among: np.ndarray | None) -> None:
        self.column, self.labels = column, labels
        self.keys: list[Meaning] = [*map(meaning, labels.stored or labels.levels), ""]
        codes = labels.codes if among is None else labels.codes[among]
        counts = _counts(codes, len(self.keys)).tolist()
        self.counts: Counter[Meaning] = Counter()
        self.names: dict[Meaning, str] = {}
        texts = [*labels.levels, "blank"]
        for i in sorted(range(len(counts)), key=lambda i: -counts[i]):
            self.names.setdefault(self.keys[i], texts[i])
        for key, count in zip(self.keys, counts, strict=True):
            self.counts[key] += count
        self.unknown = {self.keys[i] for i in labels.declared_missing} | BLANK_WORDS

    def named(self, value: object) -> list[Meaning]:
        """The values that a user's code or label stands for."""
        return [self.keys[i] for i in self.labels.named(self.column, value)] or [meaning(value)]

    def listed(self, keys: list[Meaning], most: int = 12) -> str:
        """The commonest of these values with their counts."""
        shown = set(sorted(keys, key=lambda key: -self.counts[key])[:most])
        parts = []
        for key in filter(shown.__contains__, keys):
            name, count = self.names[key], self.counts[key]
            code = f"{key} = " if self.labels.stored and meaning(name) != key else ""
            parts.append(f"{code}{with_count(name, count)}")
        rest = f" and {len(keys) - len(shown):,} more" if len(keys) > len(shown) else ""
        return ", ".join(parts) + rest


def code_outcome(
    table: Table,
    column: str,
    *,
    event: object = None,
    other: object = None,
    missing: object = (),
    not_applicable: object = (),
    among: np.ndarray | None = None,
) -> CodedOutcome:
    """Code a column that was read under `labels`, checking its values in the rows of `among`.

    `event`, `other`, `missing` and `not_applicable` are each any number of codes or value labels.
    """
    values = Values(column, table.labels(column), among)
    events = several(event)
    if not all(map(text_of, events)):
        raise InputError(f"{option('event')} is {event!r}. Give the value that is the event.")
    takes_rest = _means_rest(other, values)
    declared = {
        EVENT: events,
        NO_EVENT: [] if takes_rest else several(other),
        MISSING: several(missing),
        NOT_APPLICABLE: several(not_applicable),
    }
    roles = declared_roles(values, declared)
    answers = [
        key
        for key, count in values.counts.items()
        if count and roles.get(key, MISSING if key in values.unknown else EVENT) <= EVENT
    ]
    if not events:
        _check_binary(column, values, answers, roles)
        roles.setdefault(Decimal(1), EVENT)
    unnamed = [key for key in answers if key not in roles]
    _check_events(values, events, answers, unnamed)
    # An outcome with two answers needs only one of them named.
    if not takes_rest and len(unnamed) > (0 if declared[NO_EVENT] else 1):
        raise InputError(
            f"The outcome {column!r} has {values.listed(answers)}. Nothing says how to count "
            f"{listing(values.names[key] for key in unnamed)}. {_DECLARE}"
        )
    roles |= dict.fromkeys(unnamed, NO_EVENT)

    by_level = np.array([roles.get(key, MISSING) for key in values.keys], dtype=np.int8)
    reasons = tuple(reason_for(values, key, roles.get(key)) for key in values.keys)
    names = [values.names.get(values.named(value)[0], text_of(value)) for value in events]
    name = " or ".join(dict.fromkeys(names)) or values.names.get(Decimal(1), "1")
    named = [value for given in declared.values() for value in given]
    notes = tuple(note for value in named for note in values.labels.ambiguity(column, value))
    codes = values.labels.codes
    rest = values.listed(unnamed, _MOST_LISTED) if takes_rest else ""
    return CodedOutcome(by_level[codes], f"{column} = {name}", rest, notes, codes, reasons)


def _means_rest(other: object, values: Values) -> bool:
    """In a list, the word stands for itself if the column has such an answer."""
    given = several(other)
    is_word = len(given) == 1 and isinstance(given[0], str) and given[0] == REST
    return is_word and (isinstance(other, str) or values.named(REST)[0] not in values.names)


def _counts(codes: np.ndarray, size: int) -> np.ndarray:
    """The rows at each level, with the blanks last."""
    return np.roll(np.bincount(codes + 1, minlength=size), -1)


def several(given: object) -> list[object]:
    """No value, one or many, as a list."""
    if given is None:
        return []
    if isinstance(given, Iterable) and not isinstance(given, str | bytes):
        return [None if value is pd.NA else value for value in given]
    return [given]


def declared_roles(values: Values, declared: dict[int, list[object]]) -> dict[Meaning, int]:
    """What a user has said of some values, which may be only one thing."""
    roles: dict[Meaning, int] = {}
    for role, given in declared.items():
        for value in given:
            for key in values.named(value):
                if roles.setdefault(key, role) != role:
                    raise InputError(
                        f"{text_of(value)!r} is named in both {option(_OPTIONS[roles[key]])} and "
                        f"{option(_OPTIONS[role])}. Keep it in one."
                    )
    return roles


def _check_binary(
    column: str, values: Values, answers: list[Meaning], roles: dict[Meaning, int]
) -> None:
    if roles.get(Decimal(1)) == NO_EVENT:
        raise InputError(f"Name the value of {column!r} that is the event in {option('event')}.")
    if not set(answers) <= {0, 1}:
        raise InputError(
            f"The outcome {column!r} is not 0/1 or true/false: it has {values.listed(answers)}. "
            f"Name the value that is the event in {option('event')}."
            + (f" {_DECLARE}" if len(answers) > 2 else "")
        )


def _check_events(
    values: Values, events: list[object], answers: list[Meaning], unnamed: list[Meaning]
) -> None:
    """Refuse an event that nobody gave, where it may be a slip for an answer that is unnamed."""
    keys = [values.named(event)[0] for event in events]
    some_found = any(key in values.names for key in keys)
    for event, key in zip(events, keys, strict=True):
        # A point on a numbered scale may simply have gone unused.
        if key in values.names or not unnamed or (some_found and isinstance(key, Decimal)):
            continue
        if len(unnamed) > 1 or _mistaken(key, unnamed[0], values):
            near = suggestion(event, (values.names[key] for key in unnamed[:1000]))
            raise InputError(
                f"The event {text_of(event)!r} is not a value of the outcome {values.column!r}, "
                f"which has {values.listed(answers)}.{near} Give one of them as {option('event')}."
            )


def _mistaken(event: Meaning, only: Meaning, values: Values) -> bool:
    """Whether an absent event is evidently a slip for the only value there is."""
    shown = meaning(values.names[only])
    if isinstance(event, Decimal):
        return not isinstance(only, Decimal)
    if isinstance(shown, Decimal):
        return not values.labels.stored
    if [c for c in event if c.isdigit()] != [c for c in shown if c.isdigit()]:
        return False
    if shown.startswith(event) or event.startswith(shown) or sorted(event) == sorted(shown):
        return True
    if event.split()[:-1] == shown.split()[:-1]:
        event, shown = event.split()[-1], shown.split()[-1]
    return abs(len(event) - len(shown)) <= 1 and SequenceMatcher(a=event, b=shown).ratio() > 0.65


def reason_for(values: Values, key: Meaning, role: int | None) -> str:
    """Why a row with this value has no outcome."""
    name = values.names[key]
    if role == NOT_APPLICABLE:
        return f"outcome {name} (not applicable)"
    if key in BLANK_WORDS:
        return "outcome blank"
    if role == MISSING or key in values.unknown:
        return f"outcome {name} (declared missing)"
    return f"outcome {name} (not recognised)"
