"""Meng's (2018) data defect correlation: that of the outcome and being seen, over all units.

    the seen units' mean − the population's = correlation · sd · √((N − n) / n)

With weights, n is Kish's effective size. For an amount, the seen units' sd stands in for the
population's.
"""

import math
from dataclasses import dataclass

import numpy as np

from nonignorable.design.estimates import mean_and_variance
from nonignorable.models.proxy.table import ProxyData


@dataclass(frozen=True)
class Defect:
    """The seen units of a domain, or of all, as a part of a population whose N is known."""

    mean: float
    sd: float
    n: float
    population: float
    is_share: bool
    design_effect: float
    """The design effect of any strata and clusters, on average over the domains."""

    @classmethod
    def of(cls, data: ProxyData, domain: str) -> "Defect | None":
        """None if N is unknown, or if all of the units were seen or none."""
        chosen = (
            np.array(data.domains) == domain
            if domain in data.domains
            else np.ones(len(data.domains), bool)
        )
        rows = chosen[data.domain]
        population = float(data.population[chosen].sum())
        outcome, weight = data.outcome[data.cell[rows]], data.weight[rows]
        if not 0 < outcome.size < population:
            return None
        mean, variance = mean_and_variance(outcome, weight)
        effect = data.patterns.design_effect[data.domain[rows]].mean() if data.designed else 1
        n = weight.sum() ** 2 / (weight @ weight)
        return cls(mean, math.sqrt(variance), float(n), population, data.is_share, float(effect))

    def correlation(self, truth: float) -> float:
        """The one at which the population's mean would be `truth`."""
        sd = np.sqrt(truth * (1 - truth)) if self.is_share else self.sd
        reach = sd * np.sqrt((self.population - self.n) / self.n)
        return float((self.mean - truth) / reach) if reach > 0 else np.nan

    def effective_size(self, correlation: float) -> float:
        """The size of a simple random sample with the same squared error, at most the design's."""
        odds_unseen = (self.population - self.n) / self.n
        squared_error = correlation**2 * odds_unseen
        size = 1 / (squared_error + (1 - squared_error) / self.population)
        return float(np.minimum(size, self.n / self.design_effect))

    def beyond_chance(self) -> float:
        """The correlation that a random sample of this design exceeds once in twenty times."""
        return float(1.96 * np.sqrt(self.design_effect / (self.population - 1)))
