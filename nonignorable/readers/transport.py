"""What ReadStat does not tell of a SAS transport file: whether it is whole, and .A to .Z."""

import mmap
import re
import struct
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

_RECORD = 80
_HEADER = b"HEADER RECORD*******"
_FIRST_NAME = 8 * _RECORD


@dataclass(frozen=True)
class Transport:
    """Where the observations lie: from byte `start`, with variables of these `widths`."""

    path: Path
    start: int
    widths: tuple[int, ...]
    most_rows: int

    @classmethod
    def inspect(cls, path: Path, variables: int) -> "Transport":
        """Measure a file, raising ValueError unless it holds exactly one whole data set."""
        with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
            size = len(data)
            observations = data.find(_HEADER + b"OBS", _FIRST_NAME)
            if size % _RECORD or observations < 0:
                raise ValueError("it ends in the middle of a record")
            start = observations + _RECORD
            if data.find(_HEADER + b"MEMB", start) >= 0:
                raise ValueError("it holds several data sets, and each needs a file of its own")
            name_bytes = int(data[3 * _RECORD + 74 : 3 * _RECORD + 78])
            widths = tuple(
                struct.unpack_from(">H", data, _FIRST_NAME + i * name_bytes + 4)[0]
                for i in range(variables)
            )
            rows, padding = divmod(size - start, max(sum(widths), 1))
            if padding >= _RECORD or data[size - padding :].strip(b" \0"):
                raise ValueError("it ends in the middle of a row")
            stated = re.match(rb"OBSV8.{23} *(\d{1,15}) ", data[observations + 20 : start])
            if stated and int(stated[1]) > rows:
                raise ValueError(f"it has {rows:,} of its {int(stated[1]):,} rows")
        return cls(path, start, widths, rows)

    def with_tags(self, column: pd.Series, variable: int) -> pd.Series:
        """Put back the missing codes .A to .Z, which are in a missing value's first byte."""
        rows = np.flatnonzero(column.isna())
        offsets = self.start + sum(self.widths[:variable]) + rows * sum(self.widths)
        tags = np.array(np.memmap(self.path, np.uint8, mode="r")[offsets])
        tagged = tags >= ord("A")
        if tagged.any():
            column = column.astype(object)
            column.iloc[rows[tagged]] = tags[tagged].view("S1").astype(str)
        return column
