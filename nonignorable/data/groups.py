"""Columns that sort rows into groups: domains, areas, strata and clusters."""

from collections.abc import Sequence
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from nonignorable.data.tally import RowTally
from nonignorable.readers.filters import filter_name
from nonignorable.readers.labels import natural_key, with_count
from nonignorable.readers.table import Labels
from nonignorable.support.errors import InputError, listing

Columns = str | Sequence[str] | None


def column_names(given: Columns) -> list[Any]:
    """None, one column or several, as a list with each column once."""
    if given is None:
        return []
    return list(dict.fromkeys(given)) if isinstance(given, list | tuple | pd.Index) else [given]


def groups(tally: RowTally, column: str) -> Labels:
    """A column's groups. A missing code is no group, and a label that may be a slip is noted."""
    labels = tally.table.labels(column)
    labels = labels.without(labels.blanks())
    _note_blank_words(tally, column, labels)
    _note_spellings(tally, column, labels)
    return labels


def crossed(columns: dict[str, Labels]) -> Labels:
    """One column's labels, or the combinations of several that occur, as "a / b"."""
    whole, *others = columns.values()
    for other in others:
        known = (whole.codes >= 0) & (other.codes >= 0)
        base = len(other.levels)
        codes = np.full(known.size, -1, dtype=np.int32)
        keys = whole.codes[known].astype(np.int64) * base + other.codes[known]
        codes[known], pairs = pd.factorize(keys, sort=True)
        names = [f"{whole.levels[key // base]} / {other.levels[key % base]}" for key in pairs]
        if len(set(names)) < len(names):
            raise InputError(
                f"Labels with ' / ' in {list(columns)} make two groups alike. Recode them."
            )
        whole = Labels(codes, tuple(names))
    return whole


def present(domains: Labels, rows: np.ndarray | None) -> Labels:
    """Forget the domains that a filter removes altogether."""
    return domains if rows is None else domains.without(domains.counts(rows) == 0)


def with_unsampled(domains: Labels, listed: list[str]) -> Labels:
    """The domains, with any others that are `listed` in their places among them.

    Labels that are sorted stay so. In an order that somebody chose, the places are those in
    `listed` if it agrees with that order, and otherwise last.
    """

    def natural(name: str) -> list[tuple[object, ...]]:
        return [natural_key(part) for part in name.split(" / ")]

    known = set(domains.levels)
    if not (others := sorted(set(listed) - known, key=natural)):
        return domains
    every = [*domains.levels, *others]
    orders = [sorted(every, key=natural), sorted(every, key=natural_key), listed]
    # Value labels go by their codes, and are sorted only by chance.
    for order in [*(orders[::-1] if domains.stored else orders), every]:
        if tuple(name for name in order if name in known) == domains.levels:
            break
    position = {name: place for place, name in enumerate(order)}
    renumbered = np.array([*(position[name] for name in domains.levels), -1], dtype=np.int32)
    return Labels(renumbered[domains.codes], tuple(order))


def _note_blank_words(tally: RowTally, column: str, labels: Labels) -> None:
    """Among text, NA may be Namibia."""
    if not (doubtful := labels.like_blanks()).any():
        return
    counts = labels.counts(tally.table.keep)
    doubtful &= counts > 0
    if words := list(compress(labels.levels, doubtful)):
        shown = ", ".join(map(with_count, words[:5], counts[doubtful]))
        leave_out = f"{filter_name(column)} not in ({listing(words, 40)})"
        tally.notes.append(
            f"Column {column!r} has {shown} among its text, which was kept as a label. If it "
            f'stands for a blank, leave those rows out with where= (--where) "{leave_out}".'
        )


def _note_spellings(tally: RowTally, column: str, labels: Labels) -> None:
    """Identifiers may differ in case alone on purpose, so such labels are not merged."""
    spellings: dict[str, list[int]] = {}
    for level, text in enumerate(labels.levels):
        spellings.setdefault(" ".join(text.casefold().split()), []).append(level)
    if len(spellings) == len(labels.levels):
        return
    counts = labels.counts(tally.table.keep)
    used = ([level for level in levels if counts[level]] for levels in spellings.values())
    if alike := [levels for levels in used if len(levels) > 1]:
        shown = "; ".join(
            " and ".join(with_count(labels.levels[level], counts[level]) for level in levels[:4])
            for levels in alike[:3]
        )
        more = f"; and {len(alike) - 3:,} more" if len(alike) > 3 else ""
        tally.notes.append(
            f"Column {column!r} has labels that differ only in case or spacing, and they were kept "
            f"apart: {shown}{more}. If they are one group, spell it one way."
        )
