"""Released members of the nonresponse models that work with the areas' rates summed out."""

from typing import Any

import numpy as np

from nonignorable.models.draws import Draws
from nonignorable.models.lineage import overrides
from nonignorable.models.released import ReleasedModel, moved

_SUMMED_OUT = "models.nonresponse.summed_out"
_STASNY = "models.nonresponse.closed_form"
_ALL = slice(None)


class ReleasedAreas(ReleasedModel, stock=True):
    """The forwarders of `AreaModel`."""

    def _summed_by_hand(self) -> bool:
        """Whether a subclass works with the rates summed out, so that its `pm.Model` has none."""
        copies = overrides(self, "evidence", "updates", "draw_areas", "draw_rates", "shapes")
        states_chances = overrides(self, "chances", "cell_chances")
        return copies and (overrides(self, "potential") or not states_chances)

    def cell_chances(self: Any, rates: list[Any]) -> list[Any]:
        """`chances`, given the rates in order."""
        return self.chances(dict(zip(self._rate_variables(), rates, strict=True)))

    def shapes(self, draws: Draws) -> np.ndarray:
        """`beta_parameters`, as draws by parameters; or by areas and parameters if they vary."""
        return moved(_SUMMED_OUT).shapes(self, draws)

    def evidence(self, shapes: np.ndarray, which: Any = _ALL) -> np.ndarray:
        """Draws by areas: the log-likelihood given the Beta parameters alone."""
        return moved(_SUMMED_OUT).evidence(self, shapes, which)

    def updates(self, latent: Any) -> list[tuple[np.ndarray, np.ndarray]]:
        """The successes and failures that each rate has seen, given z."""
        return moved(_SUMMED_OUT).updates(self, latent)

    def draw_rates(self, shapes: np.ndarray, latent: Any, rng: np.random.Generator) -> Draws:
        """The rates of every area, given their Beta parameters and z."""
        return moved(_SUMMED_OUT).draw_rates(self, shapes, latent, rng)

    def means(self, free: list[Any], math: Any) -> tuple[list[Any], Any]:
        """Every μ from unbounded coordinates, and the log Jacobian. `math` is NumPy or PyTensor."""
        return moved(_SUMMED_OUT).means(self, free, math)

    def draw_areas(self, draws: Draws, rng: np.random.Generator) -> Draws:
        """The rates and z of every area, given whatever was sampled."""
        return moved("models.nonresponse.prediction").draw_areas(self, draws, rng)

    def bounds(self, *, overall: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """The share of successes if no nonrespondent is one, and if all are."""
        return self.data.bounds(overall=overall)


class ReleasedNonignorable(ReleasedAreas, stock=True):
    """The forwarders of `NonignorableNonresponse`."""

    def counts(self, which: Any = _ALL) -> np.ndarray:
        """The rows n, r and y, as the compiled sums take them."""
        return moved(_SUMMED_OUT).counts(self, which)


class ReleasedStasny(ReleasedAreas, stock=True):
    """The forwarders of Stasny's models."""

    def _summed_by_hand(self) -> bool:
        return False

    def draw_given_shapes(self, size: int, rng: np.random.Generator) -> Draws:
        """Exact draws of the rates and z."""
        return moved("inference.nonresponse.exact").draw_given_shapes(self, size, rng)

    def latent_distribution(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Every area and value of z that matters to the rates, with its probability ω."""
        return moved(_STASNY).latent_distribution(self)
