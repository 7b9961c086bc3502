"""A `pm.Model` that names its estimands, so that a modeler can add data on them."""

from typing import Any

import pymc as pm
from typing_extensions import override


class Statement(pm.Model):
    """A modeler may still give a variable of their own the name of one of our estimands."""

    @override
    def add_named_variable(self, var: Any, dims: Any = None) -> None:
        if (ours := self.named_vars.get(var.name)) is not None and is_estimand(ours):
            del self.named_vars[var.name]
            self.named_vars_to_dims.pop(var.name, None)
            self.deterministics.remove(ours)
        super().add_named_variable(var, dims)

    def rename(self, name: str, new: str) -> None:
        """Give a variable another name, if it is there, so that its own is free again."""
        if name not in self:
            return
        variable = self.named_vars[new] = self.named_vars.pop(name)
        variable.name = new
        if name in self.named_vars_to_dims:
            self.named_vars_to_dims[new] = self.named_vars_to_dims.pop(name)
        if (value := self.rvs_to_values.get(variable)) is not None:
            value.name = new + value.name.removeprefix(name)


def name_estimand(model: Any, name: str, value: Any, dims: Any = None) -> Any:
    """Add an estimand, unless it is there. A fit works it out in blocks, and not from the graph."""
    if name not in model:
        pm.Deterministic(name, value, dims=dims).tag.is_estimand = True
    return model[name]


def is_estimand(variable: Any) -> bool:
    """Whether `name_estimand` made a variable."""
    return getattr(variable.tag, "is_estimand", False)
