"""Model classes by family and name, for `model=` and for saved fits."""

import pkgutil
from importlib import import_module
from typing import Any

from nonignorable.models.lineage import STOCK
from nonignorable.support.errors import InputError, choose

_CLASSES: dict[tuple[str, str], Any] = {}
_NOT_FAMILIES = ("parts", "released")


def register(kind: Any) -> None:
    """File a class under its name. A later class takes the place of any but a stock one."""
    if "name" not in vars(kind) and kind not in STOCK:
        kind.name = kind.__name__
    if "name" in vars(kind) and hasattr(kind, "family"):
        _CLASSES[kind.family, saved_name(kind)] = kind


def saved_name(kind: Any) -> str:
    """The name that leads back to a class, even if it calls itself by a stock model's."""
    holder = _CLASSES.get((kind.family, kind.name))
    return f"{kind.name} ({kind.__name__})" if holder in STOCK - {kind} else str(kind.name)


def defined_model(family: str, name: object) -> Any:
    """The class of that name, if one has been imported."""
    return _CLASSES.get((family, str(name)))


def find_model(family: str, name: str) -> Any:
    """The class of a model, from this package's files or wherever else it was defined."""
    if (family, str(name)) not in _CLASSES:
        _import_all(__name__.rpartition(".")[0])
    names = [known for kind, known in _CLASSES if kind == family]
    if not names:
        raise InputError(f"Unknown model family {family!r}. Import the module that defines it.")
    return _CLASSES[family, choose("model", name, names)]


def _import_all(package: str) -> None:
    for module in pkgutil.iter_modules(import_module(package).__path__):
        if module.name not in (*_NOT_FAMILIES, "latent_op", "latent_sum"):
            import_module(f"{package}.{module.name}")
            if module.ispkg:
                _import_all(f"{package}.{module.name}")
