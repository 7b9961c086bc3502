"""Fast sampling for the models of nonresponse."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from typing_extensions import override

from nonignorable.inference.posterior import Posterior, Run, Settings
from nonignorable.inference.sampler import Outline, Sampler, Shortcuts, never_thins
from nonignorable.models.draws import Draws
from nonignorable.models.nonresponse.base import AreaModel
from nonignorable.models.nonresponse.ignorable import SensitivityNonresponse
from nonignorable.models.nonresponse.stasny import StasnyIgnorable, StasnyModel, StasnyNonignorable

if TYPE_CHECKING:
    from nonignorable.inference.density import Reparameterisation


def _run(model: StasnyModel, settings: Settings, rng: np.random.Generator) -> Run:
    return Run(model.draw_given_shapes(settings.total, rng))


SAMPLER = Sampler("exact", (StasnyIgnorable, StasnyNonignorable), _run, thinning=never_thins)


class AreaShortcuts(Shortcuts):
    """Exact draws for Stasny's models, an adaptive sampler for the others, and the paper's."""

    serves = AreaModel

    @override
    def samplers(self, name: str) -> Iterator[Sampler]:
        yield SAMPLER
        if name == "gibbs":
            from nonignorable.inference.nonresponse import gibbs

            yield gibbs.SAMPLER
        elif name in ("auto", "adaptive"):
            from nonignorable.inference.nonresponse import adaptive

            yield adaptive.SAMPLER

    @override
    def outline(self, model: AreaModel, draws: Draws) -> Outline | None:
        if model.data.covariates is not None:
            return None
        free = dict.fromkeys([*model.priors, *model._rate_variables()], 0)
        return Outline.of_proper_priors(free, draws)

    @override
    def reparameterise(self, model: AreaModel, built: Any) -> "Reparameterisation | None":
        from nonignorable.inference.nonresponse import reparameterisation

        return reparameterisation.reparameterise(model, built)

    @override
    def borrow(
        self, model: AreaModel, rival: Posterior, settings: Settings, rng: np.random.Generator
    ) -> Run | None:
        """A sensitivity model's draws of the respondents' side, if its shift has no bearing."""
        if not isinstance(rival.model, SensitivityNonresponse) or rival.additions.shift_tied:
            return None
        from nonignorable.models.parts.contents import Variables

        own = Variables.of(model, model.build())
        held = rival.working | rival.draws | {"p": rival.draws["p_respondents"]}
        return Run(
            {variable.name: held[variable.name] for variable in own.kept},
            working={variable.name: held[variable.name] for variable in own.working},
            diverging=None if rival.diverging is None else rival.diverging[:, 0],
            statistics={name: values[:, 0] for name, values in rival.statistics.items()},
            dims=own.dims,
            coords=own.coords,
        )
