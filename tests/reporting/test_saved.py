"""Saved fits. The files in `data/format_*` must open, whole, in every release."""

import json
import shutil
from dataclasses import replace

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import (
    DATA,
    DESIGN,
    DIRECT,
    NHANES,
    PAIRS,
    SAMPLE,
    UNITS,
    Z,
    areas,
    dic_of_own_draws,
    disagreement,
    draws,
    regression,
)

import nonignorable as ni
from nonignorable.inference.driver import with_uncalibrated
from nonignorable.models.proportion.prediction import stands_for_p
from nonignorable.support import compat

REPLICATED = {"weight": "w", "replicates": "w*", "replicate_method": "jk1"}
REPLICATED |= {"by": "g", "overall": True}
FITS = {
    "plain": lambda: ni.proportion(ni.example("nhanes"), **NHANES, prior="mle"),
    "everything": lambda: ni.proportion(
        ni.example("nhanes"), **NHANES, **DESIGN, by="agecat", pool=True, shift=(0, 1)
    ),
    "areas": lambda: ni.nonresponse(
        areas((30, 20, 5), (0, 0, 0), (9, 8, 7)).assign(area=["01", "NA", "é/$"])
    ),
    "stasny": lambda: ni.nonresponse(ni.example("nfies"), stasny=True),
    "spline": lambda: ni.mean(
        ni.example("municipalities_sample"), outcome="SS82", size="P75", model="spline"
    ),
    "replicates": lambda: ni.proportion(
        DATA / "designs" / "jk1.csv", outcome="y", **REPLICATED, population=900
    ),
    "survey mean": lambda: ni.mean(DATA / "designs" / "jk1.csv", outcome="x", **REPLICATED),
    "regression": lambda: regression(covariates="bs(x, df=4) + (1 | kind)", cluster="kind"),
    "intercept alone": lambda: regression(outcome="z", covariates=None, pool=False, weight=None),
    "direct estimates": lambda: ni.proportion(
        DIRECT, outcome="y", se="y_se", by="area", neighbours=PAIRS, draws=100
    ),
    "coefficients": lambda: regression(frame=None, by=None, pool=None, cluster="area"),
    "shares": lambda: ni.shares(
        ni.example("nhanes"), outcome="race", weight="WTMEC2YR", **DESIGN, by="agecat", overall=True
    ),
    "multinomial": lambda: ni.shares(
        SAMPLE, outcome="kind", weight="weight", covariates="x", frame=UNITS, draws=100
    ),
    "transform": lambda: regression(outcome="z", transform="power"),
    "area covariates": lambda: ni.nonresponse(
        ni.example("nfies"), covariates="log(sampled)", model="sensitivity", draws=100
    ),
}


@pytest.mark.parametrize("name", FITS)
def test_a_loaded_fit_is_the_same(name, tmp_path):
    fit, path = FITS[name](), tmp_path / "fit.nc"
    fit.save(path)
    loaded = ni.load(path)
    for method in ("summary", "criteria", "describe"):
        pd.testing.assert_frame_equal(getattr(loaded, method)(), getattr(fit, method)())
    pd.testing.assert_frame_equal(loaded.check().table, fit.check().table)
    assert (loaded.settings, loaded.facts, loaded.warnings) == (
        fit.settings,
        fit.facts,
        fit.warnings,
    )
    quantity = fit.model.quantities()[0]
    xr.testing.assert_equal(
        compat.arviz().from_netcdf(path).posterior[quantity], fit.idata.posterior[quantity]
    )


@pytest.mark.parametrize(
    "path", sorted(DATA.glob("format_*/*.nc")), ids=lambda path: f"{path.parent.name}/{path.stem}"
)
@pytest.mark.parametrize("saved_again", [False, pytest.param(True, marks=pytest.mark.slow)])
@pytest.mark.ci_both
def test_every_format_still_opens(path, saved_again, tmp_path):
    fit = ni.load(path)
    if saved_again:
        fit.save(tmp_path / "fit.nc")
        fit = ni.load(tmp_path / "fit.nc")
    expected = json.loads(path.with_name("expected.json").read_text())[path.stem]
    table = fit.summary()
    np.testing.assert_allclose(
        table[["mean", "sd", "lower", "upper"]], expected["summary"], rtol=1e-6
    )
    np.testing.assert_allclose(dic_of_own_draws(fit), expected["dic"], rtol=1e-6)
    assert np.isfinite(fit.criteria().query("n > 0")["dic"]).all()
    assert fit.idata["observed_data"].data_vars
    assert fit.settings["priors"] == expected["priors"]
    assert fit.describe()["domain"].tolist() == expected["domains"]


def test_an_earlier_survey_mean_has_no_design_to_bootstrap_and_a_regression_needs_none():
    refused = []
    for path in sorted(DATA.glob("format_*/*.nc")):
        fit = ni.load(path) if path.parent.name in ("format_5", "format_10", "format_14") else None
        if fit is not None and fit.model.name in ("survey", "nonignorable_linear"):
            try:
                assert np.isfinite(fit.indicators("median", draws=20)["mean"]).all()
            except ni.InputError as error:
                refused.append(
                    (fit.model.name, path.parent.name, "Fit the data again" in str(error))
                )
    assert set(refused) == {("survey", "format_5", True)}


def test_format_1_keeps_the_calibration_it_was_sampled_with():
    fit = ni.load(DATA / "format_1" / "proportion_pymc5.nc")
    np.testing.assert_allclose(fit.model.scale(), [0.6831528834876253, 0.9411437873089256])
    assert fit.facts["Calibration"].startswith("on: design effects of")


def test_format_2_keeps_an_own_prior_on_theta_uncalibrated():
    fit = ni.load(DATA / "format_2_own_theta" / "proportion.nc")
    assert fit.model.scale() == 1 > fit.model.data.weight_factor
    assert fit.facts["Calibration"].startswith("off")


def test_format_4_keeps_what_cannot_be_made_again():
    fit = ni.load(DATA / "format_4" / "extended.nc")
    expected = json.loads((DATA / "format_4" / "expected.json").read_text())["extended"]
    np.testing.assert_allclose(fit.criteria()[["dic", "se_loo"]], expected["scored"], rtol=1e-4)
    assert {"energy", "diverging"} <= set(fit.idata["sample_stats"].data_vars)
    assert "noise_raw" in fit.idata["posterior"]
    assert "p_value_design" in fit.describe()
    assert "of their worth" in ni.load(DATA / "format_4" / "reweighted.nc").facts["New prior"]


@pytest.mark.parametrize("name", ["replicates", "stages", "survey_mean"])
def test_format_5_keeps_its_design(name):
    table = ni.load(DATA / "format_5" / f"{name}.nc").summary()
    expected = json.loads((DATA / "format_5" / "expected.json").read_text())[name]
    np.testing.assert_allclose(table[["hajek", "hajek_se", "df"]], expected["design"])


@pytest.mark.parametrize("name", ["logistic", "linear", "areas"])
def test_format_6_can_be_sampled_again_without_its_files(name):
    fit = ni.load(DATA / "format_6" / f"{name}.nc")
    first = fit.model.quantities()[0]
    assert disagreement(draws(fit, first), draws(ni.sample(fit.model, draws=250), first)) < Z


@pytest.mark.parametrize("name", ["nonrespondents", "frame"])
def test_format_7_gives_the_estimate_at_any_phi(name):
    table = ni.load(DATA / "format_7" / f"{name}.nc").tipping_point(phis=[0, 1]).table
    expected = json.loads((DATA / "format_7" / "expected.json").read_text())[name]
    np.testing.assert_allclose(table["mean"], expected["by_phi"], rtol=1e-6)


def test_format_9_says_what_it_lacks():
    assert "cautious variances" in " ".join(ni.load(DATA / "format_9/pooled.nc").warnings)
    for version, is_known in ((9, False), (10, True)):
        fit = ni.load(DATA / f"format_{version}/proxy.nc")
        found = fit.contrast(*fit.model.data.domains[:2])["design_correlation"]
        assert found.notna().all() == is_known


@pytest.mark.parametrize(
    "path", ["format_1/proportion_pymc5", "format_2_own_theta/proportion", "format_4/reweighted"]
)
def test_an_older_fit_keeps_the_finite_share_that_it_drew(path, tmp_path):
    drawn = compat.arviz().from_netcdf(DATA / f"{path}.nc").posterior["P"]
    ni.load(DATA / f"{path}.nc").save(tmp_path / "fit.nc")
    fit = ni.load(tmp_path / "fit.nc")
    np.testing.assert_array_equal(fit.idata["posterior"]["P"], drawn)
    assert stands_for_p(fit.model) == "P1"


def test_format_7_opens_without_its_class_and_whole_once_that_is_defined(run, tmp_path):
    expected = json.loads((DATA / "own_classes" / "expected.json").read_text())["format_7"]
    bare = ni.load(DATA / "own_classes" / "format_7.nc")
    assert any("'renamed_in_format_7', is not defined here" in it for it in bare.warnings)
    for ask in (
        bare.criteria,
        bare.tipping_point,
        lambda: bare.contrast("area1", "area2"),
    ):
        with pytest.raises(ni.InputError, match="is not defined here"):
            ask()
    bare.report(tmp_path / "report.html")
    assert "area4" in run(f"show {DATA}/own_classes/format_7.nc --details")
    bare.save(tmp_path / "fit.nc")

    class Renamed(ni.models.IgnorableNonresponse):
        name = "renamed_in_format_7"

    whole = ni.load(tmp_path / "fit.nc")
    assert type(whole.model) is Renamed
    np.testing.assert_allclose(whole.criteria()["dic"], expected["dic"], rtol=1e-6)
    keys, figures = ["domain", "quantity"], ["mean", "sd", "lower", "upper"]
    np.testing.assert_allclose(whole.summary()[figures], expected["summary"], rtol=1e-6)
    shared = whole.summary().set_index(keys)[["n", *figures]]
    pd.testing.assert_frame_equal(
        bare.summary().set_index(keys).loc[shared.index, ["n", *figures]], shared
    )


def test_a_calibrated_fit_whose_code_is_gone_says_how_it_is_scored():
    posterior = ni.load(DATA / "format_4" / "extended.nc")._posterior
    as_in_format_3 = with_uncalibrated(replace(posterior, uncalibrated=None))
    assert "without its calibration" in ni.Fit(as_in_format_3).criteria()["note"][0]


def test_unreadable_files_say_why(tmp_path):
    source, path = DATA / "format_1" / "mean.nc", tmp_path / "fit.nc"
    with pytest.raises(ni.InputError, match="no file"):
        ni.load(path)
    for content in (b"", b"a,b\n1,2\n", source.read_bytes()[:9000]):
        path.write_bytes(content)
        with pytest.raises(ni.InputError, match="not a whole saved fit"):
            ni.load(path)
    shutil.copyfile(source, path)
    with h5py.File(path, "r+") as file:
        file["reduced_data"].attrs["format_version"] = 99
    with pytest.raises(ni.InputError, match=r"version 99.*Upgrade"):
        ni.load(path)


def test_an_interrupt_leaves_the_old_file(tmp_path, monkeypatch):
    def interrupted(tree, scratch, **options):
        scratch.write(b"half")
        raise KeyboardInterrupt

    path = tmp_path / "fit.nc"
    path.write_bytes(b"whole")
    monkeypatch.setattr(xr.DataTree, "to_netcdf", interrupted)
    with pytest.raises(KeyboardInterrupt):
        FITS["plain"]().save(path)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"whole"]
