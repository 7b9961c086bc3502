"""Which variables of a `pm.Model` a fit holds, and their dimensions."""

from typing import Any

from nonignorable.inference.graph import nearest
from nonignorable.models.base import Model


def kept(model: Model[Any], built: Any) -> list[Any]:
    """All but the working steps. A `_raw` one stays only if the likelihood reads it directly."""
    named = [it for it in (*built.free_RVs, *built.deterministics) if it.name not in model._unkept]
    shown = [variable for variable in named if not variable.name.endswith("_raw")]
    read = [built[name] for name in ("likelihood", "p_nonrespondents") if name in built]
    return shown + [variable for variable in nearest(read, named) if variable not in shown]


def dims(built: Any) -> dict[str, tuple[str, ...]]:
    """The dimensions of each variable that names any. One with no name of its own is numbered."""
    return {
        name: tuple(
            f"{name}_dim_{axis}" if dim is None or dim in axes[:axis] else dim
            for axis, dim in enumerate(axes)
        )
        for name, axes in built.named_vars_to_dims.items()
    }


def coords(built: Any) -> dict[str, list[Any]]:
    """The labels along each dimension that has any."""
    return {dim: list(labels) for dim, labels in built.coords.items() if labels is not None}
