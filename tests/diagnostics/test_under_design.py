"""Criteria, checks and the test of independence, for calibrated and clustered fits."""

import numpy as np
import pandas as pd
import pytest
from support import DATA, DESIGN, NHANES

import nonignorable as ni
from nonignorable.design.estimates import linearise, with_variance
from nonignorable.design.layout import Layout
from nonignorable.support import compat

az = compat.arviz()
SCORES = ["dic", "p_d", "lcpo1", "lcpo2", "elpd_loo", "se_loo", "p_loo"]


def elpd(result):
    return result.elpd if hasattr(result, "elpd") else result.elpd_loo


def clustered(rng, clusters=60, size=40):
    """Rates and weights vary by cluster, and independently, so selection is ignorable."""
    rate, weight = rng.beta(3, 7, clusters), rng.lognormal(4, 0.5, clusters)
    cluster = np.repeat(np.arange(clusters), size)
    y = rng.random(cluster.size) < rate[cluster]
    return pd.DataFrame({"c": cluster, "w": weight[cluster], "y": y})


@pytest.mark.parametrize(
    "options",
    [{}, DESIGN | {"by": "race"}, {"by": "race", "pool": True}, {"prior": {"p": "Beta(2, 8)"}}],
    ids=["weights", "design", "pooled", "own prior"],
)
def test_calibration_changes_no_criterion(nhanes, options):
    skewed = nhanes.assign(WTMEC2YR=nhanes.WTMEC2YR**3)
    on, off = (ni.proportion(skewed, **NHANES, **options, calibrate=it) for it in (True, False))
    assert on.model.scale().min() < 0.9
    np.testing.assert_allclose(on.criteria()[SCORES], off.criteria()[SCORES], rtol=1e-3)


def test_a_biased_ignorable_model_does_not_win_by_its_rivals_calibration():
    rng, wins = np.random.default_rng(0), []
    for _ in range(20):
        y = rng.random(1000) < 0.2
        rows = pd.DataFrame({"y": y, "w": rng.lognormal(3 + 0.35 * y, 1.4)})
        fit = ni.proportion(rows, outcome="y", weight="w", draws=250)
        table = ni.compare([fit, fit.baseline()]).table
        wins.append(
            table["fit"][0] == "ignorable" and table["elpd_diff"][1] > 2 * table["se_diff"][1]
        )
    assert sum(wins) <= 2


@pytest.mark.parametrize("design", [{}, DESIGN], ids=["weights", "clusters"])
def test_arviz_gives_our_loo(nhanes, design):
    fit = ni.proportion(nhanes, **NHANES, **design, draws=250)
    for each in (fit, fit.baseline()):
        ours, theirs = each.criteria().iloc[0], az.loo(each.idata)
        assert elpd(theirs) == pytest.approx(ours.elpd_loo, abs=1e-6)
        assert (theirs.p if hasattr(theirs, "p") else theirs.p_loo) == pytest.approx(
            ours.p_loo, rel=0.15
        )
        assert not theirs.warning


def test_standard_errors_are_the_designs():
    rows = clustered(np.random.default_rng(0)).assign(stratum=lambda it: it.c % 7)
    fit = ni.proportion(rows, outcome="y", weight="w", cluster="c", strata="stratum")
    gaps = np.subtract(*(it.criteria(pointwise=True)["elpd_loo"] for it in (fit, fit.baseline())))
    cell = 5 * rows.y + np.searchsorted(fit.model.data.edges[0, 1:-1], 1 / rows.w)
    by_unit = pd.Series(gaps.to_numpy()[cell])
    totals = (by_unit - by_unit.mean()).groupby([rows.stratum, rows.c]).sum().groupby("stratum")
    expected = np.sqrt((totals.var() * totals.size()).sum())
    found = ni.compare([fit, fit.baseline()])
    assert found.table["se_diff"][1] == pytest.approx(expected)
    assert expected > 1.5 * by_unit.std() * np.sqrt(len(rows))
    assert "clusters" in found.message
    theirs = az.compare({"own": fit.idata, "baseline": fit.baseline().idata})
    assert theirs["dse"].iloc[1] == pytest.approx(expected, rel=0.1)


def test_the_counts_covariance_gives_a_shares_design_variance(nhanes):
    """With a domain that misses some clusters, and a stratum of one."""
    rows = nhanes.dropna().query("not (SDMVSTRA == 75 and SDMVPSU == 2)")
    table = ni.read_cells(rows, **NHANES, **DESIGN, by="race")
    codes = [pd.factorize(rows[name], sort=True)[0] for name in ("SDMVSTRA", "SDMVPSU", "race")]
    layout = Layout.of(codes[0], codes[1], len(rows))
    linearised = linearise(rows.HI_CHOL.to_numpy() == 1, np.ones(len(rows)), codes[2], 4)
    share = with_variance(linearised, layout)
    found = [table.covariance(index)[5:, 5:].sum() for index in range(4)] / table.n**2
    np.testing.assert_allclose(found, share.variance)


def test_the_test_of_independence_matches_r_survey(nhanes):
    """`svychisq` of the outcome by bin, with every weight 1."""
    table = ni.read_cells(nhanes, **NHANES, **DESIGN).describe().iloc[0]
    assert table.chi_squared / table.df / table.chi_squared_design_effect == pytest.approx(
        9.3811236
    )
    assert table.p_value_design == pytest.approx(2.07741048e-05)
    plain = ni.read_cells(nhanes, **NHANES).describe().iloc[0]
    assert (plain.p_value, "p_value_design" in plain) == (table.p_value, False)


def test_a_true_model_passes_under_clustering_and_a_false_one_does_not():
    rng, alarms = np.random.default_rng(0), []
    options = {"outcome": "y", "weight": "w", "model": "ignorable", "draws": 250}
    for _ in range(40):
        rows = clustered(rng)
        fit, naive = (ni.proportion(rows, **options, cluster=it) for it in ("c", None))
        tests = fit.describe().iloc[0][["p_value_design", "p_value"]] < 0.05
        alarms.append([not fit.check().passed, not naive.check().passed, *tests])
    check, naive_check, test, naive_test = np.sum(alarms, axis=0)
    assert max(check, test) <= 5 < min(naive_check, naive_test)
    rows["w"] *= 1 + rows.y
    assert not ni.proportion(rows, **options, cluster="c").check().passed


def test_domains_with_one_cluster_one_bin_or_no_rows():
    rows = clustered(np.random.default_rng(0), 16, 20)
    rows["d"] = np.where(rows.c == 0, "one", "rest")
    sizes = {"one": 1e5, "rest": 1e5, "none": 10}
    fit = ni.proportion(rows, outcome="y", weight="w", cluster="c", by="d", population=sizes)
    tested = fit.describe().set_index("domain")["p_value_design"].notna()
    assert tested.to_dict() == {"one": False, "rest": True, "none": False}
    assert fit.check().passed
    assert (fit.criteria()["se_loo"].dropna() > 0).all()
    assert elpd(az.loo(fit.idata)) == pytest.approx(fit.criteria()["elpd_loo"].sum(), abs=1e-6)


def test_a_fit_saved_without_its_clusters_says_so():
    fit = ni.load(DATA / "format_1" / "proportion_pymc5.nc")
    assert "without its clusters" in fit.criteria()["note"][0]
    assert "without its clusters" in fit.check().message
