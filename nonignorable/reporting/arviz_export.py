"""A posterior as xarray datasets, in ArviZ's groups."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from nonignorable import compat, limits
from nonignorable.errors import UnderivableError
from nonignorable.inference.posterior import Posterior
from nonignorable.models.lineage import is_stock
from nonignorable.version import __version__


class _PerUnit(BackendArray):
    """The log-likelihood of every unit, computed from its cell's only when someone reads it.

    Handing ArviZ one column a cell would make `az.loo` silently wrong, since it cannot weight them.
    """

    def __init__(self, posterior: Posterior) -> None:
        self.posterior, run = posterior, posterior.settings
        self.ends = np.cumsum(posterior.as_sampled.observations().counts)
        self.shape, self.dtype = (run.chains, run.draws, int(self.ends[-1])), np.dtype(float)

    def __getitem__(self, key: Any) -> np.ndarray:
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[Any, ...]) -> np.ndarray:
        units = np.asarray(range(self.shape[2])[key[2]], dtype=int)
        limits.enforce(
            "log-likelihood values", units.size * self.posterior.settings.total,
            limits.STORED_VALUES, "fit.criteria() gives the same LOO from the cells.",
        )  # fmt: skip
        cells, position = np.unique(np.searchsorted(self.ends, units, "right"), return_inverse=True)
        values = self.posterior.as_sampled.log_likelihood(self.posterior.draws, cells)
        return self.posterior.by_chain(values)[key[:2]][..., position.reshape(units.shape)]

    def __deepcopy__(self, memo: dict[int, Any]) -> "_PerUnit":
        return self


def first_scores(posterior: Posterior) -> np.ndarray | None:
    """The log-likelihood of a few observations at one draw, unless the model has none to give."""
    model, draw = posterior.as_sampled, {name: it[:1] for name, it in posterior.draws.items()}
    try:
        return model.log_likelihood(draw, np.arange(len(model.observations().labels))[:50])[0]
    except UnderivableError:
        return None


def groups(posterior: Posterior) -> dict[str, xr.Dataset]:
    """The draws, and for NUTS the divergences."""
    run, lead = posterior.settings, ("chain", "draw")
    index = {"chain": np.arange(run.chains), "draw": np.arange(run.draws)}
    used = {dim for dims in posterior.dims.values() for dim in dims}
    datasets = {
        "posterior": xr.Dataset(
            {
                name: ((*lead, *posterior.dims[name]), posterior.by_chain(values))
                for name, values in posterior.draws.items()
            },
            coords=index | {dim: labels for dim, labels in posterior.coords.items() if dim in used},
            attrs={"inference_library": "nonignorable", "inference_library_version": __version__},
        )
    }
    if posterior.diverging is not None:
        diverging = posterior.by_chain(posterior.diverging)
        datasets["sample_stats"] = xr.Dataset(
            {
                "diverging": (lead, diverging.any(axis=2)),
                "diverging_by_part": ((*lead, "part"), diverging),
            },
            coords=index,
        )
    return datasets


def to_arviz(posterior: Posterior) -> Any:
    """ArviZ's container, with a log-likelihood that takes no memory until it is read."""
    datasets = groups(posterior)
    # Fixed hyperparameters leave nothing to reweight, and ArviZ would return a meaningless LOO.
    scored = is_stock(posterior.as_sampled) or first_scores(posterior) is not None
    if posterior.model.priors and scored:
        lazy = xr.Variable(
            ("chain", "draw", "unit"), indexing.LazilyIndexedArray(_PerUnit(posterior))
        )
        coords = {name: datasets["posterior"][name] for name in ("chain", "draw")}
        units = xr.Coordinates.from_xindex(
            xr.indexes.PandasIndex(pd.RangeIndex(lazy.shape[2], name="unit"), "unit")
        )
        datasets["log_likelihood"] = xr.Dataset({"observed": lazy}, coords=coords).assign_coords(
            units
        )
    return compat.container(datasets)
