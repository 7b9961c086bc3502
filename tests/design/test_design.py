"""Strata, clusters, pooling, nonrespondents and contrasts."""

import numpy as np
import pandas as pd
import polars
import pytest
import svy
from scipy import special, stats
from support import DESIGN, NHANES, REFERENCE, draws, people

import nonignorable as ni


def residual_totals(rows, members):
    """Each cluster's total of the linearised values of a domain's share, the slow way."""
    weight = rows.WTMEC2YR * (members & rows.HI_CHOL.notna())
    y = rows.HI_CHOL.fillna(0)
    values = weight * (y - np.average(y, weights=weight)) / weight.sum()
    return values.groupby([rows.SDMVSTRA, rows.SDMVPSU]).sum()


def design_variance(totals):
    return (
        totals.groupby(level=0)
        .agg(lambda z: len(z) * z.var() if len(z) > 1 else z.iloc[0] ** 2)
        .sum()
    )


@pytest.mark.parametrize("prior", ["centred", "uniform"])
def test_nhanes_matches_r_survey(nhanes, prior):
    row = ni.proportion(nhanes, **NHANES, **DESIGN, prior=prior, draws=10_000).summary().iloc[0]
    expected = REFERENCE["nhanes"]["design"]
    assert [row.hajek, row.hajek_se] == pytest.approx(
        [expected["estimate"], expected["se"]], rel=1e-5
    )
    assert row.sd == pytest.approx(expected["se"], rel=0.12)
    size = row.n_effective * (stats.t.ppf(0.975, 7845) / stats.t.ppf(0.975, 16)) ** 2
    events = size * row.hajek
    assert row.kg_lower == pytest.approx(stats.beta.ppf(0.025, events, size - events + 1))
    assert row.kg_upper == pytest.approx(stats.beta.ppf(0.975, events + 1, size - events))


@pytest.mark.parametrize("design", [DESIGN, {"strata": "SDMVSTRA"}, {}])
def test_domains_match_svy(nhanes, design):
    rows = nhanes.dropna().assign(psu=lambda it: it.SDMVSTRA * 10 + it.SDMVPSU)
    layout = svy.Design(
        stratum=design.get("strata"), psu="psu" if "cluster" in design else None, wgt="WTMEC2YR"
    )
    oracle = svy.Sample(polars.from_pandas(rows), layout).estimation.mean("HI_CHOL", by="race")
    expected = oracle.to_polars().sort("race")
    share = ni.read_cells(rows, **NHANES, **design, by="race").share
    np.testing.assert_allclose(share.estimate, expected["est"])
    np.testing.assert_allclose(np.sqrt(share.variance), expected["se"])


def test_a_filter_keeps_the_design_and_a_lone_cluster_is_centred_overall(nhanes):
    rows = nhanes[~((nhanes.SDMVSTRA == 75) & (nhanes.SDMVPSU == 2))]
    table = ni.read_cells(rows, **NHANES, **DESIGN, where="race == 4 and SDMVPSU == 1")
    totals = residual_totals(rows, (rows.race == 4) & (rows.SDMVPSU == 1))
    assert table.share.variance[0] == pytest.approx(design_variance(totals))
    assert "only one (1)" in table.facts["Design"]


def test_covariance_between_domains(nhanes):
    men, women = (residual_totals(nhanes, code == nhanes.RIAGENDR) for code in (1, 2))
    share = ni.read_cells(nhanes, **NHANES, **DESIGN, by="RIAGENDR").share
    assert share.variance.sum() - 2 * share.covariance(0, 1) == pytest.approx(
        design_variance(men - women)
    )


@pytest.mark.parametrize("shift", [None, (0, 0.5)])
def test_contrasts_allow_for_shared_clusters(shift):
    rng = np.random.default_rng(0)
    cluster = np.repeat(np.arange(120), 60)
    rows = pd.DataFrame(
        {"SDMVPSU": cluster, "SDMVSTRA": 1, "WTMEC2YR": 50.0, "d": np.arange(7200) % 2}
    )
    rows["HI_CHOL"] = rng.random(7200) < special.expit(
        rng.normal(0, 1, 120)[cluster] + 0.3 * rows.d
    )
    fit = ni.proportion(rows, **NHANES, **DESIGN, by="d", shift=shift)
    difference, ratio = fit.contrast(1, 0).itertuples()
    totals = residual_totals(rows, rows.d == 1) - residual_totals(rows, rows.d == 0)
    shares = rows.groupby("d").HI_CHOL.mean()
    assert difference.sd == pytest.approx(np.sqrt(design_variance(totals)), rel=0.12)
    assert difference.sd < fit.summary()["sd"].min()
    assert ratio.median == pytest.approx(shares[1] / shares[0], rel=0.01)


def test_pooling_predicts_unsampled_domains_and_the_whole():
    rows = pd.concat(
        people([[20 - s], [s]], [10], name) for name, s in zip("abcd", (2, 5, 6, 11), strict=True)
    )
    sizes = dict.fromkeys("abcd", 200) | {"e": 800}
    fit = ni.proportion(rows, outcome="y", weight="w", by="d", pool=True, population=sizes)
    table = fit.summary(quantities="P").set_index("domain")
    assert 0.1 < table.loc["a", "mean"] < 0.3 < table.loc["d", "mean"] < 0.55
    assert table.loc["e", "mean"] == pytest.approx(draws(fit, "mu_p").mean(), abs=0.015)
    assert table.loc["all", "hajek"] == pytest.approx(24 / 80)
    assert "no sample" in table.loc["e", "note"]
    assert table.loc["all", "mean"] == pytest.approx(
        table["mean"][:5] @ np.array([1, 1, 1, 1, 4]) / 8
    )


def test_shift_mixes_in_weighted_nonrespondents():
    rows = pd.DataFrame({"y": np.repeat([0, 1, 9, 8], [8000, 2000, 2500, 500])})
    rows["w"] = np.where(rows.y == 9, 40, 10)
    fit = ni.proportion(
        rows, outcome="y", event=1, missing=9, not_applicable=8, weight="w", shift=(np.log(4), 0)
    )
    row = fit.summary().iloc[0]
    assert row["mean"] == pytest.approx(0.5 * 0.2 + 0.5 * 0.5, abs=0.001)
    assert (row.n, row.population) == (12_500, 200_000)
    assert fit.tipping_point(0.2).shift == pytest.approx(0, abs=0.01)


def test_one_shift_is_shared_by_all_domains(nhanes):
    fit = ni.proportion(nhanes, **NHANES, by="RIAGENDR", shift=(0, 3))
    assert np.corrcoef(draws(fit, "p").reshape(-1, 2).T)[0, 1] > 0.8
