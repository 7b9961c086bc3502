"""Pooled shares at one τ, where they are linear in the outcomes and so have a GREG estimate."""

from functools import cached_property

import numpy as np
from scipy import special

from nonignorable.data.sample import Sample
from nonignorable.design.greg import GregCorrection
from nonignorable.design.layout import pairs
from nonignorable.design.unsampled import Gap, UnsampledLevels
from nonignorable.models.proportion.hierarchy import Hierarchy


class ShrunkShares:
    """Each domain's weighted share, pulled toward the others' by a fixed τ."""

    def __init__(self, sample: Sample, pseudo_weight: np.ndarray, tau: float | None = None) -> None:
        """With no `tau`, it is the hierarchy's."""
        self.sample, self.pseudo_weight = sample, pseudo_weight
        self.size = sample.by_domain(pseudo_weight)
        self.events = sample.by_domain(pseudo_weight * sample.outcome)
        self.tau = self.hierarchy.typical_tau if tau is None else tau
        self.borrowed = self.tau / (self.size + self.tau)
        # Half an event and half another unit keep the log-odds finite.
        self.mu = (self.borrowed @ self.events + 0.5) / (self.borrowed @ self.size + 1)
        self.rate = (self.events + self.mu * self.tau) / (self.size + self.tau)
        self.residual = sample.outcome - self.rate[sample.domain]

    @cached_property
    def hierarchy(self) -> Hierarchy:
        """The whole posterior, in which τ is unknown."""
        return Hierarchy.of(self.events, self.size)

    @property
    def slope(self) -> np.ndarray:
        """How fast each rate grows with its log-odds."""
        return np.asarray(self.rate * (1 - self.rate))

    def left_out(self, cluster: np.ndarray | None) -> np.ndarray:
        """Each row's residual, had its cluster, or else the row itself, not been drawn."""
        domain, size = self.sample.domain, self.pseudo_weight
        score = size * self.residual
        if cluster is not None:
            part = pairs(cluster, domain)[0]
            size, score = np.bincount(part, size)[part], np.bincount(part, score)[part]
        return np.asarray(self.residual + score / (self.size[domain] - size + self.tau))

    def correction(
        self, weight: np.ndarray, units: np.ndarray, unsampled: UnsampledLevels | None
    ) -> GregCorrection:
        """That of the events among each domain's `units`, but for any that are `unsampled`."""
        sample, domain = self.sample, self.sample.domain
        weight, left_out = weight * units.sum() / weight.sum(), self.left_out(sample.plan.cluster)
        if unsampled is not None:
            units = units * ~unsampled.is_unsampled
            weight = unsampled.for_the_rest(weight, units.sum())
            left_out = unsampled.left_out(self.left_out(None), left_out)
        imbalance = units - sample.by_domain(weight)
        through_mu = self.borrowed @ imbalance / (self.borrowed @ self.size)
        pull = imbalance / (self.size + self.tau) + through_mu * self.borrowed
        influence = weight + pull[domain] * self.pseudo_weight
        amount = weight @ self.residual
        if sample.sizes_given and np.ptp(weight) > 0:
            amount += influence @ (left_out - self.residual)
        # As a separate domain's prior does, add an event and another unit.
        amount += weight.sum() * (1 - 2 * self.mu) / (self.size.sum() + 2)
        return GregCorrection(float(amount), influence, left_out, self.slope[domain])

    def gap(self, unsampled: UnsampledLevels) -> Gap:
        """How far the domains that were not drawn lie from μ."""
        mu, domain = self.mu, self.sample.domain
        return unsampled.gap(
            self.sample.outcome - mu,
            self.pseudo_weight * self.borrowed[domain],
            lambda shift: float(special.expit(special.logit(mu) + shift)),
            (mu * (1 - mu) * (self.tau + 1)) ** -0.5,
        )
