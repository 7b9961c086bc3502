"""Meng's (2018) data defect correlation: that of the outcome and being seen, over all units.

    the seen units' mean − the population's = correlation · sd · √((N − n) / n)

With weights, n is Kish's effective size.
"""

from dataclasses import dataclass

import numpy as np

from nonignorable.data.proxy.table import ProxyData


@dataclass(frozen=True)
class Defect:
    """The seen units of a domain, or of all, as a part of a population whose N is known."""

    mean: float
    sd: float
    n: float
    population: float
    binary: bool

    @classmethod
    def of(cls, data: ProxyData, domain: str) -> "Defect | None":
        """None if N is unknown, or if all of the units were seen or none."""
        chosen = (
            np.array(data.domains) == domain
            if domain in data.domains
            else np.ones(len(data.domains), bool)
        )
        rows, population = chosen[data.domain], float(data.population[chosen].sum())
        outcome, weight = data.outcome[data.cell[rows]], data.weight[rows]
        if not 0 < outcome.size < population:
            return None
        mean = float(np.average(outcome, weights=weight))
        sd = float(np.sqrt(np.average((outcome - mean) ** 2, weights=weight)))
        return cls(mean, sd, float(weight.sum() ** 2 / (weight @ weight)), population, data.binary)

    def correlation(self, truth: float) -> float:
        """The one at which the population's mean would be `truth`."""
        sd = np.sqrt(truth * (1 - truth)) if self.binary else self.sd
        reach = sd * np.sqrt((self.population - self.n) / self.n)
        return float((self.mean - truth) / reach) if reach > 0 else np.nan

    def effective_size(self, correlation: float) -> float:
        """The size of a simple random sample with the same squared error, and no more than n."""
        odds_unseen = (self.population - self.n) / self.n
        size = 1 / (
            correlation**2 * odds_unseen + (1 - correlation**2 * odds_unseen) / self.population
        )
        return float(np.minimum(size, self.n))

    def beyond_chance(self) -> float:
        """The correlation that a simple random sample exceeds in size only once in twenty."""
        return float(1.96 / np.sqrt(self.population - 1))
