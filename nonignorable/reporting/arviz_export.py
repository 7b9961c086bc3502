"""A posterior as xarray datasets, in ArviZ's groups."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from nonignorable.diagnostics.likelihood_columns import LikelihoodColumns
from nonignorable.inference.posterior import Deferred, Posterior
from nonignorable.inference.prior_side import PriorSide, exported_draws
from nonignorable.models.draws import Draws, first_of
from nonignorable.models.lineage import is_stock
from nonignorable.models.scoring import Labelled
from nonignorable.support import compat, limits
from nonignorable.support.errors import UnderivableError
from nonignorable.version import __version__

LEAD = ("chain", "draw")
PRIOR_DRAWS = 1000
_MOST_EVENTS = 40_000_000
_OVER_PARTS: dict[str, Callable[..., Any]] = {
    "lp": np.sum,
    "energy": np.sum,
    "energy_error": np.sum,
    "n_steps": np.sum,
    "tree_depth": np.max,
    "diverging": np.any,
    "reached_max_treedepth": np.any,
}
"""How separately sampled domains make one statistic. Any other is their mean."""

Read = Callable[[tuple[Any, ...]], np.ndarray]
"""Given a slice or a position for each axis, those values."""


def first_scores(posterior: Posterior) -> np.ndarray | None:
    """At the first draw, some observations' log-likelihoods and then the sum of all, if stated."""
    model = posterior.as_sampled
    try:
        every = np.arange(len(model.observations().labels))
        scores = model.log_likelihood(first_of(posterior.draws), every)[0]
    except UnderivableError:
        return None
    return np.append(scores[:50], scores.sum())


def _dims(posterior: Posterior, name: str, values: np.ndarray) -> tuple[str, ...]:
    numbered = tuple(f"{name}_dim_{axis}" for axis in range(values.ndim - 1))
    return posterior.dims.get(name, numbered)


def _dataset(posterior: Posterior, variables: Mapping[str, Any]) -> xr.Dataset:
    """The variables, with labels along whichever of their dimensions have any."""
    dataset = xr.Dataset(variables)
    labels = posterior.model.coords() | posterior.coords
    labels |= {dim: list(range(dataset.sizes[dim])) for dim in LEAD if dim in dataset.sizes}
    return dataset.assign_coords(
        {dim: along for dim, along in labels.items() if dim in dataset.sizes}
    )


def draws_group(posterior: Posterior, draws: Draws) -> xr.Dataset:
    """Draws of the posterior's variables, by chain."""
    variables = {
        name: ((*LEAD, *_dims(posterior, name, values)), posterior.by_chain(values))
        for name, values in draws.items()
    }
    return _dataset(posterior, variables).assign_attrs(
        inference_library="nonignorable", inference_library_version=__version__
    )


def sample_stats(posterior: Posterior) -> dict[str, xr.Dataset]:
    """ArviZ's `sample_stats`, if NUTS ran. If domains ran apart, `_by_part` has each one's."""
    statistics = dict(posterior.statistics)
    variables: dict[str, Any] = {}
    if posterior.diverging is not None:
        statistics["diverging"] = posterior.diverging
    for name, values in statistics.items():
        by_part = posterior.by_chain(values)
        single = values.shape[1] == 1
        whole = by_part[..., 0] if single else _OVER_PARTS.get(name, np.mean)(by_part, axis=2)
        variables[name] = (LEAD, whole)
        if name == "diverging" or not single:
            variables[f"{name}_by_part"] = ((*LEAD, "part"), by_part)
    return {"sample_stats": _dataset(posterior, variables)} if variables else {}


def to_arviz(posterior: Posterior) -> Any:
    """ArviZ's container. What the fit does not already hold is computed when it is read."""
    model = posterior.as_sampled
    draws = exported_draws(posterior)
    datasets = {"posterior": draws_group(posterior, draws), **sample_stats(posterior)}
    if model._scorer().varies and (is_stock(model) or first_scores(posterior) is not None):
        datasets["log_likelihood"] = _log_likelihood(posterior)
    if posterior.added_log_likelihood:
        added = draws_group(posterior, posterior.added_log_likelihood)
        if "log_likelihood" in datasets:
            added = added.rename({"observed": "observed_added"} if "observed" in added else {})
            # A dimension of the modeler's may have the name of the survey's, and another length.
            clashing = set(added.dims) & set(datasets["log_likelihood"].dims) - set(LEAD)
            added = added.rename({dim: f"{dim}_added" for dim in clashing})
            added = datasets["log_likelihood"].assign(added)
        datasets["log_likelihood"] = added

    side = PriorSide(posterior, draws)
    run = posterior.settings
    outline = side.outline()
    chains = (run.chains, run.draws)
    like = {name: (_dims(posterior, name, values), values[0]) for name, values in draws.items()}
    densities = {name: _less_joint_axes(*like[name], joint) for name, joint in outline.free.items()}
    prior = Deferred(partial(side.simulate, outline.simulated, PRIOR_DRAWS))
    simulated = {name: like[name] for name in outline.simulated}
    datasets["log_prior"] = _later(posterior, densities, chains, Deferred(side.log_density))
    datasets["prior"] = _later(posterior, simulated, (1, PRIOR_DRAWS), prior)

    with suppress(UnderivableError):
        scorer = model._scorer()
        observed = scorer.observed_data()
        datasets["observed_data"] = _dataset(posterior, observed)

        def predictive(source: Deferred, group: str, lead: tuple[int, int]) -> xr.Dataset:
            new = Deferred(lambda: scorer.new_data(source(), run.stream(group)))
            return _later(posterior, observed, lead, new)

        if not is_stock(model):  # If it is going to refuse, let it do so now.
            scorer.new_data(first_of(posterior.draws), run.stream("probe"))
        source = Deferred(posterior.draws)
        datasets["posterior_predictive"] = predictive(source, "posterior", chains)
        if "log_likelihood" in datasets:
            _add_events(posterior, datasets)
        if outline.whole:
            datasets["prior_predictive"] = predictive(prior, "prior", (1, PRIOR_DRAWS))
    return compat.container(
        {name: dataset for name, dataset in datasets.items() if dataset.data_vars}
    )


def _add_events(posterior: Posterior, datasets: dict[str, xr.Dataset]) -> None:
    """Beside counts, put `observed` along the log-likelihood's columns, as `az.loo_pit` wants."""
    columns, run = datasets["log_likelihood"].get("observed"), posterior.settings
    if columns is None or columns.size > _MOST_EVENTS:
        return
    if (found := posterior.as_sampled._scorer().events_by_column()) is None:
        return
    events, new = found
    like: Labelled = {"observed": ((str(columns.dims[-1]),), events)}
    later = Deferred(lambda: {"observed": new(posterior.draws, run.stream("events"))})
    for group, added in {
        "observed_data": _dataset(posterior, like),
        "posterior_predictive": _later(posterior, like, (run.chains, run.draws), later),
    }.items():
        along = {columns.dims[-1]: np.arange(events.size)}
        datasets[group] = datasets[group].assign(added.assign_coords(along))


def _less_joint_axes(
    dims: tuple[str, ...], draw: np.ndarray, joint: int
) -> tuple[tuple[str, ...], np.ndarray]:
    """The dimensions and shape of a variable's log density."""
    return dims[: len(dims) - joint], np.zeros(draw.shape[: len(dims) - joint])


def _later(
    posterior: Posterior, like: Labelled, lead: tuple[int, int], source: Deferred
) -> xr.Dataset:
    """A group whose draws, by `lead` chains and draws, come from `source` when any is read."""
    variables = {}
    for name, (dims, draw) in like.items():
        shape = (*lead, *draw.shape)
        read = partial(_read_draws, source, name, shape, draw.dtype)
        variables[name] = lazy((*LEAD, *dims), shape, draw.dtype, read)
    return _dataset(posterior, variables)


def _read_draws(
    source: Deferred, name: str, shape: tuple[int, ...], dtype: Any, key: tuple[Any, ...]
) -> np.ndarray:
    limits.enforce(f"values of {name}", math.prod(shape), limits.STORED_VALUES, "Use fewer draws.")
    return np.asarray(source()[name].reshape(shape)[key], dtype=dtype)


def _log_likelihood(posterior: Posterior) -> xr.Dataset:
    columns = LikelihoodColumns(posterior)
    run = posterior.settings
    read = partial(_read_columns, posterior, columns)
    values = lazy((*LEAD, columns.dim), (run.chains, run.draws, columns.size), float, read)
    # A range takes no memory, however many units there are.
    index = xr.indexes.PandasIndex(pd.RangeIndex(columns.size, name=columns.dim), columns.dim)
    return _dataset(posterior, {"observed": values}).assign_coords(
        xr.Coordinates.from_xindex(index)
    )


def _read_columns(
    posterior: Posterior, columns: LikelihoodColumns, key: tuple[Any, ...]
) -> np.ndarray:
    wanted = np.asarray(range(columns.size)[key[2]], dtype=int)
    remedy = "fit.criteria() gives the same LOO from the cells."
    count = wanted.size * posterior.settings.total
    limits.enforce("log-likelihood values", count, limits.STORED_VALUES, remedy)
    values = posterior.by_chain(columns.read(wanted.ravel()))[key[:2]]
    return values if wanted.ndim else values[..., 0]


class _Lazy(BackendArray):
    def __init__(self, shape: tuple[int, ...], dtype: Any, read: Read) -> None:
        self.shape = shape
        self.dtype = np.dtype(dtype)
        self._read = read

    def __getitem__(self, key: Any) -> np.ndarray:
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def __deepcopy__(self, memo: dict[int, Any]) -> "_Lazy":
        return self


def lazy(dims: tuple[str, ...], shape: tuple[int, ...], dtype: Any, read: Read) -> xr.Variable:
    """A variable whose values come from `read`."""
    return xr.Variable(dims, indexing.LazilyIndexedArray(_Lazy(shape, dtype, read)))
