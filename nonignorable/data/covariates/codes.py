"""Codes and value labels that mean one thing in the sample, and another in the frame."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from nonignorable.data.covariates.frame import PopulationFrame
from nonignorable.data.covariates.variables import positions_among
from nonignorable.readers.filters import Filter, filter_name
from nonignorable.readers.labels import LabelledCode, Labels, fold, meaning, text_of
from nonignorable.readers.table import Table
from nonignorable.support.errors import InputError


def check_codes(table: Table, frame: PopulationFrame, shared: Sequence[str]) -> None:
    """Check the amounts' value labels, and that the `shared` conditions mean the same in both."""
    for name in filter(table.has, frame.variables.numbers):
        ours, theirs = table.value_labels(name), frame.value_labels[name]
        if not (ours or theirs):
            continue
        _refuse_other_codes(name, ours, theirs)
        sample = table.numbers(name)[slice(None) if table.keep is None else table.keep]
        listed = frame.variables.numbers[name]
        table.notes += _unlabelled(name, ("sample", "frame"), ours, theirs, sample, listed)
        table.notes += _unlabelled(name, ("frame", "sample"), theirs, ours, listed, sample)
    for text in shared:
        _refuse_other_levels(table, frame, text)


def _refuse_other_codes(name: str, ours: dict[float, str], theirs: dict[float, str]) -> None:
    """A formula that computes with codes needs the same ones in both files."""
    codes = {fold(label): code for code, label in theirs.items()}
    for code, label in ours.items():
        other = codes.get(fold(label), code)
        if code in theirs and other in ours and fold(theirs[code]) != fold(label) and other != code:
            raise InputError(
                f"In column {name!r}, {label!r} is {text_of(code)} in the sample and "
                f"{text_of(other)} in the frame, and the formula uses those codes. Write "
                f"C({filter_name(name)}), or compare it with a label: I({filter_name(name)} == "
                f"{label!r})."
            )


def _unlabelled(
    name: str,
    files: tuple[str, str],
    labels: dict[float, str],
    other_labels: dict[float, str],
    values: np.ndarray,
    others: np.ndarray,
) -> tuple[str, ...]:
    """A note if one file has amounts that the other labels, and never has as an amount."""
    return tuple(
        f"Column {name!r} is {text_of(code)} in {rows:,} rows of the {files[1]}, and that was used "
        f"as an amount. The {files[0]}'s file calls it {label!r}. If it means no answer, correct "
        "those rows."
        for code, label in labels.items()
        if code not in other_labels
        and meaning(label) != meaning(code)
        and not np.nanmin(values, initial=np.inf) <= code <= np.nanmax(values, initial=-np.inf)
        and (rows := np.count_nonzero(others == code))
    )[:3]


@dataclass(frozen=True)
class _AsInTheFrame:
    """The sample's columns, with the labels and the codes that the frame has for their levels."""

    table: Table
    factors: dict[str, Labels]

    def labels(self, column: str) -> Labels:
        own = self.table.labels(column)
        if (theirs := self.factors.get(fold(column))) is None:
            return own
        return replace(theirs, codes=positions_among(own, theirs)[own.codes])

    def numbers(self, column: str) -> np.ndarray:
        if fold(column) not in self.factors or not self.factors[fold(column)].stored:
            return self.table.numbers(column)
        labels = self.labels(column)
        return np.array([*map(float, labels.stored), np.nan])[labels.codes]

    def labelled_codes(self, column: str, rows: np.ndarray) -> list[LabelledCode]:
        return []


def _refuse_other_levels(table: Table, frame: PopulationFrame, text: str) -> None:
    """A filter must not take from the sample a level that it leaves in the frame."""
    condition = Filter.parse(text, list(frame.variables.numbers))
    assert condition is not None
    factors = {fold(name): own for name, own in frame.variables.labels.items()}
    columns = [*condition.numbers, *condition.labels]
    names = [name for name in columns if fold(name) in factors]
    if not names:
        return
    theirs, rows = _AsInTheFrame(table, factors), np.empty(0, int)
    # A column may be in the frame alone, or the frame's levels may satisfy it in no sampled row.
    with suppress(KeyError, ValueError):
        rows = np.flatnonzero(condition.mask(theirs) & ~condition.mask(table))
    for row in rows[:1]:
        own, listed = table.labels(names[0]), theirs.labels(names[0])
        raise InputError(
            f"The filter {text!r} leaves out {own.levels[own.codes[row]]!r} of {names[0]!r} in the "
            f"sample, but keeps {listed.levels[listed.codes[row]]!r} in the frame, which is the "
            "same level. Name the levels by what both files share: their codes, or their labels."
        )
