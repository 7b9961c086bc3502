"""Rows that are direct estimates or counts, and regressions that have no frame."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from support import DATA, DIRECT, PAIRS, SAMPLE, UNITS, Z, disagreement, gap, held, regression

import nonignorable as ni

INPUTS = DATA / "inputs"
RNG = np.random.default_rng(0)
AREAS = pd.DataFrame({"area": range(14), "x": RNG.normal(size=14), "se": RNG.uniform(0.3, 1.2, 14)})
AREAS["y"] = RNG.normal(5 + AREAS.x + RNG.normal(0, 0.7, 14), AREAS.se)
AREAS["N"] = RNG.integers(100, 900, 14)
ESTIMATES = {"outcome": "y", "se": "se", "covariates": "x", "by": "area"}


def means(fit, quantity, column="mean"):
    return fit.summary(quantities=quantity).set_index("domain")[column]


def test_fay_herriot_is_the_posterior_by_quadrature_and_predicts_a_blank():
    rows = AREAS.assign(y=AREAS.y.where(AREAS.area != 3), se=AREAS.se.where(AREAS.area != 3))
    priors = {"intercept": "Normal(0, 100)", "b": "Normal(0, 100)", "sd_area": "Gamma(2, 2)"}
    fit = ni.mean(rows, **ESTIMATES, prior=priors, population="N", calibrate=False)
    design, seen = np.column_stack([np.ones(14), AREAS.x]), rows.y.notna().to_numpy()
    grid, found = np.linspace(0.005, 4, 400), []
    for sd in grid:
        prior = 1e4 * design @ design.T + sd**2 * np.eye(14)
        marginal = prior[seen][:, seen] + np.diag(AREAS.se[seen] ** 2)
        gain = np.linalg.solve(marginal, prior[seen]).T
        density = stats.multivariate_normal(cov=marginal).logpdf(AREAS.y[seen])
        mean, variance = gain @ AREAS.y[seen], (prior - gain @ prior[seen]).diagonal()
        found.append((density + stats.gamma(2, scale=0.5).logpdf(sd), mean, variance + mean**2))
    log_density, mean, square = map(np.array, zip(*found, strict=True))
    mean, square = (special.softmax(log_density) @ it for it in (mean, square))
    assert gap(held(fit, "mu"), mean, np.sqrt(square - mean**2)) < Z
    assert gap(held(fit, "mu_all"), np.average(mean, weights=AREAS.N)) < Z
    np.testing.assert_allclose(held(fit, "total"), held(fit, "mu") * AREAS.N.to_numpy())
    np.testing.assert_allclose(means(fit, "mu", "hajek_se")[:14], rows.se)
    assert means(fit, "mu", "note")["3"] == "not sampled: predicted"
    assert fit.warnings == []


def test_estimates_are_reported_and_added_up_by_their_sizes(run, tmp_path):
    areas = AREAS.assign(region=AREAS.area // 7).rename(columns={"N": "homes"})
    areas.to_csv(tmp_path / "areas.csv", index=False)
    assert "nan" not in run("mean areas.csv --outcome y --se se --report page.html --details")
    for sizes in ("homes", dict(enumerate(areas.homes))):
        fit = ni.mean(areas, **ESTIMATES, population=sizes, draws=100)
        expected = np.average(held(fit, "mu")[..., :7], 2, areas.homes[:7])
        np.testing.assert_allclose(held(fit.predict(areas, by="region"), "mu")[..., 0], expected)
    with pytest.raises(ni.InputError, match="cannot be added up without their sizes"):
        ni.mean(areas, **ESTIMATES, draws=100).predict(areas, by="region")


def test_large_areas_that_differ_are_not_shrunk_out_of_the_overall_estimate():
    rng, size = np.random.default_rng(0), np.repeat([100, 10_000], [57, 3])
    rows = pd.DataFrame({"y": rng.normal(4.0 * (size > 100)), "se": 1.0, "N": size})
    direct, error = np.average(rows.y, weights=size), np.linalg.norm(size) / size.sum()
    whole = ni.mean(rows, outcome="y", se="se", population="N").summary(quantities="mu").iloc[-1]
    assert (whole["hajek"], whole["hajek_se"]) == pytest.approx((direct, error))
    assert whole["mean"] == pytest.approx(direct, abs=error / 3)
    assert whole["sd"] == pytest.approx(error, rel=0.1)


def test_standard_errors_that_follow_their_estimates_are_warned_of():
    values = np.random.default_rng(0).exponential(size=(150, 6))
    rows = pd.DataFrame({"y": values.mean(axis=1), "se": values.std(axis=1, ddof=1) / 6**0.5})
    assert "pull every area down" in ni.mean(rows, outcome="y", se="se").warnings[0]
    assert ni.mean(rows.assign(se=6**-0.5), outcome="y", se="se").warnings == []


def test_estimates_have_no_overall_mean_without_sizes_and_need_no_column_of_areas():
    fit = ni.mean(AREAS, **ESTIMATES | {"by": None}, draws=200)
    assert means(fit, "mu").index.tolist() == [str(it) for it in range(1, 15)]
    listed = ni.mean(AREAS[:10], **ESTIMATES, frame=AREAS[["area", "x"]], draws=200)
    for own in (listed, listed.predict(AREAS[["area", "x"]])):
        assert means(own, "mu").index.tolist() == [str(it) for it in range(14)]


def test_a_shares_estimate_is_worth_its_effective_size():
    rows = DIRECT.assign(se=np.sqrt(DIRECT.y * (1 - DIRECT.y) / DIRECT.n))
    estimates = ni.proportion(rows, outcome="y", se="se", by="area")
    counts = ni.proportion(rows, outcome="events", trials="n", by="area", pool=True, seed=2)
    assert disagreement(held(estimates, "p"), held(counts, "p")) < Z
    assert estimates.criteria()["dic"][0] == pytest.approx(counts.criteria()["dic"][0], abs=0.5)
    assert estimates.check().passed


@pytest.mark.parametrize("trials", [None, "n"])
def test_an_estimate_of_zero_is_not_taken_for_a_certainty(trials):
    rows = DIRECT.assign(y=DIRECT.y / 8 * (DIRECT.area != "A1"))
    rows["se"] = np.sqrt(rows.y * (1 - rows.y) / rows.n)
    fit = ni.proportion(rows, outcome="y", se="se", by="area", trials=trials)
    assert means(fit, "p").idxmin() == "A1"
    assert means(fit, "p", "upper")["A1"] > 0.05
    assert any("are 0 or 1" in it for it in fit.warnings) == (trials is None)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"se": 0.0}, {}, "'se' has the value 0 in"),
        ({"se": 1e-10}, {}, "too small to compute with"),
        ({"se": np.nan}, {}, "'se' is blank in"),
        ({}, {"weight": "N"}, "weight= or probability= does not go with se="),
        ({}, {"population": 5000}, "one total"),
        ({"area": AREAS.area // 2}, {}, "'x' has several values in one domain"),
        ({}, {"model": "proxy"}, "takes no se="),
    ],
)
def test_estimates_that_cannot_be_used_are_refused(change, options, message):
    with pytest.raises(ni.InputError, match=message):
        ni.mean(AREAS.assign(**change), **ESTIMATES | options)


def test_a_model_of_areas_shares_does_not_predict_units():
    fit = ni.proportion(DIRECT, outcome="y", se="y_se", by="area", covariates="x", draws=10)
    with pytest.raises(ni.InputError, match="several values in one area"):
        fit.predict(UNITS)


def test_percentages_are_not_taken_for_shares():
    with pytest.raises(ni.InputError, match="Divide percentages"):
        ni.proportion(DIRECT.assign(y=100 * DIRECT.y), outcome="y", se="y_se", by="area")


def test_counts_give_what_their_units_give(run):
    options = f"--outcome yes --covariates age+sex --frame {INPUTS}/cells.csv --frame-count N"
    for data in ("poll_counts.csv --trials people", "poll.csv"):
        shown = run(f"proportion {INPUTS}/{data} {options} --format json")
        row = json.loads(shown)["rows"][0]
        assert (row["n"], row["mean"], row["sd"]) == pytest.approx((900, 0.440, 0.018), abs=0.001)


GROUPS = SAMPLE.assign(weight=SAMPLE.weight.round(-1) + 5, c=SAMPLE.id % 9)
GROUPS = GROUPS.groupby(["area", "kind", "weight", "c"], as_index=False).y.agg(["sum", "size"])
UNGROUPED = GROUPS.loc[GROUPS.index.repeat(GROUPS["size"])]
UNGROUPED = UNGROUPED.assign(y=(UNGROUPED.groupby(level=0).cumcount() < UNGROUPED["sum"]) * 1)


@pytest.mark.parametrize(
    "options",
    [
        {"weight": "weight", "by": "kind", "where": "c != 2"},
        {"weight": "weight", "cluster": "c", "covariates": "kind", "frame": UNITS, "by": "area"},
        {"covariates": "kind", "frame": pd.concat([UNGROUPED, UNITS[:90]]), "by": "area"},
    ],
)
def test_groups_are_their_units_under_any_design(options):
    counted = ni.proportion(GROUPS, outcome="sum", trials="size", **options).summary()
    listed = ni.proportion(UNGROUPED, outcome="y", **options).summary()
    columns = ["domain", "quantity", "n", "hajek", "hajek_se", "kg_upper"]
    pd.testing.assert_frame_equal(counted[columns], listed[columns])
    error = np.hypot(counted["mcse"], listed["mcse"])
    assert ((counted["mean"] - listed["mean"]).abs() <= Z * error).all()
    np.testing.assert_allclose(counted["sd"], listed["sd"], rtol=0.1)


def test_counts_may_be_of_millions():
    rows = pd.DataFrame(
        {"area": [*"abcd"], "cases": [120, 95, 4000, 0], "people": [1e7, 9e6, 2e8, 0]}
    )
    fit = ni.proportion(rows, outcome="cases", trials="people", by="area", pool=True)
    assert means(fit, "p")["c"] == pytest.approx(2e-5, rel=0.01)
    assert means(fit, "p", "sd")["c"] == pytest.approx(4000**0.5 / 2e8, rel=0.1)
    assert fit.model.data.dropped == {"no trials": 1}


@pytest.mark.parametrize("weight", [None, "x"])
@pytest.mark.parametrize("events", [0.5, 400, -1])
def test_events_must_be_counts(events, weight):
    with pytest.raises(ni.InputError, match=f"'events' has the value {events} in"):
        ni.proportion(
            DIRECT.assign(events=events),
            outcome="events",
            trials="n",
            covariates="1",
            weight=weight,
        )


def test_covariates_of_the_domains_need_no_frame():
    sample, units = (it.assign(u=it.area.str[1].astype(int) % 4) for it in (SAMPLE, UNITS))
    options = {"outcome": "z", "covariates": "u", "draws": 1000}
    sizes = units.area.value_counts()
    alone = regression(sample, **options, frame=None, population=sizes)
    framed = regression(sample, **options, frame=units)
    for name in ("mu", "total", "total_all"):
        np.testing.assert_allclose(held(alone, name), held(framed, name), rtol=1e-6)


def test_a_pooled_mean_allows_for_the_error_in_estimated_sizes():
    """The domains differ so much that their sizes are nearly all of the overall mean's error."""
    rng, cluster = np.random.default_rng(0), np.repeat(np.arange(60), 10)
    rows = pd.DataFrame({"c": cluster, "d": cluster % 4, "w": rng.uniform(40, 60, 600)})
    rows["y"] = rng.normal(100 * rows.d)
    options = {"outcome": "y", "weight": "w", "cluster": "c", "by": "d"}
    pooled, apart = ni.mean(rows, **options, pool=True), ni.mean(rows, **options, overall=True)
    for name in ("mu", "finite_mean", "total"):
        expected = means(apart, name, "hajek_se")
        assert means(pooled, name, "sd")["all"] == pytest.approx(expected["all"], rel=0.1)
    assert means(pooled, "total", "sd")["3"] == pytest.approx(expected["3"], rel=0.1)
    assert means(pooled, "mu", "sd")["3"] < 0.2


def test_domains_that_share_a_given_total_have_the_error_of_their_shares():
    rows = SAMPLE.assign(d=SAMPLE.id % 5 > 0, w=10)
    fit = ni.mean(rows, outcome="z", weight="w", by="d", pool=True, population=1e5)
    error = np.sqrt(rows.d.mean() * (1 - rows.d.mean()) / 149) * 1e5 * rows.z.mean()
    np.testing.assert_allclose(means(fit, "total", "sd")[:2], error, rtol=0.1)
    assert means(fit, "total", "sd")["all"] < error / 2


@pytest.mark.parametrize("slope_sd", [0, 0.6])
def test_coefficients_alone_have_the_sandwich_variance(slope_sd):
    rng, cluster = np.random.default_rng(0), np.repeat(np.arange(80), 25)
    x, w = rng.normal(size=2000), rng.uniform(10, 30, 2000)
    y = rng.normal((1 + slope_sd * rng.normal(size=80)[cluster]) * x + rng.normal(size=80)[cluster])
    rows = pd.DataFrame({"x": x, "y": y, "w": w, "c": cluster})
    fit = ni.mean(rows, outcome="y", weight="w", cluster="c", covariates="x")
    design = np.column_stack([np.ones(2000), x - np.average(x, weights=w)])
    influence = np.linalg.solve(design.T * w @ design, design.T * w)
    scores = [np.bincount(cluster, it * (y - design @ influence @ y)) for it in influence]
    found = fit.summary().set_index("quantity")["sd"][["intercept", "b[x]"]]
    ratio = found / np.sqrt(np.square(scores).sum(axis=1) * 80 / 79)
    assert ratio.between(0.95, 1.2).all()


def test_coefficients_need_no_frame_and_can_predict_one(tmp_path):
    fit = regression(outcome="z", frame=None, by=None, pool=None, draws=1000, weight=None)
    design = np.column_stack([np.ones(150), SAMPLE.x, SAMPLE.kind == "b", SAMPLE.kind == "c"])
    rows = fit.summary().set_index("quantity")
    assert set(rows.index) == {"b[x]", "b[kind[b]]", "b[kind[c]]", "intercept", "sd_b", "sigma"}
    slope = np.linalg.lstsq(design, SAMPLE.z)[0][1]
    assert rows["mean"]["b[x]"] == pytest.approx(slope, abs=rows["sd"]["b[x]"] / 3)
    assert repr(fit).count("b[x]") == 1
    fit.report(tmp_path / "report.html")
    fit.save(tmp_path / "fit.nc")
    framed = regression(outcome="z", by=None, pool=None, draws=1000, weight=None)
    predicted = ni.load(tmp_path / "fit.nc").predict(UNITS)
    assert disagreement(held(predicted, "mu"), held(framed, "mu")) < Z
    with pytest.raises(ni.InputError, match=r"'kind', 'x' vary within.*Give frame="):
        regression(frame=None)


MEANS = UNITS.groupby("area", as_index=False).agg(x=("x", "mean"), N=("x", "size"))
OF_MEANS = {"covariates": "x", "frame": MEANS, "frame_count": "N"}


def test_a_linear_model_needs_only_the_areas_means():
    options = {"outcome": "z", "covariates": "(1 + scale(x) | area)", "draws": 1000}
    from_means, from_units = regression(**OF_MEANS | options), regression(**options)
    assert disagreement(held(from_means, "finite_mean"), held(from_units, "finite_mean")) < Z
    assert from_means.warnings == from_units.warnings


class Exponential(ni.models.NonignorableLinear):
    def expected(self, model, rows):
        return np.exp(self.linear_predictor(model, rows) / 20)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"outcome": "y"}, "A logistic regression is a curve"),
        ({"covariates": "log(x)"}, r"The term 'log\(x\)' is not linear"),
        ({"covariates": "x + I(x > 50)"}, "is not linear"),
        ({"model": "Exponential"}, "may be a curve"),
        ({"outcome": "y", "by": None, "pool": None}, "A logistic regression is a curve"),
        ({"where": "x > 45"}, "cannot say which units satisfy"),
    ],
)
def test_a_curve_is_refused_the_areas_means(options, message):
    with pytest.raises(ni.InputError, match=f"means of 'x'.*{message}"):
        regression(**{"outcome": "z"} | OF_MEANS | options)


def test_nor_can_a_curve_predict_from_them():
    for fit in (regression(covariates="x"), regression(covariates="x", by=None, pool=None)):
        with pytest.raises(ni.InputError, match="means of 'x'"):
            fit.predict(MEANS, frame_count="N")
        assert len(means(fit.predict(MEANS[:1].drop(columns="N"), by=[]), "p")) == 1


@pytest.mark.nuts
@pytest.mark.ci_pymc6
def test_nuts_agrees_on_direct_shares_with_neighbours():
    options = {"outcome": "y", "se": "y_se", "covariates": "x", "by": "area", "neighbours": PAIRS}
    fast, slow = (ni.proportion(DIRECT, **options, sampler=it) for it in ("auto", "nuts"))
    for name in ("p", "sd_area", "mix_area"):
        assert disagreement(held(fast, name), held(slow, name)) < Z
