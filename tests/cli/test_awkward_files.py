"""Small made-up files that are easy to misread, each with its right answer."""

import json
import shlex

import pandas as pd
import pytest
from support import DATA

import nonignorable as ni
from nonignorable.readers.text import BLOCK_BYTES

CASES = DATA / "cases"


@pytest.fixture
def answer(run):
    """The JSON of a command on one of the files, with each domain's design-based figures."""

    def answer(line, command="proportion --outcome y --weight w", status=0):
        name, *options = shlex.split(line)
        output = run(command, str(CASES / name), *options, "--format", "json", status=status)
        if status:
            return output
        content = json.loads(output)
        content["by_domain"] = pd.DataFrame(content["rows"]).groupby("domain", sort=False).first()
        content["notes"] = " ".join(content["warnings"])
        return content

    return answer


@pytest.mark.parametrize(
    ("line", "rows", "shares", "note"),
    [
        ("float32.dta --where 'ratio >= 1.3'", 40, {"all": 0.75}, None),
        ("float32.dta --where 'ratio == 1.3' --by ratio", 20, {"1.3": 1}, None),
        ("refused_age.dta --where 'age < 30'", 30, {"all": 0.5}, "-9 = 'Refused' (10 rows)"),
        ("refused_age.dta --where 'age < 30' --where 'age != -9'", 20, {"all": 0.25}, None),
        ("blank_weight.csv --where 'w > 0'", 4, {"all": 0.4}, None),
        ("windows.csv --by region", 40, {"Montréal": 0, "Québec": 0.498}, "Windows-1252"),
        ("unpadded.xls", 4, {"all": 0.4}, None),
        ("formatted_corner.xlsx", 3, {"all": 0.667}, None),
        ("likert.csv --event 3,4 --other 1,2", 40, {"all": 0.5}, None),
        ("likert.csv --event 3 --event 4 --other rest", 40, {"all": 0.5}, None),
        ("download.zip", 40, {"all": 0.25}, None),
        ("survey.rds --event yes", 40, {"all": 0.25}, None),
        ("survey.RData --event yes", 40, {"all": 0.25}, None),
        ("row_names.txt --event yes", 40, {"all": 0.25}, "row's name"),
        ("portable.por --outcome Y --weight W", 40, {"all": 0.5}, None),
    ],
)
def test_weighted_shares(answer, line, rows, shares, note):
    found = answer(line)
    assert found["rows_used"] == rows
    assert found["by_domain"].hajek.to_dict() == pytest.approx(shares, abs=5e-4)
    assert note is None or note in found["notes"]


def test_the_first_stage_of_clusters_gives_the_variance(answer):
    found = answer("repeat.csv --cluster psu --cluster household")
    assert found["by_domain"].hajek_se["all"] == pytest.approx(0.189, abs=5e-4)
    assert found["facts"]["Design"].startswith("8 clusters in 1 stratum")


def test_repeated_strata_are_crossed(answer, tmp_path):
    frame = pd.read_csv(CASES / "repeat.csv")
    frame.assign(both=2 * frame.region + frame.urban).to_csv(tmp_path / "both.csv")
    crossed = answer("repeat.csv --strata region --strata urban")["by_domain"].hajek_se["all"]
    assert crossed == answer(f"{tmp_path}/both.csv --strata both")["by_domain"].hajek_se["all"]
    assert crossed != answer("repeat.csv --strata urban")["by_domain"].hajek_se["all"]


def test_repeated_events_are_joined(answer):
    line = "repeat.csv --where 'psu < 3' --event 0 --event 1"
    found = answer(line, "proportion --outcome psu --weight w")
    assert found["by_domain"].hajek["all"] == pytest.approx(2 / 3)


@pytest.mark.parametrize(
    ("line", "command"),
    [
        ("repeat.csv", "proportion --outcome y --weight w"),
        ("repeat.csv", "nonresponse --outcome y --area region --stasny"),
        ("mean_refused.dta", "mean --outcome hours --weight w --population 1000"),
    ],
)
def test_any_other_repeated_option_is_noted(answer, line, command):
    found = answer(f"{line} --seed 3 --seed 4", command)
    assert "--seed takes one value, and was given 2 times. The last was used." in found["warnings"]
    assert found["settings"]["seed"] == 4


def test_na_is_no_cluster(answer):
    error = answer("na_cluster.csv --strata country --cluster psu", status=2)
    assert "'psu'" in error
    assert "blank" in error


def test_na_among_numbers_is_no_domain(answer):
    found = answer("na_domain.csv --by group")
    assert list(found["by_domain"].index) == ["1", "2"]
    assert list(found["rows_dropped"]) == ["domain blank"]


def test_labels_that_differ_in_case_are_flagged(answer):
    for option in ("--by", "--strata", "--cluster"):
        assert "'FEMALE' (1 row) and 'Female'" in answer(f"letter_case.csv {option} sex")["notes"]


def test_a_filter_says_when_it_compares_codes(answer):
    assert "code" in answer("number_labels.dta --where 'kids >= 1'")["notes"]


def test_codes_for_no_answer_in_a_mean(answer):
    command = "mean --outcome hours --weight w --population 1000"
    averaged = answer("mean_refused.dta", command)
    assert averaged["by_domain"].hajek["all"] == pytest.approx(12.55)
    assert "Refused" in averaged["notes"]
    assert "Don't know" in averaged["notes"]
    found = answer("mean_refused.dta --missing 98,99", command)
    assert (found["by_domain"].hajek["all"], found["warnings"]) == (3, [])


def test_a_sample_with_blanks_is_not_taken_for_a_frame(answer):
    assert "sample" in answer("mean_half_blank.csv", "mean --outcome x --weight w", status=2)


def test_a_frame_with_weights_for_the_sample_alone_is_told_both_remedies():
    frame = pd.DataFrame({"x": [1, 2, 6, None, None], "w": [2, 2, 1, None, None]})
    with pytest.raises(ni.InputError, match=r"every unit, sampled or not.*'w > 0'.*population="):
        ni.mean(frame, outcome="x", weight="w")
    fit = ni.mean(frame, outcome="x", weight="w", where="w > 0", population=5)
    assert fit.summary().hajek.iloc[0] == pytest.approx(2.4)


def test_scaled_weights_are_noted(answer):
    assert "scaled" in answer("dhs_weights.csv", "proportion --outcome y --weight v005")["notes"]


def test_a_blank_weight_suggests_a_filter(answer):
    assert "--where 'w > 0'" in answer("blank_weight.csv", status=2)


def test_rows_under_a_merged_cell_are_kept(answer):
    found = answer("merged.xlsx --by g")
    assert (found["rows_used"], found["rows_dropped"]) == (4, {})


@pytest.mark.parametrize("name", ["survey.rds", "survey.RData"])
def test_a_factor_keeps_its_order(answer, name):
    assert list(answer(f"{name} --event yes --by g")["by_domain"].index) == ["low", "high"]


def test_a_quoted_line_break_at_the_end_of_a_block_invents_no_row(answer, tmp_path):
    edge = 4096 + BLOCK_BYTES
    text = 'y,w,note\n1,1,5" tall\n'
    text += "0,1,aaaaa\n" * ((edge - len(text)) // 10 - 3)
    text += '0,1,"' + "x" * (edge - len(text) - 8) + '\n1,12, High St"\n' + "0,1,b\n" * 5
    (tmp_path / "quoted.csv").write_text(text)
    assert answer(f"{tmp_path}/quoted.csv")["rows_used"] == 210_126
