"""A column of a statistical package, with its value labels and declared missing codes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from nonignorable.readers.dates import Clock
from nonignorable.readers.frames import distinct, numbers_of, type_of
from nonignorable.readers.labels import Labels, make_labels, text_of
from nonignorable.readers.request import Contents, Request


@dataclass(frozen=True)
class Variable:
    """A column with what its file says of it. Among numbers, "a" is the missing code .a."""

    column: pd.Series
    numeric: bool
    value_labels: Mapping[Any, str] = field(default_factory=dict)
    missing_ranges: Sequence[tuple[Any, Any]] = ()
    clock: Clock | None = None

    def add_to(self, contents: Contents, name: str, request: Request) -> None:
        """Convert it in the ways that were asked for."""
        if name in request.numbers:
            contents.numbers[name] = numbers_of(name, self._amounts(name), request.options)
            if not self.numeric and (own := type_of(self.column)):
                contents.types[name] = own
            contents.value_labels[name] = {
                float(code): text_of(label)
                for code, label in self.value_labels.items()
                if not isinstance(code, str)
            }
        if name in request.labels:
            contents.labels[name] = self._labels(name)

    def _amounts(self, name: str) -> pd.Series:
        """The column with its declared missing codes blank. A date is no amount, so it is text."""
        tagged = self.numeric and self.column.dtype.kind not in "biuf"
        if not (self.missing_ranges or tagged or self.clock):
            return self.column
        codes, values = distinct(name, self.column)
        shown = self._text if self.clock else lambda value: value
        kept = [np.nan if self._is_missing(value) else shown(value) for value in values]
        return pd.Series([*kept, np.nan]).take(codes)

    def _labels(self, name: str) -> Labels:
        codes, values = distinct(name, self.column)
        names = {self._text(code): text_of(label) for code, label in self.value_labels.items()}
        missing = [self._text(value) for value in values if self._is_missing(value)]
        return make_labels(codes, [self._text(value) for value in values], names, missing)

    def _is_tag(self, value: object) -> bool:
        return self.numeric and isinstance(value, str)

    def _text(self, value: Any) -> str:
        if self._is_tag(value):
            return f".{value}"
        if self.clock is None or self._is_missing(value):
            return text_of(value)
        return self.clock.text(value)

    def _is_missing(self, value: Any) -> bool:
        return self._is_tag(value) or any(
            isinstance(value, str) == isinstance(low, str) and low <= value <= high
            for low, high in self.missing_ranges
        )
