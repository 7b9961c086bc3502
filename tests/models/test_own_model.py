"""The architecture page's model: one file, of no family, on a table of its own."""

import json
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from support import DATA, Z, draws, gap, pymc, weighted_moments

import nonignorable as ni

pytestmark = pytest.mark.nuts
PAGE = (Path(__file__).parents[2] / "docs" / "modelling.md").read_text(encoding="utf-8")
SOURCE = PAGE.partition("## A model of your own")[2].split("```python\n")[1].split("```")[0]


@pytest.fixture(scope="module")
def example():
    pymc()
    names = {"__name__": __name__}
    exec(SOURCE, names)
    return names


@pytest.fixture(scope="module")
def fit(example):
    return example["fit"]


@pytest.fixture(scope="module")
def grid(fit):
    """With the areas' means summed out: each one's log-likelihood, on a grid of the other two."""
    y, se = fit.model.data.estimate, fit.model.data.standard_error
    level, spread = np.meshgrid(np.linspace(-25, 30, 400), (np.arange(400) + 0.5) / 16)
    level, spread = level[..., None], spread[..., None]
    by_area = stats.norm.logpdf(y, level, np.hypot(spread, se))
    density = by_area.sum(axis=2) - (level**2 / 200 + spread**2 / 50)[..., 0]
    reliance = spread**2 / (spread**2 + se**2)
    return density, by_area, level + reliance * (y - level), reliance * se**2


def test_it_is_one_short_file():
    assert len(SOURCE.splitlines()) < 50


def test_its_posterior_is_that_by_quadrature(fit, grid):
    density, _, mean, variance = grid
    centre, between = np.array([weighted_moments(mean[..., i], density) for i in range(6)]).T
    within = np.array([weighted_moments(variance[..., i], density)[0] for i in range(6)])
    assert gap(draws(fit, "mean"), centre, np.sqrt(between**2 + within)) < Z
    assert gap(draws(fit, "mean"), fit.model.data.estimate) > Z
    rows = fit.summary()
    assert rows["quantity"].tolist() == [*["mean"] * 6, "level", "spread"]
    assert rows["n"].tolist() == [40, 90, 14, 22, 62, 10, 238, 238]


def test_it_has_plots_a_report_and_exports(fit, tmp_path):
    assert "Frome" in repr(fit)
    assert "Frome" in fit._repr_html_()
    assert fit.plot().axes[0].get_xlabel() == "mean"
    for kind in ("posteriors", "check", "trace", "rank"):
        assert fit.plot(kind).axes
    fit.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "their standard errors are known" in page
    assert "Korn" not in page
    fit.export(tmp_path / "fit.xlsx")
    sheets = pd.read_excel(tmp_path / "fit.xlsx", sheet_name=None)
    np.testing.assert_allclose(sheets["summary"]["mean"], fit.summary()["mean"])
    assert sheets["sample"]["standard_error"].tolist() == [1.5, 1.0, 2.5, 2.0, 1.2, 3.0]
    means = draws(fit, "mean")
    difference = fit.contrast("Avon", "Dart")["mean"][0]
    assert difference == pytest.approx((means[..., 0] - means[..., 3]).mean())


def test_stating_the_distribution_gives_criteria_checks_and_groups(fit):
    data = fit.model.data
    scores = stats.norm.logpdf(data.estimate, draws(fit, "mean"), data.standard_error)
    np.testing.assert_allclose(fit.idata.log_likelihood["observed"], scores)
    at_mean = stats.norm.logpdf(data.estimate, draws(fit, "mean").mean((0, 1)), data.standard_error)
    dic = -4 * scores.sum(axis=2).mean() + 2 * at_mean.sum()
    assert fit.criteria()["dic"][0] == pytest.approx(dic)
    cpo = np.log(scores[..., 0].size) - special.logsumexp(-scores, axis=(0, 1))
    np.testing.assert_allclose(fit.criteria(pointwise=True)["log_cpo"], cpo)
    errors = fit.idata.posterior_predictive["observed"].values - draws(fit, "mean")
    assert gap(errors, np.zeros(6), data.standard_error) < Z
    assert fit.idata.prior_predictive["observed"].shape == (1, 1000, 6)
    assert fit.idata.observed_data["observed"].values.tolist() == data.estimate.tolist()
    assert fit.check().passed
    assert ni.prior_check(fit).passed
    pooled = ni.sample(fit.model.with_priors(spread="HalfNormal(0.01)"))
    assert not pooled.check().passed
    assert ni.compare({"pooled": pooled, "own": fit}).table["fit"].tolist() == ["own", "pooled"]


def test_any_other_potential_keeps_the_rest_and_refuses_those(example, fit, tmp_path):
    class Tempered(example["FayHerriot"]):
        def potential(self, model):
            return super().potential(model) / 2

    tempered = ni.sample(Tempered(fit.model.data), draws=200)
    for ask in (tempered.criteria, tempered.check):
        with pytest.raises(ni.InputError, match=r"return self.observe\(distribution, values\)"):
            ask()
    assert not hasattr(tempered.idata, "log_likelihood")
    tempered.report(tmp_path / "report.html")
    tempered.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(ni.load(tmp_path / "fit.nc").summary(), tempered.summary())


def test_it_is_saved_whole(example, fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded = ni.load(tmp_path / "fit.nc")
    assert type(loaded.model) is example["FayHerriot"]
    assert type(loaded.model.data) is example["DirectEstimates"]
    pd.testing.assert_frame_equal(loaded.summary(), fit.summary())
    pd.testing.assert_frame_equal(loaded.criteria(), fit.criteria())


def test_its_file_of_format_8_opens_with_its_class_and_without(example):
    path, figures = DATA / "own_classes" / "format_8.nc", ["mean", "sd", "lower", "upper"]
    expected = json.loads(path.with_name("expected.json").read_text())["format_8"]
    np.testing.assert_allclose(ni.load(path).criteria()["dic"], expected["dic"], rtol=1e-6)
    command = [sys.executable, "-m", "nonignorable", "show", path, "--format", "json"]
    rows = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)["rows"]
    np.testing.assert_allclose(pd.DataFrame(rows)[figures], expected["summary"], rtol=1e-6)


def test_it_opens_without_its_class_and_loses_nothing_in_a_new_save(example, fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    arguments = "show fit.nc --export rows.csv --report page.html --save copy.nc".split()  # noqa: SIM905
    command = [sys.executable, "-m", "nonignorable", *arguments]
    shown = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert "'FayHerriot', is not defined here" in " ".join(shown.stdout.split())
    rows = pd.read_csv(tmp_path / "rows.csv")
    pd.testing.assert_frame_equal(rows.drop(columns="note"), fit.summary().drop(columns="note"))
    copy = ni.load(tmp_path / "copy.nc")
    assert type(copy.model) is example["FayHerriot"]
    pd.testing.assert_frame_equal(copy.criteria(), fit.criteria())


def test_a_table_of_ones_own_keeps_text_dates_and_numbers(example, fit, tmp_path):
    @dataclass(frozen=True, eq=False, kw_only=True, repr=False)
    class Areas(example["DirectEstimates"]):  # A stock table has this name too.
        region: np.ndarray
        day: np.ndarray
        year: int

    more = {"region": pd.Series(list("nnssew")), "year": np.int64(2021)}
    more["day"] = pd.date_range("2021-01-01", periods=6)
    table = Areas(**vars(fit.model.data) | more)
    ni.sample(example["FayHerriot"](table), draws=100).save(tmp_path / "fit.nc")
    loaded = ni.load(tmp_path / "fit.nc").model.data
    assert (type(loaded), loaded.year) == (Areas, 2021)
    pd.testing.assert_frame_equal(loaded.describe(), table.describe())


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"domains": list("abcdea")}, "domains repeats 'a'"),
        ({"n": [1, 2]}, r"sample_sizes\(\) has the shape \(2,\), and its table has 6"),
        ({"estimate": [1, 2, 3, 4, 5, np.nan]}, "blank, or are not finite"),
        ({"estimate": np.ma.masked_equal([1, 2, 3, 4, 5, 999], 999)}, "estimate has masked values"),
        ({"estimate": np.ones((6, 1))}, r"shape \(6,\), and values of the shape \(6, 1\)"),
    ],
)
def test_a_slip_is_named(example, fit, changes, message):
    with pytest.raises(ni.InputError, match=message):
        ni.sample(
            example["FayHerriot"](example["DirectEstimates"](**vars(fit.model.data) | changes))
        )


def test_the_sum_is_not_taken_for_an_array(example, fit):
    class Weighted(example["FayHerriot"]):
        def potential(self, model):
            return (self.data.n * (super().potential(model) / 2)).sum()

    with pytest.raises(ni.InputError, match=r"weights \* pm.logp"):
        ni.sample(Weighted(fit.model.data))


def test_a_misspelt_dimension_is_reported(example, fit):
    class Misspelt(example["FayHerriot"]):
        dims: ClassVar = {"levle": ("domain",), "z_raw": ("domain",)}

    with pytest.warns(ni.AssumptionWarning, match="name 'levle', which the model does not have"):
        ni.sample(Misspelt(fit.model.data), draws=100)
    assert not any("dims" in warning for warning in fit.warnings)


def test_an_option_may_be_numpys_number_but_not_an_array(example, fit, tmp_path):
    class Optioned(example["FayHerriot"]):
        def __init__(self, data, priors=None, *, year):
            self.year = year
            super().__init__(data, priors)

        def options(self):
            return {"year": self.year}

    path = tmp_path / "fit.nc"
    ni.sample(Optioned(fit.model.data, year=np.int64(2021)), draws=100).save(path)
    with pytest.raises(ni.InputError, match=r"Cannot save options\(\), which holds a ndarray"):
        ni.sample(Optioned(fit.model.data, year=np.arange(2)), draws=100).save(path)
    assert ni.load(path).model.year == 2021


def test_its_priors_can_be_varied(fit):
    priors = ["default", {"spread": "HalfNormal(0.01)"}]
    table = ni.prior_sensitivity(ni.sample, fit.model, priors=priors).table
    usual, pooled = (rows["mean"] for _, rows in table.groupby("prior", sort=False))
    np.testing.assert_allclose(usual, fit.summary(quantities="mean")["mean"])
    data = fit.model.data
    precision = data.standard_error**-2.0
    np.testing.assert_allclose(
        pooled, precision @ data.estimate / (precision.sum() + 0.01), atol=0.1
    )


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Values(ni.models.Record):
    y: np.ndarray


class OneLevel(ni.models.Model):
    def default_priors(self):
        return {"level": ni.Prior("Gamma", 2, 1)}

    def declare(self, model, forward):
        self.variable("level")


@pytest.mark.parametrize("kind", ["truncated", "censored"])
def test_bounded_observations(kind):
    pm, y = pymc(), np.array([1, 0.4, 3, 0.2, 4, 2, 4, 1])

    class Bounded(OneLevel):
        def potential(self, model):
            if kind == "truncated":
                return self.observe(pm.TruncatedNormal.dist(model["level"], 1, lower=0), y)
            return self.observe(pm.Censored.dist(pm.Normal.dist(model["level"], 1), None, 4), y)

    level = np.linspace(0.001, 10, 4000)
    normal = stats.norm(level[:, None], 1)
    scores = normal.logpdf(y) - normal.logsf(0)
    if kind == "censored":
        scores = np.where(y < 4, normal.logpdf(y), normal.logsf(4))
    density = stats.gamma(2).logpdf(level) + scores.sum(axis=1)
    fit = ni.sample(Bounded(Values(y=y)))
    assert gap(draws(fit, "level"), *weighted_moments(level, density)[:1]) < Z
    assert len(fit.check(draws=100).table) == 6
    at_draws = [np.interp(draws(fit, "level").ravel(), level, column) for column in scores.T]
    found = fit.idata.log_likelihood["observed"].values.reshape(-1, y.size)
    np.testing.assert_allclose(found.T, at_draws, atol=1e-4)


def test_an_edit_to_the_last_observation_is_noticed(tmp_path):
    sd = np.ones(60)

    class Edited(OneLevel):
        def potential(self, model):
            return self.observe(pymc().Normal.dist(model["level"], sd.copy()), self.data.y)

    ni.sample(Edited(Values(y=np.linspace(0, 4, 60))), draws=100).save(tmp_path / "fit.nc")
    sd[-1] = 2
    with pytest.warns(ni.AssumptionWarning, match="another likelihood"):
        loaded = ni.load(tmp_path / "fit.nc")
    with pytest.raises(ni.InputError, match="another likelihood"):
        loaded.criteria()


@pytest.mark.ci_pymc6
def test_every_element_of_an_array_is_shown_by_name(tmp_path):
    class Shares(ni.models.Model):
        def default_priors(self):
            return {}

        def coords(self):
            return super().coords() | {"answer": ["yes", "no", "unsure"]}

        def declare(self, model, forward):
            share = pymc().Dirichlet("share", np.ones(3), dims=("domain", "answer"))
            pymc().Deterministic("leads", share[0, 0] > share[0, 1])

        def potential(self, model):
            counts = self.data.y
            return self.observe(pymc().Multinomial.dist(counts.sum(axis=1), model["share"]), counts)

    counts = np.array([[9, 10, 15], [20, 1, 4]])
    fit = ni.sample(Shares(Values(domains=["A", "B"], y=counts)))
    assert gap(draws(fit, "share"), (counts + 1) / (counts + 1).sum(axis=1, keepdims=True)) < Z
    assert repr(fit).count("share[unsure]") == 2
    assert fit.check(draws=100).passed
    fit.report(tmp_path / "report.html")
