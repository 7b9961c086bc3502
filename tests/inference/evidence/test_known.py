"""Known figures, against exact conditioning and against NUTS on the whole statement."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from support import (
    DIRECT,
    PANEL,
    RESPONDED,
    SAMPLE,
    UNITS,
    Z,
    disagreement,
    followed_up,
    gap,
    held,
    regression,
    weighted_moments,
)

import nonignorable as ni
from nonignorable.inference.evidence import conditioning

ROWS = RESPONDED.assign(w=40.0)
SIZES = 40 * PANEL.area.value_counts().sort_index()


@pytest.mark.usefixtures("no_nuts")
@pytest.mark.parametrize("error", [0.0, 0.2])
def test_separate_means_move_as_far_as_each_is_uncertain(error):
    options = {"outcome": "z", "weight": "w", "by": "area", "population": SIZES}
    plain = ni.mean(PANEL.assign(w=40.0), **options).summary(quantities="finite_mean")
    parts, mean, variance = SIZES.to_numpy() / SIZES.sum(), plain["mean"], plain["sd"] ** 2
    value = parts @ mean + 0.4
    gain = parts * variance / (parts**2 @ variance + error**2)
    fit = ni.mean(PANEL.assign(w=40.0), known={"all": (value, error)}, **options)
    wanted = mean + 0.4 * gain, np.sqrt(variance * (1 - gain * parts))
    assert gap(held(fit, "finite_mean"), *map(np.array, wanted)) < Z
    if not error:
        np.testing.assert_allclose(held(fit, "finite_mean") @ parts, value)


@pytest.mark.parametrize("is_wrong", [False, True], ids=["right", "made wrong"])
def test_a_known_share_gives_the_shift_that_quadrature_does(is_wrong, monkeypatch):
    if is_wrong:
        monkeypatch.setattr(conditioning._Solver, "solved", lambda self: self._kept)
    events, answered, silent = ROWS.y.sum(), ROWS.seen.sum(), (~ROWS.seen).sum()
    rates = stats.beta(events + 1, answered - events + 1), stats.beta(answered + 1, silent + 1)
    rate, response, shift = np.meshgrid(
        *(own.ppf((np.arange(120) + 0.5) / 120) for own in rates),
        np.linspace(-3, 1, 400),
        sparse=True,
    )
    p = response * rate + (1 - response) * special.expit(special.logit(rate) + shift)
    value = ROWS.y.mean() - 0.07
    density = stats.norm.logpdf(shift, 0, 0.6) + stats.norm.logpdf(value, p, 0.004)
    fit = ni.proportion(
        ROWS, outcome="y", weight="w", shift=(0, 0.6), known={"all": (value, 0.004)}
    )
    assert (gap(held(fit, "shift"), *weighted_moments(shift, density)) > Z) == is_wrong


@pytest.mark.usefixtures("no_nuts")
@pytest.mark.parametrize(("outcome", "name"), [("y", "P"), ("z", "finite_mean")])
def test_small_areas_are_benchmarked(outcome, name):
    truth, sizes = UNITS.groupby("area")[outcome].mean(), UNITS.area.value_counts().sort_index()
    known = {"all": UNITS[outcome].mean(), "A2": truth["A2"]}
    plain, fit = (regression(outcome=outcome, known=own, draws=500) for own in (None, known))
    assert (held(fit, f"{name}_all") == known["all"]).all()
    assert (held(fit, name)[..., 2] == known["A2"]).all()
    np.testing.assert_allclose(
        held(fit, name) @ sizes.to_numpy() / len(UNITS), known["all"], atol=1e-5
    )
    assert (held(fit, name).std(axis=(0, 1)) < held(plain, name).std(axis=(0, 1))).all()
    assert fit.warnings == []
    assert fit.summary(quantities=name)["note"].tolist().count("given as known") == 2


def test_direct_estimates_and_categories_take_known_figures():
    options = {"outcome": "z", "se": "z_se", "by": "area", "population": UNITS.area.value_counts()}
    fit = ni.mean(DIRECT, known={"all": 102}, **options)
    assert held(fit, "mu_all").mean() == pytest.approx(102, abs=0.01)
    known = {"all": {"a": 0.35, "b": 0.33, "c": 0.32}}
    fit = ni.shares(SAMPLE, outcome="kind", weight="weight", by="area", known=known)
    np.testing.assert_allclose(held(fit, "P_all").mean(axis=(0, 1)), [0.35, 0.33, 0.32], atol=1e-4)
    np.testing.assert_allclose(held(fit, "P").sum(axis=-1), 1)


def test_a_conflict_is_told_and_saved(tmp_path):
    options = {"outcome": "y", "weight": "w", "by": "area", "known": {"all": ROWS.y.mean() - 0.08}}
    assert ni.proportion(ROWS, shift=(0, 0.5), **options).warnings == []
    with pytest.warns(ni.AssumptionWarning, match="conflicts with what the sample"):
        fit = ni.proportion(ROWS, **options)
    fit.save(tmp_path / "fit.nc")
    assert ni.load(tmp_path / "fit.nc").warnings == fit.warnings
    with pytest.raises(ni.InputError, match="conflicts with the outcomes that were seen"):
        ni.proportion(ROWS, outcome="y", weight="w", population=2000, known={"all": 0.1})


@pytest.mark.parametrize(
    ("known", "message"),
    [
        (0.5, "Give figures by domain"),
        ({"A9": 0.5}, "Unknown domain in known= 'A9'"),
        ({"all": 55.5}, "not a percentage"),
        ({"all": (0.5, -1)}, "Give a number"),
        ({"all": np.nan}, "Give a number"),
        ({"all": {"1": 0.5}}, "Give one number"),
    ],
)
def test_figures_are_checked(known, message):
    with pytest.raises(ni.InputError, match=message):
        ni.proportion(ROWS, outcome="y", weight="w", by="area", known=known)


def test_what_would_ignore_the_evidence_is_refused():
    fit = regression(RESPONDED, "z", weight=None, frame=PANEL, shift=(0, 3), known={"all": 98.5})
    for ask, message in {
        lambda: fit.indicators("median"): "not of the shape",
        lambda: fit.predict(PANEL): "of these domains alone",
        fit.tipping_point: "ties any shift",
    }.items():
        with pytest.raises(ni.InputError, match=message):
            ask()


def test_the_command_takes_all_three(run):
    rows = followed_up(answering=0.7).assign(w=30)
    rows.to_csv("rows.csv", index=False)
    options = "rows.csv --weight w --by area --follow-up chased --format json --save fit.nc"
    run(f"shares {options} --outcome kind --shift b=0.2,0.1 --known all[a]=0.33,0.01")
    more = {"shift": {"b": (0.2, 0.1)}, "known": {"all": {"a": (0.33, 0.01)}}}
    fit = ni.shares(rows, outcome="kind", weight="w", by="area", follow_up="chased", **more)
    pd.testing.assert_frame_equal(ni.load("fit.nc").summary(), fit.summary())
    assert "refusers' mean" in run(f"mean {options} --outcome z --shift 0,4 --threshold 99")
    assert "comma is unclear" in run(f"mean {options} --outcome z --known all=25,000", status=2)


CHASED = followed_up(PANEL[:800], answering=0.7).assign(
    w=lambda it: 20.0 + it.id % 2, c=lambda it: it.id // 20
)
BY_AREA = {"weight": "w", "by": "area", "follow_up": "chased", "overall": True}
BOTH_STAGES = {
    "mean in clusters": lambda **more: ni.mean(
        CHASED, outcome="z", cluster="c", known={"A1": (PANEL.z.mean(), 3)}, **BY_AREA, **more
    ),
    "categories": lambda **more: ni.shares(CHASED, outcome="kind", **BY_AREA, **more),
    "regression": lambda **more: regression(
        RESPONDED[:600].assign(weight=2000 / 600),
        frame=PANEL,
        shift=(0, 0.5),
        known={"all": PANEL.y.mean(), "A0": PANEL.y[PANEL.area == "A0"].mean()},
        draws=1000,
        chains=4,
        **more,
    ),
    "proxy": lambda **more: ni.mean(
        CHASED, outcome="z", covariates="x", model="proxy", **BY_AREA, **more
    ),
}


@pytest.mark.nuts
@pytest.mark.parametrize("name", BOTH_STAGES)
def test_auto_agrees_with_nuts(name):
    fast, slow = BOTH_STAGES[name](), BOTH_STAGES[name](sampler="nuts")
    assert fast.settings["sampler"] != "nuts"
    names = {*fast.model.quantities(), "shift", "sd_shift", "late_gap", "sd_late_gap", "phi"}
    for variable in sorted(names & fast._posterior.draws.keys()):
        ours, theirs = (held(fit, variable).reshape(4, 1000, -1) for fit in (fast, slow))
        if (varies := ours.std(axis=(0, 1)) > 1e-9).any():
            assert disagreement(ours[..., varies], theirs[..., varies]) < Z, variable
