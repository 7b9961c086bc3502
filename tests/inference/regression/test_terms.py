"""Varying slopes, random walks, neighbours, and pooling over several columns."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import linalg
from support import IN_TIME, PAIRS, SAMPLE, Z, disagreement, gap, held, regression

import nonignorable as ni
from nonignorable.glm import remainder
from nonignorable.inference import glm_chains
from nonignorable.models.regression import sums

SAMPLED = SAMPLE.assign(year=SAMPLE.id.map(IN_TIME.year))
EVERY_TERM = {"covariates": "(1 + x | area) + walk(year)", "frame": IN_TIME, "neighbours": PAIRS}
LONG = {"draws": 1000, "chains": 4}


def fixed(value):
    return f"Gamma(1e6, {1e6 / value})"


def test_given_their_sds_the_terms_are_a_gaussian_process():
    """One year and one area have no sample. The covariances are written out from the manual."""
    sample = SAMPLED.query("year != 2012 and area != 'A2'")
    priors = {"intercept": "Normal(100, 30)", "b": "Normal(0, 2)", "sigma": fixed(8)}
    priors |= {"sd_area": fixed(5), "mix_area": "Beta(7e5, 3e5)", "sd_year_walk": fixed(2)}
    priors["sd_area_x_slope"] = fixed(0.3)
    options = EVERY_TERM | LONG | {"weight": None, "prior": priors}
    fit = regression(sample, "z", **options)

    spatial = np.eye(7)
    for piece in ([0, 1, 6, 2], [3, 4]):
        path = np.diff(np.eye(len(piece)), axis=0)
        own = linalg.pinvh(path.T @ path)
        spatial[np.ix_(piece, piece)] = own / np.exp(np.log(own.diagonal()).mean())
    years = np.array([2010, 2011, 2012, 2015])
    walk = (np.eye(4) - 1 / 4) @ np.minimum.outer(years, years) @ (np.eye(4) - 1 / 4)
    area, year = IN_TIME.area.str[1].astype(int), np.searchsorted(years, IN_TIME.year)
    x, same = (IN_TIME.x - IN_TIME.x.mean()).to_numpy(), np.equal.outer(*[area.to_numpy()] * 2)
    prior = 30**2 + np.outer(x, x) * (2**2 + 0.3**2 * same) + 2**2 * walk[np.ix_(year, year)]
    prior += 5**2 * (0.3 * same + 0.7 * spatial[np.ix_(area, area)])
    seen = sample.id.to_numpy()
    for column, own in (("area", fit), ("year", fit.predict(IN_TIME, by="year"))):
        means = pd.get_dummies(IN_TIME[column]).pipe(lambda it: it / it.sum()).to_numpy().T
        across = means @ prior[:, seen]
        gain = np.linalg.solve(prior[np.ix_(seen, seen)] + 64 * np.eye(seen.size), across.T).T
        sd = np.sqrt((means @ prior @ means.T - gain @ across.T).diagonal())
        assert gap(held(own, "mu"), 100 + gain @ (sample.z - 100), sd) < Z


@pytest.mark.nuts
@pytest.mark.ci_pymc6
def test_nuts_agrees_on_every_term_at_once():
    options = EVERY_TERM | LONG | {"by": ["area", "year"]}
    fast, slow = (regression(SAMPLED, **options, sampler=it) for it in ("auto", "nuts"))
    assert fast.settings["sampler"] == "laplace"
    for name in ("p", "P_all", "year_walk", "area_x_slope", "sd_area", "mix_area", "sd_year_walk"):
        assert disagreement(held(fast, name), held(slow, name)) < Z, name
    assert {*slow.idata.posterior} <= {*fast.idata.posterior}


def test_the_compiled_and_threaded_way_gives_the_same_fit(monkeypatch):
    plain = regression(SAMPLED, **EVERY_TERM, **LONG)
    for module in (remainder, sums):
        monkeypatch.setattr(module, "_WORTH_COMPILING", 0)
    monkeypatch.setattr(glm_chains, "_WORTH_THREADS", 0)
    compiled = regression(SAMPLED, **EVERY_TERM, **LONG)
    for name in ("p", "P", "sd_area"):
        assert disagreement(held(plain, name), held(compiled, name)) < Z
    np.testing.assert_allclose(held(plain.predict(IN_TIME), "p"), held(plain, "p"), atol=1e-5)
    monkeypatch.setattr("nonignorable.support.parallel.cores", lambda: 1)
    again = regression(SAMPLED, **EVERY_TERM, **LONG)
    np.testing.assert_array_equal(held(again, "P"), held(compiled, "P"))


def test_predict_bridges_a_gap_and_walks_ahead_as_a_frame_does():
    later = pd.concat([IN_TIME.assign(year=it) for it in (2010, 2013, 2014, 2015, 2017, 2021)])
    options = {"covariates": "x + walk(year)", "by": "year", "pool": None, "weight": None} | LONG
    whole = pd.concat([later, IN_TIME.query("year in (2011, 2012)")])
    framed = regression(SAMPLED, "z", **options, frame=whole)
    carried = regression(SAMPLED, "z", **options, frame=IN_TIME).predict(whole)
    assert disagreement(np.diff(held(carried, "mu")), np.diff(held(framed, "mu"))) < Z
    step = np.diff(held(carried, "mu"))[..., -1] / held(carried, "sd_year_walk")
    assert gap(step, 0, 2) < Z
    assert not any("new effect" in it or "no term" in it for it in carried.warnings)


@pytest.mark.parametrize(
    ("labels", "steps"),
    [
        (["2020-11", "2020-12", "2021-01", "2021-04"], "5 steps, from 2020-11 to 2021-04"),
        ([202011, 202012, 202101, 202104], "5 steps, from 202011"),
        (["2020Q4", "2021Q1", "2021Q2", "2022Q1"], "5 steps, from 2020Q4"),
        (["2021-03-02", "2021-03-09", "2021-03-16", "2021-04-06"], "5 steps"),
        (["wave 9", "wave 10", "wave 11", "wave 14"], "5 steps, from wave 9"),
        (["under 5", "5-17", "18-64", "65+"], "from under 5 to 65+"),
        (["FY98", "FY99", "FY00", "FY01"], None),
        (["0-5 months", "6-11 months", "1-2 years", "3-4 years"], None),
        (["0-4", "5-17", "18-64", "65+"], "3 steps, from 0-4 to 65+"),
        (["Jan", "Feb", "Mar", "Apr"], None),
        (["Q4 2020", "Q1 2021", "Q2 2021", "Q3 2021"], None),
        (
            pd.Categorical(["Jan", "Feb", "Mar", "Apr"], ["Jan", "Feb", "Mar", "Apr"]),
            "from Jan to Apr",
        ),
    ],
)
def test_a_walk_takes_its_levels_in_order_or_refuses(labels, steps):
    rows = SAMPLE.assign(t=pd.Series(labels).array[SAMPLE.id.to_numpy() % 4])
    options = {"covariates": "walk(t)", "by": "t", "frame": None, "pool": None, "draws": 10}
    if steps is None:
        with pytest.raises(ni.InputError, match="Nothing says in what order"):
            regression(rows, **options)
    else:
        assert steps in regression(rows, **options).facts["Walk in t"]


def test_weeks_that_are_written_as_numbers_get_a_note():
    rows = SAMPLE.assign(t=np.array([202051, 202052, 202101, 202102])[SAMPLE.id % 4])
    fit = regression(rows, covariates="walk(t)", by="t", frame=None, pool=None)
    assert any("202052 and 202101 are numbers, and so 49 steps" in it for it in fit.warnings)


@pytest.mark.parametrize(
    ("formula", "effects"),
    [
        ("(x | area)", ["area_effect", "area_x_slope"]),
        ("x + (1 | area) + (0 + x || area)", ["area_effect", "area_x_slope"]),
        ("(1 + kind | area)", ["area_effect", "area_kind_b_slope", "area_kind_c_slope"]),
        ("kind + (x - 1 | kind)", ["kind_x_slope"]),
        ("(walk(year) + (1 | year))", ["year_walk", "year_effect"]),
    ],
)
def test_a_formula_names_its_varying_effects(formula, effects):
    fit = regression(SAMPLED, covariates=formula, frame=IN_TIME, by=None, pool=None, draws=10)
    assert list(fit.model.effects) == effects


def test_a_slope_whose_levels_share_an_intercept_turns_about_zero():
    fit = regression(outcome="z", covariates="(0 + x | kind)", by="kind", pool=None, weight=None)
    at_zero = fit.predict(pd.DataFrame({"kind": [*"abc"], "x": 0.0}))
    np.testing.assert_allclose(np.ptp(held(at_zero, "mu"), axis=2), 0, atol=1e-9)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("(0 + kind | area)", r"Write \(1 \+ kind \| area\), or \(1 \| area:kind\)"),
        ("I(x) + (x | area)", "slope of x cannot vary"),
        ("x + kind | area", "stands in brackets"),
        ("x * walk(year)", "added by itself"),
        ("walk(year, area)", "added by itself"),
        ("(0 | area)", "nothing is left to vary"),
    ],
)
def test_a_term_that_cannot_be_meant_is_refused(formula, message):
    with pytest.raises(ni.InputError, match=message):
        regression(SAMPLED, covariates=formula, frame=IN_TIME)


def test_pooling_over_areas_and_years_keeps_the_areas_differences():
    rng, cell = np.random.default_rng(0), np.repeat(np.arange(20 * 6), 15)
    rows = pd.DataFrame({"area": cell // 6, "year": cell % 6, "w": rng.uniform(20, 60, cell.size)})
    rows["y"] = rng.random(cell.size) < np.where(rows.area == 0, 0.4, 0.08)
    options = {"outcome": "y", "weight": "w", "by": ["area", "year"], "pool": True}
    fit = ni.proportion(rows, **options)
    assert fit.model.effects == ("area_effect", "by_area_effect", "year_effect")
    assert held(fit, "P")[..., :6].mean() > 0.27
    with_bins = ni.proportion(rows, **options, bins=2)
    assert any("no effect of its own" in it for it in with_bins.warnings)


def squares(names, inset=0.0):
    """Three across. Each is shrunk by `inset` on every side."""
    corners = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]]) * (1 - 2 * inset) + inset
    features = [
        {
            "type": "Feature",
            "properties": {"size": 1, "label": name},
            "geometry": {"type": "Polygon", "coordinates": [(corners + divmod(at, 3)).tolist()]},
        }
        for at, name in enumerate(names)
    ]
    return {"type": "FeatureCollection", "features": features}


NAMES = [f"A{it}" for it in range(6)]
GRID = [(0, 1), (0, 3), (1, 2), (1, 4), (2, 5), (3, 4), (4, 5)]
LISTED = pd.DataFrame(np.array(NAMES)[GRID], columns=["a", "b"])


def written(path, text):
    path.write_text(text)
    return path


@pytest.mark.parametrize(
    "form",
    [
        lambda path: LISTED,
        lambda path: [*LISTED.to_numpy(), ("a1", "a0"), ("A2", "A2")],
        lambda path: LISTED.groupby("a")["b"].agg(list).to_dict(),
        lambda path: written(path / "pairs.csv", LISTED.to_csv()),
        lambda path: written(path / "pairs.csv", LISTED.to_csv(index=False, header=False)),
        lambda path: pd.crosstab(LISTED.a, LISTED.b).to_dict(),
        lambda path: squares(NAMES),
        lambda path: written(path / "map.geojson", json.dumps(squares(NAMES, 0.003))),
    ],
)
def test_neighbours_may_come_in_any_form(form, tmp_path):
    fit = regression(neighbours=form(tmp_path), draws=10)
    assert fit.model.data.varying.area_map.pairs.tolist() == [*map(list, GRID)]
    assert not any("map" in it for it in fit.warnings)


def test_a_row_number_is_not_taken_for_the_areas_code():
    shapes, units = (
        squares([5, 4, 3, 2, 1, 77]),
        IN_TIME.assign(label=IN_TIME.area.str[1].astype(int)),
    )
    for number, feature in enumerate(shapes["features"]):
        feature["properties"]["OBJECTID"] = number
    options = {"sample": units[:200], "frame": None, "covariates": None, "weight": None}
    assert (
        "named by 'label'"
        in regression(**options, by="label", neighbours=shapes).facts["Neighbours"]
    )
    options["sample"] = units[:200].rename(columns={"label": "code"})
    with pytest.raises(ni.InputError, match="'OBJECTID' and 'label' both match"):
        regression(**options, by="code", neighbours=shapes)


def test_islands_pieces_and_stray_areas_are_told():
    fit = regression(neighbours=PAIRS, draws=10)
    told = "4 pairs, in 2 separate pieces; with none: 'A5'; on the map alone: 'Elsewhere'"
    assert fit.facts["Neighbours"] == told
    assert any("taken for islands: 'A5'. The data lack 'Elsewhere'" in it for it in fit.warnings)


def test_a_new_area_that_is_on_the_map_follows_its_neighbours():
    options = {"outcome": "z", "weight": None, "neighbours": LISTED} | LONG
    options["prior"] = {"mix_area": "Beta(40, 2)", "intercept": "Normal(100, 300)"}
    sample = SAMPLE[SAMPLE.area != "A4"]
    carried = regression(sample, **options, frame=IN_TIME[IN_TIME.area != "A4"]).predict(IN_TIME)
    assert disagreement(held(carried, "mu"), held(regression(sample, **options), "mu")) < Z


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pool": None}, "with pool=True"),
        ({"neighbours": [("x", "y")]}, "None of the data's areas has a neighbour"),
        ({"neighbours": [("A0", "A1", "A2")]}, "is no pair"),
        ({"neighbours": LISTED.assign(c=1)}, "It has the columns 'a', 'b', 'c'"),
        ({"neighbours": squares([*"uvwxyz"])}, "No property names the areas.*label is 'u'"),
        ({"neighbours": "absent.geojson"}, "In the neighbours, absent.geojson: It cannot be read"),
        ({"neighbours": squares(NAMES, 0.1)}, "No two of the shapes touch"),
        ({"neighbours": {"type": "Topology"}}, "TopoJSON"),
    ],
)
def test_a_map_that_cannot_be_used_is_refused(options, message):
    with pytest.raises(ni.InputError, match=message):
        regression(**{"neighbours": LISTED} | options)


def test_the_map_colours_each_shape_by_its_own_area_and_is_saved(tmp_path):
    regression(neighbours=squares([*NAMES[::-1], "Z"])).save(tmp_path / "fit.nc")
    fit = ni.load(tmp_path / "fit.nc")
    rows = fit.summary(quantities="p")[:6]
    for axes, column in zip(fit.plot("map").axes, ("mean", "sd"), strict=False):
        values = axes.collections[0].get_array()
        np.testing.assert_allclose(values[:6], rows[column][::-1])
        assert values.mask.tolist() == [False] * 6 + [True]
    fit.report(tmp_path / "report.html")
    assert "by area. Grey areas have no estimate" in (tmp_path / "report.html").read_text()


def test_crossed_domains_have_a_map_for_each_year():
    fit = regression(SAMPLED, frame=IN_TIME, by=["year", "area"])
    chart = fit.plot("map", boundaries=squares(NAMES))
    assert [it.get_title() for it in chart.axes[:4]] == ["2010", "2011", "2012", "2015"]
    expected = fit.summary(quantities="p")["mean"][6:12]
    np.testing.assert_allclose(chart.axes[1].collections[0].get_array(), expected)
    with pytest.raises(ni.InputError, match="Give boundaries="):
        fit.plot("map")


def test_the_command_takes_californias_counties(run, tmp_path):
    command = "mean example:schools_sample --outcome ell --weight weight --by cname --pool"
    command += " --frame example:schools --draws 300"
    shown = run(f"{command} --neighbours example:counties --save fit.nc")
    assert "138 pairs; on the map alone: 'Alpine'" in shown
    run("show fit.nc --report page.html --boundaries example:counties")
    assert "by area." in (tmp_path / "page.html").read_text()


def test_a_forecast_keeps_the_level_of_an_area_that_is_thinly_sampled():
    """The larger an area, the higher its level. Its sample is the same size as the others'."""
    rng, cell = np.random.default_rng(0), np.repeat(np.arange(30 * 4), 6)
    rows = pd.DataFrame({"area": cell // 4, "year": cell % 4, "w": 10.0 + cell // 4 * 10})
    rows["y"] = rng.normal(rows.area / 3)
    options = {"weight": "w", "by": ["area", "year"], "pool": True, "covariates": "walk(year)"}
    fit = ni.mean(rows, outcome="y", **options)
    ahead = fit.predict(pd.DataFrame({"area": range(30), "year": 4, "N": 100}), frame_count="N")
    last = held(fit, "mu")[..., 3::4].mean(axis=(0, 1))
    np.testing.assert_allclose(held(ahead, "mu").mean(axis=(0, 1)), last, atol=0.3)
    # The same holds for a county with no sample, in a state that is thinly sampled.
    rows["county"] = cell
    frame = rows.groupby("county", as_index=False).agg(area=("area", "max"), N=("w", "sum"))
    options |= {"by": "county", "covariates": "(1 | area)", "frame": frame, "frame_count": "N"}
    nested = ni.mean(rows[rows.county != 119], outcome="y", **options)
    assert held(nested, "mu")[..., 119].mean() == pytest.approx(29 / 3, abs=0.8)
