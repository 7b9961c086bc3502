"""Find the sampled units in the frame, by their identifiers."""

import numpy as np
import pandas as pd

from nonignorable.data.covariates.frame import PopulationFrame, identifiers
from nonignorable.data.covariates.variables import Variables, positions_among
from nonignorable.data.groups import groups
from nonignorable.data.tally import RowTally
from nonignorable.readers.labels import Labels
from nonignorable.support.errors import InputError


def by_identifier(tally: RowTally, unit: str, frame: PopulationFrame) -> Variables:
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
