import gc
import sys
from collections import defaultdict
from contextlib import nullcontext

import pytest
from support import TurnedToNuts

import nonignorable as ni
from nonignorable.cli import main
from nonignorable.inference import nuts


def pytest_configure():
    """Collect old garbage seldom: compiling makes many objects, and each pass visits them all."""
    gc.set_threshold(700, 10, 1000)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        case = item.callspec.id if hasattr(item, "callspec") else ""
        # A test that is run with each sampler compiles only in its case for NUTS.
        if "nuts" in case.split("-"):
            item.add_marker(pytest.mark.nuts)
        # The Gibbs samplers use no PyMC, and a shortcut is made wrong only to test its test.
        if "gibbs" in case or "made wrong" in case:
            item.add_marker(pytest.mark.ci_pymc5)
        if item.get_closest_marker("ci_pymc5") and item.get_closest_marker("ci_pymc6"):
            raise pytest.UsageError(f"{item.nodeid} has both ci_ markers, so CI would not run it.")
    _share_the_cases(items)


def _share_the_cases(items):
    """A test with several cases gives half to each PyMC in CI, unless it has a ci_ marker."""
    cases = defaultdict(list)
    for item in items:
        if not any(marker.name.startswith("ci_") for marker in item.iter_markers()):
            cases[item.nodeid.partition("[")[0]].append(item)
    for own in cases.values():
        for number, item in enumerate(own if len(own) > 2 else ()):
            # Taking turns would give each PyMC one value of a parameter that has two.
            item.add_marker("ci_pymc5" if number.bit_count() % 2 else "ci_pymc6")


@pytest.fixture(scope="session")
def nhanes():
    return ni.example("nhanes")


@pytest.fixture(scope="session")
def nfies():
    return ni.example("nfies")


@pytest.fixture(scope="session")
def towns():
    return ni.example("municipalities_sample")


@pytest.fixture(autouse=True)
def _no_fallback(monkeypatch, request):
    """nutpie's compiler would hide a fault in ours, so it stands in only where a test says so."""
    if "stands_in" not in request.node.name:
        monkeypatch.setattr(nuts, "_unless_it_fails", nullcontext)


@pytest.fixture
def no_nuts(monkeypatch):
    def refuse(*arguments):
        raise TurnedToNuts

    monkeypatch.setattr(nuts, "Prepared", refuse)
    monkeypatch.setattr(nuts, "_PREPARED", {})


@pytest.fixture
def run(monkeypatch, capsys, tmp_path):
    """The command, run in an empty folder. It gives its output, or its error."""

    def run(text, *more, status=0):
        monkeypatch.setattr(sys, "argv", ["nonignorable", *text.split(), *more])
        with pytest.raises(SystemExit) as stopped:
            main()
        output = capsys.readouterr()
        assert stopped.value.code == status, output.err
        return output.err if status else output.out

    monkeypatch.chdir(tmp_path)
    return run
