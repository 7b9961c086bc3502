"""Merged cells, and workbooks that are small on disk and huge in memory."""

import openpyxl
import pandas as pd
import pytest
from support import texts

from nonignorable.readers.table import read_table
from nonignorable.support.errors import InputError


@pytest.mark.parametrize("name", ["a.xlsx", "a.ods"])
def test_a_merged_cell_stands_for_the_rows_that_it_covers_and_no_others(tmp_path, name):
    index = pd.MultiIndex.from_arrays([list("aaabcc"), range(6)], names=["g", "id"])
    frame = pd.DataFrame({"note": ["x", None, None, "y", None, None], "w": 1}, index)
    frame.to_excel(tmp_path / name, merge_cells=True, startrow=2, startcol=1)
    table = read_table(tmp_path / name, labels=["g", "note"])
    assert texts(table.labels("g")) == list("aaabcc")
    assert texts(table.labels("note")) == ["x", None, None, "y", None, None]
    assert table.notes == (
        "In column 'g', a merged cell's value was used on 3 more of the rows that it covers.",
    )


def test_a_value_in_the_last_cell_is_refused_and_python_lives(tmp_path):
    book = openpyxl.Workbook()
    for cell, value in {"A1": "w", "A2": 5, "XFD1048576": 1}.items():
        book.active[cell] = value
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(InputError, match="A value far from the others"):
        read_table(tmp_path / "a.xlsx", numbers=["w"])
