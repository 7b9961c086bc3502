"""Replicates against their method, and against the main weight."""

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import hadamard
from support import DATA

import nonignorable as ni

PAIRED, TWO_SETS = (DATA / "inputs" / f"{name}.csv" for name in ("paired", "two_sets"))
COUNT, RNG = 32, np.random.default_rng(0)
CLUSTER = np.arange(2 * COUNT)
SIGN = (1 - 2 * (CLUSTER % 2))[:, None]
OWN = np.eye(COUNT)[CLUSTER // 2]
HALVES = hadamard(COUNT)[CLUSTER // 2 % (COUNT - 1) + 1]
ROWS = hadamard(COUNT)[CLUSTER % (COUNT - 1) + 1]


def bootstraps(count):
    counts = RNG.multinomial(CLUSTER.size - 1, np.ones(CLUSTER.size) / CLUSTER.size, count)
    return counts.T * CLUSTER.size / (CLUSTER.size - 1)


MULTIPLIERS = {
    "brr": 1 + SIGN * HALVES,
    "fay": 1 + SIGN * HALVES / 2,
    "jk1": (1 - np.eye(CLUSTER.size)) * CLUSTER.size / (CLUSTER.size - 1),
    "jk2": 1 + SIGN * OWN,
    "bootstrap": bootstraps(100),
    "sdr": 1 + (ROWS - np.roll(ROWS, 1, axis=0)) / 8**0.5,
    "means of bootstraps": bootstraps(2500).reshape(-1, 100, 25).mean(axis=2),
    "not rescaled": 1 + SIGN * np.repeat(RNG.binomial(2, 0.5, (COUNT, 100)) - 1, 2, axis=0),
    "factor 0.5": np.hstack([1 + SIGN * OWN, 1 - SIGN * OWN]),
}


def remarks(made, declared, adjusted=0.0, raised=1.0):
    rng = np.random.default_rng(1)
    multipliers = np.repeat(MULTIPLIERS[made], 8, axis=0)
    weight = rng.uniform(20, 60, len(multipliers))
    replicates = weight[:, None] * multipliers * rng.lognormal(0, adjusted, multipliers.shape)
    rows = (
        pd.DataFrame(replicates)
        .add_prefix("r")
        .assign(
            w=weight * np.where(np.arange(weight.size) % 4, 1, raised),
            y=rng.normal(size=weight.size),
        )
    )
    design = {"replicate_method": declared, "fay": 0.5 if declared == "fay" else None}
    fit = ni.mean(rows, outcome="y", weight="w", replicates="r*", draws=10, **design)
    return " ".join(fit.model.data.notes)


@pytest.mark.parametrize("adjusted", [0, 0.03])
@pytest.mark.parametrize("method", list(MULTIPLIERS)[:6])
def test_a_method_that_is_rightly_declared_has_no_remark(method, adjusted):
    assert remarks(method, method, adjusted) == ""


@pytest.mark.parametrize(
    ("made", "declared"),
    [
        ("jk2", "brr"),
        ("jk1", "bootstrap"),
        ("brr", "jk1"),
        ("brr", "jk2"),
        ("brr", "sdr"),
        ("fay", "brr"),
        ("sdr", "bootstrap"),
        ("bootstrap", "jk1"),
        ("means of bootstraps", "bootstrap"),
        ("not rescaled", "bootstrap"),
        ("factor 0.5", "jk2"),
    ],
)
def test_another_method_is_named(made, declared):
    assert made in remarks(made, declared).partition("As they were declared")[0]


@pytest.mark.parametrize("design", [{"replicate_method": "jk2"}, {"replicate_factors": 1}])
def test_the_paired_jackknife(design):
    fit = ni.mean(PAIRED, outcome="score", weight="w", replicates="R*", **design)
    assert fit.summary()["hajek_se"][0] == pytest.approx(4.227, abs=5e-4)
    assert not fit.warnings


def test_a_main_weight_that_was_adjusted_alone_is_noted():
    assert "belong to another weight" in remarks("bootstrap", "bootstrap", raised=2)


def test_a_regular_expression_gets_its_pattern():
    with pytest.raises(ni.InputError, match=r"give 'R\[0-9\]\*'"):
        ni.mean(PAIRED, outcome="score", weight="w", replicates="R[0-9]+", replicate_method="jk2")


def test_another_weights_replicates_are_noted():
    def fit(pattern):
        design = {"weight": "PW", "replicates": pattern, "replicate_method": "sdr"}
        return ni.proportion(TWO_SETS, outcome="renter", **design)

    assert "such as 'RW1', 'RWP1'" in fit("RW*").warnings[0]
    assert "belong to another weight" in fit("RW[0-9]*").warnings[0]
    assert "leaves out 'RWP10'" in fit("RWP?").warnings[0]
    assert not (right := fit("RWP*")).warnings
    assert right.summary()["hajek_se"][0] == pytest.approx(0.0327, abs=5e-5)
