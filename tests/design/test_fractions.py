"""What `fpc` may and may not do to the weights, and the variance of a total."""

import numpy as np
import pandas as pd
import pytest
from support import DATA

import nonignorable as ni

QUICK = {"draws": 50, "chains": 1}
STRATA = pd.DataFrame({"h": np.repeat(range(10), 10), "z": np.tile(range(10), 10), "w": 10.0})
STAGES = pd.read_csv(DATA / "designs/stages.csv")


def total(rows, outcome="z", **design):
    fit = ni.mean(rows, outcome=outcome, **design, **QUICK)
    row = fit.summary(quantities="total").iloc[0]
    return row["hajek"], row["hajek_se"], [it for it in fit.warnings if "disagree about N" in it]


@pytest.mark.parametrize(("fpc", "is_warned"), [(100, False), (0.1, False), (1000, 1), (20, 1)])
def test_fpc_never_moves_a_total_that_the_weights_give(fpc, is_warned):
    estimate, _, warnings = total(STRATA, weight="w", strata="h", fpc=fpc)
    assert estimate == pytest.approx(4500)
    assert len(warnings) == is_warned


def test_clusters_drawn_by_size_keep_their_weights_and_draw_no_warning():
    rng = np.random.default_rng(0)
    clusters = pd.DataFrame({"c": range(500), "size": np.ceil(2 + rng.lognormal(2, 1.1, 500))})
    drawn = ni.studies.systematic_pps(clusters, 60, rng).loc[np.repeat(range(60), 3)]
    rows = drawn.assign(w=drawn["weight"] * drawn["size"] / 3, z=rng.normal(5, 1, 180))
    assert (500 / 60 * rows["size"] / 3).sum() > 2 * rows["w"].sum()
    estimate, _, warnings = total(rows, weight="w", cluster="c", fpc=[500, "size"])
    assert estimate == pytest.approx(rows["w"] @ rows["z"])
    assert not warnings
    assert total(rows, weight="w", cluster="c", fpc=[50_000, "size"])[2]


def test_relative_weights_take_their_scale_from_fpc():
    estimate, _, warnings = total(STRATA.assign(w=1.0), weight="w", strata="h", fpc=100)
    assert (estimate, warnings) == (pytest.approx(4500), [])


@pytest.mark.parametrize("where", [None, "psu != 11", "g == 'a'"])
def test_fpc_alone_gives_the_weights(where):
    design = {"strata": "stratum", "cluster": ["psu", "ssu"], "fpc": ["psus", "blocks", "units"]}
    rows = STAGES.assign(v=STAGES.eval("blocks / 2 * units / 3 / psu_fraction"))
    found = total(rows, "x", **design, where=where)
    assert found[:2] == pytest.approx(total(rows, "x", **design, where=where, weight="v")[:2])
    shares = [
        ni.proportion(rows, outcome="y", **design, **named, where=where, **QUICK).summary()["hajek"]
        for named in ({}, {"weight": "v"})
    ]
    np.testing.assert_allclose(*shares)


def test_fpc_gives_no_weights_for_a_stage_that_it_leaves_out():
    with pytest.raises(ni.InputError, match=r"fpc= .* for every stage"):
        ni.proportion(STAGES, outcome="y", strata="stratum", cluster=["psu", "ssu"], fpc="psus")
    with pytest.raises(ni.InputError, match="fpc is 0 in the row"):
        ni.mean(STRATA, outcome="z", fpc=0)


def test_lone_clusters_are_centred_on_the_overall_mean():
    found = total(DATA / "cases/lonely_total.csv", "x", weight="w", strata="st", cluster="id")
    assert found[1] == pytest.approx(26_522, abs=1)


@pytest.mark.parametrize("offset", [1e6, 1e8, 1e9])
def test_an_offset_costs_a_total_no_precision(offset):
    z = np.random.default_rng(0).normal(size=160)
    rows = pd.DataFrame({"c": np.arange(160) // 10, "z": z, "w": 50.0})
    assert total(rows.assign(z=z + offset), weight="w", cluster="c")[1] == pytest.approx(
        742.327, 1e-5
    )


@pytest.mark.parametrize("named", [{"probability": "p"}, {"weight": "v"}])
def test_chances_near_1_are_not_taken_for_relative_weights(named):
    estimate, _, warnings = total(STRATA.assign(p=0.95, v=1 / 0.95), **named, fpc=0.5)
    assert estimate == pytest.approx(450 / 0.95)
    assert warnings
