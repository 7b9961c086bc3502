"""Row filters."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nonignorable.readers.table import read_table
from nonignorable.support.errors import InputError

FRAME = pd.DataFrame(
    {
        "age": [20, 30, 80, 81, np.nan],
        "sex": ["F", "M", "f ", None, "M"],
        "home area": ["01", "1", "NA", "a and b", "01"],
        "visits.2020": ["1", "NA", "2", "-3", "1.0"],
    }
)


@pytest.mark.parametrize("numbers", [[], ["age"]])
@pytest.mark.parametrize(
    ("where", "rows"),
    [
        ("age >= 30 and age <= 80", [1, 2]),
        ("30 <= AGE <= 80", [1, 2]),
        ("age >= 30 & sex = 'M'", [1]),
        (["age > 20", "sex == 'F'"], [2]),
        ("age != 30", [0, 2, 3]),
        ("not age < 80", [2, 3]),
        ("not (age < 80 and sex == 'F')", [1, 2, 3, 4]),
        ('age > 80 OR sex == "M"', [1, 3, 4]),
        ("age in (20, 81.0)", [0, 3]),
        ("sex not in ['F']", [1, 4]),
        ("`home area` == '01'", [0, 4]),
        ("`home area` == 01", [0, 4]),
        ("`home area` == 1", [1]),
        ("`home area` in ('NA', 'a and b')", [2, 3]),
        ("visits.2020 != 1", [2, 3]),
        ("visits.2020 < -2.5e0", [3]),
        ("visits.2020 < age", [0, 2, 3]),
    ],
)
def test_rows_are_marked_and_not_removed(where, rows, numbers):
    table = read_table(FRAME, numbers=numbers, where=where)
    assert (table.rows, np.flatnonzero(table.keep).tolist(), table.notes) == (5, rows, ())


def test_no_filter():
    assert read_table(FRAME).keep is None
    assert read_table(FRAME, where=[]).keep is None


def test_a_value_that_never_occurs_is_noted():
    assert "'Male'" in read_table(FRAME, where="sex != 'Male'").notes[0]


@pytest.mark.parametrize(
    "where",
    ["len(sex) > 0", "age + 1 > 2", "age[0] > 1", "age", "1 < 2", "age >", "", "sex == F",
     "sex > 'F'", "age is None", "age > 1 # or less", "(" * 500, "not " * 5000 + "age > 1",
     "~" * 150 + "age > 1"],
    ids=lambda where: where[:20],
)  # fmt: skip
def test_only_comparisons_are_accepted(where):
    with pytest.raises(InputError, match="Cannot use the filter"):
        read_table(FRAME, where=where)


@pytest.mark.parametrize(
    ("where", "message"),
    [("agee > 1", "Did you mean 'age'"), ("sex > 1", "not a number"), ("age > 99", "No row")],
)
def test_filters_that_do_not_fit_the_data(where, message):
    with pytest.raises(InputError, match=message):
        read_table(FRAME, where=where)


GRID = pd.DataFrame([(a, b) for a in (0, 1, 2, None) for b in (0, 1, 2, None)], columns=["a", "b"])
CONDITIONS = st.recursive(
    st.builds(
        "({} {} {})".format,
        st.sampled_from("ab"),
        st.sampled_from(["<", "<=", "==", "!=", ">", ">="]),
        st.integers(0, 2),
    ),
    lambda inner: (
        st.builds("({} {} {})".format, inner, st.sampled_from("&|"), inner)
        | st.builds("(~{})".format, inner)
    ),
    max_leaves=5,
)


@settings(derandomize=True, database=None, deadline=None, max_examples=60)
@given(CONDITIONS)
def test_blanks_follow_the_three_valued_logic_of_pandas(where):
    expected = GRID.astype("Int64").eval(where, engine="python").fillna(False).tolist()
    if any(expected):
        assert read_table(GRID, where=where).keep.tolist() == expected
    else:
        with pytest.raises(InputError, match="No row"):
            read_table(GRID, where=where)
