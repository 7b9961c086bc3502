"""Condition joint draws on a few figures, without going back to the likelihood.

The draws are resampled by as much of the figures' likelihood as leaves them diverse. The rest of it
moves each draw along the draws' own regression on what the figures estimate, as an ensemble
Kalman filter does. The first step is exact for any posterior, and the second for a normal one.

Figures for single domains also say how far the shift varies. Its sd is then drawn from its own
posterior, given the same normal approximation.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy  # Every command imports this module, and scipy loads linalg only when it is used.
from scipy import special
from typing_extensions import override

from nonignorable.inference.evidence import exact
from nonignorable.inference.posterior import Run, Settings
from nonignorable.inference.resampling import resampled
from nonignorable.models.categories import normalised
from nonignorable.models.draws import Draws, first_of, size_of
from nonignorable.models.evidence.figures import figures_of
from nonignorable.models.evidence.mixture import (
    GAP,
    OF_THE_REFUSERS,
    SHIFT,
    Mixture,
    departure_of,
    sd_of,
)
from nonignorable.models.evidence.model import WithEvidence
from nonignorable.support import interrupts

_KEPT_WORTH = 0.4
"""The share of the draws' effective number that the resampling keeps."""
_ROUNDS, _CLOSE, _STEP, _TINY = 40, 0.1, 1e-4, 1e-12
_SD, _DEPARTURES = sd_of(SHIFT), departure_of(SHIFT)
_UNBOUNDED = (SHIFT, GAP, OF_THE_REFUSERS, "intercept", "b")
"""Variables that may cross 0, even if none of their draws does."""


def conditioned(
    model: WithEvidence,
    pool: Run,
    foreseen: np.ndarray,
    settings: Settings,
    rng: np.random.Generator,
) -> Run:
    """`settings.total` draws given the model's figures, from a pool of more that ignore them.

    `foreseen` is what the figures estimate, at each draw of the pool.
    """
    figures, draws, known = figures_of(model), pool.draws | pool.working, model.data.known
    varies = _SD in draws and known is not None and (known.place < len(model.data.domains)).any()
    if varies:
        foreseen = Mixture(model, draws | {_SD: 0 * draws[_SD]}).observed()
    log_likelihood = -(((foreseen - figures.value) / figures.sd) ** 2).sum(axis=1) / 2
    power = 0.0 if varies else _greatest_power(log_likelihood)
    by_chain = (power * log_likelihood).reshape(settings.chains, -1, 1)
    rows = resampled({"row": np.arange(len(foreseen))}, by_chain, settings.draws, rng)[0]["row"]
    kept = {name: own[rows] for name, own in draws.items()}
    if power < 1:
        regression = _Regression(model, draws, foreseen, special.softmax(by_chain.ravel()), rows)
        sd = figures.sd / np.sqrt(1 - power)
        wanted = figures.value + sd * rng.standard_normal((rows.size, sd.size))
        solver = _Solver(regression, kept, wanted, sd)
        kept = solver.with_varying_shift(rng) if varies else solver.solved()
    return replace(
        pool,
        draws={name: kept[name] for name in pool.draws},
        working={name: kept[name] for name in pool.working},
        diverging=None if pool.diverging is None else pool.diverging[rows],
        statistics={name: own[rows] for name, own in pool.statistics.items()},
        added_log_likelihood={},
    )


def _greatest_power(log_likelihood: np.ndarray) -> float:
    """The power of the likelihood, up to 1, whose weights keep enough of the draws' worth."""

    def is_even(power: float) -> bool:
        weight = special.softmax(power * log_likelihood)
        return bool(1 / (weight @ weight) >= _KEPT_WORTH * weight.size)

    if is_even(1):
        return 1.0
    low, high = -40.0, 0.0
    for _ in range(14):
        middle = (low + high) / 2
        low, high = (middle, high) if is_even(np.exp(middle)) else (low, middle)
    return float(np.exp(low))


class _Regression:
    """Each variable's covariance with what the figures estimate, over the weighted pool."""

    def __init__(
        self,
        model: WithEvidence,
        pool: Draws,
        foreseen: np.ndarray,
        weight: np.ndarray,
        rows: np.ndarray,
    ) -> None:
        self.model, self._pool, self._rows = model, pool, rows
        centred = foreseen - weight @ foreseen
        self._weighted = weight[:, None] * centred
        self.covariance = self._weighted.T @ centred
        self._lines: dict[tuple[str, bool], tuple[np.ndarray, np.ndarray]] = {}

    def moved(self, name: str, multiplier: np.ndarray) -> np.ndarray:
        """The kept draws of a variable, moved by their `multiplier`s.

        One that a straight move would take out of its range moves in its logarithm or its log-odds.
        """
        pool = self._pool[name]
        if pool.dtype.kind != "f" or not np.isfinite(pool.sum()):
            return pool[self._rows]
        is_rate = name in (self.model._first_rate, self.model._first_stage.nonrespondents)
        is_unit = self.model._scale.is_share and is_rate
        if not is_unit:
            found = self._along(name, pool, multiplier, linked=False)
            is_unit = pool.min() >= 0 and pool.max() <= 1 and np.ptp(pool) > 0
            is_inside = found.min() >= 0 and not (is_unit and found.max() > 1)
            if is_inside or is_rate or pool.min() < 0 or name in _UNBOUNDED:
                return found
        found = self._along(name, pool, multiplier, linked=True, is_unit=is_unit)
        found = special.expit(found) if is_unit else np.exp(found)
        is_simplex = is_unit and pool.ndim > 1 and np.allclose(pool[:10].sum(axis=-1), 1)
        return np.asarray(normalised(found) if is_simplex else found)

    def _along(
        self,
        name: str,
        pool: np.ndarray,
        multiplier: np.ndarray,
        *,
        linked: bool,
        is_unit: bool = False,
    ) -> np.ndarray:
        if (name, linked) not in self._lines:
            values = pool.reshape(len(pool), -1)
            if linked:
                values = (
                    special.logit(values.clip(_TINY, 1 - _TINY))
                    if is_unit
                    else np.log(values + 1e-300)
                )
            self._lines[name, linked] = values[self._rows], self._weighted.T @ (values - values[0])
        start, slopes = self._lines[name, linked]
        return np.asarray((start + multiplier @ slopes).reshape(-1, *pool.shape[1:]))


class _Solver:
    """Finds, for each draw, the move that meets its own noisy copy of the figures."""

    def __init__(
        self, regression: _Regression, kept: Draws, wanted: np.ndarray, sd: np.ndarray
    ) -> None:
        self._regression, self._kept, self._wanted, self._sd = regression, kept, wanted, sd
        self._model = regression.model
        self._spread = regression.covariance + np.diag(sd**2)
        self._slopes: np.ndarray | None = None
        """The figures' in each domain's shift, if those are moved by their own sd."""
        self._multiplier = np.zeros(wanted.shape)
        reading = _Reading(first_of(kept))
        Mixture(self._model, reading).observed()
        self._read = reading.names

    def _at(self, multiplier: np.ndarray, names: set[str]) -> Draws:
        kept = self._kept
        held = set() if self._slopes is None else {_SD, _DEPARTURES}
        found = kept | {name: self._regression.moved(name, multiplier) for name in names - held}
        if self._slopes is not None:
            moves = kept[_SD][:, None] * (multiplier @ self._slopes)
            found[_DEPARTURES] = kept[_DEPARTURES] + moves.reshape(kept[_DEPARTURES].shape)
        return found

    def solved(self, *, every: bool = True) -> Draws:
        """Newton's method with the regression's slopes, in shorter steps where they overshoot."""
        multiplier, step = np.zeros(self._wanted.shape), np.ones((len(self._wanted), 1))
        solve, before = self._solving(), np.zeros(multiplier.shape)
        for _ in range(_ROUNDS):
            interrupts.check()
            reached = Mixture(self._model, self._at(multiplier, self._read)).observed()
            missed = self._wanted - reached - self._sd**2 * multiplier
            if np.quantile(np.abs(missed / self._sd).max(axis=1), 0.99) < _CLOSE:
                break
            change = solve(missed)
            # The secant's rule: what the last step achieved says how long the next should be.
            done = ((before - missed) * solve(before)).sum(axis=1, keepdims=True)
            whole = (before * solve(before)).sum(axis=1, keepdims=True)
            step = np.where(done > 0, (step * whole / np.maximum(done, 1e-300)).clip(0.2, 4), step)
            multiplier, before = multiplier + step * change, missed
        self._multiplier = multiplier
        return self._at(multiplier, set(self._kept) if every else self._read)

    def _solving(self) -> Callable[[np.ndarray], np.ndarray]:
        """What divides each draw's misses by the covariance that it gives the figures."""
        if self._slopes is None:
            units = np.outer(self._sd, self._sd)
            inverse = scipy.linalg.pinvh(self._spread / units, rtol=0) / units
            return lambda missed: missed @ inverse
        roots, vectors = scipy.linalg.eigh(self._slopes @ self._slopes.T, self._spread)
        widening = 1 + self._kept[_SD][:, None] ** 2 * roots.clip(0)
        return lambda missed: (missed @ vectors / widening) @ vectors.T

    def with_varying_shift(self, rng: np.random.Generator) -> Draws:
        """A first solution, at a typical sd, shows where the figures are to be linearised."""
        grid, log_mass = exact.grid_of(self._model.priors[_SD]) or exact.NO_SPREAD
        size, typical = size_of(self._kept), float(np.median(self._kept[_SD]))
        self._kept = self._kept | {_SD: np.full(size, typical)}
        self._slopes = self._slopes_at(self._kept)
        first = self.solved(every=False)
        whole = self._spread + typical**2 * self._slopes @ self._slopes.T
        surprise = whole @ self._multiplier.mean(axis=0)
        self._slopes = self._slopes_at(first)
        roots, vectors = scipy.linalg.eigh(self._slopes @ self._slopes.T, self._spread)
        widening = 1 + grid[:, None] ** 2 * roots.clip(0)
        deviance = (np.log(widening) + (surprise @ vectors) ** 2 / widening).sum(axis=1)
        self._kept[_SD] = grid[exact.from_grid(grid, log_mass - deviance / 2, size, rng)]
        return self.solved()

    def _slopes_at(self, draws: Draws) -> np.ndarray:
        """Figures by the domains' shifts, each of which moves only its own domain."""
        model, known = self._model, self._model.data.known
        assert known is not None
        some = {name: draws[name][:: max(size_of(draws) // 500, 1)] for name in self._read}
        level, step = Mixture(model, some).population()[0], _STEP * model.data.unit
        loadings = known.loadings(model._first_stage.shares).T
        columns = []
        for move in step * np.eye(level.shape[-1]):
            moved = some | {SHIFT: some[SHIFT] + (move if model._categories else move[0])}
            slopes = (Mixture(model, moved).population()[0] - level).mean(axis=0) / step
            columns.append(loadings * slopes[:, known.category].T)
        return np.stack(columns, axis=-1).reshape(len(loadings), -1)


class _Reading(dict[str, np.ndarray]):
    """Draws that note which of them were read."""

    def __init__(self, draws: Draws) -> None:
        super().__init__(draws)
        self.names: set[str] = set()

    @override
    def __getitem__(self, name: str) -> np.ndarray:
        self.names.add(name)
        return super().__getitem__(name)
