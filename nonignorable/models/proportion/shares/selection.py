"""The selection model with K outcomes, which Nandram and others (2013) close by asking for."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from typing_extensions import override

from nonignorable.data.estimands import Estimand, with_overall
from nonignorable.design.estimates import quotient
from nonignorable.models import categories
from nonignorable.models.base import Model
from nonignorable.models.categories import CATEGORY, normalised
from nonignorable.models.draws import Draws
from nonignorable.models.first_stage import FirstStage, pull_of_prior
from nonignorable.models.lineage import restated
from nonignorable.models.overall import COMPOSITION_ERROR
from nonignorable.models.priors import POSITIVE, ByDomain, Prior, describe, dirichlet_parameters
from nonignorable.models.proportion import overall
from nonignorable.models.proportion.selection import (
    IgnorableSelection,
    NonignorableSelection,
    SelectionModel,
)
from nonignorable.models.proportion.shares import prediction
from nonignorable.models.proportion.shares.table import CategoryCells
from nonignorable.models.proportion.shares.wording import SharesWording
from nonignorable.models.wording import Wording
from nonignorable.support.errors import InputError

if TYPE_CHECKING:
    from nonignorable.support.chart import Chart, Pick

_LEAST_PRIOR = 0.5
_GENTLE = 2
"""The largest parameter of a Dirichlet prior under which exact draws are seldom refused."""


class SharesModel(SelectionModel, stock=True):
    """In each domain, a sampled unit is in the category y, and in the bin u.

        p ~ Dirichlet(a, ..., a)            a = 2 / K, but at least 1/2
        θ[y] ~ Dirichlet(α[y])              for each of the K categories
        chances[y, u] ∝ c[y] · π*[u] · θ[y, u] · p[y]
        c[y] · counts[y] ~ Multinomial(chances)

    Clusters bear on each category differently, so calibration thins each by its own factor c, as
    if that were one more stage of selection. With K = 2 this is `SelectionModel`.

    Where the domains are added up to `p_all`, each category's sum is times the exponential of a
    `composition_error`, which gives it the variance that the design has for the whole.
    """

    family = "shares"
    dims: ClassVar = {
        **{name: SelectionModel.dims[name] for name in ("theta", "tau")},
        **categories.DIMS,
        COMPOSITION_ERROR: (CATEGORY,),
    }
    supports: ClassVar = {"tau": POSITIVE}
    predictors: ClassVar = ()
    data: CategoryCells
    _binary: ClassVar[type[SelectionModel]] = NonignorableSelection

    def __init__(
        self,
        data: CategoryCells,
        priors: Mapping[str, Any] | None = None,
        *,
        calibrate: bool | None = None,
    ) -> None:
        if not isinstance(data, CategoryCells):
            raise InputError("This model takes the table of a fit by shares: give fit.model.data.")
        super().__init__(data, priors, calibrate=calibrate)

    @override
    def options(self) -> dict[str, Any]:
        return {}

    @override
    def default_priors(self) -> dict[str, Any]:
        """The prior is worth two units, as a proportion's is, until that leaves each too little."""
        count = len(self._categories)
        each = round(max(2 / count, _LEAST_PRIOR), 3)
        return super().default_priors() | {"p": Prior("Dirichlet", [each] * count)}

    @override
    def declare_rate(self, forward: bool) -> Any:
        """Add the shares of each domain. A prior that is no Dirichlet is of their masses."""
        import pymc as pm

        if dirichlet_parameters(self._priors["p"]) is not None:
            return self.variable("p")
        return pm.Deterministic("p", normalised(self.variable("p", "p_raw")), dims=self.dims["p"])

    @override
    def chances(self, model: Any) -> Any:
        return model["bin_probability"] * model["theta"] * model["p"][:, :, None]

    @override
    def _declare_remaining(self, model: Any) -> None:
        import pymc as pm
        import pytensor.tensor as pt

        from nonignorable.models.parts.estimands import name_estimand

        if self.data.as_one is not None and "p" in model:
            error = pm.Normal(COMPOSITION_ERROR, dims=CATEGORY)
            name_estimand(
                model, "p_all", prediction.added_up(self, model["p"], error, pt), CATEGORY
            )

    @override
    def _after_likelihood(self, model: Any) -> None:
        """There is no q."""

    @override
    def _checked(self, name: str, prior: Any) -> Any:
        prior, count = super()._checked(name, prior), len(self._categories)
        for own in prior.listed.values() if isinstance(prior, ByDomain) else [prior]:
            given = dirichlet_parameters(own)
            is_other = isinstance(own, Prior) and own.distribution != "Dirichlet"
            if name == "p" and (is_other or (given is not None and given.size != count)):
                raise InputError(
                    f"The prior for p is {describe(own)}, and there are {count} categories. Give "
                    f"one such as Dirichlet({[1] * count}), or a function."
                )
        return prior

    @override
    def _is_built_in(self, name: str, prior: Any) -> bool:
        if name != "p":
            return super()._is_built_in(name, prior)
        return (given := dirichlet_parameters(prior)) is not None and given.max() <= _GENTLE

    @override
    def _prior_counts(self) -> np.ndarray:
        found = dirichlet_parameters(self._priors["p"])
        assert found is not None
        return found

    @property
    @override
    def _categories(self) -> tuple[str, ...]:
        return self.data.categories

    @override
    def _of_category(self, category: int) -> SelectionModel:
        theta = {"theta": self.theta_prior or "centred"}
        return self._binary(self.data.dichotomies[category], theta, calibrate=self._calibrated)

    @property
    @override
    def _counts_the_sample(self) -> bool:
        return self.data.dichotomies[0].nonsampled is not None and not restated(self)

    @override
    def _design_scale(self) -> np.ndarray:
        """c, by domain and category: what gives each share the variance of its dichotomy."""
        each = [self._of_category(own)._design_scale() for own in range(len(self._categories))]
        counts = self.data.counts
        mass = self.data.weight_total if self._uses_weights else 1.0 * counts
        mass = quotient(mass, mass.sum(axis=(1, 2), keepdims=True), 0.0)
        variance = quotient(mass**2, counts, 0.0).sum(axis=2)
        of_the_prior = variance.sum(axis=1, keepdims=True) / np.maximum(self.data.n, 1)[:, None]
        wanted = 1 / np.column_stack(each)
        return 1 / categories.matched(wanted, mass.sum(axis=2), variance + of_the_prior)

    @override
    def counts(self) -> np.ndarray:
        return np.asarray(self.data.counts * self.scale()[:, :, None])

    @override
    def probability(self) -> np.ndarray:
        thinned = self._unthinned_probability() * self.scale()[:, :, None]
        return np.asarray(thinned / thinned.max(axis=(1, 2), keepdims=True))

    def _unthinned_probability(self) -> np.ndarray:
        return self.data.probability

    @override
    def _in_the_sample(self, chances: Any, domains: Any = slice(None)) -> Any:
        mass = chances / self.scale()[domains][:, :, None]
        return mass / mass.sum(axis=(-2, -1), keepdims=True)

    @override
    def coords(self) -> dict[str, list[Any]]:
        return super().coords() | {dim: list(self._categories) for dim in ("outcome", CATEGORY)}

    @override
    def complete(self, draws: Draws, rng: np.random.Generator) -> Draws:
        return prediction.complete(self, draws, rng)

    @override
    def extra(self, quantity: str, draws: Draws, rng: np.random.Generator) -> np.ndarray | None:
        return None

    @override
    def closed_form(self, quantity: str, level: float) -> dict[str, np.ndarray]:
        return {}

    @override
    def quantities(self) -> list[str]:
        names = super().quantities()
        return names if self.data.as_one is None else with_overall(names)

    @override
    def _estimands(self) -> Sequence[Estimand]:
        rate, finite = categories.ESTIMANDS
        return rate, replace(finite, is_recommended=self._counts_the_sample)

    @override
    def _as_first_stage(self) -> FirstStage:
        each = [self._of_category(own).effective_counts() for own in range(len(self._categories))]
        counts, prior = np.column_stack([own[0] for own in each]), self.default_priors()["p"]
        return FirstStage(
            shares=overall.loadings(self),
            size=self.data.population,
            n=self.data.n,
            total=self.data.counts.sum(axis=2) if self._counts_the_sample else None,
            pull=pull_of_prior(counts, self._prior_counts()) if self._priors["p"] == prior else 0,
            are_separate=True,
            records_truth=not restated(self),
        )

    @override
    def _correlation_of_categories(self, first: int, second: int) -> np.ndarray:
        found, data = np.full(len(self.data.domains) + 1, np.inf), self.data
        if self._follows_design and (data.replicated or data.clusters is not None):
            for place, table in ((slice(-1), data), (slice(-1, None), data.as_one)):
                if table is not None:
                    one, other = (table.dichotomies[own].share for own in (first, second))
                    found[place] = np.nan_to_num(one.correlation_with(other), nan=np.inf)
        return found

    @override
    def _wording(self) -> Wording:
        return SharesWording(self)

    @override
    def _selection_plot(self, draws: Draws, pick: "Pick") -> "Chart":
        from nonignorable.models.proportion.plot import bins_by_outcome

        return bins_by_outcome(self.data, *pick(12), self._categories)


class NonignorableShares(SharesModel, stock=True):
    """`SharesModel` as it stands: each category has its own θ."""

    name = "nonignorable"
    assumption = NonignorableSelection.assumption
    separable = True

    @override
    def baseline(self) -> Model[Any]:
        theta = {"theta": self.theta_prior or "centred"}
        return self._kept_by(
            IgnorableShares(self.data, theta, calibrate=self._calibrate), "p", "tau"
        )


class IgnorableShares(SharesModel, stock=True):
    """`SharesModel` with one row of bins, which all the categories share.

    So with no design, p ~ Dirichlet(a + each category's rows).
    """

    name = "ignorable"
    assumption = IgnorableSelection.assumption
    separable = True
    _uses_weights = False
    _binary = IgnorableSelection

    @override
    def _unthinned_probability(self) -> np.ndarray:
        return self.data.bin_probability[:, None, :]
