"""Designs, the runner, and the papers' studies."""

import numpy as np
import pandas as pd
import pytest
from support import Z

import nonignorable as ni
from nonignorable import studies


def normal_trial(rng):
    mean = rng.normal(1, 2)
    yield {"truth": 0, "mean": mean, "lower": mean - 2, "upper": mean + 2, "extra": 7}


@pytest.mark.parametrize(
    "design",
    [
        lambda units, rng: studies.systematic_pps(units, 6, rng),
        lambda units, rng: studies.pps_with_replacement(units, 6, rng),
        lambda units, rng: studies.poisson(units, 6, rng).query("sampled"),
        lambda units, rng: studies.stratified(units, 6, rng, "group"),
        lambda units, rng: studies.two_stage(units, 3, 2, rng, "group"),
    ],
)
def test_weights_are_unbiased_for_every_unit(design):
    units = pd.DataFrame({"id": range(12), "size": [*range(2, 13), 60], "group": [*"abbbbccccccc"]})
    rng = np.random.default_rng(0)
    samples = (design(units, rng) for _ in range(800))
    totals = np.array([np.bincount(it.id, it.weight, 12) for it in samples])
    assert np.all(np.abs(totals.mean(axis=0) - 1) <= Z * totals.std(axis=0) / np.sqrt(800) + 1e-12)


def test_subsampling_as_in_table_3(nhanes):
    groups = studies.subsample(nhanes, np.random.default_rng(0), "WTMEC2YR", "race").groupby("race")
    assert groups.size().tolist() == (0.2 * nhanes.groupby("race").size()).round().tolist()
    assert groups.WTMEC2YR.mean().tolist() == pytest.approx([20] * 4)


def test_scores_and_their_errors():
    row = studies.repeat(normal_trial, 4000, workers=1).iloc[0]
    expected = {"bias": 1, "rmse": np.sqrt(5), "coverage": 0.6247}
    for name, value in expected.items():
        assert row[name] == pytest.approx(value, abs=Z * row[f"{name}_mcse"])
    assert row.bias_mcse == pytest.approx(2 / np.sqrt(4000), rel=0.05)
    assert [row.width, row.extra] == pytest.approx([4, 7])


def test_an_interrupted_study_resumes(tmp_path, monkeypatch):
    path, whole = tmp_path / "runs.jsonl", studies.repeat(normal_trial, 50, workers=1)
    studies.repeat(normal_trial, 50, checkpoint=path, workers=1)
    lines = path.read_text().splitlines(keepends=True)
    path.write_text("".join(lines[:24]) + lines[24][:20])
    pd.testing.assert_frame_equal(
        studies.repeat(normal_trial, 50, checkpoint=path, workers=1), whole
    )
    assert path.read_text() == "".join(lines)
    with pytest.raises(ni.InputError, match="not a checkpoint of this study"):
        studies.repeat(normal_trial, 50, checkpoint=path, seed=2)
    assert path.read_text() == "".join(lines)


@pytest.mark.slow
@pytest.mark.ci_pymc5
def test_the_estimator_study_matches_a_separate_implementation():
    # Bias, coverage and width of P0 to P3 in 1,000 runs.
    expected = {
        1.0: [
            (-0.005, 0.955, 0.252),
            (-0.005, 0.967, 0.286),
            (-0.005, 0.968, 0.278),
            (-0.005, 0.948, 0.258),
        ],
        0.9: [
            (0.049, 0.892, 0.250),
            (0.011, 0.967, 0.287),
            (0.051, 0.922, 0.277),
            (0.016, 0.948, 0.260),
        ],
        0.7: [
            (0.165, 0.254, 0.238),
            (0.047, 0.905, 0.299),
            (0.169, 0.316, 0.261),
            (0.060, 0.858, 0.271),
        ],
    }
    runs = 150
    table, both = ni.study("estimators", runs=runs, workers=1), np.sqrt(1 + runs / 1000)
    for a, figures in expected.items():
        for row, (bias, coverage, width) in zip(
            table[table.a == a].itertuples(), figures, strict=True
        ):
            assert row.bias == pytest.approx(bias, abs=Z * both * row.bias_mcse)
            assert row.coverage == pytest.approx(
                coverage, abs=Z * both * np.sqrt(coverage * (1 - coverage) / runs)
            )
            assert row.width == pytest.approx(width, rel=0.03)


@pytest.mark.slow
@pytest.mark.ci_pymc5
def test_the_predictive_model_covers_in_the_papers_cases():
    table = ni.study("poisson-mean", runs=500, workers=1).query("model == 'predictive'")
    assert table.coverage.min() >= 0.92
    assert table.width.tolist() == pytest.approx([5.3, 3.2, 6.0, 3.5], rel=0.15)


@pytest.mark.slow
@pytest.mark.ci_pymc5
def test_the_spline_covers_on_the_municipalities():
    table = ni.study("municipalities", runs=250, workers=1).set_index(["model", "outcome"])
    assert table.loc["spline", "coverage"].min() >= 0.93
    assert table.loc[("spline", "RMT85"), "width"] < table.loc[("hajek", "RMT85"), "width"] / 5


def test_the_other_studies():
    dic = ni.study("prior-sensitivity", runs=4, workers=1).pivot(
        index="a", columns="prior", values="dic"
    )
    assert (dic.uniform - dic.mle).between(3, 14).all()
    sd = ni.study("selection").groupby("sample")["sd"].mean()
    assert sd["20%"] / sd["whole"] == pytest.approx(np.sqrt(5), rel=0.25)
    row = ni.study("nonresponse").query("model == 'nonignorable' and method == 'stasny'").iloc[0]
    assert row.sd == pytest.approx(0.028, abs=0.0005)


@pytest.mark.slow
@pytest.mark.ci_pymc5
def test_the_default_prior_covers_where_the_papers_settings_do_not():
    towns = ni.example("municipalities").assign(y=lambda it: it.SS82 > 21)

    def trial(rng):
        sample = studies.pps_with_replacement(towns, 1000, rng, "P75")
        for name, options in {"ours": {}, "paper": {"prior": "mle", "binning": "midpoint"}}.items():
            row = (
                ni.proportion(sample, outcome="y", weight="weight", draws=250, **options)
                .summary()
                .iloc[0]
            )
            yield {"method": name, "truth": towns.y.mean(), **row[["mean", "lower", "upper"]]}

    ours, paper = studies.repeat(trial, 100, by="method", workers=1)["coverage"]
    assert ours > 0.95 - Z * np.sqrt(0.95 * 0.05 / 100) > paper
