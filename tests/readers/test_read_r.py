"""R's files. `data/r/write.R` writes them."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from support import DATA, texts

from nonignorable.readers.table import read_table
from nonignorable.support.errors import InputError

FOLDER = DATA / "r"


@pytest.fixture(params=["people.rds", "version_2.rds"])
def people(request):
    return FOLDER / request.param


@pytest.mark.parametrize(
    ("column", "expected"),
    [
        ("y", ["True", "False", None, "True"]),
        ("count", ["3", None, "1", "2"]),
        ("id", ["1", "2", "3", "4"]),
        ("town", ["Genève", None, "NA", "Zürich"]),
        ("size", ["small", "large", None, "small"]),
        ("day", ["2020-02-29", None, "1969-12-31", "2020-02-29"]),
        ("moment", ["2020-01-01 12:30:00", None, None, None]),
        ("long", ["9007199254740993", "9007199254740992", None, "1"]),
        ("answer", ["Yes", "No", "Refused", "Yes"]),
    ],
)
def test_labels_of_each_class(people, column, expected):
    assert texts(read_table(people, labels=[column]).labels(column)) == expected


def test_numbers_and_declared_missing_codes(people):
    table = read_table(people, numbers=["weight", "count", "answer"], labels=["size"])
    assert_array_equal(table.numbers("weight"), [1.5, 2, np.nan, 4])
    assert_array_equal(table.numbers("count"), [3, np.nan, 1, 2])
    assert_array_equal(table.numbers("answer"), [1, 2, np.nan, 1])
    assert table.labels("size").levels == ("small", "middling", "large")


@pytest.mark.parametrize("column", ["size", "day"])
def test_neither_a_factor_nor_a_date_is_taken_for_its_code(people, column):
    with pytest.raises(InputError, match="not a number"):
        read_table(people, numbers=[column]).numbers(column)


@pytest.mark.parametrize("column", ["nested", "matrix"])
def test_compound_columns_are_refused(people, column):
    with pytest.raises(InputError, match="compound values"):
        read_table(people, labels=[column])


def test_a_workspace_gives_the_one_frame_that_fits_or_is_named():
    def weight(*more, **options):
        path, names = FOLDER / "workspace.RData", ["weight", *more]
        return read_table(path, numbers=names, options=options).numbers("weight").item()

    assert (weight("extra"), weight(sheet="first")) == (20, 10)
    with pytest.raises(InputError, match="'first', 'second' all have the named columns"):
        weight()
    with pytest.raises(InputError, match="Did you mean 'first'"):
        weight(sheet="frist")
    with pytest.raises(InputError, match="holds no data frame"):
        read_table(FOLDER / "vector.rds", numbers=["y"])


def test_a_truncated_file_is_refused(people, tmp_path):
    whole = people.read_bytes()
    for size in range(8, len(whole) - 1, len(whole) // 20):
        (tmp_path / "cut.rds").write_bytes(whole[:size])
        with pytest.raises(InputError, match="truncated"):
            read_table(tmp_path / "cut.rds", numbers=["weight"])


def test_a_file_saved_as_text_is_read():
    table = read_table(DATA / "inputs" / "ascii.rds", numbers=["y", "w"])
    assert set(table.numbers("y")) == {0, 1}


def test_a_raw_vector_is_named_as_the_cause():
    with pytest.raises(InputError, match="R's type 'raw'"):
        read_table(DATA / "inputs" / "with_raw.RData", numbers=["w"])


def test_numbers_that_r_has_yet_to_make_text_are_spelt_as_it_would():
    labels = read_table(DATA / "inputs" / "deferred.rds", labels=["g"]).labels("g")
    assert dict(zip(labels.levels, labels.counts(), strict=True)) == {
        "1": 92,
        "2": 89,
        "100000": 79,
    }
