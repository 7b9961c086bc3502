"""What a model of a proportion is given: its priors, and its counts as calibration leaves them."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from typing_extensions import override

from nonignorable.data.estimands import FINITE_SHARE, RATE, Estimand, with_overall
from nonignorable.data.record import NOTHING_TO_POOL, reserve_overall
from nonignorable.design.estimates import Correlation, quotient
from nonignorable.models import shift
from nonignorable.models.base import Model, checked_calibrate
from nonignorable.models.draws import Draws
from nonignorable.models.first_stage import FirstStage, pull_of_prior
from nonignorable.models.lineage import is_unchanged, overrides, restated
from nonignorable.models.overall import MEAN, NAMES, SD, UNSAMPLED_SHIFT, shared_correlation
from nonignorable.models.priors import (
    POSITIVE,
    UNIT,
    Prior,
    conjugate_family,
    dirichlet_parameters,
    is_common,
)
from nonignorable.models.proportion import bins, exact, overall, prediction
from nonignorable.models.proportion.scoring import CellScorer
from nonignorable.models.proportion.table import Cells, Pooling
from nonignorable.models.proportion.wording import SelectionWording
from nonignorable.models.scoring import Scorer
from nonignorable.models.wording import Wording
from nonignorable.support.errors import InputError

if TYPE_CHECKING:
    from nonignorable.support.chart import Chart, Pick


_BY_DOMAIN = ("p", "q", "P", "P0", "P1", "P2", "P3", "tau", "p_respondents", "response")
_BY_CELL = ("domain", "outcome", "bin")


@dataclass(frozen=True)
class Part:
    """What one domain, modelled alone, keeps of the whole table."""

    scale: np.ndarray
    padded: bool


class BinnedSample(Model[Cells], stock=True):
    """The options, priors and data of every selection model. `SelectionModel` states the model."""

    family = "proportion"
    dims: ClassVar = {"theta": _BY_CELL} | dict.fromkeys(_BY_DOMAIN, ("domain",))
    supports: ClassVar = {"p": UNIT, "mu_p": UNIT, "tau": POSITIVE, "tau_p": POSITIVE}
    keywords: ClassVar = {"theta": bins.PRIORS}
    predictors: ClassVar[tuple[str, ...]] = ("P1", "P2", "P3")
    """The papers' predictors on offer. If a subclass lists its own, the first is `P`."""
    separable: ClassVar[bool] = False
    """Whether domains share no parameter and read data from `inputs` alone. Not inherited."""

    _uses_weights: ClassVar[bool] = True
    _unshown = ("shift", "p_all", "P_all", UNSAMPLED_SHIFT, *NAMES)
    _input_dims: ClassVar = {"counts": _BY_CELL}
    _unkept = ("chances", "p_nonrespondents", "theta_shared", "theta_padded")
    _of_the_unseen = shift.OF_NONRESPONDENTS
    _where_to_state = "State how the counts arise in chances(model)."
    _part: Part | None = None
    _held_variance: np.ndarray | None = None
    """The `_own_variance` of the model for which this one's draws are only proposals."""

    def __init__(
        self,
        data: Cells,
        priors: Mapping[str, Any] | None = None,
        *,
        pool: bool = False,
        calibrate: bool | None = None,
    ) -> None:
        self._calibrate = checked_calibrate(calibrate)
        if pool and len(data.domains) < 2:
            raise InputError(NOTHING_TO_POOL)
        if pool:
            reserve_overall(data.domains, "The domain")
        self.pool = bool(pool)
        super().__init__(data, priors)

    @override
    def options(self) -> dict[str, Any]:
        return {"pool": self.pool}

    @override
    def default_priors(self) -> dict[str, Any]:
        priors: dict[str, Any] = {"p": Prior("Uniform")}
        if self.pool:
            priors = {"mu_p": Prior("Uniform"), "tau_p": Prior("Shrinkage")}
        priors["theta"] = "centred"
        return priors if self.data.response is None else priors | {"shift": shift.DEFAULT}

    @override
    def _replaced(self, priors: Mapping[str, Any]) -> dict[str, Any]:
        # τ exists only under the MLE prior.
        theta = priors.get("theta", self._priors.get("theta"))
        model = copy(self)
        model._priors = {name: prior for name, prior in self._priors.items() if name != "tau"}
        if isinstance(theta, str) and theta == "mle":
            model._priors["tau"] = self._priors.get("tau", Prior("Shrinkage"))
        return Model._replaced(model, priors)

    @property
    def theta_prior(self) -> str | None:
        """The built-in prior on θ, if one is in force."""
        prior = self._priors.get("theta")
        return prior if isinstance(prior, str) else None

    @property
    def rate(self) -> str:
        """The name of the rate that the likelihood speaks of."""
        return "p" if self.data.response is None else "p_respondents"

    @property
    @override
    def _calibrated(self) -> bool:
        """As asked; or by default always, but for the papers' own priors without a design."""
        if self._calibrate is not None:
            return self._calibrate
        return self.data.designed or self.theta_prior not in bins.PAPERS

    @property
    def _follows_design(self) -> bool:
        """Whether strata, clusters or replicates were given, and are to be allowed for."""
        return self.data.designed and self._calibrated

    @property
    def _pooling(self) -> Pooling | None:
        """The calibration of pooled domains, if this model follows it."""
        return self.data.pooling if self.pool and self._uses_weights and self._calibrated else None

    @property
    def _has_overall(self) -> bool:
        """Whether a fit has the domain "all" beside its other domains."""
        return self.pool or self.data.whole is not None

    @property
    def _counts_the_sample(self) -> bool:
        """Whether P can take the recorded outcomes as true, and the number of the rest as known."""
        return self.data.nonsampled is not None and not (
            restated(self) or overrides(self, "predictors")
        )

    @property
    def _padded(self) -> bool:
        """Whether some domain has fewer bins than another."""
        return not self.data.active.all() if self._part is None else self._part.padded

    def scale(self) -> np.ndarray:
        """What each observation is worth, so that the posterior has the design's variance."""
        return self._design_scale() if self._part is None else self._part.scale

    def _own_variance(self) -> np.ndarray:
        """The part of each domain's variance that the design's error leaves to the likelihood."""
        if self._held_variance is not None:
            return self._held_variance
        own = overall.of(self).own if overall.error_sd(self) else 1.0
        return own * np.ones(len(self.data.domains))

    def _design_scale(self) -> np.ndarray:
        ones = np.ones(len(self.data.domains))
        if not self._calibrated:
            return ones
        if self._pooling is not None:
            return quotient(self._pooling.counts.sum(axis=(1, 2)), self.data.n, 1.0)
        weights = self.data.weight_factor if self._uses_weights else ones
        return weights * self.data.share.design_factor() if self.data.designed else weights

    def counts(self) -> np.ndarray:
        """The counts that enter the likelihood."""
        counts, scale = self.data.counts, self.scale() / self._own_variance()
        if self._pooling is not None:
            counts, scale = self._pooling.counts, scale / self._design_scale()
        return counts * scale[:, None, None]

    def probability(self) -> np.ndarray:
        """π* for each row of θ. Only ratios matter, so the largest is 1.

        Pooled domains have the weights in their `counts` instead, so for them every π* is 1.
        """
        if self._pooling is not None:
            return np.ones(self.data.probability.shape)
        return self.data.probability / self.data.probability.max(axis=(1, 2), keepdims=True)

    def _in_the_sample(self, chances: Any, domains: Any = slice(None)) -> Any:
        """The likelihood's chances of each cell, as those of a unit in the sample."""
        if self._pooling is None:
            return chances
        mass = chances * self.data.probability[domains]
        return mass / mass.sum(axis=(-2, -1), keepdims=True)

    def bins(self) -> bins.Bins:
        """The counts and π* of each row of θ."""
        counts, probability = self.counts(), self.probability()
        if not self._uses_weights:
            counts, probability = counts.sum(axis=1, keepdims=True), probability[:, :1]
        return bins.Bins(counts, probability, self.data.active[:, None, :])

    def _prior_counts(self) -> np.ndarray:
        """The parameters of a conjugate prior on p, for each outcome in turn."""
        shapes = is_common(self._priors["p"], "Beta")
        assert shapes is not None
        return np.array(shapes[::-1])

    def effective_counts(self) -> tuple[np.ndarray, np.ndarray]:
        """Successes and failures of a simple random sample that says about as much of the rate."""
        mass = self.counts() / self.probability()
        totals = mass.sum(axis=2)
        squares = (mass / self.probability()).sum(axis=(1, 2))
        counts = totals * (totals.sum(axis=1) / np.where(squares > 0, squares, 1))[:, None]
        return counts[:, 1], counts[:, 0]

    def _response_shapes(self) -> tuple[np.ndarray, np.ndarray]:
        """The response rate's Beta posterior, from its effective sample and a uniform prior."""
        response = self.data.response
        assert response is not None
        spread = response.estimate * (1 - response.estimate)
        size = response.kish_units.copy()
        np.divide(spread, response.unit_variance, out=size, where=response.unit_variance > 0)
        size = np.minimum(size, response.n)
        if self._follows_design:
            size *= response.design_factor()
        answered = np.nan_to_num(response.estimate) * size
        return answered + 1, size - answered + 1

    @override
    def coords(self) -> dict[str, list[Any]]:
        numbers = list(range(1, self.data.counts.shape[2] + 1))
        return super().coords() | {"outcome": [0, 1], "bin": numbers}

    @override
    def inputs(self) -> dict[str, np.ndarray]:
        inputs = {
            "counts": self.counts(),
            "bin_probability": np.broadcast_to(self.probability(), self.data.counts.shape).copy(),
            "bin_active": self.data.active.astype(float),
        }
        if self._part is None and (sd := overall.error_sd(self)) is not None:
            inputs[SD] = np.array(sd)
            inputs |= {MEAN: np.array(overall.of(self).error_mean)} if self._pooling else {}
        if not self.theta_prior:
            return inputs | {"bin_edges": np.array(self.data.edges)}
        if self.reusable():
            return inputs | self.bins().inputs(self.theta_prior)
        return inputs

    @override
    def _is_built_in(self, name: str, prior: Any) -> bool:
        """The priors of the selection papers are, and those of the pooled model."""
        if name == "theta":
            return isinstance(prior, str)
        if name == "p":
            return is_common(prior, "Beta") == (1, 1)
        if name == "tau":
            return is_common(prior, "Shrinkage") is not None
        return conjugate_family(name, prior)

    @property
    @override
    def _pooled(self) -> bool:
        return self.pool

    @override
    def _uncalibrated(self) -> Self | None:
        plain = copy(self)
        plain._calibrate = False
        is_same = np.array_equal(plain.counts(), self.counts()) and not overall.error_sd(self)
        return None if is_same else plain

    @override
    def _with_design_error(self, draws: Draws, rng: np.random.Generator) -> Draws:
        return overall.with_design_error(self, draws, rng)

    @override
    def reusable(self) -> bool:
        return self._part is not None

    @override
    def parts(self) -> list[Self]:
        return self._separated()

    def _separated(self) -> list[Self]:
        """One model for each domain, if the exact class and the priors tie none together."""
        priors = {name: prior for name, prior in self.priors.items() if name != "shift"}
        plain = all(
            isinstance(prior, str)
            or (self._categories and name == "p" and dirichlet_parameters(prior) is not None)
            or any(is_common(prior, kind) is not None for kind in ("Beta", "Gamma", "Shrinkage"))
            for name, prior in priors.items()
        )
        if self.pool or not plain or not vars(type(self)).get("separable"):
            return [self]
        if "shift" in self.priors and not shift.stands_apart(self):
            return [self]
        is_vague = is_common(priors.get("p"), "Beta") == (1, 1)
        if overall.error_sd(self) and not (is_vague and is_unchanged(self)):
            return [self]
        scale, own = self.scale(), self._own_variance()
        padded = self._padded
        separate = []
        for index in range(len(self.data.domains)):
            part = copy(self)
            part.data = self.data.one(index)
            part._priors = priors
            part._part = Part(scale[index : index + 1], padded)
            part._held_variance = own[index : index + 1]
            separate.append(part)
        return separate

    @override
    def complete(self, draws: Draws, rng: np.random.Generator) -> Draws:
        return prediction.complete(self, draws, rng)

    @override
    def extra(self, quantity: str, draws: Draws, rng: np.random.Generator) -> np.ndarray | None:
        return prediction.extra(self, quantity, draws, rng)

    @override
    def closed_form(self, quantity: str, level: float) -> dict[str, np.ndarray]:
        return exact.closed_form(self, quantity, level)

    @override
    def quantities(self) -> list[str]:
        names = ["p"] if np.isnan(self.data.population).all() else ["p", "P"]
        return with_overall(names) if self._has_overall else names

    @override
    def _estimands(self) -> Sequence[Estimand]:
        return RATE, replace(FINITE_SHARE, is_recommended=self._counts_the_sample)

    @override
    def _as_first_stage(self) -> FirstStage:
        events, others = self.effective_counts()
        is_vague = is_common(self._priors.get("p"), "Beta") == (1, 1)
        return FirstStage(
            shares=overall.loadings(self),
            size=self.data.population,
            n=self.data.n,
            total=self.data.events[:, None] if self._counts_the_sample else None,
            pull=pull_of_prior(np.column_stack([events, others]), 1)[:, :1] * is_vague,
            are_separate=not self.pool,
            records_truth=not restated(self),
        )

    @override
    def _design_correlation(
        self, quantity: str, draws: Draws, pair: np.ndarray, first: int, second: int
    ) -> Correlation:
        """Both count only as far as each domain's posterior rests on its own data."""
        if not self._follows_design:
            return Correlation(np.nan if self.data.designed else 0.0)
        share = self.data.share
        if self.data.nonsampled is not None and self._has_own_errors(quantity):
            share = self.data.nonsampled.design
        sizes = np.sum(self.effective_counts(), axis=0)
        prior_size = np.median(draws["tau_p"], axis=0) if "tau_p" in draws else 2
        reliance = sizes[[first, second]] / (sizes + prior_size)[[first, second]]
        stated = shared_correlation(self._own_variance(), first, second)
        part = float(np.sqrt(reliance.prod()))
        return Correlation(share.correlation(first, second), part, part * stated)

    @override
    def _source_of(self, quantity: str) -> str:
        if quantity not in ("p", "P"):
            raise InputError(f"With strata or clusters, contrast 'p' or 'P', not {quantity!r}.")
        return "P" if self._has_own_errors(quantity) else self.rate

    def _has_own_errors(self, quantity: str) -> bool:
        """Whether it is a finite share, whose sampling fraction changes the correlation."""
        return quantity == "P" and self._counts_the_sample and self.data.response is None

    @override
    def _scorer(self) -> Scorer:
        return CellScorer(self)

    @override
    def _wording(self) -> Wording:
        return SelectionWording(self)

    @override
    def _selection_plot(self, draws: Draws, pick: "Pick") -> "Chart":
        from nonignorable.models.proportion.plot import bins_by_outcome

        return bins_by_outcome(self.data, *pick(12))
