"""Released members of the models of a mean that are copies in NumPy, or serve a sampler."""

from typing import Any

import numpy as np

from nonignorable.models.draws import Draws
from nonignorable.models.lineage import overrides
from nonignorable.models.released import ReleasedModel, moved

_REVERSED = "models.mean.reversed_form"


class ReleasedMean(ReleasedModel, stock=True):
    """The forwarders of `MeanModel`."""

    def conditional(
        self, draws: Draws, size: np.ndarray, probability: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Draws by units: the mean and sd of the outcome at these sizes and probabilities."""
        return moved("models.mean.outcomes").conditional(self, draws, size, probability)

    def finite_mean(self, draws: Draws, rng: np.random.Generator) -> np.ndarray:
        """Draws of the mean over all N units."""
        return moved("models.mean.prediction").finite_mean(self, draws, rng)


class ReleasedPfeffermann(ReleasedMean, stock=True):
    """What lets an override of `PfeffermannMean.moments` change the likelihood."""

    def potential(self: Any, model: Any) -> Any:
        """The log-likelihood, as a function of the declared parameters."""
        import pytensor.tensor as pt

        if not overrides(self, "moments") or overrides(self, "outcome_distribution"):
            return super().potential(model)  # type: ignore[misc]
        mean, variance, weight = self.moments()
        n = self.outcome.size
        squares = (n - 1) * variance + weight * (model["mu"] - mean) ** 2
        return -n * pt.log(model["sigma"]) - squares / (2 * model["sigma"] ** 2)


class ReleasedPredictive(ReleasedMean, stock=True):
    """The forwarders of `PredictiveMean`."""

    def reversed(self) -> Any:
        """The sums of the same bivariate normal, factored as size and then outcome given size."""
        return moved(_REVERSED).reverse(self)

    def original(
        self, fit: Any, size_variance: Any, variance: Any, noise: Any, math: Any
    ) -> tuple[dict[str, Any], Any]:
        """The model's parameters and the log weight, from the reversed form's."""
        return moved(_REVERSED).original(self, fit, size_variance, variance, noise, math)
