"""A shortcut for NUTS: θ's coordinates follow the data, so one compilation suits any domain."""

from typing import Any

import pytensor.tensor as pt

from nonignorable.inference.density import Recasting
from nonignorable.models import SelectionModel
from nonignorable.models.parts.coordinates import WhitenedDirichlet


def recast(model: SelectionModel, built: Any) -> Recasting | None:
    """The model's own transform of θ, guided by `pm.Data` in place of one domain's constants."""
    whitened = [
        variable
        for variable in built.free_RVs
        if isinstance(built.rvs_to_transforms[variable], WhitenedDirichlet)
    ]
    if not (model.reusable() and whitened and "theta_counts" in built):
        return None
    (theta,) = whitened
    shape = model.bins().counts.shape
    guide = (pt.specify_shape(built[name], shape) for name in ("theta_counts", "theta_tilt"))
    transform = WhitenedDirichlet(*guide)
    free = pt.tensor(shape=(*shape[:2], shape[2] - 1))
    jacobian = transform.log_jac_det(free, *theta.owner.inputs).sum()
    return Recasting([free], {theta: transform.backward(free, *theta.owner.inputs)}, jacobian)
