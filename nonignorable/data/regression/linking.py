"""Find the sample in the frame: by its identifiers, or by the cells that its rows fall in."""

import numpy as np
import pandas as pd

from nonignorable.data.groups import groups
from nonignorable.data.record import RowTally
from nonignorable.data.regression.population import Listed, identifiers
from nonignorable.data.regression.variables import Variables, positions_among
from nonignorable.errors import InputError
from nonignorable.readers.labels import Labels


def by_identifier(tally: RowTally, unit: str, frame: Listed) -> Variables:
    """The frame's covariates for each row of the sample. Any that the sample has are compared."""
    known = frame.identifiers
    own = identifiers(tally, unit, as_numbers=not isinstance(known, Labels))
    if isinstance(known, Labels) and isinstance(own, Labels):
        wanted = np.where(own.codes < 0, -1, positions_among(own, known)[own.codes])
        rows = pd.Index(known.codes).get_indexer(wanted)
    else:
        rows = pd.Index(known).get_indexer(own)
    absent = np.flatnonzero((rows < 0) & tally.kept)
    for row in absent[:1]:
        text = own.levels[own.codes[row]] if isinstance(own, Labels) else f"{own[row]:.0f}"
        others = f" ({absent.size:,} such rows)" * (absent.size > 1)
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


def overfull_cells(both: Variables, count: np.ndarray, rows: int, *, of_units: bool) -> list[str]:
    """A note if some cell has more sampled than it holds. `both` has the frame's rows first.

    In a frame of units, amounts may be rounded otherwise than the sample's, and make no cells.
    """
    both = Variables({}, both.labels) if of_units else both
    cell = both.cells(rows)
    held = np.bincount(cell[: count.size], count, cell.max() + 1)
    sampled = np.bincount(cell[count.size :], minlength=held.size)
    over = np.flatnonzero(sampled > held + 0.5)
    if not over.size:
        return []
    worst = over[np.argmax((sampled - held)[over])]
    others = f", and {over.size - 1:,} more cells are like it" * (over.size > 1)
    return [
        f"The cell {both.describe(int(np.argmax(cell == worst)))} has more sampled than its count: "
        f"{sampled[worst]:,} against {held[worst]:,.0f}{others}. Their units were taken from the "
        "rest of their domains. Check that the frame covers the whole population, coded as the "
        "sample is."
    ]
