"""Numbers and users' labels as text for people to read."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

MISSING = "–"
_UNPRINTABLE = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def safe(text: object) -> str:
    """Text with its control characters spelt out."""
    return _CONTROL.sub(lambda found: repr(found[0])[1:-1], str(text))


def printable(text: object) -> str:
    """Replace the characters that XML forbids and terminals obey."""
    return _UNPRINTABLE.sub("\ufffd", str(text))


def one_line(text: object, most: int = 60) -> str:
    """A label of at most `most` characters. It keeps both ends, where similar labels differ."""
    line = " ".join(printable(text).split())
    half = (most - 1) // 2
    return line if len(line) <= most else f"{line[: most - 1 - half]}…{line[-half:]}"


def number(value: float) -> str:
    """A whole number in full, and any other to three or four significant digits."""
    if np.isnan(value):
        return MISSING
    if abs(value) >= 1e15 or 0 < abs(value) < 0.001:
        return f"{value:.2e}"
    return f"{value:,.0f}" if abs(value) >= 1000 or value == round(value) else f"{value:#.4g}"


def resolving(spreads: Any) -> Callable[[float], str]:
    """A format that shows two significant digits of the median spread, and one of the least."""
    spreads = np.asarray(spreads, dtype=float)
    spreads = spreads[np.isfinite(spreads) & (spreads > 0)]
    finest = min(np.median(spreads) / 10, spreads.min()) if spreads.size else 0.001
    places = max(-int(np.floor(np.log10(finest))), 0)
    layout = f"z,.{places}f" if places < 10 else ".4g"
    return lambda value: MISSING if np.isnan(value) else format(value, layout)


def span(show: Callable[[float], str], lower: float, upper: float) -> str:
    """An interval, with each end in the format `show`."""
    return MISSING if np.isnan(lower) else f"{show(lower)} to {show(upper)}"


def design_effects(rows: np.ndarray, effective: np.ndarray) -> str:
    """What calibration leaves of some domains' rows, as a survey analyst would say it."""
    effects, sizes = (
        " to ".join(dict.fromkeys(format(end, layout) for end in (values.min(), values.max())))
        for values, layout in ((rows / effective, ".2f"), (effective, ",.0f"))
    )
    if rows.size > 1:
        return f"design effects of {effects} leave effective sample sizes of {sizes}"
    return f"a design effect of {effects} leaves an effective sample size of {sizes}"
