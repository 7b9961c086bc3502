"""The rule that a fit's own variables are finite at every draw."""

from typing import Any

import numpy as np

from nonignorable.models.base import Model
from nonignorable.models.released import Draws


def not_finite(model: Model[Any], draws: Draws) -> list[str]:
    """The variables that break it.

    `P` and `total` are blank throughout for a domain with no N. What a modeler derives may be
    anything, and the summary says if it is not finite.
    """
    own = {*model.priors, *model.dims, *model.quantities()}
    broken = []
    for name, values in draws.items():
        with np.errstate(all="ignore"):
            if name not in own or np.isfinite(values.sum()):
                continue
        sound = np.isfinite(values).all(axis=0)
        if name.removesuffix("_all") in ("P", "total"):
            sound |= np.isnan(values).all(axis=0)
        if not sound.all():
            broken.append(name)
    return broken
