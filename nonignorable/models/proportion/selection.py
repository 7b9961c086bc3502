"""The nonignorable and ignorable selection models of Nandram, Bhatta, Bhadra and Shen (2013)."""

from typing import Any, ClassVar

import numpy as np
from typing_extensions import override

from nonignorable.models import shift
from nonignorable.models.base import Model
from nonignorable.models.overall import (
    DESIGN_ERROR,
    UNSAMPLED_SHIFT,
    declare_design_error,
    log_jacobian,
)
from nonignorable.models.priors import ByDomain
from nonignorable.models.proportion import bins, overall
from nonignorable.models.proportion.base import BinnedSample


class SelectionModel(BinnedSample, stock=True):
    """In each domain, a sampled unit has the outcome y and a selection probability in bin u.

        p ~ Uniform(0, 1)                   or with `pool`, Beta(μτ, (1 − μ)τ)
        θ[y] ~ Dirichlet(α[y])              for y = 0, 1
        chances[y, u] ∝ π*[u] · θ[y, u] · p^y (1 − p)^(1 − y)
        counts ~ Multinomial(n, chances)
        q = Σ chances[1, u]                 the rate in the sample

    When the cells count nonrespondents, that p is `p_respondents`, and with the response rate R

        logit p_nonrespondents = logit p_respondents + δ
        p = R · p_respondents + (1 − R) · p_nonrespondents

    Where domains that share clusters are added up to `p_all`, `chances` sees each rate with
    `design_error` added to its log-odds.

    Pooled domains that are calibrated have a pseudo-likelihood: `counts` are sums of weights, and
    every π* is 1. Where clusters were drawn, a domain with no sample has `unsampled_shift` added to
    the log-odds of its μ.
    """

    @override
    def declare(self, model: Any, forward: bool) -> None:
        import pymc as pm

        rate = self.declare_rate(forward)
        self.declare_theta(model, forward)
        if self.data.response is not None:
            response = pm.Beta("response", *self._response_shapes(), dims="domain")
            hidden = shift.shifted(rate, self.variable("shift"))
            hidden = pm.Deterministic("p_nonrespondents", hidden, dims="domain")
            pm.Deterministic("p", response * rate + (1 - response) * hidden, dims="domain")

    def declare_rate(self, forward: bool) -> Any:
        """Add the rate of each domain."""
        import pymc as pm

        from nonignorable.models.parts.coordinates import WhitenedBeta, declare_normal

        if not self.pool:
            return self.variable("p", self.rate)
        mu, tau = self.variable("mu_p"), self.variable("tau_p")
        if any(prior := overall.unsampled_mean_and_sd(self)):
            mu = shift.shifted(mu, declare_normal(UNSAMPLED_SHIFT, *prior) * (self.data.n == 0))
        whitened = WhitenedBeta(*self.effective_counts())
        return pm.Beta(
            self.rate, mu * tau, (1 - mu) * tau, dims="domain", default_transform=whitened
        )

    def declare_theta(self, model: Any, forward: bool) -> Any:
        """Add θ, by domain, outcome and bin."""
        if self.theta_prior is None:
            return bins.shares(model, self.variable("theta", "theta_raw"), self.bins())
        tau = self.variable("tau") if "tau" in self._priors else None
        return bins.dirichlet(model, self.bins(), self.theta_prior, tau, padded=self._padded)

    def chances(self, model: Any) -> Any:
        """A sampled unit's chance of each cell, by domain, outcome and bin, up to a factor."""
        import pytensor.tensor as pt

        p = model[self.rate]
        return model["bin_probability"] * model["theta"] * pt.stack([1 - p, p], axis=1)[:, :, None]

    @override
    def potential(self, model: Any) -> Any:
        from nonignorable.models.parts.distributions import multinomial

        mass = self.chances(model)
        if self._padded and not self.reusable():
            mass = mass * self.data.active[:, None, :]
        return multinomial(model["counts"], mass / mass.sum(axis=(1, 2), keepdims=True))

    @override
    def _declare_remaining(self, model: Any) -> None:
        from nonignorable.models.parts.estimands import name_estimand

        declare_design_error(model)
        if self._has_overall and "p" in model:
            whole = overall.of(self)
            whole.declare_composition()
            name_estimand(model, "p_all", whole.combined(model["p"], model).clip(0, 1))

    @override
    def _add_likelihood(self, model: Any) -> None:
        from nonignorable.models.parts.distributions import add_likelihood
        from nonignorable.models.parts.graph import is_independent

        if DESIGN_ERROR not in model:
            return super()._add_likelihood(model)
        rate = model[self.rate]
        seen = shift.shifted(rate, model[DESIGN_ERROR])
        are_apart = is_independent(model, rate) or isinstance(self._priors.get("p"), ByDomain)
        jacobian = log_jacobian(rate, seen) if are_apart and not self.pool else None
        return add_likelihood(model, self.potential(model), {rate: seen}, jacobian)

    @override
    def _after_likelihood(self, model: Any) -> None:
        import pymc as pm

        if "chances" in model and "q" not in model:
            chances = self._in_the_sample(model["chances"])
            pm.Deterministic("q", chances[:, 1].sum(axis=-1), dims="domain")


class NonignorableSelection(SelectionModel, stock=True):
    """`SelectionModel` as it stands: each outcome has its own θ."""

    name = "nonignorable"
    assumption = "Selection may depend on the outcome, but only in ways that the weights record."
    separable = True

    @override
    def baseline(self) -> Model[Any]:
        theta = {"theta": self.theta_prior or "centred"}
        simpler = IgnorableSelection(self.data, theta, pool=self.pool, calibrate=self._calibrate)
        return self._kept_by(simpler, "p", "mu_p", "tau_p", "tau", "shift")


class IgnorableSelection(SelectionModel, stock=True):
    """`SelectionModel` with one row of bins, which both outcomes share.

        θ[0] = θ[1] ~ Dirichlet(α)
        chances[y, u] ∝ π*[u] · θ[u] · p^y (1 − p)^(1 − y)

    So with s events in n and a uniform prior, p ~ Beta(s + 1, n − s + 1). θ says nothing of p here.
    It is kept so that criteria score the same cells as the nonignorable model's do.
    """

    name = "ignorable"
    assumption = "Selection is unrelated to the outcome, so the weights are not used."
    separable = True
    predictors: ClassVar = ("P0", "P1", "P2", "P3")
    _uses_weights = False

    @override
    def probability(self) -> np.ndarray:
        shared = self.data.bin_probability[:, None, :]
        return shared / shared.max(axis=2, keepdims=True)

    @override
    def effective_counts(self) -> tuple[np.ndarray, np.ndarray]:
        counts = self.counts().sum(axis=2)
        return counts[:, 1], counts[:, 0]
