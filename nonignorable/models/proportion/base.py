"""What the models of a proportion under unequal selection share."""

from collections.abc import Mapping
from copy import copy
from typing import Any, ClassVar, Self

import numpy as np

from nonignorable.data.cells import Cells
from nonignorable.data.record import reserve_overall
from nonignorable.errors import InputError
from nonignorable.inference.proportion.finite import finite_share
from nonignorable.models import coordinates as whitened
from nonignorable.models import shift
from nonignorable.models.base import Draws, Model, Observations
from nonignorable.models.priors import POSITIVE, UNIT, Prior, is_common
from nonignorable.models.proportion import bins

_BY_DOMAIN = ("p", "q", "P", "P0", "P1", "P2", "P3", "tau", "p_respondents", "response")


class SelectionModel(Model[Cells]):
    """A sampled unit falls in a cell with probability ∝ π*[u] · θ[y, u] · p^y (1 − p)^(1 − y).

    `p` is the superpopulation rate, `q` the rate in the sample and `P` the finite-population
    share. With `pool`, p ~ Beta(μτ, (1 − μ)τ) across domains, with `mu_p` and `tau_p` for μ and τ.
    When the cells count nonrespondents, the likelihood speaks of `p_respondents`, and `p` mixes in
    the nonrespondents, whose log-odds differ by `shift`.
    """

    family = "proportion"
    dims: ClassVar = {"theta": ("domain", "outcome", "bin")} | dict.fromkeys(
        _BY_DOMAIN, ("domain",)
    )
    supports: ClassVar = {"p": UNIT, "mu_p": UNIT, "tau": POSITIVE, "tau_p": POSITIVE}
    keywords: ClassVar = {"theta": bins.PRIORS}
    predictors: ClassVar[tuple[str, ...]] = ("P1", "P2", "P3")
    """The finite-population predictors on offer. The first is `P`."""
    separable: ClassVar[bool] = False
    """Whether domains share no parameter and read data from `inputs` alone. Not inherited."""

    def __init__(
        self, data: Cells, priors: Mapping[str, Any] | None = None, *, pool: bool = False
    ) -> None:
        self.pool = bool(pool)
        self._scale: np.ndarray | None = None
        if pool and len(data.domains) < 2:
            raise InputError("Pooling needs two domains or more. Give by= (--by), or do not pool.")
        if pool:
            reserve_overall(data.domains, "The domain")
        super().__init__(data, priors)

    def default_priors(self) -> dict[str, Any]:
        priors: dict[str, Any] = {"p": Prior("Uniform")}
        if self.pool:
            priors = {"mu_p": Prior("Uniform"), "tau_p": Prior("Shrinkage")}
        priors["theta"] = "centred"
        return priors if self.data.response is None else priors | {"shift": shift.DEFAULT}

    def _replaced(self, priors: Mapping[str, Any]) -> dict[str, Any]:
        # τ exists only under the MLE prior.
        theta = priors.get("theta", self._priors.get("theta"))
        model = copy(self)
        model._priors = {name: prior for name, prior in self._priors.items() if name != "tau"}
        if isinstance(theta, str) and theta == "mle":
            model._priors["tau"] = self._priors.get("tau", Prior("Shrinkage"))
        return Model._replaced(model, priors)

    def facts(self) -> dict[str, str]:
        facts = {"Bins": f"up to {self.data.counts.shape[2]}, by their {self.data.binning}"}
        if (scale := self.scale()).min() < 0.995 or scale.max() > 1.005:
            span = " to ".join(dict.fromkeys(f"{it:.2f}" for it in (scale.min(), scale.max())))
            facts["Calibration"] = f"a row counts as {span}, to match the design's variance"
        return facts | {"Pooling": "domains share one Beta distribution"} if self.pool else facts

    def options(self) -> dict[str, Any]:
        return {"pool": self.pool}

    @property
    def theta_prior(self) -> str | None:
        """The built-in prior on θ, if one is in force."""
        prior = self._priors.get("theta")
        return prior if isinstance(prior, str) else None

    @property
    def rate(self) -> str:
        """The name of the rate that the likelihood speaks of."""
        return "p" if self.data.response is None else "p_respondents"

    def scale(self) -> np.ndarray:
        """What each observation is worth, so that the posterior has the design's variance."""
        if self._scale is not None:
            return self._scale
        factor = self.data.weight_factor
        if self.data.designed:
            return factor * self.data.share.design_factor()
        return factor if self.theta_prior == "centred" else np.ones(factor.size)

    def counts(self) -> np.ndarray:
        """The counts that enter the likelihood."""
        return self.data.counts * self.scale()[:, None, None]

    def probability(self) -> np.ndarray:
        """π* for each row of θ. Only ratios matter, so the largest is 1."""
        return self.data.probability / self.data.probability.max(axis=(1, 2), keepdims=True)

    def bins(self) -> bins.Bins:
        return bins.Bins(self.counts(), self.probability(), self.data.active[:, None, :])

    def coords(self) -> dict[str, list[Any]]:
        return super().coords() | {
            "outcome": [0, 1],
            "bin": list(range(1, self.data.counts.shape[2] + 1)),
        }

    def inputs(self) -> dict[str, np.ndarray]:
        shape = self.data.counts.shape
        inputs = {
            "counts": self.counts(),
            "bin_probability": np.broadcast_to(self.probability(), shape).copy(),
            "bin_active": self.data.active.astype(float),
        }
        if self.theta_prior:
            return inputs | self.bins().inputs(self.theta_prior)
        return inputs | {"bin_edges": np.array(self.data.edges)}

    def parts(self) -> list[Self]:
        fixed = {name: prior for name, prior in self._priors.items() if name != "shift"}
        plain = all(
            isinstance(prior, str)
            or any(is_common(prior, kind) is not None for kind in ("Beta", "Gamma", "Shrinkage"))
            for prior in fixed.values()
        )
        if self.pool or not plain or not vars(type(self)).get("separable"):
            return [self]
        parts, scale = [copy(self) for _ in self.data.domains], self.scale()
        for index, part in enumerate(parts):
            part.data, part._scale = self.data.one(index), scale[index : index + 1]
            part._priors = fixed
        return parts

    def reusable(self) -> bool:
        return self._scale is not None

    def declare(self, model: Any, forward: bool) -> None:
        import pymc as pm

        rate = self.declare_rate(forward)
        self.declare_theta(model, forward)
        if self.data.response is not None:
            response = pm.Beta("response", *self._response_shapes(), dims="domain")
            hidden = pm.math.sigmoid(
                pm.math.logit(rate) + shift.declare_shift(self._priors["shift"])
            )
            pm.Deterministic("p", response * rate + (1 - response) * hidden, dims="domain")

    def declare_rate(self, forward: bool) -> Any:
        """Add the rate of each domain."""
        import pymc as pm

        if not self.pool:
            return self.variable("p", self.rate)
        mu, tau = self.variable("mu_p"), self.variable("tau_p")
        if forward:
            return pm.Beta(self.rate, mu * tau, (1 - mu) * tau, dims="domain")
        rate = whitened.beta(self.rate, mu * tau, (1 - mu) * tau, *self.effective_counts())
        return pm.Deterministic(self.rate, rate, dims="domain")

    def declare_theta(self, model: Any, forward: bool) -> Any:
        """Add θ, by domain, outcome and bin."""
        import pymc as pm

        if self.theta_prior:
            tau = self.variable("tau") if "tau" in self._priors else None
            theta = bins.declare(model, self.bins().counts.shape, tau, forward)
        else:
            theta = self.variable("theta", "theta_raw") * model["bin_active"][:, None, :]
            theta = theta[:, : self.probability().shape[1]]
            theta /= theta.sum(axis=-1, keepdims=True)
        return pm.Deterministic("theta", theta * np.ones((1, 2, 1)), dims=self.dims["theta"])

    def effective_counts(self) -> tuple[np.ndarray, np.ndarray]:
        """Successes and failures of a simple random sample that says about as much of the rate."""
        mass = self.counts() / self.probability()
        totals, squares = mass.sum(axis=2), (mass / self.probability()).sum(axis=(1, 2))
        counts = totals * (totals.sum(axis=1) / np.where(squares > 0, squares, 1))[:, None]
        return counts[:, 1], counts[:, 0]

    def potential(self, model: Any) -> Any:
        import pytensor.tensor as pt

        shape, rate = self.data.counts.shape, model[self.rate]
        counts, chance = (pt.specify_shape(model[k], shape) for k in ("counts", "bin_probability"))
        mass = chance * model["theta"] * pt.stack([1 - rate, rate], axis=1)[:, :, None] + 1e-300
        total = mass.sum(axis=(1, 2))
        return (counts * pt.log(mass)).sum() - (counts.sum(axis=(1, 2)) * pt.log(total)).sum()

    def _response_shapes(self) -> tuple[np.ndarray, np.ndarray]:
        """The response rate's Beta posterior, from its effective sample and a uniform prior."""
        response = self.data.response
        assert response is not None
        spread = response.estimate * (1 - response.estimate)
        size = response.kish_units.copy()
        np.divide(spread, response.unit_variance, out=size, where=response.unit_variance > 0)
        size = np.minimum(size, response.n) * (
            response.design_factor() if self.data.designed else 1
        )
        answered = np.nan_to_num(response.estimate) * size
        return answered + 1, size - answered + 1

    def complete(self, draws: Draws, rng: np.random.Generator) -> Draws:
        draws = dict(draws)
        if self.rate not in draws:
            draws[self.rate] = draws.pop("p")
        rate = draws[self.rate]
        if "q" not in draws:
            reach = np.einsum("sdyu,dyu->sdy", draws["theta"], self._cell_probability())
            draws["q"] = reach[..., 1] * rate / (reach[..., 1] * rate + reach[..., 0] * (1 - rate))
        if self.data.response is not None:
            if "response" not in draws:
                draws["response"] = rng.beta(*self._response_shapes(), rate.shape)
            if "shift" not in draws:
                draws["shift"] = shift.draw_shift(self._priors["shift"], len(rate), rng)
            hidden = shift.shifted(rate, draws["shift"])
            draws["p"] = draws["response"] * rate + (1 - draws["response"]) * hidden
        if not np.isnan(self.data.population).all():
            draws["P"] = self._predict(self.predictors[0], draws, rng)
        return draws | self._overall(draws, rng) if self.pool else draws

    def _overall(self, draws: Draws, rng: np.random.Generator) -> Draws:
        """All domains together, with the variance that shared clusters add to their sum."""
        sizes = np.nan_to_num(self.data.population) if "P" in draws else self._weight_totals()
        loadings, known = sizes / sizes.sum(), sizes > 0
        shared = max(self.data.share.shared_variance(loadings), 0) if self.data.designed else 0
        noise = rng.normal(0, np.sqrt(shared), len(draws["p"]))
        return {
            f"{name}_all": np.clip(draws[name][:, known] @ loadings[known] + noise, 0, 1)
            for name in ("p", "P")
            if name in draws
        }

    def _weight_totals(self) -> np.ndarray:
        totals, response = self.data.weight_total.sum(axis=(1, 2)), self.data.response
        return totals if response is None else totals / np.fmax(response.estimate, 1e-300)

    def _predict(self, predictor: str, draws: Draws, rng: np.random.Generator) -> np.ndarray:
        if predictor in ("P1", "P2"):
            return finite_share(draws["p" if predictor == "P1" else "q"], self.data.population, rng)
        return finite_share(draws["p"], self.data.population, rng, self.data.n, self.data.events)

    def extra(self, quantity: str, draws: Draws, rng: np.random.Generator) -> np.ndarray | None:
        if quantity == self.predictors[0] and "P" in draws:
            return draws["P"]
        offered = quantity in (*self.predictors, "P")
        return self._predict(quantity, draws, rng) if offered else None

    def quantities(self) -> list[str]:
        names = ["p"] if np.isnan(self.data.population).all() else ["p", "P"]
        return names + [f"{name}_all" for name in names] if self.pool else names

    def sample_sizes(self) -> np.ndarray:
        return self.data.n if self.data.response is None else self.data.response.n

    def columns(self, quantity: str, level: float) -> dict[str, Any]:
        overall = quantity.endswith("_all")
        share = self.data.overall if overall else self.data.share
        if share is None or quantity.removesuffix("_all") not in (
            "p",
            "P",
            self.rate,
            *self.predictors,
        ):
            return {}
        events, population = self.data.events, self.data.population
        lower, upper = share.korn_graubard(level)
        return {
            "events": events.sum() if overall else events,
            "population": (np.nansum(population) or np.nan) if overall else population,
            "hajek": share.estimate,
            "hajek_se": np.sqrt(share.variance),
            "kg_lower": lower,
            "kg_upper": upper,
            "n_effective": share.effective_size(),
        }

    def notes(self, quantity: str) -> list[str] | str:
        n, events, sizes = self.data.n, self.data.events, self.data.population
        if quantity.endswith("_all"):
            left_out = np.isnan(sizes) if "P" in self.quantities() else n == 0
            return f"leaves out {left_out.sum()} domains of unknown size" if left_out.any() else ""
        empty = "no sample: predicted from the other domains" if self.pool else "no data: the prior"
        flags = {
            empty: n == 0,
            "this domain's N is unknown": np.isnan(sizes) & quantity.startswith("P"),
            "one row: mostly the prior": n == 1,
            "no events": (n > 1) & (events == 0),
            "all events": (n > 1) & (events == n),
            "one cluster: no design variance": (n > 1) & (self.data.share.clusters == 1),
        }
        return ["; ".join(text for text, rows in flags.items() if rows[d]) for d in range(n.size)]

    def cautions(self, draws: Draws) -> list[str]:
        return [bins.MLE_CAUTION] if self.theta_prior == "mle" else []

    def criteria_note(self) -> str:
        notes = [bins.MLE_CAUTION] if self.theta_prior == "mle" else []
        if self.scale().min() < 0.95:
            notes.append("p_d and p_loo are enlarged by the design effect.")
        return " ".join(notes)

    def _cell_probability(self) -> np.ndarray:
        return np.broadcast_to(self.probability(), self.data.counts.shape)

    def _cells(self) -> tuple[np.ndarray, ...]:
        return np.nonzero(np.broadcast_to(self.data.active[:, None], self.data.counts.shape))

    def observations(self) -> Observations:
        domain, outcome, bin_ = cells = self._cells()
        return Observations(
            labels=[f"y={y}, bin {u + 1}" for y, u in zip(outcome, bin_, strict=True)],
            counts=self.data.counts[cells],
            domain=domain,
            domains=self.data.domains,
            values=self.data.edges[domain, bin_ + 1] / self.data.edges[domain, -1],
        )

    def _cell_chances(self, draws: Draws, domains: Any) -> np.ndarray:
        rate = draws[self.rate][:, domains]
        mass = draws["theta"][:, domains] * self._cell_probability()[domains]
        mass *= np.stack([1 - rate, rate], axis=-1)[..., None]
        return mass / mass.sum(axis=(2, 3), keepdims=True)

    def log_likelihood(self, draws: Draws, which: np.ndarray) -> np.ndarray:
        domain, outcome, bin_ = (axis[which] for axis in self._cells())
        domains, position = np.unique(domain, return_inverse=True)
        chances = self._cell_chances(draws, domains)[:, position, outcome, bin_]
        return np.log(np.maximum(chances, 1e-300))

    def statistics(self) -> dict[str, np.ndarray]:
        return self._statistics(self.data.counts)

    def replicate(self, draws: Draws, rng: np.random.Generator) -> dict[str, np.ndarray]:
        chances = self._cell_chances(draws, slice(None))
        counts = rng.multinomial(self.data.n, chances.reshape(*chances.shape[:2], -1))
        return self._statistics(counts.reshape(chances.shape))

    def _statistics(self, counts: np.ndarray) -> dict[str, np.ndarray]:
        by_outcome = counts.sum(axis=-1)
        with np.errstate(invalid="ignore"):
            mean_bin = counts @ np.arange(1, counts.shape[-1] + 1) / by_outcome
            return {
                "sample share": by_outcome[..., 1] / by_outcome.sum(axis=-1),
                "mean bin, events less others": mean_bin[..., 1] - mean_bin[..., 0],
            }
