"""Released members of the model classes whose work is done in another layer.

Each forwards to the module of the model's family in that layer. The library calls them through the
model, so a subclass's override takes effect. Nothing here says what a model assumes.
"""

from dataclasses import dataclass
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from typing import Any, ClassVar, Self

import numpy as np

from nonignorable.models.draws import Draws
from nonignorable.models.lineage import STOCK, underivable


@dataclass(frozen=True)
class Observations:
    """The distinct observations that criteria score, each standing for `counts` units."""

    labels: list[str]
    counts: np.ndarray
    domain: np.ndarray
    domains: tuple[str, ...]
    values: np.ndarray
    """What was observed. Fits are comparable only when these and the counts agree."""
    weight: np.ndarray | None = None
    """What each one's score counts for, if not 1."""
    power: np.ndarray | None = None
    """The power to which each one's likelihood was raised in the fit, if not 1."""
    cluster: np.ndarray | None = None


def moved(module: str) -> Any:
    """A module of a higher layer, which imports the models and so must wait until it is needed."""
    return import_module(f"nonignorable.{module}")


@cache
def _if_present(module: str) -> Any:
    """A family has no file for work that it does not do."""
    return moved(module) if find_spec(f"nonignorable.{module}") else None


_COMPLETION = "models.{}.prediction"
_PARTS = "inference.{}.parts"
_CLOSED_FORM = "models.{}.closed_form"
_SCORING = "models.{}.scoring"
_COLUMNS = "models.{}.columns"
_WORDING = "models.{}.wording"
_REQUIRED = object()


class _Tuning:
    """One of NUTS's settings for a class."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, model: object, owner: type) -> Any:
        return getattr(moved("inference.tuning").tuning(owner), self.name)


class ReleasedModel:
    """The forwarders that every model has."""

    name: ClassVar[str]
    data: Any
    _folder: ClassVar[str] = ""
    """The family's folder in each layer. A model of no family of ours has none."""

    target_accept = _Tuning()
    nuts_tune = _Tuning()
    nuts_thin = _Tuning()

    def __init_subclass__(cls, stock: bool = False) -> None:
        super().__init_subclass__()
        if stock:
            STOCK.add(cls)

    def _forward(self, module: str, member: str, *arguments: Any, default: Any = _REQUIRED) -> Any:
        source = _if_present(module.format(self._folder)) if self._folder else None
        if work := getattr(source, member, None):
            return work(self, *arguments)
        if default is _REQUIRED:
            raise underivable(self, member, "it is of no family. Define that method.")
        return default

    def parts(self) -> list[Self]:
        """Independent models, one a domain, that differ only in `inputs`; or just this one."""
        return self._forward(_PARTS, "parts", default=[self])

    def reusable(self) -> bool:
        """Whether the `pm.Model` depends on the data through `inputs` alone."""
        return getattr(self, "_part", None) is not None

    def complete(self, draws: Draws, rng: np.random.Generator) -> Draws:
        """Add what follows exactly from the sampled parameters, such as the finite share."""
        return self._forward(_COMPLETION, "complete", draws, rng, default=draws)

    def extra(self, quantity: str, draws: Draws, rng: np.random.Generator) -> np.ndarray | None:
        """Draws of a quantity that is computed only when asked for."""
        return self._forward(_COMPLETION, "extra", quantity, draws, rng, default=None)

    def shifted(self, draws: Draws, shift: float, rng: np.random.Generator) -> Draws:
        """The completed draws if the nonrespondents' `shift` were known."""
        known = {"shift": np.full_like(draws["shift"], shift)}
        return moved("inference.revision").revised(self, draws, known, rng)

    def closed_form(self, quantity: str, level: float) -> dict[str, np.ndarray]:
        """Summary columns that are known exactly, and replace their Monte Carlo estimates."""
        return self._forward(_CLOSED_FORM, "closed_form", quantity, level, default={})

    def observations(self) -> Observations:
        """The units of cross-validation."""
        return self._forward(_SCORING, "observations")

    def log_likelihood(self, draws: Draws, which: np.ndarray) -> np.ndarray:
        """Draws by observations, for one unit of each of the observations at positions `which`."""
        return self._forward(_SCORING, "log_likelihood", draws, which)

    def plug_in(self, draws: Draws) -> Draws:
        """The single point at which DIC evaluates the deviance."""
        means = {name: values.mean(axis=0, keepdims=True) for name, values in draws.items()}
        return means | self._forward(_SCORING, "plug_in", draws, default={})

    def statistics(self) -> dict[str, np.ndarray]:
        """Summaries of the observed sample: a scalar, or one value for each domain."""
        return self._forward(_SCORING, "statistics")

    def replicate(self, draws: Draws, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """`statistics` of new samples, one for each draw, with the selection simulated too."""
        return self._forward(_SCORING, "replicate", draws, rng)

    def quantities(self) -> list[str]:
        """The variables that a summary shows. One named `x_all` appears as `x` in domain "all"."""
        return self._forward(_COLUMNS, "quantities")

    def columns(self, quantity: str, level: float) -> dict[str, Any]:
        """Further summary columns for a quantity, such as design-based estimates or bounds."""
        return self._forward(_COLUMNS, "columns", quantity, level, default={})

    def notes(self, quantity: str) -> list[str] | str:
        """Remarks on a quantity's rows: one for all, or one for each domain."""
        return self._forward(_WORDING, "notes", quantity, default="")

    def facts(self) -> dict[str, str]:
        """Settings that a reader should see beside the priors."""
        return self._forward(_WORDING, "facts", default={})

    def cautions(self, draws: Draws) -> list[str]:
        """What a reader must know before trusting this fit."""
        return self._forward(_WORDING, "cautions", draws, default=[])

    def criteria_note(self) -> str:
        """A remark that goes with this model's criteria."""
        return self._forward(_WORDING, "criteria_note", default="")

    @property
    def label(self) -> str:
        """What a summary's `model` column says."""
        return self._forward(_WORDING, "label", default=self.name)

    def describe(self) -> Any:
        """A DataFrame that describes the sample."""
        return self.data.describe()


STOCK.add(ReleasedModel)
