"""What a reader is asked for and what it gives back."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from nonignorable import limits
from nonignorable.errors import InputError, listing, suggestion
from nonignorable.readers.labels import Labels, fold, text_of
from nonignorable.readers.numbers import Unreadable
from nonignorable.readers.options import ReadOptions


@dataclass(frozen=True)
class Request:
    """The columns wanted, under the user's names for them."""

    numbers: tuple[str, ...]
    labels: tuple[str, ...]
    options: ReadOptions

    @property
    def names(self) -> tuple[str, ...]:
        """Each wanted column once."""
        return tuple(dict.fromkeys(self.numbers + self.labels))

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
                raise InputError(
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


@dataclass
class Contents:
    """The columns that were read."""

    rows: int
    numbers: dict[str, np.ndarray | Unreadable] = field(default_factory=dict)
    labels: dict[str, Labels] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    locate: Callable[[int], str] = data_row

    def note_empty_rows(self, count: int) -> None:
        """Say how many empty rows were left out, if any were."""
        if count:
            self.notes.append(f"Skipped {count:,} empty row{'s' if count > 1 else ''}.")


def limit_rows(count: float, what: str = "rows") -> None:
    """Refuse a table that is too long."""
    limits.enforce(what, count, limits.ROWS, "Split the data, for example by domain.")
