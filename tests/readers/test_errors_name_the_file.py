"""An error in a file says which file, once, whatever reads it."""

import pandas as pd
import pytest

import nonignorable as ni

ROWS = pd.DataFrame({"y": [0, 1] * 5, "amount": range(10), "w": [2] * 9 + ["two"]})
SAME = {"outcome": "y", "weight": "w"}


@pytest.mark.parametrize(
    ("read", "options"),
    [
        (ni.proportion, SAME),
        (ni.proportion, SAME | {"model": "proxy", "covariates": "amount"}),
        (ni.mean, SAME | {"outcome": "amount"}),
        (ni.nonresponse, {"area": "amount", "sampled": "w", "respondents": "y", "successes": "y"}),
        (ni.read_cells, SAME),
        (ni.read_frame, SAME | {"outcome": "amount"}),
    ],
)
def test_a_bad_value_is_given_with_its_file_and_column(read, options, tmp_path):
    ROWS.to_csv(tmp_path / "wave_2.csv", index=False)
    with pytest.raises(ni.InputError, match="Column 'w' has 'two'") as refused:
        read(data=tmp_path / "wave_2.csv", **options)
    assert str(refused.value).count("wave_2.csv") == 1


def test_a_file_that_is_named_already_is_not_named_again(tmp_path):
    with pytest.raises(ni.InputError) as refused:
        ni.proportion(tmp_path / "wave_2.csv", **SAME)
    assert str(refused.value).count("wave_2.csv") == 1


def test_a_data_frame_has_no_name():
    with pytest.raises(ni.InputError, match=r"if it is missing\.$"):
        ni.proportion(ROWS, **SAME)
