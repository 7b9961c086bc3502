"""DataFrames and the binary formats."""

import gzip
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from nonignorable.data.outcome import code_outcome
from nonignorable.readers.table import read_table
from nonignorable.support import limits
from nonignorable.support.errors import InputError

FRAME = pd.DataFrame(
    {"y": [1, 2, 2, 1.0] * 9, "area": ["01", "1", "NA", ""] * 9, "weight": [1.5, 0, np.nan, 4] * 9}
)
WRITERS = {
    "excel": lambda path: FRAME.to_excel(path, index=False, engine="openpyxl"),
    "parquet": FRAME.to_parquet,
    "stata": lambda path: pyreadstat.write_dta(FRAME, path),
    "old stata": lambda path: FRAME.to_stata(path, version=114),
    "spss": lambda path: pyreadstat.write_sav(FRAME, path),
    "compressed spss": lambda path: pyreadstat.write_sav(FRAME, path, row_compress=True),
    "zsav": lambda path: pyreadstat.write_sav(FRAME, path, compress=True),
    "xport 5": lambda path: pyreadstat.write_xport(FRAME, path, file_format_version=5),
    "xport 8": lambda path: pyreadstat.write_xport(FRAME, path, file_format_version=8),
}


def read(data, **options):
    return read_table(data, numbers=["weight"], labels=["area", "y"], options=options)


def assert_is_frame(table):
    assert_array_equal(table.numbers("weight"), FRAME.weight)
    assert table.labels("area").levels == ("01", "1", "NA")
    assert table.labels("area").codes.tolist() == [0, 1, 2, -1] * 9
    assert table.labels("y").levels == ("1", "2")
    assert table.notes == ()


@pytest.fixture(params=WRITERS)
def path(request, tmp_path):
    WRITERS[request.param](tmp_path / "data.xlsx")
    return (tmp_path / "data.xlsx").rename(tmp_path / "data.csv")


def test_formats_are_known_by_content_even_in_gzip(path):
    assert_is_frame(read(path))
    path.write_bytes(gzip.compress(path.read_bytes()))
    assert_is_frame(read(path))


def test_a_truncated_file_is_never_a_shorter_table(path):
    whole = path.read_bytes()
    for size in [*range(1, len(whole), len(whole) // 25), len(whole) - 80, len(whole) - 160]:
        path.write_bytes(whole[:size])
        try:
            table = read(path)
        except InputError:
            continue
        assert_is_frame(table)


def test_the_limit_on_rows(path, monkeypatch):
    monkeypatch.setattr(limits, "ROWS", 35)
    for data in (path, FRAME):
        with pytest.raises(InputError, match="Too many rows"):
            read(data)


@pytest.mark.parametrize("file_format", ["excel", "parquet", "stata", "spss", "sas", "xport"])
def test_text_is_refused_as_another_format(tmp_path, file_format):
    FRAME.to_csv(tmp_path / "data")
    with pytest.raises(InputError, match="another format"):
        read(tmp_path / "data", file_format=file_format)


def test_spss_labels_and_missing_codes(tmp_path):
    pyreadstat.write_sav(
        pd.DataFrame({"y": [1, 2, 7, 8, 9, np.nan]}),
        tmp_path / "a.sav",
        variable_value_labels={"y": {1: "Yes", 2: "No", 7: "Other", 8: "Other", 9: "Not asked"}},
        missing_ranges={"y": [{"lo": 7, "hi": 9}]},
    )
    table = read_table(tmp_path / "a.sav", numbers=["y"], labels=["y"], where="Y != 'Yes'")
    labels = table.labels("y")
    assert labels.levels == ("Yes", "No", "Other (7)", "Other (8)", "Not asked")
    assert [labels.find(value) for value in (2, "2.0", " no", "Other", 8)] == [1, 1, 1, None, 3]
    assert_array_equal(table.numbers("y"), [1, 2] + [np.nan] * 4)
    assert np.flatnonzero(table.keep).tolist() == [1]
    for event in ("yes", 1):
        outcome = code_outcome(table, "y", event=event, not_applicable=9)
        assert (outcome.event, outcome.codes.tolist()) == ("y = Yes", [1, 0, 2, 2, 3, 2])
    assert outcome.reasons(np.ones(6, bool)) == {
        "outcome blank": 1,
        "outcome Other (7) (declared missing)": 1,
        "outcome Other (8) (declared missing)": 1,
        "outcome Not asked (not applicable)": 1,
    }


def test_stata_missing_codes(tmp_path):
    pyreadstat.write_dta(
        pd.DataFrame({"y": [1, 0, "a", "b", np.nan]}),
        tmp_path / "a.dta",
        variable_value_labels={"y": {"a": "Refused"}},
        missing_user_values={"y": ["a", "b"]},
    )
    table = read_table(tmp_path / "a.dta", numbers=["y"], labels=["y"])
    assert table.labels("y").levels == ("0", "1", "Refused", ".b")
    assert_array_equal(table.numbers("y"), [1, 0] + [np.nan] * 3)
    assert code_outcome(table, "y", not_applicable=".b").codes.tolist() == [1, 0, 2, 3, 2]


def test_transport_zeros_and_missing_codes(tmp_path):
    path = tmp_path / "a.xpt"
    frame = pd.DataFrame({"weight": [0, 1, 2.0] * 5, "y": [1, np.nan, np.nan] * 5})
    pyreadstat.write_xport(frame, path, file_format_version=5)
    path.write_bytes(path.read_bytes().replace(b"." + bytes(7), b"R" + bytes(7), 1))
    for data in (path, pd.read_sas(path, format="xport")):
        assert_array_equal(read_table(data, numbers=["weight"]).numbers("weight"), frame.weight)
    outcome = code_outcome(read_table(path, labels=["y"]), "y", not_applicable=".r")
    assert outcome.codes[:3].tolist() == [1, 3, 2]


@pytest.fixture
def workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["About this survey"])
    for name, weight in [("2019", "1 234,5"), ("2020", "heavy")]:
        sheet = book.create_sheet(name)
        for row in [[], ["Title"], ["Area", "weight ", "y"], ["a", 1.234, 1], [], [7, weight, 0]]:
            sheet.append([None, *row])
    book.save(tmp_path / "a.xlsx")
    return tmp_path / "a.xlsx"


def test_excel_sheets_titles_and_mixed_cells(workbook):
    table = read(workbook)
    assert_array_equal(table.numbers("weight"), [1.234, 1234.5])
    assert table.labels("area").levels == ("7", "a")
    assert table.notes[0] == "Skipped 1 empty row."
    assert table.notes[1].startswith("Read sheet '2019' only")
    for sheet in ("2020", 2020, 3, "3"):
        with pytest.raises(InputError, match="'heavy' in row 6 of sheet '2020'"):
            read(workbook, sheet=sheet, header_row=3).numbers("weight")
    with pytest.raises(InputError, match="no sheet 'x'"):
        read(workbook, sheet="x")
    with pytest.raises(InputError, match="is excel, not csv"):
        read(workbook, file_format="csv")


def test_doubtful_text_in_excel_is_not_guessed(tmp_path):
    FRAME.assign(weight="2.737").to_excel(tmp_path / "a.xlsx")
    with pytest.raises(InputError, match="three decimals or mean 2737"):
        read(tmp_path / "a.xlsx").numbers("weight")
    assert read(tmp_path / "a.xlsx", thousands=".").numbers("weight")[0] == 2737


def test_a_workbook_is_checked_before_it_is_unpacked(workbook, monkeypatch):
    monkeypatch.setattr(limits, "DECOMPRESSED_BYTES", 1000)
    with pytest.raises(InputError, match="Too many bytes after decompression"):
        read(workbook)


@pytest.mark.parametrize(
    "column",
    [
        pd.Series([1, None, 0], dtype=dtype)
        for dtype in ["float32", "Int64", "Float64", "boolean", "object", "int8[pyarrow]"]
    ]
    + [
        pd.Series(["1", None, " 0 "], dtype="string"),
        pd.Series([Decimal(1), "NA", 2.0**-260]),
        pd.Series(pd.Categorical(["1", None, "0"], ["unused", "0", "1"])),
    ],
)
def test_numbers_of_every_type_leave_the_frame_alone(column):
    frame = pd.DataFrame({"x": column})
    before = frame.copy()
    numbers = read_table(frame, numbers=["x"], labels=["x"]).numbers("x")
    assert_array_equal(numbers, [1, np.nan, 0])
    numbers[:] = 5
    pd.testing.assert_frame_equal(frame, before)


def test_names_and_places_in_a_frame():
    frame = pd.DataFrame({"x": [1, "?"], "X": [3, 4], 5: [5, 6]}, pd.Index(["a", "b"], name="id"))
    table = read_table(frame, numbers=["x", "X", "5"], labels=["id"])
    assert (table.numbers("X").tolist(), table.numbers("5").tolist()) == ([3, 4], [5, 6])
    assert table.labels("id").levels == ("a", "b")
    with pytest.raises(InputError, match=r"'\?' in the row with index 'b'"):
        table.numbers("x")
    with pytest.raises(InputError, match="More than one column"):
        read_table(frame, numbers=[" x"])


def test_unused_categories_stay_and_values_are_found():
    frame = pd.DataFrame({"x": pd.Categorical(["a10", "1"], ["a10", "a2", "1", "01", "10", "2"])})
    labels = read_table(frame, labels=["x"]).labels("x")
    assert labels.levels == ("a10", "a2", "1", "01", "10", "2")
    found = [labels.find(value) for value in (1, 1.0, "1", "1.0", "01", "A2", 3)]
    assert found == [2, 2, 2, 2, 3, 1, None]


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (FRAME, {"encodng": None}, "Unknown option 'encodng'. Did you mean 'encoding'"),
        (FRAME, {"encoding": "zip"}, "Unknown encoding"),
        (FRAME, {"delimiter": ";;"}, "one character"),
        (FRAME, {"decimal": ",", "thousands": ","}, "must differ"),
        (FRAME, {"header_row": 0}, "at least 1"),
        (FRAME.head(0), {}, "no data rows"),
        (FRAME.assign(y=[[1]] * 36), {}, "holds lists"),
        ([1, 2], {}, "DataFrame or a path"),
    ],
)
def test_bad_arguments(data, options, message):
    with pytest.raises(InputError, match=message):
        read(data, **options)


@settings(derandomize=True, database=None, deadline=None, max_examples=50)
@given(st.lists(st.text("aA01.- ", max_size=4) | st.integers(-3, 12), min_size=1), st.data())
def test_labels_do_not_depend_on_row_order(values, data):
    order = data.draw(st.permutations(range(len(values))))
    frame = pd.DataFrame({"x": values})
    first, second = (read_table(f, labels=["x"]).labels("x") for f in (frame, frame.iloc[order]))
    assert first.levels == second.levels
    assert_array_equal(first.codes[order], second.codes)
    assert [first.find(level) for level in first.levels] == list(range(len(first.levels)))
