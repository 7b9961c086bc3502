"""A continuous outcome, in which some codes may stand for no answer."""

from decimal import Decimal

import numpy as np

from nonignorable.data.outcome import several
from nonignorable.readers.labels import BLANK_NUMBERS, meaning, text_of
from nonignorable.readers.table import Table


def has_words(missing: object) -> bool:
    """Whether any of these codes is a word, which can only be found among a column's labels."""
    meanings = map(meaning, several(missing))
    return any(isinstance(it, str) and it not in BLANK_NUMBERS for it in meanings)


def amounts(table: Table, column: str, missing: object) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The column with the `missing` codes blank; and their rows, by the reason for each."""
    marked: dict[str, np.ndarray] = {}
    if has_words(missing):
        labels = table.labels(column)
        words = [code for code in several(missing) if has_words([code])]
        levels = [level for word in words for level in labels.named(column, word)]
        marked = {labels.levels[level]: labels.codes == level for level in levels}
        values = table.numbers_apart_from(column, levels)
    else:
        values = table.numbers(column)
    for code in map(meaning, several(missing)):
        if isinstance(code, Decimal):
            name = table.value_labels(column).get(float(code)) or text_of(code)
            marked[name] = marked.get(name, np.False_) | (values == float(code))
    for rows in marked.values():
        values = np.where(rows, np.nan, values)
    return values, {f"outcome {name} (declared missing)": rows for name, rows in marked.items()}
