"""Importing PyMC and ArviZ, and all that differs between PyMC 5 with ArviZ 0.23 and 6 with 1."""

import atexit
import os
import shutil
import tempfile
import warnings
from collections.abc import Callable
from functools import cache
from importlib.metadata import version
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
from typing_extensions import override


def arviz() -> ModuleType:
    """Import ArviZ without its announcement of version 1."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        import arviz

    return arviz


def pymc() -> ModuleType:
    """Import PyMC, which before version 6 imports ArviZ."""
    if not _modern():
        arviz()
    import pymc

    return pymc


@cache
def _modern() -> bool:
    return not version("arviz").startswith("0.")


def container(groups: dict[str, Any]) -> Any:
    """Wrap xarray datasets in ArviZ's own container: a DataTree, or InferenceData before 1.0."""
    if _modern():
        import xarray

        return xarray.DataTree.from_dict(groups)
    return _inference_data()(**groups)


@cache
def _inference_data() -> type:
    base: Any = arviz().InferenceData

    class InferenceData(base):
        """As in a DataTree, a group may be computed again, as `compute_log_prior` does."""

        def add_groups(self, group_dict: Any = None, *arguments: Any, **options: Any) -> None:
            for group in set(group_dict or options) & set(self.groups()):
                delattr(self, group)
            super().add_groups(group_dict, *arguments, **options)

        @override
        def __reduce__(self) -> tuple[Any, ...]:
            return container, ({},), vars(self)

    return InferenceData


def smoothed_weights(
    log_likelihood: np.ndarray, efficiency: float
) -> tuple[np.ndarray, np.ndarray]:
    """The installed `az.loo`'s log weights and Pareto k, for an array of units by draws."""
    if _modern():
        from arviz_stats.base import array_stats
        from scipy import special

        try:
            return array_stats.psislw(log_likelihood.copy(), r_eff=efficiency)
        except ValueError:  # Some unit's largest weights are all the same, as under a point mass.
            if len(log_likelihood) == 1:
                return special.log_softmax(-log_likelihood, axis=1), np.zeros(1)
        each = [smoothed_weights(unit[None], efficiency) for unit in log_likelihood]
        return np.vstack([own[0] for own in each]), np.hstack([own[1] for own in each])
    with np.errstate(over="ignore"):
        weights, k = arviz().psislw(-log_likelihood, efficiency)
    ties = (log_likelihood == log_likelihood.min(axis=1, keepdims=True)).sum(axis=1)
    return weights, np.where(np.isinf(k) & (ties > np.sqrt(log_likelihood.shape[1])), 0, k)


def rank_plot() -> tuple[Callable[..., Any], str]:
    """ArviZ's rank plot, allowing for autocorrelation, and a sentence on how it marks trouble."""
    from arviz_plots import plot_rank

    def tested(tree: Any, **options: Any) -> Any:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Dataset.to_array", FutureWarning)
            return plot_rank(tree, envelope_prob=0.99, **options)

    def thinned(tree: Any, **options: Any) -> Any:
        # The envelope is that of independent draws, and slow to simulate for many of them.
        draws = tree["posterior"].to_dataset().azstats.thin(sample_dims="draw")
        draws = draws.isel(draw=slice(None, None, -(-draws.sizes["draw"] // 300)))
        return plot_rank(type(tree).from_dict({"posterior": draws}), **options)

    if version("arviz-plots").startswith("0."):
        return thinned, "Chains that agree stay inside the grey 99% envelope. Draws are thinned."
    return tested, "Where a panel's p-value is below α, black marks show where the chains differ."


def with_gradient(op: type) -> type:
    """Give a PyTensor `Op` that defines `pullback` the name that PyTensor 2 looks for."""
    if version("pytensor").startswith("2."):
        setattr(op, "L_op", op.__dict__["pullback"])  # noqa: B010
    return op


def caches_digamma() -> bool:
    """Whether PyTensor can keep on disk a compiled graph that holds the digamma function."""
    return not version("pytensor").startswith("2.")


def interpreted() -> Any:
    """A context in which PyTensor interprets the small graphs that are evaluated only once.

    By default PyTensor 2 compiles them to C and PyTensor 3 to Numba, which takes far longer than
    running them. The log density names its own backend, and is compiled as usual.
    """
    import pytensor

    return pytensor.config.change_flags(cxx="", linker="py")


def _provide_caches() -> None:
    """Point PyTensor and ArviZ, which fail to import without a cache, to a temporary folder.

    Whatever the user has set is kept, if it can work.
    """
    home = Path(os.path.expanduser("~"))
    flags = os.environ.get("PYTENSOR_FLAGS", "")
    configured = "compiledir" in flags or "PYTENSORRC" in os.environ
    if not (configured or _can_make(home / ".pytensor") or os.path.exists(home / ".pytensorrc")):
        os.environ["PYTENSOR_FLAGS"] = f"{flags},base_compiledir={_folder()}".lstrip(",")
    if not _can_make(Path(os.environ.get("XDG_CACHE_HOME") or home / ".cache")):
        os.environ["XDG_CACHE_HOME"] = _folder()


def _can_make(folder: Path) -> bool:
    nearest = next(place for place in (folder, *folder.absolute().parents) if os.path.exists(place))
    return os.path.isdir(nearest) and os.access(nearest, os.W_OK)


@cache
def _folder() -> str:
    """A folder for caches, private and short-lived since what they hold is run as code."""
    folder = tempfile.mkdtemp(prefix="nonignorable-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


# Every model imports this module before it imports PyMC.
_provide_caches()
