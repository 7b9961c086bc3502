"""The proxy pattern-mixture model for a binary outcome, after Andridge and others (2019)."""

from typing import Any, ClassVar

import numpy as np
from typing_extensions import override

from nonignorable.models.base import Model
from nonignorable.models.priors import UNIT, Prior
from nonignorable.models.proxy.base import IGNORABLE, NONIGNORABLE, ProxyModel, with_departures
from nonignorable.models.proxy.mixture import FURTHEST_PROBIT, LEAST_VARIANCE

_BY_DOMAIN = ("p", "P", "p_seen", "p_unseen", "v")


class ProxyProportion(ProxyModel, stock=True):
    """`ProxyModel` for a latent normal Y, which is positive for an event.

    y ~ Bernoulli(Φ(intercept + x'b))
    v = X's variance among the unseen / its variance among the seen
    p_unseen = Φ((Φ⁻¹(p_seen) + g·d) / √(1 + g²(v − 1)))
    """

    family = "proportion"
    name = "proxy"
    assumption = NONIGNORABLE
    rate = "p"
    dims: ClassVar = ProxyModel.dims | dict.fromkeys(_BY_DOMAIN, ("domain",))
    supports: ClassVar = ProxyModel.supports | {"p_seen": UNIT}

    @override
    def default_priors(self) -> dict[str, Any]:
        return super().default_priors() | {"p_seen": Prior("Uniform", 0, 1)}

    @override
    def declare_moments(self, model: Any) -> None:
        import pymc as pm

        super().declare_moments(model)
        patterns, b = self.data.patterns, model["b"]
        ratio = (b @ patterns.unseen_covariance @ b) / (b @ patterns.seen_covariance @ b)
        own, _ = with_departures("v", pm.math.log(ratio), patterns.variance_ratio)
        pm.Deterministic("v", pm.math.exp(own), dims="domain")

    @override
    def unseen_mean(self, model: Any, g: Any) -> Any:
        import pymc as pm

        # PyMC's own probit and its inverse take √2 in single precision.
        mean = -np.sqrt(2) * pm.math.erfcinv(2 * model["p_seen"]) + g * model["d"]
        variance = pm.math.maximum(1 + g**2 * (model["v"] - 1), LEAST_VARIANCE)
        probit = pm.math.clip(mean / pm.math.sqrt(variance), -FURTHEST_PROBIT, FURTHEST_PROBIT)
        return pm.math.erfc(-probit / np.sqrt(2)) / 2

    @override
    def outcome_distribution(self, model: Any, columns: np.ndarray) -> Any:
        import pymc as pm
        import pytensor.tensor as pt

        predictor = model["intercept"] + pm.math.dot(columns, model["b"])
        # These are the log-odds of Φ(predictor), in a form that keeps its digits in either tail.
        scaled = pt.clip(predictor, -30, 30) / np.sqrt(2)
        return pm.Bernoulli.dist(logit_p=pt.log(pt.erfcx(-scaled)) - pt.log(pt.erfcx(scaled)))

    @override
    def seen_likelihood(self, model: Any) -> Any:
        import pymc as pm

        events, others = self.seen_counts()
        return events * pm.math.log(model["p_seen"]) + others * pm.math.log(1 - model["p_seen"])

    def seen_counts(self) -> tuple[np.ndarray, np.ndarray]:
        """Each domain's effective numbers of events and of others."""
        size, share = self._seen_size(), self.data.patterns.seen_mean
        return size * share, size * (1 - share)

    @override
    def seen_estimate(self) -> tuple[np.ndarray, np.ndarray]:
        events, others = self.seen_counts()
        mean = (events + 1) / (events + others + 2)
        return mean, np.sqrt(mean * (1 - mean) / (events + others + 3))

    @override
    def _on_shift_scale(self, mean: Any) -> Any:
        import pymc as pm

        return pm.math.logit(mean)

    @override
    def baseline(self) -> Model[Any] | None:
        return self._at_phi_zero(IgnorableProxyProportion)


class IgnorableProxyProportion(ProxyProportion, stock=True):
    """The proxy model of a share, with φ = 0."""

    name = "ignorable_proxy"
    _short_name = "ignorable"
    assumption = IGNORABLE

    @override
    def default_priors(self) -> dict[str, Any]:
        return {name: prior for name, prior in super().default_priors().items() if name != "phi"}
