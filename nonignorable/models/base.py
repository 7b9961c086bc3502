"""What every model offers to the samplers, the diagnostics and the reports."""

import pkgutil
from abc import ABC, abstractmethod
from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass
from importlib import import_module
from typing import Any, ClassVar, Generic, Self, TypeVar

import numpy as np

from nonignorable import compat
from nonignorable.data.record import Record
from nonignorable.errors import InputError, choose
from nonignorable.models import priors as prior_tools

Draws = dict[str, np.ndarray]
"""Arrays by variable name. The first axis runs over draws, chain after chain."""

Data = TypeVar("Data", bound=Record)
_REGISTRY: dict[tuple[str, str], type["Model[Any]"]] = {}


@dataclass(frozen=True)
class Observations:
    """The distinct observations that criteria score, each standing for `counts` units."""

    labels: list[str]
    counts: np.ndarray
    domain: np.ndarray
    domains: tuple[str, ...]
    values: np.ndarray
    """What was observed. Fits are comparable only when these and the counts agree."""


class Model(ABC, Generic[Data]):
    """A checked table and priors. Building one samples nothing, and it never changes."""

    family: ClassVar[str]
    """The function that fits it: "proportion", "nonresponse" or "mean"."""
    name: ClassVar[str]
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
    """How hard the posterior's shape makes a gradient-based sampler work."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "name" in vars(cls):
            _REGISTRY.setdefault((cls.family, cls.name), cls)

    def __init__(self, data: Data, priors: Mapping[str, Any] | None = None) -> None:
        self.data = data
        self._priors = self.default_priors()
        self._priors = self._replaced(priors or {})

    @property
    def priors(self) -> dict[str, Any]:
        """The priors in force, by name."""
        return dict(self._priors)

    def with_priors(self, **priors: Any) -> Self:
        """A copy with some priors replaced."""
        model = copy(self)
        model._priors = self._replaced(priors)
        return model

    def _replaced(self, priors: Mapping[str, Any]) -> dict[str, Any]:
        return self._priors | {
            choose("prior name", name, self._priors): prior_tools.normalise(
                name, prior, self.keywords.get(name, ())
            )
            for name, prior in priors.items()
        }

    def __repr__(self) -> str:
        lines = [f"  {name} ~ {prior_tools.describe(it)}" for name, it in self._priors.items()]
        return "\n".join([f"{type(self).__name__} of {self.data!r}", *lines])

    def build(self, *, likelihood: bool = True) -> Any:
        """A new `pm.Model`, whose likelihood is a potential.

        Without the `likelihood` it holds the priors alone, in a form that samples forward.
        """
        compat.arviz()
        import pymc as pm

        with compat.interpreted(), pm.Model(coords=self.coords()) as model:
            for name, value in self.inputs().items():
                pm.Data(name, value)
            self.declare(model, forward=not likelihood)
            if likelihood:
                pm.Potential("likelihood", self.potential(model))
        return model

    def variable(self, name: str, alias: str | None = None) -> Any:
        """Inside `declare`, create the variable that a named prior describes."""
        prior, dims = self._priors[name], self.dims.get(name, ())
        return prior_tools.create(alias or name, prior, self.supports.get(name), dims)

    @abstractmethod
    def default_priors(self) -> dict[str, Any]:
        """Every named prior, with its default."""

    @abstractmethod
    def declare(self, model: Any, forward: bool) -> None:
        """Add the parameters to `model`. With `forward`, no prior may be a potential."""

    @abstractmethod
    def potential(self, model: Any) -> Any:
        """The log-likelihood, as a function of the declared parameters."""

    @abstractmethod
    def complete(self, draws: Draws, rng: np.random.Generator) -> Draws:
        """Add what follows exactly from the sampled parameters, such as the finite share."""

    @abstractmethod
    def quantities(self) -> list[str]:
        """The variables that a summary shows. One named `x_all` appears as `x` in domain "all"."""

    @abstractmethod
    def sample_sizes(self) -> np.ndarray:
        """n in each domain."""

    @abstractmethod
    def observations(self) -> Observations:
        """The units of cross-validation."""

    @abstractmethod
    def log_likelihood(self, draws: Draws, which: np.ndarray) -> np.ndarray:
        """Draws by observations, for one unit of each of the observations at positions `which`."""

    @abstractmethod
    def replicate(self, draws: Draws, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """`statistics` of new samples, one for each draw, with the selection simulated too."""

    @abstractmethod
    def statistics(self) -> dict[str, np.ndarray]:
        """Summaries of the observed sample: a scalar, or one value for each domain."""

    @property
    def label(self) -> str:
        """What a summary's `model` column says."""
        return self.name

    def facts(self) -> dict[str, str]:
        """Settings that a reader should see beside the priors."""
        return {}

    def options(self) -> dict[str, Any]:
        """The constructor's other keywords, as JSON values."""
        return {}

    def coords(self) -> dict[str, list[Any]]:
        return {"domain": list(self.data.domains)}

    def inputs(self) -> dict[str, np.ndarray]:
        """Arrays that enter the `pm.Model` as `pm.Data`."""
        return {}

    def parts(self) -> list[Self]:
        """Independent models, one a domain, that differ only in `inputs`; or just this one."""
        return [self]

    def reusable(self) -> bool:
        """Whether the `pm.Model` depends on the data through `inputs` alone."""
        return False

    def extra(self, quantity: str, draws: Draws, rng: np.random.Generator) -> np.ndarray | None:
        """Draws of a quantity that is computed only when asked for."""
        return None

    def shifted(self, draws: Draws, shift: float, rng: np.random.Generator) -> Draws:
        """The completed draws if the nonrespondents' `shift` were known."""
        return self.complete(draws | {"shift": np.full_like(draws["shift"], shift)}, rng)

    def closed_form(self, quantity: str, level: float) -> dict[str, np.ndarray]:
        """Summary columns that are known exactly, and replace their Monte Carlo estimates."""
        return {}

    def columns(self, quantity: str, level: float) -> dict[str, Any]:
        """Further summary columns for a quantity, such as design-based estimates or bounds."""
        return {}

    def notes(self, quantity: str) -> list[str] | str:
        """Remarks on a quantity's rows: one for all, or one for each domain."""
        return ""

    def cautions(self, draws: Draws) -> list[str]:
        """What a reader must know before trusting this fit."""
        return []

    def plug_in(self, draws: Draws) -> Draws:
        """The single point at which DIC evaluates the deviance."""
        return {name: values.mean(axis=0, keepdims=True) for name, values in draws.items()}

    def criteria_note(self) -> str:
        """A remark that goes with this model's criteria."""
        return ""

    def baseline(self) -> "Model[Any] | None":
        """The model that is shown beside this one, which ignores the selection or nonresponse."""
        return None

    def describe(self) -> Any:
        """A DataFrame that describes the sample."""
        return getattr(self.data, "describe")()  # noqa: B009


def find_model(family: str, name: str) -> type[Model[Any]]:
    """The class of a model, from this package's files or wherever else it was defined."""
    if (family, str(name)) not in _REGISTRY:
        package = import_module(__name__.rpartition(".")[0])
        for module in pkgutil.iter_modules(package.__path__):
            if not module.ispkg:
                import_module(f"{package.__name__}.{module.name}")
    names = [known for kind, known in _REGISTRY if kind == family]
    if not names:
        raise InputError(f"Unknown model family {family!r}. Import the module that defines it.")
    return _REGISTRY[family, choose("model", name, names)]
