"""Data frames of any library, and columns of unusual types."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from support import NHANES, texts

import nonignorable as ni
from nonignorable.readers.table import read_table
from nonignorable.support.errors import InputError


class Stream:
    """Nothing but Arrow's stream interface."""

    def __init__(self, frame):
        self.__arrow_c_stream__ = pa.table(frame).__arrow_c_stream__


def in_parquet(frame, folder):
    frame.to_parquet(folder / "a.parquet")
    return folder / "a.parquet"


FORMS = {
    "pandas": lambda frame, folder: frame,
    "arrow": lambda frame, folder: pa.table(frame),
    "stream": lambda frame, folder: Stream(frame),
    "parquet": in_parquet,
    "polars": lambda frame, folder: pl.from_pandas(frame),
}


@pytest.fixture(params=FORMS)
def as_form(request, tmp_path):
    return lambda frame: FORMS[request.param](frame, tmp_path)


def test_each_function_gives_the_same_fit(as_form, nhanes, nfies, towns):
    calls = [
        (ni.proportion, nhanes, NHANES | {"by": "agecat", "where": "race != 2"}),
        (ni.nonresponse, nfies, {"stasny": True}),
        (ni.mean, towns, {"outcome": "RMT85", "size": "P75", "model": "pfeffermann"}),
    ]
    for function, frame, options in calls:
        found, expected = (function(it, **options, draws=50) for it in (as_form(frame), frame))
        pd.testing.assert_frame_equal(found.summary(), expected.summary())


@pytest.mark.parametrize("dtype", ["float32", "Float32", "float[pyarrow]"])
def test_single_precision_is_the_decimal_that_was_written(as_form, dtype):
    frame = pd.DataFrame({"x": pd.Series([1.3, 1.2, None, 1e-3], dtype=dtype)})
    for where in ("x >= 1.3", "x == 1.3"):
        table = read_table(as_form(frame), labels=["x"], where=where)
        assert table.keep.tolist() == [True, False, False, False]
    assert texts(table.labels("x")) == ["1.3", "1.2", None, "0.001"]


def test_long_identifiers_beside_a_blank_stay_distinct(as_form):
    frame = pd.DataFrame({"x": pd.array([2**53, 2**53 + 1, None], "Int64")})
    labels = read_table(as_form(frame), labels=["x"]).labels("x")
    assert texts(labels) == [str(2**53), str(2**53 + 1), None]


@pytest.mark.parametrize("form", ["pandas", "arrow", "parquet"])
def test_ordered_categories_keep_their_order(form, tmp_path):
    order = ["low", "middle", "high"]
    frame = pd.DataFrame({"x": pd.Categorical(order[::-1], order, ordered=True)})
    labels = read_table(FORMS[form](frame, tmp_path), labels=["x"]).labels("x")
    assert (list(labels.levels), texts(labels)) == (order, order[::-1])


def test_a_polars_enum_keeps_its_order_and_a_lazy_frame_is_explained():
    frame = pl.DataFrame({"x": pl.Series(["high", "low"], dtype=pl.Enum(["low", "high"]))})
    assert read_table(frame, labels=["x"]).labels("x").levels == ("low", "high")
    with pytest.raises(InputError, match=r"Convert it with `\.collect\(\)`"):
        read_table(frame.lazy(), labels=["x"])


@pytest.mark.parametrize("convert", [pd.DataFrame, pa.table])
def test_intervals_keep_their_order(convert):
    ages = pd.cut([50, -7, 7, -2], [-10, -5, 0, 10, 100])
    frame = pd.DataFrame({"x": ages, "y": [0, 1, 1, 0], "w": 5})
    table = ni.read_cells(convert(frame), outcome="y", weight="w", by="x")
    assert table.domains == ("(-10, -5]", "(-5, 0]", "(0, 10]", "(10, 100]")


@pytest.mark.parametrize("dtype", [">f8", ">f4", ">i4", ">u2"])
def test_big_endian_columns(dtype):
    frame = pd.DataFrame({"x": np.array([3, 1, 3], dtype)})
    table = read_table(frame, numbers=["x"], labels=["x"])
    assert (table.numbers("x").tolist(), texts(table.labels("x"))) == ([3, 1, 3], ["3", "1", "3"])


def test_index_levels_that_are_named_by_numbers():
    index = pd.MultiIndex.from_arrays([["a", "b"], ["c", "d"]], names=[1, 0])
    table = read_table(pd.DataFrame({"x": [1, 2]}, index), labels=[0, 1])
    assert (texts(table.labels(1)), texts(table.labels(0))) == (["a", "b"], ["c", "d"])


def test_labels_that_differ_after_a_nul_stay_distinct():
    frame = pd.DataFrame({"x": pd.Series(["a\0b", "a\0c", "\ud800"], dtype=object)})
    assert texts(read_table(frame, labels=["x"]).labels("x")) == ["a\0b", "a\0c", "\\ud800"]
