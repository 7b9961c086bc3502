"""A row of totals under the data, which would otherwise count everything twice."""

from dataclasses import replace

import numpy as np

from nonignorable.readers.labels import Labels, fold
from nonignorable.readers.request import Contents

_WORDS = {"total", "totals", "grand total", "sum", "all", "overall"}
_TOO_MANY_FOR_CHANCE = 10


def drop_total_row(contents: Contents) -> None:
    """Leave out a last row that is both called a total and is one. If only one holds, say so."""
    columns = [column for column in contents.numbers.values() if isinstance(column, np.ndarray)]
    if contents.rows < 3 or not columns or len(columns) < len(contents.numbers):
        return
    filled = [column for column in columns if np.isfinite(column[-1]) and column[-1]]
    with np.errstate(all="ignore"):
        adds_up = bool(filled) and all(
            np.isclose(c[-1], np.sum(c[:-1], where=~np.isnan(c[:-1])), rtol=1e-6, atol=0)
            for c in filled
        )
    named = any(_ends_with_total(labels) for labels in contents.labels.values())
    place = contents.locate(contents.rows - 1)
    if named and adds_up:
        contents.rows -= 1
        contents.numbers = {n: c[:-1] for n, c in zip(contents.numbers, columns, strict=True)}
        contents.labels = {name: _without_last(c) for name, c in contents.labels.items()}
        contents.notes.append(f"Skipped {place}, which is the total of the rows above it.")
    elif named or (adds_up and contents.rows > _TOO_MANY_FOR_CHANCE):
        contents.notes.append(
            f"The last row ({place}) looks like a total, but was read as data. "
            "Remove it if it is one."
        )


def _alone(labels: Labels) -> bool:
    """Whether the last row has a level that no other row has."""
    return labels.codes[-1] >= 0 and not np.any(labels.codes[:-1] == labels.codes[-1])


def _ends_with_total(labels: Labels) -> bool:
    return _alone(labels) and fold(labels.levels[labels.codes[-1]]).rstrip(":") in _WORDS


def _without_last(labels: Labels) -> Labels:
    gone = np.zeros(len(labels.levels), dtype=bool)
    if _alone(labels):
        gone[labels.codes[-1]] = True
    return replace(labels, codes=labels.codes[:-1]).without(gone)
