"""A modeler's change reaches every number that a fit reports, or the fit says that it does not."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from support import DESIGN, NHANES, Z, areas, cells, draws, equal_weights, gap, pymc

import nonignorable as ni
from nonignorable import models
from nonignorable.models.base import find_model

pytestmark = pytest.mark.nuts

pm = pymc()


@pytest.mark.ci_pymc6
def test_a_covariate_on_the_areas():
    rng, x = np.random.default_rng(0), np.linspace(-1.5, 1.5, 40)
    centre = special.expit(-2 + 0.6 * x)
    p = rng.beta(centre * 100, (1 - centre) * 100)
    r = rng.binomial(np.full(40, 60), 0.7)
    y = rng.binomial(r, p)
    table = areas(*zip([60] * 40, r, y, strict=True)).assign(area=[f"a{i:02}" for i in range(40)])
    model = models.IgnorableNonresponse(ni.read_areas(table))

    def regression(name, dims):
        line = pm.Normal("a", 0, 2) + pm.Normal("b", 0, 1) * x
        return pm.Deterministic(name, pm.math.invlogit(line), dims="domain")

    def spread(name, dims):
        return pm.Deterministic(name, pm.LogNormal("tau", 4, 1) * np.ones(40), dims="domain")

    fit = ni.sample(model.with_priors(mu_p=regression, tau_p=spread))
    mu, tau = draws(fit, "mu_p"), draws(fit, "tau_p")
    assert gap(draws(fit, "p") - (mu * tau + y) / (tau + r), 0) < Z
    assert draws(fit, "p").mean() == pytest.approx(0.136, abs=0.001)
    assert draws(fit, "response").mean() == pytest.approx(r.sum() / 2400, abs=0.002)
    assert fit.summary()["quantity"].tolist()[-4:] == ["a", "b", "tau", "P"]
    ranking = ni.compare({"plain": ni.sample(model), "covariate": fit}).table
    assert ranking["fit"][0] == "covariate"
    assert ranking["elpd_diff"][1] > 4 * ranking["se_diff"][1]
    assert fit.check().passed
    assert fit.summary(quantities="mu_p")["domain"].tolist() == list(model.data.domains)


@pytest.mark.ci_pymc6
def test_an_audit_of_one_area_moves_its_p_and_its_finite_share(nfies):
    model = models.IgnorableNonresponse(ni.read_areas(nfies))
    with model.build() as extended:
        pm.Binomial("audit", 20_000, extended["p"][0], observed=9000)
        pm.Deterministic("p_copy", extended["p"], dims="domain")
    fit = ni.sample(model, extended)
    np.testing.assert_array_equal(draws(fit, "p"), draws(fit, "p_copy"))
    (n, r, y), p = nfies.iloc[0, 1:].astype(int), draws(fit, "p")[..., 0]
    mu, tau = draws(fit, "mu_p"), draws(fit, "tau_p")
    assert gap(p - (mu * tau + y + 9000) / (tau + r + 20_000), 0) < Z
    assert p.mean() == pytest.approx(0.460, abs=0.001)
    assert gap(draws(fit, "P")[..., 0] - (y + (n - r) * p) / n, 0) < Z
    assert len(fit.summary(quantities="p_copy")) == 24
    assert "one person at a time" in fit.criteria()["note"][0]
    assert not fit.warnings


@pytest.mark.ci_pymc6
def test_auto_keeps_the_data_in_a_prior(nfies):
    def followed_up(name, dims):
        shift = pm.Normal(name, 0, 0.5)
        pm.Normal("followup", shift, 0.05, observed=-1.0)
        return shift

    model = models.SensitivityNonresponse(ni.read_areas(nfies), {"shift": followed_up})
    fit = ni.sample(model)
    assert gap(draws(fit, "shift"), -400 / 404, 404**-0.5) < Z
    assert fit.tipping_point(0.55).shift == pytest.approx(-0.41, abs=0.02)
    assert "It leaves out 'followup'" in ni.prior_check(fit).message
    assert "leaves out the prior shift ~ function followed_up" in fit.baseline().warnings[-1]
    with pytest.raises(ni.InputError, match="cannot handle the prior shift"):
        ni.sample(model, sampler="gibbs")
    weighted = equal_weights((3, 20), (9, 25), nonrespondents=True)
    assert len(models.NonignorableSelection(weighted, {"shift": followed_up}).parts()) == 1


@pytest.mark.ci_pymc6
def test_a_subclass_is_summarised_and_scored_by_its_own_likelihood(nhanes):
    class Misclassified(models.IgnorableSelection):
        name = "misclassified"

        def potential(self, model):
            kept = {name: model[name] for name in ("counts", "bin_probability", "theta")}
            return super().potential(kept | {"p": 0.6 * model["p"]})

    table = ni.read_cells(nhanes, **NHANES)
    fit, parent = ni.sample(Misclassified(table)), ni.sample(models.IgnorableSelection(table))
    row, seen = fit.summary().iloc[0], stats.beta(788, 7060)
    assert gap(draws(fit, "p"), seen.mean() / 0.6, seen.std() / 0.6) < Z
    assert row["mean"] == pytest.approx(draws(fit, "p").mean())
    assert row.mcse > 0
    assert ni.compare([parent, fit]).table["elpd_diff"][1] < 0.5


@pytest.mark.ci_pymc6
def test_an_extended_fit_answers_for_all_of_its_model(nhanes):
    def ordered(name, dims):
        u = pm.Uniform("u", dims=dims)
        return pm.math.stack([u[0], u[0] * u[1], u[2], u[3]])

    plain = models.NonignorableSelection(ni.read_cells(nhanes, **NHANES, **DESIGN, by="race"))
    model = plain.with_priors(p=ordered)
    with model.build() as extended:
        pm.Normal("external", pm.Normal("b", 0, 3) ** 2, 0.1, observed=4.0)
    with pytest.raises(ni.InputError, match=r"differ.*'p'"):
        ni.sample(plain, extended)
    # Twelve chains miss one of b's two modes once in 2,000 runs.
    with pytest.warns(ni.ConvergenceWarning, match="for 'b'"):
        fit = ni.sample(model, extended, chains=12, draws=300)
    assert fit.settings["priors"]["p"] == "function ordered"
    p, row = draws(fit, "p"), fit.contrast(1, 2).iloc[0]
    assert row.sd == pytest.approx((p[..., 0] - p[..., 1]).std(ddof=1))
    assert row.sd == pytest.approx(0.0035, rel=0.15)
    assert row.probability_greater == 1
    assert "leaves out their design correlation" in row.note
    assert "It leaves out 'b', 'external'" in ni.prior_check(fit, draws=50).message


def test_a_baseline_says_that_it_leaves_an_extension_out(tmp_path):
    model = models.NonignorableSelection(equal_weights((12, 40)))
    with model.build() as extended:
        pm.Binomial("audit", 30, extended["p"][0], observed=12)
    fit = ni.sample(model, extended)
    fit.baseline().save(tmp_path / "baseline.nc")
    assert "leaves out the extension of the pm.Model ('audit')" in fit.baseline().warnings[-1]
    assert ni.load(tmp_path / "baseline.nc").facts == fit.baseline().facts
    fit.report(tmp_path / "report.html")
    assert "leaves out the extension" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert not ni.sample(model).baseline().warnings


def test_a_pymc_model_must_come_from_the_model_that_is_passed(nfies, towns):
    table, counted = cells([[9, 3], [1, 4]], [20, 2]), ni.read_areas(nfies)
    frames = [ni.read_frame(towns, outcome=name, size="P75") for name in ("SS82", "RMT85")]

    class Halved(models.IgnorableSelection):
        def potential(self, model):
            return 0.5 * super().potential(model)

    selection = models.NonignorableSelection(table)
    for model, other in [
        (selection, models.IgnorableSelection(table)),
        (selection, models.NonignorableSelection(cells([[9, 3], [2, 4]], [20, 2]))),
        (selection, models.NonignorableSelection(table, calibrate=False)),
        (selection, selection.with_priors(p="Beta(2, 2)")),
        (selection, models.IgnorableNonresponse(counted)),
        (models.IgnorableSelection(table), Halved(table)),
        (Halved(table), models.IgnorableSelection(table)),
        (models.IgnorableNonresponse(counted), models.SensitivityNonresponse(counted)),
        (models.PfeffermannMean(frames[0]), models.PfeffermannMean(frames[1])),
    ]:
        with pytest.raises(ni.InputError, match="Pass the model object that it was built from"):
            ni.sample(model, other.build())


def test_the_latest_definition_of_a_class_is_used():
    for version in (1, 2):

        class Mine(models.NonignorableSelection):
            name = "mine"
            assumption = f"version {version}"

    assert find_model("proportion", "mine").assumption == "version 2"


@pytest.mark.parametrize("members", [{}, {"name": "ignorable"}], ids=["nameless", "a stock name"])
def test_a_subclass_never_loads_as_its_parent(members, tmp_path, monkeypatch):
    kind = type("Unnamed", (models.IgnorableSelection,), members)
    fit = ni.sample(kind(equal_weights((12, 40))), draws=100)
    fit.save(tmp_path / "fit.nc")
    assert type(ni.load(tmp_path / "fit.nc").model) is kind
    assert find_model("proportion", "ignorable") is models.IgnorableSelection

    def halved(self, model):
        return models.IgnorableSelection.chances(self, model.named_vars | {"p": model["p"] / 2})

    type("Unnamed", (models.IgnorableSelection,), members | {"chances": halved})
    with pytest.raises(ni.InputError, match="another likelihood than when the fit was saved"):
        ni.load(tmp_path / "fit.nc").criteria()
    stock = {key: it for key, it in models.registry._CLASSES.items() if it.__name__ != "Unnamed"}
    monkeypatch.setattr(models.registry, "_CLASSES", stock)
    undefined = ni.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(undefined.summary(), fit.summary())
    with pytest.raises(ni.InputError, match=r"Unnamed.*not defined here"):
        undefined.criteria()


@pytest.mark.parametrize(
    "prior",
    [
        lambda name, dims: pm.Normal(name, [-1, 0, 2], 0.5, dims="domain"),
        lambda name, dims: pm.Normal(name, [-1, 0, 2], 0.5, shape=3),
        ni.Prior("Normal", [-1, 0, 2], 0.5),
        ni.Prior("Normal", pd.Series({"d2": 2, "d0": -1, "d1": 0}), 0.5),
        {"d2": (2, 0.5), "d0": "Normal(-1, 0.5)"},
    ],
    ids=["dims", "shape", "list", "series", "labels"],
)
@pytest.mark.parametrize("family", ["nonresponse", "proportion"])
def test_a_shift_for_each_area(prior, family, tmp_path):
    rows = pd.DataFrame({"y": np.repeat([0, 1, np.nan], [3000, 1000, 4000]), "w": 1000})
    rows = pd.concat(rows.assign(d=f"d{index}") for index in range(3))
    if family == "nonresponse":
        fit = ni.nonresponse(rows, outcome="y", area="d", shift=prior)
    else:
        fit = ni.proportion(rows, outcome="y", weight="w", by="d", shift=prior)
    assert fit.settings["sampler"] != "nuts"
    assert gap(draws(fit, "shift"), np.array([-1, 0, 2]), 0.5) < Z
    shifts = stats.norm(np.array([-1, 0, 2]), 0.5).ppf((np.arange(2000)[:, None] + 0.5) / 2000)
    expected = 0.125 + 0.5 * special.expit(special.logit(0.25) + shifts).mean(axis=0)
    assert gap(draws(fit, "p"), expected) < Z
    assert fit.summary(quantities="shift")["domain"].tolist() == ["d0", "d1", "d2"]
    fit.save(tmp_path / "fit.nc")
    point = ni.load(tmp_path / "fit.nc").tipping_point(shifts=[0], domain="d2")
    assert point.table["mean"][0] == pytest.approx(0.25, abs=0.002)


def test_a_shift_drawn_apart_reports_its_own_hyperparameter(nfies):
    fit = ni.nonresponse(nfies, shift=ni.Prior("Normal", ni.Prior("Normal", 1, 0.3), [0.4] * 24))
    assert gap(draws(fit, "shift_mu"), 1, 0.3) < Z
    assert gap(draws(fit, "shift")[..., 0], 1, 0.5) < Z
    assert "shift_mu" in set(fit.summary()["quantity"])
