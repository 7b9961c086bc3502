"""The columns that say how a sample was drawn."""

from dataclasses import dataclass

import numpy as np

from nonignorable.data.groups import Columns, column_names, crossed, groups
from nonignorable.data.record import RowTally
from nonignorable.design.layout import Layout
from nonignorable.errors import InputError, listing


@dataclass(frozen=True)
class Design:
    """The columns that say how the sample was drawn. Clusters go from the first stage on."""

    weight: str | None
    probability: str | None
    strata: Columns
    cluster: Columns

    @property
    def weighting(self) -> str:
        """The one column of weights or probabilities."""
        given = [name for name in (self.weight, self.probability) if name is not None]
        if len(given) != 1:
            raise InputError(
                "Give exactly one of weight= (--weight) and probability= (--probability). "
                "For an unweighted sample, use a column of ones."
            )
        return given[0]

    def layout(self, tally: RowTally) -> tuple[Layout, str]:
        """The design of the whole file, seen from the kept rows, and a phrase that describes it."""
        strata, stages = column_names(self.strata), column_names(self.cluster)
        columns = {name: groups(tally, name) for name in [*stages[:1], *strata]}
        placed = np.ones(tally.table.rows, dtype=bool)
        for name, labels in columns.items():
            tally.refuse_blanks(labels, name, "Fill it in, or set the row's weight to 0.")
            placed &= labels.codes >= 0
        stratum = crossed({it: columns[it] for it in strata}).codes[placed] if strata else None
        unit = columns[stages[0]].codes[placed] if stages else None
        layout = Layout.of(stratum, unit, int(placed.sum())).take(tally.kept[placed])
        if not layout.declared:
            return layout, "units are taken as independent, since no strata or clusters were given"
        units = layout.stratum_units
        if units.sum() < 2:
            first = next(iter(columns))
            raise InputError(f"Column {first!r} gives a design of one unit. Leave it out.")
        phrase = f"{units.sum():,} {'clusters' if stages else 'units'}"
        count = np.count_nonzero(units)
        phrase += f" in {count:,} {'stratum' if count == 1 else 'strata'}"
        phrase += f" ({', '.join(map(str, columns))})"
        if stages[1:]:
            phrase += f"; the first stage's variance takes in that of {listing(stages[1:])}"
        if lonely := np.count_nonzero(units == 1):
            phrase += f"; strata with only one ({lonely:,}) are centred on the overall mean"
        return layout, phrase
