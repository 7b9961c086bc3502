"""The population: a frame of units, a table of cells with counts, or a reference survey."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import cast

import numpy as np
import pandas as pd

from nonignorable.data.covariates.columns import CovariateColumns
from nonignorable.data.covariates.variables import Variables
from nonignorable.data.formulas.formula import Formula
from nonignorable.data.population import LARGEST, expands
from nonignorable.data.tally import RowTally
from nonignorable.readers.filters import Filter
from nonignorable.readers.labels import Labels, fold
from nonignorable.readers.options import ReadOptions
from nonignorable.readers.table import Source
from nonignorable.support.errors import InputError

_BLANK = "Every unit of the population must be predicted. Fill it in, or remove the row."
_SHARED_OPTIONS = ("encoding", "delimiter", "decimal", "thousands")


@dataclass(frozen=True, eq=False, kw_only=True)
class PopulationFrame:
    """The frame's rows that are in the population."""

    variables: Variables
    count: np.ndarray
    identifiers: np.ndarray | Labels | None
    is_survey: bool
    has_counts: bool
    """Whether a column gave `count`."""
    counts_units: bool
    """Whether `count` adds up to the population's size, and not to 1 or the like."""
    phrase: str
    notes: list[str]


@dataclass(frozen=True)
class FrameFile:
    """What a user says of the population's file."""

    source: Source
    count: str | None = None
    weight: str | None = None
    unit: str | None = None

    def __post_init__(self) -> None:
        given = {"frame_count": self.count, "frame_weight": self.weight, "unit": self.unit}
        if len(names := [name for name, value in given.items() if value is not None]) > 1:
            raise InputError(
                f"{names[0]}= and {names[1]}= describe different frames: one of cells has "
                "frame_count=, a survey frame_weight=, and one of units may have unit=. Give one."
            )

    def options_from(self, sample: Source, options: ReadOptions) -> ReadOptions:
        """The sample's options for text serve a frame whose name ends in the same way."""
        paths = [
            source for source in (sample, self.source) if isinstance(source, str | os.PathLike)
        ]
        if len(paths) < 2 or Path(paths[0]).suffix != Path(paths[1]).suffix:
            return {}
        return cast(ReadOptions, {name: options.get(name) for name in _SHARED_OPTIONS})

    def read(
        self, formula: Formula, by: list[str], where: Sequence[str], options: ReadOptions
    ) -> PopulationFrame:
        """Check the frame. Those conditions of `where` that speak of covariates alone apply."""
        known = set(map(fold, [*formula.columns, *by]))
        applied = [text for text in where if _columns_in(text) <= known]
        counting = [*filter(None, [self.count, self.weight])]
        wanted = CovariateColumns(formula, grouping=by, numbers=counting, identifier=self.unit)
        with _in_the_frame():
            table, amounts = wanted.read(self.source, applied, options)
            tally = RowTally(table)
            count = self._counts(tally)
            variables = wanted.variables(tally, amounts, _BLANK)
            identifiers = self._identifiers(tally, amounts)
        notes = [f"In the frame: {note}" for note in tally.notes]
        notes += [
            f"The filter {text!r} was applied to the sample alone, and the estimates are for the "
            "whole frame. If it narrows the population, give a frame that is narrowed too."
            for text in where
            if text not in applied
        ]
        variables = variables.take(tally.kept)
        count = count[tally.kept]
        is_whole = bool(np.all(count == np.rint(count)))
        is_survey = self.weight is not None or not (is_whole or _are_cells(variables, count.size))
        if is_survey and self.weight is None:
            notes.append(
                f"Column {self.count!r} of the frame has fractions, so it was taken for a survey's "
                "weights, whose sampling error widens the intervals. Name it as frame_weight= to "
                "say so, or round it if it counts cells."
            )
        phrase = f"{count.size:,} units" + (f", identified by {self.unit}" if self.unit else "")
        if is_survey:
            phrase = f"a survey of {count.size:,} rows, weighted by {self.weight or self.count}"
        elif self.count is not None:
            phrase = f"{count.size:,} cells, counted by {self.count}"
        phrase += "".join(f"; {rows:,} more {why}" for why, rows in tally.dropped.items())
        return PopulationFrame(
            variables=variables,
            count=count,
            identifiers=identifiers,
            is_survey=is_survey,
            has_counts=bool(counting),
            counts_units=expands(count[count > 0]) if is_survey else is_whole or count.sum() > 101,
            phrase=phrase,
            notes=notes,
        )

    def _counts(self, tally: RowTally) -> np.ndarray:
        if (column := self.count or self.weight) is None:
            return np.ones(tally.table.rows)
        count = tally.table.numbers(column)
        remedy = "Give the number of units that the row stands for, zero or more."
        tally.refuse(~((count >= 0) & (count <= LARGEST)), column, count, remedy)
        tally.note_labelled_codes(column, "correct them")
        if not 0 < count[tally.kept].sum() <= LARGEST:
            raise InputError(f"Column {column!r} adds up to {count[tally.kept].sum():g}. {remedy}")
        return count

    def _identifiers(self, tally: RowTally, amounts: list[str]) -> np.ndarray | Labels | None:
        if self.unit is None:
            return None
        found = identifiers(tally, self.unit, as_numbers=self.unit in amounts)
        if isinstance(found, Labels):
            return Labels(found.codes[tally.kept], found.levels)
        return np.asarray(found[tally.kept])


def identifiers(tally: RowTally, column: str, *, as_numbers: bool) -> np.ndarray | Labels:
    """A column in which every kept row has a value of its own."""
    found = tally.table.numbers(column) if as_numbers else tally.table.labels(column)
    values = np.where(found.codes < 0, np.nan, found.codes) if isinstance(found, Labels) else found
    tally.refuse(np.isnan(values), column, None, "Give every unit its identifier.")
    rows = np.flatnonzero(tally.kept)
    for again in rows[pd.Series(values[rows]).duplicated().to_numpy()][:1]:
        first = rows[np.argmax(values[rows] == values[again])]
        text = found.levels[found.codes[again]] if isinstance(found, Labels) else values[again]
        raise InputError(
            f"Column {column!r} has the identifier {str(text).removesuffix('.0')!r} repeated, in "
            f"{tally.table.locate(first)} and {tally.table.locate(again)}. Keep one row for each "
            "unit, or leave out unit= (--unit) if units were drawn with replacement."
        )
    return found


def _are_cells(variables: Variables, rows: int) -> bool:
    """Whether no two rows are alike, though no column has many values."""
    distinct = [np.unique(values).size for values in variables.numbers.values()]
    return max(distinct, default=0) <= max(rows / 4, 2) and variables.cells(rows).max() == rows - 1


def _columns_in(condition: str) -> set[str]:
    parsed = Filter.parse(condition)
    return set(map(fold, [*parsed.numbers, *parsed.labels])) if parsed else set()


@contextmanager
def _in_the_frame() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"In the frame: {error}") from error
