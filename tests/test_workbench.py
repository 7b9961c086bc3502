"""The comparing functions, given what they do not expect."""

import pytest
from support import cells, people

import nonignorable as ni

COUNTS, WEIGHTS = [[9, 3], [1, 4]], [20, 2]
MODEL = ni.models.NonignorableSelection(cells(COUNTS, WEIGHTS))
FIT = ni.sample(MODEL, draws=50)


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        (ni.compare, [FIT], "two fits or more"),
        (ni.compare, [[FIT, MODEL]], "Cannot compare a NonignorableSelection"),
        (ni.compare, [{"ours": FIT, "theirs": "fit.nc"}], "Cannot compare a str"),
        (ni.prior_check, [MODEL.data], "model is a Cells"),
        (ni.compare_samplers, [MODEL.data], "model is a Cells"),
        (ni.compare_samplers, [FIT, "gibbs"], "needs two samplers"),
        (ni.prior_sensitivity, [FIT, None], "function is a Fit"),
    ],
)
def test_the_wrong_object_is_named(function, arguments, message):
    with pytest.raises(ni.InputError, match=message):
        function(*arguments)


def test_a_finding_shows_its_table_and_its_sentence():
    finding = ni.compare({"<ours>": FIT, "theirs": FIT.baseline()})
    assert "<ours>" in repr(finding)
    assert repr(finding).endswith(finding.message)
    assert "&lt;ours&gt;" in finding._repr_html_()


def test_a_tipping_point_takes_a_domain_by_its_number():
    rows = people(COUNTS, WEIGHTS, 7)
    rows["y"] = rows["y"].where(rows.index % 4 > 0)
    fit = ni.proportion(rows, outcome="y", weight="w", by="d", shift=(0, 0.5), draws=50)
    assert fit.tipping_point(domain=7).table.equals(fit.tipping_point(domain="7").table)
