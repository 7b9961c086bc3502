"""What the models of nonresponse across areas share."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from typing_extensions import override

from nonignorable.data.estimands import RATE, Estimand
from nonignorable.models.base import Model
from nonignorable.models.draws import Draws
from nonignorable.models.first_stage import FirstStage
from nonignorable.models.lineage import in_step, overrides
from nonignorable.models.nonresponse import prediction, summed_out
from nonignorable.models.nonresponse.scoring import AreaScorer
from nonignorable.models.nonresponse.table import Areas
from nonignorable.models.nonresponse.wording import WHOLE_SAMPLE_SHARE, AreaWording
from nonignorable.models.priors import POSITIVE, UNIT, Prior, conjugate_family, keyword_of
from nonignorable.models.scoring import Scorer
from nonignorable.models.shift import OF_NONRESPONDENTS
from nonignorable.models.slopes import Slopes
from nonignorable.models.wording import Wording
from nonignorable.support.errors import InputError

if TYPE_CHECKING:
    from nonignorable.support.chart import Chart, Pick


SLOPE_SD = 0.5
_RATES = ("p", "response", "response_0", "response_1")


class AreaModel(Model[Areas], stock=True):
    """Of the n people sampled in an area, r respond, and y of those are successes.

        each of the `rates` ~ Beta(μτ, (1 − μ)τ)    with μ and τ named `mu_p`, `tau_p` and so on
        (y, r − y, n − r) ~ Multinomial(n, chances)
        z ~ Binomial(n − r, p_nonrespondents)       the successes among nonrespondents
        P = (y + z) / n

    With covariates x, an area's μ has the log-odds logit μ + x'b, with `b_p` and so on. By default
    the slopes of the standardised columns are Normal(0, 0.5).

    A model says how `chances` and `p_nonrespondents` follow from the rates. z, which a fit calls
    `latent_successes`, is summed out of the likelihood and drawn afterwards.
    """

    family = "nonresponse"
    rates: ClassVar[tuple[str, ...]]
    supports: ClassVar = {f"mu_{r}": UNIT for r in _RATES} | {f"tau_{r}": POSITIVE for r in _RATES}
    dims: ClassVar = dict.fromkeys((*_RATES, "p_respondents", "P", "latent_successes"), ("domain",))

    _rates_depend_on_latent: ClassVar[bool | None] = None
    """Whether a stock likelihood's rates depend on z. It is None if the class has no such one."""
    _has_shift: ClassVar[bool] = False
    _unshown = ("shift",)
    _unkept = ("chances", "p_nonrespondents")
    _of_the_unseen = OF_NONRESPONDENTS
    _where_to_state = "State how the counts arise in chances(model)."

    def __init__(self, data: Areas, priors: Mapping[str, Any] | None = None) -> None:
        if data.covariates is not None:
            slopes = [f"b_{rate}" for rate in self.rates]
            vars(self)["dims"] = self.dims | dict.fromkeys(slopes, ("term",))
            vars(self)["keywords"] = self.keywords | dict.fromkeys(slopes, ("shrunk",))
        if getattr(data, "follow_up", None) and not self._rates_depend_on_latent:
            raise InputError(
                f"This table's follow-up is for the nonignorable model, and not the {self.name} "
                "one. Fit the data again with nonresponse, and that model=."
            )
        super().__init__(data, priors)

    @override
    def default_priors(self) -> dict[str, Any]:
        kinds: dict[str, Any] = {"mu": Prior("Uniform"), "tau": Prior("Shrinkage")}
        kinds |= {} if self.data.covariates is None else {"b": "shrunk"}
        return {f"{kind}_{rate}": prior for rate in self.rates for kind, prior in kinds.items()}

    @override
    def declare(self, model: Any, forward: bool) -> None:
        """Add the hyperparameters and the rates, but for any that a subclass has just added."""
        for rate, variable in zip(self.rates, self._rate_variables(), strict=True):
            for name in (f"mu_{rate}", f"tau_{rate}"):
                if name in self._priors and name not in model and variable not in model:
                    self.variable(name)
        self._declare_remaining(model)

    @override
    def _declare_remaining(self, model: Any) -> None:
        """Add each rate that is not there yet, as a Beta for every area."""
        import pymc as pm

        from nonignorable.models.parts.coordinates import WhitenedBeta

        absent = [name for name in self._rate_variables() if name not in model]
        if not absent or self._summed_by_hand():
            return
        for rate, name in zip(self.rates, self._rate_variables(), strict=True):
            if name in absent and f"b_{rate}" in self._priors and f"b_{rate}" not in model:
                self._declare_slopes(f"b_{rate}")
        values = dict(model.named_vars)
        for rate, name in zip(self.rates, self._rate_variables(), strict=True):
            if name not in absent:  # It needs no hyperparameters, and these go unused.
                values = {f"mu_{rate}": 0.5, f"tau_{rate}": 1.0} | values
        shapes = self.beta_parameters(values)
        for name, *shape in zip(self._rate_variables(), shapes[::2], shapes[1::2], strict=True):
            if name in absent:
                whitened = WhitenedBeta(*self._seen_directly(name))
                pm.Beta(name, *shape, dims="domain", default_transform=whitened)

    def _declare_slopes(self, name: str) -> None:
        import pymc as pm

        covariates, prior = self.data.covariates, self._priors[name]
        assert covariates is not None
        if keyword_of(prior):
            raw = pm.Normal(f"{name}_raw", 0, SLOPE_SD, dims="term")
            Slopes(name, prior, covariates.terms, covariates.standardising).declare(raw)
        else:
            self.variable(name)

    def _mean(self, rate: str, values: Any) -> Any:
        """A rate's μ: one for all areas, or each one's own given its covariates."""
        mu = values[f"mu_{rate}"]
        if self.data.covariates is None or f"b_{rate}" not in values:
            return mu
        tilted = mu * np.e ** (values[f"b_{rate}"] @ self.data.covariates.columns.T)
        return tilted / (tilted + 1 - mu)

    def beta_parameters(self, values: Any) -> list[Any]:
        """Each rate's two Beta parameters in turn, from draws or from a `pm.Model`."""
        pairs = [(self._mean(rate, values), values[f"tau_{rate}"]) for rate in self.rates]
        return [shape for mu, tau in pairs for shape in (mu * tau, (1 - mu) * tau)]

    def chances(self, model: Any) -> list[Any]:
        """Each area's chances of a responding success, a responding failure and a nonrespondent."""
        raise InputError(f"The {self.name} model has no likelihood. Define its chances(model).")

    def nonrespondent_rate(self, model: Any) -> Any:
        """Each area's chance that a nonrespondent is a success, or None if the model is silent."""
        return None

    @override
    def potential(self, model: Any) -> Any:
        import pytensor.tensor as pt

        from nonignorable.models.parts.distributions import multinomial

        if self._summed_by_hand():
            return summed_out.potential(self, model)
        if overrides(self, "cell_chances"):
            chances = self.cell_chances([model[name] for name in self._rate_variables()])
        else:
            chances = self.chances(model)
        if isinstance(chances, list | tuple):
            chances = pt.stack([cell * np.ones(len(self.data.domains)) for cell in chances], -1)
        return multinomial(self.data.cells(), chances)

    @override
    def _after_likelihood(self, model: Any) -> None:
        import pymc as pm

        if self.data.covariates is not None:
            self._require_slopes(model)
        if self._summed_by_hand() or "p_nonrespondents" in model:
            return
        rate = self.nonrespondent_rate(model) if in_step(self, "nonrespondent_rate") else None
        if rate is not None:
            pm.Deterministic("p_nonrespondents", rate, dims="domain")

    def _require_slopes(self, model: Any) -> None:
        from pytensor.graph.traversal import ancestors

        used = {variable.name for variable in ancestors([model["likelihood"]])}
        if not used & {f"b_{rate}" for rate in self.rates}:
            raise InputError(
                f"The {self.name} model states its rates in a way that ignores the covariates. "
                "Leave out covariates=, or build on AreaModel.beta_parameters."
            )

    @override
    def coords(self) -> dict[str, list[Any]]:
        covariates = self.data.covariates
        return super().coords() | ({} if covariates is None else {"term": list(covariates.terms)})

    def _rate_variables(self) -> tuple[str, ...]:
        """What the `pm.Model` calls each of the `rates`."""
        return self.rates

    def _seen_directly(self, rate: str) -> tuple[Any, Any]:
        """Roughly the successes and failures that a rate has seen, to guide a sampler."""
        data = self.data
        if rate in ("p", "p_respondents"):
            return data.successes, data.respondents - data.successes
        return (data.respondents, data.nonrespondents) if rate == "response" else (1, 1)

    @override
    def _is_built_in(self, name: str, prior: Any) -> bool:
        return isinstance(prior, str) or (name[:2] != "b_" and conjugate_family(name, prior))

    @override
    def complete(self, draws: Draws, rng: np.random.Generator) -> Draws:
        return prediction.complete(self, draws, rng)

    @override
    def extra(self, quantity: str, draws: Draws, rng: np.random.Generator) -> np.ndarray | None:
        return prediction.extra(self, quantity, draws, rng)

    def draw_areas(self, draws: Draws, rng: np.random.Generator) -> Draws:
        """The rates and z of every area, given whatever was sampled."""
        return prediction.draw_areas(self, draws, rng)

    def bounds(self, *, overall: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """The share of successes if no nonrespondent is one, and if all are."""
        return self.data.bounds(overall=overall)

    @override
    def quantities(self) -> list[str]:
        return ["p", "P", *self.rates[1:], "latent_successes", "P_all"]

    @override
    def _estimands(self) -> Sequence[Estimand]:
        """The logical bounds hold for P and not for p, so it comes first."""
        return WHOLE_SAMPLE_SHARE, RATE

    @override
    def _as_first_stage(self) -> FirstStage:
        data = self.data
        return FirstStage(
            shares=data.sampled / data.sampled.sum(),
            size=np.where(data.sampled > 0, data.sampled, np.nan),
            n=data.respondents,
            total=data.successes[:, None],
            response="response",
        )

    @override
    def _scorer(self) -> Scorer:
        return AreaScorer(self)

    @override
    def _wording(self) -> Wording:
        return AreaWording(self)

    @override
    def _selection_plot(self, draws: Draws, pick: "Pick") -> "Chart":
        from nonignorable.models.nonresponse.plot import response_by_share

        return response_by_share(self.data, *pick(None))

    # With the areas' rates summed out

    def _summed_by_hand(self) -> bool:
        """Whether a subclass works with the rates summed out, so that its `pm.Model` has none."""
        copies = overrides(self, "evidence", "updates", "draw_areas", "draw_rates", "shapes")
        states_chances = overrides(self, "chances", "cell_chances")
        return copies and (overrides(self, "potential") or not states_chances)

    def cell_chances(self, rates: list[Any]) -> list[Any]:
        """`chances`, given the rates in order."""
        return self.chances(dict(zip(self._rate_variables(), rates, strict=True)))

    def shapes(self, draws: Draws) -> np.ndarray:
        """`beta_parameters`, as draws by parameters; or by areas and parameters if they vary."""
        return summed_out.shapes(self, draws)

    def evidence(self, shapes: np.ndarray, which: Any = summed_out.ALL) -> np.ndarray:
        """Draws by areas: the log-likelihood given the Beta parameters alone."""
        return summed_out.evidence(self, shapes, which)

    def updates(self, latent: Any) -> list[tuple[np.ndarray, np.ndarray]]:
        """The successes and failures that each rate has seen, given z."""
        return summed_out.updates(self, latent)

    def draw_rates(self, shapes: np.ndarray, latent: Any, rng: np.random.Generator) -> Draws:
        """The rates of every area, given their Beta parameters and z."""
        return summed_out.draw_rates(self, shapes, latent, rng)

    def means(self, free: list[Any], math: Any) -> tuple[list[Any], Any]:
        """Every μ from unbounded coordinates, and the log Jacobian. `math` is NumPy or PyTensor."""
        return summed_out.means(self, free, math)
