"""Exact draws of θ from a density ∝ Π θ[u]^(shape[u] − 1) / (Σ π*[u] θ[u])^power.

Writing the denominator as a Gamma integral over t leaves independent Gamma variables given t, and
a density for log t that is log-concave. Arrays have bins on the first axis and draws on the second,
where a length of 1 serves every draw.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

_HUGE = 600.0


@dataclass(frozen=True)
class _Mixing:
    """The density of x = log t: power · x − Σ shape · log(1 + π* eˣ)."""

    shape: np.ndarray
    probability: np.ndarray
    power: float

    def take(self, draws: np.ndarray) -> "_Mixing":
        return _Mixing(_of(self.shape, draws), _of(self.probability, draws), self.power)

    def log_density(self, x: np.ndarray) -> np.ndarray:
        capped = np.minimum(x, _HUGE)
        terms = np.log1p(self.probability * np.exp(capped))
        terms *= self.shape
        return self.power * x - terms.sum(axis=0) - self.shape.sum(axis=0) * (x - capped)

    def slope_and_curvature(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        logit = x + np.log(self.probability)
        pull = self.shape * special.expit(logit)
        return self.power - pull.sum(axis=0), (pull * special.expit(-logit)).sum(axis=0)

    def mode(self) -> tuple[np.ndarray, np.ndarray]:
        """The mode and the width there, by Newton's method inside a shrinking bracket."""
        centre = np.log(self.power / (self.shape.sum(axis=0) - self.power))
        low, high = centre - np.log(self.probability.max()), centre - np.log(self.probability.min())
        x = (low + high) / 2
        for _ in range(100):
            slope, curvature = self.slope_and_curvature(x)
            if np.all(slope**2 <= 1e-16 * curvature):
                break
            low, high = np.where(slope > 0, x, low), np.where(slope > 0, high, x)
            step = x + slope / curvature
            x = np.where((step >= low) & (step <= high), step, (low + high) / 2)
        return x, curvature**-0.5

    def draw(self, size: int, rng: np.random.Generator) -> np.ndarray:
        """Rejection from an envelope that is flat at the mode and tangent on either side."""
        mode, width = self.mode()
        top = self.log_density(mode)
        corners, scales = [], []
        for side in (-1.4, 1.4):
            touch = mode + side * width
            scales.append(-1 / self.slope_and_curvature(touch)[0])
            corners.append(touch - (top - self.log_density(touch)) * scales[-1])
        envelope = np.array([*corners, *scales, top])
        result, pending = np.empty(size), np.arange(size)
        while pending.size:
            left, right, left_scale, right_scale, top = _of(envelope, pending)
            x = (
                left
                + left_scale
                + rng.random(pending.size) * (right + right_scale - left - left_scale)
            )
            # A point in the strip beyond a corner moves out along the exponential tail.
            inside = np.clip(x, left, right)
            scale = np.where(x < left, left_scale, right_scale)
            fall = -np.log1p(-np.minimum((x - inside) / scale, 1 - 1e-16))
            x = inside + scale * fall
            slack = top - fall - self.take(pending).log_density(x)
            result[pending] = x
            pending = pending[rng.standard_exponential(pending.size) < slack]
        return result


def _of(values: np.ndarray, draws: np.ndarray) -> np.ndarray:
    return values if values.shape[1] == 1 else values[:, draws]


def draw_shares(
    shape: np.ndarray, probability: np.ndarray, power: float, size: int, rng: np.random.Generator
) -> np.ndarray:
    """Draw θ, as bins by draws. `shape` must sum to more than `power`."""
    if shape.shape[0] == 1:
        return np.ones((1, size))
    shares = np.empty((shape.shape[0], size))
    small = shape.min(axis=1) < 0.1
    for row, alpha, tiny in zip(shares, shape, small, strict=True):
        rng.standard_gamma((alpha if alpha.size > 1 else alpha[0]) + tiny, out=row)
    if small.any():
        # Gamma(a) is Gamma(a + 1) times a uniform to the power 1/a. Scale before it underflows.
        tails = np.zeros_like(shares)
        tails[small] = rng.standard_exponential((small.sum(), size)) / shape[small]
        shares *= np.exp(np.maximum(tails.min(axis=0) - tails, -_HUGE))
    if power > 1e-9:
        x = _Mixing(shape, probability[:, None], power).draw(size, rng)
        shares /= np.exp(-np.maximum(x, -50)) + probability[:, None]
    shares /= shares.sum(axis=0)
    return shares


def draw_sample_rate(
    ratio: np.ndarray, successes: float, failures: float, rng: np.random.Generator
) -> np.ndarray:
    """Draw logit q for each ρ = a₁/a₀. Its density has the same form as that of log t."""
    shape = np.array([[successes + failures], [2.0]])
    mixing = _Mixing(shape, np.stack([np.ones(ratio.size), 1 / ratio]), successes + 1)
    return mixing.draw(ratio.size, rng)


def draw_concentration(
    centre: np.ndarray,
    counts: np.ndarray,
    probability: np.ndarray,
    size: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Draw τ of the MLE prior from its marginal, on a grid of log τ. Arrays are rows by bins."""
    grid = np.linspace(-14, np.log1p(counts.sum()) + 13, 500)
    tau = np.exp(grid)
    density = grid - 2 * np.logaddexp(0, grid)
    nodes = np.linspace(-4.5, 4.5, 61)
    for theta, count, chance in zip(centre, counts, probability, strict=True):
        if not count.any():
            continue
        alpha = theta[:, None] * tau
        density -= special.betaln(alpha[count > 0], count[count > 0, None]).sum(axis=0)
        mixing = _Mixing(alpha + count[:, None], chance[:, None], count.sum())
        mode, width = mixing.mode()
        # The substitution x = mode + c · sinh(k·node) reaches the long tail of a small τ.
        reach = np.minimum(width, 1.0)
        pace = np.arcsinh((10 * width + 25 / np.minimum(tau, count.sum())) / reach) / nodes[-1]
        heights = [
            mixing.log_density(mode + reach * np.sinh(pace * node)) + np.log(np.cosh(pace * node))
            for node in nodes
        ]
        density += special.logsumexp(heights, axis=0) + np.log(reach * pace)
    height = np.exp(density - density.max())
    mass = np.append(0, np.cumsum(height[1:] + height[:-1]))
    return np.exp(np.interp(rng.random(size) * mass[-1], mass, grid))
