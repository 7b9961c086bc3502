"""`ni.proportion` on good, awkward and bad input."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from support import NHANES, REFERENCE, cells, people

import nonignorable as ni

YW = {"outcome": "y", "weight": "w"}
seeded = settings(derandomize=True, database=None, max_examples=60, deadline=None)


def test_nhanes_counts_and_account(nhanes):
    fit = ni.proportion(nhanes, **NHANES)
    assert fit.model.data.counts[0].tolist() == REFERENCE["nhanes"]["counts"]
    assert fit.facts["Rows"] == "7,846 used, 745 dropped (outcome blank: 745)"
    assert fit.facts["Population N"] == "255,345,910 (the sum of the weights)"
    assert "independent" in fit.facts["Design"]
    assert fit.summary()[["domain", "model", "quantity"]].values.tolist() == [
        ["all", "nonignorable", "p"],
        ["all", "nonignorable", "P"],
    ]


def test_table_one(nhanes):
    row = ni.proportion(nhanes, **NHANES).describe().iloc[0]
    used = nhanes.dropna()
    test = stats.chi2_contingency(REFERENCE["nhanes"]["counts"])
    assert (row.n, row.events, row.df) == (7846, 787, 4)
    assert [row.chi_squared, row.p_value] == pytest.approx([test.statistic, test.pvalue])
    assert row.sampling_fraction == pytest.approx(7846 / used.WTMEC2YR.sum())
    means = (1 / used.WTMEC2YR).groupby(used.HI_CHOL).mean()
    assert [row.mean_probability_0, row.mean_probability_1] == pytest.approx(means.tolist())


def test_row_order_scale_and_seed(nhanes):
    def means(rows, **options):
        return ni.proportion(rows, **NHANES, by="race", **options).summary(quantities="p")["mean"]

    first = means(nhanes)
    assert first.equals(means(nhanes))
    assert not first.equals(means(nhanes, seed=2))
    np.testing.assert_allclose(first, means(nhanes.sample(frac=1, random_state=0)), rtol=1e-9)
    np.testing.assert_allclose(
        first, means(nhanes.assign(WTMEC2YR=nhanes.WTMEC2YR / 7e6)), rtol=1e-9
    )


@seeded
@given(
    st.lists(
        st.tuples(st.booleans(), st.sampled_from([1, 2, 2, 2, 3, 7.5, 40, 41, 900])), min_size=1
    ),
    st.integers(1, 7),
)
def test_mean_binning_reproduces_the_weighted_estimate(rows, bins):
    frame = pd.DataFrame(rows, columns=["y", "w"])
    table = ni.read_cells(frame, **YW, bins=bins)
    mass = (table.counts / table.probability)[0].sum(axis=1)
    assert table.counts.sum() == len(rows)
    assert table.counts.shape[2] <= bins
    assert mass[1] / mass.sum() == pytest.approx(np.average(frame.y, weights=frame.w))


def test_bins_are_cut_at_order_statistics():
    frame = pd.DataFrame({"y": 0, "pi": np.array([1, 2, 3, 3, 3, 3, 4, 5, 6, 7, 9]) / 10})
    table = ni.read_cells(frame, outcome="y", probability="pi", binning="midpoint")
    np.testing.assert_allclose(table.edges[0], [0.1, 0.3, 0.4, 0.6, 0.9])
    np.testing.assert_allclose(table.probability[0, 0], [0.2, 0.35, 0.5, 0.75])
    assert table.counts[0, 0].tolist() == [6, 1, 2, 2]


@pytest.mark.parametrize("sampler", ["exact", "gibbs"])
@pytest.mark.parametrize("prior", ["centred", "uniform", "mle"])
def test_awkward_domains_are_flagged_and_never_zero_width(sampler, prior):
    weights = [90, 9, 3]
    parts = {
        "equal": ([[0, 8, 0], [0, 2, 0]], ""),
        "gaps": ([[4, 0, 3], [0, 5, 0]], ""),
        "none": ([[4, 4, 4], [0, 0, 0]], "no events"),
        "every": ([[0, 0, 0], [3, 3, 3]], "all events"),
        "one": ([[0, 0, 0], [1, 0, 0]], "one row"),
    }
    rows = pd.concat([people(counts, weights, name) for name, (counts, _) in parts.items()])
    rows = pd.concat([rows, pd.DataFrame({"y": [np.nan], "w": [5.0], "d": ["empty"]})])
    fit = ni.proportion(rows, **YW, by="d", sampler=sampler, prior=prior)
    table = fit.summary(quantities="p").set_index("domain")
    assert (table.upper - table.lower > 0.1).all()
    assert table.loc["equal", "mean"] == pytest.approx(3 / 12, abs=0.01)
    assert "no data" in table.loc["empty", "note"]
    assert all(note in table.loc[name, "note"] for name, (_, note) in parts.items())
    assert np.isfinite(fit.criteria().query("n > 0")["dic"]).all()


def test_scaled_weights_say_nothing_of_n(nhanes):
    scaled = nhanes.assign(WTMEC2YR=nhanes.WTMEC2YR / nhanes.WTMEC2YR.mean())
    fit = ni.proportion(scaled, **NHANES)
    assert fit.summary()["quantity"].tolist() == ["p"]
    assert "population=" in fit.facts["Population N"]
    assert ni.proportion(scaled, **NHANES, population=1e6).summary()["quantity"].tolist() == [
        "p",
        "P",
    ]


def test_population_by_total_mapping_and_column():
    rows = pd.concat([people([[3], [1]], [30], 1), people([[2], [2]], [10], 2)])
    rows["N"] = rows.d * 500

    def sizes(population):
        return ni.read_cells(rows, **YW, by="d", population=population).population.tolist()

    assert sizes(None) == [120, 40]
    assert sizes(1000) == [750, 250]
    assert sizes("N") == [500, 1000]
    assert sizes({2: 50, "1": 70, "unsampled": 9}) == [70, 50, 9]


def test_dropped_rows_are_counted_once():
    rows = pd.DataFrame(
        {
            "y": [1, 2, 2, 3, 8, None, 3, 1, 1],
            "w": [4, 4, 4, 4, 4, 4, 0, 4, 4],
            "d": [*"aaaaaaa", None, "b"],
            "age": [40] * 8 + [10],
        }
    )
    table = ni.read_cells(
        rows, **YW, event=1, missing=[3], not_applicable=[8], by="d", where="age > 30"
    )
    assert table.rows_used == 3
    assert table.domains == ("a",)
    assert sorted(table.dropped.values()) == [1] * 6


def test_several_columns_make_domains(nhanes):
    table = ni.read_cells(nhanes, **NHANES, by=["race", "RIAGENDR"])
    assert table.domains[:3] == ("1 / 1", "1 / 2", "2 / 1")
    assert table.n.tolist() == nhanes.dropna().groupby(["race", "RIAGENDR"]).size().tolist()


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"w": [5, -2, 5]}, {}, "'w' has the value -2"),
        ({"w": [5, None, 5]}, {}, "'w' is blank"),
        ({"w": [5, np.inf, 5]}, {}, "'w' has the value inf"),
        ({"w": [0, 0, 0]}, {}, "No usable rows"),
        ({"w": [0.5, 1.5, 1]}, {"weight": None, "probability": "w"}, "value 1.5"),
        ({}, {"probability": "w"}, "exactly one"),
        ({}, {"population": 2}, "below its sample of 3"),
        ({}, {"population": -1}, "number of units"),
        ({}, {"by": "y", "population": {0: 10}}, "no size for '1'"),
        ({}, {"weight": "wt"}, "'wt'"),
        ({}, {"wieght": "w"}, "Unknown option 'wieght'"),
        ({}, {"model": "ignorible"}, "Did you mean 'ignorable'"),
        ({}, {"prior": "unifrom"}, "Did you mean 'uniform'"),
        ({}, {"sampler": "hmc"}, "Unknown sampler"),
        ({}, {"binning": "median"}, "Unknown binning"),
        ({}, {"bins": 1000}, "from 1 to 100"),
        ({}, {"draws": 0}, "draws is 0"),
        ({}, {"draws": 10**7, "chains": 64}, "Too many values"),
        ({}, {"shift": (0, -1)}, "shift is"),
        ({}, {"pool": True}, "two domains"),
        ({"s": [1, None, 2]}, {"strata": "s"}, "'s' is blank"),
        ({"y": [1, 2, 2]}, {}, "event"),
        ({"y": [1, 2, 3]}, {"event": 1}, "missing"),
    ],
)
def test_bad_input_names_the_cause(change, options, message):
    rows = pd.DataFrame({"y": [0, 1, 1], "w": [5, 6, 7]} | change)
    with pytest.raises(ni.InputError, match=message):
        ni.proportion(rows, **YW | options)


def test_tables_cannot_be_changed():
    with pytest.raises(ValueError, match="read-only"):
        cells([[1], [1]], [3]).counts[0, 0, 0] = 9


def test_the_mle_prior_says_it_uses_the_data_twice(nhanes):
    with pytest.warns(ni.AssumptionWarning, match="twice"):
        fit = ni.proportion(nhanes, **NHANES, prior="mle")
    assert "twice" in fit.criteria()["note"][0]


def test_pooling_keeps_none_of_a_strong_selections_bias(nhanes):
    counties = ni.example("schools")["cname"].value_counts()
    given = {"outcome": "high", "weight": "weight", "by": "cname", "population": counties}
    fit = ni.proportion(ni.example("schools_sample"), **given, pool=True)
    whole = fit.summary(quantities="P").set_index("domain").loc["all"]
    assert whole["lower"] < (ni.example("schools")["api00"] >= 700).mean() < whole["upper"]
    assert abs(whole["mean"] - whole["hajek"]) < whole["sd"]
    assert not fit.warnings
    assert not ni.proportion(
        nhanes, outcome="HI_CHOL", weight="WTMEC2YR", by="race", pool=True
    ).warnings
