"""Exact draws for a survey's mean, for Pfeffermann's method and for the predictive model."""

import numpy as np

from nonignorable.inference.posterior import Run, Settings
from nonignorable.inference.sampler import Sampler, Thinning
from nonignorable.models.mean import survey_prediction
from nonignorable.models.mean.pfeffermann import PfeffermannMean
from nonignorable.models.mean.predictive import PredictiveMean
from nonignorable.models.mean.survey import SurveyMean
from nonignorable.models.refusals import built_in_only
from nonignorable.support.metropolis import independence_chain

Exact = SurveyMean | PfeffermannMean | PredictiveMean
_THINNING = Thinning(held=14, default=3)


def _run(model: Exact, settings: Settings, rng: np.random.Generator) -> Run:
    size = settings.total
    if isinstance(model, SurveyMean):
        by_domain = survey_prediction.draw(model.data.means, size, rng)
        return Run({name: model._shaped(values) for name, values in by_domain.items()})
    if isinstance(model, PfeffermannMean):
        mean, variance, weight = model.moments()
        degrees_of_freedom = model.outcome.size - 1
        sigma = np.sqrt(variance * degrees_of_freedom / rng.chisquare(degrees_of_freedom, size))
        return Run({"mu": rng.normal(mean, sigma / np.sqrt(weight)), "sigma": sigma})
    # Draw the conjugate reversed form, and correct for the priors by a Metropolis step.
    fit = model.reversed()
    thin = settings.thin or _THINNING.default
    size_variance = fit.size_squares / rng.chisquare(fit.units - 1, size * thin)
    error = fit.residual_squares / rng.chisquare(fit.n - 2, size * thin)
    noise = rng.standard_normal((3, size * thin))
    draws, log_weight = model.original(fit, size_variance, error, noise, np)
    held = independence_chain(log_weight, rng)[thin - 1 :: thin]
    return Run({name: values[held] for name, values in draws.items()})


def _thinning(model: Exact, width: int) -> Thinning | None:
    return _THINNING if isinstance(model, PredictiveMean) else None


SAMPLER = Sampler(
    "exact", (SurveyMean, PfeffermannMean, PredictiveMean), _run, built_in_only, _thinning
)
