"""Where the levels of a random walk stand in time."""

import re
from collections.abc import Sequence
from datetime import datetime
from decimal import Decimal

import numpy as np

from nonignorable.readers.labels import meaning, natural_key
from nonignorable.support.errors import InputError, listing

_MONTH = re.compile(r"((?:19|20)\d\d)[-/M]?(0[1-9]|1[0-2])(?:-01)?")
_QUARTER = re.compile(r"(\d{4})[-/ ]?Q([1-4])", re.IGNORECASE)
_DATE = re.compile(r"\d{4}-\d\d-\d\d([ T][\d:.]+)?")
_DAY = re.compile(r"(?:19|20)\d\d(0[1-9]|1[0-2])[0-3]\d")
_NUMBER = re.compile(r"\d+(?:\.\d+)?")
_YEAR_AND_PART = re.compile(r"(19|20)\d\d(\d\d?|\.0\d|\.1[12]?)")
_BELOW = re.compile(r"<|≤|under|below|less|up to", re.IGNORECASE)
_OF_A_RANGE = {"to", "and", "or", "up", "under", "below", "less", "than", "over", "above", "more"}


def times_of(levels: Sequence[str]) -> np.ndarray | None:
    """The time that each label gives: as a month, a quarter, a date, or a number. Or else None."""
    for pattern, in_a_year in ((_MONTH, 12), (_QUARTER, 4)):
        if all(found := [pattern.fullmatch(level) for level in levels]):
            return np.array([in_a_year * float(own[1]) + float(own[2]) for own in found if own])
    if all(_DATE.fullmatch(level) or _DAY.fullmatch(level) for level in levels):
        try:
            dates = [datetime.fromisoformat(level) for level in levels]
        except ValueError:
            return None
        return np.array([(date - datetime(2000, 1, 1)).total_seconds() for date in dates])
    if all(isinstance(meaning(level), Decimal) for level in levels):
        return np.array([float(meaning(level)) for level in levels])
    # The likes of "wave 1" and "wave 3".
    if len({_NUMBER.sub("0", level) for level in levels}) == 1:
        numbers = [_NUMBER.findall(level) for level in levels]
        if len(numbers[0]) == 1 and not _pass_a_century([own[0] for own in numbers]):
            return np.array([float(own[0]) for own in numbers])
    return None


def _pass_a_century(numbers: Sequence[str]) -> bool:
    """Whether they look like the years 98, 99, 00 and 01."""
    return {*map(len, numbers)} == {2} and np.diff(sorted(map(float, numbers))).max(initial=0) > 50


def coded_times_note(column: str, levels: Sequence[str], steps: np.ndarray) -> list[str]:
    """A note if numbers such as 202052 and 202101 leave a gap at each new year."""
    order = np.argsort(steps)
    at = int(np.diff(steps[order]).argmax())
    before, after, gap = levels[order[at]], levels[order[at + 1]], np.diff(steps[order])[at]
    is_coded = all(map(_YEAR_AND_PART.fullmatch, levels)) and not all(map(_MONTH.fullmatch, levels))
    if not (is_coded and gap > 4 and before[:4] != after[:4]):
        return []
    return [
        f"In walk({column}), {before} and {after} are numbers, and so {gap:.0f} steps apart. If "
        "they are weeks, months or quarters, give them as dates, or as 2021-03 or 2021Q1."
    ]


def steps_of(column: str, levels: Sequence[str]) -> np.ndarray:
    """Each level's time, counted in usual steps from the first."""
    if (times := times_of(levels)) is None:
        times = _ranks(column, levels)
    if len(levels) < 2:
        raise InputError(f"walk({column}) has the one level {listing(levels)}. Leave it out.")
    gaps = np.sort(np.diff(np.sort(times)))
    usual = gaps[(gaps.size - 1) // 2]
    if not (gaps[0] > 1e-6 * usual and gaps[-1] < 1e6 * usual):
        raise InputError(
            f"In walk({column}), some of the levels {listing(levels, 5)} are at the same time, or "
            "their gaps are too uneven. Spell each time one way, or round them."
        )
    return np.asarray((times - times.min()) / usual)


def _ranks(column: str, levels: Sequence[str]) -> np.ndarray:
    """Even steps: in an order that somebody chose, or by each label's first number, as in 18-34."""
    if list(levels) not in (sorted(levels, key=natural_key), sorted(levels)):
        return np.arange(len(levels), dtype=float)
    numbers = [_NUMBER.findall(level) for level in levels]
    is_dated = any(re.search(r"[^\W\d].*\d{4}|\d[/.]\d+[/.]\d|^\d\d?/\d{4}", own) for own in levels)
    units = {frozenset(re.findall(r"[^\W\d]+", level.lower())) - _OF_A_RANGE for level in levels}
    if all(numbers) and not is_dated and len(units - {frozenset()}) <= 1:
        firsts = [own[0] for own in numbers]
        starts = [
            -np.inf if _BELOW.match(level) else float(first)
            for level, first in zip(levels, firsts, strict=True)
        ]
        if len(set(starts)) == len(levels) and not _pass_a_century(firsts):
            return np.argsort(np.argsort(starts)).astype(float)
    raise InputError(
        f"Nothing says in what order walk({column}) should take {listing(levels, 5)}. Give the "
        "column as numbers, as dates such as 2021-03-31, or as a factor with its levels in order."
    )
