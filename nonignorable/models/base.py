"""What every model is: a checked table, named priors, and one statement in PyMC."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from copy import copy
from typing import TYPE_CHECKING, Any, ClassVar, Generic, NamedTuple, Self, TypeVar

import numpy as np
import pandas as pd
from typing_extensions import override

from nonignorable.data.estimands import Estimand
from nonignorable.data.groups import Columns
from nonignorable.data.record import Record, domain_name
from nonignorable.design.estimates import Correlation
from nonignorable.models import priors as prior_tools
from nonignorable.models import statement
from nonignorable.models.draws import Draws
from nonignorable.models.first_stage import FirstStage
from nonignorable.models.labelled_priors import by_label, checked_labels
from nonignorable.models.lineage import (
    STOCK,
    Additions,
    refuse_idle_methods,
    short_name,
    underivable,
)
from nonignorable.models.observed import ObservedScorer, log_likelihood_of
from nonignorable.models.populations import PopulationSource
from nonignorable.models.registry import find_model, register
from nonignorable.models.scoring import Observations, Scorer
from nonignorable.models.sensitivity import Sensitivity
from nonignorable.models.shift import revised
from nonignorable.models.spellings import translated
from nonignorable.models.wording import Wording
from nonignorable.support import compat
from nonignorable.support.errors import InputError, choose

if TYPE_CHECKING:
    from nonignorable.data.covariates.frame import FrameFile
    from nonignorable.data.maps.boundaries import Boundaries
    from nonignorable.data.nonrespondents import Approached
    from nonignorable.support.chart import Chart, Pick

__all__ = ["Draws", "Model", "Observations", "find_model"]

Data = TypeVar("Data", bound=Record)


class Model(ABC, Generic[Data]):
    """A checked table and priors. Building one samples nothing, and it never changes.

    `declare` and `potential` state the model. All that a fit reports follows from them.
    """

    family: ClassVar[str] = "sample"
    """The function that fits it: such as "proportion" or "mean", or else only "sample"."""
    name: ClassVar[str] = "unnamed"
    """What `model=` and a saved fit call it. By default, the name of the class."""
    assumption: ClassVar[str] = ""
    dims: ClassVar[dict[str, tuple[str, ...]]] = {}
    """The dimensions of each variable that is not a scalar."""
    supports: ClassVar[dict[str, prior_tools.Range]] = {}
    """The range of each named parameter, to which a wider prior is truncated."""
    keywords: ClassVar[dict[str, tuple[str, ...]]] = {}
    """Built-in priors that go by a word."""

    target_accept: ClassVar[float] = 0.9
    nuts_tune: ClassVar[int] = 500
    nuts_thin: ClassVar[int] = 1
    """NUTS's settings, which say how hard the posterior's shape makes it work."""
    _short_name: ClassVar[str]
    """What a user calls a stock class, if not its `name`. It is not inherited."""
    _input_dims: ClassVar[dict[str, tuple[str, ...]]] = {}
    _unkept: ClassVar[tuple[str, ...]] = ()
    """Steps of the statement that follow from other variables, so that a fit need not hold them."""
    _unshown: ClassVar[tuple[str, ...]] = ()
    """What a summary leaves out, besides those in a stock class's `dims` or `supports`."""
    _needed: ClassVar[tuple[str, ...]] = ()
    """Variables that a stock fit cannot do without, besides its priors' and its quantities."""
    _where_to_state: ClassVar[str] = "Remove it, or state the likelihood in potential(model)."
    """The remedy for a subclass that defines another family's likelihood method."""
    _outcome_level: ClassVar[tuple[str, ...]] = ()
    """What any model of who was seen must read, in a family that takes the rest to be alike."""
    _of_the_unseen: ClassVar[tuple[tuple[str, ...], ...]] = ()
    """Sets of variables. Data that read all of one set are about the units that were not seen."""
    _additions = Additions()
    _extensions: tuple[Callable[[Any], object], ...] = ()
    _left_behind: tuple[str, ...] = ()
    """What the fit that this model came from had added to its `pm.Model`, and it does not hold."""
    _calibrate: bool | None = None
    """The option `calibrate`, in a model that takes it."""

    @override
    def __init_subclass__(cls, stock: bool = False) -> None:
        super().__init_subclass__()
        if stock:
            STOCK.add(cls)
        register(cls)

    def __init__(self, data: Data, priors: Mapping[str, Any] | None = None) -> None:
        if not isinstance(data, Record):
            raise InputError(
                f"A model's data must be a checked table, and not a {type(data).__name__}. Read "
                "one with read_cells, read_areas or read_frame, or subclass models.Record."
            )
        self.data = data
        self._priors = self.default_priors()
        self._priors = self._replaced(priors or {})

    @override
    def __repr__(self) -> str:
        lines = [
            f"  {name} ~ {prior_tools.describe(prior)}" for name, prior in self._priors.items()
        ]
        return "\n".join([f"{type(self).__name__} of {self.data!r}", *lines])

    # The statement

    def build(self, *, likelihood: bool = True) -> Any:
        """A new `pm.Model`, whose likelihood is a potential.

        Without the `likelihood` it holds the priors alone, which must then be proper.
        """
        pm = compat.pymc()
        from nonignorable.models.parts.estimands import Statement

        refuse_idle_methods(self)
        with compat.interpreted(), Statement(coords=self.coords(), model=None) as model:
            for name, value in self.inputs().items():
                pm.Data(name, value, dims=self._input_dims.get(name))
            self.declare(model, forward=not likelihood)
            self._declare_remaining(model)
            if likelihood:
                self._add_likelihood(model)
                self._after_likelihood(model)
            for extension in self._extensions:
                extension(model)
        return model

    def extended(self, function: Callable[[Any], object]) -> Self:
        """A copy whose `build()` ends by calling `function(built)`, inside the `pm.Model`.

        The function adds data, potentials or derived quantities. New priors and the baseline
        keep it.
        """
        if not callable(function):
            raise InputError(
                f"extended was given a {type(function).__name__}. Give a function that takes the "
                "pm.Model, and adds to it."
            )
        model = copy(self)
        model._extensions = (*self._extensions, function)
        return model

    def _before_extensions(self) -> Self:
        """The model whose `build()` is just what this one's extensions are given."""
        model = copy(self)
        model._extensions = tuple(lambda built: None for _ in self._extensions)
        return model

    @abstractmethod
    def default_priors(self) -> dict[str, Any]:
        """Every named prior, with its default."""

    @abstractmethod
    def declare(self, model: Any, forward: bool) -> None:
        """Add the parameters to `model`. With `forward`, PyMC must be able to simulate them."""

    @abstractmethod
    def potential(self, model: Any) -> Any:
        """The log-likelihood, as a function of the declared parameters."""

    def sample_sizes(self) -> np.ndarray:
        """n in each domain. By default it is the table's `n`."""
        return self.data._sample_sizes()

    def _declare_remaining(self, model: Any) -> None:
        """Add whatever the family needs and a subclass's `declare` left out."""

    def _add_likelihood(self, model: Any) -> None:
        """Add the potential. A family that states the design's error lets it see that here."""
        from nonignorable.models.parts.distributions import add_likelihood

        add_likelihood(model, self.potential(model))

    def _after_likelihood(self, model: Any) -> None:
        """Name what follows from the likelihood."""

    def coords(self) -> dict[str, list[Any]]:
        """The labels along each dimension."""
        return {"domain": list(self.data.domains)}

    def inputs(self) -> dict[str, np.ndarray]:
        """Arrays that enter the `pm.Model` as `pm.Data`."""
        return {}

    def options(self) -> dict[str, Any]:
        """The constructor's other keywords, as JSON values."""
        return {}

    def baseline(self) -> "Model[Any] | None":
        """The model that is shown beside this one, which ignores the selection or nonresponse."""
        return None

    def variable(self, name: str, alias: str | None = None) -> Any:
        """Inside `declare`, create the variable that a named prior describes."""
        from nonignorable.models.parts.variables import create

        prior = self._priors[name]
        dims = self.dims.get(name, ())
        return create(alias or name, prior, self.supports.get(name), dims)

    def observe(self, distribution: Any, values: Any) -> Any:
        """For `potential` to return: the summed log-likelihood of `values` under a `.dist()`.

        In a model of one's own, criteria, predictive checks and ArviZ's groups follow from it.
        """
        return log_likelihood_of(distribution, values)

    # The priors

    @property
    def priors(self) -> dict[str, Any]:
        """The priors in force, by name."""
        return dict(self._priors)

    def with_priors(self, **priors: Any) -> Self:
        """A copy with some priors replaced. A mapping from labels replaces only theirs."""
        model = copy(self)
        model._priors = self._replaced(priors)
        return model

    def _replaced(self, priors: Mapping[str, Any]) -> dict[str, Any]:
        return self._priors | {
            choose("prior name", name, self._priors): self._checked(name, prior)
            for name, prior in priors.items()
        }

    def _checked(self, name: str, prior: Any) -> Any:
        dims = self.dims.get(name, ())
        dim = dims[0] if dims else "domain" if prior_tools.varies_by_domain(name) else None
        labels = self._labels(dim) if dim else ()
        if not isinstance(prior, Mapping | pd.Series):
            along = dims if len(dims) == 1 else ()
            prior = translated(name, prior, (len(labels),) * len(along), along)
            prior = prior_tools.normalise(name, prior, self.keywords.get(name, ()))
            return checked_labels(name, prior, labels, dim) if dim else prior
        if not (dim and labels):
            raise InputError(f"{name} does not vary by domain. Give it one prior, not a mapping.")
        given = [(label, translated(name, part)) for label, part in prior.items()]
        return by_label(name, given, self._priors[name], labels, dim)

    def _labels(self, dim: str) -> Sequence[str]:
        """The labels along a dimension, as priors are keyed by them."""
        if dim == "domain":
            return self.data.domains
        return [domain_name(label) for label in self.coords().get(dim, ())]

    def _kept_by(self, other: "Model[Any]", *names: str) -> "Model[Any]":
        """`other`, with this model's extensions, and those of its priors in `names` that fit."""
        shared = [name for name in names if name in self._priors and name in other._priors]
        other = other.with_priors(**{name: self._priors[name] for name in shared})
        other._extensions = self._extensions
        return other

    def _is_built_in(self, name: str, prior: Any) -> bool:
        """Whether the family's own samplers and closed forms were written for this prior."""
        return prior_tools.describe(prior) == prior_tools.describe(self.default_priors()[name])

    # What follows from the draws

    def complete(self, draws: Draws, rng: np.random.Generator) -> Draws:
        """Add what follows exactly from the sampled parameters, such as the finite share."""
        return draws

    def extra(self, quantity: str, draws: Draws, rng: np.random.Generator) -> np.ndarray | None:
        """Draws of a quantity that is computed only when asked for."""
        return None

    def shifted(self, draws: Draws, shift: float, rng: np.random.Generator) -> Draws:
        """The completed draws if the nonrespondents' `shift` were known."""
        return revised(self, draws, {"shift": np.full_like(draws["shift"], shift)}, rng)

    def _carried(
        self, draws: Draws, frame: "FrameFile", by: Columns, rng: np.random.Generator
    ) -> tuple["Model[Any]", Draws]:
        """The estimands in another population, with a model that describes them."""
        why = "only a regression, which is fitted with covariates= and frame=, can predict one."
        raise underivable(self, "another population's estimates", why)

    def _populations(self, draws: Draws, rng: np.random.Generator) -> PopulationSource:
        """What draws a whole population for each of these draws, for `Fit.indicators`."""
        why = "they are for a mean: of a weighted survey, or of a regression with its frame."
        raise underivable(self, "indicators", why)

    def _population_size(self) -> int:
        """About how many values each of those takes."""
        return self.data.rows_used

    def closed_form(self, quantity: str, level: float) -> dict[str, np.ndarray]:
        """Summary columns that are known exactly, and replace their Monte Carlo estimates."""
        return {}

    def quantities(self) -> list[str]:
        """The variables that a summary leads with. `x_all` appears as `x` in the domain "all".

        By default it is the last one declared that has a value for each domain.
        """
        return statement.last_declared(self)

    def _estimands(self) -> Sequence[Estimand]:
        """The quantities that a fit is for, with the one to plot by default first."""
        return [Estimand(name) for name in self.quantities() if not name.endswith("_all")]

    @property
    def _categories(self) -> tuple[str, ...]:
        """The labels along the dimension "category", if the outcome has several."""
        return ()

    def _of_category(self, category: int) -> "Model[Any]":
        """The model that knows the design of that category's share, against the rest."""
        return self

    def _unshown_variables(self) -> set[str]:
        """The family's own variables, which a summary does not list among the added ones."""
        names = set(self._unshown)
        for kind in STOCK.intersection(type(self).__mro__):
            names.update(vars(kind).get("dims", ()), vars(kind).get("supports", ()))
        return names

    def _as_first_stage(self) -> FirstStage:
        """What a shift, a follow-up or a known figure needs to know of the domains."""
        raise InputError(
            f"The {self.label} model takes no shift=, follow_up= or known=. They are for a survey "
            "or a regression that has estimates. For any other, add data with model.extended."
        )

    def _sensitivity(self, draws: Draws, stream: Callable[[], np.random.Generator]) -> Sensitivity:
        """How the estimate depends on what the data cannot identify."""
        return Sensitivity(self, draws, stream)

    # The design

    @property
    def _calibrated(self) -> bool | None:
        """Whether the posterior is widened to the design's variance, if that is an option."""
        return None

    @property
    def _pooled(self) -> bool:
        """Whether `pool` ties the domains together, so that their draws need a Markov chain."""
        return False

    def _with_design_error(self, draws: Draws, rng: np.random.Generator) -> Draws:
        """Draws of domains that were sampled apart, with the error that they share put in."""
        return draws

    def _uncalibrated(self) -> Self | None:
        """The model that criteria should score in this one's place, with each row counted once."""
        return None

    def _design_correlation(
        self, quantity: str, draws: Draws, pair: np.ndarray, first: int, second: int
    ) -> Correlation:
        """The design's correlation of two domains, whose draws are `pair`."""
        return Correlation()

    def _correlation_of_categories(self, first: int, second: int) -> np.ndarray:
        """What clusters make of two categories' errors: in each domain, and last for all.

        It is infinite where the draws' own correlation is right, and NaN where it is unknown.
        """
        return np.full(len(self.data.domains) + 1, np.inf)

    def _source_of(self, quantity: str) -> str:
        """The variable that carries a quantity's design error. The quantity follows from it."""
        return quantity

    # Criteria and checks

    def _scorer(self) -> Scorer:
        """The family's way to score and to simulate its observations."""
        return ObservedScorer(self)

    def observations(self) -> Observations:
        """The units of cross-validation."""
        return self._scorer().observations()

    def log_likelihood(self, draws: Draws, which: np.ndarray) -> np.ndarray:
        """Draws by observations, for one unit of each of the observations at positions `which`."""
        return self._scorer().log_likelihood(draws, which)

    def plug_in(self, draws: Draws) -> Draws:
        """The single point at which DIC evaluates the deviance."""
        means = {name: values.mean(axis=0, keepdims=True) for name, values in draws.items()}
        return means | self._scorer().plug_in(draws)

    def statistics(self) -> dict[str, np.ndarray]:
        """Summaries of the observed sample: a scalar, or one value for each domain."""
        return self._scorer().statistics()

    def replicate(self, draws: Draws, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """`statistics` of new samples, one for each draw, with the selection simulated too."""
        return self._scorer().replicate(draws, rng)

    # Words, tables and plots

    def _wording(self) -> Wording:
        """The family's words, and the figures that it sets beside its own."""
        return Wording(self)

    @property
    def label(self) -> str:
        """What a summary's `model` column says."""
        return short_name(type(self))

    def columns(self, quantity: str, level: float) -> dict[str, Any]:
        """Further summary columns for a quantity, such as design-based estimates or bounds."""
        return self._wording().columns(quantity, level)

    def notes(self, quantity: str) -> list[str] | str:
        """Remarks on a quantity's rows: one for all, or one for each domain."""
        return self._wording().notes(quantity)

    def facts(self) -> dict[str, str]:
        """Settings that a reader should see beside the priors."""
        return self._wording().facts()

    def cautions(self, draws: Draws) -> list[str]:
        """What a reader must know before trusting this fit."""
        return self._wording().cautions(draws)

    def criteria_note(self) -> str:
        """A remark that goes with this model's criteria."""
        return self._wording().criteria_note()

    def describe(self) -> pd.DataFrame:
        """A table that describes the sample."""
        return self.data.describe()

    @property
    def _boundaries(self) -> "Boundaries | None":
        """The areas' shapes, if the model was given them."""
        return None

    def _selection_plot(self, draws: Draws, pick: "Pick") -> "Chart | None":
        """The evidence that selection or response is related to the outcome, if there is any."""
        return None

    # Sampling the domains apart

    def parts(self) -> list[Self]:
        """Independent models, one a domain, that differ only in `inputs`; or just this one."""
        return [self]

    def reusable(self) -> bool:
        """Whether the `pm.Model` depends on the data through `inputs` alone."""
        return False


STOCK.add(Model)


class AsRead(NamedTuple):
    """A family's model, and everyone who was approached if a second stage is to follow it."""

    model: Model[Any]
    approached: "Approached | None" = None


def checked_calibrate(calibrate: object) -> bool | None:
    """The option `calibrate`, which None leaves to the model."""
    if calibrate is not None and not isinstance(calibrate, bool | np.bool_):
        raise InputError(f"calibrate is {calibrate!r}. Give True or False, or leave it out.")
    return None if calibrate is None else bool(calibrate)
