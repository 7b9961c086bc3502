"""Criteria, comparisons and predictive checks."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from scipy import special, stats
from support import NHANES, REFERENCE, areas, cells, draws, nhis_cells

import nonignorable as ni
from nonignorable.models import IgnorableSelection, NonignorableSelection
from nonignorable.support import compat

az = compat.arviz()
COUNTS, WEIGHTS = np.array([[30, 22, 9], [4, 12, 23]]), np.array([20, 8, 3])


def elpd(result):
    return result.elpd if hasattr(result, "elpd") else result.elpd_loo


@pytest.mark.parametrize("setting", ["midpoint/uniform", "midpoint/mle", "mean/uniform"])
def test_dic_and_lcpo_match_the_reference(nhanes, setting):
    binning, prior = setting.split("/")
    for table in (ni.read_cells(nhanes, **NHANES, binning=binning), nhis_cells(binning)):
        for row in (
            ni.sample(NonignorableSelection(table, {"theta": prior})).criteria().itertuples()
        ):
            expected = REFERENCE["nhis"].get(row.domain, REFERENCE["nhanes"])[setting]
            assert row.dic == pytest.approx(expected["dic"], abs=0.7)
            assert row.p_d == pytest.approx(expected["p_d"], abs=0.35)
            assert row.lcpo2 == pytest.approx(expected["lcpo2"], abs=0.002)
            assert row.lcpo1 == pytest.approx(expected["lcpo1"], abs=0.005)


def test_loo_equals_arviz_on_the_per_unit_matrix():
    fit = ni.sample(NonignorableSelection(cells(COUNTS, WEIGHTS), calibrate=False))
    p = draws(fit, "p")[..., 0]
    mass = draws(fit, "theta")[:, :, 0] / WEIGHTS * np.stack([1 - p, p], axis=-1)[..., None]
    by_cell = np.log(mass / mass.sum(axis=(2, 3), keepdims=True)).reshape(4, 1000, 6)
    matrix = np.repeat(by_cell, COUNTS.ravel(), axis=2)
    expanded = compat.container(
        {
            "posterior": xr.Dataset(dict(fit.idata.posterior.data_vars)),
            "log_likelihood": xr.Dataset({"y": (("chain", "draw", "unit"), matrix)}),
        }
    )
    row = fit.criteria().iloc[0]
    assert row.elpd_loo == pytest.approx(elpd(az.loo(expanded)), abs=1e-8)
    assert row.elpd_loo == pytest.approx(elpd(az.loo(fit.idata)), abs=1e-8)
    assert row.se_loo == pytest.approx(az.loo(fit.idata).se, rel=0.006)  # ArviZ 1 divides by n − 1.
    np.testing.assert_allclose(fit.idata.log_likelihood["observed"], matrix)


def test_comparison_agrees_with_arviz_and_states_its_limit():
    fit = ni.sample(NonignorableSelection(cells(COUNTS, WEIGHTS)))
    fits = {"ignorable": fit.baseline(), "nonignorable": fit}
    ours, theirs = ni.compare(fits), az.compare({name: it.idata for name, it in fits.items()})
    assert ours.table["fit"].tolist() == theirs.index.tolist() == ["nonignorable", "ignorable"]
    assert ours.table["elpd_diff"][1] == pytest.approx(abs(theirs["elpd_diff"].iloc[1]), abs=0.5)
    assert "No criterion can confirm" in ours.message


def test_comparison_refuses_different_observations(nhanes):
    fit = ni.proportion(nhanes, **NHANES)
    for other in (ni.proportion(nhanes, **NHANES, bins=4), ni.proportion(nhanes[1:], **NHANES)):
        with pytest.raises(ni.InputError, match="different observations"):
            ni.compare([fit, other])
    assert len(ni.compare([fit, ni.proportion(nhanes, **NHANES, binning="midpoint")]).table) == 2


def test_memory_does_not_grow_with_n():
    table = cells(COUNTS, WEIGHTS)
    small, large = (
        ni.sample(NonignorableSelection(replace(table, counts=table.counts * k)))
        for k in (1, 10**5)
    )
    small.criteria(), small.idata
    tracemalloc.start()
    assert large.criteria()["n"][0] == large.idata.log_likelihood.sizes["unit"] == 10**7
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20e6
    with pytest.raises(ni.InputError, match="criteria"):
        large.idata.log_likelihood["observed"].to_numpy()


def test_leaving_out_an_area_matches_refitting(nfies):
    fit = ni.nonresponse(nfies, model="ignorable")
    rest, (_, n, r, y) = ni.nonresponse(nfies[:-1], model="ignorable"), nfies.iloc[-1]
    density = 0
    for rate, (k, m) in {"p": (y, r), "response": (r, n)}.items():
        mu, tau = draws(rest, f"mu_{rate}"), draws(rest, f"tau_{rate}")
        density += stats.betabinom.logpmf(k, m, mu * tau, (1 - mu) * tau) - np.log(
            special.comb(m, k)
        )
    expected = special.logsumexp(density) - np.log(density.size)
    assert fit.criteria(pointwise=True)["elpd_loo"].iloc[-1] == pytest.approx(expected, abs=0.03)
    assert fit.criteria()["elpd_loo"][0] == pytest.approx(elpd(az.loo(fit.idata)), abs=1e-6)


def test_pareto_warnings_are_passed_on(towns):
    fits = [
        ni.mean(towns, outcome="RMT85", size="P75", model=it) for it in ("predictive", "spline")
    ]
    assert "Pareto k" in fits[0].criteria()["note"][0]
    assert ni.compare(fits).table["fit"][0] == "spline"


def test_posterior_checks_simulate_the_selection(towns):
    table = cells(COUNTS, WEIGHTS)
    good, bad = (
        ni.sample(kind(table)).check() for kind in (NonignorableSelection, IgnorableSelection)
    )
    assert (good.passed, bad.passed) == (True, False)
    assert good.table["median"][0] == pytest.approx(0.39, abs=0.02)  # The weighted share is 0.24.
    assert not ni.mean(towns, outcome="RMT85", size="P75").check().passed
    assert ni.mean(towns, outcome="RMT85", size="P75", model="spline").check().passed


def test_checks_simulate_the_nonresponse(nfies):
    check = ni.nonresponse(nfies, model="ignorable").check()
    assert check.passed
    assert check.table["median"][0] == pytest.approx(17469 / 21106, abs=0.04)


def test_prior_checks_follow_the_priors(towns):
    model = IgnorableSelection(cells(COUNTS, WEIGHTS), {"p": "Beta(2, 38)"})
    check = ni.prior_check(model)
    assert not check.passed
    assert check.replicates[:, 0].mean() == pytest.approx(0.05, abs=0.006)
    model = ni.models.NonignorableNonresponse(ni.read_areas(areas((100, 80, 30), (90, 70, 40))))
    assert ni.prior_check(model).replicates[:, 0].mean() == pytest.approx(0.5, abs=0.05)
    with pytest.raises(ni.InputError, match="flat prior on mu"):
        ni.prior_check(ni.mean(towns, outcome="SS82", size="P75"))


def test_prior_sensitivity_is_one_table(nhanes, nfies):
    result = ni.prior_sensitivity(ni.proportion, nhanes, bins=[3, 5], **NHANES)
    table = result.table.set_index(["prior", "binning", "bins"])
    assert len(table) == 12
    assert table.loc[("mle", "midpoint", 5), "sd"] == pytest.approx(0.00392, rel=0.05)
    assert "twice" in result.message
    table = ni.prior_sensitivity(ni.nonresponse, nfies, model="ignorable").table
    assert table["prior"].tolist() == ["default", "paper"] * 24
