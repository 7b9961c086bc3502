"""A fit carried to another population, against sums worked out from its own draws."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import special
from support import DATA, SAMPLE, UNITS, Z, disagreement, gap, held, proxy, pymc, regression

import nonignorable as ni
from nonignorable.support import compat

SHARE, MEAN = (regression(outcome=it, draws=500) for it in "yz")
OLDER = UNITS.assign(x=UNITS.x + 5)


def line(fit, units):
    """Chains by draws by units."""
    columns = [units.x - UNITS.x.mean()]
    columns += [(units.kind == it) - (UNITS.kind == it).mean() for it in "bc"]
    area = units.area.str[1].astype(int).to_numpy()
    effects = held(fit, "area_effect")
    if "b_thinness" in fit.model.priors:
        effects = effects + held(fit, "b_thinness")[..., None] * fit.model.thinness()
    return (
        held(fit, "intercept")[..., None] + held(fit, "b") @ np.array(columns) + effects[..., area]
    )


@pytest.mark.parametrize(("fit", "names"), [(SHARE, ("p", "P")), (MEAN, ("mu", "finite_mean"))])
def test_its_own_frame_gives_the_fit_again_in_any_domains(fit, names):
    rate, finite = names
    again = fit.predict(UNITS.sample(frac=1, random_state=0))
    np.testing.assert_allclose(held(again, rate), held(fit, rate), rtol=1e-5)
    assert disagreement(held(again, finite), held(fit, finite)) < Z
    # A unit's half follows from its area, which the sample has.
    halves = fit.predict(UNITS.assign(half=UNITS.area < "A3"), by=["half", "kind"])
    assert halves.facts["The sample"] == "counted among its units"
    assert (
        halves.describe()["n"].tolist()
        == SAMPLE.groupby([SAMPLE.area < "A3", "kind"]).size().tolist()
    )
    assert disagreement(held(halves, f"{finite}_all"), held(fit, f"{finite}_all")) < Z


def test_another_population_is_predicted_unit_by_unit():
    units = OLDER[OLDER.area != "A2"]
    fit, chances = SHARE.predict(units, by="kind"), special.expit(line(SHARE, units))
    by_kind = np.stack([chances[..., units.kind == it].mean(axis=-1) for it in "abc"], axis=-1)
    np.testing.assert_allclose(held(fit, "p"), by_kind, rtol=1e-5)
    errors = held(fit, "P_all") * len(units) - chances.sum(axis=-1)
    assert gap(errors / (chances * (1 - chances)).sum(axis=-1) ** 0.5, 0, 1) < Z
    assert fit.facts["The sample"].startswith("not counted")
    np.testing.assert_array_equal(held(fit, "b"), held(SHARE, "b"))


def test_cells_shares_and_a_reference_survey():
    cells = OLDER.assign(x=OLDER.x.round(-1)).value_counts(["x", "kind", "area"]).reset_index()
    wanted = line(MEAN, cells) @ cells["count"].to_numpy() / len(UNITS)
    fit = MEAN.predict(cells, by=[], frame_count="count")
    np.testing.assert_allclose(held(fit, "mu")[..., 0], wanted)
    shares = MEAN.predict(cells.assign(share=cells["count"] / len(UNITS)), frame_count="share")
    np.testing.assert_allclose(held(shares, "mu_all"), wanted)
    assert "finite_mean" not in set(shares.summary()["quantity"])
    survey, means = OLDER[:100].assign(w=15), line(MEAN, OLDER[:100])
    errors = held(MEAN.predict(survey, frame_weight="w"), "mu_all") - means.mean(axis=-1)
    assert gap(errors / means.std(axis=-1), 0, 101**-0.5) < Z


def test_knots_and_levels_are_the_fits_even_after_saving(tmp_path):
    given = {"covariates": "bs(x, df=4) + scale(x):kind + (1 | kind:area)", "where": "kind != 'a'"}
    fit = regression(outcome="z", **given)
    fit.save(tmp_path / "fit.nc")
    UNITS[UNITS.area == "A4"].assign(area="a4").to_csv(tmp_path / "one.csv", index=False)
    one = ni.load(tmp_path / "fit.nc").predict(tmp_path / "one.csv")
    assert one.describe()["domain"].tolist() == ["A4"]
    np.testing.assert_allclose(held(one, "mu")[..., 0], held(fit, "mu")[..., 4])


def test_the_fits_counts_are_used_again_and_a_factor_may_lack_levels():
    cells = UNITS.assign(x=UNITS.x.round(-1)).value_counts(["x", "kind", "area"]).reset_index()
    given = {"covariates": "x + T(kind, 'c')", "frame": cells, "frame_count": "count"}
    fit = regression(SAMPLE.assign(x=SAMPLE.x.round(-1)), "z", **given)
    np.testing.assert_allclose(held(fit.predict(cells), "mu"), held(fit, "mu"))
    assert fit.predict(UNITS).facts["Frame"] == "1,500 units"
    of_one = held(fit.predict(cells[cells.kind == "b"]), "mu_all")
    np.testing.assert_allclose(of_one, held(fit.predict(cells, by="kind"), "mu")[..., 1])


def test_a_new_area_has_a_new_effect():
    unit = UNITS[:1].assign(x=UNITS.x.mean(), kind="a", area="B")
    fit = MEAN.predict(unit)
    columns = [0, *(-(UNITS.kind == it).mean() for it in "bc")]
    effect = held(fit, "mu")[..., 0] - held(MEAN, "intercept") - held(MEAN, "b") @ columns
    assert gap(effect / held(MEAN, "sd_area"), 0, 1) < Z
    assert "'B', so each has a new effect" in " ".join(fit.warnings)


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (UNITS.assign(kind="d"), {}, "'kind' has 'd'"),
        (UNITS.drop(columns="area"), {"by": "kind"}, "In the frame.*'area'"),
        (UNITS.assign(x="tall"), {}, "'x' holds categories"),
        (UNITS.assign(x=np.nan), {}, "In the frame.*'x'"),
        (UNITS.assign(all="all"), {"by": "all"}, "names the overall"),
    ],
)
def test_a_frame_that_does_not_fit_is_refused(frame, options, message):
    with pytest.raises(ni.InputError, match=message):
        SHARE.predict(frame, **options)


def test_what_cannot_be_carried_is_refused_or_noted():
    constant = regression(SAMPLE.assign(year=1), frame=UNITS.assign(year=1), covariates="x + year")
    for fit, message in (
        (constant, "no slope for 'year'"),
        (proxy(draws=10), "only a regression"),
        (ni.load(DATA / "format_8" / "linear.nc"), "earlier release"),
        (SHARE.predict(OLDER), "go back to the fit"),
    ):
        with pytest.raises(ni.InputError, match=message):
            fit.predict(UNITS.assign(year=2))
    assert "far outside" in " ".join(SHARE.predict(UNITS.assign(x=UNITS.x * 12)).warnings)
    assert "no term" in " ".join(SHARE.predict(UNITS.assign(d=UNITS.id % 2), by="d").warnings)


def test_a_prediction_is_saved_shown_and_reported(tmp_path):
    fit = MEAN.predict(OLDER, by="kind")
    fit.save(tmp_path / "fit.nc")
    loaded = ni.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.summary(), fit.summary())
    assert (loaded.facts, loaded.warnings, repr(loaded)) == (fit.facts, fit.warnings, repr(fit))
    assert loaded.idata.posterior["area_effect"].dims[2:] == ("fitted_domain",)
    gaps = held(fit, "mu") @ [-1, 1, 0]
    assert loaded.contrast("b", "a")["mean"][0] == pytest.approx(gaps.mean())
    loaded.report(tmp_path / "report.html")
    with pytest.raises(ni.InputError, match="predictions alone"):
        loaded.criteria()


def test_a_trace_of_another_frame_is_refused_and_one_with_no_density_says_so():
    pymc()
    names = [variable.name for variable in SHARE.model.build().free_RVs]
    posterior = SHARE.idata.posterior
    trace = compat.container({"posterior": getattr(posterior, "dataset", posterior)[names]})
    with pytest.warns(ni.AssumptionWarning, match="could not check"):
        same = ni.from_trace(SHARE.model, trace)
    np.testing.assert_allclose(held(same, "p"), held(SHARE, "p"))
    with pytest.raises(ni.InputError, match=r"of another one|no draws|model lacks"):
        ni.from_trace(regression(frame=OLDER, draws=10).model, trace)


def test_format_9_keeps_a_prediction_and_what_is_needed_to_make_it_again():
    expected = json.loads((DATA / "predicted" / "expected.json").read_text())["format_9"]
    saved = ni.load(DATA / "predicted" / "format_9.nc")
    np.testing.assert_allclose(saved.summary()[["mean", "sd", "lower", "upper"]], expected)
    again = ni.load(DATA / "format_9" / "logistic.nc").predict(OLDER, by="kind")
    np.testing.assert_allclose(held(again, "p"), held(saved, "p"), rtol=1e-5)
