"""What the models of a mean under Poisson sampling share."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from typing_extensions import override

from nonignorable.data.amounts import refuse_constant
from nonignorable.data.estimands import FINITE_MEAN, MEAN, MEANS, TOTAL, Estimand, names_of
from nonignorable.models.draws import Draws
from nonignorable.models.mean import prediction
from nonignorable.models.mean.frame import Frame
from nonignorable.models.mean.scoring import FrameScorer
from nonignorable.models.mean.vague import VaguePriors
from nonignorable.models.mean.wording import NEEDS_FRAME, FrameWording
from nonignorable.models.priors import POSITIVE
from nonignorable.models.scoring import Scorer
from nonignorable.models.wording import Wording
from nonignorable.support.errors import InputError

if TYPE_CHECKING:
    from nonignorable.support.chart import Chart, Pick


class MeanModel(VaguePriors[Frame], stock=True):
    """A model for each unit's outcome Y, given its size c and its selection probability π.

    `outcome_distribution` states it. From that come the likelihood of the sampled units, and the
    finite mean, which adds a draw for each of the others.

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

    _unshown = ("mu", "intercept", "slope", "power")
    _outcome_level = ("mu", "intercept", "coefficients")

    def __init__(self, data: Frame, priors: Mapping[str, Any] | None = None) -> None:
        if self.regression and not data.whole:
            raise InputError(
                f"The {self.name} model {NEEDS_FRAME}, and leave out population=. With the "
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
        refuse_constant(self.outcome)
        self.centre, self.unit = float(self.outcome.mean()), float(self.outcome.std(ddof=1))
        self.standardised = (self.outcome - self.centre) / self.unit
        super().__init__(data, priors)

    def outcome_distribution(self, model: Any, size: np.ndarray, probability: np.ndarray) -> Any:
        """The outcomes of units with these sizes and probabilities, as a PyMC `.dist()`."""
        raise InputError(f"The {self.name} model has no likelihood. Define outcome_distribution.")

    def true_distribution(self, model: Any, size: np.ndarray, probability: np.ndarray) -> Any:
        """The true outcomes, if they are not the recorded ones. The sample is then not counted."""
        return self.outcome_distribution(model, size, probability)

    def nonsampled_distribution(self, model: Any, size: np.ndarray, probability: np.ndarray) -> Any:
        """The true outcomes of such units, given that they were not sampled."""
        return self.true_distribution(model, size, probability)

    @override
    def potential(self, model: Any) -> Any:
        from nonignorable.models.parts.graph import log_density_in

        outcomes = self.outcome_distribution(model, self.size, self.data.probability[self.used])
        return log_density_in(model, outcomes, self.outcome).sum()

    def _sampled_total(self) -> float:
        """What the sampled units add to the population's total."""
        return float(self.data.outcome.sum())

    @override
    def coords(self) -> dict[str, list[Any]]:
        return {}

    def conditional(
        self, draws: Draws, size: np.ndarray, probability: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Draws by units: the mean and sd of the outcome at these sizes and probabilities."""
        return FrameScorer(self).moments(draws, (size, probability))

    def finite_mean(self, draws: Draws, rng: np.random.Generator) -> np.ndarray:
        """Draws of the mean over all N units."""
        return prediction.finite_mean(self, draws, rng)

    def _stock_moments(
        self, draws: Draws, size: np.ndarray, probability: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """A stock model's shortcut for `conditional`."""
        raise NotImplementedError

    def _stock_finite_mean(self, draws: Draws, rng: np.random.Generator) -> np.ndarray:
        """A stock model's shortcut for `finite_mean`."""
        raise NotImplementedError

    @override
    def complete(self, draws: Draws, rng: np.random.Generator) -> Draws:
        return prediction.complete(self, draws, rng)

    @override
    def extra(self, quantity: str, draws: Draws, rng: np.random.Generator) -> np.ndarray | None:
        return prediction.extra(self, quantity, draws, rng)

    @override
    def quantities(self) -> list[str]:
        return names_of(MEANS if "mu" in self._priors else (FINITE_MEAN, TOTAL))

    @override
    def _estimands(self) -> Sequence[Estimand]:
        """A whole frame makes the finite mean the target."""
        return (FINITE_MEAN, MEAN, TOTAL) if self.data.whole else MEANS

    @override
    def _scorer(self) -> Scorer:
        return FrameScorer(self)

    @override
    def _wording(self) -> Wording:
        return FrameWording(self)

    @override
    def _selection_plot(self, draws: Draws, pick: "Pick") -> "Chart":
        from nonignorable.models.mean.plots import outcome_by_size

        pick(None)  # It refuses a domain, since there are none.
        return outcome_by_size(self, draws)
