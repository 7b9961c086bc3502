"""What a row is worth, against the same quantities worked out row by row."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, special, stats
from support import DESIGN, NHANES, Z, people

import nonignorable as ni
from nonignorable import studies
from nonignorable.models import NonignorableSelection
from nonignorable.models.proportion import calibration
from nonignorable.studies.papers import draw, interval

YW = {"outcome": "y", "weight": "w"}


def skewed_rows(slope, n=300):
    rng = np.random.default_rng(0)
    x = rng.standard_normal(n)
    return pd.DataFrame({"y": rng.random(n) < special.expit(slope * x - 2), "w": np.exp(5 + x)})


def classes_of(rows):
    return calibration.weight_classes(*(-np.sort(-rows.w[rows.y == y]) for y in (0, 1)))


def fitted_rates(y, x):
    def loss(line):
        logit = line[0] + line[1] * x
        return (np.logaddexp(0, logit) - y * logit).sum() + line[1] ** 2 / 18

    line = optimize.minimize(loss, [0, 0], jac="3-point", tol=1e-9).x
    return special.expit(line[0] + line[1] * x)


def test_classes_are_a_histogram_of_log_weights():
    rows = skewed_rows(1)
    amounts = (np.ones(len(rows)), rows.y * 1.0, (rows.w / rows.w.max()) ** 2)
    expected = [np.histogram(-np.log(rows.w), calibration.CLASSES, weights=it)[0] for it in amounts]
    np.testing.assert_allclose(classes_of(rows), expected, atol=1e-12)


def test_the_trend_is_a_ridge_logistic_regression_in_each_domain():
    x = np.linspace(-6, 3, 40)
    outcomes = np.array([np.sin(9 * x) > x / 6, x > 2, x < -5.9, x > 9, x < 9]) * 1.0
    rates = calibration.trend(np.ones(outcomes.shape), outcomes, np.tile(x, (5, 1)))
    np.testing.assert_allclose(rates[:3], [fitted_rates(y, x) for y in outcomes[:3]], atol=1e-6)
    np.testing.assert_array_equal(rates[3:], outcomes[3:])


def test_missing_the_heavy_events_does_not_shrink_the_variance():
    rows = skewed_rows(1)
    rows.loc[rows.w.nlargest(3).index, "y"] = False
    share, weight = ni.read_cells(rows, **YW).share, rows.w / rows.w.sum()
    rate, p = fitted_rates(rows.y.to_numpy(), np.log(rows.w.to_numpy())), share.estimate[0]
    expected = (weight**2 * (rate * (1 - p) ** 2 + (1 - rate) * p**2)).sum()
    found = calibration.cautious_variance(classes_of(rows)[None], weight.max(), share)
    assert found[0] == pytest.approx(expected, rel=0.01)
    assert found[0] > 1.3 * share.variance[0]


def test_skewness_is_that_of_the_clusters_totals(nhanes):
    rows = nhanes.dropna()
    residual = rows.WTMEC2YR * (rows.HI_CHOL - np.average(rows.HI_CHOL, weights=rows.WTMEC2YR))
    for design, values in (
        ({}, residual),
        (DESIGN, residual.groupby([rows.SDMVSTRA, rows.SDMVPSU]).sum()),
    ):
        found = ni.read_cells(rows, **NHANES, **design).share.skewness[0]
        assert found == pytest.approx(stats.skew(values) / np.sqrt(len(values)))


@pytest.mark.parametrize("counts", [[[9], [1]], [[5], [0]], [[0], [1]], [[700], [300]]])
def test_equal_weights_need_no_allowance(counts):
    assert ni.read_cells(people(counts, [0.37]), **YW).weight_factor.tolist() == [1]


@settings(derandomize=True, database=None, max_examples=100, deadline=None)
@given(
    st.lists(st.tuples(st.booleans(), st.floats(-90, 90), st.integers(0, 2)), min_size=1),
    st.sampled_from([0.01, 0.1, 1]),
)
def test_the_factor_is_sane_and_blind_to_which_outcome_is_the_event(rows, spread):
    rows = pd.DataFrame(rows, columns=["y", "w", "d"]).assign(w=lambda it: 10 ** (spread * it.w))
    first, second = (
        ni.read_cells(table, **YW, by="d", bins=2).weight_factor
        for table in (rows, rows.assign(y=~rows.y))
    )
    assert np.all((first > 0) & (first <= 1))
    np.testing.assert_allclose(first, second, rtol=1e-5)


def test_a_wrong_trend_costs_little_in_a_large_sample():
    # The rate rises with the weight, until the heaviest stratum has next to no events.
    rows = people([[9900, 5000, 2990], [100, 5000, 10]], [2, 6, 40])
    row = ni.proportion(rows, **YW, draws=5000).summary().iloc[0]
    assert row.sd == pytest.approx(row.hajek_se, rel=0.05)


def test_a_sample_with_no_events_allows_for_heavy_ones():
    """One such sample in fourteen has no events, so the interval must reach the truth in those."""
    towns, rng = ni.example("municipalities"), np.random.default_rng(0)
    towns, covered = towns.assign(y=towns.SS82 < 12), []
    while len(covered) < 40:
        rows = studies.pps_with_replacement(towns, 200, rng, "P75")
        if not rows.y.any():
            model = NonignorableSelection(ni.read_cells(rows, outcome="y", weight="weight"))
            covered.append(interval(draw(model, rng), "p", 0)["upper"] > towns.y.mean())
    assert np.mean(covered) > 0.5


@pytest.mark.slow
@pytest.mark.ci_pymc5
def test_clustered_samples_with_heavy_events_are_covered_only_with_the_factor():
    units, runs = studies.skewed_population(np.random.default_rng(0), 0.05, slope=-0.7), 1000

    def trial(rng):
        rows = studies.two_stage(units, 40, 5, rng, "cluster")
        cells = ni.read_cells(rows, outcome="y", weight="weight", cluster="draw")
        for name, table in (("with", cells), ("without", replace(cells, weight_factor=np.ones(1)))):
            posterior = draw(NonignorableSelection(table), rng)
            yield {"factor": name} | interval(posterior, "p", units.y.mean())

    with_it, without = studies.repeat(trial, runs, by="factor", workers=1)["coverage"]
    assert with_it > 0.95 - Z * np.sqrt(0.95 * 0.05 / runs) > without
