"""What the plots draw, read back from their artists."""

import io
import warnings

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text
from support import SAMPLE, regression

import nonignorable as ni

pytestmark = pytest.mark.filterwarnings(
    "ignore::nonignorable.ConvergenceWarning", "ignore::nonignorable.AssumptionWarning"
)
RUN = {"draws": 100, "chains": 2}
NHANES = {"outcome": "HI_CHOL", "weight": "WTMEC2YR", **RUN}
DOLLARS = r"$5 to $10 \frac{"


@pytest.fixture(scope="module")
def races():
    data = ni.example("nhanes")
    return ni.proportion(data.assign(race=data["race"].replace(1, DOLLARS)), by="race", **NHANES)


@pytest.fixture(scope="module")
def areas():
    return ni.nonresponse(ni.example("nfies").head(4), model="sensitivity", **RUN)


@pytest.fixture(scope="module")
def many():
    rng = np.random.default_rng(1)
    sampled = np.arange(200)
    respondents = rng.binomial(sampled, 0.8)
    counts = {"sampled": sampled, "respondents": respondents}
    table = pd.DataFrame({"area": sampled, **counts, "successes": rng.binomial(respondents, 0.4)})
    fixed = {"p": (4, 6), "response": (8, 2)}
    return ni.nonresponse(table, model="ignorable", stasny=True, hyperparameters=fixed, **RUN)


@pytest.fixture(scope="module")
def spline():
    frame = ni.example("municipalities_sample")
    return ni.mean(frame, outcome="RMT85", size="P75", model="spline", **RUN)


def drawn(axes, label):
    (artist,) = (it for it in axes.get_children() if it.get_label() == label)
    return artist


def words(figure):
    return " ".join(" ".join(text.get_text().split()) for text in figure.findobj(Text))


def rows_of(fit, quantity):
    return fit.summary().query("quantity == @quantity")


def ends(lines):
    return np.array(lines.get_segments())[:, :, 0]


def png(figure):
    stream = io.BytesIO()
    figure.savefig(stream, format="png", dpi=40)
    return stream.getvalue()


def test_overlaid_fits_can_be_named(nhanes):
    options = {"outcome": "HI_CHOL", "weight": "WTMEC2YR", "draws": 100}
    fit, weak, firm = (
        ni.proportion(nhanes, **options, prior={"p": it})
        for it in ("Uniform()", "Beta(2, 8)", "Beta(130, 870)")
    )
    figure = fit.plot(name="Flat", other={"Weak": weak, "Firm": firm})
    assert [line.get_label() for line in figure.axes[0].lines] == ["Flat", "Weak", "Firm"]
    axes = fit.plot("cpo", name="Flat", other={"Firm": firm}).axes[0]
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("Firm: log CPO", "Flat: log CPO")
    with pytest.raises(ni.InputError, match="a single fit"):
        fit.plot("cpo", other={"Weak": weak, "Firm": firm})
    with pytest.raises(ni.InputError, match="its own name"):
        fit.plot(name="Firm", other={"Firm": firm})


def test_the_default_for_domains_is_a_forest_of_the_summary(races):
    (axes,), rows = races.plot().axes, rows_of(races, "p")
    assert [label.get_text() for label in axes.get_yticklabels()] == rows["domain"].tolist()
    np.testing.assert_array_equal(drawn(axes, "Posterior mean").get_xdata(), rows["mean"])
    np.testing.assert_array_equal(drawn(axes, "Weighted (Hájek)").get_xdata(), rows["hajek"])
    np.testing.assert_array_equal(ends(drawn(axes, "95% HPD interval")), rows[["lower", "upper"]])


def test_a_forest_of_areas_has_bounds_and_the_respondents_share(areas):
    (axes,), counts = areas.plot("forest").axes, ni.example("nfies").head(4)
    n, r, y = (np.append(counts[it], counts[it].sum()) for it in counts.columns[1:])
    bounds = np.column_stack([y / n, (y + n - r) / n])
    np.testing.assert_allclose(ends(drawn(axes, "Logical bounds on P")), bounds)
    np.testing.assert_allclose(drawn(axes, "Respondents' share").get_xdata(), y / r)


def test_modelled_estimates_stand_against_direct_ones(spline):
    fit = regression(SAMPLE[SAMPLE.area != "A0"])
    chart, rows = fit.plot("direct"), rows_of(fit, "p").set_index("domain").drop(["A0", "all"])
    np.testing.assert_allclose(chart.axes[0].collections[1].get_offsets(), rows[["hajek", "mean"]])
    assert "1 more have no sample" in words(chart)
    assert len(fit.plot("cpo", domains="A1").axes[0].collections[0].get_offsets()) == rows.n["A1"]
    with pytest.raises(ni.InputError, match="needs some sampled domains"):
        spline.plot("direct")


def test_selection_bars_are_each_outcomes_shares_of_the_bins(races):
    figure, cells = races.plot("selection", domains=3), races.model.data
    for bars, counts in zip(
        figure.axes[0].containers, cells.counts[cells.domains.index("3")], strict=True
    ):
        np.testing.assert_allclose(bars.datavalues, counts / counts.sum())
    assert "Showing 1 of 4 domains" in words(figure)


def test_selection_of_areas_and_of_a_mean(areas, spline):
    points = areas.plot("selection").axes[0].collections[0].get_offsets()
    np.testing.assert_allclose(points, areas.describe()[["respondent_share", "response_rate"]])
    (axes,) = spline.plot("selection").axes
    size, outcome = np.array(drawn(axes, "Sampled unit").get_offsets()).T
    assert sorted(outcome) == sorted(ni.example("municipalities_sample")["RMT85"].dropna())
    fitted = np.interp(size, *drawn(axes, "Fitted mean").get_data())
    assert np.median(np.abs(fitted / outcome - 1)) < 0.15


def test_densities_have_each_fits_mean(races):
    figure = races.plot("posteriors")
    for label, fit in (("Nonignorable model", races), ("Ignorable model", races.baseline())):
        for axes, row in zip(figure.axes, rows_of(fit, "p").itertuples(), strict=True):
            x, y = drawn(axes, label).get_data()
            assert axes.get_title() == row.domain
            assert np.trapezoid(x * y, x) == pytest.approx(row.mean, abs=0.25 * row.sd)


def test_a_share_of_few_people_is_drawn_in_steps_or_as_a_point(many):
    counts = many.describe().query("sampled > 0")
    whole = counts.query("sampled == respondents").iloc[0]
    partial = counts.query("sampled == respondents + 2").iloc[0]
    point, steps = many.plot("posteriors", domains=[whole["domain"], partial["domain"]]).axes
    assert point.lines[0].get_xdata()[0] == whole["respondent_share"]
    x, y = steps.lines[0].get_data()
    assert np.trapezoid(y, x) == pytest.approx(1)
    assert np.ptp(x) == pytest.approx(3 / partial["sampled"])


def test_cpo_plots_logarithms_and_their_difference(spline):
    own, theirs = (it.criteria(pointwise=True)["log_cpo"] for it in (spline, spline.baseline()))
    axes, gaps = spline.plot("cpo").axes
    np.testing.assert_array_equal(axes.collections[0].get_offsets().T, [theirs, own])
    np.testing.assert_array_equal(gaps.collections[0].get_offsets()[:, 1], own - theirs)
    np.testing.assert_array_equal(*drawn(axes, "Equality").get_data())


def test_the_tipping_curve_reaches_its_crossing(areas):
    found, (axes,) = areas.tipping_point(0.55), areas.plot("tipping", threshold=0.55).axes
    np.testing.assert_array_equal(drawn(axes, "Posterior mean").get_ydata(), found.table["mean"])
    assert drawn(axes, "Tipping point").get_xydata().tolist() == [[found.shift, 0.55]]
    far = areas.tipping_point(shifts=[3]).table["mean"][0]
    assert areas.plot("tipping", threshold=far).axes[0].get_xlim()[1] > 3


def test_checks_show_the_checks_numbers(areas, races):
    found = areas.check()
    for axes, observed in zip(areas.plot("check").axes, found.table["observed"], strict=True):
        assert drawn(axes, "Observed").get_xdata()[0] == observed
        assert sum(axes.containers[0].datavalues) == len(found.replicates)
    rows = races.check().table.query("statistic == 'sample share'")
    lines = drawn(races.plot("check").axes[0], "Central 95% of simulations")
    np.testing.assert_array_equal(ends(lines), rows[["lower", "upper"]])


def test_the_prior_check_simulates_from_the_prior(areas):
    figure = areas.plot("check", prior=True)
    assert "Prior predictive" in words(figure)
    assert np.ptp(figure.axes[0].get_xlim()) > 0.9


def test_traces_and_ranks_have_a_line_for_each_chain(races):
    (axes,) = races.plot("trace", domains=2).axes
    draws = races.idata["posterior"]["p"].sel(domain="2")
    np.testing.assert_array_equal([line.get_ydata() for line in axes.lines[:2]], draws)
    first, second = (line.get_ydata() for line in races.plot("rank", domains=2).axes[0].lines[:2])
    assert 0 < np.abs(first).max() < 0.3
    assert not np.array_equal(first, second)


def test_many_domains_are_ranked_or_cut_and_the_figure_says_so(many):
    rows, forest = rows_of(many, "P").iloc[:-1].dropna(subset="mean"), many.plot("forest")
    means = drawn(forest.axes[0], "Posterior mean").get_xdata()
    assert means.tolist() == sorted(rows["mean"], reverse=True)
    assert "200 areas are too many to label. There is no estimate for 1" in words(forest)
    assert forest.get_figheight() < 9
    panels = many.plot("posteriors")
    assert [axes.get_title() for axes in panels.axes] == [*map(str, range(189, 200)), "all"]
    assert "Showing 11 of 200 areas" in words(panels)
    for axes, column in zip(many.plot(other=many).axes, ("mean", "sd"), strict=True):
        np.testing.assert_array_equal(axes.collections[0].get_offsets()[:, 1], rows[column])
    with pytest.raises(ni.InputError, match="room for 24 areas"):
        many.plot("trace", domains=range(30))


@pytest.mark.parametrize("kind", ["selection", "posteriors", "forest", "check", "trace"])
def test_dollars_stay_text_and_matplotlib_is_left_alone(races, kind):
    before, figures = dict(matplotlib.rcParams.copy().find_all("^(?!backend$)")), plt.get_fignums()
    figure = races.plot(kind, domains=[DOLLARS, 2])
    assert DOLLARS in words(figure)
    with warnings.catch_warnings(action="error", category=UserWarning):
        assert figure._repr_png_().startswith(b"\x89PNG")
    assert dict(matplotlib.rcParams.find_all("^(?!backend$)")) == before
    assert plt.get_fignums() == figures


def test_a_loaded_fit_draws_the_same_pixels(spline, tmp_path):
    spline.save(tmp_path / "fit.nc")
    loaded = ni.load(tmp_path / "fit.nc")
    for kind in ("posteriors", "check"):
        assert png(loaded.plot(kind)) == png(spline.plot(kind))


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        ("forrest", {}, "Did you mean 'forest'"),
        ("forest", {"domain": "2"}, "Did you mean 'domains'"),
        ("forest", {"domains": ["2", "9"]}, "Unknown domain '9'"),
        ("forest", {"domains": []}, "domains is empty"),
        ("forest", {"quantity": "pp"}, "Cannot summarise 'pp'"),
        ("tipping", {}, "needs a fit with a shift"),
        ("check", {"prior": "uniform"}, "Give True"),
        ("cpo", {"other": "ignorable"}, "Give another fit"),
    ],
)
def test_bad_requests_name_the_remedy(races, kind, options, message):
    with pytest.raises(ni.InputError, match=message):
        races.plot(kind, **options)


def test_comparisons_that_mean_nothing_are_refused(races, spline):
    whole = ni.proportion(ni.example("nhanes"), **NHANES | {"chains": 1})
    for fit, kind, other, message in [
        (races, "cpo", whole, "different observations"),
        (races, "posteriors", whole, "none of these domains"),
        (races, "posteriors", spline, "something else"),
        (races.baseline(), "cpo", None, "no baseline"),
        (whole, "rank", None, "has one"),
    ]:
        with pytest.raises(ni.InputError, match=message):
            fit.plot(kind, other=other)
