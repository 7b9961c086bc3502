"""A column of weights, or of the selection probabilities that they invert."""

import numpy as np

from nonignorable.data.record import RowTally
from nonignorable.readers.filters import filter_name

_RANGE = 1e100


def checked_weights(tally: RowTally, column: str, *, is_probability: bool) -> np.ndarray:
    """Weights from a column of weights or of probabilities. Zero weights are dropped."""
    values = tally.table.numbers(column)
    positive = f"{filter_name(column)} > 0"
    tally.refuse(
        np.isnan(values),
        column,
        values,
        f"If those rows are not in the sample, leave them out with where={positive!r} "
        f"(--where {positive!r}). Otherwise fill in their "
        f"{'probabilities' if is_probability else 'weights'}.",
    )
    if is_probability:
        remedy = (
            "A selection probability is above 0 and at most 1. Correct the row, or use weight= "
            "(--weight) if these are weights."
        )
        tally.refuse(~((values > 1 / _RANGE) & (values <= 1)), column, values, remedy)
    else:
        remedy = (
            "A weight is a finite number, zero or more. Correct it, or leave such rows out with "
            f"--where {positive!r}."
        )
        usable = (values == 0) | ((values > 1 / _RANGE) & (values < _RANGE))
        tally.refuse(~usable, column, values, remedy)
        tally.drop(values == 0, "zero weight")
    tally.require_some()
    tally.note_labelled_codes(column, "leave those rows out with where= (--where)")
    if is_probability:
        return np.divide(1, values, out=np.zeros(values.size), where=values > 0)
    return values
