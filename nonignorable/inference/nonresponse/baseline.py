"""A shortcut: the sensitivity model's fit already holds the ignorable model's posterior."""

import numpy as np

from nonignorable.inference.posterior import Posterior, Run, Settings
from nonignorable.models import AreaModel, SensitivityNonresponse


def borrow(
    model: AreaModel, rival: Posterior, settings: Settings, rng: np.random.Generator
) -> Run | None:
    """The rival's draws of the respondents' side, if its shift has no bearing on them."""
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
