"""Model classes by family and name, for `model=` and for saved fits."""

import pkgutil
import re
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from nonignorable.models.lineage import STOCK, short_name
from nonignorable.support.errors import unknown

_CLASSES: dict[tuple[str, str], Any] = {}


def register(kind: Any) -> None:
    """File a class under its name. A later class takes the place of any but a stock one."""
    if "name" not in vars(kind) and kind not in STOCK:
        kind.name = kind.__name__
    if "name" in vars(kind):
        _CLASSES[kind.family, saved_name(kind)] = kind


def saved_name(kind: Any) -> str:
    """The name that leads back to a class, even if it calls itself by a stock model's."""
    holder = _CLASSES.get((kind.family, kind.name))
    return f"{kind.name} ({kind.__name__})" if holder in STOCK - {kind} else str(kind.name)


def find_model(family: str, name: str) -> Any:
    """The class of a model, from this package's files or wherever else it was defined."""
    if (family, str(name)) not in _CLASSES:
        _import_files_that_name(__name__.rpartition(".")[0], str(name))
    if (family, str(name)) in _CLASSES:
        return _CLASSES[family, str(name)]
    names = [
        short_name(kind) if kind in STOCK else known
        for (function, known), kind in _CLASSES.items()
        if function == family
    ]
    raise unknown("model", name, dict.fromkeys(names))


def _import_files_that_name(package: str, name: str) -> None:
    """Import any file that was added to a family's folder, and may define that model."""
    word = re.escape(name.partition(" (")[0])
    defines = re.compile(rf"""name = ["']{word}["']|class {word}\(""")
    for module in pkgutil.iter_modules(import_module(package).__path__, f"{package}."):
        spec = find_spec(module.name)
        if module.ispkg and not module.name.endswith(".parts"):
            _import_files_that_name(module.name, name)
        elif spec and spec.origin and defines.search(Path(spec.origin).read_text("utf-8")):
            import_module(module.name)
