"""What every model is: a checked table, named priors, and one statement in PyMC."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from copy import copy
from typing import Any, ClassVar, Generic, Self, TypeVar

import numpy as np
import pandas as pd

from nonignorable.data.record import Record
from nonignorable.models import priors as prior_tools
from nonignorable.models.draws import Draws
from nonignorable.models.lineage import Additions
from nonignorable.models.registry import find_model, register
from nonignorable.models.released import Observations, ReleasedModel
from nonignorable.support import compat
from nonignorable.support.errors import InputError, choose

__all__ = ["Draws", "Model", "Observations", "find_model"]

Data = TypeVar("Data", bound=Record)


class Model(ReleasedModel, ABC, Generic[Data], stock=True):
    """A checked table and priors. Building one samples nothing, and it never changes.

    `declare` and `potential` state the model. All that a fit reports follows from them.
    """

    family: ClassVar[str]
    """The function that fits it: "proportion", "nonresponse" or "mean"."""
    name: ClassVar[str]
    """What `model=` and a saved fit call it. By default, the name of the class."""
    assumption: ClassVar[str] = ""
    dims: ClassVar[dict[str, tuple[str, ...]]] = {}
    """The dimensions of each variable that is not a scalar."""
    supports: ClassVar[dict[str, prior_tools.Range]] = {}
    """The range of each named parameter, to which a wider prior is truncated."""
    keywords: ClassVar[dict[str, tuple[str, ...]]] = {}
    """Built-in priors that go by a word."""

    _input_dims: ClassVar[dict[str, tuple[str, ...]]] = {}
    _unkept: ClassVar[tuple[str, ...]] = ()
    """Steps of the statement that follow from other variables, so that a fit need not hold them."""
    _additions = Additions()

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        register(cls)

    def __init__(self, data: Data, priors: Mapping[str, Any] | None = None) -> None:
        self.data = data
        self._priors = self.default_priors()
        self._priors = self._replaced(priors or {})

    def __repr__(self) -> str:
        lines = [
            f"  {name} ~ {prior_tools.describe(prior)}" for name, prior in self._priors.items()
        ]
        return "\n".join([f"{type(self).__name__} of {self.data!r}", *lines])

    def build(self, *, likelihood: bool = True) -> Any:
        """A new `pm.Model`, whose likelihood is a potential.

        Without the `likelihood` it holds the priors alone, which must then be proper.
        """
        compat.pymc()
        import pymc as pm

        from nonignorable.models.parts.distributions import add_likelihood

        with compat.interpreted(), pm.Model(coords=self.coords(), model=None) as model:
            for name, value in self.inputs().items():
                pm.Data(name, value, dims=self._input_dims.get(name))
            self.declare(model, forward=not likelihood)
            self._declare_remaining(model)
            if likelihood:
                add_likelihood(model, self.potential(model))
                self._after_likelihood(model)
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

    @abstractmethod
    def sample_sizes(self) -> np.ndarray:
        """n in each domain."""

    def _declare_remaining(self, model: Any) -> None:
        """Add whatever the family needs and a subclass's `declare` left out."""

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

    @property
    def priors(self) -> dict[str, Any]:
        """The priors in force, by name."""
        return dict(self._priors)

    def with_priors(self, **priors: Any) -> Self:
        """A copy with some priors replaced. A mapping from labels replaces some domains' alone."""
        model = copy(self)
        model._priors = self._replaced(priors)
        return model

    def _replaced(self, priors: Mapping[str, Any]) -> dict[str, Any]:
        return self._priors | {
            choose("prior name", name, self._priors): self._checked(name, prior)
            for name, prior in priors.items()
        }

    def _checked(self, name: str, prior: Any) -> Any:
        if not isinstance(prior, Mapping | pd.Series):
            return prior_tools.normalise(name, prior, self.keywords.get(name, ()))
        if self.dims.get(name, ())[:1] != ("domain",) and not prior_tools.varies_by_domain(name):
            raise InputError(f"{name} does not vary by domain. Give it one prior, not a mapping.")
        return prior_tools.by_domain(name, prior, self._priors[name], self.data.domains)

    def _kept_by(self, other: "Model[Any]", *names: str) -> "Model[Any]":
        """`other`, with this model's priors for those of `names` that both have."""
        shared = [name for name in names if name in self._priors and name in other._priors]
        return other.with_priors(**{name: self._priors[name] for name in shared})


def checked_calibrate(calibrate: object) -> bool | None:
    """The option `calibrate`, which None leaves to the model."""
    if calibrate is not None and not isinstance(calibrate, bool | np.bool_):
        raise InputError(f"calibrate is {calibrate!r}. Give True or False, or leave it out.")
    return None if calibrate is None else bool(calibrate)
