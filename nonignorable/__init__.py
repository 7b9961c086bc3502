"""Bayesian inference about a finite population from a sample biased by selection or nonresponse."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from nonignorable.support.errors import AssumptionWarning, ConvergenceWarning, InputError
from nonignorable.version import __version__

if TYPE_CHECKING:
    from nonignorable import models, studies
    from nonignorable.api import from_trace, load, mean, nonresponse, proportion, sample, shares
    from nonignorable.data.shipped import example
    from nonignorable.fit import Fit
    from nonignorable.models.mean.frame import read_frame
    from nonignorable.models.nonresponse.reading import read_areas
    from nonignorable.models.priors import Prior
    from nonignorable.models.proportion.reading import read_cells
    from nonignorable.studies.papers import study
    from nonignorable.workbench import compare, compare_samplers, prior_check, prior_sensitivity

# Names load on first use, so that the command's help needs no numerical library.
_HOMES = {
    "api": ("from_trace", "load", "mean", "nonresponse", "proportion", "sample", "shares"),
    "models.nonresponse.reading": ("read_areas",),
    "models.mean.frame": ("read_frame",),
    "data.shipped": ("example",),
    "models.proportion.reading": ("read_cells",),
    "fit": ("Fit",),
    "models.priors": ("Prior",),
    "studies.papers": ("study",),
    "workbench": ("compare", "compare_samplers", "prior_check", "prior_sensitivity"),
}

__all__ = [
    "AssumptionWarning", "ConvergenceWarning", "Fit", "InputError", "Prior", "__version__",
    "compare", "compare_samplers", "example", "from_trace", "load", "mean", "models", "nonresponse",
    "prior_check", "prior_sensitivity", "proportion", "read_areas", "read_cells", "read_frame",
    "sample", "shares", "studies", "study",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    if name in ("models", "studies"):
        return import_module(f"{__name__}.{name}")
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
