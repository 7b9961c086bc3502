"""Areas and clusters that were drawn with chances that follow their outcome."""

import numpy as np
import pandas as pd
import pytest
from support import DATA, Z, disagreement, drawn_areas, draws, many_areas

import nonignorable as ni

UNITS = many_areas()
QUICK = {"weight": "w", "draws": 400, "chains": 1}
POOLED = {"by": "area", "pool": True}
WITH_X = {"covariates": "x", "frame": UNITS[["area", "x"]]}
MODELS = {
    "mean, pooled": ("z", POOLED | WITH_X),
    "mean, varying": ("z", WITH_X | {"covariates": "x + (1 | area)"}),
    "share, pooled": ("y", POOLED | WITH_X),
    "share, no covariates": ("y", POOLED | {"population": UNITS["area"].value_counts()}),
}


def fitted(name, rows, **options):
    outcome, usual = MODELS[name]
    function = ni.mean if outcome == "z" else ni.proportion
    return function(rows, outcome=outcome, **QUICK | usual | {"cluster": "area"} | options)


def against_truth(fit, outcome):
    table = fit.summary(quantities=fit.model.quantities()[1]).set_index("domain")
    truth = UNITS.groupby(UNITS["area"].astype(str))[outcome].mean()
    truth["all"] = UNITS[outcome].mean()
    table["error"] = table["mean"] - truth
    return table.assign(covers=truth[table.index].between(table.lower, table.upper))


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.slow
@pytest.mark.ci_pymc5
def test_the_overall_estimate_and_the_missed_areas_lose_the_bias(name):
    outcome, samples = MODELS[name][0], [drawn_areas(UNITS, 0.4, seed) for seed in range(10)]
    tables = [against_truth(fitted(name, rows), outcome) for rows in samples]
    whole = pd.DataFrame([table.loc["all"] for table in tables])
    unweighted = np.mean([rows[outcome].mean() for rows in samples]) - UNITS[outcome].mean()
    error = whole["sd"].mean() / np.sqrt(len(whole))
    assert abs(whole["error"].mean()) < 3 * error < unweighted / 2
    assert whole["covers"].sum() >= 8
    if "pool" in MODELS[name][1]:
        areas = pd.concat(table.drop("all") for table in tables)
        sampled, missed = areas[areas["n"] > 0], areas[areas["n"] == 0]
        assert abs(missed["error"].mean()) < 4 * error
        assert abs(sampled["error"].mean()) < unweighted / 5
        assert min(sampled["covers"].mean(), missed["covers"].mean()) > 0.9


def test_the_shift_is_the_residuals_mean_under_the_areas_weights_less_one():
    rows = drawn_areas(UNITS, 0.4, 0)
    fit = fitted("mean, pooled", rows, draws=4000)
    residual = (rows["z"] - draws(fit, "b").mean() * rows["x"]).groupby(rows["area"]).mean()
    weight = rows.groupby("area")["w"].sum() * len(UNITS) / rows["w"].sum() / 40
    missed = UNITS[~UNITS["area"].isin(rows["area"])]
    expected = (
        np.average(residual, weights=weight - 1) + draws(fit, "b").mean() * missed["x"].mean()
    )
    table = fit.summary(quantities="mu").query("n == 0")
    assert table["mean"].mean() == pytest.approx(expected, abs=0.04)
    assert "Unsampled levels of area" in fit.facts


def test_areas_that_were_drawn_alike_have_no_shift():
    for name in ("share, pooled", "share, no covariates"):
        assert abs(draws(fitted(name, drawn_areas(UNITS, 0, 0)), "unsampled_shift").mean()) < 0.05


def test_the_schools_of_a_file_cover_their_true_mean():
    fit = ni.mean(
        DATA / "cases/areas_sample.csv",
        outcome="score",
        weight="w",
        cluster="school",
        covariates="grade",
        frame=DATA / "cases/areas_frame.csv",
        frame_count="N",
        by="school",
        pool=True,
    )
    whole = fit.summary(quantities="finite_mean").set_index("domain").loc["all"]
    assert whole["lower"] < 50.5 < whole["upper"]


@pytest.mark.parametrize("name", ["mean, pooled", "share, no covariates"])
def test_clusters_that_are_hidden_or_not_named_are_found(name):
    rows = drawn_areas(UNITS, 0.4, 1)
    area = pd.factorize(rows["area"])[0]
    count = area.max() + 1
    kept = (area[:, None] != np.arange(count)) * rows[["w"]].to_numpy() * count / (count - 1)
    rows = rows.join(pd.DataFrame(kept, rows.index).add_prefix("r"))
    designs = (
        {},
        {"cluster": None},
        {"cluster": None, "replicates": "r*", "replicate_method": "jk1"},
    )
    fits = [fitted(name, rows, **design, draws=2000) for design in designs]
    named, *others = (against_truth(fit, MODELS[name][0]).loc["all"] for fit in fits)
    for own in others:
        assert own["mean"] == pytest.approx(named["mean"], abs=named["sd"] / 5)
        assert own["sd"] == pytest.approx(named["sd"], rel=0.12)
    warned = ["drawn as clusters" in " ".join(fit.warnings) for fit in fits]
    assert warned == [False, name == "mean, pooled", False]


def test_weights_for_the_sampled_areas_alone_say_nothing_of_the_others():
    fit = fitted("mean, pooled", drawn_areas(UNITS, 0.4, 0).assign(w=5.0))
    assert "unsampled_shift" not in fit.idata.posterior


def test_the_shift_reaches_a_saved_fit_and_another_frame(tmp_path):
    fit = fitted("mean, pooled", drawn_areas(UNITS, 0.4, 0), draws=1000)
    fit.save(tmp_path / "fit.nc")
    carried = ni.load(tmp_path / "fit.nc").predict(UNITS, by=[])
    np.testing.assert_allclose(
        draws(carried, "mu").ravel(), draws(fit, "mu_all").ravel(), atol=1e-6
    )


def test_a_subclass_with_its_own_predictor_says_that_it_has_no_shift():
    class Bent(ni.models.NonignorableLinear):
        def linear_predictor(self, model, rows):
            return super().linear_predictor(model, rows) + 0.01 * rows.column("x") ** 2

    stock = fitted("mean, pooled", drawn_areas(UNITS, 0.6, 0))
    model = Bent(stock.model.data)
    assert "unsampled_shift" not in model.build()
    assert "own linear_predictor" in " ".join(model.cautions(stock._posterior.draws))


@pytest.mark.nuts
@pytest.mark.ci_pymc5
@pytest.mark.parametrize("name", ["mean, pooled", "share, no covariates"])
def test_nuts_reports_the_same(name):
    rows = drawn_areas(UNITS, 0.4, 0)
    fast, nuts = (fitted(name, rows, sampler=it, draws=1000, chains=4) for it in ("auto", "nuts"))
    for quantity in (*fast.model.quantities()[-2:], "unsampled_shift"):
        assert disagreement(draws(fast, quantity), draws(nuts, quantity)) < Z


def test_an_area_that_is_one_cluster_has_no_further_design_effect():
    fit = fitted("share, no covariates", drawn_areas(UNITS, 0.4, 0))
    rate, finite = (fit.summary(quantities=it).query("n == 8")["sd"].mean() for it in "pP")
    assert finite < rate


@pytest.mark.parametrize("listed", [False, True])
def test_sampled_areas_stay_put_if_the_others_are_not_listed(listed):
    rows = drawn_areas(UNITS, 0.8, 0).assign(N=40)
    fit = fitted("share, no covariates", rows, population="N" if listed else None, draws=2000)
    plain = fitted("share, no covariates", rows.assign(w=5), population="N", draws=2000)
    found, expected = (it.summary(quantities="p").set_index("domain") for it in (fit, plain))
    assert (found["mean"] - expected["mean"]).drop("all").mean() == pytest.approx(0, abs=0.01)
    target = expected.loc["all", "mean"] if listed else found.loc["all", "hajek"]
    assert found.loc["all", "mean"] == pytest.approx(target, abs=0.015)
    assert ("list those with no sample" in " ".join(fit.warnings)) == listed


def test_a_grouping_that_is_not_the_domains_keeps_its_sampled_levels():
    rows = drawn_areas(UNITS, 0.8, 0)
    fits = fitted("mean, varying", rows), fitted("mean, varying", rows, model="ignorable")
    ours, mrp = (
        against_truth(fit.predict(UNITS, by="area"), "z").query("n == 8")["error"] for fit in fits
    )
    assert ours.std() < 1.15 * mrp.std()
    assert abs(ours.mean() - mrp.mean()) < 0.1
