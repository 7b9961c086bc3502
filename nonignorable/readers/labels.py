"""Columns of categories: areas, strata, domains and outcomes."""

import datetime as dt
import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cached_property
from itertools import compress
from string import ascii_lowercase
from typing import NamedTuple

import numpy as np

from nonignorable.readers.options import option
from nonignorable.support.errors import InputError, listing

SAS_ZERO = 2.0**-260
"""What `pandas.read_sas` makes of a zero in a transport file: about 5.4e-79."""

BLANK_WORDS = frozenset({"", ".", "na", "nan", "<na>", "#n/a", "#null!", "null", "\\n"})
"""How statistical software and databases write a blank, in lower case."""
BLANK_NUMBERS = BLANK_WORDS | {"n/a"} | {f".{letter}" for letter in ascii_lowercase + "_"}
"""What is blank in a column of numbers, including Stata's and SAS's missing codes."""

_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d{1,3})?", re.ASCII)
_WHOLE = re.compile(r"(-?(?:0|[1-9]\d*))(?:[.,]00?)?", re.ASCII)
_DIGITS = re.compile(r"([0-9]{1,30})")
_PADDING = " \0\t\r\n\ufeff\u200b"

Meaning = Decimal | str


def as_text(value: bytes) -> str:
    """UTF-8, or failing that Windows-1252. Its five unused bytes are spelt out."""
    try:
        return value.decode()
    except UnicodeDecodeError:
        return value.decode("cp1252", "backslashreplace")


def encodable(text: str) -> str:
    """Text with any half of a surrogate pair spelt out, since pandas and files cannot hold one."""
    return text.encode(errors="backslashreplace").decode()


def text_of(value: object) -> str:
    """A value as a label shows it: trimmed, and with no ".0" on a whole number."""
    if isinstance(value, bytes):
        value = as_text(value)
    if isinstance(value, str):
        trimmed = value.strip().strip(_PADDING)
        return trimmed if trimmed.isascii() else unicodedata.normalize("NFC", encodable(trimmed))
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


def with_count(text: str, rows: int) -> str:
    """A label for a message, with its number of rows."""
    return f"{text[:60]!r} ({rows:,} row{'s' if rows != 1 else ''})"


class LabelledCode(NamedTuple):
    """A number that its file gives a value label, and the rows that have it."""

    code: float
    label: str
    rows: int


def listed_codes(codes: Sequence[LabelledCode]) -> str:
    """Such codes for a message. Of many, those at each end, where codes for no answer lie."""
    shown = [
        f"{text_of(labelled.code)} = {with_count(labelled.label, labelled.rows)}"
        for labelled in codes
    ]
    return ", ".join(shown if len(shown) <= 10 else [*shown[:5], "...", *shown[-5:]])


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
    code_page_assumed: bool = False

    def without(self, gone: np.ndarray) -> "Labels":
        """The column with the levels marked in `gone` forgotten, and their rows blank."""
        if not gone.any():
            return self
        renumbered = np.append(np.where(gone, -1, np.cumsum(~gone) - 1), -1).astype(np.int32)
        return replace(
            self,
            codes=renumbered[self.codes],
            levels=tuple(compress(self.levels, ~gone)),
            stored=tuple(compress(self.stored, ~gone)),
            value_labels=tuple(compress(self.value_labels, ~gone)),
            declared_missing=frozenset(renumbered[list(self.declared_missing)].tolist()) - {-1},
        )

    def counts(self, rows: np.ndarray | None = None) -> np.ndarray:
        """How many of these rows are at each level."""
        codes = self.codes if rows is None else self.codes[rows]
        return np.bincount(codes + 1, minlength=len(self.levels) + 1)[1:]

    def like_blanks(self) -> np.ndarray:
        """Which levels are written as some program writes a blank, such as NA."""
        texts = self.stored or self.levels
        return np.array([text.casefold() in BLANK_NUMBERS for text in texts], dtype=bool)

    def blanks(self) -> np.ndarray:
        """Which levels are missing: those so declared, and among numbers the likes of NA."""
        blank = self.like_blanks()
        others = compress(self.stored or self.levels, ~blank)
        if blank.any() and not all(isinstance(meaning(text), Decimal) for text in others):
            blank[:] = False
        blank[list(self.declared_missing)] = True
        return blank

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

    def named(self, column: str, value: object) -> list[int]:
        """`find_all`, unless a wrong code page may be the reason why nothing is found."""
        found = self.find_all(value)
        if not found and self.code_page_assumed and not text_of(value).isascii():
            raise InputError(
                f"Column {column!r} has no {text_of(value)!r} when it is read as Windows-1252: it "
                f"has {listing(self.levels, 5)}. Name the file's code page in {option('encoding')}."
            )
        return found

    def ambiguity(self, column: str, value: object) -> list[str]:
        """A note, if a value is the label of one level and the code of another."""
        found = self.find_all(value)
        wanted = meaning(value)
        other_codes = (code for level, code in enumerate(self.stored) if level not in found)
        if wanted not in map(meaning, other_codes):
            return []
        return [
            f"In column {column!r}, {text_of(value)} is both a code and a value label. It was "
            f"taken as the label, whose code is {self.stored[found[0]]}."
        ]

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
    *,
    in_order: bool = False,
) -> Labels:
    """Merge the `texts` that `codes` index, and put value labels in their place.

    They are sorted, unless they are `in_order` already.
    """
    texts = _whole_numbers(texts)
    distinct = [text for text in dict.fromkeys(texts) if text]
    stored = tuple(distinct if in_order else sorted(distinct, key=natural_key))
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
        if not whole and text.casefold() not in BLANK_NUMBERS:
            return texts
        plain.append(whole[1] if whole else text)
    return plain
