"""Which fits are calibrated, and how each says so."""

import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from support import DESIGN, NHANES

import nonignorable as ni
from nonignorable.models import NonignorableSelection

rng = np.random.default_rng(3)
SKEWED = pd.DataFrame({"w": rng.lognormal(3, 1.6, 3000), "y": rng.random(3000) < 0.2})
YW = {"outcome": "y", "weight": "w"}


def test_every_prior_and_subclass_is_calibrated_but_the_papers():
    class Mine(NonignorableSelection):
        pass

    model = NonignorableSelection(ni.read_cells(SKEWED, **YW))
    assert model.scale() < 0.3
    for other in (model.with_priors(theta=ni.Prior("Dirichlet", [0.2] * 5)), Mine(model.data)):
        assert other.scale() == model.scale()
    for prior in ("uniform", "mle"):
        assert model.with_priors(theta=prior).scale() == 1


@pytest.mark.parametrize("prior", ["uniform", "mle"])
def test_the_papers_priors_warn_when_they_are_much_too_narrow(prior, nhanes):
    with pytest.warns(ni.AssumptionWarning, match="much narrower.*calibrate=True"):
        fit = ni.proportion(SKEWED, **YW, prior=prior)
    assert fit.facts["Calibration"].startswith("off")
    assert fit.settings["calibrate"] is False
    calibrated = ni.proportion(SKEWED, **YW, prior=prior, calibrate=True)
    assert ni.compare([fit, calibrated]).table["elpd_diff"].max() < 0.01
    assert not any("narrower" in it for it in ni.proportion(nhanes, **NHANES, prior=prior).warnings)


def test_the_option_overrides_the_default_and_is_saved(nhanes, tmp_path):
    on = ni.proportion(SKEWED, **YW, prior="uniform", calibrate=True)
    row = on.summary().iloc[0]
    assert row.sd == pytest.approx(row.hajek_se, rel=0.15)
    assert not on.warnings
    off = ni.proportion(nhanes, **NHANES, **DESIGN, by="race", calibrate=False)
    plain = ni.proportion(nhanes, **NHANES, by="race", calibrate=False)
    assert off.summary()["sd"].equals(plain.summary()["sd"])
    assert any("much narrower" in warning for warning in off.warnings)
    assert off.baseline().facts["Calibration"].startswith("off")
    for fit, word in ((on, "on"), (off, "off")):
        fit.save(tmp_path / "fit.nc")
        assert ni.load(tmp_path / "fit.nc").facts["Calibration"].startswith(word)
    with pytest.raises(ni.InputError, match="calibrate is 'yes'"):
        ni.proportion(SKEWED, **YW, calibrate="yes")


def test_the_output_says_so_even_when_nothing_changes():
    assert ni.proportion(SKEWED.assign(w=9), **YW).facts["Calibration"].startswith("on")


@pytest.mark.parametrize(
    ("flags", "expected"),
    [("", True), ("--no-calibrate", False), ("--prior uniform --calibrate", True)],
)
def test_the_commands_flags(flags, expected):
    command = f"proportion example:nhanes --outcome HI_CHOL --weight WTMEC2YR --format json {flags}"
    done = subprocess.run(
        [sys.executable, "-m", "nonignorable", *command.split()], capture_output=True
    )
    assert json.loads(done.stdout)["settings"]["calibrate"] is expected
