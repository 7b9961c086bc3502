"""The proxy pattern-mixture model for a continuous outcome, after Little and others (2020)."""

from typing import Any, ClassVar

import numpy as np
from typing_extensions import override

from nonignorable.design.estimates import quotient
from nonignorable.models.base import Model
from nonignorable.models.priors import POSITIVE, Prior
from nonignorable.models.proxy.base import IGNORABLE, NONIGNORABLE, ProxyModel

_BY_DOMAIN = ("mu", "finite_mean", "total", "mu_seen", "mu_unseen")


class ProxyMean(ProxyModel, stock=True):
    """`ProxyModel` for a mean.

        y ~ Normal(intercept + x'b, σ)
        mu_unseen = mu_seen + g·d·(the outcome's sd among the seen)

    The error of that sd is part of d's.
    """

    family = "mean"
    name = "proxy"
    assumption = NONIGNORABLE
    rate = "mu"
    dims: ClassVar = ProxyModel.dims | dict.fromkeys(_BY_DOMAIN, ("domain",))
    supports: ClassVar = ProxyModel.supports | {"sigma": POSITIVE}

    @override
    def default_priors(self) -> dict[str, Any]:
        priors = super().default_priors()
        sigma = Prior("HalfNormal", self._rounded(self.data.outcome_sd))
        return priors | {"sigma": sigma, "mu_seen": priors["intercept"]}

    @override
    def unseen_mean(self, model: Any, g: Any) -> Any:
        return model["mu_seen"] + g * model["d"] * self.data.patterns.seen_sd

    @override
    def outcome_distribution(self, model: Any, columns: np.ndarray) -> Any:
        import pymc as pm

        return pm.Normal.dist(model["intercept"] + pm.math.dot(columns, model["b"]), model["sigma"])

    @override
    def seen_likelihood(self, model: Any) -> Any:
        return -self.seen_precision() * (model["mu_seen"] - self.data.patterns.seen_mean) ** 2 / 2

    def seen_precision(self) -> np.ndarray:
        """One over the variance of each domain's weighted mean. It is 0 where none was seen."""
        return np.asarray(self._seen_size() / self.data.patterns.seen_sd**2)

    @override
    def seen_estimate(self) -> tuple[np.ndarray, np.ndarray]:
        patterns = self.data.patterns
        error = quotient(patterns.seen_sd, np.sqrt(self._seen_size()), self.data.outcome_sd)
        return patterns.seen_mean, error

    @override
    def baseline(self) -> Model[Any] | None:
        return self._at_phi_zero(IgnorableProxyMean)


class IgnorableProxyMean(ProxyMean, stock=True):
    """The proxy model of a mean, with φ = 0."""

    name = "ignorable_proxy"
    _short_name = "ignorable"
    assumption = IGNORABLE

    @override
    def default_priors(self) -> dict[str, Any]:
        return {name: prior for name, prior in super().default_priors().items() if name != "phi"}
