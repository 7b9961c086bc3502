import gc
import sys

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
    """A test that is run with each sampler compiles only in its case for NUTS."""
    for item in items:
        if hasattr(item, "callspec") and "nuts" in item.callspec.id.split("-"):
            item.add_marker(pytest.mark.nuts)


@pytest.fixture(scope="session")
def nhanes():
    return ni.example("nhanes")


@pytest.fixture(scope="session")
def nfies():
    return ni.example("nfies")


@pytest.fixture(scope="session")
def towns():
    return ni.example("municipalities_sample")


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
