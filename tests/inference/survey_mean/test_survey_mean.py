"""A mean and a total from an ordinary survey file."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import Z, draws, gap, weighted_moments

import nonignorable as ni

YW = {"outcome": "y", "weight": "w"}


def clustered(clusters=60, size=20, seed=0):
    """Two domains in every cluster, and clusters that differ as much as their members do."""
    rng = np.random.default_rng(seed)
    psu = np.repeat(np.arange(clusters), size)
    y = 50 + 5 * rng.normal(size=clusters)[psu] + 5 * rng.normal(size=psu.size)
    columns = {"w": rng.uniform(200, 400, psu.size), "g": rng.choice(["a", "b"], psu.size)}
    return pd.DataFrame({"psu": psu, "y": y} | columns)


def rows_of(fit, quantity):
    return fit.summary(quantities=quantity).set_index("domain")


def test_a_simple_random_sample_gives_students_intervals():
    y = np.random.default_rng(0).normal(10, 2, 25)
    fit = ni.mean(pd.DataFrame({"y": y, "w": 4.0}), **YW, population=100)
    table = fit.summary().set_index("quantity")[["lower", "upper"]]
    finite = stats.t.interval(0.95, 24, y.mean(), stats.sem(y) * np.sqrt(0.75))
    np.testing.assert_allclose(
        table.loc["mu"], stats.t.interval(0.95, 24, y.mean(), stats.sem(y)), rtol=1e-3
    )
    np.testing.assert_allclose(table.loc["finite_mean"], finite, rtol=1e-3)
    np.testing.assert_allclose(table.loc["total"], 100 * table.loc["finite_mean"])
    assert "independent" in fit.facts["Design"]


@pytest.mark.parametrize("known", [{"population": 7}, {"fpc": 1.0}, {"fpc": 7}])
def test_a_census_is_exact(known):
    rows = pd.DataFrame({"y": [3.0, 1, 4, 1, 5, 9, 2], "w": 1.0})
    table = ni.mean(rows, **YW, **known).summary().set_index("quantity")
    assert table.loc["total", ["lower", "upper"]].tolist() == pytest.approx([25, 25])
    assert "known exactly" in table.loc["finite_mean", "note"]
    assert table.loc["mu", "sd"] > 1


def test_clusters_widen_the_posterior_to_the_designs_error():
    rows = clustered()
    table = ni.mean(rows, **YW, cluster="psu", by="g", overall=True).summary()
    np.testing.assert_allclose(table.sd, table.hajek_se, rtol=0.05)
    assert rows_of(ni.mean(rows, **YW), "mu").sd["all"] < table.sd.iloc[-3] / 2.5


@pytest.mark.parametrize("quantity", [None, "finite_mean", "total"])
def test_a_contrast_allows_for_shared_clusters(quantity):
    rows = clustered()
    fit = ni.mean(rows, **YW, cluster="psu", by="g")
    # The difference's linearised values, summed within clusters.
    groups = rows.assign(wy=rows.w * rows.y).groupby("g")
    size, total = groups.w.transform("sum"), groups.wy.transform("sum")
    values = rows.w * (rows.y if quantity == "total" else (rows.y - total / size) / size)
    sums = values.where(rows.g == "a", -values).groupby(rows.psu).sum()
    found = fit.contrast("a", "b", quantity=quantity).iloc[0]
    assert found.sd == pytest.approx(np.sqrt(60 * sums.var()), rel=0.1)
    assert abs(found.design_correlation) > 0.5


def test_a_ratio_to_a_mean_near_zero_is_refused():
    rows = clustered()
    rows["y"] -= rows.y[rows.g == "b"].mean()
    ratio = ni.mean(rows, **YW, by="g").contrast("a", "b").iloc[1]
    assert np.isnan(ratio["mean"])
    assert "holds 0" in ratio.note


@pytest.mark.parametrize("sampler", ["auto", "nuts"])
def test_a_prior_on_the_means(sampler):
    options = YW | {"cluster": "psu", "by": "g", "overall": True}
    plain = ni.mean(clustered(20), **options)
    given = {"prior": {"mu": "Normal(48, 2)"}, "sampler": sampler}
    fit = ni.mean(clustered(20), **options | {"overall": False}, **given)
    grid = np.linspace(35, 65, 3001)
    for index, row in enumerate(rows_of(plain, "mu").iloc[:2].itertuples()):
        density = stats.t.logpdf(grid, 19, row.hajek, row.hajek_se) + stats.norm.logpdf(grid, 48, 2)
        assert gap(draws(fit, "mu")[..., index], *weighted_moments(grid, density)) < Z
    whole = ni.mean(clustered(20), **options, **given)
    assert "adds up the domains" in rows_of(whole, "mu").note["all"]


def test_missing_and_inapplicable_codes():
    rows = clustered()
    coded = rows.assign(y=rows.y.mask(rows.index % 10 == 0, -9).mask(rows.index % 10 == 1, -1))
    options = YW | {"cluster": "psu"}
    fit = ni.mean(coded, **options, missing=[-9], not_applicable=[-1])
    kept = ni.mean(rows[rows.index % 10 > 1], **options)
    columns = ["n", "mean", "sd", "hajek_se"]
    pd.testing.assert_frame_equal(fit.summary()[columns], kept.summary()[columns])
    assert sorted(fit.model.data.dropped.values()) == [120, 120]
    assert "no answer" in rows_of(fit, "total").note["all"]
    with pytest.raises(ni.InputError, match="both"):
        ni.mean(coded, **options, missing=[-9], not_applicable=[-9])


def test_weights_that_average_one_give_no_total_without_n():
    rows = clustered().assign(w=lambda it: it.w / it.w.mean())
    total = rows_of(ni.mean(rows, **YW), "total").loc["all"]
    assert np.isnan(total["mean"])
    assert "population=" in total.note
    given = rows_of(ni.mean(rows, **YW, population=50_000), "total").loc["all"]
    assert given["mean"] == pytest.approx(50_000 * np.average(rows.y, weights=rows.w))


def test_thin_domains_are_wide_and_say_so():
    rows = clustered()
    rows.loc[0, "g"], rows.loc[20:25, "g"] = "one row", "one cluster"
    rows.loc[50, ["g", "y"]] = "no value", np.nan
    fit = ni.mean(rows, **YW, cluster="psu", by="g")
    table = rows_of(fit, "mu").loc[["one row", "one cluster"]]
    np.testing.assert_allclose(table.sd, rows.y.std(), rtol=0.05)
    assert table.note.str.contains("whole sample's").all()
    assert "no value" in " ".join(fit.warnings)


def test_a_skewed_outcome_warns_and_widens():
    rows = pd.DataFrame({"y": np.random.default_rng(0).lognormal(0, 2, 200), "w": 50})
    with pytest.warns(ni.AssumptionWarning, match="too skewed"):
        row = rows_of(ni.mean(rows, **YW), "mu").loc["all"]
    degrees_of_freedom = 2 * 200 / stats.skew(rows.y) ** 2
    assert 12 < degrees_of_freedom < 50
    reach = stats.t.ppf(0.975, degrees_of_freedom) * row.hajek_se
    assert row.upper - row["mean"] == pytest.approx(reach, rel=1e-3)
    assert not ni.mean(clustered(), **YW, cluster="psu").warnings


def test_the_outcomes_units_do_not_matter():
    rows, columns = clustered(), ["mean", "sd", "lower", "upper"]
    first, second = (
        ni.mean(rows.assign(y=rows.y * unit), **YW, cluster="psu", by="g").summary()[columns]
        for unit in (1, 1e-9)
    )
    np.testing.assert_allclose(first * 1e-9, second, rtol=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cluster": "psu", "model": "spline"}, "whole frame"),
        ({"by": "g", "size": "w"}, "Leave one of them out"),
        ({"outcome": "psu", "where": "psu == 1", "cluster": None}, "constant"),
        ({"cluster": "psu", "sampler": "gibbs"}, "gibbs|Gibbs"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ni.InputError, match=message):
        ni.mean(clustered(), **YW | options)


def test_the_command_reads_standard_input_and_reports(run, monkeypatch, tmp_path):
    content = io.BytesIO(clustered().to_csv(index=False).encode())
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(content))
    options = "--outcome y --weight w --cluster psu --by g --overall --contrast a b --criteria"
    found = json.loads(run(f"mean - {options} --format json --report page.html --save fit.nc"))
    assert [row["df"] for row in found["rows"]] == [59] * 9
    assert found["contrast"][0]["quantity"] == "mu"
    page = (tmp_path / "page.html").read_text()
    assert "Outcome against weight" in page
    assert "allow for the strata, clusters" in page
    assert "the sum over the finite population" in run("show fit.nc --details")
    assert {"log_likelihood", "observed_data"} <= set(dir(ni.load("fit.nc").idata))


def test_words_in_the_outcome_may_be_named_as_codes():
    rows = pd.DataFrame({"y": ["1.5", "Refused", "3", "4.5", "skip"], "w": [10, 20, 30, 10, 20]})
    fit = ni.mean(rows, outcome="y", weight="w", missing="Refused", not_applicable="skip")
    assert fit.summary()["mean"][0] == pytest.approx(3)
    assert sum(fit.model.data.dropped.values()) == 2
    with pytest.raises(ni.InputError, match=r"'skip' in .* not a number"):
        ni.mean(rows, outcome="y", weight="w", missing="Refused")
