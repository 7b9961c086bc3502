"""Exact draws for a mean in a survey."""

import numpy as np

from nonignorable.inference.posterior import Run, Sampler, Settings, never_thins
from nonignorable.models.draws import Draws
from nonignorable.models.lineage import proved
from nonignorable.models.mean.measurements import Means
from nonignorable.models.refusals import built_in_only
from nonignorable.models.survey_mean.pfeffermann import SurveyMean


def draw(means: Means, size: int, rng: np.random.Generator) -> Draws:
    """Draws by domains of μ and σ, under the built-in priors."""
    estimates, degrees_of_freedom = means.superpopulation, means.degrees_of_freedom
    shape = (size, degrees_of_freedom.size)
    stretch = np.sqrt(degrees_of_freedom / rng.chisquare(degrees_of_freedom, shape))
    return {
        "mu": rng.normal(estimates.estimate, stretch * np.sqrt(estimates.variance)),
        "sigma": stretch * np.sqrt(means.spread),
    }


def is_student(model: SurveyMean) -> bool:
    """Whether the model is the stock one with its built-in priors, so that its means are t."""
    is_plain = proved(model, SAMPLER.models) and not model._additions.names
    return is_plain and built_in_only(model) is None


def _run(model: SurveyMean, settings: Settings, rng: np.random.Generator) -> Run:
    draws = draw(model.data.means, settings.total, rng)
    return Run({name: model._shaped(values) for name, values in draws.items()})


SAMPLER = Sampler("exact", (SurveyMean,), _run, built_in_only, never_thins)
