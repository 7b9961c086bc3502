"""What every checked table has in common."""

from dataclasses import dataclass, field

import numpy as np

from nonignorable.data.outcome import MISSING, NOT_APPLICABLE, Coding, Outcome, code_outcome
from nonignorable.readers.labels import encodable, listed_codes
from nonignorable.readers.table import Labels, Table
from nonignorable.support.errors import InputError
from nonignorable.support.frozen import Frozen

OVERALL = "all"
"""The domain label of a whole sample."""
NOTHING_TO_POOL = "Pooling needs two domains or more. Give by= (--by), or do not pool."
CLUSTERS_IGNORED = "This takes units as independent, whatever their clusters."


@dataclass(frozen=True, eq=False, kw_only=True)
class Record(Frozen):
    """A checked table, with the account of how it was made from the user's rows."""

    domains: tuple[str, ...] = (OVERALL,)
    facts: dict[str, str] = field(default_factory=dict)
    rows_used: int = 0
    dropped: dict[str, int] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        domains = f"{len(self.domains):,} domain{'s' if len(self.domains) > 1 else ''}"
        return f"{type(self).__name__}({domains}, {self.rows_used:,} rows)"


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class RowsWithCovariates(Record):
    """What a regression's table and a proxy model's have in common."""

    cluster: np.ndarray
    """Each fitted row's first-stage cluster. It is empty if none was given."""
    replicated: bool

    @property
    def has_overall(self) -> bool:
        """Whether a fit has the domain "all" beside its other domains."""
        return self.domains != (OVERALL,)

    @property
    def unknown_clusters(self) -> str:
        """Why checks cannot allow for the design's clusters, if they cannot."""
        is_clustered = self.replicated or self.cluster.size > 0
        return CLUSTERS_IGNORED if is_clustered else ""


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

    def outcome(self, coding: Coding) -> Outcome:
        """Code the outcome as `code_outcome` does, and drop the rows that it rules out.

        Those are the ones not applicable, and the missing ones unless they are nonrespondents.
        """
        coded = code_outcome(
            self.table,
            coding.column,
            event=coding.event,
            other=coding.other,
            missing=coding.missing,
            not_applicable=coding.not_applicable,
            among=self.kept,
        )
        self.notes += coded.notes
        leaving = coded.codes == NOT_APPLICABLE
        if not coding.nonrespondents:
            leaving |= coded.codes == MISSING
        self.drop(leaving, coded.reasons(leaving & self.kept))
        self.require_some()
        return coded

    def require_some(self) -> None:
        """Raise if no row is left."""
        if not self.kept.any():
            reasons = "; ".join(f"{why}: {count:,}" for why, count in self.dropped.items())
            raise InputError(f"No usable rows are left ({reasons}). Check the options and columns.")


def domain_name(given: object) -> str:
    """The label of a domain given as a value, or as a tuple with one for each `by` column."""
    return encodable(" / ".join(map(str, given)) if isinstance(given, tuple) else str(given))


def reserve_overall(domains: tuple[str, ...], column: str) -> None:
    """Refuse a domain that would be confused with the row for all domains together."""
    if OVERALL in domains:
        raise InputError(
            f"{column} has the value {OVERALL!r}, which names the overall estimate. "
            "Rename it, or remove that row if it is a total."
        )
