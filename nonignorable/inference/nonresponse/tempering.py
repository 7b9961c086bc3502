"""An adapted independence sampler for a few parameters whose density is cheap in batches.

A population is tempered from a wide start to the posterior, which finds the modes. A Student t
mixture is fitted to it and refined by importance sampling. The mixture is then frozen, and drives
an independence Metropolis chain, which can move between modes in one step.
"""

from collections.abc import Callable

import numpy as np

from nonignorable.inference.nonresponse.mixture import Mixture, fit_mixture
from nonignorable.support.metropolis import independence_chain

Density = Callable[[np.ndarray], np.ndarray]
_POPULATION = 1000
_PILOT = 4000
_COMPONENTS = 12
_PROPOSALS_AT_ONCE = 120_000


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
