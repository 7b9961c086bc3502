"""Declared types, what a frame's counts are, and frames that differ from their sample."""

import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from support import DATA, SAMPLE, UNITS, regression

import nonignorable as ni

INPUTS = DATA / "inputs"
PEOPLE, REGISTER, POLL, CELLS = (
    pd.read_csv(INPUTS / f"{name}.csv") for name in ("people", "register", "poll", "cells")
)
QUICK = {"draws": 250, "chains": 2}
BY_REGION = {"by": "region", "pool": True}


def people(covariates, sample=PEOPLE, frame=REGISTER, outcome="y", **options):
    return ni.mean(sample, outcome=outcome, covariates=covariates, frame=frame, **QUICK | options)


def poll(covariates, frame=CELLS, count="N", sample=POLL, **options):
    frame = INPUTS / f"{frame}.csv" if isinstance(frame, str) else frame
    options = {"frame": frame, "frame_count": count} | QUICK | options
    return ni.proportion(sample, outcome="yes", covariates=covariates, **options)


def overall(fit, column="mean"):
    return fit.summary(quantities=fit.model.quantities()[0]).set_index("domain").at["all", column]


def assert_gives(fit, expected, rounding):
    assert overall(fit) == pytest.approx(expected, abs=rounding + 4 * overall(fit, "mcse"))


def said(fit):
    usual = ("converged", "There are no weights")
    return " ".join(it for it in fit.warnings if not any(text in it for text in usual))


def same(first, second):
    means = [it.summary(quantities=it.model.quantities()[0])["mean"] for it in (first, second)]
    np.testing.assert_allclose(*means, rtol=1e-4)


@pytest.mark.parametrize(
    ("formula", "expected"),
    [("0 + age + sex + 1", 13.45), ("I(30 < age < 60)", 15.96), ("age + age**2", 13.46)],
)
def test_a_formula_gives_its_right_mean(formula, expected):
    fit = people(formula)
    assert_gives(fit, expected, 0.01)
    assert ("write I(age ** 2)" in said(fit)) == ("**" in formula)


@pytest.mark.parametrize(
    "formula", ["sex/edu", "sex:(edu + C(race))", "sex + sex:edu + edu", "T(race, 2)"]
)
def test_nested_factors_give_the_poststratified_mean(formula):
    names = [name for name in ("sex", "edu", "race") if name in formula]
    by_hand = REGISTER.join(PEOPLE.groupby(names).y.mean(), on=names).y.mean()
    additive = 0.03 * ("+ C" in formula)
    assert_gives(people(formula, prior={"b": "Normal(0, 100)"}), by_hand, 0.01 + additive)


@pytest.mark.parametrize("formula", ["age + (1 | _STATE)", "bs(age, df=4) * sex"])
def test_underscores_and_crossed_curves_fit(formula):
    assert said(fit := people(formula)) == ""
    assert 13 < overall(fit) < 16


def _written(suffix, write):
    def convert(rows, path):
        write(rows, path := path.with_suffix(suffix))
        return path

    return convert


def _text(rows):
    return rows.astype({"race": str})


def _categories(rows):
    return rows.astype({"race": "category"})


DECLARED = {
    "text": lambda rows, path: _text(rows),
    "categorical": lambda rows, path: _categories(rows),
    "Arrow text": lambda rows, path: pa.table(_text(rows)),
    "Arrow dictionary": lambda rows, path: pa.table(_categories(rows)),
    "Parquet": _written(".parquet", lambda rows, path: _categories(_text(rows)).to_parquet(path)),
    "Parquet integers": _written(".parquet", lambda rows, path: _categories(rows).to_parquet(path)),
    "Parquet text": _written(".parquet", lambda rows, path: _text(rows).to_parquet(path)),
    "Excel text": _written(".xlsx", lambda rows, path: _text(rows).to_excel(path)),
    "Stata text": _written(".dta", lambda rows, path: _text(rows).to_stata(path)),
}


@pytest.mark.parametrize("kind", DECLARED)
@pytest.mark.parametrize("side", ["sample", "frame"])
def test_a_type_in_either_file_makes_digits_a_factor(kind, side, tmp_path):
    rows = {"sample": PEOPLE[["race", "z"]], "frame": REGISTER[["race"]]}[side]
    fit = people("race", outcome="z", draws=10, **{side: DECLARED[kind](rows, tmp_path / "rows")})
    assert fit.model.data.terms == tuple(
        f"race[{level}]" for level in sorted(REGISTER.race.unique())[1:]
    )
    assert said(fit) == ""


def test_an_r_factor_of_digits_is_a_factor():
    assert_gives(people("race", INPUTS / "people.rds", INPUTS / "register.rds", "z"), 24.65, 0.01)


def test_a_type_decides_without_a_frame_too(nfies):
    areas = ni.read_areas(nfies.assign(kind=["1", "2", "3"] * 8), covariates="kind")
    assert areas.covariates.terms == ("kind[2]", "kind[3]")


def test_a_doubtful_type_gets_a_note_that_the_formula_can_settle(tmp_path):
    REGISTER.assign(race="0" + REGISTER.race.astype(str)).to_csv(padded := tmp_path / "frame.csv")
    assert "'race' looks like codes, and was taken as an amount" in said(
        people("race", frame=padded)
    )
    assert said(people("I(race)", frame=padded)) == ""
    halves = [it.assign(age=(it.age / 2).astype(str)) for it in (PEOPLE, REGISTER)]
    fit = people("age", *halves)
    assert "as text, and was taken as an amount" in said(fit)
    same(fit, people("age"))
    same(people("log(age)", frame=REGISTER.astype({"age": str})), people("log(age)"))
    with pytest.raises(ni.InputError, match=r"If they are amounts, write I\(age\)"):
        people("age", frame=REGISTER.astype({"age": str}))


def test_stray_codes_are_noted_in_either_file():
    coded = pd.read_csv(INPUTS / "people_999.csv")
    assert "has 999 in 6 rows" in said(people("age", coded, outcome="v"))
    clean = people("age", coded, outcome="v", where="age not in (999)")
    assert said(clean) == ""
    assert_gives(clean, 16.32, 0.01)
    assert "far outside the frame's" in said(people("age", coded.replace(999, 99), outcome="v"))
    refused = REGISTER.assign(age=REGISTER.age.where(REGISTER.index > 9, -9))
    assert "In the frame: Column 'age' has -9 in 10 rows" in said(people("age", frame=refused))


@pytest.mark.parametrize("model", ["proxy", None])
@pytest.mark.parametrize("unit", [0.01, 12])
def test_two_units_of_measure_are_noted(model, unit):
    frame = REGISTER.assign(age=REGISTER.age * unit)
    assert "'age' runs from" in said(people("age", frame=frame, model=model))


def test_the_means_of_cells_are_no_range():
    means = REGISTER.groupby("edu").agg(age=("age", "mean"), N=("age", "size"))
    options = {"frame_count": "N", "by": "edu", "pool": True}
    assert "the frame's range" not in said(people("age", frame=means, **options))
    assert "the frame's range" in said(
        people("age", frame=means.eval("age = age / 100"), **options)
    )


def test_another_frame_is_checked_as_the_first_was():
    fit = people("age")
    assert "same unit of measure" in said(fit.predict(REGISTER.assign(age=REGISTER.age / 100)))
    assert said(fit.predict(REGISTER, frame_where="age < 30")) == ""
    fit = poll("age + sex", **BY_REGION)
    with pytest.raises(ni.InputError, match=r"cells_totals.csv: Rows of totals"):
        fit.predict(INPUTS / "cells_totals.csv")
    within = fit.predict(INPUTS / "cells_within.csv", frame_count="share").summary(quantities="p")
    np.testing.assert_allclose(within["mean"], fit.summary(quantities="p")["mean"][:4], atol=1e-4)
    with pytest.raises(ni.InputError, match="shares within each region"):
        fit.predict(INPUTS / "cells_within.csv", by=[], frame_count="share")


@pytest.mark.parametrize("formula", ["(1 | age) + region + sex", "age + sex", "region"])
def test_rows_of_totals_are_refused_in_any_column(formula):
    with pytest.raises(ni.InputError, match=r"cells_totals.csv: .* 'age' has 'Total' \(8 rows\)"):
        poll(formula, "cells_totals")


def test_the_advice_on_totals_works():
    fit = poll("(1 | age) + region + sex", "cells_totals", frame_where="age not in ('Total')")
    assert_gives(fit, 0.321, 0.001)
    years = {"18-34": 26, "35-64": 50, "65+": 75}
    totals = pd.read_csv(INPUTS / "cells_totals.csv").replace(years)
    fit = poll("age", totals, sample=POLL.replace(years), frame_where="age != 'Total'")
    assert fit.model.data.terms == ("age",)


def test_a_total_under_another_name_is_known_by_its_sum():
    totals = pd.read_csv(INPUTS / "cells_totals.csv").replace("Total", "999")
    with pytest.raises(ni.InputError, match="'age' is '999' count as many units as all the others"):
        poll("(1 | age) + sex", totals)
    assert "count as many units as all the others" in said(poll("sex", totals))
    assert "'age' is blank count as many" in said(poll("sex", totals.replace("999", None)))


def test_shares_within_domains_give_no_overall_estimate(tmp_path):
    fit, counted = (
        poll("age + sex", "cells_within", "share", **BY_REGION),
        poll("age + sex", **BY_REGION),
    )
    assert_gives(counted, 0.320, 0.001)
    fit.save(tmp_path / "fit.nc")
    rows = ni.load(tmp_path / "fit.nc").summary().query("quantity == 'p'")
    assert rows.domain.tolist() == ["East", "North", "South", "West"]
    np.testing.assert_allclose(rows["mean"], counted.summary(quantities="p")["mean"][:4], atol=0.01)
    assert "no estimate for 'all'" in said(fit)
    for options in ({}, {"by": "sex"}):
        with pytest.raises(ni.InputError, match="shares within each region"):
            poll("age + sex", "cells_within", "share", **options)


@pytest.mark.parametrize("factor", [1, 0.01, 11214.52])
def test_percentages_and_fractional_counts_are_no_survey(factor):
    cells = pd.read_csv(INPUTS / "cells_percent.csv")
    fit = poll("age + region", cells.assign(pct=cells.pct * factor), "pct")
    assert_gives(fit, 0.316, 0.001)
    assert overall(fit, "sd") == pytest.approx(0.023, abs=0.003)
    assert (fit.model.quantities(), said(fit)) == (["p", "P"] if factor > 1 else ["p"], "")


@pytest.mark.parametrize("names", [["age"], ["age", "sex"]])
def test_fractional_counts_by_single_years_are_no_survey(names):
    cells = (1.01 * REGISTER.groupby(names).size()).reset_index(name="N")
    assert not people(names, frame=cells, frame_count="N").model.data.from_survey


def test_shares_within_groups_are_found_in_other_forms():
    cells = pd.concat([CELLS.assign(town=town, N=CELLS.N + 999 * town) for town in (1, 2)])
    within = 100 * cells.N / cells.groupby(["region", "sex", "town"]).N.transform("sum")
    with pytest.raises(ni.InputError, match="holds shares within each"):
        poll("age + sex + region", cells.assign(N=within))
    whole = CELLS.assign(pct=(100 * CELLS.N / CELLS.groupby("region").N.transform("sum")).round())
    assert poll("age + sex", whole, "pct", **BY_REGION).model.quantities() == ["p"]
    with pytest.raises(ni.InputError, match="is named like shares"):
        poll("age + sex", whole.assign(pct=whole.pct + 3), "pct")
    as_survey = poll("age + region", "cells_within", None, frame_weight="share")
    assert "the same sum within each region" in said(as_survey)


def test_blanks_that_a_filter_takes_from_the_frame_are_noted():
    frame = REGISTER.assign(age=REGISTER.age.where(REGISTER.index > 6))
    assert "'age' is blank in 7 rows, which the filter" in said(
        people("age", frame=frame, where="age > 25")
    )


def test_one_code_with_two_value_labels_is_not_matched(tmp_path):
    for name, rows, order in (("sample", PEOPLE, 1), ("frame", REGISTER, -1)):
        edu = pd.Categorical(rows.edu, ["low", "mid", "high"][::order])
        rows.drop(columns="_STATE").assign(edu=edu).to_stata(tmp_path / f"{name}.dta")
    files = tmp_path / "sample.dta", tmp_path / "frame.dta"
    with pytest.raises(ni.InputError, match="leaves out 'high' of 'edu' in the sample"):
        people("age", *files, by="edu", where="edu == 0")


def test_a_surveys_weights_are_no_counts():
    survey = REGISTER[:300].assign(w=np.random.default_rng(0).uniform(5, 15, 300))
    assert people("sex + edu", frame=survey, frame_count="w").model.data.from_survey
    with pytest.raises(ni.InputError, match="For a survey, name it as frame_weight="):
        people("sex + edu", frame=survey.assign(w=survey.w / survey.w.sum()), frame_count="w")
    whole = survey.assign(weight=survey.w.round())
    assert "If it holds a survey's weights" in said(
        people("sex", frame=whole, frame_count="weight")
    )


def test_a_reference_survey_may_have_blanks_and_says_what_it_assumes():
    survey = REGISTER[:600].assign(w=5, age=REGISTER.age[:600].where(lambda age: age.index % 6 > 0))
    fit = people("age", frame=survey, frame_weight="w")
    assert "taken as independent; 100 more age blank" in fit.facts["Frame"]
    assert fit.facts["Population N"].startswith("3,000")
    same(fit, people("age", frame=survey.dropna().assign(w=6), frame_weight="w"))
    assert "clusters" not in said(fit)
    clustered = survey.assign(SDMVPSU=survey.index // 20)
    assert "clusters, in 'SDMVPSU'" in said(people("age", frame=clustered, frame_weight="w"))


def test_years_are_filtered_in_the_frame_alone(run):
    assert "'2020', '2021', and their counts were added up" in said(poll("age", "cells_years"))
    files = [str(INPUTS / "poll.csv"), "--frame", str(INPUTS / "cells_years.csv")]
    command = "proportion --outcome yes --covariates age --frame-count N --draws 50"
    assert "1,122,652" in run(command, *files, "--frame-where", "year == 2021")
    refusal = run(command, *files, "--where", "year == 2021", status=2)
    assert all(text in refusal for text in ("poll.csv: There is no column 'year'", "--frame-where"))
    assert "cells_years.csv: There is no" in run(
        command, *files, "--frame-where", "t > 1", status=2
    )


def test_a_frame_narrowed_by_a_covariate_does_not_count_the_sample():
    fit = people("age", frame_where="age > 40")
    assert not fit.model.data.counted
    assert_gives(fit, overall(people("age").predict(REGISTER[REGISTER.age > 40])), 0.03)
    women = {"frame_where": "sex == 'F'"}
    assert said(fit) == said(people("age + sex", **women)) == ""
    assert "its column has no term" in said(people("age", **women))
    both = people("age", where="sex == 'F'", **women)
    assert (both.model.data.counted, said(both)) == (True, "")
    assert poll("age", "cells_totals", frame_where="age != 'Total'").model.data.counted


def test_the_frame_has_a_sheet_of_its_own(tmp_path):
    with pd.ExcelWriter(book := tmp_path / "both.xlsx") as writer:
        PEOPLE.to_excel(writer, sheet_name="sample")
        REGISTER[["age"]].to_excel(writer, sheet_name="all")
    with zipfile.ZipFile(archive := tmp_path / "both.zip", "w") as packed:
        packed.writestr("sample.csv", PEOPLE.to_csv())
        packed.writestr("all.csv", REGISTER.to_csv())
    same(people("age", book, book, frame_sheet="all"), people("age"))
    same(people("age", archive, archive, frame_sheet="all.csv"), people("age"))
    assert "`frame_sheet=` (`--frame-sheet`)" in said(people("age", frame=book))
    with pytest.raises(ni.InputError, match="--frame-sheet"):
        people("age", frame=archive)


@pytest.mark.parametrize(
    ("formula", "options"), [("age + jobless", BY_REGION), ("jobless + (1 | region)", {})]
)
def test_an_areas_predictor_may_be_in_the_frame_alone(formula, options):
    cells = pd.read_csv(INPUTS / "cells_area_predictor.csv")
    merged = POLL.join(cells.groupby("region").jobless.first(), on="region")
    same(poll(formula, cells, **options), poll(formula, cells, sample=merged, **options))
    with pytest.raises(ni.InputError, match=r"no column 'jobless'.*one value in each domain"):
        poll(formula, cells.assign(jobless=cells.index), **options)


@pytest.mark.parametrize("outcome", ["y", "z"])
def test_a_frame_may_cover_only_some_areas(outcome, tmp_path):
    areas, run = ["A1", "A2", "A4"], {"outcome": outcome, "draws": 1000}
    part, whole = regression(frame=UNITS[UNITS.area.isin(areas)], **run), regression(**run)
    assert part.model.data.rows_used == len(SAMPLE)
    assert "lacks the sampled domains 'A0', 'A3', 'A5'" in said(part)
    part.save(tmp_path / "fit.nc")
    sizes = UNITS.area.value_counts()[areas]
    for quantity in part.model.quantities()[:2]:
        ours, theirs = (
            fit.summary(quantities=quantity).set_index("domain")
            for fit in (ni.load(tmp_path / "fit.nc"), whole)
        )
        assert list(ours.index) == [*areas, "all"]
        assert ((ours["mean"] - theirs["mean"]) / theirs.sd)[areas].abs().max() < 0.25
        assert ours.at["all", "mean"] == pytest.approx(
            np.average(ours["mean"][areas], weights=sizes)
        )
    rows = SAMPLE[SAMPLE.area.isin(areas)]
    direct = [len(rows), sizes.sum(), np.average(rows[outcome], weights=rows.weight)]
    assert ours.loc["all", ["n", "population", "hajek"]].tolist() == pytest.approx(direct)
    with pytest.raises(ni.InputError, match="Unknown domain 'A0'"):
        part.contrast("A0", "A1")


@pytest.mark.parametrize("options", [{"unit": "id"}, {"model": "proxy", "pool": False}])
def test_other_areas_are_dropped_where_they_cannot_be_fitted(options):
    frame = UNITS[UNITS.area != "A1"]
    fit = regression(frame=frame, **options)
    assert fit.model.data.dropped == {
        "in an area that the frame lacks": (SAMPLE.area == "A1").sum()
    }
    same(fit, regression(where="area != 'A1'", **options))


def test_three_slips_with_a_frame():
    assert "there is a column 'count'" in said(people("age", frame=REGISTER.assign(count=3)))
    means = {"frame": None, "frame_means": {"age": 40}, "model": "proxy"}
    assert "nonsampled units must average" in said(people("age", **means, population=340))
    assert "must average" not in said(people("age", **means, population=3000))
    narrowed = {"unit": "id", "where": "x > 45"}
    same(regression(SAMPLE[["id", "y", "weight"]], **narrowed), regression(**narrowed))


def test_an_error_of_both_files_names_both():
    with pytest.raises(ni.InputError, match=r"people.csv.*register.csv"):
        people(
            "age + C(_STATE) + C(age):C(race):edu:sex",
            *(INPUTS / f"{it}.csv" for it in ("people", "register")),
        )
