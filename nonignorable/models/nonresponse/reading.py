"""Counts of sampled people, respondents and successes by area."""

from collections.abc import Sequence
from typing import Unpack

import numpy as np

from nonignorable.data.groups import groups, present
from nonignorable.data.outcome import EVENT, MISSING, Coding
from nonignorable.data.record import RowTally, reserve_overall
from nonignorable.models.nonresponse.table import AreaCovariates, Areas
from nonignorable.readers.options import ReadOptions
from nonignorable.readers.table import Labels, Source, Table, read_table
from nonignorable.support import limits
from nonignorable.support.errors import InputError

_SINGLE = "sample"


def read_areas(
    data: Source,
    *,
    area: str | None = None,
    sampled: str | None = None,
    respondents: str | None = None,
    successes: str | None = None,
    outcome: str | None = None,
    event: object = None,
    other: object = None,
    missing: object = (),
    not_applicable: object = (),
    covariates: str | Sequence[str] | None = None,
    where: str | Sequence[str] | None = None,
    **reading: Unpack[ReadOptions],
) -> Areas:
    """Check counts by area, or with `outcome` tabulate one row a person.

    The arguments are those of `nonignorable.nonresponse`.
    """
    given = (sampled, respondents, successes)
    reader = _Reader(data, covariates, where, reading)
    if outcome is None:
        if event is not None or other is not None or missing or not_applicable:
            raise InputError(
                "event=, other=, missing= and not_applicable= describe outcome=. Give it too."
            )
        area = area or "area"
        defaults = ("sampled", "respondents", "successes")
        columns = [name or default for name, default in zip(given, defaults, strict=True)]
        tally = RowTally(reader.table(columns, [area]))
        facts = {}
        names, counts = _counts(tally, area, columns)
    elif any(given):
        raise InputError("Give outcome= for one row a person, or the count columns, but not both.")
    else:
        labels = [outcome] if area is None else [outcome, area]
        tally = RowTally(reader.table([], labels))
        areas = _labels(tally, area)
        tally.drop(areas.codes < 0, "area blank")
        coding = Coding(outcome, event, missing, not_applicable, nonrespondents=True, other=other)
        coded = tally.outcome(coding)
        names, facts = areas.levels, coded.facts
        counts = [
            np.bincount(areas.codes[tally.kept & rows], minlength=len(names))
            for rows in (True, coded.codes != MISSING, coded.codes == EVENT)
        ]
    limits.enforce("areas", len(names), limits.DOMAINS, "Merge areas.")
    reserve_overall(names, f"Column {area!r}")
    n, r, y = counts
    limits.enforce("people sampled", n.sum(), limits.ROWS, "Give sample counts, not weighted ones.")
    if not n.any():
        raise InputError("Nobody was sampled in any area. Check the column of sample counts.")
    facts["Sample"] = f"{n.sum():,} in {len(names):,} areas, of whom {r.sum():,} responded"
    of_areas = reader.covariates(tally, area, names, facts)
    return Areas(
        covariates=of_areas,
        domains=names,
        sampled=n,
        respondents=r,
        successes=y,
        facts=facts,
        rows_used=int(tally.kept.sum()),
        dropped=tally.dropped,
        notes=tuple(dict.fromkeys(tally.notes)),
    )


class _Reader:
    """Reads the file, with its covariates if there are any. Their code is imported only then."""

    def __init__(
        self, data: Source, formula: object, where: str | Sequence[str] | None, options: ReadOptions
    ) -> None:
        self._data, self._formula, self._where, self._options = data, formula, where, options

    def table(self, numbers: list[str], labels: list[str]) -> Table:
        data, where, options = self._data, self._where, self._options
        if self._formula is None:
            return read_table(data, numbers=numbers, labels=labels, where=where, options=options)
        from nonignorable.data.covariates.columns import Wanted
        from nonignorable.data.covariates.formula import Formula

        self._wanted = Wanted(Formula.parse(self._formula), numbers=numbers, labels=labels)
        table, self._amounts = self._wanted.read(data, where, options)
        return table

    def covariates(
        self, tally: RowTally, area: str | None, names: tuple[str, ...], facts: dict[str, str]
    ) -> AreaCovariates | None:
        if self._formula is None:
            return None
        from nonignorable.models.nonresponse.covariates import area_covariates

        facts["Covariates"] = f"{self._wanted.formula.text}, for the log-odds of each mean rate"
        return area_covariates(self._wanted, self._amounts, tally, _labels(tally, area), names)


def _labels(tally: RowTally, area: str | None) -> Labels:
    if area is None:
        return Labels(np.zeros(tally.table.rows, dtype=np.int8), (_SINGLE,))
    return present(groups(tally, area), tally.table.keep)


def _counts(
    tally: RowTally, area: str, columns: list[str]
) -> tuple[tuple[str, ...], list[np.ndarray]]:
    """The three counts in the order of the areas' labels."""
    areas = groups(tally, area)
    tally.require_some()
    tally.refuse_blanks(areas, area, "Name the area, or remove the row.")
    rows = np.flatnonzero(tally.kept)
    rows = rows[np.argsort(areas.codes[rows], kind="stable")]
    names = tuple(areas.levels[code] for code in areas.codes[rows])
    for index in np.flatnonzero(np.diff(areas.codes[rows]) == 0)[:1]:
        raise InputError(
            f"Area {names[index]!r} is repeated in column {area!r}. Add up its rows, or give "
            "outcome= (--outcome) if each row is a person."
        )
    counts = [tally.table.numbers(column)[rows] for column in columns]
    for column, values in zip(columns, counts, strict=True):
        tally.note_labelled_codes(column, "leave those areas out with where= (--where)")
        whole = (values >= 0) & (values < 1e15) & (values == np.floor(values))
        for index in np.flatnonzero(~whole)[:1]:
            shown = "blank" if np.isnan(values[index]) else f"{values[index]:.10g}"
            raise InputError(
                f"In area {names[index]!r}, column {column!r} is {shown}. "
                "Give a whole number of people, zero or more."
            )
    for outer, inner in ((0, 1), (1, 2)):
        for index in np.flatnonzero(counts[inner] > counts[outer])[:1]:
            raise InputError(
                f"In area {names[index]!r}, {columns[inner]!r} is {counts[inner][index]:.0f}, "
                f"above {columns[outer]!r} at {counts[outer][index]:.0f}. Correct the counts, or "
                "check that the columns are not swapped."
            )
    return names, [values.astype(np.int64) for values in counts]
