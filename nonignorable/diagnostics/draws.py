"""Intervals and convergence statistics for many quantities at once.

These are ArviZ's rank-normalised split R-hat and bulk ESS (Vehtari et al.), and the tests hold
them to ArviZ's values. They are computed here because importing ArviZ takes longer than a whole
command otherwise does. Arrays are quantities by chains by draws.
"""

from functools import lru_cache

import numpy as np
from scipy import special

from nonignorable.support.intervals import hpd
from nonignorable.support.parallel import in_threads

_BLOCK = 40_000


def _split(values: np.ndarray) -> np.ndarray:
    half = values.shape[-1] // 2
    return np.concatenate([values[..., :half], values[..., -half:]], axis=1)


@lru_cache(maxsize=2)
def _by_double_rank(size: int) -> np.ndarray:
    return np.asarray(special.ndtri((np.arange(2 * size) / 2 + 5 / 8) / (size + 1 / 4)))


def normal_scores(values: np.ndarray) -> np.ndarray:
    """Each quantity's draws as normal quantiles of their ranks. Ties share the average rank."""
    flat = values.reshape(len(values), -1)
    size = flat.shape[1]
    order = np.argsort(flat, axis=1) + size * np.arange(len(flat))[:, None]
    ordered = flat.ravel()[order]
    fresh = np.ones(flat.shape, dtype=bool)
    fresh[:, 1:] = ordered[:, 1:] != ordered[:, :-1]
    # Twice a rank is the sum of the places of the first and the last draw that are tied.
    ranks = np.tile(2 * np.arange(size), len(flat))
    tied = np.flatnonzero(~fresh)
    if tied.size:
        is_first = np.diff(tied, prepend=-2) > 1
        run = np.cumsum(is_first) - 1
        before, lengths = tied[is_first] - 1, np.bincount(run)
        ranks[before] += lengths
        ranks[tied] = ranks[before][run]
    scores = np.empty(flat.size)
    scores[order.ravel()] = _by_double_rank(size)[ranks]
    return scores.reshape(values.shape)


def _r_hat(values: np.ndarray) -> np.ndarray:
    size = values.shape[-1]
    between = values.mean(axis=2).var(axis=1, ddof=1)
    return np.sqrt(between / values.var(axis=2, ddof=1).mean(axis=1) + (size - 1) / size)


def _ess(values: np.ndarray) -> np.ndarray:
    """Geyer's initial monotone sequence, over all chains."""
    _, chains, size = values.shape
    means = values.mean(axis=2, keepdims=True)
    length = 1 << (2 * size - 1).bit_length()
    spectrum = np.fft.rfft(values - means, length)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=1)
    covariance = np.fft.irfft(power, length)[:, :size] / size
    pooled = covariance[:, :1] + means.var(axis=1, ddof=1)
    correlation = 1 - (covariance[:, :1] * size / (size - 1) - covariance) / pooled
    correlation[:, 0] = 1
    count = (size - 1) // 2
    pairs = correlation[:, : 2 * count].reshape(len(values), count, 2).sum(axis=2)
    pairs[:, -1] = 0
    positive = np.logical_and.accumulate(pairs > 0, axis=1)
    last = np.take_along_axis(correlation, 2 * positive.sum(axis=1, keepdims=True), axis=1)[:, 0]
    time = 2 * (np.minimum.accumulate(pairs, axis=1) * positive).sum(axis=1) - 1 + last.clip(0)
    return chains * size / np.maximum(time, 1 / np.log10(chains * size))


def _statistics(values: np.ndarray, level: float) -> dict[str, np.ndarray]:
    values = np.ascontiguousarray(values, dtype=float)
    flat = values.reshape(len(values), -1)
    halves = _split(values)
    lower, upper = hpd(flat, level)
    varies = np.ptp(flat, axis=1) > 0
    with np.errstate(invalid="ignore", divide="ignore"):
        scores = normal_scores(halves)
        sd = flat.std(axis=1, ddof=1) * varies
        folded = normal_scores(np.abs(halves - np.median(halves, axis=(1, 2), keepdims=True)))
        return {
            "mean": flat.mean(axis=1),
            "sd": sd,
            "lower": lower,
            "upper": upper,
            "ess": np.where(varies, _ess(scores), np.nan),
            "r_hat": np.where(varies, np.fmax(_r_hat(scores), _r_hat(folded)), np.nan),
            "mcse": np.where(varies, sd / np.sqrt(_ess(halves)), sd),
        }


def statistics(values: np.ndarray, level: float = 0.95) -> dict[str, np.ndarray]:
    """Mean, sd, HPD interval, ESS, R-hat and the mean's Monte Carlo error, for each quantity."""
    step = max(_BLOCK // values[0].size, 1)
    blocks = in_threads(
        lambda at: _statistics(values[at : at + step], level), range(0, len(values), step)
    )
    return {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}


def mean_ess(values: np.ndarray) -> np.ndarray:
    """The ESS of each quantity's mean. A constant counts every draw, as in ArviZ."""
    step = max(_BLOCK // values[0].size, 1)
    with np.errstate(invalid="ignore", divide="ignore"):
        blocks = [_ess(_split(values[at : at + step] + 0.0)) for at in range(0, len(values), step)]
    return np.where(np.ptp(values, axis=(1, 2)) > 1e-15, np.concatenate(blocks), values[0].size)
