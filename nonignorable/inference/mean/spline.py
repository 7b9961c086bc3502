"""Direct draws for the spline model.

Given the power and the smoothing the model is a conjugate regression, so those two are drawn from
their marginal on a grid, which is laid twice to find where the mass is.
"""

from dataclasses import dataclass

import numpy as np

from nonignorable.inference.posterior import Run, Settings
from nonignorable.inference.sampler import Sampler, never_thins
from nonignorable.models.mean.spline import LOG_SMOOTHING, POWER, SplineMean
from nonignorable.models.refusals import built_in_only

_POWERS, _SMOOTHINGS = 48, 120
_BLOCK = 10_000


@dataclass(frozen=True)
class _Regressions:
    """One weighted regression for each power, with the hinges rotated to be orthogonal."""

    line: np.ndarray
    """The first two rows of the triangular factor of [basis, outcome]."""
    singular: np.ndarray
    rotation: np.ndarray
    projection: np.ndarray
    squares: np.ndarray
    log_mass: np.ndarray
    """`squares` and `log_mass` are powers by smoothings."""


def _regress(model: SplineMean, powers: np.ndarray, log_smoothing: np.ndarray) -> _Regressions:
    columns = np.column_stack([model.basis(model.size), model.standardised])
    log_size = np.log(model.size)
    factor = np.array(
        [np.linalg.qr(columns * np.exp(-k / 2 * log_size)[:, None], mode="r") for k in powers]
    )
    left, singular, right = np.linalg.svd(factor[:, 2:-1, 2:-1])
    projection = np.einsum("kji,kj->ki", left, factor[:, 2:-1, -1])
    shrink = 1 / (1 + singular[:, None, :] ** 2 * np.exp(2 * log_smoothing)[:, None])
    squares = factor[:, -1, -1, None] ** 2 + (projection[:, None, :] ** 2 * shrink).sum(axis=2)
    squares = np.maximum(squares, 1e-24)
    by_power = -powers / 2 * log_size.sum() - np.log(np.abs(factor[:, 0, 0] * factor[:, 1, 1]))
    log_mass = by_power[:, None] + 0.5 * np.log(shrink).sum(axis=2)
    log_mass -= (model.size.size - 2) / 2 * np.log(squares)
    log_mass -= 0.5 * ((log_smoothing - LOG_SMOOTHING[0]) / LOG_SMOOTHING[1]) ** 2
    return _Regressions(
        factor[:, :2], singular, right, projection, squares, log_mass - log_mass.max()
    )


def _coefficients(
    fits: _Regressions,
    power: np.ndarray,
    log_smoothing: np.ndarray,
    sigma: np.ndarray,
    noise: np.ndarray,
) -> np.ndarray:
    """The line's and the hinges' coefficients, from standard normals. `power` indexes `fits`."""
    singular, line = fits.singular[power], fits.line[power]
    precision = singular**2 + np.exp(-2 * log_smoothing)[:, None]
    centre = singular * fits.projection[power] / precision
    spread = sigma / np.sqrt(precision)
    hinges = np.einsum("sji,sj->si", fits.rotation[power], centre + spread * noise[:, 2:])
    remainder = line[:, :, -1] - np.einsum("sij,sj->si", line[:, :, 2:-1], hinges)
    straight = np.linalg.solve(line[:, :, :2], (remainder + sigma * noise[:, :2])[:, :, None])
    return np.column_stack([straight[:, :, 0], hinges])


def _run(model: SplineMean, settings: Settings, rng: np.random.Generator) -> Run:
    log_smoothing = LOG_SMOOTHING[0] + LOG_SMOOTHING[1] * np.linspace(-5, 7, _SMOOTHINGS)
    step, (low, high) = log_smoothing[1] - log_smoothing[0], POWER
    for _ in range(2):
        edges = np.linspace(low, high, _POWERS + 1)
        powers = (edges[1:] + edges[:-1]) / 2
        fits = _regress(model, powers, log_smoothing)
        alive = np.flatnonzero(fits.log_mass.max(axis=1) > -14)
        low = edges[max(alive[0] - 1, 0)]
        high = edges[min(alive[-1] + 2, _POWERS)]
        if alive.size > _POWERS / 2:
            break
    mass = np.exp(fits.log_mass).ravel()
    size = settings.total
    k, s = np.divmod(rng.choice(mass.size, size, p=mass / mass.sum()), _SMOOTHINGS)
    sigma = np.sqrt(fits.squares[k, s] / rng.chisquare(model.size.size - 2, size))[:, None]
    coefficients = rng.standard_normal((size, fits.singular.shape[1]))
    coefficients = np.column_stack([rng.standard_normal((size, 2)), coefficients])
    # Each draw takes a copy of its regression's matrices, so only a block is worked on at a time.
    for start in range(0, size, _BLOCK):
        rows = slice(start, start + _BLOCK)
        own = k[rows], log_smoothing[s[rows]], sigma[rows]
        coefficients[rows] = model.in_units(_coefficients(fits, *own, coefficients[rows]))
    return Run(
        {
            "sigma": model.unit * sigma[:, 0],
            "power": powers[k],
            "smoothing": np.exp(log_smoothing[s]),
            "coefficients": coefficients,
        },
        off_grid={
            "power": powers[k] + (powers[1] - powers[0]) * rng.uniform(-0.5, 0.5, size),
            "smoothing": np.exp(log_smoothing[s] + step * rng.uniform(-0.5, 0.5, size)),
        },
    )


SAMPLER = Sampler("exact", (SplineMean,), _run, built_in_only, thinning=never_thins)
