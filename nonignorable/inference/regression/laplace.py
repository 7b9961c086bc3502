"""The fast sampler for the stock regressions."""

import numpy as np

from nonignorable.inference.glm_chains import walk
from nonignorable.inference.posterior import Run, Sampler, Settings
from nonignorable.inference.regression.problem import refusal, translate
from nonignorable.models.regression.base import RegressionModel
from nonignorable.models.regression.linear import IgnorableLinear, NonignorableLinear
from nonignorable.models.regression.logistic import IgnorableLogistic, NonignorableLogistic


def _run(model: RegressionModel, settings: Settings, rng: np.random.Generator) -> Run:
    translation = translate(model)
    coefficients, log_sds = walk(translation.problem, translation.start(), settings, rng)
    return translation.run(coefficients, log_sds, rng)


SAMPLER = Sampler(
    "laplace",
    (NonignorableLogistic, IgnorableLogistic, NonignorableLinear, IgnorableLinear),
    _run,
    refusal,
)
