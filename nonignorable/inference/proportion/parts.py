"""A shortcut for domains that share nothing: each is sampled alone, from one compiled model."""

from copy import copy

from nonignorable.inference.shift import stands_apart
from nonignorable.models.priors import is_common
from nonignorable.models.proportion.base import Part
from nonignorable.models.proportion.nonignorable import SelectionModel


def parts(model: SelectionModel) -> list[SelectionModel]:
    """One model for each domain, if the exact class and the priors tie none together."""
    priors = {name: prior for name, prior in model.priors.items() if name != "shift"}
    plain = all(
        isinstance(prior, str)
        or any(is_common(prior, kind) is not None for kind in ("Beta", "Gamma", "Shrinkage"))
        for prior in priors.values()
    )
    if model.pool or not plain or not vars(type(model)).get("separable"):
        return [model]
    if "shift" in model.priors and not stands_apart(model):
        return [model]
    scale = model.scale()
    padded = model._padded
    separate = []
    for index in range(len(model.data.domains)):
        part = copy(model)
        part.data = model.data.one(index)
        part._priors = priors
        part._part = Part(scale[index : index + 1], padded)
        separate.append(part)
    return separate
