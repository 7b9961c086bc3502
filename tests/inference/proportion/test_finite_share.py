"""P counts the units that were seen, and predicts only the others."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import DATA, Z, draws, gap, people

import nonignorable as ni
from nonignorable.design.plan import inclusion_probabilities
from nonignorable.models.proportion.nonsampled import nonsampled_rate

YW = {"outcome": "y", "weight": "w"}
MODELS = ["ignorable", "nonignorable"]


def simple(events, n, weight=1.0, domain="all"):
    return people([[n - events], [events]], [weight], domain)


def pps(seed, fraction, size=1500):
    """A Poisson sample in which large units are likelier, often certain, and oftener events."""
    rng = np.random.default_rng(seed)
    measure = rng.lognormal(0, 1, size)
    chance = inclusion_probabilities(measure, fraction * size)
    rows = pd.DataFrame({"y": rng.random(size) < measure / (measure + 2), "w": 1 / chance})
    return rows[rng.random(size) < chance]


def row_of(fit, quantity="P"):
    return fit.summary(quantities=quantity).iloc[0]


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    "known",
    [
        {"weight": "w", "population": 100},
        {"weight": "uneven", "population": 100},
        {"probability": "w"},
        {"weight": "w", "fpc": 100},
        {"weight": "w", "fpc": 1.0, "cluster": "psu"},
    ],
)
def test_a_census_has_no_width(model, known):
    rows = simple(30, 100).assign(psu=np.arange(100) % 10, uneven=np.arange(100) + 1.0)
    row = row_of(ni.proportion(rows, outcome="y", model=model, **known, draws=100))
    assert (row.lower, row.upper, row.sd) == pytest.approx((0.3, 0.3, 0))
    assert "known exactly" in row.note


@pytest.mark.parametrize(
    ("known", "prior"),
    [
        ({"population": 10}, (1, 1)),
        ({"population": 10, "weight": "scaled"}, (1, 1)),
        ({"probability": "chance", "weight": None}, (1, 1)),
        ({"fpc": 10, "weight": "scaled"}, (1, 1)),
        ({"fpc": 0.8}, (1, 1)),
        ({"population": 10}, (2, 6)),
    ],
)
def test_with_equal_weights_the_unseen_events_are_beta_binomial(known, prior):
    rows = simple(6, 8, 1.25).assign(chance=0.8, scaled=1)
    fit = ni.proportion(rows, **YW | known, prior={"p": ni.Prior("Beta", *prior)})
    unseen = stats.betabinom(2, 6 + prior[0], 2 + prior[1])
    assert set(draws(fit, "P").round(9).ravel()) == {0.6, 0.7, 0.8}
    assert gap(draws(fit, "P"), (6 + unseen.mean()) / 10, unseen.std() / 10) < Z


@pytest.mark.parametrize(("seed", "fraction"), [(0, 0.03), (1, 0.2), (2, 0.6), (3, 0.85)])
def test_the_nonsampled_rate_is_the_model_for_the_weights_less_one(seed, fraction):
    rows = pps(seed, fraction)
    fit = ni.proportion(rows, **YW, population=1500)
    rate = nonsampled_rate(fit.model, fit._posterior.draws["p"], np.random.default_rng(0))
    direct = row_of(ni.proportion(rows.assign(w=rows.w - 1), **YW, draws=20_000), "p")
    assert gap(rate.reshape(4, -1), direct["mean"], direct.sd) < Z
    if fraction > 0.1:
        assert gap(draws(fit, "p"), direct["mean"], direct.sd) > Z


@pytest.mark.nuts
@pytest.mark.ci_pymc6
def test_a_firm_prior_carries_over_to_the_finite_share():
    rows = pps(4, 0.02, size=20_000)
    fit = ni.proportion(rows, **YW, population=20_000, prior={"p": "Beta(240, 160)"})
    plain = ni.proportion(rows, **YW, population=20_000)
    moved = row_of(fit, "p")["mean"] - row_of(plain, "p")["mean"]
    assert moved > 0.01
    assert row_of(fit)["mean"] - row_of(plain)["mean"] == pytest.approx(moved, rel=0.15)


@pytest.mark.parametrize(
    "options",
    [{"overall": True}, {"pool": True}, {"pool": True, "shift": (1, 2)}, {"cluster": "c"}],
)
@pytest.mark.parametrize("sizes", [{"probability": "chance"}, {"weight": "w", "population": 1500}])
def test_the_finite_share_keeps_its_logical_bounds(options, sizes):
    rows = pps(5, 0.8).pipe(lambda it: it.assign(g=it.index % 40, c=it.index % 7, chance=1 / it.w))
    rows["y"] = rows.y.astype(float).mask(rows.index % 11 == 0)
    fit = ni.proportion(rows, outcome="y", by="g", **sizes, **options, draws=200)
    for name in {"P", "P_all"} & set(fit._posterior.draws):
        table = fit.summary(quantities="P")
        table = table[(table.domain == "all") == (name == "P_all")]
        seen = rows.groupby("g").y.count() if name == "P" else rows.y.count()
        events = fit._posterior.draws[name] * table.population.to_numpy()
        assert (events >= table.events.to_numpy() - 1e-9).all()
        assert (
            events <= (table.events + table.population - np.ravel(seen)).to_numpy() + 1e-9
        ).all()


@pytest.mark.parametrize("known", [{"population": 100, "weight": "w"}, {"probability": "w"}])
def test_in_a_census_only_the_nonrespondents_are_unknown(known):
    rows = pd.DataFrame({"y": [1] * 30 + [0] * 50 + [None] * 20, "w": 1})
    unseen = stats.betabinom(20, 31, 51)
    for options in ({}, {"shift": (0, 0)}):
        fit = ni.proportion(rows, outcome="y", **known, **options)
        assert gap(draws(fit, "P"), (30 + unseen.mean()) / 100, unseen.std() / 100) < Z
    ends = fit.tipping_point(shifts=[-30, 30]).table["mean"]
    assert list(ends) == pytest.approx([0.3, 0.5])


@pytest.mark.parametrize("model", MODELS)
def test_the_sum_of_the_weights_is_not_trusted_to_count_the_sample(model):
    fit = ni.proportion(DATA / "cases/poll_weights.csv", **YW, model=model)
    row = row_of(fit)
    assert row.upper - row.lower > 0.531 - 0.469
    assert row["mean"] == row_of(fit, "P1")["mean"]
    assert "population=" in row.note
    assert "unsafe" in row_of(fit, "P3").note


def test_the_papers_predictors_say_when_they_are_unsafe():
    def notes(fraction):
        fit = ni.proportion(pps(6, fraction), **YW, population=1500, draws=100)
        return fit.summary(quantities=["P", "P1", "P2", "P3"]).note.str.partition(":")[0].tolist()

    assert notes(0.6) == ["", "too wide", "unsafe", "unsafe"]
    assert notes(0.02) == ["", "", "unsafe", ""]


def two_stage(clusters_drawn, rows_drawn):
    """Of 150 clusters of 40, in two strata that differ a lot."""
    rng = np.random.default_rng(7)
    psu = np.repeat(np.arange(clusters_drawn), rows_drawn)
    rate = rng.beta(3, 3, clusters_drawn) / 2 + np.arange(clusters_drawn) % 2 / 2
    rows = pd.DataFrame({"y": rng.random(psu.size) < rate[psu], "psu": psu, "h": psu % 2})
    return rows.assign(w=150 / clusters_drawn * 40 / rows_drawn, g=np.arange(psu.size) // 2 % 2)


@pytest.mark.parametrize(
    ("drawn", "design"),
    [
        ((150, 24), {"fpc": 3000}),
        ((90, 40), {"cluster": "psu", "fpc": 75}),
        ((90, 8), {"cluster": "psu", "fpc": [75, 40]}),
        ((150, 8), {"cluster": "psu", "fpc": [75, 40]}),
    ],
)
def test_the_sampling_fraction_is_counted_once(drawn, design):
    rows = two_stage(*drawn)
    for sizes in ({}, {"population": 6000}):
        fit = ni.proportion(rows, **YW, strata="h", **design, **sizes)
        assert row_of(fit).sd == pytest.approx(row_of(fit).hajek_se, rel=0.12)
        assert row_of(fit, "p").sd > 1.05 * row_of(fit).sd or drawn == (150, 8)


def test_clusters_widen_the_unseen_units_own_noise():
    rows = two_stage(90, 40)
    found = row_of(ni.proportion(rows, **YW, strata="h", cluster="psu", population=6000))
    declared = row_of(ni.proportion(rows, **YW, strata="h", cluster="psu", fpc=75))
    assert found.sd == pytest.approx(declared.hajek_se, rel=0.12)


def test_an_undeclared_stage_within_certain_clusters_is_not_taken_for_a_census():
    rows = two_stage(150, 8)
    found = row_of(ni.proportion(rows, **YW, strata="h", cluster="psu", fpc=75))
    declared = row_of(ni.proportion(rows, **YW, strata="h", cluster="psu", fpc=[75, 40]))
    assert found.hajek_se == 0
    assert 1 < found.sd / declared.hajek_se < 1.4


def test_contrasts_and_pooled_totals_of_finite_shares_use_the_fractions():
    rows = two_stage(90, 20)
    design = {"strata": "h", "cluster": "psu", "fpc": [75, 40], "by": "g"}
    fit = ni.proportion(rows, **YW, **design)
    share = fit.model.data.reported
    expected = np.sqrt(share.variance.sum() - 2 * share.covariance(0, 1))
    assert fit.contrast("0", "1", quantity="P").sd[0] == pytest.approx(expected, rel=0.12)
    total = ni.proportion(rows, **YW, **design, pool=True).summary().iloc[-1]
    assert total.sd == pytest.approx(total.hajek_se, rel=0.12)
