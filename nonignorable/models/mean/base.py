"""What the models of a mean under Poisson sampling share."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from nonignorable.data.frame import Frame
from nonignorable.errors import InputError
from nonignorable.models.base import Draws, Model, Observations
from nonignorable.models.priors import POSITIVE

DIFFUSE = 0.001
_NEEDS_FRAME = "needs the whole frame: add the nonsampled units, with a blank outcome"


class MeanModel(Model[Frame]):
    """A normal model for each unit's outcome given its size.

    Built-in priors are set on the outcome standardised by its sample mean (`centre`) and sd
    (`unit`), so results do not depend on its units. Variables, and users' priors, are in the
    outcome's own units.
    """

    family = "mean"
    supports: ClassVar = dict.fromkeys(("sigma", "sigma_size", "smoothing"), POSITIVE)
    least: ClassVar[int] = 4
    """The fewest sampled units that the model can use."""
    regression: ClassVar[bool] = True
    """Whether the outcome is regressed on size, which needs the whole frame and varying sizes."""

    def __init__(self, data: Frame, priors: Mapping[str, Any] | None = None) -> None:
        if self.regression and not data.whole:
            raise InputError(
                f"The {self.name} model {_NEEDS_FRAME}, and leave out population=. With the "
                "sampled rows alone, model 'pfeffermann' gives the superpopulation mean."
            )
        # A probability of 1 hides how large the unit is. It adds its known outcome, and no more.
        self.scored = ~((data.capped and data.rest_size.size > 0) & (data.probability == 1))
        self.used = self.scored | (not self.regression)
        self.outcome, self.size = data.outcome[self.used], data.size[self.used]
        if self.outcome.size < self.least:
            besides = "" if self.used.all() else " besides those taken with certainty"
            raise InputError(
                f"Too few sampled units: {self.outcome.size}{besides}. "
                f"The {self.name} model needs at least {self.least}."
            )
        if self.regression and np.ptp(self.size) <= 1e-9 * self.size.max():
            raise InputError(
                "The size or probability is constant over the sampled units, so it cannot predict "
                "the outcome. Give a size that varies, or use model 'pfeffermann'."
            )
        if np.ptp(self.outcome) == 0:
            raise InputError(
                f"The outcome is constant, at {self.outcome[0]:g}, so its spread cannot be "
                "estimated. Check the outcome's column."
            )
        self.centre, self.unit = float(self.outcome.mean()), float(self.outcome.std(ddof=1))
        self.standardised = (self.outcome - self.centre) / self.unit
        super().__init__(data, priors)

    @abstractmethod
    def conditional(
        self, draws: Draws, size: np.ndarray, probability: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Draws by units: the mean and sd of the outcome at these sizes and probabilities."""

    @abstractmethod
    def finite_mean(self, draws: Draws, rng: np.random.Generator) -> np.ndarray:
        """Draws of the mean over all N units."""

    def located(self, name: str, centre: float, unit: float, forward: bool) -> Any:
        """Declare a real parameter, whose built-in prior is flat."""
        import pymc as pm

        if not isinstance(self._priors[name], str):
            return self.variable(name)
        if forward:
            raise _too_vague(name, self._priors[name])
        return pm.Deterministic(name, centre + unit * pm.Flat(f"{name}_raw"))

    def spread(self, name: str, unit: float, forward: bool) -> Any:
        """Declare an sd, whose built-in prior is flat in its logarithm, or diffuse."""
        import pymc as pm

        if not isinstance(self._priors[name], str):
            return self.variable(name)
        if forward:
            raise _too_vague(name, self._priors[name])
        logarithm = pm.Flat(f"{name}_raw")
        if self._priors[name] == "diffuse":
            pm.Potential(f"{name}_prior", diffuse(2 * logarithm, pm.math))
        return pm.Deterministic(name, unit * pm.math.exp(logarithm))

    def coords(self) -> dict[str, list[Any]]:
        return {}

    def complete(self, draws: Draws, rng: np.random.Generator) -> Draws:
        if not self.data.whole:
            return draws
        mean = self.finite_mean(draws, rng)
        return draws | {"finite_mean": mean, "total": mean * self.data.population}

    def extra(self, quantity: str, draws: Draws, rng: np.random.Generator) -> np.ndarray | None:
        return np.full(len(draws["sigma"]), np.nan) if quantity in self.quantities() else None

    def quantities(self) -> list[str]:
        return ["mu", "finite_mean", "total"][0 if "mu" in self._priors else 1 :]

    def sample_sizes(self) -> np.ndarray:
        return np.array([self.data.outcome.size])

    def columns(self, quantity: str, level: float) -> dict[str, Any]:
        factor = {"mu": 1, "finite_mean": 1, "total": self.data.population}.get(quantity, np.nan)
        return {name: value * factor for name, value in self.data.estimates().items()}

    def notes(self, quantity: str) -> str:
        if quantity == "mu":
            return "" if self.used.all() else "of the units below certainty"
        if quantity not in self.quantities():
            return ""
        if not self.data.whole:
            return _NEEDS_FRAME
        return "" if self.data.rest_size.size else "known exactly: every unit was sampled"

    def observations(self) -> Observations:
        n = int(self.scored.sum())
        return Observations(
            labels=[f"unit {index + 1}" for index in range(n)],
            counts=np.ones(n, dtype=int),
            domain=np.zeros(n, dtype=int),
            domains=self.data.domains,
            values=self.data.outcome[self.scored],
        )

    def log_likelihood(self, draws: Draws, which: np.ndarray) -> np.ndarray:
        data, units = self.data, np.flatnonzero(self.scored)[which]
        mean, sd = self.conditional(draws, data.size[units], data.probability[units])
        return -0.5 * ((data.outcome[units] - mean) / sd) ** 2 - np.log(sd * np.sqrt(2 * np.pi))

    def statistics(self) -> dict[str, np.ndarray]:
        return _statistics(self.outcome)

    def replicate(self, draws: Draws, rng: np.random.Generator) -> dict[str, np.ndarray]:
        sizes = np.append(self.size, self.data.rest_size)
        chances = np.append(self.data.probability[self.used], self.data.rest_probability)
        samples = []
        for index in range(len(draws["sigma"])):
            # A new Poisson sample of the frame. Without a frame, the same units again.
            units = np.flatnonzero(rng.random(sizes.size) < chances)
            if units.size < 2 or not self.data.whole:
                units = np.arange(self.size.size)
            draw = {name: values[index : index + 1] for name, values in draws.items()}
            outcome = rng.normal(*self.conditional(draw, sizes[units], chances[units]))
            samples.append(_statistics(outcome[0]))
        return {name: np.array([sample[name] for sample in samples]) for name in samples[0]}


def diffuse(log_variance: Any, math: Any) -> Any:
    """The log density of log σ² when 1/σ² ~ Gamma(0.001, 0.001), as in the paper."""
    return -DIFFUSE * (log_variance + math.exp(-log_variance))


def _too_vague(name: str, prior: str) -> InputError:
    return InputError(
        f"The {prior} prior on {name} is too vague to simulate from. "
        "Replace it with a proper one, using with_priors."
    )


def _statistics(outcome: np.ndarray) -> dict[str, np.ndarray]:
    return {
        "sample mean": outcome.mean(),
        "sample sd": outcome.std(ddof=1),
        "sample median": np.median(outcome),
        "smallest value": outcome.min(),
        "largest value": outcome.max(),
    }
