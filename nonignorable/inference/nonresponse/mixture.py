"""A mixture of Student t distributions, as a proposal that follows ridges and modes."""

from dataclasses import dataclass

import numpy as np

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
