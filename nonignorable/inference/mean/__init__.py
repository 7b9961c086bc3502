"""Fast sampling for the models of a mean."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from typing_extensions import override

from nonignorable.inference.mean import exact, spline
from nonignorable.inference.sampler import Outline, Sampler, Shortcuts
from nonignorable.models import overall
from nonignorable.models.draws import Draws
from nonignorable.models.mean import survey_prediction
from nonignorable.models.mean.base import MeanModel
from nonignorable.models.mean.spline import SplineMean
from nonignorable.models.mean.survey import SurveyMean

if TYPE_CHECKING:
    from nonignorable.inference.density import Reparameterisation


class MeanShortcuts(Shortcuts):
    """Exact draws for every stock model, and the paper's sampler for the predictive one."""

    serves = (MeanModel, SurveyMean)
    reweights = True

    @override
    def samplers(self, name: str) -> Iterator[Sampler]:
        yield from (exact.SAMPLER, spline.SAMPLER)
        if name == "gibbs":
            from nonignorable.inference.mean import gibbs

            yield gibbs.SAMPLER

    @override
    def working_draws(self, model: Any, draws: Draws, rng: np.random.Generator) -> Draws:
        if isinstance(model, SurveyMean):
            whole, sd = survey_prediction.overall_of(model), survey_prediction.error_sd(model)
            return overall.working_draws(whole, sd, draws, rng)
        if not isinstance(model, SplineMean):
            return {}
        line, bends = np.split(draws["coefficients"], [2], axis=1)
        return {"spline_line": line, "spline_bends": bends}

    @override
    def outline(self, model: Any, draws: Draws) -> Outline:
        """The built-in priors are too vague to simulate from."""
        errors = draws.keys() & {f"{overall.DESIGN_ERROR}_raw", overall.COMPOSITION_ERROR}
        free = sorted({*model.priors, *errors, *(draws.keys() & {"spline_line", "spline_bends"})})
        proper = [name for name, prior in model.priors.items() if not isinstance(prior, str)]
        proper += sorted(errors)
        if "spline_bends" in free and "sigma" in proper:
            proper.append("spline_bends")
        simulated = [*proper, *(draws.keys() & {overall.DESIGN_ERROR})]
        return Outline(dict.fromkeys(free, 0), simulated, whole=len(proper) == len(free))

    @override
    def reparameterise(self, model: Any, built: Any) -> "Reparameterisation | None":
        from nonignorable.inference.mean import reparameterisation

        return reparameterisation.reparameterise(model, built)
