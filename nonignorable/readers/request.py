"""What a reader is asked for and what it gives back."""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from fnmatch import fnmatchcase

import numpy as np

from nonignorable.readers.labels import Labels, fold, text_of
from nonignorable.readers.numbers import Unreadable
from nonignorable.readers.options import ReadOptions
from nonignorable.support import limits
from nonignorable.support.errors import InputError, listing, suggestion

_BYTES_IN_A_ROW = 64
"""The least memory that a row takes on its way into a model."""


class NotTheData(InputError):
    """A file is no table, or lacks the wanted columns. Another in its archive may have them."""


@dataclass(frozen=True)
class Request:
    """The columns wanted, under the user's names for them."""

    numbers: tuple[str, ...]
    labels: tuple[str, ...]
    options: ReadOptions
    patterns: tuple[str, ...] = ()
    """Such as "REP*", for further columns of numbers. They never match one that is named."""
    optional: tuple[str, ...] = ()
    """The named columns that the table may lack."""

    def expanded(self, header: Sequence[object]) -> "Request":
        """The request with the columns that its patterns match, and no absent optional ones."""
        if self.optional:
            present = {fold(text_of(name)) for name in header}
            kept = [
                name for name in self.names if name not in self.optional or fold(name) in present
            ]
            return replace(self.only(kept), patterns=self.patterns).expanded(header)
        if not self.patterns:
            return self
        taken = set(map(fold, self.names))
        texts = [text for text in map(text_of, header) if fold(text) not in taken]
        matched: list[str] = []
        for pattern in self.patterns:
            found = (
                [text for text in texts if text == pattern]
                or [text for text in texts if fnmatchcase(text, pattern)]
                or [text for text in texts if fnmatchcase(fold(text), fold(pattern))]
            )
            if not found:
                simpler = re.sub(r"[\^$]|\.(?=[*+])", "", pattern).replace(r"\d", "[0-9]")
                simpler = re.sub(r"\+|\{[\d,]+\}", "*", simpler)
                is_regex = any(fnmatchcase(fold(text), fold(simpler)) for text in texts)
                hint = f"It is no regular expression: give {simpler!r}. " if is_regex else ""
                raise NotTheData(
                    f"No column matches {pattern!r}, in which * stands for any text. {hint}"
                    f"The other columns are {listing(texts, 20) or 'none'}."
                )
            matched += found
        return replace(self, numbers=(*self.numbers, *dict.fromkeys(matched)), patterns=())

    @property
    def names(self) -> tuple[str, ...]:
        """Each wanted column once."""
        return tuple(dict.fromkeys(self.numbers + self.labels))

    def only(self, names: Collection[str]) -> "Request":
        """The part of the request that concerns these columns."""
        numbers, labels = (
            tuple(name for name in own if name in names) for own in (self.numbers, self.labels)
        )
        return Request(numbers, labels, self.options)

    def count_among(self, header: Sequence[object]) -> int:
        """How many of the wanted columns a header has."""
        folded = {fold(text_of(name)) for name in header}
        return sum(fold(name) in folded for name in self.names)

    def positions(self, header: Sequence[object], remedy: str = "") -> dict[str, int]:
        """Where each wanted column is. `remedy` is offered when none of them is found."""
        texts = [name if isinstance(name, str) else text_of(name) for name in header]
        folded = [fold(text) for text in texts]
        found = {
            name: [i for i, text in enumerate(texts) if text == name]
            or [i for i, text in enumerate(folded) if text == fold(name)]
            for name in self.names
        }
        for name, places in found.items():
            if not places:
                known = [text.strip()[:60] for text in texts if text.strip()]
                near = suggestion(name, known)
                advice = "" if near or any(found.values()) else remedy
                raise NotTheData(
                    f"There is no column {name!r}.{near} "
                    f"The columns are {listing(known, 20) or 'unnamed'}. {advice}".strip()
                )
            if len(places) > 1:
                raise InputError(
                    f"More than one column is named {name!r}: columns "
                    f"{', '.join(str(i + 1) for i in places[:12])}. Rename or remove all but one."
                )
        return {name: places[0] for name, places in found.items()}


def data_row(i: int) -> str:
    """Name a row of a file, counting from the first under the header."""
    return f"data row {i + 1:,}"


class ColumnType(Enum):
    """What a file says of a column whose values may be read as numbers."""

    FACTOR = auto()
    """Declared as categories, or as text that has codes such as 01."""
    TEXT = auto()
    PADDED = auto()
    """The file declares no types, and has codes such as 01."""


@dataclass
class Contents:
    """The columns that were read."""

    rows: int
    numbers: dict[str, np.ndarray | Unreadable] = field(default_factory=dict)
    labels: dict[str, Labels] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    locate: Callable[[int], str] = data_row
    presume_point: bool = True
    """Whether 1.234 has a decimal point, when nothing else in its column says."""
    value_labels: dict[str, dict[float, str]] = field(default_factory=dict)
    """What the file calls some of the codes in a column of `numbers`."""
    types: dict[str, ColumnType] = field(default_factory=dict)
    """For those of the `numbers` that the file does not hold as plain numbers, what they are."""
    header: tuple[str, ...] = ()
    """All the columns' names, read or not."""

    def note_empty_rows(self, count: int) -> None:
        """Say how many empty rows were left out, if any were."""
        if count:
            self.notes.append(f"Skipped {count:,} empty row{'s' if count > 1 else ''}.")


def limit_rows(count: float, what: str = "rows") -> None:
    """Refuse a table that is too long."""
    remedy = "Split the data, for example by domain."
    limits.enforce(what, count, limits.ROWS, remedy)
    limits.enforce_memory(f"{count:,.0f} {what}", count * _BYTES_IN_A_ROW, remedy)
