"""Where the second stage meets small domains, informative weights and blank covariates."""

import numpy as np
import pandas as pd
import pytest
from support import PANEL, TurnedToNuts, followed_up, poisson_frame

import nonignorable as ni


def noise_domains(count, seed=0, size=6000):
    """Large outcomes are drawn more often and answer more often. The domains mean nothing."""
    rng = np.random.default_rng(seed)
    z = rng.normal(0.6, 1, size)
    rows = pd.DataFrame({"z": z, "y": 1 * (z > 1.6), "w": 50 * np.exp(-0.6 * z)})
    rows = rows.assign(d=rng.integers(count, size=size), seen=rng.logistic(z - 0.5) > 0)
    return followed_up(rows, 0.2, seed=seed)


def two_phase(rows, outcome):
    groups = rows[rows.seen], rows[rows.chased]
    first, late = (np.average(own[outcome], weights=own.w) for own in groups)
    return late + np.average(rows.seen, weights=rows.w) * (first - late)


def overall(fit):
    return fit.summary().query("domain == 'all' and quantity in ('P', 'finite_mean')").iloc[-1]


@pytest.mark.parametrize("pool", [False, pytest.param(True, marks=pytest.mark.slow)])
@pytest.mark.parametrize("outcome", ["y", "z"])
def test_domains_do_not_bias_all_under_informative_weights(outcome, pool):
    function, errors = ni.mean if outcome == "z" else ni.proportion, []
    options = {"outcome": outcome, "weight": "w", "follow_up": "chased", "draws": 150}
    for seed in range(5):
        rows = noise_domains(80, seed)
        found = overall(function(rows, by="d", overall=True, pool=pool, **options))
        errors.append(found["mean"] - two_phase(rows, outcome))
    assert abs(np.mean(errors)) < found["sd"] / 2
    assert found["sd"] == pytest.approx(overall(function(rows, **options))["sd"], rel=0.2)


@pytest.mark.parametrize("function", [ni.proportion, ni.shares, ni.mean])
def test_domains_of_two_respondents_or_none_leave_all_alone(function):
    rows = noise_domains(150, size=900)
    options = {"outcome": "z" if function is ni.mean else "y", "weight": "w", "follow_up": "chased"}
    alone, found = (overall(function(rows, by=by, overall=True, **options)) for by in (None, "d"))
    assert abs(found["mean"] - alone["mean"]) < alone["sd"]
    assert found["sd"] < 1.5 * alone["sd"]


def test_a_true_figure_does_not_conflict_with_the_priors_of_small_domains():
    rows = noise_domains(200).assign(y=lambda it: 1 * (it.index % 20 == 0), w=30.0)
    fit = ni.proportion(rows, outcome="y", weight="w", by="d", known={"all": 0.05})
    assert not any("conflict" in warning for warning in fit.warnings)
    assert any("too small for that" in warning for warning in fit.warnings)


def test_strata_that_were_followed_up_unequally_are_weighted_for_it():
    rng, low = np.random.default_rng(0), PANEL.x < 50
    chased = ~PANEL.seen & (rng.random(len(PANEL)) < np.where(low, 0.9, 0.2))
    rows = PANEL.assign(low=low, chased=chased, z=PANEL.z.where(PANEL.seen | chased), w=30.0)
    options = {"outcome": "z", "weight": "w", "follow_up": "chased"}
    found, blind = (overall(ni.mean(rows, strata=own, **options)) for own in ("low", None))
    assert found["lower"] < PANEL.z.mean() < found["upper"]
    assert blind["upper"] < PANEL.z.mean()
    skipped = rows.assign(chased=chased & low, z=rows.z.where(rows.seen | low))
    assert any(
        "left out" in warning for warning in ni.mean(skipped, strata="low", **options).warnings
    )


def test_late_respondents_need_their_covariates():
    rows = followed_up().assign(w=1.0)
    options = {
        "outcome": "z",
        "covariates": "x",
        "frame": PANEL,
        "follow_up": "chased",
        "draws": 250,
    }
    with pytest.raises(ni.InputError, match="have a blank covariate"):
        ni.mean(rows.assign(x=rows.x.where(rows.seen)), **options)
    few = rows.x.where(rows.seen | (rows.chased & (rows.id % 10 > 0)))
    whole, found = (overall(ni.mean(rows.assign(x=own), **options)) for own in (rows.x, few))
    assert abs(found["mean"] - whole["mean"]) < whole["sd"]


def test_figures_that_contradict_each_other_are_never_met_in_silence():
    options = {"outcome": "y", "weight": "w", "by": "area"}
    known = dict(PANEL.groupby("area").y.mean()) | {"all": PANEL.y.mean() + 0.01}
    rows, sizes = PANEL.assign(w=10.0), 10 * PANEL.area.value_counts()
    with pytest.raises(ni.InputError, match="known figures conflict"):
        ni.proportion(rows, known=known, population=sizes, **options)
    fit = ni.proportion(rows, known=known | {"all": PANEL.y.mean()}, population=sizes, **options)
    assert fit.warnings == []
    assert (fit.summary(quantities="P")["sd"] == 0).all()


def test_a_known_mean_fixes_the_total_of_equal_weights():
    rows = PANEL.assign(w=10.0)
    fit = ni.mean(rows, outcome="z", weight="w", by="area", known={"all": 98.5})
    total = fit.summary(quantities="total").iloc[-1]
    assert (total["mean"], total["sd"]) == pytest.approx((98.5 * 20_000, 0), abs=1)
    with pytest.raises(ni.InputError, match="For a total, divide it by N"):
        ni.mean(rows, outcome="z", weight="w", known={"all": 98.5 * 20_000})


@pytest.mark.usefixtures("no_nuts")
def test_the_second_stage_takes_no_name_from_a_modeler():
    class Offset(ni.models.PfeffermannMean):
        def default_priors(self):
            return super().default_priors() | {"shift": ni.Prior("Normal", 0, 1)}

    options = {"outcome": "y", "probability": "probability", "prior": {"shift": (2, 1)}}
    with pytest.raises(TurnedToNuts):  # So the frame was read, and the prior was the subclass's.
        ni.mean(poisson_frame(), model="Offset", **options)
    rows, frame = followed_up().assign(shift=PANEL.id % 3), PANEL.assign(shift=PANEL.id % 3)
    with pytest.raises(ni.InputError, match="a prior named 'sd_shift'"):
        ni.mean(rows, outcome="z", covariates="(1 | shift)", frame=frame, follow_up="chased")
