"""A run that is too large is refused before its work, and none gives draws that are not finite."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support import NHANES

import nonignorable as ni
from nonignorable.inference import driver
from nonignorable.models.proportion import reading
from nonignorable.support import limits

TOWNS = {"outcome": "RMT85", "size": "P75"}


@pytest.fixture
def small_machine(monkeypatch):
    """It has 4 GB, and a sampler that starts fails the test."""
    monkeypatch.setattr(limits, "memory", lambda: 4e9)
    monkeypatch.setattr(driver, "_run", lambda *_: pytest.fail("Sampling began."))


@pytest.mark.usefixtures("small_machine")
def test_too_many_domains_are_refused_before_they_are_tabulated(monkeypatch):
    monkeypatch.setattr(reading, "tabulate", lambda *_, **__: pytest.fail("Tabulating began."))
    rows = np.arange(490_000)
    frame = pd.DataFrame({"y": rows % 2, "w": 10 + rows % 11, "d": rows // 10})
    with pytest.raises(ni.InputError, match="Ask for fewer draws, chains, bins or domains"):
        ni.proportion(frame, outcome="y", weight="w", by="d")


@pytest.mark.usefixtures("small_machine")
@pytest.mark.parametrize("sampler", ["gibbs", "nuts"])
def test_the_draws_that_thinning_discards_are_counted(nhanes, nfies, towns, sampler):
    calls = [(ni.proportion, nhanes, NHANES), (ni.nonresponse, nfies, {}), (ni.mean, towns, TOWNS)]
    for function, frame, options in calls:
        with pytest.raises(ni.InputError, match="a smaller thin"):
            function(frame, **options, sampler=sampler, draws=10_000, thin=10_000)


@pytest.mark.usefixtures("small_machine")
def test_a_spline_that_cannot_fit_in_memory(towns):
    with pytest.raises(ni.InputError, match="Ask for fewer draws"):
        ni.mean(towns, **TOWNS, model="spline", draws=10_000_000)


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_no_fit_holds_a_draw_that_is_not_finite(nhanes, monkeypatch, value):
    sample = driver._run

    def spoilt(*arguments):
        name, run = sample(*arguments)
        p = run.draws["p"].copy()
        p[-1] = value
        return name, replace(run, draws=run.draws | {"p": p})

    monkeypatch.setattr(driver, "_run", spoilt)
    with pytest.raises(ni.InputError, match="draws of 'p' from the exact sampler are not finite"):
        ni.proportion(nhanes, **NHANES)
