"""Checks on a saved fit: on its size before it is read, and on its contents afterwards.

A plain `ValueError` from here means that the file is malformed.
"""

import types
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any, Union, get_args, get_origin, get_type_hints

import h5py
import numpy as np

from nonignorable.inference.finishing import not_finite
from nonignorable.inference.posterior import Posterior
from nonignorable.models.base import Model
from nonignorable.models.draws import Draws
from nonignorable.models.lineage import is_stock
from nonignorable.models.proxy.table import ProxyData
from nonignorable.models.regression.table import RegressionData
from nonignorable.support import limits
from nonignorable.support.errors import InputError, listing

_GROUPS_OF_DRAWS = 2
"""A calibrated fit may hold its uncalibrated draws too."""
_BYTES_IN_A_STRING = 64
_SHAPES: dict[str, dict[str, tuple[str, ...]]] = {
    "Cells": {
        "domain outcome bin": ("counts", "probability", "weight_total"),
        "domain edge": ("edges",),
        "domain outcome": ("probability_total",),
    },
    "Share": {"link": ("link_group", "link_domain", "link_value")},
    "Unseen": {"domain outcome bin": ("counts", "probability")},
    "Frame": {
        "sampled": ("outcome", "size", "probability"),
        "rest": ("rest_size", "rest_probability"),
    },
    "Measurements": {"sampled": ("outcome", "weight")},
    "Means": {},
    "Areas": {},
    "AreaCovariates": {"domain term": ("columns",), "term term": ("standardising",)},
    "RegressionData": {
        "sampled": ("outcome", "weight"),
        "clustered": ("cluster",),
        "listed": ("count",),
        "term term": ("standardising",),
        "group": ("group_sizes",),
    },
    "Predictors": {"row term": ("columns",), "row group": ("levels",), "row": ("domain",)},
    "Calibration": {"row": ("worth", "fitted"), "sd": ("log_sds",)},
    "ProxyData": {
        "cell term": ("columns",),
        "cell": ("outcome",),
        "sampled": ("cell", "domain", "weight", "worth"),
        "clustered": ("cluster",),
        "term term": ("standardising",),
        "term": ("pilot_slopes",),
    },
    "Patterns": {
        "term term": ("seen_covariance", "unseen_covariance"),
        "term": ("outcome_covariance",),
        "domain term": ("gaps",),
        "domain error source": ("error_loadings",),
        "error": ("between_domains",),
    },
    "Departures": {},
}
"""The dimensions of each table's arrays. One that is not listed has a value for each domain."""


def check_size(file: Path) -> None:
    """A small file can declare huge arrays, or point to other files."""
    sizes = []

    def visit(group: Any, depth: int) -> None:
        for name in group:
            _require(isinstance(group.get(name, getlink=True), h5py.HardLink), name)
            if isinstance(item := group[name], h5py.Group):
                _require(depth == 0, name)
                visit(item, depth + 1)
            elif isinstance(item, h5py.Dataset):
                _require(not (item.is_virtual or item.external), name)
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
    """See that a table's fields have their types, and its arrays their shapes."""
    _check_types(table)
    _require(domains > 0, "domains")
    lengths = {"domain": domains, "outcome": 2}
    shapes = _SHAPES.get(type(table).__name__)
    listed = {name: dims.split() for dims, names in (shapes or {}).items() for name in names}
    for name, value in ((item.name, getattr(table, item.name)) for item in fields(table)):
        if is_dataclass(value):
            check_table(value, 1 if name in ("overall", "whole") else domains)
        elif isinstance(value, np.ndarray) and shapes is not None:
            for dim, length in zip(listed.get(name, ["domain"]), value.shape, strict=True):
                _require(lengths.setdefault(dim, length) == length, name)
    if isinstance(table, RegressionData):
        _check_regression(table)
    if isinstance(table, ProxyData):
        _check_proxy(table)


def _check_proxy(data: ProxyData) -> None:
    _require(data.columns.shape[1] == data.patterns.gaps.shape[1] == len(data.terms), "terms")
    _require(data.patterns.error_loadings.shape[1:] == (3, 4), "error_loadings")
    _require(0 <= data.cell.min() <= data.cell.max() == data.outcome.size - 1, "cell")
    _require(0 <= data.domain.min() <= data.domain.max() < len(data.domains), "domain")


def _check_regression(data: RegressionData) -> None:
    """Its parts must agree with each other, and its codes point to labels."""
    _require(data.group_sizes.size == len(data.groups), "groups")
    _require(data.group_sizes.sum() == len(data.level_names), "level_names")
    _require(data.domain_group in (None, *range(len(data.groups))), "domain_group")
    for rows, size in ((data.sample, data.outcome.size), (data.frame, data.count.size)):
        _require(rows.columns.shape == (size, len(data.terms)), "columns")
        _require(((rows.levels >= 0) & (rows.levels < data.group_sizes)).all(), "levels")
        _require(0 <= rows.domain.min() <= rows.domain.max() < len(data.domains), "domain")
    for calibration in (data.with_weights, data.without_weights):
        _require(calibration.worth.size == data.outcome.size, "worth")


def check_posterior(posterior: Posterior, name_of_file: str) -> None:
    """See that the draws are those of the model, and finite."""
    model = posterior.model
    _check_types(
        posterior, "sampler", "extended", "seconds", "compile_seconds", "route", "left_out"
    )
    _check_types(posterior.additions)
    lengths = {dim: len(labels) for dim, labels in model.coords().items()}
    for name, values in (posterior.draws | posterior.working).items():
        _require(values.dtype.kind in "biuf", name)
        for dim, length in zip(posterior.dims[name], values.shape[1:], strict=True):
            _require(lengths.get(dim, length) == length, name)
    if is_stock(posterior.as_sampled):
        wanted = {*model.priors, *model.quantities()} - {"P", "P_all", "finite_mean", "total"}
        wanted |= {"coefficients"} & set(model.dims)
        _require(wanted <= set(posterior.draws), "the draws")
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
        _require(_is_a(getattr(record, name), hints[name]), name)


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


def _require(holds: bool | np.bool_, part: str) -> None:
    if not holds:
        raise ValueError(f"{part} is malformed")
