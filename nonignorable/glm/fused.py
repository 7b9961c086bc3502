"""Compiled passes over the rows of a large logistic regression, each in one loop.

NumPy would cross all the rows once for every operation. These work on a block that fits in the
processor's cache. Numba's own exponential takes one number at a time, so a series takes its place.
Importing this module starts Numba, which only a large job repays.
"""

from typing import Any

import numpy as np
from numba.extending import register_jitable

from nonignorable.support.kernels import kernel

_BLOCK = 1024
_FAST = {"contract", "reassoc", "nsz", "arcp", "nnan"}
_f = np.float32


@register_jitable(fastmath=_FAST)
def _rough_odds(log_odds: Any) -> Any:
    """The exponential to five digits: a whole power of 2, times a series for the rest."""
    power = min(max(log_odds, _f(-40)), _f(40)) * _f(1 / np.log(2)) + _f(127.5)
    whole = np.int32(power)
    x = (power - _f(whole) - _f(0.5)) * _f(np.log(2))
    square = x * x
    rest = _f(1 / 2) + x * _f(1 / 6) + square * (_f(1 / 24) + x * _f(1 / 120))
    return (_f(1) + x + square * rest) * np.int32(whole << np.int32(23)).view(_f)


@register_jitable(fastmath=_FAST)
def _softplus(log_odds: Any) -> Any:
    """log(1 + exp(log_odds)), to within 1e-12."""
    x = min(abs(log_odds), 40.0) / 64
    y = 1 / 120 + x * (1 / 720 + x * (1 / 5040 + x * (1 / 40320)))
    y = x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * y))))
    for _ in range(6):
        y = y * (y + 2)
    # log(1 + t) is twice the inverse hyperbolic tangent of t / (2 + t).
    s = 1 / (2 * y + 3)
    q = s * s
    y = 1 / 13 + q * (1 / 15 + q * (1 / 17 + q * (1 / 19 + q * (1 / 21 + q * (1 / 23)))))
    y = 1 + q * (1 / 3 + q * (1 / 5 + q * (1 / 7 + q * (1 / 9 + q * (1 / 11 + q * y)))))
    return max(log_odds, 0.0) + 2 * s * y


@register_jitable(fastmath=_FAST)
def _predict(dense: Any, places: Any, values: Any, coefficients: Any, predictor: Any) -> None:
    """The linear predictor of one block of rows, for one chain."""
    for row in range(predictor.size):
        predictor[row] = 0
    for column in range(len(dense)):
        slope = coefficients[column]
        for row in range(predictor.size):
            predictor[row] += slope * dense[column, row]
    for term in range(len(places)):
        for row in range(predictor.size):
            predictor[row] += coefficients[places[term, row]] * values[term, row]


def _remainders(
    dense: Any, places: Any, values: Any, rows: Any, coefficients: Any, found: Any
) -> None:
    predictor = np.empty(_BLOCK)
    for block in range(len(dense)):
        own = rows[block]
        for chain in range(len(coefficients)):
            _predict(dense[block], places[block], values[block], coefficients[chain], predictor)
            total = 0.0
            for row in range(predictor.size):
                eta = predictor[row]
                total += eta * (own[2, row] + eta * own[3, row] / 2)
                total -= own[1, row] * _softplus(eta + own[0, row])
            found[chain] += total


def _forces(dense: Any, places: Any, values: Any, rows: Any, coefficients: Any, found: Any) -> None:
    by_row = np.empty(_BLOCK, _f)
    for block in range(len(dense)):
        columns, place, value, own = dense[block], places[block], values[block], rows[block]
        for chain in range(len(coefficients)):
            _predict(columns, place, value, coefficients[chain], by_row)
            for row in range(by_row.size):
                eta = by_row[row]
                odds = _rough_odds(eta + own[0, row])
                by_row[row] = own[2, row] + eta * own[3, row] - own[1, row] * odds / (odds + _f(1))
            gradient = found[chain]
            for column in range(len(columns)):
                total = _f(0)
                for row in range(by_row.size):
                    total += by_row[row] * columns[column, row]
                gradient[column] += total
            for term in range(len(place)):
                for row in range(by_row.size):
                    gradient[place[term, row]] += by_row[row] * value[term, row]


def _chances(
    places: Any, values: Any, slopes: Any, shifts: Any, rows: Any, count: Any, sums: Any
) -> None:
    """Add to `sums` the chances, the chances once shifted, and the squares of those.

    A row's η is its `values`, of which there is an even number, times the `slopes` at its `places`.
    `rows` has each one's domain and its place among the `shifts`, which divide the odds. Draws are
    on the last axes.
    """
    predictor = np.empty(slopes.shape[1], _f)
    for row in range(len(rows)):
        for draw in range(predictor.size):
            predictor[draw] = 0
        for term in range(0, places.shape[1], 2):  # Two at a time halves the writing.
            first, second = slopes[places[row, term]], slopes[places[row, term + 1]]
            of_first, of_second = values[row, term], values[row, term + 1]
            for draw in range(predictor.size):
                predictor[draw] += of_first * first[draw] + of_second * second[draw]
        domain, shift, units = rows[row, 0], shifts[rows[row, 1]], count[row]
        plain, moved, squares = sums[0, domain], sums[1, domain], sums[2, domain]
        for draw in range(predictor.size):
            odds = predictor[draw] = _rough_odds(predictor[draw])
            plain[draw] += units * odds / (odds + _f(1))
        for draw in range(predictor.size):
            chance = predictor[draw] / (predictor[draw] + shift[draw])
            moved[draw] += units * chance
            squares[draw] += units * chance * chance


remainders, forces, chances = (
    kernel(function, fastmath=_FAST) for function in (_remainders, _forces, _chances)
)


def in_blocks(by_row: np.ndarray, kind: type) -> np.ndarray:
    """Anything by rows, as blocks by that by rows. Zeros fill the last block."""
    blocks = -(-by_row.shape[1] // _BLOCK)
    padded = np.zeros((len(by_row), blocks * _BLOCK), kind)
    padded[:, : by_row.shape[1]] = by_row
    return np.ascontiguousarray(padded.reshape(len(by_row), blocks, _BLOCK).transpose(1, 0, 2))
