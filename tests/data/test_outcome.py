"""Coding a binary outcome."""

import numpy as np
import pandas as pd
import pytest

from nonignorable.data.outcome import EVENT, MISSING, NO_EVENT, NOT_APPLICABLE, code_outcome
from nonignorable.readers.table import read_table
from nonignorable.support.errors import InputError


def code(values, **keywords):
    return code_outcome(read_table(pd.DataFrame({"y": values}), labels=["y"]), "y", **keywords)


@pytest.mark.parametrize(
    ("values", "keywords", "codes", "event"),
    [
        ([1, 0, np.nan], {}, [EVENT, NO_EVENT, MISSING], "1"),
        ([True, False], {}, [1, 0], "True"),
        ([True, False], {"event": "0"}, [0, 1], "False"),
        (["TRUE", "false", "NA", ".", "nan", " "], {}, [1, 0, 2, 2, 2, 2], "TRUE"),
        (["1", "1.0", "1,0", "0,0"], {"event": True}, [1, 1, 1, 0], "1"),
        (["Yes", "Yes", " yes", "NO", "no"], {"event": "YES"}, [1, 1, 1, 0, 0], "Yes"),
        ([1, 2, 8], {"event": "1", "missing": None, "not_applicable": 8}, [1, 0, 3], "1"),
        ([1, 0, -9, 7], {"missing": np.array([-9, 7, 99])}, [1, 0, 2, 2], "1"),
        (["NA", "EU", ""], {"event": "NA"}, [1, 0, 2], "NA"),
        (["1", "NA", ""], {"not_applicable": "NA"}, [EVENT, NOT_APPLICABLE, MISSING], "1"),
        ([1, np.nan], {"not_applicable": ""}, [1, 3], "1"),
        ([0, 0], {}, [0, 0], "1"),
        ([2, 2], {"event": 1}, [0, 0], "1"),
        (["No"], {"event": "Yes"}, [0], "Yes"),
        (["insured"], {"event": "uninsured"}, [0], "uninsured"),
        (["female"], {"event": "male"}, [0], "male"),
        (["type 2"], {"event": "type 1"}, [0], "type 1"),
        ([1, 0, 5], {"among": np.array([True, True, False])}, [1, 0, 2], "1"),
    ],
)
def test_codes(values, keywords, codes, event):
    outcome = code(values, **keywords)
    assert outcome.codes.dtype == np.int8
    assert (outcome.codes.tolist(), outcome.event) == (codes, f"y = {event}")


@pytest.mark.parametrize(
    ("values", "keywords", "message"),
    [
        ([1, 2], {}, "not 0/1.*--event"),
        ([0, 1, 9], {}, "--missing"),
        ([1, 2, 2, 3], {"event": 1}, r"'1' \(1 row\), '2' \(2 rows\), '3' \(1 row\).*--missing"),
        ([1, 2], {"event": 3}, "event '3' is not a value"),
        (["Yes", "No"], {"event": "Yess"}, "Did you mean 'Yes'"),
        (["Yes"], {"event": "Yse"}, "not a value"),
        (["Yes"], {"event": "Y"}, "not a value"),
        (["Yes"], {"event": 1}, "not a value"),
        ([1], {"event": "Yes"}, "not a value"),
        ([1, 2], {"event": 1, "missing": "1.0"}, "named in both"),
        ([1, 2], {"event": [1, 2], "missing": 2}, "named in both"),
        (range(100), {"event": 1}, "and 88 more"),
    ],
)
def test_refusals(values, keywords, message):
    with pytest.raises(InputError, match=message):
        code(values, **keywords)


def test_reasons_count_each_code_within_the_mask():
    outcome = code(["1", "2", "", "NA", "3", "3.0", "8", "3"], event=1, missing=3, not_applicable=8)
    assert outcome.reasons(np.arange(8) < 7) == {
        "outcome blank": 2,
        "outcome 3 (declared missing)": 2,
        "outcome 8 (not applicable)": 1,
    }


@pytest.mark.parametrize(
    ("values", "keywords", "codes"),
    [
        ([1, 2, 3, 4, 9], {"event": [3, 4], "other": [1, 2], "missing": 9}, [0, 0, 1, 1, 2]),
        ([1, 2, 3, None, 8], {"event": 3, "other": "rest", "not_applicable": 8}, [0, 0, 1, 2, 3]),
        ([1, 2, 4], {"event": [4, 5], "other": [1, 2, 3]}, [0, 0, 1]),
        ([1, 2, 4], {"event": [4, 5], "other": ["rest"]}, [0, 0, 1]),
        ([1, 2], {"event": [4, 5], "other": [1, 2, 3]}, [0, 0]),
        ([0, 1], {"other": 0}, [0, 1]),
        (["work", "rest", "play"], {"event": "work", "other": "rest"}, [1, 0, 0]),
    ],
)
def test_several_answers(values, keywords, codes):
    assert code(values, **keywords).codes.tolist() == codes


@pytest.mark.parametrize(
    ("values", "keywords", "message"),
    [
        ([1, 2, 3], {"event": 3}, "how to count '1', '2'. Name the answers that are not the event"),
        ([1, 2, 3], {"event": 3, "other": 1}, "how to count '2'"),
        (["work", "rest", "play"], {"event": "work", "other": ["rest"]}, "how to count 'play'"),
        ([1, 2, 3], {"event": 3, "other": [2, 3]}, "named in both"),
        ([1, 2, 3], {"event": 4, "other": "rest"}, "not a value"),
        (["Poor", "Fair", "Good"], {"event": ["Poor", "Fiar"], "other": "rest"}, "mean 'Fair'"),
        ([0, 1], {"other": 1}, "Name the value"),
        ([1, 2, 3], {"other": "rest"}, "not 0/1"),
    ],
)
def test_an_unnamed_answer_is_refused(values, keywords, message):
    with pytest.raises(InputError, match=message):
        code(values, **keywords)


def test_the_rest_is_listed():
    facts = code([1, 2, 2, 3, 9, None], event=3, other="rest").facts
    assert facts["Not the event"] == "'1' (1 row), '2' (2 rows), '9' (1 row)"
