"""Replicates, sampling fractions and stages, against R's survey package (`data/designs/make.R`)."""

import json

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from support import DATA, DESIGN, NHANES

import nonignorable as ni

FOLDER = DATA / "designs"
EXPECTED = pd.read_csv(FOLDER / "expected.csv").set_index(["design", "quantity", "domain"])
STAGED = {
    "no fpc": {"cluster": ["psu", "ssu"]},
    "rows": {"fpc": "stratum_size", "weight": "even"},
    "one stage": {"cluster": "psu", "fpc": "psus"},
    "fraction": {"cluster": "psu", "fpc": "psu_fraction", "strata": ["region", "urban"]},
    "two stages": {"cluster": ["psu", "ssu"], "fpc": ["psus", "blocks"]},
    "three stages": {"cluster": ["psu", "ssu"], "fpc": ["psus", "blocks", "units"]},
}
METHODS = ["brr", "fay", "jk1", "jkn", "bootstrap", "sdr"]
QUICK = {"draws": 50, "chains": 1}


def keywords(design):
    if design in STAGED:
        return {"data": FOLDER / "stages.csv", "weight": "w", "strata": "stratum"} | STAGED[design]
    given = {"data": FOLDER / f"{design}.csv", "weight": "w", "replicates": "w*"}
    return given | {"replicate_method": design, "fay": 0.3 if design == "fay" else None}


def assert_as_in_r(fit, design, quantity):
    rows = fit.summary(quantities=quantity).set_index("domain")
    expected = EXPECTED.sort_index().loc[design, quantity].loc[rows.index]
    assert list(rows.index) == ["a", "b", "all"]
    np.testing.assert_allclose(rows[["hajek", "hajek_se", "df"]], expected, rtol=1e-6)


@pytest.mark.parametrize("design", [*STAGED, *METHODS])
def test_shares_agree_with_r(design):
    fit = ni.proportion(outcome="y", by="g", overall=True, **keywords(design), **QUICK)
    assert_as_in_r(fit, design, "p")
    assert not fit.warnings


@pytest.mark.parametrize("design", [*STAGED, *METHODS])
def test_means_and_totals_agree_with_r(design):
    fit = ni.mean(outcome="x", by="g", overall=True, **keywords(design), **QUICK)
    assert_as_in_r(fit, design, "mu")
    assert_as_in_r(fit, design, "total")


def with_replicates(rng, clusters=60, size=20):
    """A clustered sample with two domains in every cluster, and its jackknife."""
    psu = np.repeat(np.arange(clusters), size)
    chance = rng.beta(3, 4, clusters)[psu]
    rows = pd.DataFrame({"psu": psu, "y": rng.random(psu.size) < chance})
    rows["w"], rows["g"] = rng.uniform(200, 400, psu.size), rng.choice(["a", "b"], psu.size)
    raised = rows.w * clusters / (clusters - 1)
    return rows.join(pd.DataFrame({f"r{k}": raised * (psu != k) for k in range(clusters)}))


@pytest.mark.parametrize("pool", [False, True])
def test_replicates_calibrate_posteriors_contrasts_and_totals_as_their_clusters_do(pool):
    rows = with_replicates(np.random.default_rng(0))
    common = {"outcome": "y", "weight": "w", "by": "g", "overall": True, "pool": pool}
    replicated = ni.proportion(rows, **common, replicates="r*", replicate_method="jk1")
    clustered = ni.proportion(rows, **common, cluster="psu")
    summary = replicated.summary()
    np.testing.assert_allclose(summary.sd, clustered.summary().sd, rtol=0.06)
    np.testing.assert_allclose(summary.sd.iloc[-2:], summary.hajek_se.iloc[-2:], rtol=0.12)
    first, second = (fit.contrast("a", "b").iloc[0] for fit in (replicated, clustered))
    assert first.design_correlation > 0.2
    assert first.sd == pytest.approx(second.sd, rel=0.06)
    assert "independent" in replicated.check(draws=50).message


def test_a_variable_that_the_weights_were_calibrated_to():
    rows = with_replicates(np.random.default_rng(1))
    for name in rows.filter(regex=r"^r\d"):
        rows[name] *= rows.groupby("y").w.transform("sum") / rows.groupby("y")[name].transform(
            "sum"
        )
    fit = ni.proportion(rows, outcome="y", weight="w", replicates="r*", replicate_method="jk1")
    row = fit.summary().iloc[0]
    assert row.hajek_se < 1e-9 < row.sd < 0.02
    assert "calibrated" in row.note


@pytest.mark.parametrize("suffix", ["parquet", "xlsx", "dta", "sav", "frame", "polars"])
def test_a_pattern_finds_replicates_in_every_format(suffix, tmp_path):
    import polars

    rows, data = pd.read_csv(FOLDER / "brr.csv"), tmp_path / f"rows.{suffix}"
    writers = {
        "parquet": rows.to_parquet,
        "xlsx": rows.to_excel,
        "dta": rows.to_stata,
        "sav": lambda path: pyreadstat.write_sav(rows, str(path)),
    }
    if suffix in writers:
        writers[suffix](data)
    else:
        data = rows if suffix == "frame" else polars.from_pandas(rows)
    share = ni.read_cells(**keywords("brr") | {"data": data, "replicates": "W*"}, outcome="y").share
    assert share.variance[0] ** 0.5 == pytest.approx(EXPECTED.se["brr", "p", "all"])


def test_a_list_of_replicates_with_their_own_factors(run):
    names = [word for k in range(1, 13) for word in ("--replicates", f"w{k}")]
    options = ["--replicate-method", "jkn", "--replicate-factors", "0.75," * 8 + "0.5," * 4]
    command = f"proportion {FOLDER / 'jkn.csv'} --outcome y --weight w --format json"
    rows = json.loads(run(command, *names, *options))["rows"]
    assert rows[0]["hajek_se"] == pytest.approx(EXPECTED.se["jkn", "p", "all"])


@pytest.mark.parametrize(
    ("change", "given", "message"),
    [
        (None, {"replicate_method": None}, "Say how the replicates were made"),
        (None, {"replicate_method": "fay"}, "Give Fay's factor"),
        (None, {"replicate_method": "fay", "fay": 50}, "from 0 to below 1"),
        (None, {"fay": 0.5}, "goes with replicate_method 'fay'"),
        (None, {"replicate_method": "jackknife"}, "Choose from"),
        (None, {"replicates": None}, "Name the replicate weights"),
        (None, {"replicates": "rep*"}, "No column matches"),
        (None, {"replicates": "w1"}, r"such as 'w\*'"),
        (None, {"strata": "g"}, "not both"),
        (None, {"replicate_factors": [1, 2]}, "one for each of the 12"),
        (lambda rows: rows.assign(w3=rows.w3.mask(rows.index == 4)), {}, "'w3' is blank"),
        (lambda rows: rows.assign(wage=rows.x * 100), {}, "'wage' sums to"),
        (lambda rows: rows.assign(w=rows.w * 100), {}, "multiply them by it"),
        (lambda rows: rows.assign(w2=rows.w2 * (1 + rows.y / 50)), {}, "replicate_factors"),
    ],
)
def test_bad_replicates_are_refused(change, given, message):
    rows = pd.read_csv(FOLDER / "jkn.csv")
    with pytest.raises(ni.InputError, match=message):
        ni.read_cells(
            **keywords("jkn") | given | {"data": (change or pd.DataFrame)(rows)}, outcome="y"
        )


def test_multipliers_beside_weights_that_average_one_are_refused():
    rows = pd.read_csv(FOLDER / "brr.csv")
    names = list(rows.filter(regex=r"^w\d"))
    rows[names], rows["w"] = rows[names].div(rows.w, axis=0), rows.w / rows.w.mean()
    with pytest.raises(ni.InputError, match="do not follow the weights"):
        ni.read_cells(**keywords("brr") | {"data": rows}, outcome="y")


def test_fays_replicates_taken_for_plain_half_samples_are_noted():
    cells = ni.read_cells(**keywords("fay") | {"replicate_method": "brr", "fay": None}, outcome="y")
    assert "about 0.30 of itself" in cells.notes[0]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"fpc": "blocks"}, "'blocks' has the value .* another value"),
        ({"fpc": "region"}, "'region' has the value 1 .* fewer than were drawn"),
        ({"fpc": 3}, "4 units were drawn"),
        ({"fpc": -0.1}, "fpc is -0.1"),
        ({"fpc": ["psus", "blocks", "units"]}, "lists 3 stages"),
    ],
)
def test_bad_sampling_fractions_are_refused(given, message):
    with pytest.raises(ni.InputError, match=message):
        ni.read_cells(**keywords("one stage") | given, outcome="y")


def test_a_later_stage_without_its_fraction_is_taken_as_drawn_with_replacement():
    stages = keywords("two stages") | {"outcome": "y"}
    variances = [
        ni.read_cells(**stages | {"fpc": fpc}).reported.variance[0]
        for fpc in (["psus", "blocks"], "psus", ["psus", 1e12])
    ]
    assert variances[0] < variances[1] == pytest.approx(variances[2])


def test_lonely_clusters_add_no_degrees_of_freedom():
    fit = ni.proportion(
        DATA / "cases/lonely.csv", outcome="y", weight="w", strata="h", cluster="c", by="g", **QUICK
    )
    row = fit.summary().iloc[0]
    assert (row.df, round(row.kg_lower, 3), round(row.kg_upper, 3)) == (2, 0.177, 0.566)


@pytest.mark.parametrize(
    ("events", "n", "clusters", "verdict"),
    [
        (10, 29, 29, "suppress: n below 30"),
        (15, 30, 30, "suppress: effective n below 30"),
        (20, 40, 40, "suppress: interval 0.3 or wider"),
        (5, 100, 100, "suppress: relative width over 130%"),
        (95, 100, 100, "review: complement unreliable"),
        (2, 400, 400, "reliable"),
        (0, 40, 40, "review: share of 0 or 1"),
        (399, 800, 8, "review: df below 8"),
        (30, 100, 100, "reliable"),
    ],
)
def test_the_presentation_standards(events, n, clusters, verdict):
    rows = pd.DataFrame({"y": np.arange(n) < events, "w": 50, "psu": np.arange(n) % clusters})
    fit = ni.proportion(rows, outcome="y", weight="w", cluster="psu", **QUICK)
    assert fit.summary().reliability[0] == verdict


def test_the_overall_domain_is_the_fit_without_domains(nhanes):
    rows = nhanes.assign(area=np.arange(len(nhanes)) % 150)
    fit = ni.proportion(rows, **NHANES, **DESIGN, by="area", overall=True, draws=500)
    found = fit.summary().query("domain == 'all'").reset_index()
    alone = ni.proportion(rows, **NHANES, **DESIGN).summary()
    assert (abs(found["mean"] - alone["mean"]) < 4 * np.hypot(found.mcse, alone.mcse)).all()
    np.testing.assert_allclose(found.sd, alone.sd, rtol=0.08)
    design = ["n", "hajek", "hajek_se", "kg_upper", "df", "reliability", "population"]
    pd.testing.assert_frame_equal(found[design], alone[design], rtol=1e-6)


def test_the_overall_domain_follows_own_priors_and_given_sizes():
    rows = pd.DataFrame({"y": [1] * 90 + [0] * 10 + [1] * 10 + [0] * 90, "w": 1})
    rows["g"] = np.repeat(["a", "b"], 100)
    common = {"outcome": "y", "weight": "w", "by": "g", "overall": True}
    common["population"] = {"a": 9000, "b": 1000}
    assert ni.proportion(rows, **common).summary()["mean"].iloc[-1] == pytest.approx(0.82, abs=0.01)
    firm = ni.proportion(rows, **common, model="ignorable", prior={"p": "Beta(10, 90)"})
    assert firm.summary()["mean"].iloc[-1] == pytest.approx(0.9 * 0.5 + 0.1 * 0.1, abs=0.01)
    with pytest.raises(ni.InputError, match="names the overall estimate"):
        ni.proportion(rows.replace("a", "all"), outcome="y", weight="w", by="g", overall=True)
