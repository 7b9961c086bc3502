"""What mypy cannot see: a class attribute has no `@override`, so a misspelt one is just new."""

import inspect
import pkgutil
from typing import ClassVar

import pytest
from support import pymc

import nonignorable as ni
from nonignorable.inference.sampler import Shortcuts
from nonignorable.models.scoring import Scorer
from nonignorable.models.sensitivity import Sensitivity
from nonignorable.models.wording import Wording
from nonignorable.support.frozen import Frozen


def descendants(base):
    for kind in base.__subclasses__():
        yield kind
        yield from descendants(kind)


def undeclared(kind):
    """The attributes that it sets, which no ancestor has and to which it gives no full type."""
    known = {name for parent in kind.__mro__[1:] for name in inspect.get_annotations(parent)}
    known |= {name for parent in kind.__mro__[1:] for name in vars(parent)}
    known |= {name for name, hint in inspect.get_annotations(kind).items() if hint is not ClassVar}
    plain = {name for name, value in vars(kind).items() if not hasattr(value, "__get__")}
    return {name for name in plain - known if not name.startswith(("__", "_abc"))}


@pytest.mark.parametrize("base", [ni.models.Model, Scorer, Wording, Sensitivity, Shortcuts, Frozen])
def test_every_attribute_that_a_family_sets_is_declared(base):
    pymc()
    for layer in ("models", "inference"):
        package = pkgutil.resolve_name(f"nonignorable.{layer}")
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            pkgutil.resolve_name(module.name)
    ours = [kind for kind in descendants(base) if kind.__module__.startswith("nonignorable.")]
    assert ours
    assert {kind: names for kind in ours if (names := undeclared(kind))} == {}


def test_a_misspelt_attribute_would_be_found():
    class Misspelt(Scorer):
        if_check_failes = "Try another model."

    assert undeclared(Misspelt) == {"if_check_failes"}
