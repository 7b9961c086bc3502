"""Intervals of areas and of rare outcomes, where weights, variances or clusters are unequal."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import special
from support import draws

import nonignorable as ni

QUICK = {"outcome": "y", "weight": "w", "draws": 1000, "chains": 1}


def table_of(fit, quantity):
    return fit.summary(quantities=quantity).set_index("domain")


def small_domains(seed, count=240, rows=60):
    """Very unequal weights that say nothing of the outcome, whose rates are Beta with τ = 70."""
    rng, domain = np.random.default_rng(seed), np.repeat(np.arange(count), rows)
    rate = rng.beta(0.068 * 70, 0.932 * 70, count)
    weight = 100 * rng.lognormal(0, 0.9, domain.size)
    return pd.DataFrame(
        {"d": domain, "w": weight, "y": rng.random(domain.size) < rate[domain]}
    ), rate


@pytest.mark.slow
@pytest.mark.ci_pymc5
def test_pooling_finds_the_spread_of_domains_with_unequal_weights():
    covered, taus = [], []
    for rows, rate in map(small_domains, range(8)):
        fit = ni.proportion(rows, **QUICK, by="d", pool=True)
        table = table_of(fit, "p").drop("all")
        covered.append(((table["lower"] < rate) & (rate < table["upper"])).mean())
        taus.append(np.median(draws(fit, "tau_p")))
    assert np.mean(covered) > 0.92
    assert 50 < np.median(taus) < 100


def test_a_table_that_was_not_made_for_pooling_says_so():
    cells = ni.read_cells(small_domains(0, 10)[0], outcome="y", weight="w", by="d")
    fits = (
        ni.sample(ni.models.NonignorableSelection(own, pool=True))
        for own in (cells, replace(cells, pooling=None))
    )
    assert ["cautious variances" in " ".join(fit.warnings) for fit in fits] == [False, True]


def test_a_prior_that_moves_a_domain_much_is_told_of():
    fit = ni.proportion(small_domains(0, 40)[0], **QUICK, by="d")
    table = table_of(fit, "p")
    moved = (table["mean"] - table["hajek"]) / table["sd"]
    is_noted = table["note"].str.contains("prior pulls it toward a half, so consider pooling")
    assert is_noted[moved > 0.7].all()
    assert not is_noted[moved < 0.3].any()
    assert "pool=True" in " ".join(fit.warnings)
    one_of_ones_own = ni.sample(fit.model.with_priors(p={"0": "Beta(2, 19)"}), draws=100)
    assert "pool=True" in " ".join(one_of_ones_own.warnings)
    large = ni.proportion(small_domains(0, 8, 2000)[0], **QUICK, by="d")
    assert not large.warnings
    assert not large.summary()["note"].any()


@pytest.mark.parametrize("fraction", [0.05, 0.5])
@pytest.mark.slow
@pytest.mark.ci_pymc5
def test_pooled_finite_shares_cover_under_strong_selection(fraction):
    rng, domain = np.random.default_rng(0), np.repeat(np.arange(100), 40)
    units = pd.DataFrame({"d": domain, "y": (rng.random(4000) < rng.beta(3, 5, 100)[domain]) * 1})
    sizes, truth, scores = units["d"].value_counts(), units.groupby("d")["y"].mean().to_numpy(), []
    for _ in range(12):
        rows = ni.studies.systematic_pps(
            units.assign(size=1 + 1.5 * units.y), int(4000 * fraction), rng
        )
        fit = ni.proportion(
            rows.assign(w=rows.weight), **QUICK, by="d", pool=True, population=sizes
        )
        table = table_of(fit, "P")
        whole, table = table.loc["all"], table.loc[map(str, range(100))]
        covered = (table["lower"] - 1e-9 <= truth) & (truth <= table["upper"] + 1e-9)
        scores.append([(whole["mean"] - truth.mean()) / whole["sd"], covered.mean()])
    bias, coverage = np.mean(scores, axis=0)
    assert abs(bias) < 3 / np.sqrt(len(scores))
    assert coverage > 0.9


@pytest.mark.parametrize("events", [0, 1, 3, 150])
def test_few_events_leave_a_regression_as_unsure_as_a_plain_share(events):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {"age": rng.integers(18, 80, 20_000), "sex": rng.choice(["F", "M"], 20_000)}
    )
    rows = frame.head(150).assign(y=(np.arange(150) < events) * 1, w=20_000 / 150)
    given = QUICK | {"event": 1, "draws": 4000}
    plain, modelled = (
        table_of(ni.proportion(rows, **given, **options), "P").loc["all"]
        for options in ({}, {"covariates": "age + sex", "frame": frame})
    )
    assert 0.9 < (modelled.upper - modelled.lower) / (plain.upper - plain.lower) < 1.4


def test_heavy_rows_that_are_well_predicted_add_no_width():
    rng = np.random.default_rng(0)
    x = rng.normal(size=20_000).round(1)
    chance = special.expit(4 * x - 1)
    units = pd.DataFrame({"x": x, "y": (rng.random(x.size) < chance) * 1, "size": np.exp(x)})
    rows = ni.studies.systematic_pps(units, 600, rng)
    fit = ni.proportion(rows.assign(w=rows.weight), **QUICK, covariates="x", frame=units)
    inclusion = 600 * units["size"] / units["size"].sum()
    true_sd = np.sqrt((chance * (1 - chance) / inclusion).sum()) / x.size
    assert table_of(fit, "p")["sd"].item() == pytest.approx(true_sd, rel=0.15)


def test_an_areas_interval_follows_its_own_variance():
    rng, area = np.random.default_rng(0), np.repeat(np.arange(60), 400)
    sd = np.where(np.arange(60) % 4 == 0, 3, 0.7)
    units = pd.DataFrame({"a": area, "y": rng.normal(rng.normal(0, 2, 60)[area], sd[area])})
    rows = units.groupby("a").sample(25, random_state=rng).assign(w=16)
    fit = ni.mean(rows, **QUICK, by="a", pool=True, frame=units[["a"]])
    ratio = table_of(fit, "mu").drop("all")["sd"].to_numpy() / (sd / 5)
    assert 0.85 < ratio[sd == 3].mean() < 1.1
    assert 0.9 < ratio[sd < 3].mean() < 1.6
    assert "within 15 of the 60 sampled domains" in " ".join(fit.warnings)


def areas_sd_found(seed, errors, rows):
    """`sd_area` from 300 areas whose effects have an sd of 0.5. All errors have an sd of 1."""
    rng, area = np.random.default_rng(seed), np.repeat(np.arange(300), rows)
    effect = rng.normal(size=300)
    sample = pd.DataFrame({"a": area, "w": 50})
    sample["y"] = 0.5 * (effect / effect.std())[area] + errors(rng, area.size)
    fit = ni.mean(sample, **QUICK, by="a", pool=True, frame=pd.concat([sample[["a"]]] * 50))
    return draws(fit, "sd_area").mean()


@pytest.mark.parametrize(
    ("errors", "rows"),
    [
        (lambda rng, size: rng.normal(size=size), 2),
        (lambda rng, size: (rng.lognormal(0, 0.8, size) - 1.377) / 1.304, 5),
    ],
    ids=["normal", "skewed"],
)
@pytest.mark.slow
@pytest.mark.ci_pymc5
def test_an_outlying_area_is_not_taken_for_a_noisy_one(errors, rows):
    found = [areas_sd_found(seed, errors, rows) for seed in range(12)]
    assert abs(np.mean(found) - 0.5) < 3 * np.std(found, ddof=1) / np.sqrt(len(found))


def two_sides(sign):
    """Two domains in every cluster, whose effect moves them together or, with a `sign`, apart."""
    rng, cluster = np.random.default_rng(0), np.repeat(np.arange(40), 40)
    side, x = np.tile([-1, 1], 800), rng.normal(size=1600)
    residual = rng.normal(size=40)[cluster] * np.where(side > 0, 1, sign) + rng.normal(size=1600)
    rows = pd.DataFrame({"y": x + residual, "x": x, "c": cluster, "w": 12.5})
    rows["g"] = np.where(side > 0, "a", "b")
    frame = pd.DataFrame({"x": rng.normal(size=20_000).round(1), "g": np.tile(["a", "b"], 10_000)})
    means = pd.Series(residual).groupby([cluster, rows["g"]]).mean().unstack()
    return rows, frame, (means["a"] - means["b"]).std() / np.sqrt(40)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("quantity", ["mu", "finite_mean"])
def test_a_regressions_contrast_has_the_designs_error(sign, quantity):
    rows, frame, error = two_sides(sign)
    fit = ni.mean(rows, **QUICK, cluster="c", by="g", covariates="x + g", frame=frame)
    found = fit.contrast("a", "b", quantity=quantity).iloc[0]
    assert found["sd"] == pytest.approx(error, rel=0.2)
    assert sign * found["design_correlation"] > 0.85


@pytest.mark.parametrize("sign", [1, -1])
def test_a_proxy_models_contrast_follows_the_respondents(sign):
    rows = two_sides(sign)[0]
    rows["y"] = rows["y"].mask(np.random.default_rng(1).random(1600) < 0.1)
    given = QUICK | {"cluster": "c", "by": "g"}
    found, direct = (
        ni.mean(rows, **given, **options).contrast("a", "b").iloc[0]
        for options in ({"covariates": "x", "model": "proxy"}, {})
    )
    assert found["sd"] == pytest.approx(direct["sd"], rel=0.2)


def test_an_unknown_correlation_is_blank():
    rows, frame, _ = two_sides(1)
    given = QUICK | {"cluster": "c", "by": "g"}
    modelled = given | {"covariates": "x + g", "frame": frame}
    no_events = rows.assign(y=(rows["y"] > 0) & (rows["g"] == "a"))
    for fit in (
        ni.mean(rows, **modelled, calibrate=False),
        ni.mean(rows, **modelled).predict(frame),
        ni.proportion(no_events, **given),
    ):
        found = fit.contrast("a", "b").iloc[0]
        assert np.isnan(found["design_correlation"])
        assert "unknown" in found["note"]
    independent = ni.mean(rows, **modelled | {"cluster": None}).contrast("a", "b").iloc[0]
    assert (independent["design_correlation"], independent["note"]) == (0, "")


def test_domains_of_one_cluster_each_share_nothing_unless_it_is_the_same():
    rows = two_sides(1)[0].assign(d=lambda it: it["g"] + it["c"].astype(str))
    fit = ni.mean(rows, **QUICK, cluster="c", by="d", pool=True, frame=pd.concat([rows[["d"]]] * 9))
    apart, together = (fit.contrast("a0", other).iloc[0] for other in ("a1", "b0"))
    assert 0 <= apart["design_correlation"] < 0.1  # They have only the overall error in common.
    assert not apart["note"]
    assert np.isnan(together["design_correlation"])


def test_pooling_a_handful_of_events_is_warned_of():
    for events, is_warned in ((3, True), (60, False)):
        rows = small_domains(0, 10)[0].assign(y=lambda it, step=600 // events: it.index % step == 0)
        for options in ({}, {"frame": pd.concat([rows[["d"]]] * 150)}):
            fit = ni.proportion(rows, **QUICK, by="d", pool=True, **options)
            assert ("too few to show" in " ".join(fit.warnings)) == is_warned


def test_one_row_in_each_area_leaves_the_residual_sd_alone():
    rng, area = np.random.default_rng(0), np.repeat(np.arange(60), 50)
    units = pd.DataFrame({"a": area, "y": rng.normal(rng.normal(size=60)[area])})
    rows = units.groupby("a").sample(1, random_state=rng).assign(w=50)
    fit = ni.mean(rows, **QUICK, by="a", pool=True, frame=units[["a"]])
    assert fit.model.worth().sum() <= 60 + 1e-9
    assert table_of(fit, "mu").loc["all", "sd"] == pytest.approx(60**-0.5, rel=0.4)


def test_domains_too_thin_to_show_how_they_differ_are_warned_of():
    rng, area = np.random.default_rng(0), np.repeat(np.arange(100), 50)
    units = pd.DataFrame({"a": area, "y": rng.normal(rng.normal(size=100)[area])})

    def is_warned(function, units, sampled, each):
        rows = units[area < sampled].groupby("a").head(each).assign(w=5000 / sampled / each)
        fit = function(rows, **QUICK, by="a", pool=True, frame=units[["a"]])
        return "lean on the prior for sd_area" in " ".join(fit.warnings)

    events = units.assign(y=units["y"] > 0)
    assert is_warned(ni.proportion, events, 100, 1)
    assert not is_warned(ni.proportion, events, 100, 4)
    # As few rows, but in areas that each show their own mean.
    assert not is_warned(ni.mean, units, 20, 7)


def test_a_contrast_does_not_depend_on_the_seed():
    rows = two_sides(1)[0]
    fits = (ni.mean(rows, **QUICK, cluster="c", by="g", seed=seed) for seed in range(8))
    sds = [fit.contrast("a", "b")["sd"].iloc[0] for fit in fits]
    assert max(sds) < 1.15 * min(sds)


def test_a_contrast_keeps_what_the_clusters_own_effects_cancel():
    rows, _, error = two_sides(1)
    frame = pd.concat([rows[["x", "g", "c"]]] * 12)
    fit = ni.mean(rows, **QUICK, cluster="c", by="g", covariates="x + g + (1 | c)", frame=frame)
    assert fit.contrast("a", "b")["sd"].iloc[0] == pytest.approx(error, rel=0.5)


def test_three_heavy_rows_that_agree_are_not_taken_for_a_precise_stratum():
    rng, stratum = np.random.default_rng(0), np.repeat(np.arange(90), 3)
    rows = pd.DataFrame({"h": stratum, "w": np.where(stratum == 0, 3000, 100)})
    rows["y"] = np.where(stratum == 0, 1, rng.random(270) < 0.4)
    stratified, plain = (
        table_of(ni.proportion(rows, **QUICK, strata=it), "p")["sd"].item() for it in ("h", None)
    )
    assert stratified > 0.85 * plain
    means = ni.mean(rows.assign(y=rng.normal(size=270)), **QUICK, strata="h").model.data.means
    assert means.degrees_of_freedom == 5 < means.reported_degrees_of_freedom


@pytest.mark.parametrize(("cluster_sd", "is_warned"), [(1.5, True), (0, False)])
def test_domains_that_cannot_be_told_from_their_clusters_are_warned_of(cluster_sd, is_warned):
    rng, cluster = np.random.default_rng(0), np.repeat(np.arange(80), 10)
    rows = pd.DataFrame({"c": cluster, "d": np.where(cluster < 20, cluster, 20 + cluster % 15)})
    rows = rows.assign(y=rng.logistic(rng.normal(0, cluster_sd, 80)[cluster]) > 0, w=30)
    for options in ({}, {"frame": pd.concat([rows[["d"]]] * 30)}):
        fit = ni.proportion(rows, **QUICK, cluster="c", by="d", pool=True, **options)
        assert ("from its cluster" in " ".join(fit.warnings)) == is_warned
