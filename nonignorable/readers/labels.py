"""Columns of categories: areas, strata, domains and outcomes."""

import datetime as dt
import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property

import numpy as np

SAS_ZERO = 2.0**-260
"""What `pandas.read_sas` makes of a zero in a transport file: about 5.4e-79."""

BLANK_WORDS = frozenset({"", ".", "na", "nan", "<na>", "#n/a", "#null!", "null", "\\n"})
"""How statistical software and databases write a blank, in lower case."""

_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d{1,3})?", re.ASCII)
_WHOLE = re.compile(r"(-?(?:0|[1-9]\d*))(?:[.,]00?)?", re.ASCII)
_DIGITS = re.compile(r"([0-9]{1,30})")
_PADDING = " \t\r\n\ufeff\u200b"

Meaning = Decimal | str


def text_of(value: object) -> str:
    """A value as a label shows it: trimmed, and with no ".0" on a whole number."""
    if isinstance(value, bytes):
        value = value.decode("utf-8", "backslashreplace")
    if isinstance(value, str):
        return unicodedata.normalize("NFC", value.strip().strip(_PADDING))
    if isinstance(value, float | np.floating | Decimal):
        number = float(value)
        if number != number:
            return ""
        if abs(number) == SAS_ZERO or (number.is_integer() and abs(number) < 1e22):
            return str(int(value))
    if isinstance(value, dt.datetime):
        return str(value).removesuffix(" 00:00:00")
    return "" if value is None else str(value)


def fold(text: str) -> str:
    """Text without its case or stray spaces."""
    return " ".join(text_of(text).casefold().split())


def meaning(value: object) -> Meaning:
    """What is left of a value when spelling is ignored: 1, "1.0", "1,0" and TRUE are one."""
    text = fold(text_of(value))
    text = {"true": "1", "false": "0"}.get(text, text)
    return Decimal(text.replace(",", ".")) if _NUMBER.fullmatch(text) else text


def natural_key(text: str) -> tuple[object, ...]:
    """Sort numbers by size, then text with its digits by size: 2, 10, A2, a10."""
    if _NUMBER.fullmatch(text):
        return (0, float(text.replace(",", ".")), text)
    parts = _DIGITS.split(text.casefold())
    return (1, [int(part) if i % 2 else part for i, part in enumerate(parts)], text)


@dataclass(frozen=True, eq=False)
class Labels:
    """A column of categories: `codes` indexes `levels`, and is -1 for a blank.

    Where a file has value labels, `stored` and `value_labels` give each level's code in the file
    and its label. `declared_missing` holds the levels that the file declares to be missing.
    """

    codes: np.ndarray
    levels: tuple[str, ...]
    stored: tuple[str, ...] = ()
    value_labels: tuple[str, ...] = ()
    declared_missing: frozenset[int] = frozenset()

    def find(self, value: object) -> int | None:
        """The one level that a user's value means, given as a code or a label."""
        exact = self._by_text.get(text_of(value))
        if exact is not None:
            return exact
        found = self.find_all(value)
        if len(found) > 1:
            plain = text_of(meaning(value))
            found = [level for level in found if (self.stored or self.levels)[level] == plain]
        return found[0] if len(found) == 1 else None

    def find_all(self, value: object) -> list[int]:
        """Every level that is a spelling of the value. Labels come before codes."""
        return self._by_meaning.get(meaning(value), [])

    @cached_property
    def _by_text(self) -> dict[str, int]:
        return {text: i for texts in (self.stored, self.levels) for i, text in enumerate(texts)}

    @cached_property
    def _by_meaning(self) -> dict[Meaning, list[int]]:
        index: dict[Meaning, list[int]] = {}
        for texts in (self.stored, self.levels, self.value_labels):
            found: dict[Meaning, list[int]] = {}
            for level, text in enumerate(texts):
                if text:
                    found.setdefault(meaning(text), []).append(level)
            index |= found
        return index


def make_labels(
    codes: np.ndarray,
    texts: Sequence[str],
    value_labels: Mapping[str, str] | None = None,
    declared_missing: Collection[str] = (),
) -> Labels:
    """Merge and sort the `texts` that `codes` index, and put value labels in their place."""
    texts = _whole_numbers(texts)
    stored = tuple(sorted(set(texts) - {""}, key=natural_key))
    position = {text: i for i, text in enumerate(stored)}
    codes = np.array([*(position.get(text, -1) for text in texts), -1], dtype=np.int32)[codes]
    missing = frozenset(position[text] for text in declared_missing if text in position)
    if not value_labels:
        return Labels(codes, stored, declared_missing=missing)
    names = tuple(value_labels.get(text, "") for text in stored)
    uses = Counter(name or text for name, text in zip(names, stored, strict=True))
    levels = tuple(
        f"{name} ({text})" if name and uses[name] > 1 else name or text
        for name, text in zip(names, stored, strict=True)
    )
    return Labels(codes, levels, stored, names, missing)


def _whole_numbers(texts: Sequence[str]) -> Sequence[str]:
    """Drop the ".0" that a column of whole numbers gains when it is exported as floats."""
    plain = []
    for text in texts:
        whole = _WHOLE.fullmatch(text)
        if not whole and text.casefold() not in BLANK_WORDS:
            return texts
        plain.append(whole[1] if whole else text)
    return plain
