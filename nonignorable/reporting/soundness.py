"""Checks on a saved fit: on its size before it is read, and on its contents afterwards.

A plain `ValueError` from here means that the file is malformed.
"""

import types
from dataclasses import fields
from pathlib import Path
from typing import Any, Union, get_args, get_origin, get_type_hints

import h5py
import numpy as np

from nonignorable.inference.finishing import not_finite
from nonignorable.inference.posterior import Posterior
from nonignorable.models.base import Model
from nonignorable.models.draws import Draws
from nonignorable.models.lineage import is_stock
from nonignorable.reporting.saved_tables import is_ours
from nonignorable.support import limits
from nonignorable.support.errors import InputError, listing
from nonignorable.support.frozen import Frozen, require

_GROUPS_OF_DRAWS = 2
"""A calibrated fit may hold its uncalibrated draws too."""
_BYTES_IN_A_STRING = 64


def check_size(file: Path) -> None:
    """A small file can declare huge arrays, or point to other files."""
    sizes = []

    def visit(group: Any, depth: int) -> None:
        for name in group:
            require(isinstance(group.get(name, getlink=True), h5py.HardLink), name)
            if isinstance(item := group[name], h5py.Group):
                require(depth == 0, name)
                visit(item, depth + 1)
            elif isinstance(item, h5py.Dataset):
                require(not (item.is_virtual or item.external), name)
                width = _BYTES_IN_A_STRING if item.dtype.kind == "O" else item.dtype.itemsize
                sizes.append(np.prod(item.shape or (), dtype=float) * width)

    with h5py.File(file, "r") as root:
        visit(root, 0)
    remedy = "Fit the model again with fewer draws."
    most = _GROUPS_OF_DRAWS * limits.STORED_VALUES
    limits.enforce("values in the saved fit", sum(sizes) / 8, most, remedy)
    limits.enforce(
        "values in one saved array", max(sizes, default=0) / 8, limits.STORED_VALUES, remedy
    )
    limits.enforce_memory("the saved fit", sum(sizes), remedy)


def check_table(table: Any, domains: int) -> None:
    """See that one of our tables has its fields' types and its arrays' shapes."""
    if not is_ours(type(table)):
        return
    _check_types(table)
    require(domains > 0, "domains")
    lengths = {"domain": domains, "outcome": table._outcomes()}
    shapes = table._dims
    listed = {name: dims.split() for dims, names in (shapes or {}).items() for name in names}
    for name, value in ((item.name, getattr(table, item.name)) for item in fields(table)):
        for part in value if isinstance(value, tuple) else [value]:
            if isinstance(part, Frozen):
                check_table(part, 1 if name in ("overall", "whole", "as_one") else domains)
        if isinstance(value, np.ndarray) and shapes is not None:
            for dim, length in zip(listed.get(name, ["domain"]), value.shape, strict=True):
                require(lengths.setdefault(dim, length) == length, name)
    table._check()


def check_posterior(posterior: Posterior, name_of_file: str) -> None:
    """See that the draws are those of the model, and finite."""
    model = posterior.model
    _check_types(posterior, "sampler", "extended", "seconds", "compile_seconds", "route")
    _check_types(posterior, "left_out", "cautions")
    _check_types(posterior.additions)
    lengths = {dim: len(labels) for dim, labels in model.coords().items()}
    for name, values in (
        posterior.draws | posterior.working | posterior.added_log_likelihood
    ).items():
        require(values.dtype.kind in "biuf", name)
        for dim, length in zip(posterior.dims[name], values.shape[1:], strict=True):
            require(lengths.get(dim, length) == length, name)
    if is_stock(posterior.as_sampled):
        wanted = {*model.priors, *model.quantities()} - {"P", "P_all", "finite_mean", "total"}
        wanted |= set(model._needed)
        require(wanted <= set(posterior.draws), "the draws")
    check_finite(model, posterior.draws, name_of_file)


def check_finite(model: Model[Any], draws: Draws, name_of_file: str) -> None:
    """An early release could save a run of NUTS that had been interrupted."""
    if names := not_finite(model, draws):
        raise InputError(
            f"In {name_of_file}, some draws of {listing(names)} are not finite. The sampling was "
            "interrupted, or the file is damaged. Fit the model again."
        )


def _check_types(record: Any, *names: str) -> None:
    hints = get_type_hints(type(record))
    for name in names or [item.name for item in fields(record)]:
        require(_is_a(getattr(record, name), hints[name]), name)


def _is_a(value: Any, hint: Any) -> bool:
    """`isinstance`, for the annotations that the saved records use."""
    origin, parts = get_origin(hint), get_args(hint)
    if origin in (types.UnionType, Union):
        return any(_is_a(value, part) for part in parts)
    if origin is dict:
        return isinstance(value, dict) and all(_is_a(item, parts[1]) for item in value.values())
    if origin is tuple:
        return isinstance(value, tuple) and all(_is_a(item, parts[0]) for item in value)
    if hint is np.ndarray:
        return isinstance(value, np.ndarray) and value.dtype.kind in "biuf"
    return isinstance(value, int | float if hint is float else hint)
