"""What the proxy pattern-mixture models share, after Andridge and Little (2011)."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from typing_extensions import override

from nonignorable.data.estimands import names_of, with_overall
from nonignorable.design.estimates import Correlation
from nonignorable.glm.laplace import INTERCEPT_SD
from nonignorable.models.base import Model
from nonignorable.models.covariates import CovariateModel
from nonignorable.models.draws import Draws
from nonignorable.models.first_stage import FirstStage
from nonignorable.models.overall import DESIGN_ERROR, NAMES, log_jacobian, shared_correlation
from nonignorable.models.priors import UNIT, ByDomain, Prior, is_code, keyword_of
from nonignorable.models.proxy import changes, overall, prediction
from nonignorable.models.proxy.moments import HIGHEST_CORRELATION
from nonignorable.models.proxy.scoring import ProxyScorer
from nonignorable.models.proxy.table import Departures, ProxyData
from nonignorable.models.proxy.tipping import PhiSensitivity
from nonignorable.models.proxy.wording import ProxyWording
from nonignorable.models.scoring import Scorer
from nonignorable.models.sensitivity import Sensitivity
from nonignorable.models.shift import shifted
from nonignorable.models.wording import Wording

STANDARDISED = "standardised"
NONIGNORABLE = (
    "Being seen depends on a mix of the outcome and its proxy, which is its prediction from the "
    "covariates. The outcome's part in the mix, φ, is between 0 and 1. The data cannot say where."
)
IGNORABLE = "Being seen depends on the covariates' proxy alone, and not on the outcome (φ = 0)."


class ProxyModel(CovariateModel[ProxyData], stock=True):
    """The proxy X = x'b is the outcome's linear predictor among the units that were seen.

    Being seen depends on (1 − φ)X + φY, with X rescaled to Y's variance. In each domain,

        ρ = the correlation of X and Y among the seen
        d = (X's mean among the unseen − its mean among the seen) / its sd among the seen
        g = (φ + (1 − φ)ρ) / (φρ + 1 − φ)

    and the unseen units' mean of Y lies g·d of its sds from the seen units'.

    The likelihood has two parts. The regression gives b, of which only the direction matters. The
    seen outcomes give each domain's mean. ρ and d follow from b and the covariates' moments, with
    those moments' sampling errors. Nothing bears on φ.
    """

    rate: ClassVar[str]
    """The name of the population's mean: "p" or "mu"."""
    dims: ClassVar = {
        "b": ("term",),
        "errors_raw": ("domain", "error"),
        **dict.fromkeys(("rho", "d", "share_seen", "unseen_error", "shift"), ("domain",)),
    }
    supports: ClassVar = {"phi": UNIT}
    keywords: ClassVar = {"b": (STANDARDISED,)}

    _unshown = ("intercept", *NAMES, overall.GAP_ERROR)
    _of_the_unseen = (("p_unseen",), ("mu_unseen",))
    _where_to_state = "State how the unseen units differ in unseen_mean(model, g)."

    @override
    def default_priors(self) -> dict[str, Any]:
        centre, spread = map(self._rounded, (self.data.centre, INTERCEPT_SD * self.data.outcome_sd))
        return {
            "phi": Prior("Uniform", 0, 1),
            "intercept": Prior("Normal", centre, spread),
            "b": STANDARDISED,
        }

    @override
    def declare(self, model: Any, forward: bool) -> None:
        import pymc as pm

        from nonignorable.models.parts.coordinates import Rescaled

        for name in [name for name in ("phi", "intercept", "sigma") if name in self._priors]:
            self.variable(name)
        if keyword_of(self._priors["b"]):
            # d changes its sign with ρ, so a chain that starts near b = 0 can stick there.
            start = np.linalg.solve(self._slopes.matrix, self.data.pilot_slopes)
            start *= self._slopes.is_built_in
            near = Rescaled(start, self.data.outcome_sd / np.sqrt(self.data.pseudo_weight.sum()))
            raw = pm.Normal("b_raw", 0, self.data.outcome_sd, dims="term", default_transform=near)
            self._slopes.declare(raw)
        else:
            self.variable("b")
        self.variable(f"{self.rate}_seen")
        if shared := overall.shared_errors(self):
            of_mean, of_gap = shared.of(pm.Normal(overall.RAW, shape=2))
            pm.Deterministic(DESIGN_ERROR, of_mean)
            pm.Deterministic(overall.GAP_ERROR, of_gap)
        self.declare_moments(model)

    def declare_moments(self, model: Any) -> None:
        """Add ρ, d and the share that was seen, as they are in the population."""
        import pymc as pm
        import pytensor.tensor as pt

        patterns, b = self.data.patterns, model["b"]
        proxy_sd = pt.sqrt(b @ patterns.seen_covariance @ b)
        correlation = b @ patterns.outcome_covariance / proxy_sd
        common = pt.arctanh(pt.clip(correlation, -HIGHEST_CORRELATION, HIGHEST_CORRELATION))
        own, within_all = with_departures("rho", common, patterns.correlation)
        pm.Deterministic("rho", pt.abs(pt.tanh(own)), dims="domain")
        if self.data.has_overall:
            pm.Deterministic("rho_all", pt.abs(pt.tanh(within_all)))

        # The proxy's means err along with the outcome's mean among the same units.
        centre, sd = self.seen_estimate()
        score = (self._as_sampled(model) - centre) / sd
        noise = pt.concatenate(
            [score[:, None], pm.Normal("errors_raw", dims=("domain", "error"))], 1
        )
        errors = (overall.own_loadings(self) * noise[:, None, :]).sum(axis=2)
        seen_error, unseen_error, share_error = errors[:, 0], errors[:, 1], errors[:, 2]
        # Where the proxy runs against the outcome, its negative is the proxy.
        sign = pt.switch(own < 0, -1.0, 1.0)
        gap = pt.dot(patterns.gaps, b) / proxy_sd + unseen_error - seen_error
        gap -= model.named_vars.get(overall.GAP_ERROR, 0)
        pm.Deterministic("d", sign * gap, dims="domain")
        pm.Deterministic("unseen_error", sign * unseen_error, dims="domain")
        share_seen = pt.clip(patterns.share_seen + share_error, 0, 1)
        pm.Deterministic("share_seen", share_seen, dims="domain")

    def _seen_size(self) -> np.ndarray:
        """Each domain's effective sample size, given the errors that all of them share."""
        return np.asarray(self.data.patterns.seen_size / overall.overall_of(self).own)

    def _as_sampled(self, model: Any) -> Any:
        """The seen units' mean in each domain as this sample has it, with the design's error."""
        seen = model[f"{self.rate}_seen"]
        if DESIGN_ERROR not in model:
            return seen
        error = model[DESIGN_ERROR]
        return shifted(seen, error) if self.data.is_share else seen + error

    @override
    def _add_likelihood(self, model: Any) -> None:
        from nonignorable.models.parts.distributions import add_likelihood
        from nonignorable.models.parts.graph import is_independent

        changes.refuse_misrecording(self, model)
        if DESIGN_ERROR not in model:
            return super()._add_likelihood(model)
        mean, seen = model[f"{self.rate}_seen"], self._as_sampled(model)
        are_apart = is_independent(model, mean) or isinstance(self._priors.get("p_seen"), ByDomain)
        jacobian = log_jacobian(mean, seen) if self.data.is_share and are_apart else None
        return add_likelihood(model, self.potential(model), {mean: seen}, jacobian)

    @override
    def _declare_remaining(self, model: Any) -> None:
        """The mixture comes last, so that `unseen_mean` can use a subclass's own variables."""
        import pymc as pm

        from nonignorable.models.parts.estimands import name_estimand

        phi = model["phi"] if "phi" in model else pm.Deterministic("phi", pm.math.zeros(()))
        rho, share_seen, seen = model["rho"], model["share_seen"], model[f"{self.rate}_seen"]
        g = (phi + (1 - phi) * rho) / (phi * rho + 1 - phi)
        unseen = pm.Deterministic(f"{self.rate}_unseen", self.unseen_mean(model, g), dims="domain")
        pm.Deterministic(self.rate, share_seen * seen + (1 - share_seen) * unseen, dims="domain")
        pm.Deterministic(
            "shift", self._on_shift_scale(unseen) - self._on_shift_scale(seen), dims="domain"
        )
        if self.data.has_overall:
            whole = overall.overall_of(self)
            whole.declare_composition()
            by_domain = model[self.rate] - overall.pull_of_prior(self)
            name_estimand(model, f"{self.rate}_all", whole.combined(by_domain, model))

    @abstractmethod
    def unseen_mean(self, model: Any, g: Any) -> Any:
        """The outcome's mean among each domain's unseen units."""

    @abstractmethod
    def outcome_distribution(self, model: Any, columns: np.ndarray) -> Any:
        """The outcome of seen units with these covariates, as a PyMC `.dist()`."""

    @abstractmethod
    def seen_likelihood(self, model: Any) -> Any:
        """The log-likelihood of each domain's mean among the seen."""

    @abstractmethod
    def seen_estimate(self) -> tuple[np.ndarray, np.ndarray]:
        """The estimate and sd of each domain's mean among the seen."""

    def _on_shift_scale(self, mean: Any) -> Any:
        return mean

    @override
    def potential(self, model: Any) -> Any:
        import pymc as pm

        data = self.data
        regression = pm.logp(self.outcome_distribution(model, data.columns), data.outcome)
        return (self.cell_worth() * regression).sum() + self.seen_likelihood(model).sum()

    def cell_worth(self) -> np.ndarray:
        """Each cell's pseudo-likelihood weight in the regression."""
        return np.bincount(self.data.cell, self.data.pseudo_weight)

    @override
    def coords(self) -> dict[str, list[Any]]:
        errors = ["seen proxy", "unseen proxy", "share seen"]
        return super().coords() | {"term": list(self.data.terms), "error": errors}

    def _at_phi_zero(self, kind: type["ProxyModel"]) -> Model[Any] | None:
        """The ignorable model with these priors, unless this is that model."""
        return self._kept_by(kind(self.data), *self._priors) if "phi" in self._priors else None

    @override
    def complete(self, draws: Draws, rng: np.random.Generator) -> Draws:
        return prediction.complete(self, draws, rng)

    @override
    def quantities(self) -> list[str]:
        names = [*names_of(self.data.estimands), "rho"]
        return with_overall(names) if self.data.has_overall else names

    @override
    def _as_first_stage(self) -> FirstStage:
        data, records_truth = self.data, changes.counts_the_seen(self)
        totals = np.bincount(data.domain, data.outcome[data.cell], len(data.domains))[:, None]
        variance = np.full(totals.size, data.outcome_sd**2)
        return FirstStage(
            shares=overall.overall_of(self).shares,
            size=data.population,
            n=data.n,
            total=totals if records_truth and data.listed.all() else None,
            variance=None if data.is_share else variance,
            records_truth=records_truth,
            nonrespondents=f"{self.rate}_unseen",
            unidentified="phi",
        )

    @override
    def _unshown_variables(self) -> set[str]:
        """A summary lists φ if a modeler's data may bear on it."""
        is_informed = "phi" in self._additions.informed or is_code(self._priors.get("phi"))
        return super()._unshown_variables() - ({"phi"} if is_informed else set())

    @override
    def _correlation_of_rates(
        self, rates: np.ndarray, draws: Draws, which: list[int]
    ) -> Correlation:
        """The rest of their variance is that of φ and ρ, which their draws share already."""
        if (errors := self.data.patterns.domain_errors) is None:
            return Correlation(np.nan)
        reliance = np.minimum(overall.sampling_variances(self.data)[which] / rates.var(axis=0), 1)
        own = overall.overall_of(self).own * np.ones(len(self.data.domains))
        part = float(np.sqrt(reliance.prod()))
        return Correlation(errors.correlation(*which), part, part * shared_correlation(own, *which))

    @override
    def _sensitivity(self, draws: Draws, stream: Callable[[], np.random.Generator]) -> Sensitivity:
        return PhiSensitivity(self, draws, stream)

    @override
    def _scorer(self) -> Scorer:
        return ProxyScorer(self)

    @override
    def _wording(self) -> Wording:
        return ProxyWording(self)


def with_departures(name: str, common: Any, departures: Departures) -> tuple[Any, Any]:
    """A statistic in each domain and within all, given its value in the sample and its errors."""
    import pymc as pm

    shared = pm.Normal(f"{name}_shared_raw")
    own = pm.Normal(f"{name}_raw", dims="domain")
    by_domain = common + departures.offset + departures.shared_sd * shared + departures.own_sd * own
    return by_domain, common + departures.common_sd * shared
