"""The population: a frame of units, a table of cells with counts, or a reference survey."""

import os
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import cast

import numpy as np
import pandas as pd

from nonignorable.data.covariates.cells import CountedRows, Counts
from nonignorable.data.covariates.columns import CovariateColumns
from nonignorable.data.covariates.reference import for_the_blanks_too, size_errors
from nonignorable.data.covariates.variables import Variables
from nonignorable.data.formulas.formula import Formula
from nonignorable.data.population import LARGEST, expands
from nonignorable.data.tally import RowTally
from nonignorable.readers.filters import columns_in, conditions_of
from nonignorable.readers.labels import Labels, fold, text_of
from nonignorable.readers.options import ReadOptions
from nonignorable.readers.table import Source, Table, is_piped, name_of, read_table, unaltered
from nonignorable.support.errors import InputError, listing

_BLANK = (
    "Every unit of the population must be predicted. Fill it in, or leave the row out with "
    "frame_where= (--frame-where)."
)
_SHARED_OPTIONS = ("encoding", "delimiter", "decimal", "thousands")
_COUNT_NAMES = re.compile(r"(cell[\W_]?)?(counts?|n|freq|frequency)")
_CLUSTER_NAMES = re.compile(r".*(psu|cluster|clust)([\W_]?(id|no|num))?|v021|serial(no)?|hh_?id")
_MOST_VALUES_INSPECTED = 3_000_000


@dataclass(frozen=True, eq=False, kw_only=True)
class PopulationFrame:
    """The frame's rows that are in the population."""

    variables: Variables
    count: np.ndarray
    counts: Counts
    has_counts: bool
    """Whether a column gave `count`."""
    identifiers: np.ndarray | Labels | None
    filtered_out: np.ndarray
    """The identifiers of the rows that a filter removed, as numbers or as codes of those labels."""
    other_weights: np.ndarray
    """The weights of a survey's rows that a filter removed."""
    value_labels: dict[str, dict[float, str]]
    """What the file calls some values of its amounts."""
    narrowed: frozenset[str] = frozenset()
    """The columns, without their case, by which its own filter leaves out some sampled units."""
    header: tuple[str, ...]
    phrase: str
    notes: list[str]

    @property
    def is_survey(self) -> bool:
        return self.counts.is_survey

    @property
    def counts_units(self) -> bool:
        return self.counts.counts_units

    @property
    def size_error(self) -> float:
        """The relative standard error of N, which a survey only estimates if it was filtered."""
        if not self.other_weights.size:
            return 0.0
        as_one = np.zeros(self.count.size, int)
        return float(size_errors(self.count, as_one, 1, self.other_weights)[0])


@dataclass(frozen=True)
class FrameFile:
    """What a user says of the population's file."""

    source: Source
    count: str | None = None
    weight: str | None = None
    unit: str | None = None
    where: str | Sequence[str] | None = None
    sheet: str | int | None = None

    def __post_init__(self) -> None:
        given = {"frame_count": self.count, "frame_weight": self.weight, "unit": self.unit}
        if len(names := [name for name, value in given.items() if value is not None]) > 1:
            raise InputError(
                f"{names[0]}= and {names[1]}= describe different frames: one of cells has "
                "frame_count=, a survey frame_weight=, and one of units may have unit=. Give one."
            )

    def options_from(self, sample: Source, options: ReadOptions) -> ReadOptions:
        """The sample's options for text serve a frame whose name ends in the same way."""
        sources = unaltered(sample), self.source
        paths = [source for source in sources if isinstance(source, str | os.PathLike)]
        if len(paths) < 2 or Path(paths[0]).suffix != Path(paths[1]).suffix:
            return {}
        return cast(ReadOptions, {name: options.get(name) for name in _SHARED_OPTIONS})

    def read(
        self,
        formula: Formula,
        by: list[str],
        where: Sequence[str],
        options: ReadOptions,
        fitted_by: Sequence[str] = (),
    ) -> PopulationFrame:
        """Check the frame. Those conditions of `where` that speak of covariates alone apply.

        `fitted_by` are further columns of domains, which are read but not reported by.
        """
        grouping = list(dict.fromkeys([*by, *fitted_by]))
        shared = of_both_files(where, formula, grouping)
        counting = [*filter(None, [self.count, self.weight])]
        wanted = CovariateColumns(formula, grouping, numbers=counting, identifier=self.unit)
        try:
            frame = self._read(wanted, by, shared, options | {"sheet": self.sheet})
        except InputError as error:
            raise InputError(self.said_of_it(str(error))) from error
        notes = [self.said_of_it(note) for note in frame.notes]
        notes += [
            f"The filter {text!r} was applied to the sample alone, and the estimates are for the "
            "whole frame. If it narrows the population, narrow the frame too, with frame_where= "
            "(--frame-where)."
            for text in where
            if text not in shared and not self.where
        ]
        return replace(frame, notes=notes)

    def said_of_it(self, message: str) -> str:
        """A message that names this file, and the options that are the frame's own."""
        message = re.sub(r"(?<=[` ])(sheet|where)=", r"frame_\1=", message)
        message = re.sub(r"--(sheet|where)\b", r"--frame-\1", message)
        name = name_of(self.source)
        return f"In the frame{f', {name}' if name else ''}: {message}"

    def _read(
        self, wanted: CovariateColumns, by: list[str], shared: list[str], options: ReadOptions
    ) -> PopulationFrame:
        own = conditions_of(self.where)
        table, amounts = wanted.read(self.source, [*shared, *own], options)
        tally = RowTally(table)
        count = given = self._counts(tally)
        if self.weight is None:
            variables = wanted.variables(tally, amounts, _BLANK)
        else:
            variables = wanted.without_blanks(tally, amounts)
            count = for_the_blanks_too(tally, count, {name: variables.labels[name] for name in by})
        tally.notes += _blanks_filtered_out(tally, variables, shared, own)
        counts = self._judged(tally, variables, count, by, options)
        is_positive = (given > 0) & (given <= LARGEST)
        is_outside = is_positive & (False if table.keep is None else ~table.keep)
        if counts.is_survey:  # Weights that average 1 need not do so in a part of the file.
            counts = replace(counts, counts_units=expands(given[is_positive]))
        identifiers, filtered_out = self._identifiers(tally, amounts)
        count = count[tally.kept]
        return PopulationFrame(
            variables=variables.take(tally.kept).with_used_levels(),
            count=count,
            counts=counts,
            has_counts=bool(wanted.numbers),
            identifiers=identifiers,
            filtered_out=filtered_out,
            other_weights=given[is_outside & counts.is_survey],
            value_labels={name: table.value_labels(name) for name in variables.numbers},
            header=table.header,
            phrase=self._phrase(count.size, counts, tally),
            notes=[*tally.notes, *counts.notes],
        )

    def _phrase(self, rows: int, counts: Counts, tally: RowTally) -> str:
        phrase = f"{rows:,} units" + (f", identified by {self.unit}" if self.unit else "")
        if counts.is_survey:
            phrase = f"a survey of {rows:,} rows, weighted by {self.weight or self.count}"
            phrase += ", which are taken as independent"
        elif self.count is not None:
            phrase = f"{rows:,} cells, counted by {self.count}"
        if self.where:
            phrase += f", where {' and '.join(conditions_of(self.where))}"
        return phrase + "".join(f"; {more:,} more {why}" for why, more in tally.dropped.items())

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

    def _judged(
        self,
        tally: RowTally,
        variables: Variables,
        count: np.ndarray,
        by: list[str],
        options: ReadOptions,
    ) -> Counts:
        """What the rows are. The file's other columns may show that, or cast doubt on it."""
        known = set(map(fold, [*variables.numbers, *variables.labels, self.count or ""]))
        unused = [name for name in tally.table.header if name and fold(name) not in known]
        if self.count is not None:
            counts = self._counted_rows(tally, variables, count, by, unused, options).judged()
        elif self.weight is not None:
            rows = self._counted_rows(
                tally, Variables({}, variables.labels), count, by, [], options
            )
            counts = Counts(is_survey=True, notes=rows.as_weights())
        else:
            return Counts(notes=[] if self.unit else _forgotten_counts(unused))
        if counts.is_survey:
            counts.notes.extend(self._clusters(tally.table, unused, options))
        return counts

    def _counted_rows(
        self,
        tally: RowTally,
        variables: Variables,
        count: np.ndarray,
        by: list[str],
        unused: list[str],
        options: ReadOptions,
    ) -> CountedRows:
        rows = int(tally.kept.sum())
        has_repeats = variables.take(tally.kept).cells(rows).max() + 1 < rows
        as_labels = {name: _as_labels(own) for name, own in variables.numbers.items()}
        return CountedRows(
            name=str(self.count or self.weight),
            count=count,
            kept=tally.kept,
            used=as_labels | variables.labels,
            amounts=[name for name in as_labels if name not in variables.labels],
            unused=self._other_columns(tally.table, unused, options) if has_repeats else {},
            by=by,
        )

    def _clusters(self, table: Table, unused: list[str], options: ReadOptions) -> list[str]:
        """A note if a survey has a column that is named like a cluster, and whose values repeat."""
        names = [name for name in unused if _CLUSTER_NAMES.fullmatch(fold(name))]
        for name, labels in self._other_columns(table, names, options).items():
            if labels.counts().max(initial=0) < 2:
                names.remove(name)
        note = (
            f"The survey seems to have clusters, in {listing(names, 3)}. Its rows are taken as "
            "independent, so the intervals are too narrow if a cluster's rows are alike."
        )
        return [note] if names else []

    def _other_columns(
        self, table: Table, names: list[str], options: ReadOptions
    ) -> dict[str, Labels]:
        """Columns that the fit does not use. Only a check is lost if they cannot be read."""
        if not names or table.rows * len(names) > _MOST_VALUES_INSPECTED or is_piped(self.source):
            return {}
        with suppress(InputError):
            again = read_table(
                self.source, numbers=[str(self.count or self.weight)], labels=names, options=options
            )
            if again.rows - table.rows in (0, 1):  # A last row of totals may have been skipped.
                found = {name: again.labels(name) for name in names}
                return {
                    name: replace(own, codes=own.codes[: table.rows]) for name, own in found.items()
                }
        return {}

    def _identifiers(
        self, tally: RowTally, amounts: list[str]
    ) -> tuple[np.ndarray | Labels | None, np.ndarray]:
        if self.unit is None:
            return None, np.empty(0)
        found = identifiers(tally, self.unit, as_numbers=self.unit in amounts)
        if isinstance(found, Labels):
            codes = found.codes[~tally.kept]
            return Labels(found.codes[tally.kept], found.levels), codes[codes >= 0]
        return np.asarray(found[tally.kept]), found[~tally.kept]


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


def of_both_files(where: Sequence[str], formula: Formula, by: list[str]) -> list[str]:
    """The conditions that speak only of covariates and domains."""
    known = set(map(fold, [*formula.columns, *by]))
    return [text for text in where if columns_in(text) <= known]


def _blanks_filtered_out(
    tally: RowTally, variables: Variables, shared: list[str], own: list[str]
) -> list[str]:
    """A blank satisfies no condition, so the sample's filter takes such units from the frame."""
    names = set().union(*map(columns_in, shared)).difference(*map(columns_in, own))
    blanks = {name: labels.codes < 0 for name, labels in variables.labels.items()}
    blanks |= {name: np.isnan(values) for name, values in variables.numbers.items()}
    return [
        f"Column {name!r} is blank in {rows:,} rows, which the filter left out as if they were "
        "outside the population. If they may belong to it, fill them in."
        for name, is_blank in blanks.items()
        if fold(name) in names and (rows := np.count_nonzero(is_blank & ~tally.kept))
    ]


def _forgotten_counts(unused: list[str]) -> list[str]:
    return [
        f"Each row was taken as one unit, though there is a column {name!r}. If that counts a "
        "cell's units, name it as frame_count= (--frame-count)."
        for name in unused
        if _COUNT_NAMES.fullmatch(fold(name))
    ][:1]


def _as_labels(values: np.ndarray) -> Labels:
    codes, distinct = pd.factorize(values)
    return Labels(codes, tuple(map(text_of, distinct)))
