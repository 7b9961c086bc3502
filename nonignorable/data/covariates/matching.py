"""The sample's covariates in the frame's terms: by their labels, by area or by identifier."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import replace
from difflib import get_close_matches

import numpy as np
import pandas as pd

from nonignorable.data.covariates.frame import PopulationFrame, identifiers
from nonignorable.data.covariates.variables import Variables, positions_among, without_blanks
from nonignorable.data.formulas.formula import Formula
from nonignorable.data.groups import groups, with_unsampled
from nonignorable.data.tally import RowTally
from nonignorable.readers.filters import filter_name
from nonignorable.readers.labels import Labels, fold, meaning, with_count
from nonignorable.readers.table import Table
from nonignorable.support.errors import InputError, listing, suggestion

_ELSEWHERE = "in an area that the frame lacks"


def by_labels(
    tally: RowTally,
    population: PopulationFrame,
    formula: Formula,
    by: list[str],
    *,
    keep_others: bool,
) -> Variables:
    """The sample's own columns, with the frame's levels and any areas that the frame lacks.

    Rows with a blank are dropped. So are the rows of those other areas, unless `keep_others`.
    """
    table, frame = tally.table, population.variables
    remedy = "fill it in, or give unit= (--unit) to take it from the frame"
    own = without_blanks(
        tally, filter(table.has, frame.numbers), filter(table.has, frame.labels), remedy
    )
    labels = {
        name: _matched(tally, name, own.labels[name], frame.labels[name]) for name in own.labels
    }
    sample = Variables(own.numbers, labels)
    elsewhere = _row_like_it(sample, frame, [name for name in by if name in labels], table.rows) < 0
    for name, matched in labels.items():
        is_absent = ~np.isin(matched.levels, frame.labels[name].levels)[matched.codes] & tally.kept
        if fold(name) in population.narrowed:
            continue
        is_area = name in by or name not in formula.variables
        if not is_area:
            is_absent &= ~elsewhere
        is_hopeless = not (tally.kept & ~is_absent).any()
        if is_absent.any() and (
            not is_area or is_hopeless or _seems_misspelt(tally, matched, frame.labels[name])
        ):
            raise _not_in_the_frame(
                name, matched, is_absent, frame.labels[name], is_all=is_hopeless
            )
    if not keep_others:
        _drop_others(tally, elsewhere, "The model sets each area's sample against its own frame.")
    return _with_area_predictors(tally, sample, frame, [by, *map(list, formula.groups)])


def _matched(tally: RowTally, name: str, own: Labels, frame: Labels) -> Labels:
    positions = positions_among(own, frame)
    used = np.flatnonzero(own.counts(tally.kept))
    pairs = [(own.levels[at], frame.levels[positions[at]]) for at in used if positions[at] >= 0]
    respelt = [(ours, theirs) for ours, theirs in pairs if ours != theirs]
    # A value label stands for its code, so a file that has the codes alone agrees with it.
    relabelled = [
        (ours, theirs)
        for ours, theirs in respelt
        if ours in own.value_labels and theirs in frame.value_labels and fold(ours) != fold(theirs)
    ]
    remarks = {
        "is spelt differently in the sample and the frame, in case or type alone": [
            pair for pair in respelt if meaning(pair[0]) == meaning(pair[1])
        ],
        "has other value labels in the sample than in the frame, so check that its codes mean the "
        "same in both": relabelled,
    }
    for remark, found in remarks.items():
        shown = ", ".join(f"{ours!r} as {theirs!r}" for ours, theirs in found[:3])
        more = f", and {len(found) - 3:,} more" if len(found) > 3 else ""
        if found:
            tally.notes.append(
                f"Column {name!r} {remark}. The sample's was read so: {shown}{more}."
            )
    absent = [level for level in used if positions[level] < 0]
    if not absent:
        return replace(frame, codes=positions[own.codes])
    known = replace(frame, codes=np.arange(len(frame.levels)))
    wider = with_unsampled(known, [own.levels[level] for level in absent])
    positions = np.append(wider.codes, -1)[positions]
    positions[absent] = pd.Index(wider.levels).get_indexer([own.levels[level] for level in absent])
    return Labels(positions[own.codes].astype(np.int32), wider.levels)


def _seems_misspelt(tally: RowTally, sample: Labels, frame: Labels) -> bool:
    """Whether an area that only the sample has is spelt nearly as one that only the frame has."""

    def plain(text: str) -> str:
        return re.sub(r"[\W_]", "", unicodedata.normalize("NFKD", text.casefold()))

    sampled = set(sample.without(sample.counts(tally.kept) == 0).levels)
    unsampled: dict[str, list[str]] = {}
    for level in set(frame.levels) - sampled:
        unsampled.setdefault(re.sub(r"\D", "", level), []).append(plain(level))
    return any(
        get_close_matches(plain(level), unsampled.get(re.sub(r"\D", "", level), []), 1, 0.92)
        for level in sorted(sampled - set(frame.levels))[:200]
    )


def _not_in_the_frame(
    name: str, own: Labels, rows: np.ndarray, frame: Labels, *, is_all: bool
) -> InputError:
    counts = own.counts(rows)
    texts = list(own.without(counts == 0).levels)
    shown = ", ".join(map(with_count, texts[:5], counts[counts > 0]))
    shown += f" and {len(texts) - 5:,} more" if len(texts) > 5 else ""
    leave_out = f"{filter_name(name)} not in ({listing(texts, 200)})"
    remedy = f'leave those rows out with where= (--where) "{leave_out}"'
    if is_all:
        remedy = "fit with a frame of the sample's own population, and then predict this one"
    return InputError(
        f"Column {name!r} has {shown} in the sample, but not in the frame."
        f"{suggestion(texts[0], frame.levels[:5000])} That has {listing(frame.levels, 8)}. "
        f"Spell them alike, add them to the frame, or {remedy}."
    )


def _cells(sample: Variables, frame: Variables, names: Sequence[str]) -> list[np.ndarray]:
    """The frame's rows and the sample's, numbered alike by their labels in these columns."""
    theirs, ours = (
        Variables({}, {name: own.labels[name] for name in names}) for own in (frame, sample)
    )
    rows = [own.labels[names[0]].codes.size for own in (frame, sample)]
    return np.split(theirs.joined(ours).cells(sum(rows)), rows[:1])


def _row_like_it(
    sample: Variables, frame: Variables, names: Sequence[str], rows: int
) -> np.ndarray:
    """For each of the sample's rows, one of the frame's with the same labels; or else -1."""
    if not names:
        return np.zeros(rows, dtype=int)
    theirs, ours = _cells(sample, frame, names)
    row_of = np.full(max(theirs.max(), ours.max()) + 1, -1)
    row_of[theirs] = np.arange(theirs.size)
    return np.asarray(row_of[ours])


def _with_area_predictors(
    tally: RowTally, sample: Variables, frame: Variables, areas: list[list[str]]
) -> Variables:
    """Add the columns that the frame alone has, each of which must have one value in an area."""
    numbers, labels = dict(sample.numbers), dict(sample.labels)
    keys = [names for names in areas if names and set(names) <= set(labels)]
    keys += [[name] for name in labels]
    for name in dict.fromkeys([*frame.numbers, *frame.labels]):
        if tally.table.has(name):
            continue
        values = frame.numbers[name] if name in frame.numbers else frame.labels[name].codes
        for key in keys:
            if np.array_equal(values, values[_row_like_it(frame, frame, key, values.size)]):
                break
        else:
            try:
                tally.table.require(name)
            except InputError as error:
                raise InputError(
                    f"{error} It can be taken from the frame only with unit= (--unit), or if it "
                    "has one value in each domain."
                ) from None
        rows = _row_like_it(sample, frame, key, tally.table.rows)
        _drop_others(tally, rows < 0, f"Only the frame has {name!r}.")
        found = frame.take(rows)
        numbers |= {name: found.numbers[name]} if name in frame.numbers else {}
        labels |= {name: found.labels[name]} if name in frame.labels else {}
    return Variables(
        {name: numbers[name] for name in frame.numbers},
        {name: labels[name] for name in frame.labels},
    )


def _drop_others(tally: RowTally, rows: np.ndarray, why: str) -> None:
    if count := int(np.count_nonzero(rows & tally.kept)):
        tally.drop(rows, {_ELSEWHERE: tally.dropped.get(_ELSEWHERE, 0) + count})
        tally.require_some()
        tally.notes.append(
            f"{count:,} of the sample's rows are {_ELSEWHERE}, and were dropped. {why} Check that "
            "both files spell the areas alike."
        )


def share_the_filter(table: Table, unit: str, frame: PopulationFrame) -> None:
    """The sampled units that a filter removed from the frame are outside the sample's too."""
    if frame.filtered_out.size:
        wanted, known = _identifiers(table, unit, frame)
        is_out = np.isin(wanted, frame.filtered_out) & ~np.isin(wanted, known)
        table.keep = ~is_out if table.keep is None else table.keep & ~is_out


def _identifiers(table: Table, unit: str, frame: PopulationFrame) -> tuple[np.ndarray, np.ndarray]:
    """The sample's and the frame's, in one form."""
    if not isinstance(known := frame.identifiers, Labels):
        return table.numbers(unit), np.asarray(known)
    own = table.labels(unit)
    return positions_among(own, known)[own.codes], known.codes


def by_identifier(tally: RowTally, unit: str, frame: PopulationFrame, by: list[str]) -> Variables:
    """The frame's covariates for each row of the sample. Any that the sample has are compared."""
    own = identifiers(tally, unit, as_numbers=not isinstance(frame.identifiers, Labels))
    wanted, known = _identifiers(tally.table, unit, frame)
    rows = pd.Index(known).get_indexer(wanted)
    for name in filter(tally.table.has, by) if (rows[tally.kept] < 0).any() else ():
        areas = groups(tally, name)
        is_absent = positions_among(areas, frame.variables.labels[name])[areas.codes] < 0
        why = "With unit=, covariates come from the frame: to fit them too, leave it out."
        _drop_others(tally, (rows < 0) & is_absent & (areas.codes >= 0), why)
    absent = np.flatnonzero((rows < 0) & tally.kept)
    for row in absent[:1]:
        text = own.levels[own.codes[row]] if isinstance(own, Labels) else f"{own[row]:.0f}"
        others = f" ({absent.size:,} such rows)" if absent.size > 1 else ""
        raise InputError(
            f"Column {unit!r} has {text!r} in {tally.table.locate(row)} of the sample{others}, "
            "and the frame has no such unit. Add it to the frame, or correct the identifier."
        )
    found = frame.variables.take(rows)
    _note_disagreements(tally, found)
    return found


def _note_disagreements(tally: RowTally, found: Variables) -> None:
    differing = {}
    for name, values in found.numbers.items():
        if tally.table.has(name):
            own = tally.table.numbers(name)
            differing[name] = ~np.isnan(own) & ~np.isclose(own, values, rtol=1e-4, atol=0)
    for name, labels in found.labels.items():
        if tally.table.has(name):
            given = groups(tally, name)
            codes = positions_among(given, labels)[given.codes]
            differing[name] = (given.codes >= 0) & (codes != labels.codes)
    for name, differs in differing.items():
        if (rows := np.flatnonzero(differs & tally.kept)).size:
            tally.notes.append(
                f"Column {name!r} differs between the sample and the frame for {rows.size:,} of "
                f"the units, first in {tally.table.locate(rows[0])}. The frame's values were used. "
                "Check that the identifiers mean the same in both."
            )
