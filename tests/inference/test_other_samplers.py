"""PyMC's own NUTS, NumPyro's and BlackJAX's, and two approximations, beside our samplers."""

import os
import signal
import sys
import threading

import numpy as np
import pytest
from scipy import stats
from support import (
    Z,
    areas,
    cells,
    disagreement,
    equal_weights,
    gap,
    held,
    proxy,
    pymc,
    regression,
    two_bin_posterior,
)

import nonignorable as ni
from nonignorable import models

pm = pymc()
NEEDS = {"numpyro": "numpyro", "blackjax": "blackjax", "pathfinder": "pymc_extras"}
CHAINS = ["pymc", "numpyro", "blackjax"]
BINOMIAL = models.IgnorableSelection(equal_weights((12, 40)))
COUNTS, WEIGHTS = [[6, 4], [2, 5]], [80, 20]


def sample(model, sampler, **options):
    pytest.importorskip(NEEDS.get(sampler, "pymc"))
    return ni.sample(model, sampler=sampler, **options)


def towns():
    frame = ni.read_frame(ni.example("municipalities_sample"), outcome="SS82", size="P75")
    return models.PfeffermannMean(frame, {"mu": "Normal(20, 10)", "sigma": "HalfNormal(10)"})


def nonresponse():
    table = ni.read_areas(areas((40, 28, 9), (30, 18, 12), (50, 41, 20)))
    return models.SensitivityNonresponse(
        table, {"tau_p": "Gamma(20, 1)", "tau_response": "Gamma(20, 1)"}
    )


@pytest.mark.nuts
@pytest.mark.parametrize("sampler", CHAINS)
def test_a_selection_model_matches_quadrature(sampler, tmp_path):
    model = models.NonignorableSelection(cells(COUNTS, WEIGHTS), {"theta": "uniform"})
    fit = sample(model, sampler, seed=3, thin=2, draws=500)
    assert gap(held(fit, "p"), *two_bin_posterior(COUNTS, WEIGHTS)) < Z
    assert gap(held(fit, "p"), *two_bin_posterior(COUNTS, [50, 50])) > Z
    assert (fit.settings["sampler"], fit.warnings) == (sampler, [])
    assert fit.idata.sample_stats["diverging"].shape == (4, 500)
    fit.save(tmp_path / "fit.nc")
    assert ni.load(tmp_path / "fit.nc").criteria().equals(fit.criteria())


@pytest.mark.nuts
@pytest.mark.ci_pymc6
@pytest.mark.parametrize("sampler", CHAINS)
@pytest.mark.parametrize(
    ("family", "quantity"),
    [
        (nonresponse, "P"),
        (towns, "finite_mean"),
        (lambda: regression().model, "P"),
        (lambda: proxy().model, "p"),
    ],
    ids=["nonresponse", "mean", "regression", "proxy"],
)
def test_each_family_matches_its_own_sampler(family, quantity, sampler):
    model = family()
    fit, own = sample(model, sampler, draws=500), ni.sample(model, draws=4000)
    assert own.settings["sampler"] != "nuts"
    assert disagreement(held(fit, quantity), held(own, quantity)) < Z


@pytest.mark.nuts
@pytest.mark.ci_pymc6
@pytest.mark.parametrize("sampler", [*CHAINS, "advi", "pathfinder"])
def test_the_seed_decides_the_draws_of_an_extended_model(sampler):
    def audit(built):
        pm.Binomial("audit", 60, built["p"][0], observed=38)

    model = BINOMIAL.extended(audit)
    first, again, other = (
        held(sample(model, sampler, seed=seed, draws=250, chains=2), "p") for seed in (1, 1, 2)
    )
    np.testing.assert_array_equal(first, again)
    assert not np.array_equal(first, other)
    assert first.mean() == pytest.approx(0.5, abs=0.02)


@pytest.mark.nuts
@pytest.mark.parametrize("sampler", ["advi", "pathfinder"])
def test_an_approximation_says_what_it_is(sampler, tmp_path):
    fit = sample(BINOMIAL, sampler)
    fit.save(tmp_path / "fit.nc")
    for same in (fit, ni.load(tmp_path / "fit.nc")):
        table = same.summary(quantities="p")
        assert table["r_hat"].isna().all()
        assert table["note"].item() == "an approximation"
        assert "Pareto k of" in same.facts["Sampler"]
        assert not same.warnings
    assert table["mean"].item() == pytest.approx(13 / 42, abs=0.01)
    assert table["sd"].item() == pytest.approx(stats.beta(13, 29).std(), rel=0.1)
    fit.report(tmp_path / "report.html")
    assert "passed its checks" not in (tmp_path / "report.html").read_text()


@pytest.mark.nuts
@pytest.mark.ci_pymc6
def test_a_comparison_finds_an_approximation_that_is_too_narrow():
    def ridge(built):
        other = pm.Normal("other", 0, 1)
        pm.Normal("sum", other + 10 * built["p"][0], 0.05, observed=3)

    model = BINOMIAL.extended(ridge)
    with pytest.warns(ni.ConvergenceWarning, match="advi approximation is poor"):
        ni.sample(model, sampler="advi")
    found = ni.compare_samplers(model, ["nuts", "advi"])
    row = found.table.set_index("sampler").loc["advi"]
    assert (row["sd_ratio"] < 0.2, row["z_sd"] < -Z, row["pareto_k"] > 0.7) == (True,) * 3
    assert (found.passed, row["note"]) == (False, "a poor approximation")
    assert row["compile_seconds"] > 0


def test_a_comparison_has_a_plot():
    found = ni.compare_samplers(ni.sample(BINOMIAL).model, ["exact", "gibbs"], draws=500)
    assert found.passed
    assert found.table["sd_ratio"].tolist() == pytest.approx([1, 1], abs=0.1)
    assert [label.get_text() for label in found.plot().axes[0].get_yticklabels()] == [
        "exact",
        "gibbs",
    ]


@pytest.mark.parametrize("sampler", NEEDS)
def test_a_missing_library_is_named_with_its_extra(sampler, monkeypatch):
    monkeypatch.setitem(sys.modules, NEEDS[sampler], None)
    with pytest.raises(ni.InputError, match=r"pip install 'nonignorable\[samplers\]'"):
        ni.sample(BINOMIAL, sampler=sampler)


@pytest.mark.nuts
@pytest.mark.ci_pymc6
@pytest.mark.skipif(sys.platform == "win32", reason="It sends a POSIX signal.")
@pytest.mark.parametrize("sampler", [*CHAINS, "advi", "pathfinder"])
def test_ctrl_c_ends_a_long_run_and_its_threads(sampler):
    pytest.importorskip(NEEDS.get(sampler, "pymc"))
    length = {"draws": 200_000} if sampler == "pathfinder" else {"tune": 1_000_000}
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    timer = threading.Timer(8, os.kill, (os.getpid(), signal.SIGINT))
    before = set(threading.enumerate())
    timer.start()
    try:
        with pytest.raises(KeyboardInterrupt):
            ni.sample(regression().model, sampler=sampler, **length)
    finally:
        timer.cancel()
        signal.signal(signal.SIGINT, previous)
    for thread in set(threading.enumerate()) - before:
        if thread.name.startswith("nonignorable"):
            thread.join(60)
            assert not thread.is_alive()


@pytest.mark.nuts
def test_a_trace_whose_log_density_has_the_other_sign_is_checked_all_the_same():
    with BINOMIAL.build():
        trace = pm.sample(300, tune=300, chains=1, nuts_sampler="pymc", random_seed=1, quiet=True)
    own = trace.sample_stats["lp"].values.copy()
    trace.sample_stats["lp"].values[:] = -own
    fit = ni.from_trace(BINOMIAL, trace)
    assert "could not check" not in " ".join(fit.warnings)
    np.testing.assert_array_equal(fit.idata.sample_stats["lp"], own)
    with pytest.raises(ni.InputError, match="another posterior"):
        ni.from_trace(BINOMIAL.with_priors(p="Beta(2, 8)"), trace)


@pytest.mark.nuts
@pytest.mark.ci_pymc6
def test_a_trace_of_advi_is_said_to_be_unchecked():
    with BINOMIAL.build():
        trace = pm.fit(5000, random_seed=1, progressbar=False).sample(2000, random_seed=1)
    fit = ni.from_trace(BINOMIAL, trace)
    row = fit.summary(quantities="p").iloc[0]
    assert (fit.settings["sampler"], row["note"]) == ("unchecked", "unchecked")
    assert np.isnan(row["r_hat"])
    assert "it is unchecked" in " ".join(fit.warnings)


@pytest.mark.nuts
@pytest.mark.ci_pymc6
def test_an_approximation_that_is_off_the_posterior_is_kept_and_said_to_be():
    with BINOMIAL.build():
        approximation = pm.fit(50, start={"p": 0.9}, random_seed=1, progressbar=False)
        trace = approximation.sample(2000, random_seed=1)
    fit = ni.from_trace(BINOMIAL, trace)
    assert fit.settings["sampler"] == "unchecked"
    assert "draws of p are not where this posterior is" in " ".join(fit.warnings)
    assert "Nothing that it holds contradicts" not in " ".join(fit.warnings)
