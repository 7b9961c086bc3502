"""A quick fit of pooled shares under the default priors, from which they are calibrated.

    events ~ Binomial(size, p),   p ~ Beta(μτ, (1 − μ)τ)

The counts are sums of pseudo-likelihood weights. μ and τ are summed out on a grid.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

_LOG_TAU = -3.0, 13.0
_TAU_NODES, _MU_NODES = 17, np.linspace(-4, 4, 9)


@dataclass(frozen=True, eq=False)
class Hierarchy:
    """Each domain's counts, and the posterior `chance` of each point (`mu`, `tau`) of a grid."""

    events: np.ndarray
    size: np.ndarray
    mu: np.ndarray
    tau: np.ndarray
    chance: np.ndarray

    @classmethod
    def of(cls, events: np.ndarray, size: np.ndarray) -> "Hierarchy":
        """A second grid covers just the values of τ that a first one finds likely."""
        low, high = _LOG_TAU
        for _ in range(2):
            log_tau, step = np.linspace(low, high, _TAU_NODES, retstep=True)
            found = cls._on_a_grid(events, size, np.exp(log_tau))
            likely = np.log(found.tau[found.chance > 1e-4 * found.chance.max()])
            low, high = likely.min() - step, likely.max() + step
        return found

    @classmethod
    def _on_a_grid(cls, events: np.ndarray, size: np.ndarray, tau: np.ndarray) -> "Hierarchy":
        kept = (tau[:, None] + 1) / (tau[:, None] + np.maximum(size, 1))
        up, down = kept @ events + 1, kept @ (size - events) + 1
        width = np.sqrt(1 / up + 1 / down)
        mu = special.expit(np.log(up / down)[:, None] + width[:, None] * _MU_NODES).ravel()
        tau, width = (np.repeat(values, _MU_NODES.size) for values in (tau, width))
        a, b, sampled = (mu * tau)[:, None], ((1 - mu) * tau)[:, None], size > 0
        density = special.betaln(a + events[sampled], b + (size - events)[sampled])
        density = (density - special.betaln(a, b)).sum(axis=1)
        density += np.log(mu * (1 - mu) * width * tau / (1 + tau) ** 2)
        return cls(events, size, mu, tau, special.softmax(density))

    @property
    def typical_tau(self) -> float:
        return float(np.exp(self.chance @ np.log(self.tau)))

    def moments(self, share: np.ndarray) -> tuple[float, float, float]:
        """Of Σ `share` · p: its mean, its slope in the log-odds, and its variance.

        The variance leaves out the unsampled domains' own, which no sample could lessen.
        """
        total = self.tau[:, None] + self.size
        means = ((self.mu * self.tau)[:, None] + self.events) / total
        variances = means * (1 - means) / (total + 1)
        sums = means @ share
        mean = self.chance @ sums
        variance = self.chance @ (variances @ (share**2 * (self.size > 0)) + (sums - mean) ** 2)
        return float(mean), float(self.chance @ (variances * total) @ share), float(variance)

    def spread(self, share: np.ndarray) -> float:
        """The variance of the domains' rates about their mean, under those shares."""
        mean, slope, variance = self.moments(share)
        return max(mean * (1 - mean) - slope - variance, 0)
