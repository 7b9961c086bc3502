"""R's files: one object from `saveRDS`, or several from `save`. Nothing in them is run."""

import codecs
import re
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from rdata.parser import DEFAULT_ALTREP_MAP, CharFlags, RObjectType, parse_data

from nonignorable.readers.dates import clock_for
from nonignorable.readers.formats import R_START
from nonignorable.readers.frames import compound, read_series
from nonignorable.readers.labelled import Variable
from nonignorable.readers.labels import as_text, text_of
from nonignorable.readers.options import option
from nonignorable.readers.request import Contents, NotTheData, Request, limit_rows
from nonignorable.readers.source import Stream
from nonignorable.support.errors import InputError, listing, suggestion

_COPIES = 4
"""The parser's peak memory for each byte of numbers."""
_NUMBERS = (RObjectType.LGL, RObjectType.INT, RObjectType.REAL)


def read_r(stream: Stream, request: Request) -> Contents:
    """Read the data frame that `sheet` names, or else the only one with the wanted columns."""
    if not (start := R_START.match(stream.head)):
        raise stream.damaged("R data", "it does not start as R's files do")
    data = stream.whole(_COPIES)
    try:
        with warnings.catch_warnings(action="ignore"):
            parsed = parse_data(data, altrep_constructor_dict=_EXPANSIONS)
        del data
        reader = _Reader(request, parsed.extra.encoding)
        objects = reader.named(parsed.object) if start["workspace"] else {"": parsed.object}
        return reader.read(reader.choose(objects, stream.name))
    except (InputError, MemoryError):
        raise
    except Exception as error:  # The parser has no error of its own for a bad file.
        if kind := re.fullmatch(r"Type RObjectType\.(\w+) not implemented", str(error)):
            raise InputError(
                f"Cannot read {stream.name}: it holds an object of R's type "
                f"{kind[1].lower()!r}, which cannot be read or skipped. Save the data frame by "
                "itself with saveRDS, without any column or attribute of that type."
            ) from None
        raise stream.damaged("R data", error) from None


def _limited(expand: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """R stores 1:n as its length, its start and its step."""

    def constructor(state: Any) -> Any:
        limit_rows(state.value[0])
        return expand(state)

    return constructor


def _numbers_as_text(state: Any) -> Any:
    """R puts off `as.character`. It writes integers in full, and other numbers to 15 digits."""
    numbers, penalty = state.value
    values = np.ma.filled(np.ma.asarray(numbers.value).astype(float), np.nan)
    if numbers.info.type != RObjectType.REAL:
        penalty = replace(penalty, value=np.array([100]))
    numbers = replace(numbers, value=np.array([float(f"{value:.15g}") for value in values]))
    info, texts = DEFAULT_ALTREP_MAP[b"deferred_string"](replace(state, value=(numbers, penalty)))
    for row in np.flatnonzero(np.isnan(values)):
        texts[row].value = None
    return info, texts


_EXPANSIONS = {
    name: _limited(expand) if name.startswith(b"compact") else expand
    for name, expand in DEFAULT_ALTREP_MAP.items()
} | {b"deferred_string": _numbers_as_text}


class _Reader:
    """Takes the wanted columns from the parsed objects, so that no other column can fail."""

    def __init__(self, request: Request, native_encoding: str | None) -> None:
        self._request = request
        self._encoding = request.options.get("encoding") or _legacy(native_encoding)

    def named(self, pairs: Any) -> dict[str, Any]:
        """The entries of a pairlist, such as a workspace or an object's attributes."""
        entries = {}
        while pairs is not None and pairs.info.type == RObjectType.LIST:
            symbol = pairs.tag.referenced_object or pairs.tag
            entries[self._text(symbol.value)], pairs = pairs.value
        return entries

    def choose(self, objects: dict[str, Any], file_name: str) -> Any:
        frames = {
            name: saved
            for name, saved in objects.items()
            if "data.frame" in self._attribute(saved, "class")
        }
        if not frames:
            raise NotTheData(f"{file_name} holds no data frame. Save one with saveRDS or save.")
        wanted = self._request.options.get("sheet")
        if wanted is not None and "" not in frames:
            if wanted not in frames:
                raise InputError(
                    f"There is no data frame {wanted!r}.{suggestion(wanted, frames)} "
                    f"{file_name} holds {listing(frames)}."
                )
            return frames[str(wanted)]
        found = {
            name: self._request.count_among(self._attribute(frame, "names"))
            for name, frame in frames.items()
        }
        complete = [name for name in frames if found[name] == len(self._request.names)]
        if len(complete) > 1:
            raise InputError(
                f"In {file_name}, {listing(complete)} all have the named columns. "
                f"Choose one, as in {option('sheet', complete[0])}."
            )
        return frames[max(found, key=found.__getitem__)]

    def read(self, frame: Any) -> Contents:
        header = self._attribute(frame, "names")
        request = self._request.expanded(header)
        positions = request.positions(header)
        variables = {name: self._variable(name, frame.value[i]) for name, i in positions.items()}
        (rows,) = {len(variable.column) for variable in variables.values()}
        limit_rows(rows)
        # Only a factor has an order to keep.
        factors = {
            name: variable.column
            for name, variable in variables.items()
            if variable.column.dtype == "category"
        }
        contents = read_series(factors, rows, request.only(factors))
        contents.header = tuple(map(text_of, header))
        for name, variable in variables.items():
            if name not in factors:
                variable.add_to(contents, name, request)
        return contents

    def _variable(self, name: str, vector: Any) -> Variable:
        numeric = vector.info.type in _NUMBERS
        classes = self._attribute(vector, "class")
        is_matrix = np.prod(self._attribute(vector, "dim")[1:]) > 1
        if is_matrix or not (numeric or vector.info.type == RObjectType.STR):
            raise compound(name)
        if "factor" in classes:
            return Variable(self._factor(vector), numeric=False)
        if "integer64" in classes:  # The bit64 package keeps integers in the bits of doubles.
            whole = np.asarray(vector.value, dtype=np.float64).view(np.int64)
            return Variable(pd.Series(whole, dtype="Int64").mask(whole == -(2**63)), numeric)
        clock = clock_for("r", classes[0] if classes else None) if numeric else None
        return replace(self._with_value_labels(vector, numeric), clock=clock)

    def _factor(self, vector: Any) -> pd.Series:
        levels = pd.Series(self._attribute(vector, "levels"), dtype=object)
        places, distinct = pd.factorize(levels)
        codes = np.append(-1, places)[np.ma.filled(vector.value, 0)]
        return pd.Series(pd.Categorical.from_codes(codes, distinct, ordered=True))

    def _with_value_labels(self, vector: Any, numeric: bool) -> Variable:
        """The haven package keeps what a Stata or SPSS file said of a column."""
        labels = self.named(vector.attributes).get("labels")
        span = self._attribute(vector, "na_range")
        codes = self._attribute(vector, "labels")
        names = self._attribute(labels, "names") if codes else []
        value_labels = {
            code: name for code, name in zip(codes, names, strict=False) if not pd.isna(code)
        }
        ranges = [(code, code) for code in self._attribute(vector, "na_values")]
        return Variable(
            self._series(vector), numeric, value_labels, ranges + ([(*span,)] if span else [])
        )

    def _series(self, vector: Any) -> pd.Series:
        if vector.info.type == RObjectType.STR:
            return pd.Series([self._text(string) for string in vector.value], dtype=object)
        values = pd.Series(np.ma.filled(np.ma.asarray(vector.value).astype(float), np.nan))
        return values.astype("boolean") if vector.info.type == RObjectType.LGL else values

    def _attribute(self, owner: Any, name: str) -> list[Any]:
        vector = self.named(owner.attributes).get(name)
        if vector is None or vector.info.type not in (*_NUMBERS, RObjectType.STR):
            return []
        return self._series(vector).tolist()

    def _text(self, string: Any) -> Any:
        if string.value is None:
            return None
        if string.info.gp & CharFlags.LATIN1:  # R reads Latin-1 as Windows-1252.
            return string.value.decode("cp1252", "backslashreplace")
        if self._encoding and not string.info.gp & CharFlags.UTF8:
            return string.value.decode(self._encoding, "backslashreplace")
        return as_text(string.value)


def _legacy(encoding: str | None) -> str | None:
    """The encoding of the R that wrote a file, if it says more than the text itself does."""
    try:
        name = codecs.lookup(encoding or "").name
    except LookupError:
        return None
    return None if name in ("ascii", "utf-8") else name
