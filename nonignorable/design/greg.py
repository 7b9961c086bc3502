"""A model-assisted (GREG) correction of a total, and the design's variance of the result."""

from dataclasses import dataclass

import numpy as np

from nonignorable.design.plan import Plan
from nonignorable.design.totals import total_variance
from nonignorable.design.unsampled import UnsampledLevels


@dataclass(frozen=True, eq=False)
class GregCorrection:
    """What must be added to a model's total, and what the result's sampling error is made of."""

    amount: float
    influence: np.ndarray
    """The weight of each row's outcome in the corrected total."""
    residual: np.ndarray
    """Each row's residual, had it been left out of the fit along with its cluster."""
    variance: np.ndarray | None
    """Each row's variance, if that follows from its mean, as a share's does."""

    def design_variance(
        self,
        plan: Plan,
        unsampled: UnsampledLevels | None,
        their_errors: np.ndarray,
        chance: np.ndarray | None = None,
    ) -> float:
        """Of the corrected total, with the errors that the rows give the `unsampled` levels.

        Given each row's `chance`, it is a finite total, in which the rows also count themselves.
        """
        influence, kept = self.influence + (chance is not None), 1 if chance is None else 1 - chance
        errors = influence * self.residual
        variance, squares = total_variance(errors + their_errors, plan, chance), kept * errors**2
        if self.variance is not None:
            # A sample in which no heavy row has the rarer outcome understates its own variance.
            variance += missed_variance(squares, kept * influence**2 * self.variance)
        if unsampled is not None:  # A whole level's errors add up to 0, however large they are.
            variance += unsampled.wholeness * float(squares[unsampled.is_alone].sum())
        return variance


def missed_variance(squares: np.ndarray, expected: np.ndarray) -> float:
    """Half of what the rows' squared errors lack of their `expected` values."""
    return float(max(expected.sum() - squares.sum(), 0) / 2)
