"""`fit.idata` in the hands of ArviZ and PyMC, and their traces in ours."""

import pickle
import subprocess
import sys
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats
from support import DESIGN, NHANES, Z, areas, draws, equal_weights, gap, people, poisson_frame, pymc

import nonignorable as ni
from nonignorable import models
from nonignorable.inference.prior_side import PriorSide, exported_draws
from nonignorable.support import compat

pm, az = pymc(), compat.arviz()
ROWS = ni.example("nhanes")
AREAS = ni.read_areas(areas((40, 28, 9), (30, 18, 12), (25, 20, 5)))
FRAME = ni.read_frame(poisson_frame(), outcome="y", probability="probability")
PADDED = ni.read_cells(
    pd.concat(
        [people([[9, 3, 4], [1, 4, 2]], [20, 5, 2], "a"), people([[6, 2], [3, 3]], [9, 3], "b")]
    ),
    outcome="y",
    weight="w",
    by="d",
)
CELLS = ni.read_cells(ROWS[:1500], **NHANES, **DESIGN, by="RIAGENDR", bins=3)
MISSING = ni.read_cells(ROWS[:1500], **NHANES, by="RIAGENDR", bins=3, nonrespondents=True)
MODELS = {
    "nonignorable": models.NonignorableSelection(CELLS, {"p": "Beta(2, 8)"}),
    "ignorable": models.IgnorableSelection(CELLS, {"theta": "mle"}),
    "padded": models.NonignorableSelection(PADDED, {"theta": "uniform"}),
    "one bin": models.IgnorableSelection(equal_weights((3, 20))),
    "pooled shift": models.NonignorableSelection(MISSING, pool=True),
    "by domain": models.NonignorableSelection(CELLS, {"p": {1: pm.Kumaraswamy.dist(2, 9)}}),
    "own theta": models.NonignorableSelection(CELLS, {"theta": "Dirichlet([3, 2, 1])"}),
    "areas": models.NonignorableNonresponse(AREAS, {"tau_p": "Gamma(9, 1)"}),
    "sensitivity": models.SensitivityNonresponse(AREAS, {"shift": {"a1": (-1, 0.2)}}),
    "stasny": models.StasnyIgnorable(AREAS, hyperparameters={"p": (9, 7), "response": (8, 4)}),
    "pfeffermann": models.PfeffermannMean(
        FRAME, {"mu": "Normal(0, 500)", "sigma": "Gamma(1, 0.01)"}
    ),
    "predictive": models.PredictiveMean(FRAME),
    "spline": models.SplineMean(FRAME),
}
IMPROPER = {"predictive": {"prior", "prior_predictive"}, "spline": {"prior_predictive"}}
GROUPS = {"log_prior", "prior", "prior_predictive", "posterior_predictive", "observed_data"}


@cache
def fitted(name):
    return ni.sample(MODELS[name], draws=100)


def groups(idata):
    return set(idata.children if hasattr(idata, "children") else idata.groups())


def tree(idata):
    """What arviz-stats and arviz-plots take."""
    return idata if hasattr(idata, "children") else idata.to_datatree()


def log_prior_by_pymc(idata, built):
    options = {"model": built, "progressbar": False, "compile_kwargs": {"mode": "FAST_COMPILE"}}
    with compat.interpreted():
        return pm.stats.compute_log_prior(idata, **options)["log_prior"]


@pytest.mark.parametrize("name", MODELS)
def test_every_group_is_there_and_the_log_prior_is_pymcs(name, tmp_path):
    fit = fitted(name)
    assert fit.settings["sampler"] != "nuts"
    assert GROUPS - groups(fit.idata) == IMPROPER.get(name, set())
    fit.idata.to_netcdf(tmp_path / "all.nc", engine="h5netcdf")
    ours = {key: values.values for key, values in fit.idata["log_prior"].data_vars.items()}
    theirs = log_prior_by_pymc(ni.Fit(fit._posterior).idata, fit.model.build())
    assert ours.keys() == theirs.data_vars.keys()
    for key, values in ours.items():
        finite = np.isfinite(theirs[key].values)
        assert finite.mean() > 0.9
        assert np.isfinite(values).all()
        np.testing.assert_allclose(values[finite], theirs[key].values[finite], atol=1e-7)


@pytest.mark.parametrize("name", MODELS)
def test_the_outline_that_needs_no_pymc_is_the_graphs(name):
    posterior = fitted(name)._posterior
    side = PriorSide(posterior, exported_draws(posterior))
    quick, slow = side.outline(), side.outline_from_graph()
    assert (quick.free, set(quick.simulated), quick.whole) == (
        slow.free,
        set(slow.simulated),
        slow.whole,
    )


def test_nothing_is_computed_until_it_is_read():
    code = "import nonignorable as ni, sys; fit = ni.nonresponse(ni.example('nfies'), draws=50)"
    code += "; fit.idata._repr_html_(); assert 'pymc' not in sys.modules"
    assert subprocess.run([sys.executable, "-W", "ignore", "-c", code]).returncode == 0


def test_prior_and_predictive_draws_follow_the_model():
    idata = ni.sample(models.IgnorableSelection(equal_weights((12, 40)), {"p": "Beta(2, 8)"})).idata
    assert gap(idata["prior"]["p"].values, 0.2, stats.beta(2, 8).std()) < Z
    for group, shapes in {"prior_predictive": (2, 8), "posterior_predictive": (14, 36)}.items():
        events, exact = idata[group]["counts"].sel(outcome=1), stats.betabinom(40, *shapes)
        assert gap(events.values + 0.0, exact.mean(), exact.std()) < Z
    assert idata["observed_data"]["counts"].values.ravel().tolist() == [28, 12]


def test_a_prior_that_pymc_cannot_truncate_is_simulated_inside_its_range():
    model = models.IgnorableSelection(equal_weights((12, 40)), {"p": pm.HalfStudentT.dist(3, 1)})
    values = ni.sample(model).idata["prior"]["p"].values
    assert values.size == 1000
    assert 0.9 < values.max() <= 1


def test_padding_follows_its_prior():
    theta = ni.sample(MODELS["padded"]).idata["posterior"]["theta_padded"].values
    assert gap(theta[:, :, 1, :, 2], 1 / 3, stats.beta(1, 2).std()) < Z


@pytest.mark.parametrize("design", [{}, DESIGN], ids=["weights", "clusters"])
def test_power_scaling_sees_the_likelihood_that_was_sampled(design):
    from arviz_stats import psense

    weak, firm = (
        ni.proportion(ROWS, **NHANES, **design, prior={"p": it}, draws=250)
        for it in ("Beta(2, 8)", "Beta(390, 2610)")
    )
    total = firm.idata["log_likelihood"]["observed"].values.sum(axis=2).ravel()
    by_cell = firm.model.log_likelihood(firm._posterior.draws, np.arange(10))
    assert np.ptp(total - by_cell @ firm.model.counts().ravel()) < 1e-6
    found = [float(psense(tree(it.idata), var_names="p")["p"].item()) for it in (weak, firm)]
    assert found[0] < 0.05 < found[1]


@pytest.mark.parametrize("name", ["nonignorable", "areas", "pfeffermann"])
def test_arviz_draws_its_plots(name):
    import arviz_plots

    data, quantity = tree(fitted(name).idata), MODELS[name].quantities()[0]
    options = {"backend": "matplotlib"}
    plots = [
        arviz_plots.plot_prior_posterior(data, var_names=[quantity], **options),
        arviz_plots.plot_ppc_dist(data, kind="ecdf", num_samples=10, **options),
    ]
    if data is fitted(name).idata:
        plots.append(arviz_plots.plot_psense_dist(data, var_names=[quantity], **options))
    else:
        assert az.plot_dist_comparison(fitted(name).idata, var_names=[quantity]).size
        assert np.size(az.plot_ppc(fitted(name).idata, num_pp_samples=10))
    assert all(plot.viz["figure"].item().axes for plot in plots)
    plt.close("all")


@pytest.mark.nuts
def test_nuts_keeps_its_statistics_for_each_domain(tmp_path):
    import arviz_plots

    fit = ni.sample(models.IgnorableSelection(equal_weights((3, 20), (9, 25))), sampler="nuts")
    fit.save(tmp_path / "fit.nc")
    statistics = tree(fit.idata)["sample_stats"]
    assert {"energy", "lp", "tree_depth", "step_size", "acceptance_rate"} <= set(statistics)
    np.testing.assert_allclose(statistics["energy"], statistics["energy_by_part"].sum("part"))
    xr.testing.assert_equal(tree(ni.load(tmp_path / "fit.nc").idata)["sample_stats"], statistics)
    assert arviz_plots.plot_energy(tree(fit.idata), backend="matplotlib").viz["figure"].item().axes
    plt.close("all")


def test_a_fit_whose_idata_was_read_can_be_pickled():
    fit = fitted("nonignorable")
    before = fit.idata["posterior_predictive"]["counts"].values
    after = pickle.loads(pickle.dumps(fit)).idata["posterior_predictive"]["counts"].values
    np.testing.assert_array_equal(after, before)


@pytest.fixture(scope="module")
def traced():
    model = models.IgnorableSelection(equal_weights((12, 40)), {"p": "Beta(2, 8)"})
    with model.build() as extended, compat.interpreted():
        pm.Binomial("audit", 30, extended["p"][0], observed=6)
        pm.Normal("noise_raw")
        options = {"tune": 200, "chains": 2, "cores": 1, "progressbar": False}
        trace = pm.sample(400, **options, random_seed=1, step=pm.NUTS(mode="FAST_COMPILE"))
    return model, trace, extended


def test_a_trace_becomes_a_fit(traced, tmp_path):
    model, trace, extended = traced
    fit, exact = ni.from_trace(model, trace, extended), stats.beta(20, 60)
    np.testing.assert_array_equal(draws(fit, "p"), trace.posterior["p"])
    assert gap(draws(fit, "p"), exact.mean(), exact.std()) < Z
    assert fit.summary()["quantity"].tolist() == ["p", "P"]
    assert fit.summary()["mean"][0] == pytest.approx(float(trace.posterior["p"].mean()))
    assert fit.check().passed
    assert "energy" in fit.idata["sample_stats"]
    assert set(log_prior_by_pymc(fit.idata, extended).data_vars) == {"p", "noise_raw"}
    fit.save(tmp_path / "fit.nc")
    assert ni.load(tmp_path / "fit.nc").facts["Sampler"].startswith("pm.sample, 2 chains of 400")


def test_a_trace_of_another_model_is_refused(traced):
    model, trace, _ = traced
    with pytest.raises(ni.InputError, match="'noise_raw', which the model lacks"):
        ni.from_trace(model, trace)
    with pytest.raises(ni.InputError, match=r"what pm\.sample returns"):
        ni.from_trace(model, trace.posterior["p"])
    with model.build() as without_the_audit:
        pm.Normal("noise_raw")
    with pytest.raises(ni.InputError, match="another posterior"):
        ni.from_trace(model, trace, without_the_audit)


@pytest.mark.parametrize("cluster_sd", [0, 1])
def test_loo_pit_is_uniform_over_a_proportions_clusters(cluster_sd):
    rng, cluster = np.random.default_rng(0), np.repeat(np.arange(200), 200)
    rows = pd.DataFrame({"c": cluster, "w": rng.choice([20, 50], cluster.size)})
    rows["y"] = rng.logistic(rng.normal(0, cluster_sd, 200)[cluster]) > 0
    idata = ni.proportion(rows, outcome="y", weight="w", cluster="c", draws=250).idata
    np.testing.assert_array_equal(idata.observed_data["observed"], rows.groupby("c")["y"].sum())
    az = compat.arviz()
    if hasattr(idata, "to_datatree"):
        values = az.loo_pit(idata, y="observed")
    else:
        values = az.loo_pit(idata, var_names="observed")["observed"].values
    assert stats.kstest(values, "uniform").pvalue > 0.001
