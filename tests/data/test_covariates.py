"""Formulas, frames, and what can go wrong between a sample and its population."""

import numpy as np
import pandas as pd
import pytest
from support import SAMPLE, UNITS, areas, regression

import nonignorable as ni
from nonignorable.data.formulas.formula import Formula

CELLS = UNITS.groupby(["area", "kind"]).size().reset_index(name="units")
BY_CELL = {"covariates": "kind", "frame": CELLS, "frame_count": "units"}


def quick(*arguments, **options):
    return regression(*arguments, **{"draws": 10, "chains": 1, "tune": 5} | options)


def said(fit):
    return " ".join(fit.warnings)


def same(first, second):
    """Two fits' estimates of the domains, which agree but for rounding."""
    names = first.model.quantities()
    means = [fit.summary(quantities=names)["mean"] for fit in (first, second)]
    np.testing.assert_allclose(*means, rtol=1e-4)


@pytest.mark.parametrize(
    ("formula", "terms"),
    [
        ("y ~ x + kind", ["x", "kind[b]", "kind[c]"]),
        (["x", "kind"], ["x", "kind[b]", "kind[c]"]),
        ("x * kind", ["x", "kind[b]", "kind[c]", "x:kind[b]", "x:kind[c]"]),
        ("np.log(x) + I(x ** 2) + {x > 50}", ["np.log(x)", "I(x ** 2)", "I(x > 50)"]),
        ("bs(x, df=4)", [f"bs(x, df=4)[{it}]" for it in range(4)]),
        ("poly(x, 2)", ["poly(x, 2)[0]", "poly(x, 2)[1]"]),
        ("T(kind, 'c')", ["T(kind, 'c')[a]", "T(kind, 'c')[b]"]),
        ("C(kind, Sum)", ["C(kind, Sum)[a]", "C(kind, Sum)[b]"]),
        ("scale(x) + (1 | kind) + (1 | kind:area)", ["scale(x)"]),
    ],
)
def test_a_formula_codes_the_sample_and_the_frame_alike(formula, terms):
    data = quick(covariates=formula).model.data
    assert list(data.terms) == terms
    gaps = np.abs(data.sample.columns[:, None] - data.frame.columns).max(axis=2)
    assert gaps.min(axis=1).max() < 1e-8
    np.testing.assert_allclose(data.count @ data.frame.columns, 0, atol=1e-6)


@pytest.mark.parametrize(
    "formula",
    [
        "open('made', 'w')",
        "np.save('made', x)",
        "I(__import__('os'))",
        "np.log.__call__(x)",
        "log(eval('1'))",
        "{exec('open(1)')}",
        "C(kind, levels=open('made', 'w'))",
        "I(x * 9 ** 99999999)",
        "I('a' * 9999999999)",
        "bs(x, df=99999999)",
        "poly(x, 9999 * 9999)",
        " * ".join(f"x{it}" for it in range(40)),
        "(" * 2000 + "x" + ")" * 2000,
        "x; import os",
        "x kind",
        "",
        7,
    ],
    ids=lambda it: str(it)[:30],
)
def test_a_formula_runs_no_code_and_no_endless_work(formula, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ni.InputError, match="formula"):
        Formula.parse(formula)
    assert not list(tmp_path.iterdir())


REFUSED = {
    "vary only by plain columns": {"covariates": "(x | log(x))"},
    "needs its intercept": {"covariates": "0 + x"},
    "not the outcome": {"covariates": "z ~ x"},
    "outcome 'y' is among": {"covariates": "x + y"},
    "In the frame: There is no column 'weight'": {"covariates": "weight"},
    "There is no column 'x'": {"sample": SAMPLE.drop(columns="x")},
    "Give frame=": {"frame": None},
    "The frame gives N": {"population": 1500},
    "bins= does not go": {"bins": 3},
    "Pooling needs": {"by": None},
    "describe different frames": {"frame_count": "x", "unit": "id"},
    "takes no covariates": {"outcome": "z", "model": "spline"},
    r"'kind' has 'c' \(\d+ rows\) in the sample, but not": {"frame": UNITS[UNITS.kind != "c"]},
    "'area' has 'A1' .* but not in the frame": {"frame": UNITS.replace({"area": {"A1": "A-1"}})},
    r"'kind' has 'c' in the frame .*\(1 \| kind\)": {"sample": SAMPLE[SAMPLE.kind != "c"]},
    "In the frame: Column 'x' is blank": {"frame": UNITS.assign(x=UNITS.x.where(UNITS.id != 7))},
    "'unknown'": {"frame": UNITS.assign(x=UNITS.x.astype(str).where(UNITS.id != 7, "unknown"))},
    "no finite number in the frame, where x is 0": {
        "covariates": "log(x)",
        "frame": UNITS.assign(x=UNITS.x.where(UNITS.id != 7, 0)),
    },
    "frame: Column 'id' has the identifier '0' repeated": {
        "frame": pd.concat([UNITS, UNITS[:1]]),
        "unit": "id",
    },
    "^Column 'id' has the identifier": {"sample": pd.concat([SAMPLE, SAMPLE[:1]]), "unit": "id"},
    "frame has no such unit": {"frame": UNITS[UNITS.id != SAMPLE.id[0]], "unit": "id"},
    "more sampled than the frame's count": BY_CELL | {"frame_count": None},
    "'units' has the value -1": BY_CELL | {"frame": CELLS.assign(units=-1)},
    "which is not a term": {"prior": {"b": {"xx": "Normal(0, 1)"}}},
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_is_refused(message):
    with pytest.raises(ni.InputError, match=message):
        quick(**REFUSED[message])


NOTED = {
    "no weights, so this is multilevel regression": {"weight": None},
    "domains have no term of their own": {"pool": False},
    "2 of 150 rows have a blank": {"sample": SAMPLE.assign(x=SAMPLE.x.where(SAMPLE.index > 1))},
    "collinear with those before them, and were left out: 'I(2 * x + 1)'": {
        "covariates": "x + I(2 * x + 1)"
    },
    "collinear in the sample, but not in the frame: 'z'": {
        "sample": SAMPLE.assign(z=SAMPLE.x * 2),
        "covariates": "x + z",
    },
    "separation: kind = 'a'": {"sample": SAMPLE.assign(y=SAMPLE.y * (SAMPLE.kind != "a"))},
    "separation: x is never higher among the others": {"sample": SAMPLE.assign(y=SAMPLE.x > 50)},
    "separation: the whole sample has one outcome": {"sample": SAMPLE.assign(y=0)},
    "far outside the sample's range": {"frame": UNITS.assign(x=UNITS.x.where(UNITS.id > 9, 500))},
    "kind = 'a', area = 'A0' has more sampled than its count": BY_CELL
    | {"frame": CELLS.assign(units=CELLS.units.where(CELLS.index > 0, 0))},
    "Domain 'A0' has more sampled than its count": BY_CELL
    | {"frame": CELLS.assign(units=CELLS.units.where(CELLS.area != "A0", 1))},
    "'x' differs between the sample and the frame for 150": {
        "sample": SAMPLE.assign(x=SAMPLE.x + 1),
        "unit": "id",
    },
    "'weight > 6' was applied to the sample alone": {"where": "weight > 6"},
    "no units in the frame have no estimate: 'Z'": BY_CELL
    | {"frame": pd.concat([CELLS, CELLS[:1].assign(area="Z", units=0)])},
    "add up to": {"sample": SAMPLE.assign(weight=SAMPLE.weight * 9)},
    "departs from the weighted one": {"model": "ignorable", "draws": 300},
}


@pytest.mark.parametrize("message", NOTED)
def test_what_is_said(message):
    fit = quick(**NOTED[message])
    assert message in said(fit)
    assert fit.summary(quantities="P")["mean"].between(0, 1).all()


@pytest.mark.parametrize("options", [{}, {"covariates": "x + area", "pool": False}, BY_CELL])
def test_sound_input_has_no_remarks(options):
    assert [it for it in quick(**options).warnings if "converged" not in it] == []


def test_labels_match_whatever_their_case_or_type():
    numbered = UNITS.assign(area=UNITS.area.str[1].astype(int))
    fit = quick(
        SAMPLE.assign(kind=SAMPLE.kind.str.upper(), area="0" + SAMPLE.area.str[1]), frame=numbered
    )
    same(fit, quick())
    assert "'A' as 'a'" in said(fit)
    assert "'00' as '0'" in said(fit)


def test_identifiers_bring_the_frames_covariates():
    same(quick(SAMPLE[["id", "y", "weight"]], unit="id"), quick())
    texts = [it.assign(id="u" + it.id.astype(str)) for it in (SAMPLE[["id", "y", "weight"]], UNITS)]
    same(quick(texts[0], frame=texts[1], unit="id"), quick())


def test_cells_give_what_their_units_do():
    same(quick(**BY_CELL), quick(covariates="kind"))


def test_a_filter_on_covariates_narrows_the_frame_too():
    fit = quick(where="x > 45 and kind != 'c'")
    assert fit.describe()["population"].sum() == ((UNITS.x > 45) & (UNITS.kind != "c")).sum()


def test_every_domain_and_level_of_the_frame_is_predicted():
    sample = SAMPLE[(SAMPLE.area != "A0") & (SAMPLE.kind != "c")]
    rows = quick(sample, covariates="x + (1 | kind)").summary(quantities="P").set_index("domain")
    assert list(rows.index) == [*sorted(UNITS.area.unique()), "all"]
    assert (rows.n["A0"], rows.note["A0"][:22]) == (0, "not sampled: predicted")


def test_categories_may_be_numbers():
    coded = [it.assign(kind=it.kind.map({"a": 1, "b": 2, "c": 3})) for it in (SAMPLE, UNITS)]
    same(quick(coded[0], frame=coded[1], covariates="x + C(kind)"), quick())
    same(quick(coded[0], frame=coded[1].astype({"kind": "category"})), quick())


def test_counts_that_are_shares_give_no_finite_share():
    fit = quick(**BY_CELL | {"frame": CELLS.assign(units=CELLS.units / len(UNITS))})
    assert fit.model.quantities() == ["p", "p_all"]
    assert not fit.model.data.from_survey


@pytest.mark.parametrize("suffix", ["csv", "parquet", "dta", "xlsx"])
def test_the_command_takes_a_frame_in_any_format(suffix, run, tmp_path):
    SAMPLE.to_csv(tmp_path / "sample.csv", index=False)
    writers = {"csv": CELLS.to_csv, "parquet": CELLS.to_parquet, "dta": CELLS.to_stata}
    writers.get(suffix, CELLS.to_excel)(tmp_path / f"cells.{suffix}")
    command = "mean sample.csv --outcome z --weight weight --covariates kind --by area --pool"
    command += f" --frame cells.{suffix} --frame-count units --draws 20 --chains 1"
    shown = run(command)
    assert all(text in shown for text in ("18 cells", "1,500 (from the frame)", "b[kind[b]]"))
    assert "is the input" in run(f"{command} --save cells.{suffix}", status=2)


def test_an_areas_covariates_come_from_counts_or_from_people():
    counts = areas((3, 2, 1), (2, 2, 2), (2, 1, 0)).assign(x=[1, 5, 6])
    people = counts.loc[[0, 0, 0, 1, 1, 2, 2]].assign(y=[1, 0, None, 1, 1, 0, None])
    tables = (
        ni.read_areas(counts, covariates="x"),
        ni.read_areas(people, area="area", outcome="y", covariates="x"),
    )
    for table in tables:
        assert table.covariates.columns.ravel().tolist() == [-3, 1, 2]
    with pytest.raises(ni.InputError, match="'x' varies within area 'a1'"):
        ni.read_areas(people.assign(x=range(7)), area="area", outcome="y", covariates="x")
    with pytest.raises(ni.InputError, match="takes no covariates"):
        ni.nonresponse(counts, covariates="x", stasny=True)
    with pytest.raises(ni.InputError, match="cannot handle covariates"):
        ni.nonresponse(counts, covariates="x", sampler="gibbs")
