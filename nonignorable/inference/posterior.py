"""The settings of a run, what a sampler returns, and the finished posterior."""

import zlib
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from numbers import Real
from typing import Any

import numpy as np
from typing_extensions import override

from nonignorable.models.base import Model
from nonignorable.models.draws import Draws, LabelledDraws
from nonignorable.models.lineage import Additions, with_additions
from nonignorable.models.sensitivity import Sensitivity
from nonignorable.support import limits
from nonignorable.support.errors import InputError, whole_number

APPROXIMATIONS = ("advi", "pathfinder")
UNKNOWN = "unchecked"
"""The sampler of a trace that does not say how it was drawn."""
PARETO_K = "pareto_k"


@dataclass(frozen=True)
class Settings:
    """`draws` are kept in each chain. Settings left at None are the sampler's choice."""

    draws: int = 1000
    chains: int = 4
    seed: int = 1
    tune: int | None = None
    thin: int | None = None
    target_accept: float | None = None
    """The acceptance rate that NUTS tunes its steps to. Nearer 1, the steps are smaller."""

    def __post_init__(self) -> None:
        if (rate := self.target_accept) is not None:
            if not isinstance(rate, Real) or not 0 < float(rate) < 1:
                raise InputError(
                    f"target_accept is {rate!r}. Give a number between 0 and 1, such as 0.95."
                )
            object.__setattr__(self, "target_accept", float(rate))
        ranges = {
            "draws": (10, limits.DRAWS),
            "chains": (1, limits.CHAINS),
            "seed": (0, None),
            "tune": (1, limits.DRAWS),
            "thin": (1, 10_000),
        }
        for name, (least, most) in ranges.items():
            if (value := getattr(self, name)) is not None or name not in ("tune", "thin"):
                object.__setattr__(self, name, whole_number(name, value, least, most))

    @property
    def total(self) -> int:
        return self.draws * self.chains

    def rng(self, *stream: int) -> np.random.Generator:
        """An independent generator for each `stream`, the same wherever it is made."""
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=stream))

    def stream(self, purpose: str) -> np.random.Generator:
        """A generator for work done after sampling, which a loaded fit repeats."""
        return self.rng(2, zlib.crc32(purpose.encode()))


class Deferred:
    """Draws that are made when first wanted, or when they are pickled."""

    def __init__(self, source: Callable[[], Draws] | Draws) -> None:
        self._source = source

    def __call__(self) -> Draws:
        if callable(self._source):
            self._source = self._source()
        return self._source

    @override
    def __reduce__(self) -> tuple[type, tuple[Draws]]:
        return Deferred, (self(),)


@dataclass(frozen=True)
class Run(LabelledDraws):
    """A sampler's output for one model, or one part of it. Most fields are `Posterior`'s."""

    diverging: np.ndarray | None = None
    compile_seconds: float = 0.0
    additions: Additions = field(default_factory=Additions)
    statistics: Draws = field(default_factory=dict)
    route: str = ""
    prepared: Any = None
    off_grid: Draws = field(default_factory=dict)
    """Variables that were drawn on a grid, spread over its cells so that they can be reweighted."""
    added_log_likelihood: Draws = field(default_factory=dict)
    cautions: tuple[str, ...] = ()
    is_checked: bool = False
    """Whether those already tell of any known figure that conflicts with the model."""


@dataclass(frozen=True, eq=False)
class Posterior:
    """Draws, with the model and the settings that gave them."""

    model: Model[Any]
    sampler: str
    settings: Settings
    draws: Draws
    dims: dict[str, tuple[str, ...]]
    coords: dict[str, list[Any]]
    diverging: np.ndarray | None = None
    """Draws by separately sampled parts: one column, or one for each domain."""
    extended: bool = False
    """Whether the user added to the `pm.Model`, which puts closed forms out of reach."""
    seconds: float = 0.0
    compile_seconds: float = 0.0
    additions: Additions = field(default_factory=Additions)
    left_out: tuple[str, ...] = ()
    """For a baseline, the parts of the fit beside it that it does not share."""
    working: Draws = field(default_factory=dict)
    """Free variables of the `pm.Model` that are only steps toward the `draws`."""
    statistics: Draws = field(default_factory=dict)
    """The sampler's other statistics, each shaped like `diverging`."""
    route: str = ""
    """How a prior that the stock samplers lack was dealt with."""
    prepared: Any = None
    """The `nuts.Prepared` that sampled the whole model, if this process did."""
    settled: Model[Any] | None = None
    """If NUTS did not run, the model with its priors' functions as they stood at the time."""
    uncalibrated: Deferred | None = None
    """For a calibrated fit, the draws that criteria score."""
    added_log_likelihood: Draws = field(default_factory=dict)
    """That of each observed variable in the `pm.Model`, by its name."""
    cautions: tuple[str, ...] = ()
    """What a reader must know of how these draws came to be."""

    @property
    def is_direct(self) -> bool:
        """Whether the draws come from the posterior at once, with no chain to converge."""
        return self.sampler == "exact" or (self.sampler == "reweighted" and not self.model._pooled)

    @property
    def is_approximate(self) -> bool:
        """Whether the draws are, or may be, those of an approximation. R-hat cannot judge them."""
        return self.sampler in (*APPROXIMATIONS, UNKNOWN)

    @property
    def pareto_k(self) -> float | None:
        """How heavy a tail an approximation's importance weights have."""
        return float(self.statistics[PARETO_K].max()) if PARETO_K in self.statistics else None

    @property
    def as_sampled(self) -> Model[Any]:
        """The model, knowing what its `pm.Model` added. Numbers are asked of this one."""
        return with_additions(self.model, self.additions)

    def by_chain(self, values: np.ndarray) -> np.ndarray:
        """Split the first axis into chains and draws."""
        return values.reshape(self.settings.chains, -1, *values.shape[1:])

    @cached_property
    def sensitivity(self) -> Sensitivity:
        """How the estimate depends on what the data cannot identify."""
        return self.as_sampled._sensitivity(self.draws, partial(self.settings.stream, "tipping"))

    def scored(self) -> "Posterior":
        """The posterior with the draws that criteria score, which are sampled when first wanted.

        Calibration widens a posterior on purpose, and by more for one model than for another. A
        wider posterior predicts the real counts worse, so scoring it would judge the calibration.
        """
        if self.uncalibrated is None or (model := self.model._uncalibrated()) is None:
            return self
        return replace(self, model=model, draws=self.uncalibrated(), uncalibrated=None)


def leaving_behind(model: Model[Any], names: tuple[str, ...]) -> Model[Any]:
    """A fit's model, which knows that sampling it again would leave out these additions."""
    if set(names) <= set(model._left_behind):
        return model
    marked = copy(model)
    marked._left_behind = tuple(dict.fromkeys([*model._left_behind, *names]))
    return marked
