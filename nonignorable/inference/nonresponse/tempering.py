"""An adapted independence sampler for a few parameters whose density is cheap in batches.

A population is tempered from a wide start to the posterior, which finds the modes. A Student t
mixture is fitted to it and refined by importance sampling. The mixture is then frozen, and drives
an independence Metropolis chain, which can move between modes in one step.

A mixture of Student t distributions, as a proposal that follows ridges and modes.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nonignorable.support.metropolis import independence_chain

Density = Callable[[np.ndarray], np.ndarray]
_POPULATION = 1000
_PILOT = 4000
_COMPONENTS = 12
_PROPOSALS_AT_ONCE = 120_000
_FREEDOM = 6.0


@dataclass(frozen=True)
class Mixture:
    """Arrays by component. `roots` are Cholesky factors of the scale matrices."""

    weights: np.ndarray
    centres: np.ndarray
    roots: np.ndarray

    def draw(self, size: int, rng: np.random.Generator) -> np.ndarray:
        component = rng.choice(self.weights.size, size, p=self.weights)
        noise = rng.standard_normal((size, self.centres.shape[1]))
        noise *= np.sqrt(_FREEDOM / rng.chisquare(_FREEDOM, size))[:, None]
        return self.centres[component] + np.einsum("sij,sj->si", self.roots[component], noise)

    def _parts(self, points: np.ndarray) -> np.ndarray:
        """Components by points: weight times density, up to a constant."""
        dimension = points.shape[1]
        columns = np.ascontiguousarray(points.T)
        scales = self.weights / np.diagonal(self.roots, axis1=1, axis2=2).prod(axis=1)
        parts = np.empty((self.weights.size, len(points)))
        for part, centre, inverse in zip(
            parts, self.centres, np.linalg.inv(self.roots), strict=True
        ):
            white = inverse @ (columns - centre[:, None])
            np.einsum("is,is->s", white, white, out=part)
        return scales[:, None] * np.exp(-(_FREEDOM + dimension) / 2 * np.log1p(parts / _FREEDOM))

    def log_density(self, points: np.ndarray) -> np.ndarray:
        blocks = np.array_split(points, -(-len(points) // 8192))
        return np.log(np.concatenate([self._parts(block).sum(axis=0) for block in blocks]) + 1e-300)

    def widened(self) -> "Mixture":
        return Mixture(self.weights, self.centres, 2 * self.roots)

    def blend(self, other: "Mixture", share: float) -> "Mixture":
        """The mixture that draws from `other` with probability `share`."""
        return Mixture(
            np.append((1 - share) * self.weights, share * other.weights),
            np.concatenate([self.centres, other.centres]),
            np.concatenate([self.roots, other.roots]),
        )


def fit_mixture(
    points: np.ndarray, weights: np.ndarray, components: int, steps: int, rng: np.random.Generator
) -> Mixture:
    """Fit to weighted points by EM, with covariances as scales so that the tails are ample."""
    weights = weights / weights.sum()
    dimension = points.shape[1]
    origin = weights @ points
    centred = points - origin
    products = np.einsum("si,sj->sij", centred, centred).reshape(len(points), -1)
    overall = (weights @ products).reshape(dimension, dimension) + 1e-12 * np.eye(dimension)
    floor = dimension * (weights**2).sum()
    mixture = Mixture(
        np.full(components, 1 / components),
        centred[rng.choice(len(points), components, p=weights)],
        np.tile(np.linalg.cholesky(overall / 2), (components, 1, 1)),
    )
    for _ in range(steps):
        parts = mixture._parts(centred) + 1e-300
        parts *= weights / parts.sum(axis=0)
        mass = parts.sum(axis=1) + 1e-12
        centres = parts @ centred / mass[:, None]
        scatter = (parts @ products).reshape(components, dimension, dimension)
        scatter -= np.einsum("k,ki,kj->kij", mass, centres, centres)
        # A few points' worth of the overall spread keeps a sparse component from collapsing.
        scales = (scatter + 0.3 * floor * overall) / (mass + 0.3 * floor)[:, None, None]
        mixture = Mixture(mass / mass.sum(), centres, np.linalg.cholesky(0.85 * scales))
    # Small components are often minor modes, which the chain must be able to reach and leave.
    shares = mixture.weights + 0.15 / components
    return Mixture(shares / shares.sum(), mixture.centres + origin, mixture.roots)


def _weights(log_weight: np.ndarray) -> np.ndarray:
    weight = np.exp(log_weight - log_weight.max())
    return weight / weight.sum()


def _efficiency(log_weight: np.ndarray) -> float:
    return float(1 / (_weights(log_weight) ** 2).sum() / log_weight.size)


def _temper(
    target: Density, start: Mixture, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Sequential Monte Carlo along start^(1 − heat) · target^heat.

    Returns the last population, and the earlier ones from a heat of a tenth on.
    """
    points = start.draw(_POPULATION, rng)
    heat = 0.0
    base = start.log_density(points)
    gain = target(points) - base
    history = []
    while heat < 1:
        step = 1 - heat
        while _efficiency(step * gain) < 0.4 and step > 1e-300:
            step *= 0.8
        heat = min(heat + step, 1.0) if step < 1 - heat else 1.0
        weights = _weights(step * gain)
        mixture = fit_mixture(points, weights, 4, 4, rng)
        chosen = rng.choice(_POPULATION, _POPULATION, p=weights)
        points, base, gain = points[chosen], base[chosen], gain[chosen]
        for move in range(3):
            if move == 1:
                first, second = rng.integers(_POPULATION, size=(2, _POPULATION))
                length = 0.7 * rng.random((_POPULATION, 1))
                proposals = points + length * (points[first] - points[second])
                odds = np.zeros(1)
            else:
                proposals = mixture.draw(_POPULATION, rng)
                odds = mixture.log_density(points) - mixture.log_density(proposals)
            new_base = start.log_density(proposals)
            new_gain = target(proposals) - new_base
            odds = odds + new_base - base + heat * (new_gain - gain)
            moved = odds > -rng.standard_exponential(_POPULATION)
            points[moved] = proposals[moved]
            base[moved] = new_base[moved]
            gain[moved] = new_gain[moved]
        if heat >= 0.1:
            history.append(points)
    return points, np.concatenate(history)


def sample_adaptive(
    target: Density, centre: np.ndarray, size: int, thin: int | None, rng: np.random.Generator
) -> np.ndarray:
    """Draw `size` points. `target` gives log densities, which must be finite."""
    start = Mixture(np.ones(1), centre[None], 2.5 * np.eye(centre.size)[None])
    points, flattened = _temper(target, start, rng)
    weights = np.full(len(points), 0.2)
    # Where the posterior is flattened, minor modes weigh more. Proposing there keeps them in view.
    scout = fit_mixture(flattened, np.ones(len(flattened)), _COMPONENTS // 2, 12, rng)

    def proposal(steps: int, scouting: float) -> Mixture:
        fitted = fit_mixture(points, weights, _COMPONENTS, steps, rng)
        return fitted.blend(fitted.widened(), 0.06).blend(scout, scouting)

    for scouting in (0.4, 0.25, 0.1):
        mixture = proposal(12, scouting)
        pilot = mixture.draw(_PILOT, rng)
        log_weight = target(pilot) - mixture.log_density(pilot)
        # Each batch counts for its effective size. Its largest weights are capped, to steady EM.
        capped = np.minimum(_weights(log_weight), _PILOT**-0.5)
        useful = capped > 0.02 / _PILOT
        points = np.concatenate([points, pilot[useful]])
        weights = np.append(weights, capped[useful] * capped.sum() / (capped**2).sum())
    thin = thin or int(np.clip(np.ceil(1.2 / _efficiency(log_weight)), 3, 12))
    mixture = proposal(20, 0.06)
    held = points[rng.choice(len(points), 1, p=weights / weights.sum())]
    kept = []
    step = min(10_000, _PROPOSALS_AT_ONCE // thin)
    for first in range(0, size, step):
        proposals = np.concatenate([held, mixture.draw(min(step, size - first) * thin, rng)])
        chain = independence_chain(target(proposals) - mixture.log_density(proposals), rng)
        kept.append(proposals[chain[thin::thin]])
        held = kept[-1][-1:]
    return np.concatenate(kept)
