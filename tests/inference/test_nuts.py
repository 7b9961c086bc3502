"""NUTS's settings, and the advice that follows a divergence."""

from dataclasses import replace

import numpy as np
import pytest
from support import equal_weights, pymc

import nonignorable as ni
from nonignorable.inference.posterior import Settings
from nonignorable.models import IgnorableSelection

MODEL = IgnorableSelection(equal_weights((12, 40)))


@pytest.mark.nuts
def test_target_accept_reaches_the_sampler(monkeypatch):
    pymc()
    import nutpie

    asked, sample = [], nutpie.sample

    def recording(compiled, **options):
        asked.append(options["target_accept"])
        return sample(compiled, **options)

    monkeypatch.setattr(nutpie, "sample", recording)
    ni.sample(MODEL, sampler="nuts")
    fit = ni.sample(MODEL, sampler="nuts", target_accept=0.97)
    own = MODEL.with_priors()
    own.target_accept = 0.85
    ni.sample(own, sampler="nuts")
    assert asked == [0.9, 0.97, 0.85]
    assert fit.settings["target_accept"] == 0.97


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"target_accept": 95}, "between 0 and 1"),
        ({"target_accept": "high"}, "between 0 and 1"),
        ({"target_accept": 0.95, "sampler": "gibbs"}, "is NUTS's"),
    ],
)
def test_a_bad_target_accept(options, message):
    with pytest.raises(ni.InputError, match=message):
        ni.sample(MODEL, **options)


@pytest.mark.parametrize(
    ("changes", "advised", "not_advised"),
    [
        ({}, ["from 0.9 to 0.99", "Sampler 'auto'"], []),
        ({"extended": True}, ["from 0.9 to 0.99"], ["auto"]),
        ({"model": MODEL.with_priors(p="Normal(0.2, 1)")}, ["from 0.9 to 0.99"], ["auto"]),
        ({"settings": Settings(target_accept=0.99)}, ["already 0.99", "firmer"], ["Raise"]),
    ],
)
def test_advice_on_divergences_names_only_what_can_help(changes, advised, not_advised):
    diverged = {"sampler": "nuts", "diverging": (np.arange(4000) < 3)[:, None]}
    (warning,) = ni.Fit(replace(ni.sample(MODEL)._posterior, **diverged | changes)).warnings
    assert "3 divergences" in warning
    assert all(words in warning for words in advised)
    assert not any(words in warning for words in not_advised)
