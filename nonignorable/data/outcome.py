"""A binary outcome: which rows had the event, which did not, and why the rest are unknown."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal
from difflib import SequenceMatcher

import numpy as np
import pandas as pd

from nonignorable.errors import InputError, listing, suggestion
from nonignorable.readers.labels import BLANK_WORDS, Labels, Meaning, meaning, text_of, with_count
from nonignorable.readers.options import option
from nonignorable.readers.table import Table

NO_EVENT = 0
EVENT = 1
MISSING = 2
NOT_APPLICABLE = 3

_OPTIONS = {EVENT: "event", MISSING: "missing", NOT_APPLICABLE: "not_applicable"}
_DECLARE = (
    f"Name the values that mean no answer in {option('missing')}, and those that mean the "
    f"question did not apply in {option('not_applicable')}."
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


@dataclass(frozen=True, eq=False)
class Outcome:
    """`codes` holds one of this module's constants for each row; `event` reads like "y = 1"."""

    codes: np.ndarray
    event: str
    notes: tuple[str, ...]
    _levels: np.ndarray
    _reasons: tuple[str, ...]

    def reasons(self, mask: np.ndarray) -> dict[str, int]:
        """Why the rows in `mask` that have no outcome have none, with counts."""
        counts = _counts(self._levels[mask & (self.codes >= MISSING)], len(self._reasons))
        totals: Counter[str] = Counter()
        for i in np.roll(np.arange(len(counts)), 1):
            if counts[i]:
                totals[self._reasons[i]] += int(counts[i])
        return dict(totals)


class _Values:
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

    def listed(self, keys: list[Meaning]) -> str:
        """The commonest of these values with their counts."""
        shown = set(sorted(keys, key=lambda key: -self.counts[key])[:12])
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
    missing: object = (),
    not_applicable: object = (),
    among: np.ndarray | None = None,
) -> Outcome:
    """Code a column that was read under `labels`, checking its values in the rows of `among`.

    `event`, `missing` and `not_applicable` are each any number of codes or value labels.
    """
    values = _Values(column, table.labels(column), among)
    events = several(event)
    if not all(map(text_of, events)):
        raise InputError(f"{option('event')} is {event!r}. Give the value that is the event.")
    declared = {EVENT: events, MISSING: several(missing), NOT_APPLICABLE: several(not_applicable)}
    roles = _declared_roles(values, declared)
    answers = [
        key
        for key, count in values.counts.items()
        if count and roles.get(key, MISSING if key in values.unknown else EVENT) == EVENT
    ]
    if events:
        _check_events(column, values, events, answers)
    else:
        _check_binary(column, values, answers)
        roles.setdefault(Decimal(1), EVENT)
    for key in answers:
        roles.setdefault(key, NO_EVENT)

    by_level = np.array([roles.get(key, MISSING) for key in values.keys], dtype=np.int8)
    reasons = tuple(_reason(values, key, roles.get(key)) for key in values.keys)
    names = [values.names.get(values.named(it)[0], text_of(it)) for it in events]
    name = " or ".join(dict.fromkeys(names)) or values.names.get(Decimal(1), "1")
    named = [value for given in declared.values() for value in given]
    notes = tuple(note for value in named for note in values.labels.ambiguity(column, value))
    codes = values.labels.codes
    return Outcome(by_level[codes], f"{column} = {name}", notes, codes, reasons)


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


def _declared_roles(values: _Values, declared: dict[int, list[object]]) -> dict[Meaning, int]:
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


def _check_binary(column: str, values: _Values, answers: list[Meaning]) -> None:
    if not set(answers) <= {0, 1}:
        raise InputError(
            f"The outcome {column!r} is not 0/1 or true/false: it has {values.listed(answers)}. "
            f"Name the value that is the event in {option('event')}."
            + (f" {_DECLARE}" if len(answers) > 2 else "")
        )


def _check_events(
    column: str, values: _Values, events: list[object], answers: list[Meaning]
) -> None:
    keys = {key for event in events for key in values.named(event)}
    others = [key for key in answers if key not in keys]
    for event in events:
        key = values.named(event)[0]
        if key in values.names or not others:
            continue
        if len(others) > 1 or _mistaken(key, others[0], values):
            near = suggestion(event, (values.names[key] for key in others[:1000]))
            raise InputError(
                f"The event {text_of(event)!r} is not a value of the outcome {column!r}, which has "
                f"{values.listed(answers)}.{near} Give one of them as {option('event')}."
            )
    if len(others) > 1:
        raise InputError(
            f"The outcome {column!r} has more than one value besides the event "
            f"{listing(map(text_of, events))}: it has {values.listed(answers)}. {_DECLARE}"
        )


def _mistaken(event: Meaning, only: Meaning, values: _Values) -> bool:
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


def _reason(values: _Values, key: Meaning, role: int | None) -> str:
    name = values.names[key]
    if role == NOT_APPLICABLE:
        return f"outcome {name} (not applicable)"
    if key in BLANK_WORDS:
        return "outcome blank"
    if role == MISSING or key in values.unknown:
        return f"outcome {name} (declared missing)"
    return f"outcome {name} (not recognised)"
