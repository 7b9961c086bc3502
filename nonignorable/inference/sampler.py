"""What a sampler is, and what a family may offer to spare its stock models PyMC's general way."""

from collections.abc import Callable, Hashable, Iterator, Mapping
from copy import copy
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from nonignorable.inference.posterior import Posterior, Run, Settings
from nonignorable.models.base import Model
from nonignorable.models.draws import Draws
from nonignorable.models.refusals import unrecognised
from nonignorable.models.shift import PREDICTED

if TYPE_CHECKING:
    from nonignorable.inference.density import Reparameterisation


class Unsuited(Exception):
    """Raised by a fast sampler that finds, as it runs, that the job is one for NUTS."""


@dataclass(frozen=True)
class Thinning:
    """What a sampler's thinning costs in memory."""

    held: float = 0
    """The numbers that it holds for each iteration, kept or not."""
    default: int = 1


@dataclass(frozen=True)
class Sampler:
    """An algorithm, and its own account of what it handles."""

    name: str
    models: tuple[type, ...]
    """Exactly these classes, since a subclass may change the density. Empty means any."""
    run: Callable[..., Run]
    """Given the model, the settings and a generator."""
    refusal: Callable[[Any], str | None] = lambda model: None
    """Why it cannot sample a model of those classes, if it cannot."""
    thinning: Callable[[Any, int], Thinning | None] = lambda model, width: Thinning()
    """Given the model and the numbers in one of its draws. It is None if `thin` has no effect."""


def never_thins(model: Any, width: int) -> None:
    """The `thinning` of a sampler whose draws are independent."""


@dataclass(frozen=True)
class Outline:
    """What can be had, known before any of it is computed."""

    free: dict[str, int]
    """Each variable with a log prior, and how many of its last axes that density joins."""
    simulated: list[str]
    """The variables that have prior draws. An improper prior has none."""
    whole: bool = False
    """Whether those are all of them, so that data can be simulated too."""

    @classmethod
    def of_proper_priors(cls, free: Mapping[str, int], draws: Draws) -> "Outline":
        """Where every variable but the predicted ones can be simulated."""
        simulated = [name for name in draws if name not in PREDICTED]
        return cls(dict(sorted(free.items())), simulated, whole=True)


class Shortcuts:
    """A family's fast samplers, and whatever else they need. The defaults offer nothing."""

    serves: type[Model[Any]] | tuple[type[Model[Any]], ...] = ()
    reweights = False
    """Whether its fast draws can be corrected for a new prior."""

    def samplers(self, name: str) -> Iterator[Sampler]:
        """The samplers that `sampler=name` may mean, fastest first, each imported when reached."""
        return iter(())

    def stock_model(self, model: Any) -> Model[Any]:
        """The model with a default in place of each prior that the fast samplers lack."""
        stock: Model[Any] = copy(model)
        defaults = self.stand_ins(model)
        stock._priors = model.priors | {name: defaults[name] for name in unrecognised(model)}
        stock._calibrate = model._calibrated
        return stock

    def stand_ins(self, model: Any) -> dict[str, Any]:
        """The priors that take the place of those."""
        return dict(model.default_priors())

    def variable_name(self, model: Any, name: str) -> str:
        """The variable of the `pm.Model` that has this prior, if the prior is the user's."""
        return name

    def can_reweight(self, model: Any, name: str) -> bool:
        """Whether the fast draws hold all of that variable."""
        return True

    def working_draws(self, model: Any, draws: Draws, rng: np.random.Generator) -> Draws:
        """A stock `pm.Model`'s other free variables, which a fast sampler has no need to draw."""
        return {}

    def outline(self, model: Any, draws: Draws) -> Outline | None:
        """A stock model's under plain priors, which keeps PyMC unloaded until a group is read."""
        return None

    def reparameterise(self, model: Any, built: Any) -> "Reparameterisation | None":
        """A better form of the density for NUTS, if one applies to this `pm.Model`."""
        return None

    def graph_key(self, model: Any) -> Hashable:
        """What reusable models must share to share a graph, besides their priors and shapes."""
        return None

    def calibrated_data(self, model: Any) -> dict[str, np.ndarray]:
        """The `pm.Data` in which a calibrated model differs from its uncalibrated one."""
        return {}

    def borrow(
        self, model: Any, rival: Posterior, settings: Settings, rng: np.random.Generator
    ) -> Run | None:
        """A baseline's run from what NUTS has done for its stock `rival`, with nothing compiled."""
        return None
