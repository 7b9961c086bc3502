"""A mean under Poisson sampling."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import Z, disagreement, draws, gap

import nonignorable as ni
from nonignorable import studies

YP = {"outcome": "y", "probability": "probability"}


def simulated(units=200, n=20, seed=0):
    rng = np.random.default_rng(seed)
    frame = studies.poisson(studies.normal_population(rng, units, 100), n, rng)
    return frame.assign(y=frame.y.where(frame.sampled))


@pytest.mark.parametrize("sampler", ["auto", "nuts"])
def test_pfeffermann_is_student_t(sampler):
    frame = simulated()
    seen, fit = (
        frame.dropna(),
        ni.mean(frame, **YP, model="pfeffermann", sampler=sampler, draws=3000),
    )
    n, mean = len(seen), np.average(seen.y, weights=seen.weight)
    variance = (seen.weight * (seen.y - mean) ** 2).sum() / (n - 1)
    unseen = frame.probability[~frame.sampled].sum()
    scales = {
        "mu": 1 / seen.weight.sum(),
        "finite_mean": (1 - n / 200) ** 2 / seen.weight.sum() + unseen / 200**2,
    }
    table = fit.summary().set_index("quantity")
    for name, scale in scales.items():
        exact = stats.t(n - 1, mean, np.sqrt(variance * scale))
        assert table.loc[name, ["lower", "upper"]].tolist() == pytest.approx(exact.interval(0.95))
        assert gap(draws(fit, name), mean, exact.std()) < Z
    assert table.loc["total", "horvitz_thompson"] == pytest.approx((seen.y * seen.weight).sum())
    assert table.loc["mu", ["sample_mean", "hajek"]].tolist() == pytest.approx(
        [seen.y.mean(), mean]
    )


@pytest.mark.nuts
@pytest.mark.ci_pymc6
def test_predictive_samplers_agree():
    fits = [
        ni.mean(simulated(), **YP, sampler=name, draws=3000) for name in ("gibbs", "nuts", "auto")
    ]
    # A prior this wide changes nothing, but makes NUTS use the model's own parameters.
    fits.append(ni.mean(simulated(), **YP, prior={"mu": "Normal(20, 1000)"}, draws=3000))
    for fit in fits[1:]:
        for name in ("mu", "sigma", "intercept", "slope", "sigma_size", "finite_mean"):
            assert disagreement(draws(fits[0], name), draws(fit, name)) < Z


def test_the_uncorrected_regression_is_not_the_predictive_model(monkeypatch):
    frame = simulated(60, 9)
    gibbs = ni.mean(frame, **YP, sampler="gibbs", draws=10_000)
    assert (
        disagreement(draws(gibbs, "slope"), draws(ni.mean(frame, **YP, draws=10_000), "slope")) < Z
    )
    monkeypatch.setattr(
        "nonignorable.inference.mean.exact.independence_chain", lambda w, rng: np.arange(w.size)
    )
    assert (
        disagreement(draws(gibbs, "slope"), draws(ni.mean(frame, **YP, draws=10_000), "slope")) > Z
    )


@pytest.mark.nuts
@pytest.mark.ci_pymc6
def test_spline_samplers_agree(towns):
    fast, nuts = (
        ni.mean(towns, outcome="SS82", size="P75", model="spline", sampler=it, draws=2000)
        for it in ("auto", "nuts")
    )
    for name in ("finite_mean", "power", "sigma", "coefficients"):
        assert disagreement(draws(fast, name), draws(nuts, name)) < Z


@pytest.mark.parametrize("model", ["pfeffermann", "predictive", "spline"])
def test_units_and_row_order_only_rescale(model):
    frame = simulated()
    changed = frame.assign(y=1e6 * frame.y - 5).sample(frac=1, random_state=0)
    first, second = (
        ni.mean(it, **YP, model=model).summary(quantities="finite_mean") for it in (frame, changed)
    )
    columns = ["mean", "lower", "upper"]
    np.testing.assert_allclose(second[columns], 1e6 * first[columns] - 5, rtol=1e-7)


def test_the_check_points_to_the_spline(towns):
    for outcome in ("RMT85", "SS82"):
        with pytest.warns(ni.AssumptionWarning, match="spline"):
            ni.mean(towns, outcome=outcome, size="P75")
    alarms = sum(
        bool(ni.mean(simulated(seed=seed), **YP, draws=10).model.cautions({}))
        for seed in range(100)
    )
    assert alarms <= 10


@pytest.mark.parametrize(
    "sizes",
    [
        {"size": "P75"},
        {"probability": "probability"},
        {"size": "P75", "probability": "probability"},
    ],
)
def test_certainty_units_work(towns, sizes):
    row = ni.mean(towns, outcome="RMT85", model="spline", **sizes).summary().iloc[0]
    assert (towns.probability == 1).sum() == 3
    assert row.lower < ni.example("municipalities").RMT85.mean() < row.upper
    assert row.upper - row.lower < 0.1 * row["mean"]


def test_a_census_is_exact():
    frame = pd.DataFrame(
        {"y": [3.0, 1, 4, 1, 5, 9, 2], "size": np.arange(1, 8), "probability": 1.0}
    )
    row = ni.mean(frame, **YP, size="size").summary(quantities="finite_mean").iloc[0]
    assert [row.lower, row.upper] == pytest.approx([25 / 7] * 2)
    assert "known exactly" in row.note


def test_the_papers_method_on_sampled_rows_gives_only_what_it_can():
    frame = simulated()
    fit = ni.mean(frame.dropna(), outcome="y", weight="weight", population=200, model="pfeffermann")
    table, whole = fit.summary(), ni.mean(frame, **YP, model="pfeffermann").summary()
    assert table.loc[0, "upper"] == pytest.approx(whole.loc[0, "upper"])
    assert np.isnan(table.loc[1, "mean"])
    assert "whole frame" in table.loc[1, "note"]
    assert "independent" in fit.facts["Design"]
    with pytest.raises(ni.InputError, match="whole frame"):
        ni.mean(frame.dropna(), **YP, population=200, model="predictive")
    with pytest.raises(ni.InputError, match="population="):
        ni.mean(frame.dropna(), **YP, model="spline")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"y": [1, 2, *[None] * 8]}, "Too few sampled units: 2"),
        ({"size": 3}, "constant"),
        ({"y": [2] * 5 + [None] * 5}, "outcome is constant"),
        ({"size": [*range(1, 10), None]}, "'size' is blank"),
        ({"size": range(10)}, "'size' has the value 0"),
        ({"y": [1, 2, 3, np.inf] + [None] * 6}, "'y' has the value inf"),
    ],
)
def test_bad_frames(change, message):
    frame = pd.DataFrame({"y": [1, 3, 2, 5, 4] + [None] * 5, "size": range(1, 11)} | change)
    with pytest.raises(ni.InputError, match=message):
        ni.mean(frame, outcome="y", size="size")
