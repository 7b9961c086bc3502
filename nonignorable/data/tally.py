"""Narrow a file's table to its usable rows, and keep the account of those that are dropped."""

from dataclasses import dataclass

import numpy as np

from nonignorable.readers.labels import listed_codes
from nonignorable.readers.table import Labels, Table
from nonignorable.support.errors import InputError


class RowTally:
    """Narrows a table to the usable rows, counting each dropped row once, by its first reason."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self.kept = np.ones(table.rows, dtype=bool)
        self.dropped: dict[str, int] = {}
        self.notes = list(table.notes)
        if table.keep is not None:
            self.drop(~table.keep, "outside the filter")

    def drop(self, rows: np.ndarray, reason: str | dict[str, int]) -> None:
        """Drop `rows` for one reason, or for several that are already counted."""
        counts = {reason: np.count_nonzero(rows & self.kept)} if isinstance(reason, str) else reason
        self.dropped |= {why: int(count) for why, count in counts.items() if count}
        self.kept &= ~rows

    def refuse(self, bad: np.ndarray, column: str, values: np.ndarray | None, remedy: str) -> None:
        """Raise if any kept row is `bad`. Without `values`, the fault is a blank."""
        rows = np.flatnonzero(bad & self.kept)
        if rows.size:
            value = np.nan if values is None else values[rows[0]]
            shown = "is blank" if np.isnan(value) else f"has the value {value:.10g}"
            others = f" ({rows.size:,} such rows)" if rows.size > 1 else ""
            place = self.table.locate(int(rows[0]))
            raise InputError(f"Column {column!r} {shown} in {place}{others}. {remedy}")

    def refuse_blanks(self, groups: Labels, column: str, remedy: str) -> None:
        """Raise if any kept row is in no group, and say what it holds instead."""
        rows = np.flatnonzero((groups.codes < 0) & self.kept)
        if rows.size:
            as_read = self.table.labels(column)
            if (level := as_read.codes[rows[0]]) >= 0:
                remedy = f"It holds {as_read.levels[level]!r}, which is a missing code. {remedy}"
            self.refuse(groups.codes < 0, column, None, remedy)

    def note_labelled_codes(
        self, column: str, remedy: str, among: np.ndarray | bool = True
    ) -> None:
        """Say if some amounts in the kept rows have value labels, as codes for no answer do."""
        if codes := self.table.labelled_codes(column, self.kept & among):
            self.notes.append(
                f"Column {column!r} has labelled codes that were used as amounts: "
                f"{listed_codes(codes)}. If they mean no answer, {remedy}."
            )

    def require_some(self) -> None:
        """Raise if no row is left."""
        if not self.kept.any():
            reasons = "; ".join(f"{why}: {count:,}" for why, count in self.dropped.items())
            raise InputError(f"No usable rows are left ({reasons}). Check the options and columns.")


@dataclass(frozen=True, eq=False)
class Aggregates:
    """What is known of each row that sums up several units."""

    n: np.ndarray
    """How many units were sampled, or NaN."""
    size: np.ndarray
    """For a share, the size of the simple random sample that it is worth. For a mean, 1."""
    standard_error: np.ndarray | None
    """It is None if the rows count events, and are no estimates."""

    def take(self, rows: np.ndarray) -> "Aggregates":
        error = None if self.standard_error is None else self.standard_error[rows]
        return Aggregates(self.n[rows], self.size[rows], error)


@dataclass(frozen=True, eq=False)
class Answers:
    """An outcome on every row of a file."""

    values: np.ndarray
    missing: np.ndarray
    """The rows that are in the population, but gave no answer."""
    not_applicable: int
    """How many rows were dropped as outside the population."""
    facts: dict[str, str]
    aggregates: Aggregates | None = None
    categories: tuple[str, ...] = ()
    """If the outcome has several, their labels. `values` are then positions among them."""
