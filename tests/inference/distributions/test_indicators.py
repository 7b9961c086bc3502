"""Quantiles, poverty and inequality: against R, plain NumPy and known populations."""

import json
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support import DATA, DIRECT, SAMPLE, UNITS, Z, held, pymc, regression

import nonignorable as ni

SCHOOLS = ni.example("schools_sample")
NAMES = ["mean", "median", "q90", "poverty_rate", "poverty_gap", "gini"]
LINE = 90
BY_HAND = {
    "mean": np.mean,
    "median": np.median,
    "q90": lambda y: np.quantile(y, 0.9),
    "poverty_rate": lambda y: np.mean(y < LINE),
    "poverty_gap": lambda y: np.mean(np.maximum(LINE - y, 0)) / LINE,
    "gini": lambda y: np.abs(y[:, None] - y).mean() / (2 * y.mean()),
}
STAGES = {"data": DATA / "designs" / "stages.csv", "weight": "w", "strata": "stratum"}
DESIGNS = {
    "clusters": STAGES | {"cluster": "psu"},
    "rows": STAGES | {"fpc": "stratum_size", "weight": "even"},
    "three stages": STAGES | {"cluster": ["psu", "ssu"], "fpc": ["psus", "blocks", "units"]},
    "an undeclared stage": STAGES | {"cluster": "psu", "fpc": "psus"},
    "N": STAGES | {"population": {"a": 200, "b": 150}},
    **{
        it: {"data": DATA / "designs" / f"{it}.csv", "weight": "w", "replicates": "w*"}
        | {"replicate_method": it}
        for it in ("brr", "jk1", "sdr")
    },
}


def whole(table):
    return table[table["domain"] == "all"].set_index("quantity")


def shape_warnings(fit):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit.indicators("median", draws=40)
    return " ".join(str(it.message) for it in caught if "shape" in str(it.message))


@pytest.mark.parametrize(
    ("design", "lower", "upper"),
    [
        ({"cluster": "cname"}, [458, 495, 613, 810], [521, 613, 715, 858]),
        ({"strata": "stype"}, [482, 541, 632, 819], [502, 589, 687, 852]),
    ],
)
def test_a_surveys_quantiles_are_like_svyquantiles(design, lower, upper):
    fit = ni.mean(SCHOOLS, outcome="api00", weight="weight", **design)
    table = fit.indicators(["q10", "q25", "median", "q90"])
    assert table["hajek"].tolist() == [489, 556, 654, 827]
    assert list(table.columns[:11]) == list(fit.summary().columns[:11])
    widths = np.subtract(upper, lower)
    assert 0.85 < np.mean((table["upper"] - table["lower"]) / widths) < 1.3
    assert (np.abs(table["lower"] + table["upper"] - lower - upper) < 0.6 * widths).all()


@pytest.mark.parametrize("design", DESIGNS)
def test_the_bootstrap_has_the_designs_variance(design):
    data, draws = ni.mean(outcome="x", by="g", **DESIGNS[design], draws=10).model.data, 40_000
    changes = data.resampling.changes(draws, np.random.default_rng(0))
    means = data.means
    values, wanted = data.weight * data.outcome, means.total.variance
    if "replicates" not in DESIGNS[design]:  # A replicate's mean is a ratio, and not linearised.
        residual = data.outcome - means.superpopulation.estimate[data.domain]
        values = data.weight * residual / means.weight_total[data.domain]
        wanted = means.finite.variance
    squares = ((changes * values) @ np.eye(2)[data.domain]) ** 2
    assert (np.abs(squares.mean(axis=0) - wanted) < Z * squares.std(axis=0) / draws**0.5).all()


def test_a_census_gives_each_formulas_own_value():
    rows = UNITS[:300].assign(weight=1)
    fits = [
        ni.mean(rows, outcome="z", probability="weight", by="area"),
        regression(rows, "z", frame=rows, unit="id"),
    ]
    for fit, slack in zip(fits, (0.02, 1e-9), strict=True):
        table = fit.indicators(NAMES, line=LINE, draws=40)
        for row in table.itertuples():
            y = rows.z[(rows.area == row.domain) | (row.domain == "all")].to_numpy()
            rtol = slack if row.quantity in ("median", "q90") else 1e-9
            np.testing.assert_allclose([row.lower, row.upper], BY_HAND[row.quantity](y), rtol)


@pytest.mark.parametrize("transform", [None, "power"])
def test_a_regressions_indicators_are_those_of_populations_drawn_by_hand(transform):
    sample, rng = UNITS[::8], np.random.default_rng(0)
    fit = regression(
        sample, "z", weight=None, covariates="x", unit="id", draws=400, transform=transform
    )
    draws, scale = fit._posterior.draws, np.exp(np.log(sample.z).mean())
    others = UNITS.drop(sample.index).query("area == 'A2'")
    mean = draws["intercept"][:, None] + draws["b"] * (others.x - UNITS.x.mean()).to_numpy()
    new = rng.normal(mean + draws["area_effect"][:, [2]], draws["sigma"][:, None])
    if transform:
        power = draws["power"][:, None]
        new = scale * (1 + power * (new - np.log(scale))) ** (1 / power)
    populations = [np.append(own, sample.z[sample.area == "A2"]) for own in new]
    table = fit.indicators(NAMES, line=LINE).query("domain == 'A2'").set_index("quantity")
    for name, function in BY_HAND.items():
        values = np.array([function(own) for own in populations])
        assert abs(table.at[name, "mean"] - values.mean()) < Z * values.std() / 20, name
        assert table.at[name, "sd"] == pytest.approx(values.std(), rel=0.1), name
    own = held(fit, "finite_mean")[..., 2]
    assert abs(own.mean() - table.at["mean", "mean"]) < Z * own.std() / 20
    assert table.at["mean", "sd"] == pytest.approx(own.std(), rel=0.1)


@pytest.mark.parametrize("kind", ["survey", "units", "a survey as frame", "many units"])
def test_a_function_gives_what_the_built_in_does(kind):
    fit = {
        "survey": lambda: ni.mean(SAMPLE, outcome="z", weight="weight"),
        "units": lambda: regression(outcome="z"),
        "a survey as frame": lambda: regression(
            outcome="z", frame=UNITS[::3].assign(w=3), frame_weight="w"
        ),
        "many units": lambda: regression(outcome="z", frame=UNITS.assign(n=9000), frame_count="n"),
    }[kind]()
    ours, theirs = (
        fit.indicators(it, draws=100) for it in (["mean", "median"], [np.mean, np.median])
    )
    assert (np.abs(ours["mean"] - theirs["mean"]) < 0.1 * ours["sd"]).all()
    means = fit.summary(quantities="finite_mean").set_index("domain")
    found = ours.query("quantity == 'mean'").set_index("domain")
    assert (np.abs(found["mean"] - means["mean"]) < 0.5 * means["sd"]).all()
    np.testing.assert_allclose(found["sd"], means["sd"], rtol=0.3)
    if kind == "units":
        assert whole(fit.indicators({"N": len}, draws=20)).at["N", "mean"] == len(UNITS)
    else:
        with pytest.raises(ni.InputError, match="depends on how many units"):
            fit.indicators({"total": np.sum})


def test_a_relative_line_follows_each_populations_median():
    fit = regression(outcome="z", by=None, pool=None)
    by_hand = {"rate": lambda y: np.mean(y < 0.9 * np.median(y))}
    tables = [fit.indicators("poverty_rate", line=it) for it in ("90%", "0.9 * median")]
    for table in tables:
        np.testing.assert_allclose(table["mean"], fit.indicators(by_hand)["mean"])
    assert tables[0]["line"][0] == pytest.approx(0.9 * fit.indicators("median")["mean"][0])


@pytest.mark.parametrize(
    ("change", "line"),
    [
        (lambda y: y // 100, 6),
        (lambda y: y.clip(lower=550), 550),
        (lambda y: y.clip(upper=750), 750),
        (lambda y: np.exp(y / 100), 300),
    ],
    ids=["rounded", "a floor", "a ceiling", "skewed"],
)
def test_the_whole_is_right_where_the_shape_is_wrong_and_says_so(change, line):
    units = ni.example("schools")
    options = {"weight": "weight", "covariates": "meals + stype", "frame": units, "draws": 100}
    fit = ni.mean(SCHOOLS.assign(y=change(SCHOOLS.api00)), outcome="y", **options)
    with pytest.warns(ni.AssumptionWarning, match="do not have the shape"):
        table = whole(fit.indicators(["mean", "poverty_rate"], line=line))
    y = change(units.api00)
    assert (np.abs(table["mean"] - [y.mean(), (y < line).mean()]) <= 2.5 * table["sd"]).all()
    assert table["note"].str.startswith("corrected by the weighted sample").all()


@pytest.mark.parametrize(
    ("errors", "words"),
    [
        (lambda rng, x: rng.normal(size=x.size), ""),
        (lambda rng, x: rng.exponential(size=x.size), "more skewed to the right"),
        (lambda rng, x: rng.standard_t(2.5, x.size), "tails are heavier"),
        (lambda rng, x: rng.normal(0, np.exp((x - 50) / 30)), "spread grows"),
    ],
    ids=["normal", "skewed", "heavy", "fanning"],
)
def test_the_warning_names_the_shape_and_spares_a_right_one(errors, words):
    for seed in range(1, 2 if words else 13):  # The stream of seed 0 made x.
        rows = UNITS.assign(z=UNITS.x / 5 + errors(np.random.default_rng(seed), UNITS.x.to_numpy()))
        sample = rows[:1000].assign(weight=1 + rows.x[:1000] / 100)
        found = shape_warnings(regression(sample, "z", by=None, pool=None, draws=30))
        assert words in found if words else not found


def test_a_firm_prior_and_a_filtered_frame_are_not_undone():
    firm = regression(outcome="z", prior={"intercept": "Normal(93, 0.05)"})
    mean = whole(firm.indicators("mean")).at["mean", "mean"]
    assert mean == pytest.approx(held(firm, "finite_mean_all").mean(), abs=0.1)
    table = regression(outcome="z", frame_where="x > 55").indicators("median", draws=40)
    assert table["hajek"].isna().all()
    assert abs(table["mean"].iloc[-1] - UNITS.z[UNITS.x > 55].median()) < 3 * table["sd"].iloc[-1]


class Lognormal(ni.models.NonignorableLinear):
    def default_priors(self):
        priors = {"intercept": "Normal(4, 2)", "sd_b": "HalfNormal(1)", "sigma": "HalfNormal(1)"}
        return super().default_priors() | {name: ni.Prior.parse(it) for name, it in priors.items()}

    def expected(self, model, rows):
        return pymc().math.exp(self.linear_predictor(model, rows) + model["sigma"] ** 2 / 2)

    def outcome_distribution(self, model, rows):
        return pymc().LogNormal.dist(self.linear_predictor(model, rows), model["sigma"])


def test_a_subclass_draws_from_its_own_distribution(tmp_path):
    """The stock fit on the log scale has the same parameters, so its draws serve the subclass."""
    sample = UNITS[::6].assign(z=lambda it: np.exp(it.z / 20))
    options = {"weight": None, "pool": None, "covariates": "x + area", "draws": 200}
    logged = regression(sample, "z", **options, transform="log")
    model = Lognormal(regression(sample, "z", **options).model.data)
    fit = ni.Fit(replace(logged._posterior, model=model))
    ours, theirs = (it.indicators(["median", "gini"]) for it in (fit, logged))
    assert (
        np.abs(ours["mean"] - theirs["mean"]) < Z * np.hypot(ours["mcse"], theirs["mcse"])
    ).all()
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(ni.load(tmp_path / "fit.nc").indicators(["median", "gini"]), ours)


def test_a_bootstrap_flags_what_too_few_units_decide():
    rows = pd.concat([SAMPLE, SAMPLE[:1].assign(kind="alone")])
    with pytest.warns(ni.AssumptionWarning, match="Too few sampled units decide 'q99'"):
        table = ni.mean(rows, outcome="z", weight="weight", by="kind").indicators(["median", "q99"])
    notes = table.set_index(["domain", "quantity"])["note"]
    assert (notes["all", "median"], notes["all", "q99"][:7]) == ("", "too few")
    assert table.query("domain == 'alone'")[["sd", "lower"]].isna().all(axis=None)


MEANS = UNITS.groupby("area", as_index=False).agg(x=("x", "mean"), n=("x", "size"))


@pytest.mark.parametrize(
    ("fit", "message"),
    [
        (regression, "its outcome is 0 or 1"),
        (lambda: ni.mean(DIRECT, outcome="z", se="z_se", draws=20), "areas' estimates"),
        (lambda: regression(outcome="z", frame=None, by=None, pool=None), "coefficients alone"),
        (lambda: regression(outcome="z").predict(UNITS), "holds no frame"),
        (
            lambda: regression(outcome="z", covariates="x", frame=MEANS, frame_count="n"),
            "means of 'x'",
        ),
        (lambda: ni.shares(SAMPLE, outcome="kind", weight="weight"), "for a mean"),
        (
            lambda: ni.mean(SAMPLE.replace("a", "all"), outcome="z", weight="weight", by="kind"),
            "'all'",
        ),
    ],
)
def test_a_fit_that_cannot_draw_its_units_says_why(fit, message):
    fit = fit()
    with pytest.raises(ni.InputError, match=message):
        fit.indicators("median")


@pytest.mark.parametrize(
    ("names", "line", "message"),
    [
        ("medain", None, "Did you mean 'median'"),
        ("q0.9", None, "from q1 to q99.9"),
        ([], None, "No indicator"),
        ("median", 5, "line is for poverty_rate"),
        ("poverty_rate", 0.6, "give '60%'"),
        ("poverty_rate", "a lot", "Give an amount"),
        ("poverty_gap", -1, "Give a positive one"),
        ({"ends": lambda y: y[:2]}, None, "not one number"),
    ],
)
def test_bad_input_is_refused(names, line, message):
    with pytest.raises(ni.InputError, match=message):
        ni.mean(SAMPLE, outcome="z", weight="weight", draws=10).indicators(names, line=line)


def test_the_command_and_a_saved_fit_give_the_same(run, tmp_path):
    command = "mean example:schools_sample --outcome api00 --weight weight --cluster cname"
    wanted = "--indicators median,poverty_rate --line 80%"
    printed = run(f"{command} {wanted} --save fit.nc --export rows.csv --report report.html")
    assert "The poverty line is 52" in printed
    assert "poverty_rate" in (tmp_path / "report.html").read_text()
    found = pd.DataFrame(json.loads(run(f"show fit.nc {wanted} --format json"))["indicators"])
    np.testing.assert_allclose(found["mean"], pd.read_csv(tmp_path / "rows.csv")["mean"][-2:])
    assert "--indicators too" in run(f"{command} --line 5", status=2)
