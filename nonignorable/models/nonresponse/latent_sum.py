"""The nonignorable likelihood of an area, with its rates and its latent count z summed out.

Term z of the sum is the ω of Han and Nandram (A.6). Successive terms have a rational ratio, so the
sum is nested like Horner's rule, from the last term back. It is carried as a number times a power
of `_BIG`, and never overflows. `shapes` are the Beta parameters (a, b, α₀, β₀, α₁, β₁) and
`counts` the rows (n, r, y), as floats.
"""

import math
from functools import partial

import numpy as np

from nonignorable.support.kernels import kernel

Array = np.ndarray
_BIG = 1e100
_LOG_BIG = math.log(_BIG)
_LANES = 64
_inline = partial(kernel, fastmath={"contract"})


@_inline
def log_gamma(x: float) -> float:
    """log Γ(x). From 12 up, Stirling's series is as precise and three times as fast."""
    if x < 12:
        return math.lgamma(x)
    inverse = 1 / x
    square = inverse * inverse
    series = inverse * (1 / 12 - square * (1 / 360 - square * (1 / 1260 - square / 1680)))
    return (x - 0.5) * math.log(x) - x + 0.9189385332046728 + series


@_inline
def log_beta(a: float, b: float) -> float:
    return log_gamma(a) + log_gamma(b) - log_gamma(a + b)


@_inline
def _digamma(x: float) -> float:
    value = 0.0
    while x < 12:
        value, x = value - 1 / x, x + 1
    square = 1 / (x * x)
    series = square * (1 / 12 - square * (1 / 120 - square * (1 / 252 - square / 240)))
    return value + math.log(x) - 0.5 / x - series


@_inline
def _ratio(
    z: float, n: float, r: float, y: float,
    a: float, b: float, a0: float, b0: float, a1: float, b1: float,
) -> float:  # fmt: skip
    """Term z + 1 over term z."""
    left, failures = n - r - z - 1, n - y - z - 1
    top = (left + 1) * (y + z + a) * (failures + a0 + b0) * (z + b1)
    return top / ((z + 1) * (failures + b) * (left + b0) * (y + z + a1 + b1))


@_inline
def _rescale(total: float, unit: float, power: float) -> tuple[float, float, float]:
    """Keep `total` in range. `unit` is 1 on the same scale."""
    if total > _BIG:
        return total / _BIG, unit / _BIG if power < 2 else 0.0, power + 1
    if total < 1 / _BIG and power > 0:
        return total * _BIG, _BIG ** (1 - power) if power < 4 else 0.0, power - 1
    return total, unit, power


@kernel
def log_sums(shapes: Array, counts: Array, out: Array) -> None:
    """Fill `out`, draws by areas, with log(sum / first term). Draws run in SIMD lanes."""
    work = np.empty((9, _LANES))
    a, b, a0, b0, a1, b1 = work[0], work[1], work[2], work[3], work[4], work[5]
    total, unit, power = work[6], work[7], work[8]
    for start in range(0, len(shapes), _LANES):
        lanes = min(_LANES, len(shapes) - start)
        for k in range(lanes):
            for column in range(6):
                work[column, k] = shapes[start + k, column]
        for area in range(counts.shape[1]):
            n, r, y = counts[0, area], counts[1, area], counts[2, area]
            for k in range(lanes):
                total[k], unit[k], power[k] = 1.0, 1.0, 0.0
            for step in range(int(n - r) - 1, -1, -1):
                z = float(step)
                for k in range(lanes):
                    ratio = _ratio(z, n, r, y, a[k], b[k], a0[k], b0[k], a1[k], b1[k])
                    total[k] = unit[k] + ratio * total[k]
                if step % 8 == 0:
                    for k in range(lanes):
                        if not 1 / _BIG < total[k] < _BIG:
                            total[k], unit[k], power[k] = _rescale(total[k], unit[k], power[k])
            for k in range(lanes):
                out[start + k, area] = math.log(total[k]) + power[k] * _LOG_BIG


@kernel
def add_first_terms(shapes: Array, counts: Array, out: Array) -> None:
    """Add the log of term 0 to `out`, which turns `log_sums` into log-likelihoods."""
    for k in range(len(shapes)):
        s = shapes[k]
        constant = log_gamma(s[5]) - log_beta(s[0], s[1]) - log_beta(s[2], s[3])
        constant -= log_beta(s[4], s[5])
        for area in range(counts.shape[1]):
            n, r, y = counts[0, area], counts[1, area], counts[2, area]
            first = log_beta(y + s[0], n - y + s[1]) + log_beta(r - y + s[2], n - r + s[3])
            out[k, area] += constant + first + log_gamma(y + s[4]) - log_gamma(y + s[4] + s[5])


@kernel
def draw_latent(shapes: Array, counts: Array, sums: Array, uniform: Array, out: Array) -> None:
    """Fill `out` with draws of z by inversion, given `log_sums` and uniform numbers."""
    for k in range(len(shapes)):
        s = shapes[k]
        a, b, a0, b0, a1, b1 = s[0], s[1], s[2], s[3], s[4], s[5]
        for area in range(counts.shape[1]):
            n, r, y = counts[0, area], counts[1, area], counts[2, area]
            power = int(sums[k, area] / _LOG_BIG)
            term, left, z = math.exp(power * _LOG_BIG - sums[k, area]), uniform[k, area], 0.0
            while z < n - r:
                # The term's probability is term / _BIG**power, which is nil while power > 0.
                if power == 0:
                    left -= term
                    if left <= 0:
                        break
                term *= _ratio(z, n, r, y, a, b, a0, b0, a1, b1)
                if term > 1 and power > 0:
                    term, power = term / _BIG, power - 1
                elif term < 1 / _BIG:
                    term, power = term * _BIG, power + 1
                z += 1
            out[k, area] = z


@kernel
def value_and_gradient(shapes: Array, counts: Array) -> Array:
    """The log-likelihood of all areas at one point, followed by its six derivatives."""
    a, b, a0, b0, a1, b1 = shapes[0], shapes[1], shapes[2], shapes[3], shapes[4], shapes[5]
    out, areas = np.zeros(7), counts.shape[1]
    for pair in range(3):
        first, second = shapes[2 * pair], shapes[2 * pair + 1]
        if not 0 < first * second < 1e200:
            out[0] = -np.inf
            return out
        out[0] -= areas * log_beta(first, second)
        out[2 * pair + 1] = areas * (_digamma(first + second) - _digamma(first))
        out[2 * pair + 2] = areas * (_digamma(first + second) - _digamma(second))
    for area in range(areas):
        n, r, y = counts[0, area], counts[1, area], counts[2, area]
        total, unit, power = 1.0, 1.0, 0.0
        d0 = d1 = d2 = d3 = d4 = d5 = 0.0  # derivatives of log(total)
        for step in range(int(n - r) - 1, -1, -1):
            z = float(step)
            tail = _ratio(z, n, r, y, a, b, a0, b0, a1, b1) * total
            total = unit + tail
            share = tail / total
            wide0, wide1 = 1 / (n - y - z - 1 + a0 + b0), 1 / (y + z + a1 + b1)
            d0, d1 = share * (d0 + 1 / (y + z + a)), share * (d1 - 1 / (n - y - z - 1 + b))
            d2, d3 = share * (d2 + wide0), share * (d3 + wide0 - 1 / (n - r - z - 1 + b0))
            d4, d5 = share * (d4 - wide1), share * (d5 - wide1 + 1 / (z + b1))
            if not 1 / _BIG < total < _BIG:
                total, unit, power = _rescale(total, unit, power)
        out[0] += math.log(total) + power * _LOG_BIG
        updates = (
            (y + a, n - y + b, d0, d1),
            (r - y + a0, n - r + b0, d2, d3),
            (y + a1, b1, d4, d5),
        )
        for pair in range(3):
            first, second, slope, other = updates[pair]
            both = _digamma(first + second)
            out[0] += log_beta(first, second)
            out[2 * pair + 1] += slope + _digamma(first) - both
            out[2 * pair + 2] += other + _digamma(second) - both
    return out
