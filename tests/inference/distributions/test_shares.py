"""Several categories: against R, a proportion, closed forms, NUTS and a multinomial logit."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats
from support import DATA, DESIGN, UNITS, Z, disagreement, gap, held, informative_sample, pymc

import nonignorable as ni

LABELS = ["low", "middle", "high"]
BANDS = UNITS.assign(band=pd.cut(UNITS.z, [0, 90, 104, 999], labels=LABELS))
ROWS = informative_sample(BANDS, 300)
RACE = {"outcome": "race", "weight": "WTMEC2YR"}
BAND = {"outcome": "band", "weight": "weight"}
REGRESSION = {"covariates": "x + kind", "frame": BANDS, "by": "area", "pool": True}
CASES = {
    "one domain": {},
    "domains": {"by": "kind", "overall": True},
    "clusters": {"by": "kind", "cluster": "area", "overall": True},
    "counted": {"by": "area", "population": BANDS.area.value_counts(), "overall": True},
    "ignorable": {"by": "kind", "cluster": "area", "model": "ignorable"},
    "regression": REGRESSION,
    "a survey as frame": REGRESSION | {"frame": BANDS[::5].assign(w=5), "frame_weight": "w"},
}


def test_the_design_based_columns_are_svymeans_of_a_factor(nhanes):
    """R 4.2's survey, by svyby(~factor(race), ~RIAGENDR, design, svymean)."""
    rows = ni.shares(nhanes, **RACE, **DESIGN, by="RIAGENDR").summary(quantities="p")[:4]
    assert rows["category"].tolist() == ["1", "2", "3", "4"]
    np.testing.assert_allclose(
        rows["hajek"], [0.15844940, 0.66187000, 0.11149361, 0.06818699], 1e-6
    )
    np.testing.assert_allclose(
        rows["hajek_se"], [0.031794065, 0.033255178, 0.009227061, 0.011776822], 1e-6
    )
    ratio = rows["sd"] / rows["hajek_se"]
    assert ratio.between(1, 1.7).all()
    assert ratio[0] < 1.2, (
        "Each category has its own design effect, which here ranges from 4 to 33."
    )


@pytest.mark.parametrize("case", CASES)
def test_two_categories_are_a_proportion(case):
    options = {"outcome": "y", "weight": "weight"} | CASES[case]
    two, one = ni.shares(ROWS, **options), ni.proportion(ROWS, **options, seed=2)
    assert two.model.quantities() == one.model.quantities()
    for name in one.model.quantities():
        assert disagreement(held(two, name)[..., 1], held(one, name)) < Z, name


@pytest.mark.parametrize("case", [*CASES, "pooled"])
def test_every_draw_adds_up_to_one(case):
    fit = ni.shares(ROWS, **BAND, **CASES.get(case, {"by": "area", "pool": True}), draws=50)
    for name in fit.model.quantities():
        assert held(fit, name).min() >= 0
        np.testing.assert_allclose(held(fit, name).sum(axis=-1), 1, rtol=1e-12)


def test_equal_weights_give_a_dirichlet_and_a_census_its_counts():
    rows = pd.DataFrame({"y": np.repeat([*"abc"], [12, 5, 1]), "w": 50})
    counts = np.array([12, 5, 1, 0])
    fit = ni.shares(rows, outcome="y", weight="w", categories=[*"abcd"], population=30)
    exact = stats.dirichlet(counts + 0.5)
    assert gap(held(fit, "p")[:, :, 0], exact.mean(), exact.var() ** 0.5) < Z
    others = stats.betabinom(12, counts + 0.5, 20 - counts - 0.5)
    assert gap(held(fit, "P")[:, :, 0], (counts + others.mean()) / 30, others.std() / 30) < Z
    census = ni.shares(rows.assign(w=1), outcome="y", weight="w", population=18)
    np.testing.assert_allclose(census.summary(quantities="P")["lower"], counts[:3] / 18)


@pytest.mark.nuts
@pytest.mark.ci_pymc6
def test_exact_draws_agree_with_nuts():
    options = BAND | {"by": "kind", "cluster": "area", "bins": 3, "overall": True}
    exact, nuts = (ni.shares(ROWS, **options, sampler=it) for it in ("exact", "nuts"))
    for name in exact.model.quantities():
        assert disagreement(held(exact, name), held(nuts, name)) < Z
    assert np.isfinite(nuts.criteria()["dic"]).all()


@pytest.mark.nuts
@pytest.mark.ci_pymc5
def test_a_regression_agrees_with_nuts_and_takes_data_on_its_shares():
    options = BAND | REGRESSION | {"covariates": "x"}
    fit, nuts = (ni.shares(ROWS, **options, sampler=it) for it in ("auto", "nuts"))
    for name in ("p", "P", "b", "sd_area"):
        assert disagreement(held(fit, name), held(nuts, name)) < Z
    assert list(nuts.summary()["quantity"]) == list(fit.summary()["quantity"])
    model = fit.model.extended(lambda it: pymc().Normal("known", it["p_all"][0], 0.1, observed=0.3))
    assert np.isfinite(model.build().point_logps()["known"])


def test_the_regression_is_the_multinomial_logit():
    rows = BANDS[:900]
    fit = ni.shares(rows, outcome="band", covariates="x", prior={"b": "Normal(0, 5)"})
    x, y = (rows.x - rows.x.mean()).to_numpy(), rows.band.cat.codes.to_numpy()

    def deviance(point):
        predictors = np.column_stack([0 * x, point[:2] + np.outer(x / 10, point[2:])])
        return -special.log_softmax(predictors, axis=1)[np.arange(y.size), y].sum()

    best = optimize.minimize(deviance, np.zeros(4))
    slopes = 10 * (held(fit, "b")[:, :, 0, 1:] - held(fit, "b")[:, :, 0, :1]).reshape(-1, 2)
    errors = np.sqrt(best.hess_inv.diagonal()[2:])
    assert (np.abs(slopes.mean(axis=0) - best.x[2:]) < 0.25 * errors).all()
    np.testing.assert_allclose(slopes.std(axis=0), errors, rtol=0.1)


def test_the_order_of_the_categories_does_not_matter_and_the_weights_do():
    fit = ni.shares(ROWS, **BAND, **REGRESSION)
    turned = ni.shares(ROWS, **BAND, **REGRESSION, categories=LABELS[::-1], seed=2)
    assert disagreement(held(fit, "P"), held(turned, "P")[..., ::-1]) < Z
    rows = informative_sample(BANDS.assign(y=2 * (BANDS.band == "high")), 400)
    fit, truth = ni.shares(rows, **BAND, **REGRESSION, draws=300), (BANDS.band == "high").mean()
    own, simpler = (held(it, "P_all")[..., 2] for it in (fit, fit.baseline()))
    assert abs(own.mean() - truth) < 2.5 * own.std()
    assert simpler.mean() - truth > 5 * simpler.std()


def test_predict_gives_the_fits_own_shares_and_new_areas():
    fit = ni.shares(ROWS, **BAND, **REGRESSION, draws=100)
    np.testing.assert_allclose(held(fit.predict(BANDS), "p"), held(fit, "p"), rtol=1e-4)
    other = fit.predict(BANDS.replace({"area": {"A0": "New"}}))
    np.testing.assert_allclose(held(other, "P").sum(axis=-1), 1)
    assert len(other.contrast("high", "low")) == 2 * 7
    assert other.summary(quantities="b[x]")["category"].tolist() == LABELS


@pytest.mark.parametrize(
    "options", [{"by": "area", "overall": True}, REGRESSION, {"by": "area", "pool": True}]
)
def test_missing_answers_give_logical_bounds(options):
    rows = ROWS.assign(band=ROWS.band.where(np.arange(len(ROWS)) % 7 > 0))
    table = ni.shares(rows, **BAND, **options, draws=20).summary(quantities="p")
    for row in table.itertuples():
        own = rows if row.domain == "all" else rows[rows.area == row.domain]
        least = np.average(own.band == row.category, weights=own.weight)
        most = least + np.average(own.band.isna(), weights=own.weight)
        np.testing.assert_allclose([row.bound_lower, row.bound_upper], [least, most])


@pytest.mark.parametrize("options", [{}, REGRESSION])
def test_categories_keep_their_order_and_an_empty_one(options):
    rows = ROWS.assign(band=ROWS.band.cat.set_categories(["none", *LABELS]))
    table = ni.shares(rows, **BAND, **options, draws=200).summary(quantities="p")[-4:]
    assert table["category"].tolist() == ["none", *LABELS]
    assert 0 < table["mean"].iloc[0] < 0.02
    assert table["hajek"].iloc[0] == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"outcome": "z"}, "300 different answers, and the limit is 25.*use mean"),
        ({"categories": ["low", "high"]}, "'middle' .* categories lists only"),
        ({"categories": [*LABELS, "LOW"]}, "listed twice"),
        ({"missing": ["low", "high"]}, "need two categories"),
        ({"prior": "Beta(2, 2)"}, "there are 3 categories"),
        ({"prior": "Dirichlet([1, 1])"}, "there are 3 categories"),
        ({"sampler": "gibbs"}, "cannot handle"),
        (REGRESSION | {"prior": {"b": {"x": "Normal(1, 0.1)"}}}, "only their differences"),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises(ni.InputError, match=message):
        ni.shares(ROWS, **BAND | options)


def test_a_lead_has_the_designs_variance():
    """The first two of five categories take turns over the clusters, and the rest do not."""
    rng, cluster = np.random.default_rng(0), np.repeat(np.arange(120), 25)
    lean = rng.beta(1, 1, 120)[cluster]
    y = np.where(
        rng.random(lean.size) < 0.4, rng.random(lean.size) < lean, rng.integers(2, 5, lean.size)
    )
    rows = pd.DataFrame({"y": y, "c": cluster, "w": 1000, "lead": (y == 1) * 1 - (y == 0)})
    design = {"weight": "w", "cluster": "c"}
    lead = ni.shares(rows, outcome="y", **design).contrast(1, 0).iloc[0]
    direct = ni.mean(rows, outcome="lead", **design).summary().iloc[0]
    assert abs(lead["mean"] - direct["hajek"]) < 0.1 * direct["hajek_se"]
    assert 0.95 < lead["sd"] / direct["hajek_se"] < 1.15


def test_a_contrast_says_which_labels_it_takes(nhanes):
    fit = ni.shares(nhanes, **RACE, **DESIGN, by="RIAGENDR")
    with pytest.raises(ni.InputError, match="both categories and domains"):
        fit.contrast(1, 2)
    assert fit.contrast(1, 3)["domain"].tolist() == ["1", "1", "2", "2"]
    table = fit.contrast(1, 2, between="domains").query("contrast == 'difference'")
    means = held(fit, "p").mean(axis=(0, 1))
    np.testing.assert_allclose(table["mean"], means[0] - means[1])
    assert table["design_correlation"].iloc[0] > 0.9


def test_the_test_of_independence_has_the_two_outcomes_as_a_case():
    options = {"outcome": "y", "weight": "weight", "cluster": "area", "draws": 10}
    tables = (function(ROWS, **options).describe() for function in (ni.shares, ni.proportion))
    np.testing.assert_allclose(*(it[["chi_squared", "p_value_design"]] for it in tables))


def test_replicates_serve_as_their_clusters_do():
    design = {"weight": "w", "replicates": "w*", "replicate_method": "jk1"}
    rows = pd.read_csv(DATA / "designs" / "jk1.csv").assign(y=lambda it: pd.qcut(it.x, 3, False))
    table = ni.shares(rows, outcome="y", **design).summary(quantities="p")
    alone = ni.proportion(rows, outcome="y", event=2, other="rest", **design).summary()
    np.testing.assert_allclose(table["hajek_se"][2], alone["hajek_se"][0])


@pytest.mark.parametrize("options", [{}, {"by": "kind", "overall": True}, REGRESSION])
def test_the_table_the_plots_and_the_report_show_every_category(options, tmp_path):
    fit = ni.shares(ROWS, **BAND, **options, draws=100)
    assert all(label in repr(fit) and label in fit._repr_html_() for label in LABELS)
    assert fit.plot().description.startswith("The distribution")
    assert "of high" in fit.plot("forest", category="high").axes[0].get_xlabel()
    fit.report(tmp_path / "report.html")
    assert "Shares of band" in (tmp_path / "report.html").read_text()
    assert fit.idata.posterior["p"].coords["category"].values.tolist() == LABELS


def test_the_command(run):
    command = "shares example:nhanes --outcome race --weight WTMEC2YR --by agecat"
    printed = run(f"{command} --categories 4,3,2,1 --save fit.nc")
    assert printed.splitlines()[1].split() == ["domain", "n", "4", "3", "2", "1"]
    assert "p[4]: the share" in run("show fit.nc --details")
    found = json.loads(run("show fit.nc --contrast 2 1 --format json"))
    assert found["rows"][0]["category"] == "4"
    assert [row["probability_greater"] for row in found["contrast"]] == [1] * 8
