"""A sample and a frame that code, filter or count the same things differently."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from support import SAMPLE, UNITS, regression

import nonignorable as ni

CODED = [own.assign(kind=(own.kind == "a") + 1) for own in (SAMPLE, UNITS)]
CELLS = UNITS.groupby(["area", "kind"]).size().rename("people").reset_index()
CELLS["share"] = CELLS.people / CELLS.groupby("area").people.transform("sum")


def fitted(sample=SAMPLE, **options):
    return regression(sample, outcome="z", **options)


def said(fit):
    return " ".join(it for it in fit.warnings if "converged" not in it)


@pytest.fixture
def labelled(tmp_path):
    def write(rows, name, missing=None, **labels):
        path = tmp_path / f"{name}.sav"
        pyreadstat.write_sav(rows, path, variable_value_labels=labels, missing_ranges=missing)
        return path

    return write


def test_value_labels_match_plain_codes_without_a_word(labelled):
    sample = labelled(CODED[0], "sample", kind={1: "Town", 2: "Farm"})
    assert "kind" not in said(fitted(sample, frame=CODED[1], covariates="x + C(kind)"))


def test_other_labels_for_the_same_codes_are_shown(labelled):
    sample = labelled(CODED[0], "sample", kind={1: "Town", 2: "Farm"})
    frame = labelled(CODED[1], "frame", kind={1: "Rural", 2: "Urban"})
    note = said(fitted(sample, frame=frame))
    assert "check that its codes mean the same" in note
    assert "'Town' as 'Rural'" in note


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"covariates": "I(kind == 1)"}, "'Town' is 1 in the sample and 2 in the frame"),
        ({"where": "kind > 1"}, "leaves out 'Town' of 'kind' in the sample"),
        ({"where": "kind != 1 and x > 0"}, "leaves out 'Town' of 'kind' in the sample"),
    ],
)
def test_codes_that_are_reversed_in_the_frame_are_not_used(options, cause, labelled):
    sample = labelled(CODED[0], "sample", kind={1: "Town", 2: "Farm"})
    frame = labelled(CODED[1].eval("kind = 3 - kind"), "frame", kind={2: "Town", 1: "Farm"})
    with pytest.raises(ni.InputError, match=cause):
        fitted(sample, frame=frame, **options)


def test_a_filter_by_a_label_that_the_frame_lacks_is_refused(labelled):
    sample = labelled(CODED[0], "sample", kind={1: "Town", 2: "Farm"})
    options = {"frame": CODED[1], "covariates": "x", "by": "kind"}
    with pytest.raises(ni.InputError, match="but keeps '1' in the frame"):
        fitted(sample, where="kind != 'Town'", **options)
    by_code = fitted(sample, where="kind != 1", **options)
    assert by_code.describe().population.sum() == (UNITS.kind == "a").sum()


def test_a_code_that_only_the_sample_declares_missing_is_found_in_the_frame(labelled):
    sample = labelled(SAMPLE, "sample", {"x": [98]}, x={98: "Refused"})
    frame = UNITS.assign(x=np.where(np.arange(len(UNITS)) < 7, 98, UNITS.x))
    assert "is 98 in 7 rows of the frame" in said(fitted(sample, frame=frame))
    assert "98" not in said(fitted(sample))


def test_dates_are_not_a_factor_in_silence():
    days = {area: pd.Timestamp(2020, 1, 1 + int(area[1:])) for area in UNITS.area.unique()}
    sample, frame = (own.assign(day=own.area.map(days)) for own in (SAMPLE, UNITS))
    options = {"frame": frame, "by": None, "pool": None}
    assert "holds dates" in said(fitted(sample, covariates="day", **options))
    assert "holds dates" not in said(fitted(sample, covariates="C(day)", **options))


def test_a_proxy_sees_only_the_sampled_rows_that_satisfy_the_frames_filter():
    first, second = (
        fitted(model="proxy", pool=None, by=None, **{keyword: "x > 50"}).summary()
        for keyword in ("where", "frame_where")
    )
    pd.testing.assert_frame_equal(first, second)


def test_the_weighted_estimate_is_of_the_rows_that_satisfy_the_frames_filter():
    fit, rows = fitted(frame_where="x > 55"), SAMPLE[SAMPLE.x > 55]
    found = fit.summary(quantities="mu").set_index("domain").hajek
    for domain, own in {"A1": rows[rows.area == "A1"], "all": rows}.items():
        assert found[domain] == pytest.approx(np.average(own.z, weights=own.weight))
    assert not said(fit)


def test_few_rows_that_satisfy_the_frames_filter_are_not_judged_as_the_whole_sample():
    fit = regression(frame_where="x > 66")
    table = fit.summary(quantities="p").set_index("domain")
    assert table.n["all"] == len(SAMPLE)
    assert set(table.reliability) == {"suppress: n below 30"}
    assert not said(fit)


@pytest.mark.parametrize("name", ["share", "s"])
def test_shares_within_domains_need_not_add_up_exactly(name):
    cells = CELLS.assign(**{name: CELLS.share * np.where(CELLS.area == "A0", 0.8, 1.03)})
    fit = fitted(frame=cells[["area", "kind", name]], frame_count=name, covariates="kind")
    assert "all" not in fit.summary(quantities="mu").domain.tolist()


def test_a_part_of_the_shares_within_domains_is_not_added_up_in_silence():
    cells = CELLS.assign(share=CELLS.share * 0.6, s=CELLS.share * 0.6)
    with pytest.raises(ni.InputError, match=r"named like shares, but adds up to 3\.6"):
        fitted(frame=cells, frame_count="share", covariates="kind")
    assert "relative sizes" in said(fitted(frame=cells, frame_count="s", covariates="kind"))


def test_a_spare_column_of_counts_does_not_make_cells_a_survey():
    units = UNITS.assign(x=UNITS.x.round())
    cells = units.groupby(["area", "kind", "x"]).size().rename("n").reset_index()
    cells["projected"] = cells.n * 1.013
    fit = fitted(frame=cells, frame_count="projected", by=None, pool=None)
    assert "cells" in fit.facts["Frame"]


def test_predict_says_when_the_fits_column_of_counts_is_absent():
    fit = fitted(frame=CELLS, frame_count="people", covariates="kind")
    renamed = CELLS.rename(columns={"people": "in_2030"})
    assert "lacks the fit's column 'people'" in said(fit.predict(renamed))
    assert not said(fit.predict(renamed, frame_count="in_2030"))
    assert not said(fit.predict(UNITS))
