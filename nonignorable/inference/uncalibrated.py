"""The draws that criteria score: those of the same model with every row counted once.

Calibration widens a posterior on purpose, and by more for one model than for another. A wider
posterior predicts the real counts worse, so scoring it would judge the calibration.
"""

from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from nonignorable.inference.posterior import Posterior
from nonignorable.models import SelectionModel
from nonignorable.models.base import Model


def without_calibration(model: Model[Any]) -> SelectionModel | None:
    """The model with calibration off, unless that is the same model."""
    if not isinstance(model, SelectionModel):
        return None
    plain = copy(model)
    plain._calibrate = False
    return None if np.array_equal(plain.counts(), model.counts()) else plain


def scored(posterior: Posterior) -> Posterior:
    """The posterior with the draws that criteria score. They are sampled when first wanted."""
    if posterior.uncalibrated is None:
        return posterior
    model = without_calibration(posterior.model)
    assert model is not None
    return replace(posterior, model=model, draws=posterior.uncalibrated(), uncalibrated=None)
