"""The records that a regression keeps: its rows' predictors, and its calibration."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from nonignorable.support.frozen import Frozen

INTERCEPT_SD = 3
"""That of the default prior and of the pilot fits, in log-odds, probits or the outcome's sds."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Predictors(Frozen):
    """Every array has a row for each unit or cell."""

    columns: np.ndarray
    """The formula's columns, in their own units, less their means in the population."""
    levels: np.ndarray
    """The row's level in each grouping that has a varying intercept."""
    domain: np.ndarray

    def __len__(self) -> int:
        return self.domain.size

    def take(self, rows: Any) -> "Predictors":
        """Some of the rows."""
        return Predictors(
            columns=self.columns[rows], levels=self.levels[rows], domain=self.domain[rows]
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class Calibration(Frozen):
    """Errors and offsets act on a domain's log-odds, or on its mean in standard units."""

    worth: np.ndarray
    """The power of each row's likelihood."""
    fitted: np.ndarray
    """Each row's expected outcome in the pilot fit, without any varying intercept."""
    log_sds: np.ndarray
    """The pilot's: of the slopes, of each grouping's effects, and of a continuous outcome."""
    thinness: np.ndarray
    """How thinly each domain was sampled, as a predictor. All 0 if it is not one."""
    shared_offset: float
    """What moves every domain so that the weighted residuals add up to 0."""
    shared_error: float
    """The sd of an error that all domains share, which the posterior lacks and the design has."""
    unseen_offset: np.ndarray
    """How each domain's nonsampled units differ from what the regression predicts of them."""
    unseen_error: np.ndarray
    unseen_shared_error: float
    """The further sds of that difference: each domain's own, and one that they share."""
    gap_sd: float
    """The sd, by chance alone, of the overall estimate less the weighted one."""
    skewness: float
    """The overall estimate's."""
