"""Saved fits: NetCDF that ArviZ opens, holding arrays and JSON and nothing executable.

`docs/saved-fits.md` describes the format. The fields of the checked tables are part of it: a change
to them needs a new `FORMAT` and a step in that table's `_upgraded`.
"""

import io
import json
import re
import warnings
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from nonignorable.data.record import Record
from nonignorable.inference.driver import needs_pymc, with_uncalibrated
from nonignorable.inference.posterior import Deferred, Posterior, Settings, leaving_behind
from nonignorable.models.base import Model, checked_calibrate
from nonignorable.models.lineage import STOCK, Additions, is_stock
from nonignorable.models.priors import ByDomain, Prior, Unsaved, describe
from nonignorable.models.registry import find_model, saved_name
from nonignorable.reporting import soundness
from nonignorable.reporting.arviz_export import LEAD, draws_group, first_scores, sample_stats
from nonignorable.reporting.saved_tables import as_json, flatten, is_stand_in, rebuild, with_tuples
from nonignorable.reporting.undefined import UndefinedModel, description, description_from_draws
from nonignorable.support.errors import AssumptionWarning, InputError
from nonignorable.support.output import PathLike, replacing
from nonignorable.version import __version__

FORMAT = 15
_GROUP = "reduced_data"
_AS_THEY_ARE = ("sampler", "extended", "seconds", "compile_seconds", "route")
_OTHER_DRAWS = ("working", "added_log_likelihood")
_UNSTORABLE = re.compile("[\0\ud800-\udfff]")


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


def _prior(saved: dict[str, Any], dims: tuple[str, ...]) -> Any:
    if "by_domain" not in saved:
        return saved.get("prior") or Unsaved(saved["description"], is_scalar=not dims)
    listed = {label: Prior.parse(text) for label, text in saved["by_domain"].items()}
    otherwise = saved["otherwise"]  # A built-in prior is a bare word.
    return ByDomain(listed, Prior.parse(otherwise) if "(" in (otherwise or "") else otherwise)


def _of_model(posterior: Posterior) -> dict[str, Any]:
    """What leads back to the model's class; and for a user's, what can stand in for it."""
    model = posterior.model
    if isinstance(model, UndefinedModel):
        return model.record
    scores = None if is_stock(model) else first_scores(posterior)
    return {
        "family": type(model).family,
        "model": saved_name(type(model)),
        "options": model.options(),
        "calibrate": model._calibrate,
        "first_scores": None if scores is None else scores.tolist(),
        "description": None if is_stock(model) else description(posterior),
    }


def save(posterior: Posterior, path: PathLike) -> None:
    """Write the fit, replacing `path` only once it is complete."""
    model = posterior.model
    for name in {*posterior.draws, *posterior.working} & set(LEAD):
        raise InputError(f"Cannot save the variable {name!r}, a dimension of ArviZ's. Rename it.")
    arrays: dict[str, Any] = {}
    record = _of_model(posterior) | {
        "additions": vars(posterior.additions),
        "left_out": posterior.left_out,
        "cautions": posterior.cautions,
        "left_behind": model._left_behind,
        "priors": {name: _prior_text(prior) for name, prior in model.priors.items()},
        "settings": vars(posterior.settings),
        "data": flatten(model.data, "", arrays),
    }
    record |= {name: getattr(posterior, name) for name in _AS_THEY_ARE}
    attrs = {
        "format_version": FORMAT,
        "nonignorable_version": __version__,
        "fit": json.dumps(record, default=lambda value: as_json("options()", value)),
    }
    groups = {"posterior": draws_group(posterior, posterior.draws), **sample_stats(posterior)}
    if posterior.working:
        groups["working"] = draws_group(posterior, posterior.working)
    if posterior.added_log_likelihood:
        groups["added_log_likelihood"] = draws_group(posterior, posterior.added_log_likelihood)
    # A stock sampler makes these again in a moment. Any other way may be slow, or gone.
    if posterior.uncalibrated is not None and (posterior.extended or needs_pymc(model)):
        with suppress(InputError):  # The fit is worth saving even if NUTS cannot run again.
            groups["uncalibrated"] = draws_group(posterior, posterior.uncalibrated())
    groups = {name: _with_storable_labels(group) for name, group in groups.items()}
    tree = xr.DataTree.from_dict({**groups, _GROUP: xr.Dataset(arrays, attrs=attrs)})
    with replacing(path) as scratch:
        # HDF5 crashes the process if a write fails, as on a full disk, so it writes to memory.
        image = io.BytesIO()
        tree.to_netcdf(image, engine="h5netcdf")
        scratch.write_bytes(image.getbuffer())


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


def _model(record: dict[str, Any], data: Record, dims: dict[str, tuple[str, ...]]) -> Model[Any]:
    """The saved model; or if its class is a user's and cannot give it, a stand-in."""
    priors = {name: _prior(saved, dims.get(name, ())) for name, saved in record["priors"].items()}
    kind, said = None, record["description"]
    with suppress(InputError):
        kind = find_model(record["family"], record["model"])
    if kind in STOCK:
        return _made(kind, data, priors, record)
    reason = "is not defined here. Import or define its class, and load the fit again."
    if kind is not None and is_stand_in(type(data)):
        reason = (
            f"has a table, {type(data).__name__}, that is not defined here with the same fields. "
            "Restore that class, and load the fit again."
        )
    elif kind is not None:
        try:
            model = _made(kind, data, priors, record)
            found = [name for name in model.quantities() if name in dims]
            if said is None or found == said["quantities"]:
                return model
            fault = "it has other quantities"
        except Exception as error:  # A user's class may have been edited in any way.
            fault = str(error).rstrip(".")
        reason = (
            f"cannot be made again from its class as that stands ({fault}). Restore the class, "
            "whose options() must return its constructor's other keywords, and load the fit again."
        )
    said = said or description_from_draws(record["model"], data, dims)
    return UndefinedModel(data, priors, record, said, reason)


def _made(kind: Any, data: Record, priors: dict[str, Any], record: dict[str, Any]) -> Model[Any]:
    model: Model[Any] = kind(data, priors, **record["options"])
    model._calibrate = checked_calibrate(record["calibrate"])
    return model


def _read(datasets: dict[str, xr.Dataset], name_of_file: str) -> Posterior:
    record = json.loads(datasets[_GROUP].attrs["fit"])
    saved = datasets["posterior"]
    version = int(datasets[_GROUP].attrs["format_version"])
    _upgrade_record(version, record)
    arrays = {str(name): array.values for name, array in datasets[_GROUP].items()}
    settings = Settings(**record["settings"])
    working, added = (datasets.get(name, xr.Dataset()) for name in _OTHER_DRAWS)
    statistics = _statistics(datasets.get("sample_stats", xr.Dataset()), settings)
    table = rebuild(record["data"], arrays, version)
    soundness.check_table(table, len(table.domains))
    groups = (added, saved, working)
    dims = {str(k): tuple(map(str, v.dims[2:])) for group in groups for k, v in group.items()}
    additions = Additions(**with_tuples(record["additions"]))
    model = _model(record, table, {name: dims[name] for name in map(str, saved)})
    model = leaving_behind(model, (*record["left_behind"], *additions.names))
    coords = {
        str(dim): labels.values.tolist()
        for group in groups
        for dim, labels in group.coords.items()
        if dim not in ("chain", "draw")
    }
    # The table's own labels are JSON, which holds any text.
    coords |= {dim: labels for dim, labels in model.coords().items() if dim in coords}
    posterior = Posterior(
        model=model,
        settings=settings,
        draws=_draws(saved, settings),
        working=_draws(working, settings),
        dims=dims,
        coords=coords,
        diverging=statistics.pop("diverging", None),
        statistics=statistics,
        additions=additions,
        left_out=tuple(record["left_out"]),
        cautions=tuple(record["cautions"]),
        added_log_likelihood=_draws(added, settings),
        **{name: record[name] for name in _AS_THEY_ARE},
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
    if saved_scores is None or isinstance(posterior.model, UndefinedModel):
        return posterior
    scores = first_scores(posterior)
    if scores is not None and len(scores) >= len(saved_scores):
        scores = scores[: len(saved_scores)]  # An earlier format has no sum.
        if np.allclose(scores, saved_scores, equal_nan=True):
            return posterior
    why = (
        "its class has another likelihood than when the fit was saved, or its options() left out "
        "a keyword of its constructor. Restore it, or fit again."
    )
    changed = f"The draws are as they were saved, but fit.model is not their model: {why}"
    warnings.warn(changed, AssumptionWarning, stacklevel=5)
    return replace(posterior, additions=replace(posterior.additions, own_likelihood=why))


def _upgrade_record(version: int, record: dict[str, Any]) -> None:
    """Change the JSON that describes a fit, in place."""
    if version < 9:
        record |= {"cautions": [], "left_behind": []}
        additions = record["additions"] if version >= 3 else {}
        record["additions"] = additions | {"lacks_design_error": True}
    if version < 8:
        record["description"] = None
    if version < 4:
        record["route"] = ""
    if version >= 3:
        return
    record |= {"calibrate": None, "left_out": [], "first_scores": None}
    # With no design, only the centred prior was calibrated. The papers' two still are not.
    theta = record["priors"].get("theta", {}).get("prior")
    designed = record["data"]["values"].get("designed", True)
    if not designed and theta not in ("centred", "uniform", "mle"):
        record["calibrate"] = False
