"""A shift for a mean, for categories and with covariates, against answers worked out by hand."""

import numpy as np
import pandas as pd
import pytest
from scipy import special
from support import PANEL, RESPONDED, Z, gap, held, population

import nonignorable as ni

pytestmark = pytest.mark.usefixtures("no_nuts")
ROWS = RESPONDED.assign(w=20.0 + 10 * (PANEL.id % 3), kind=PANEL.kind.where(PANEL.seen))
SILENT = np.average(~ROWS.seen, weights=ROWS.w)


def overall(fit, quantity):
    return fit.summary(quantities=quantity).query("domain == 'all'")


def test_a_mean_is_the_respondents_plus_the_shift_times_those_who_did_not_answer():
    plain = ni.mean(ROWS, outcome="z", weight="w", missing=-1).summary().iloc[0]
    fit = ni.mean(ROWS, outcome="z", weight="w", shift=(-6, 2))
    of_rate = SILENT * (1 - SILENT) * (ROWS.w**2).sum() / ROWS.w.sum() ** 2
    variance = plain["sd"] ** 2 + 4 * SILENT**2 + (36 + 4) * of_rate
    assert gap(held(fit, "mu"), plain["mean"] - 6 * SILENT, variance**0.5) < Z
    assert gap(held(fit, "mu"), plain["mean"] - 6 * (1 - SILENT)) > Z
    assert overall(fit, "total")["mean"].item() == pytest.approx(
        overall(fit, "finite_mean")["mean"].item() * ROWS.w.sum(), rel=1e-3
    )
    assert (fit.summary()["n"] == len(ROWS)).all()
    assert fit.facts["Rows"].endswith(" 0 dropped")
    crossing = fit.tipping_point(plain["mean"] - 1).shift
    assert crossing == pytest.approx(-1 / SILENT, rel=0.02)


def test_the_number_of_respondents_is_no_error_in_a_stratified_total():
    rows = ROWS.assign(stratum=ROWS.id % 3)
    fit = ni.mean(rows, outcome="z", weight="w", strata="stratum", shift=(0, 0))
    mean, total = (overall(fit, name)["sd"].item() for name in ("finite_mean", "total"))
    assert total == pytest.approx(mean * rows.w.sum(), rel=0.02)


@pytest.mark.parametrize("outcome", ["z", "kind"])
def test_all_weighs_the_domains_by_everyone_and_not_by_their_respondents(outcome):
    rows = ROWS.assign(d=ROWS.x > 50, z=ROWS.z + 30 * (ROWS.x > 50))
    function, name = (ni.mean, "mu") if outcome == "z" else (ni.shares, "p")
    fit = function(rows, outcome=outcome, weight="w", by="d", overall=True, shift=(0, 0))
    parts = rows.groupby("d").w.sum() / rows.w.sum()
    by_domain = fit._posterior.draws[name].mean(axis=0)
    assert gap(held(fit, f"{name}_all"), parts.to_numpy() @ by_domain) < Z


def test_many_small_domains_do_not_pull_all_toward_a_half():
    rows = population(1200, 60).assign(w=50.0, seen=lambda it: it.id % 5 > 0)
    rows["rare"] = pd.Series(1.0 * (rows.x > 63)).where(rows.seen)
    options = {"by": "area", "overall": True, "shift": (0, 0), "prior": {"sd_shift": 0}}
    with pytest.warns(ni.AssumptionWarning, match="the prior pulls"):
        found = overall(ni.proportion(rows, outcome="rare", weight="w", **options), "p")
    assert abs(found["mean"].item() - rows.rare.mean()) < found["sd"].item() / 2


def test_two_categories_are_a_proportion():
    options = {"outcome": "y", "weight": "w", "shift": (0.8, 0.3)}
    one, both = ni.proportion(ROWS, **options), ni.shares(ROWS, **options)
    wanted = one.summary().iloc[0]
    assert gap(held(both, "p")[..., 0, 1], wanted["mean"], wanted["sd"]) < Z * np.sqrt(2)
    assert np.allclose(held(both, "P").sum(axis=-1), 1)
    crossings = one.tipping_point(0.5).shift, both.tipping_point(0.5, category=1).shift
    assert crossings[0] == pytest.approx(crossings[1], abs=0.02)


def test_one_category_is_shifted_against_the_rest():
    fit = ni.shares(ROWS, outcome="kind", weight="w", shift={"b": (1, 0)})
    seen = ROWS.groupby("kind").w.sum().to_numpy()
    tilted = seen * [1, np.e, 1]
    wanted = (1 - SILENT) * seen / seen.sum() + SILENT * tilted / tilted.sum()
    np.testing.assert_allclose(fit.summary(quantities="p")["mean"], wanted, atol=0.002)
    np.testing.assert_allclose(fit.summary(quantities="p")["bound_lower"], seen / ROWS.w.sum())


def test_with_covariates_the_shift_is_of_each_units_log_odds():
    rng = np.random.default_rng(0)
    x = rng.normal(size=20_000).round(1)
    seen = rng.logistic(0.3 + x) > 0
    chance = special.expit(1.5 * x + 1.0 * ~seen)
    rows = pd.DataFrame(
        {"x": x, "w": 100.0, "y": np.where(seen, rng.random(x.size) < chance, np.nan)}
    )
    frame = rows.groupby("x").w.sum().reset_index()
    options = {"covariates": "x", "frame": frame, "frame_count": "w", "draws": 500}
    fit = ni.proportion(rows, outcome="y", weight="w", shift=(1, 0), **options)
    draws = fit._posterior.draws
    line = draws["intercept"].mean() + draws["b"].mean() * (x - x.mean())
    by_unit = special.expit(line + ~seen).mean()
    assert overall(fit, "p")["mean"].item() == pytest.approx(by_unit, abs=0.003)
    unshifted = special.expit(line).mean()
    by_domain = unshifted + (~seen).mean() * (
        special.expit(special.logit(unshifted) + 1) - unshifted
    )
    assert abs(by_domain - by_unit) > 0.02
    assert fit.warnings == []


@pytest.mark.parametrize("transform", [None, "log"])
def test_nonrespondents_need_no_covariates(transform):
    rows = ROWS.assign(x=ROWS.x.where(ROWS.seen), w=1.0)
    options = {"outcome": "z", "weight": "w", "covariates": "x", "frame": PANEL, "draws": 250}
    fits = [ni.mean(rows, shift=(delta, 0), transform=transform, **options) for delta in (0, 10)]
    moved = np.diff([overall(fit, "finite_mean")["mean"].item() for fit in fits]).item()
    assert moved == pytest.approx(10 * (~rows.seen).mean(), rel=0.005)


def test_a_shift_may_vary_over_domains():
    options = {"outcome": "z", "weight": "w", "by": "area", "shift": (0, 0)}
    shared, varying = (ni.mean(ROWS, prior=own, **options) for own in (None, {"sd_shift": 5}))
    silent = 1 - varying._posterior.draws["response"]
    wanted = shared.summary(quantities="mu")["sd"] ** 2 + 25 * (silent**2).mean(axis=0)
    np.testing.assert_allclose(varying.summary(quantities="mu")["sd"], wanted**0.5, rtol=0.05)


def test_nonrespondents_that_cannot_count_are_reported():
    lost = ni.mean(ROWS.assign(w=ROWS.w * ROWS.seen), outcome="z", weight="w", shift=(0, 5))
    assert any("do not count as nonrespondents" in warning for warning in lost.warnings)
    assert any("No row lacks an answer" in warning for warning in lost.warnings)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"covariates": "x"}, "coefficients alone"),
        ({"model": "spline"}, "whole frame's blanks"),
        ({"model": "proxy", "covariates": "x"}, "works the shift out from φ"),
        ({"weight": None, "se": "x"}, "does not show who answered"),
    ],
)
def test_where_a_shift_has_no_meaning_it_is_refused(options, message):
    with pytest.raises(ni.InputError, match=message):
        ni.mean(ROWS, outcome="z", shift=(0, 5), **{"weight": "w"} | options)
