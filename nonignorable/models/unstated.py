"""The base of a model that describes a fit's draws, and has no statement to work from."""

from abc import abstractmethod
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
from typing_extensions import override

from nonignorable.data.groups import Columns
from nonignorable.models.base import Data, Model
from nonignorable.models.draws import Draws

if TYPE_CHECKING:
    from nonignorable.data.covariates.frame import FrameFile


class Unstated(Model[Data]):
    """Whatever needs the statement is refused, for the reason that `build` gives."""

    @abstractmethod
    @override
    def build(self, *, likelihood: bool = True) -> NoReturn:
        """Refuse, and say why there is no `pm.Model`."""

    @override
    def default_priors(self) -> dict[str, Any]:
        return {}

    @override
    def declare(self, model: Any, forward: bool) -> None:
        self.build()

    @override
    def potential(self, model: Any) -> Any:
        self.build()

    @override
    def _carried(
        self, draws: Draws, frame: "FrameFile", by: Columns, rng: np.random.Generator
    ) -> NoReturn:
        self.build()
