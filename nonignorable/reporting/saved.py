"""Saved fits: NetCDF that ArviZ opens, holding arrays and JSON and nothing executable.

`docs/saved-fits.md` describes the format. The fields of the checked tables are part of it: a change
to them needs a new `FORMAT` and a step in `migrations`.
"""

import json
import re
from contextlib import suppress
from dataclasses import fields, is_dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from nonignorable.data.covariates.variables import Predictors
from nonignorable.design.estimates import Share
from nonignorable.inference.driver import needs_pymc, with_uncalibrated
from nonignorable.inference.posterior import Deferred, Posterior, Settings
from nonignorable.models import Model, SelectionModel
from nonignorable.models.lineage import Additions, is_stock
from nonignorable.models.mean.frame import Frame
from nonignorable.models.mean.measurements import Means, Measurements
from nonignorable.models.nonresponse.table import AreaCovariates, Areas
from nonignorable.models.priors import ByDomain, Prior, Unsaved, describe
from nonignorable.models.proportion.clusters import ClusterCounts
from nonignorable.models.proportion.table import Cells, Unseen
from nonignorable.models.proxy.table import Departures, Patterns, ProxyData
from nonignorable.models.registry import find_model, saved_name
from nonignorable.models.regression.table import Calibration, RegressionData
from nonignorable.reporting import soundness
from nonignorable.reporting.arviz_export import draws_group, first_scores, sample_stats
from nonignorable.reporting.migrations import upgrade, upgrade_record
from nonignorable.support.errors import InputError
from nonignorable.support.output import PathLike, replacing
from nonignorable.version import __version__

FORMAT = 7
_GROUP = "reduced_data"
_UNSTORABLE = re.compile("[\0\ud800-\udfff]")
_TABLES: dict[str, Any] = {
    table.__name__: table
    for tables in (
        (Cells, ClusterCounts, Share, Unseen, Areas, Frame, Measurements, Means),
        (RegressionData, Predictors, Calibration, AreaCovariates),
        (ProxyData, Patterns, Departures),
    )
    for table in tables
}


def _flatten(table: Any, prefix: str, arrays: dict[str, Any]) -> dict[str, Any]:
    """Put a table's arrays in `arrays`, and return the rest of it as JSON values."""
    layout: dict[str, Any] = {"type": type(table).__name__, "values": {}, "tables": {}}
    for name in (item.name for item in fields(table)):
        value = getattr(table, name)
        if isinstance(value, np.ndarray):
            dims = [f"{prefix}{name}_dim_{axis}" for axis in range(value.ndim)]
            arrays[prefix + name] = (dims, value)
        elif is_dataclass(value):
            layout["tables"][name] = _flatten(value, f"{prefix}{name}_", arrays)
        else:
            layout["values"][name] = value
    return layout


def _with_tuples(values: dict[str, Any]) -> dict[str, Any]:
    return {
        name: tuple(value) if isinstance(value, list) else value for name, value in values.items()
    }


def _rebuild(layout: dict[str, Any], arrays: dict[str, np.ndarray], version: int) -> Any:
    table = _TABLES[layout["type"]]
    values = _with_tuples(layout["values"])
    for name, nested in layout["tables"].items():
        own = {k.removeprefix(f"{name}_"): v for k, v in arrays.items() if k.startswith(f"{name}_")}
        values[name] = _rebuild(nested, own, version)
    upgrade(version, layout["type"], values, arrays)
    absent = [item.name for item in fields(table) if item.name not in values]
    return table(**values, **{name: arrays[name] for name in absent})


def _prior_text(prior: Any) -> dict[str, Any]:
    """A prior as text that reads back, or failing that as a description."""
    if isinstance(prior, ByDomain):
        listed = {label: _prior_text(part).get("prior") for label, part in prior.listed.items()}
        otherwise = None if prior.otherwise is None else _prior_text(prior.otherwise).get("prior")
        if None not in listed.values() and (otherwise is None) == (prior.otherwise is None):
            return {"by_domain": listed, "otherwise": otherwise}
    try:
        if isinstance(prior, str) or (isinstance(prior, Prior) and Prior.parse(repr(prior))):
            return {"prior": str(prior)}
    except InputError:
        pass
    return {"description": describe(prior)}


def _prior(saved: dict[str, Any]) -> Any:
    if "by_domain" not in saved:
        return saved.get("prior") or Unsaved(saved["description"])
    listed = {label: Prior.parse(text) for label, text in saved["by_domain"].items()}
    return ByDomain(listed, saved["otherwise"] and Prior.parse(saved["otherwise"]))


def save(posterior: Posterior, path: PathLike) -> None:
    """Write the fit, replacing `path` only once it is complete."""
    model = posterior.model
    arrays: dict[str, Any] = {}
    scores = None if is_stock(model) else first_scores(posterior)
    record = {
        "family": model.family,
        "model": saved_name(type(model)),
        "options": model.options(),
        "calibrate": getattr(model, "_calibrate", None),
        "additions": vars(posterior.additions),
        "left_out": posterior.left_out,
        "first_scores": None if scores is None else scores.tolist(),
        "priors": {name: _prior_text(prior) for name, prior in model.priors.items()},
        "settings": vars(posterior.settings),
        "data": _flatten(model.data, "", arrays),
    } | {k: getattr(posterior, k) for k in ("sampler", "extended", "seconds", "compile_seconds")}
    record["route"] = posterior.route
    attrs = {
        "format_version": FORMAT,
        "nonignorable_version": __version__,
        "fit": json.dumps(record),
    }
    groups = {"posterior": draws_group(posterior, posterior.draws), **sample_stats(posterior)}
    if posterior.working:
        groups["working"] = draws_group(posterior, posterior.working)
    # A stock sampler makes these again in a moment. Any other way may be slow, or gone.
    if posterior.uncalibrated is not None and (posterior.extended or needs_pymc(model)):
        with suppress(InputError):  # The fit is worth saving even if NUTS cannot run again.
            groups["uncalibrated"] = draws_group(posterior, posterior.uncalibrated())
    groups = {name: _with_storable_labels(group) for name, group in groups.items()}
    tree = xr.DataTree.from_dict({**groups, _GROUP: xr.Dataset(arrays, attrs=attrs)})
    with replacing(path) as scratch:
        tree.to_netcdf(scratch, engine="h5netcdf")


def _storable(label: Any) -> Any:
    """NetCDF cannot hold a NUL or half of a surrogate pair, so those are spelt out."""
    return (
        _UNSTORABLE.sub(lambda found: ascii(found[0])[1:-1], label)
        if isinstance(label, str)
        else label
    )


def _with_storable_labels(group: xr.Dataset) -> xr.Dataset:
    texts = {
        dim: labels.values.tolist()
        for dim, labels in group.coords.items()
        if labels.dtype.kind in "OU"
    }
    return group.assign_coords({dim: list(map(_storable, labels)) for dim, labels in texts.items()})


def load(path: PathLike) -> Posterior:
    """Read a fit that `save` wrote, in this release or an earlier one."""
    file = Path(path).expanduser()
    if not file.is_file():
        raise InputError(f"There is no file {str(path)!r}. Check the path.")
    try:
        soundness.check_size(file)
        with xr.open_datatree(file, engine="h5netcdf", phony_dims="sort") as tree:
            found = int(tree[_GROUP].attrs["format_version"])
            if found > FORMAT:
                raise InputError(
                    f"{str(path)!r} has format version {found}, which is newer than this "
                    f"release's {FORMAT}. Upgrade nonignorable to open it."
                )
            groups = {name: node.to_dataset().load() for name, node in tree.children.items()}
        return _read(groups, repr(str(path)))
    except (InputError, MemoryError):
        raise
    except Exception as error:  # A malformed file can fail in any step of the reading.
        raise InputError(
            f"{str(path)!r} is not a whole saved fit: it is damaged, or was not written by "
            "fit.save or --save. Save the fit again."
        ) from error


def _model(record: dict[str, Any], data: Any) -> Model[Any]:
    try:
        kind = find_model(record["family"], record["model"])
    except InputError as error:
        raise InputError(
            f"This fit is of the model {record['model']!r}, which is not defined here. Import or "
            "define its class, and load the fit again."
        ) from error
    priors = {name: _prior(saved) for name, saved in record["priors"].items()}
    model: Model[Any] = kind(data, priors, **record["options"])
    if isinstance(model, SelectionModel):
        model._calibrate = record["calibrate"]
    return model


def _read(datasets: dict[str, xr.Dataset], name_of_file: str) -> Posterior:
    record = json.loads(datasets[_GROUP].attrs["fit"])
    saved = datasets["posterior"]
    version = int(datasets[_GROUP].attrs["format_version"])
    upgrade_record(version, record)
    arrays = {str(name): array.values for name, array in datasets[_GROUP].items()}
    settings = Settings(**record["settings"])
    working = datasets.get("working", xr.Dataset())
    statistics = _statistics(datasets.get("sample_stats", xr.Dataset()), settings)
    table = _rebuild(record["data"], arrays, version)
    soundness.check_table(table, len(table.domains))
    model = _model(record, table)
    coords = {
        str(dim): labels.values.tolist()
        for dim, labels in (*saved.coords.items(), *working.coords.items())
        if dim not in ("chain", "draw")
    }
    # The table's own labels are JSON, which holds any text.
    coords |= {dim: labels for dim, labels in model.coords().items() if dim in coords}
    posterior = Posterior(
        model=model,
        settings=settings,
        draws=_draws(saved, settings),
        working=_draws(working, settings),
        dims={str(k): tuple(map(str, v.dims[2:])) for k, v in (*saved.items(), *working.items())},
        coords=coords,
        diverging=statistics.pop("diverging", None),
        statistics=statistics,
        route=record["route"],
        additions=Additions(**_with_tuples(record["additions"])),
        left_out=tuple(record["left_out"]),
        **{k: record[k] for k in ("sampler", "extended", "seconds", "compile_seconds")},
    )
    soundness.check_posterior(posterior, name_of_file)
    if "uncalibrated" in datasets:
        scored = _draws(datasets["uncalibrated"], settings)
        posterior = replace(posterior, uncalibrated=Deferred(scored))
        soundness.check_finite(model, scored, name_of_file)
    else:
        posterior = with_uncalibrated(posterior)
    return _unless_redefined(posterior, record["first_scores"])


def _draws(group: xr.Dataset, settings: Settings) -> dict[str, np.ndarray]:
    return {str(k): v.values.reshape(settings.total, *v.shape[2:]) for k, v in group.items()}


def _statistics(group: xr.Dataset, settings: Settings) -> dict[str, np.ndarray]:
    """Each as draws by parts."""
    return {
        str(name): group.get(f"{name}_by_part", values).values.reshape(settings.total, -1)
        for name, values in group.items()
        if not str(name).endswith("_by_part")
    }


def _unless_redefined(posterior: Posterior, saved_scores: list[float] | None) -> Posterior:
    """A class that was edited since the fit still gives its draws, but may not score them."""
    if saved_scores is None:
        return posterior
    scores = first_scores(posterior)
    same_shape = scores is not None and scores.shape == np.shape(saved_scores)
    if scores is not None and same_shape and np.allclose(scores, saved_scores, equal_nan=True):
        return posterior
    why = "its class has another likelihood than when the fit was saved. Restore it, or fit again."
    return replace(posterior, additions=replace(posterior.additions, own_likelihood=why))
