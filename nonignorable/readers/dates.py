"""Dates, times and durations, which the statistical packages store as numbers."""

import datetime as dt
import re
from dataclasses import dataclass

from nonignorable.readers.labels import text_of

_DAY = 86_400
_FIRST_YEAR = 1600
"""SPSS counts seconds from 1582, so that a code such as 9999999 would be a date before this."""
_LONGEST_DURATION = 1e8
_SPSS, _1960, _1970 = dt.datetime(1582, 10, 14), dt.datetime(1960, 1, 1), dt.datetime(1970, 1, 1)


@dataclass(frozen=True)
class Clock:
    """A column's numbers count units of so many `seconds` from an `origin`."""

    kind: str
    """One of date, moment and duration."""
    origin: dt.datetime
    seconds: float

    def text(self, value: float) -> str:
        """How a value is shown. One that is no date stays the code that it is."""
        seconds = round(value * self.seconds, 6)
        if self.kind == "duration" and abs(seconds) < _LONGEST_DURATION:
            hours, rest = divmod(abs(seconds), 3600)
            clock = dt.datetime.min + dt.timedelta(seconds=rest)
            return f"{'-' if seconds < 0 else ''}{hours:02.0f}{clock.time().isoformat()[2:]}"
        try:
            moment = self.origin + dt.timedelta(seconds=seconds)
        except (OverflowError, ValueError):
            return text_of(value)
        if moment.year < _FIRST_YEAR:
            return text_of(value)
        return text_of(moment.date() if self.kind == "date" else moment)


_SAS = {
    r"WEEKDAT[EX]|(DDMMYY|MMDDYY|YYMMDD)[BCDNPS]?|DATE|(IS|E|B)8601DA": Clock("date", _1960, _DAY),
    r"DATETIME|DTDATE|(DATE|MDY)AMPM|(IS|E|B)8601D[TN]": Clock("moment", _1960, 1),
    r"TIME|HHMM|TOD|TIMEAMPM|(IS|E|B)8601TM": Clock("duration", _1960, 1),
}
_CLOCKS = {
    "stata": {
        r"%td|%d|%tdD_m_Y|%tdCCYY-NN-DD": Clock("date", _1960, _DAY),
        r"%t[cC]": Clock("moment", _1960, 0.001),
        r"%tcHH:MM(:SS)?": Clock("duration", _1960, 0.001),
    },
    "spss": {
        r"[AEJS]?DATE": Clock("date", _SPSS, 1),
        r"DATETIME|YMDHMS": Clock("moment", _SPSS, 1),
        r"D?TIME": Clock("duration", _SPSS, 1),
    },
    "sas": _SAS,
    "xport": _SAS,
    "r": {r"Date": Clock("date", _1970, _DAY), r"POSIXct": Clock("moment", _1970, 1)},
}


def clock_for(file_format: str, display: str | None) -> Clock | None:
    """The clock that a variable's display format, or its class in R, stands for."""
    for pattern, clock in _CLOCKS[file_format].items():
        if re.fullmatch(rf"({pattern})[\d.]*", display or ""):
            return clock
    return None
