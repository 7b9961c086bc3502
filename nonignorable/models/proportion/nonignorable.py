"""The nonignorable selection model of Nandram, Bhatta, Bhadra and Shen (2013)."""

from typing import Any

from nonignorable.models import shift
from nonignorable.models.base import Model
from nonignorable.models.proportion import bins
from nonignorable.models.proportion.base import BinnedSample
from nonignorable.models.registry import find_model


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
    """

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

        from nonignorable.models.parts.coordinates import WhitenedBeta

        if not self.pool:
            return self.variable("p", self.rate)
        mu, tau = self.variable("mu_p"), self.variable("tau_p")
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

    def potential(self, model: Any) -> Any:
        from nonignorable.models.parts.distributions import multinomial

        mass = self.chances(model)
        if self._padded and not self.reusable():
            mass = mass * self.data.active[:, None, :]
        return multinomial(model["counts"], mass / mass.sum(axis=(1, 2), keepdims=True))

    def _after_likelihood(self, model: Any) -> None:
        import pymc as pm

        if "chances" in model and "q" not in model:
            pm.Deterministic("q", model["chances"][:, 1].sum(axis=-1), dims="domain")


class NonignorableSelection(SelectionModel, stock=True):
    """`SelectionModel` as it stands: each outcome has its own θ."""

    name = "nonignorable"
    assumption = "Selection may depend on the outcome, but only in ways that the weights record."
    separable = True

    def baseline(self) -> Model[Any]:
        ignorable = find_model("proportion", "ignorable")
        theta = {"theta": self.theta_prior or "centred"}
        simpler = ignorable(self.data, theta, pool=self.pool, calibrate=self._calibrate)
        return self._kept_by(simpler, "p", "mu_p", "tau_p", "tau", "shift")
