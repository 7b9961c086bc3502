"""Saved fits: NetCDF that ArviZ opens, holding arrays and JSON and nothing executable.

`docs/saved-fits.md` describes the format. The fields of the checked tables are part of it: a change
to them needs a new `FORMAT` and a step in `migrations`.
"""

import json
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from nonignorable.data.areas import Areas
from nonignorable.data.cells import Cells
from nonignorable.data.frame import Frame
from nonignorable.design.estimates import Share
from nonignorable.errors import InputError
from nonignorable.inference.posterior import Posterior, Settings
from nonignorable.models.base import find_model
from nonignorable.models.priors import Prior, Unsaved, describe
from nonignorable.output import PathLike, replacing
from nonignorable.reporting.arviz_export import groups
from nonignorable.reporting.migrations import upgrade
from nonignorable.version import __version__

FORMAT = 2
_GROUP = "reduced_data"
_TABLES: dict[str, Any] = {table.__name__: table for table in (Cells, Share, Areas, Frame)}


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


def _rebuild(layout: dict[str, Any], arrays: dict[str, np.ndarray], version: int) -> Any:
    table = _TABLES[layout["type"]]
    values = {k: tuple(v) if isinstance(v, list) else v for k, v in layout["values"].items()}
    for name, nested in layout["tables"].items():
        own = {k.removeprefix(f"{name}_"): v for k, v in arrays.items() if k.startswith(f"{name}_")}
        values[name] = _rebuild(nested, own, version)
    upgrade(version, layout["type"], values, arrays)
    absent = [item.name for item in fields(table) if item.name not in values]
    return table(**values, **{name: arrays[name] for name in absent})


def _prior_text(prior: Any) -> dict[str, str]:
    """A prior as text that reads back, or failing that as a description."""
    try:
        if isinstance(prior, str) or (isinstance(prior, Prior) and Prior.parse(repr(prior))):
            return {"prior": str(prior)}
    except InputError:
        pass
    return {"description": describe(prior)}


def save(posterior: Posterior, path: PathLike) -> None:
    """Write the fit, replacing `path` only once it is complete."""
    model = posterior.model
    arrays: dict[str, Any] = {}
    record = {
        "family": model.family,
        "model": model.name,
        "options": model.options(),
        "priors": {name: _prior_text(prior) for name, prior in model.priors.items()},
        "settings": vars(posterior.settings),
        "data": _flatten(model.data, "", arrays),
    } | {k: getattr(posterior, k) for k in ("sampler", "extended", "seconds", "compile_seconds")}
    attrs = {
        "format_version": FORMAT,
        "nonignorable_version": __version__,
        "fit": json.dumps(record),
    }
    tree = xr.DataTree.from_dict({**groups(posterior), _GROUP: xr.Dataset(arrays, attrs=attrs)})
    with replacing(path) as scratch:
        tree.to_netcdf(scratch, engine="h5netcdf")


def load(path: PathLike) -> Posterior:
    """Read a fit that `save` wrote, in this release or an earlier one."""
    file = Path(path).expanduser()
    if not file.is_file():
        raise InputError(f"There is no file {str(path)!r}. Check the path.")
    try:
        with xr.open_datatree(file, engine="h5netcdf", phony_dims="sort") as tree:
            found = int(tree[_GROUP].attrs["format_version"])
            if found > FORMAT:
                raise InputError(
                    f"{str(path)!r} has format version {found}, which is newer than this "
                    f"release's {FORMAT}. Upgrade nonignorable to open it."
                )
            return _read({name: node.to_dataset().load() for name, node in tree.children.items()})
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"{str(path)!r} is not a whole saved fit: it is damaged, or was not written by "
            "fit.save or --save. Save the fit again."
        ) from error


def _read(datasets: dict[str, xr.Dataset]) -> Posterior:
    record, saved = json.loads(datasets[_GROUP].attrs["fit"]), datasets["posterior"]
    priors = {k: v.get("prior") or Unsaved(v["description"]) for k, v in record["priors"].items()}
    arrays = {str(name): array.values for name, array in datasets[_GROUP].items()}
    data = _rebuild(record["data"], arrays, int(datasets[_GROUP].attrs["format_version"]))
    settings = Settings(**record["settings"])
    diverging = None
    if "sample_stats" in datasets:
        diverging = datasets["sample_stats"]["diverging_by_part"].values.reshape(settings.total, -1)
    return Posterior(
        model=find_model(record["family"], record["model"])(data, priors, **record["options"]),
        settings=settings,
        draws={str(k): v.values.reshape(settings.total, *v.shape[2:]) for k, v in saved.items()},
        dims={str(k): tuple(map(str, v.dims[2:])) for k, v in saved.items()},
        coords={
            str(k): v.values.tolist() for k, v in saved.coords.items() if k not in ("chain", "draw")
        },
        diverging=diverging,
        **{k: record[k] for k in ("sampler", "extended", "seconds", "compile_seconds")},
    )
