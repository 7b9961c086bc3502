"""Numbers that were stored with few digits, read as the decimals that were written.

In single precision 1.3 is 1.29999995, which `>= 1.3` would leave out.
"""

from collections.abc import Callable

import numpy as np

Storage = Callable[[np.ndarray], np.ndarray]
"""What storing does to an array of doubles."""


def as_written(stored: np.ndarray, storage: Storage, digits: range = range(1, 16)) -> np.ndarray:
    """The shortest decimal that is stored as each value. Whole numbers are left as they are."""
    values = stored.astype(np.float64)
    pending = np.flatnonzero(np.isfinite(values) & (values != np.floor(values)))
    exponent = np.floor(np.log10(np.abs(values[pending])))
    with np.errstate(all="ignore"):
        for count in digits:
            own = values[pending]
            scale = 10.0 ** np.maximum(count - 1 - exponent, 0)
            decimal = np.rint(own * scale) / scale
            fits = storage(decimal) == own
            values[pending[fits]] = decimal[fits]
            pending, exponent = pending[~fits], exponent[~fits]
    return values


def widened(values: np.ndarray) -> np.ndarray:
    """Single- or half-precision floats as doubles."""
    sure = np.finfo(values.dtype).precision
    return as_written(values, lambda doubles: doubles.astype(values.dtype), range(sure, sure + 4))


def cut_to(width: int, *, hexadecimal: bool) -> Storage:
    """How SAS stores a number in `width` bytes. Transport files have IBM's hexadecimal floats."""

    def storage(values: np.ndarray) -> np.ndarray:
        exponent = np.frexp(values)[1]
        last = -(-exponent // 4) * 4 - 8 * (width - 1) if hexadecimal else exponent - 8 * width + 11
        return np.ldexp(np.trunc(np.ldexp(values, -last)), last)

    return storage
