"""A fit's table as arrays and JSON values, and back. Each table knows its own earlier formats."""

from collections.abc import Iterator
from dataclasses import fields, make_dataclass
from typing import Any

import numpy as np

from nonignorable.data.record import Record
from nonignorable.support.errors import InputError
from nonignorable.support.frozen import Frozen

_NUMBERS = "biuf"
_UNDEFINED = "<not defined>"


def is_ours(kind: type) -> bool:
    """Whether a table's class is the package's, and not a user's."""
    return kind.__module__.startswith("nonignorable.")


def flatten(table: Frozen, prefix: str, arrays: dict[str, Any]) -> dict[str, Any]:
    """Put a table's arrays of numbers in `arrays`, and return the rest of it as JSON values."""
    layout: dict[str, Any] = {"type": type(table).__name__, "values": {}, "tables": {}}
    if not is_ours(type(table)):
        layout |= {"own_fields": [item.name for item in fields(table)], "arrays": {}}
    for name in (item.name for item in fields(table)):
        value, what = getattr(table, name), f"the table's field {name!r}"
        if isinstance(value, Frozen):
            layout["tables"][name] = flatten(value, f"{prefix}{name}_", arrays)
        elif isinstance(value, tuple) and value and all(isinstance(own, Frozen) for own in value):
            layout["tables"][name] = [
                flatten(own, f"{prefix}{name}_{place}_", arrays) for place, own in enumerate(value)
            ]
        elif not isinstance(value, np.ndarray):
            layout["values"][name] = as_json(what, value)
        elif value.dtype.kind in _NUMBERS:
            dims = [f"{prefix}{name}_dim_{axis}" for axis in range(value.ndim)]
            arrays[prefix + name] = (dims, value)
        else:  # Text or dates, which only a table of one's own has.
            plain = value.astype(np.int64) if value.dtype.kind in "mM" else value
            layout["values"][name] = as_json(what, plain.tolist())
            layout["arrays"][name] = value.dtype.str
    return layout


def as_json(what: str, value: Any) -> Any:
    """`value` in JSON's types. `what` names it, should it have to be refused."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, list | tuple):
        return [as_json(what, item) for item in value]
    if isinstance(value, dict) and all(isinstance(key, str) for key in value):
        return {key: as_json(what, item) for key, item in value.items()}
    if value is None or isinstance(value, str | int | float):
        return value
    raise InputError(
        f"Cannot save {what}, which holds a {type(value).__name__}. Use numbers, text, and lists "
        "or mappings of those. An array must be a field of the table."
    )


def with_tuples(values: dict[str, Any]) -> dict[str, Any]:
    """JSON's lists, as the tuples that they were."""
    return {
        name: tuple(value) if isinstance(value, list) else value for name, value in values.items()
    }


def rebuild(layout: dict[str, Any], arrays: dict[str, np.ndarray], version: int) -> Any:
    """The table that `flatten` was given, in this release or an earlier one."""
    saved = arrays | with_tuples(layout["values"])
    for name, dtype in layout.get("arrays", {}).items():
        saved[name] = np.array(layout["values"][name], dtype=dtype)
    for name, nested in layout["tables"].items():
        if isinstance(nested, dict):
            saved[name] = rebuild(nested, _within(arrays, f"{name}_"), version)
        else:
            parts = ((own, _within(arrays, f"{name}_{at}_")) for at, own in enumerate(nested))
            saved[name] = tuple(rebuild(*part, version) for part in parts)
    kind = None if "own_fields" in layout else _our_class(layout["type"])
    if kind is None:
        names = layout.get("own_fields", saved)
        return _own_class(layout["type"], set(names))(**{name: saved[name] for name in names})
    saved |= kind._upgraded(version, saved)
    saved = {kind._former_fields.get(name, name): value for name, value in saved.items()}
    return kind(**{item.name: saved[item.name] for item in fields(kind)})


def _within(arrays: dict[str, np.ndarray], prefix: str) -> dict[str, np.ndarray]:
    return {
        name.removeprefix(prefix): own for name, own in arrays.items() if name.startswith(prefix)
    }


def _classes(base: type[Frozen]) -> Iterator[type[Frozen]]:
    for kind in base.__subclasses__():
        yield kind
        yield from _classes(kind)


def _our_class(name: str) -> type[Frozen] | None:
    named = (kind for kind in _classes(Frozen) if name in (kind.__name__, kind._former_name))
    return next(filter(is_ours, named), None)


def _own_class(name: str, names: set[str]) -> type[Frozen]:
    """The latest class of that name with those fields, or else a new one that has them alone."""
    for kind in reversed([*_classes(Frozen)]):
        is_named = kind.__name__ == name and not is_ours(kind) and not is_stand_in(kind)
        if is_named and {item.name for item in fields(kind)} == names:
            return kind
    base = Record if "domains" in names else Frozen
    others = sorted(names - {item.name for item in fields(base)})
    options: dict[str, Any] = {"frozen": True, "eq": False, "kw_only": True, "repr": False}
    kind = make_dataclass(name, others, bases=(base,), **options)
    kind.__module__ = _UNDEFINED
    return kind


def is_stand_in(kind: type) -> bool:
    """Whether `rebuild` made a table's class, for want of the user's."""
    return kind.__module__ == _UNDEFINED
