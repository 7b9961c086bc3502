"""The Georgia examples are simulated, say so, and serve the calls that the real files did."""

import json

import pandas as pd
import pytest

import nonignorable as ni

pytestmark = pytest.mark.filterwarnings("ignore:The Georgia examples are simulated")

COLUMNS = {
    "georgia_sample": "cd:O age:O female:i educ:O race:O pid3:O vv_turnout_gvm:O "
    "voted_pres_party:O response:f weight:f weight_post:f",
    "georgia_cells": "cd:O female:i educ:O age:O count:i",
    "georgia_districts": "cd:O clinton_vote:f pct_romney:f",
}
MRP = "--outcome response --covariates age+female+educ --frame-count count --by cd --pool"


@pytest.mark.parametrize("name", COLUMNS)
def test_a_table_has_the_released_columns_and_warns_its_caller(name):
    with pytest.warns(UserWarning, match="simulated") as caught:
        table = ni.example(name)
    # Not an AssumptionWarning, which many programs silence.
    assert [(it.category, it.filename) for it in caught] == [(UserWarning, __file__)]
    assert [f"{it}:{table[it].dtype.kind}" for it in table] == COLUMNS[name].split()
    pd.testing.assert_frame_equal(table, ni.example(name))


def test_the_tables_are_the_same_everywhere():
    sample, cells, districts = map(ni.example, COLUMNS)
    assert (len(sample), len(cells), len(districts)) == (2000, 560, 14)
    assert (sample["response"].sum(), cells["count"].sum()) == (1129, 5_577_416)
    assert districts.iloc[0].tolist() == ["GA-01", 0.73, 0.255]


def test_a_fit_comes_near_the_districts_truth():
    sample, cells, districts = map(ni.example, COLUMNS)
    fit = ni.proportion(
        sample.merge(districts),
        outcome="response",
        covariates="age + female + educ + pct_romney",
        frame=cells.merge(districts),
        frame_count="count",
        by="cd",
        pool=True,
    )
    estimates = fit.summary(quantities="p").set_index("domain")["mean"]
    errors = districts["cd"].map(estimates) - districts["clinton_vote"]
    assert errors.abs().mean(skipna=False) < 0.05


@pytest.mark.filterwarnings("error:The Georgia examples are simulated")
@pytest.mark.parametrize("data", ["example:georgia_sample", "own.csv"])
def test_the_command_warns_once_and_in_its_own_way(run, data):
    with pytest.warns(UserWarning, match="simulated"):
        ni.example("georgia_sample").to_csv("own.csv", index=False)
    output = run(f"proportion {data} --frame example:georgia_cells {MRP} --export rows.csv")
    assert output.count("Georgia examples are simulated") == 1


def test_json_has_the_warning(run):
    output = run(
        "proportion example:georgia_sample --outcome response --weight weight --format json"
    )
    assert any("simulated" in warning for warning in json.loads(output)["warnings"])


def test_a_saved_fit_keeps_the_warning(tmp_path):
    ni.proportion(ni.example("georgia_sample"), outcome="response", weight="weight").save(
        tmp_path / "fit.nc"
    )
    assert any("simulated" in warning for warning in ni.load(tmp_path / "fit.nc").warnings)
