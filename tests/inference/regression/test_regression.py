"""Regressions against independent answers, and the properties that their users rely on."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from support import (
    DATA,
    SAMPLE,
    UNITS,
    Z,
    disagreement,
    gap,
    held,
    informative_sample,
    population,
    pymc,
    regression,
    weighted_moments,
)

import nonignorable as ni
from nonignorable.models import NonignorableLinear, NonignorableLogistic
from nonignorable.models.regression import sums
from nonignorable.support import compat

LONG = {"draws": 1000, "chains": 4}
WHOLE = {"by": None, "pool": False}
LARGE = population(20_000, seed=1)


def overall(fit, quantity):
    return fit.summary(quantities=quantity).iloc[-1]


def test_a_weighted_logistic_regression_matches_quadrature():
    rows, prior = SAMPLE[:25], {"intercept": "Normal(0, 2)", "b": "Normal(0.1, 0.3)"}
    fit = regression(rows, covariates="x", prior=prior, calibrate=False, **WHOLE, **LONG)
    a, b = np.meshgrid(np.linspace(-6, 6, 201), np.linspace(-0.6, 1.2, 201), sparse=True)
    density = stats.norm.logpdf(a, 0, 2) + stats.norm.logpdf(b, 0.1, 0.3)
    plain = density
    for row in rows.itertuples():
        term = special.log_expit((2 * row.y - 1) * (a + b * (row.x - UNITS.x.mean())))
        density, plain = density + row.weight / rows.weight.mean() * term, plain + term
    share = sum(special.expit(a + b * (x - UNITS.x.mean())) for x in UNITS.x) / len(UNITS)
    for name, values in {"intercept": a, "b": b, "p": share}.items():
        assert gap(held(fit, name), *weighted_moments(values, density)) < Z
    assert gap(held(fit, "p"), *weighted_moments(share, plain)) > Z
    assert gap(held(fit.baseline(), "p"), *weighted_moments(share, plain)) < Z


def test_the_weights_correct_what_plain_mrp_gets_wrong():
    fit = regression(informative_sample(LARGE, 1500), frame=LARGE, draws=250)
    ours, mrp = overall(fit, "P"), overall(fit.baseline(), "P")
    assert abs(ours["mean"] - LARGE.y.mean()) < 3 * ours["sd"] < 3 * ours["hajek_se"]
    assert mrp["mean"] - LARGE.y.mean() > 10 * mrp["sd"]
    assert "departs" in " ".join(fit.baseline().warnings)
    assert "departs" not in " ".join(fit.warnings)


@pytest.mark.parametrize(
    ("name", "design"),
    [
        ("stages", {"strata": "stratum", "cluster": "psu"}),
        ("jk1", {"replicates": "w*", "replicate_method": "jk1"}),
        ("fay", {"replicates": "w*", "replicate_method": "fay", "fay": 0.3}),
    ],
)
def test_with_nothing_to_learn_the_interval_is_at_least_the_designs(name, design):
    frame = pd.DataFrame({"units": [100_000]})
    given = {"outcome": "x", "weight": "w", **design}
    path = DATA / "designs" / f"{name}.csv"
    ours = overall(ni.mean(path, frame=frame, frame_count="units", **given), "mu")
    direct = overall(ni.mean(path, **given), "mu")
    assert ours["mean"] == pytest.approx(direct["mean"], abs=0.1 * ours["sd"])
    assert ours["upper"] - ours["lower"] > 0.95 * (direct["upper"] - direct["lower"])


def test_copies_of_a_row_in_its_cluster_add_nothing():
    copies = pd.concat([SAMPLE] * 5).assign(weight=lambda it: it.weight / 5)
    given = {"outcome": "z", "frame": LARGE, **WHOLE, **LONG}
    once, clustered = regression(**given), regression(copies, cluster="id", **given)
    assert overall(clustered, "mu")["sd"] == pytest.approx(overall(once, "mu")["sd"], rel=0.1)
    assert overall(regression(copies, **given), "mu")["sd"] < 0.6 * overall(once, "mu")["sd"]


@pytest.mark.parametrize("outcome", ["y", "z"])
def test_no_unit_of_measure_matters(outcome):
    def other_units(rows):
        return rows.assign(x=32 + 1800 * rows.x, z=5e6 + 1000 * rows.z)

    given = {"outcome": outcome, "covariates": "x * kind + I(x ** 2)", "draws": 500}
    first = regression(**given)
    second = regression(
        other_units(SAMPLE).eval("weight = weight / 7"), frame=other_units(UNITS), **given
    )
    name, centre, unit = ("mu", 5e6, 1000) if outcome == "z" else ("p", 0, 1)
    assert disagreement(held(first, name), (held(second, name) - centre) / unit) < Z
    np.testing.assert_allclose(first.model.worth(), second.model.worth(), rtol=1e-5)


@pytest.mark.parametrize(("outcome", "quantity"), [("y", "P"), ("z", "finite_mean")])
def test_a_census_has_no_width(outcome, quantity):
    rows = regression(UNITS.assign(weight=1), outcome).summary(quantities=quantity)
    truth = [*UNITS.groupby("area")[outcome].mean(), UNITS[outcome].mean()]
    np.testing.assert_allclose(rows[["lower", "upper"]].T, [truth, truth])


def test_the_finite_share_is_a_count_within_its_bounds():
    sample = informative_sample(UNITS, 1200)
    fit = regression(sample, unit="id")
    sizes, seen = UNITS.groupby("area").size().to_numpy(), sample.groupby("area").y
    events = held(fit, "P") * sizes - seen.sum().to_numpy()
    np.testing.assert_allclose(events, events.round(), atol=1e-9)
    assert (events.round() >= 0).all()
    assert (events.round() <= sizes - seen.size().to_numpy()).all()
    # Every event is taken with certainty, so the units that are left hold none.
    assert overall(fit, "P")["mean"] == pytest.approx(UNITS.y.mean(), abs=0.005)


@pytest.mark.parametrize("weight", ["w", None])
def test_the_clusters_that_were_not_drawn_keep_their_own_effects(weight):
    rng, cluster = np.random.default_rng(5), np.arange(1000) // 20
    units = pd.DataFrame({"c": cluster, "x": rng.normal(size=1000)})
    units["z"] = rng.normal(units.x + rng.normal(size=50)[cluster])
    rows = units[units.c < 40].assign(w=1.25)
    given = {"covariates": "x", "frame": units, "cluster": "c", **WHOLE, **LONG}
    residuals = (rows.z - np.polyval(np.polyfit(rows.x, rows.z, 1), rows.x)).groupby(rows.c).mean()
    fit = regression(rows, "z", weight=weight, **given)
    wanted = np.sqrt(0.2 * residuals.var() / 40)
    assert overall(fit, "finite_mean")["sd"] == pytest.approx(wanted, rel=0.1)


def test_unequal_chances_give_their_own_variance():
    prior = {"intercept": "Normal(0, 1e-6)", "b": "Normal(0.3, 1e-7)"}
    fit = regression(covariates="x", weight=None, prior=prior, **WHOLE, **LONG)
    chances = special.expit(0.3 * (UNITS.x - UNITS.x.mean())).drop(SAMPLE.id)
    sd = np.sqrt((chances * (1 - chances)).sum())
    assert gap(held(fit, "P") * len(UNITS), SAMPLE.y.sum() + chances.sum(), sd) < Z


def test_a_reference_survey_adds_its_sampling_error():
    reference = UNITS[:100].assign(w=15)
    prior = {"intercept": "Normal(100, 1e-6)", "b": "Normal(2, 1e-7)"}
    given = {"outcome": "z", "covariates": "x", "weight": None, "prior": prior, **WHOLE, **LONG}
    fit = regression(frame=reference, frame_weight="w", **given)
    assert gap(held(fit, "mu"), 100, 2 * reference.x.std(ddof=0) / np.sqrt(101)) < Z
    assert overall(regression(frame=reference, frame_count="w", **given), "mu")["sd"] < 1e-5
    guessed = regression(frame=reference.assign(w=15.5), frame_count="w", **given)
    assert "taken for a survey's weights" in " ".join(guessed.warnings)
    assert overall(guessed, "mu")["sd"] == pytest.approx(overall(fit, "mu")["sd"])


def test_an_oversampled_area_keeps_its_information():
    rows = LARGE.groupby("area").head(200)
    frame = pd.concat([LARGE, *[LARGE[LARGE.area == "A0"]] * 30])
    rows = rows.assign(weight=rows.area.map(frame.area.value_counts()) / 200)
    fit = regression(rows, frame=frame, draws=250)
    assert fit.model.worth().min() > 0.7
    assert fit.summary(quantities="p")["sd"].max() < 0.04


def test_a_short_warm_up_leaves_the_sds_free_to_move():
    fits = [regression(draws=60, chains=1, tune=1), regression(draws=500)]
    spreads = [held(fit, "sd_area").std() for fit in fits]
    assert spreads[0] > spreads[1] / 3


def test_dask_predicts_the_same(monkeypatch):
    from distributed import Client

    monkeypatch.setattr(sums, "_ROWS_IN_A_TASK", 200)
    given = {"frame": UNITS.assign(w=2), "frame_weight": "w"}
    with Client(processes=False, n_workers=2, dashboard_address=None) as client:
        shared = regression(client=client, **given)
        done = client.run_on_scheduler(lambda dask_scheduler: list(dask_scheduler.task_prefixes))
    assert "add_up" in " ".join(done)
    pd.testing.assert_frame_equal(shared.summary(), regression(**given).summary())


def test_loo_is_what_leaving_a_row_out_gives():
    """With a known sd and a mean alone, each row's weighted predictive density is a normal's."""
    rows, prior = SAMPLE[:30], {"intercept": "Normal(100, 50)", "sigma": "Normal(10, 0.0001)"}
    fit = regression(
        rows,
        "z",
        covariates="(1 | kind)",
        prior=prior | {"sd_kind": "HalfNormal(0.001)"},
        **WHOLE,
        **LONG,
    )
    worth, z = fit.model.worth(), rows.z.to_numpy()
    precision = (worth.sum() - worth) / 100 + 50**-2
    mean = ((worth @ z - worth * z) / 100 + 100 / 50**2) / precision
    exact = stats.norm.logpdf(z, mean, np.sqrt(100 + 1 / precision))
    np.testing.assert_allclose(fit.criteria(pointwise=True)["elpd_loo"], exact, atol=0.03)
    total = fit.criteria()["elpd_loo"].item()
    assert total == pytest.approx(30 * np.average(exact, weights=rows.weight), abs=0.1)
    loo = compat.arviz().loo(fit.idata)
    assert (loo.elpd if hasattr(loo, "elpd") else loo.elpd_loo) == pytest.approx(total, abs=1e-3)


def test_criteria_and_checks_find_a_missing_term():
    bent = LARGE.assign(z=LARGE.z + (LARGE.x - 50) ** 2 / 10)
    given = {"sample": informative_sample(bent, 400), "outcome": "z", "frame": bent, "draws": 200}
    fits = {it: regression(covariates=f"kind + {it}", **given) for it in ("x", "poly(x, 2)")}
    ranked = ni.compare(fits).table
    assert ranked["fit"].tolist() == ["poly(x, 2)", "x"]
    assert ranked["elpd_diff"][1] > 4 * ranked["se_diff"][1]
    assert [fit.check().passed for fit in fits.values()] == [False, True]


def test_a_subclass_changes_the_predictions_and_nuts_agrees_with_the_fast_sampler():
    class Bent(NonignorableLogistic):
        """Its intercept is the stock model's less 1, so with that prior it is the same model."""

        def linear_predictor(self, model, rows):
            return super().linear_predictor(model, rows) + 1

    # Without weights there is no correction, which a changed regression would not inherit.
    stock = regression(weight=None, **LONG)
    bent = ni.sample(Bent(stock.model.data, {"intercept": "Normal(-1, 3)"}))
    assert (stock.settings["sampler"], bent.settings["sampler"]) == ("laplace", "nuts")
    assert bent.warnings == stock.warnings
    for name in ("p", "P_all", "b", "sd_area"):
        assert disagreement(held(stock, name), held(bent, name)) < Z
    assert disagreement(held(stock, "intercept"), held(bent, "intercept") + 1) < Z
    assert bent.criteria()["elpd_loo"].item() == pytest.approx(
        stock.criteria()["elpd_loo"].item(), abs=0.5
    )
    assert bent.check(draws=100).passed


def test_what_a_subclass_does_not_state_is_refused():
    class Opaque(NonignorableLinear):
        def potential(self, model):
            return 2 * super().potential(model)

    fit = regression(outcome="z")
    model = Opaque(fit.model.data)
    with pytest.raises(ni.InputError, match="Cannot derive"):
        ni.Fit(replace(fit._posterior, model=model)).criteria()
    with pytest.raises(ni.InputError, match="cannot handle"):
        ni.sample(model, sampler="exact")


@pytest.mark.parametrize(
    ("prior", "sampler"),
    [
        ({"sd_area": "Exponential(3)", "b": "Normal([0, 1, 0], [1, 2, 2])"}, "laplace"),
        ({"b": "StudentT(3, mu=0, sigma=1)"}, "nuts"),
        ({"area_effect": lambda name, dims: pymc().ZeroSumNormal(name, dims=dims)}, "nuts"),
    ],
)
def test_new_priors_reach_the_pymc_model(prior, sampler):
    from nonignorable.inference.driver import select

    model = regression(draws=10).model.with_priors(**prior)
    assert select(model, "auto").name == sampler
    unused = "sd_b" if "b" in prior else "sd_area"
    assert unused not in model.priors
    assert unused not in model.build()
    assert ni.prior_check(model, draws=50).table["p_value"].between(0, 1).all()


def test_area_covariates_recover_their_slopes():
    rng, x = np.random.default_rng(0), np.linspace(0, 40, 30)
    respondents = rng.binomial(300, special.expit(2 - 0.04 * x))
    successes = rng.binomial(respondents, special.expit(-1 + 0.05 * x))
    counts = pd.DataFrame({"area": range(30), "sampled": 300, "x": x})
    counts = counts.assign(respondents=respondents, successes=successes)
    counts.loc[29, ["respondents", "successes", "sampled"]] = 0
    fit = ni.nonresponse(counts, covariates="x", model="ignorable")
    rows = fit.summary().set_index(["quantity", "domain"])
    assert (fit.settings["sampler"], fit.warnings) == ("adaptive", [])
    truths = {
        ("b_p[x]", "all"): 0.05,
        ("b_response[x]", "all"): -0.04,
        ("p", "29"): special.expit(1),
    }
    for row, truth in truths.items():
        assert abs(rows["mean"][row] - truth) < 3 * rows["sd"][row] < 0.25 * abs(truth)
