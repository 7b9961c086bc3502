"""Tables written as CSV and Excel."""

import csv
import subprocess
import sys

import numpy as np
import openpyxl
import pandas as pd
import pytest

import nonignorable as ni
from nonignorable.reporting.export import check_export_path, export_table

FORMULAS = ["=1+1", "+A1", "-2+3", "@SUM(A1)", "\t=1", "\r=1", " =1"]


@pytest.fixture(scope="module")
def fit():
    return ni.proportion(
        ni.example("nhanes"), outcome="HI_CHOL", weight="WTMEC2YR", by="race", prior="uniform",
        model="ignorable", draws=100,
    )  # fmt: skip


def test_csv_holds_the_summary_to_the_last_digit(fit, tmp_path):
    fit.export(tmp_path / "out.csv")
    exact = dict.fromkeys(fit.summary().select_dtypes(float), float)
    read = pd.read_csv(tmp_path / "out.csv", converters=exact | {"domain": str}, na_filter=False)
    pd.testing.assert_frame_equal(read, fit.summary(), check_exact=True, check_dtype=False)


def test_a_workbook_holds_the_summary_the_sample_and_the_account(fit, tmp_path):
    fit.export(tmp_path / "out.XLSX")
    sheets = pd.read_excel(tmp_path / "out.XLSX", sheet_name=None, engine="calamine")
    assert list(sheets) == ["summary", "sample", "about"]
    np.testing.assert_allclose(sheets["summary"]["mean"], fit.summary()["mean"], rtol=1e-14)
    assert sheets["sample"]["events"].tolist() == fit.describe()["events"].tolist()
    about = dict(sheets["about"].to_numpy())
    assert about["Rows"] == fit.facts["Rows"]
    assert about["Assumption"] == fit.model.assumption


def test_csv_marks_formulas_and_leaves_negative_numbers(tmp_path):
    table = pd.DataFrame({"=name": [*FORMULAS, "-1", "Malmö, a\nb"], "value": -0.5})
    export_table(table, tmp_path / "out.csv")
    with (tmp_path / "out.csv").open(encoding="utf-8-sig", newline="") as stream:
        header, *rows = csv.reader(stream)
    assert header == ["'=name", "value"]
    assert [row[0] for row in rows] == [*(f"'{it}" for it in FORMULAS), "-1", "Malmö, a\nb"]
    assert {row[1] for row in rows} == {"-0.5"}


def test_excel_keeps_text_as_text_and_numbers_as_numbers(tmp_path):
    texts = [*FORMULAS[:5], "01", "NA", "#N/A", "1e5"]
    table = pd.DataFrame({"=name": texts, "value": -0.5})
    export_table(table, tmp_path / "out.xlsx", extra_sheets={"more": table})
    for sheet in openpyxl.load_workbook(tmp_path / "out.xlsx"):
        assert [(it.value, it.data_type) for it in sheet["A"]] == [
            (text, "s") for text in ["=name", *texts]
        ]
        assert {(it.value, it.data_type) for it in sheet["B"][1:]} == {(-0.5, "n")}


def test_no_separator_can_start_a_formula_in_csv(tmp_path):
    texts = ["a;=1+1", "a\t=1+1", "a|=1", "a =1"]
    export_table(pd.DataFrame({"name": texts}), tmp_path / "out.csv")
    for delimiter in ",;\t| ":
        with (tmp_path / "out.csv").open(encoding="utf-8-sig", newline="") as stream:
            assert list(csv.reader(stream, delimiter=delimiter))[1:] == [[it] for it in texts]


def test_what_looks_like_excels_escape_comes_back_as_it_was(tmp_path):
    texts = ["a_x000D_b", "_x005F_", "_x0041__x0042_", "a\rb", "a_xb"]
    export_table(pd.DataFrame({"name": texts}), tmp_path / "out.xlsx")
    assert pd.read_excel(tmp_path / "out.xlsx", engine="calamine").name.tolist() == texts


def test_control_characters_and_values_that_excel_lacks(tmp_path):
    table = pd.DataFrame(
        {"name": ["a\x00\x1bb", None], "sd": [np.inf, np.nan], "n": pd.array([None, 3], "Int64")}
    )
    export_table(table, tmp_path / "out.xlsx")
    rows = list(openpyxl.load_workbook(tmp_path / "out.xlsx")["summary"].values)
    assert rows[1:] == [("a\ufffd\ufffdb", "inf", None), (None, None, 3)]


@pytest.mark.parametrize(
    ("name", "message"),
    [("out.xls", r"\.csv or \.xlsx"), ("out", r"\.csv or \.xlsx"), ("no/out.csv", "folder")],
)
def test_a_bad_path_is_refused_and_nothing_is_made(tmp_path, name, message):
    with pytest.raises(ni.InputError, match=message):
        check_export_path(tmp_path / name)
    assert not list(tmp_path.iterdir())


def test_an_interrupt_leaves_the_existing_file_whole(tmp_path):
    class Interrupting:
        def __str__(self):
            raise KeyboardInterrupt

    target = tmp_path / "out.csv"
    target.write_text("earlier")
    with pytest.raises(KeyboardInterrupt):
        export_table(pd.DataFrame({"name": ["a", Interrupting()]}), target)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["earlier"]


def test_heavy_libraries_load_only_when_used():
    code = """
import sys
from nonignorable.reporting.export import check_export_path
assert not {"numpy", "pandas", "openpyxl"} & set(sys.modules)
import nonignorable.fit
assert not {"matplotlib", "jinja2", "xarray", "arviz", "arviz_stats"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", code], check=True)
