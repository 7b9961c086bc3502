"""The rows and columns of the areas' summary."""

from typing import Any

from nonignorable.models.nonresponse.base import AreaModel


def quantities(model: AreaModel) -> list[str]:
    """Each area's rates, z and finite share, and the finite share of all."""
    return ["p", "P", *model.rates[1:], "latent_successes", "P_all"]


def columns(model: AreaModel, quantity: str, level: float) -> dict[str, Any]:
    """The logical bounds on the finite share."""
    lower, upper = model.bounds(overall=quantity not in (*model.dims, *model.rates))
    return {"bound_lower": lower, "bound_upper": upper}
