"""A column of a statistical package, with its value labels and declared missing codes."""

from typing import Any

import numpy as np
import pandas as pd

from nonignorable.readers.frames import distinct
from nonignorable.readers.labels import Labels, make_labels, text_of
from nonignorable.readers.transport import Transport


class Variable:
    """A column with what its file says of it. ReadStat gives the missing code .a as "a"."""

    def __init__(self, column: pd.Series, about: Any) -> None:
        self._column = column
        self._numeric = about.readstat_variable_types[column.name] != "string"
        self._ranges = about.missing_ranges.get(column.name, [])
        self._value_labels = about.variable_value_labels.get(column.name, {})

    def without_missing(self) -> pd.Series:
        """The column with its declared missing codes blank."""
        if not self._ranges and (self._column.dtype.kind in "iuf" or not self._numeric):
            return self._column
        codes, values = distinct(str(self._column.name), self._column)
        kept = [np.nan if self._is_missing(value) else value for value in values]
        return pd.Series([*kept, np.nan]).take(codes)

    def restore_tags(self, transport: Transport, position: int) -> None:
        """Put back the missing codes .A to .Z, which ReadStat reads from transport as blanks."""
        if self._numeric:
            rows = np.flatnonzero(self._column.isna())
            tags = transport.missing_tags(position, rows)
            tagged = tags >= ord("A")
            if tagged.any():
                self._column = self._column.astype(object)
                self._column.iloc[rows[tagged]] = tags[tagged].view("S1").astype(str)

    def labels(self) -> Labels:
        """The column as categories."""
        codes, values = distinct(str(self._column.name), self._column)
        names = {self._text(code): text_of(label) for code, label in self._value_labels.items()}
        missing = [self._text(value) for value in values if self._is_missing(value)]
        return make_labels(codes, [self._text(value) for value in values], names, missing)

    def _is_tag(self, value: object) -> bool:
        return self._numeric and isinstance(value, str)

    def _text(self, value: object) -> str:
        return f".{value}" if self._is_tag(value) else text_of(value)

    def _is_missing(self, value: Any) -> bool:
        return self._is_tag(value) or any(
            isinstance(value, type(span["lo"])) and span["lo"] <= value <= span["hi"]
            for span in self._ranges
        )
