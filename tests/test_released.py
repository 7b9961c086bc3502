"""Programs written against the last release keep working, and give the same numbers."""

import inspect
import json
import subprocess
import sys
from functools import reduce

import numpy as np
import pytest
import typer.main
from scipy import special
from support import (
    DATA,
    DESIGN,
    NHANES,
    PANEL,
    Z,
    areas,
    cells,
    dic_of_own_draws,
    draws,
    equal_weights,
    gap,
    poisson_frame,
    proxy,
    pymc,
    unit_grid,
    weighted_moments,
)

import nonignorable as ni
from nonignorable import models
from nonignorable.cli.commands import app

SURFACE = json.loads((DATA / "released_surface.json").read_text())
AREAS = ni.read_areas(areas((40, 28, 9), (30, 18, 12), (25, 20, 5)))
FRAME = ni.read_frame(poisson_frame(), outcome="y", probability="probability")


def test_every_name_argument_and_flag_is_there():
    commands = typer.main.get_command(app).commands
    for name, expected in SURFACE.items():
        if name.startswith("command "):
            parameters = commands[name.removeprefix("command ")].params
            flags = {flag for it in parameters for flag in (*it.opts, *it.secondary_opts)}
            assert set(expected) <= flags | {"--help"}, name
            continue
        member = reduce(getattr, name.split(".")[1:], ni)
        if expected:
            present = [it for it in inspect.signature(member).parameters if it in expected]
            assert present == expected, name


def towns(model):
    return ni.mean(ni.example("municipalities_sample"), outcome="RMT85", size="P75", model=model)


def nhanes(**options):
    return ni.proportion(ni.example("nhanes"), **NHANES, **options)


def schools(function, outcome, **options):
    return function(ni.example("schools_sample"), outcome=outcome, weight="weight", **options)


COUNTIES = {
    "covariates": "meals + ell + stype",
    "frame": ni.example("schools"),
    "unit": "snum",
    "by": "cname",
    "pool": True,
}
SEEDED = {
    "proportion": nhanes,
    "design": lambda: nhanes(**DESIGN, by="race"),
    "pooled": lambda: nhanes(**DESIGN, by="agecat", pool=True, shift=(0, 0.5)),
    "sensitivity": lambda: ni.nonresponse(ni.example("nfies"), model="sensitivity"),
    "nonignorable": lambda: ni.nonresponse(ni.example("nfies")),
    "pfeffermann": lambda: towns("pfeffermann"),
    "predictive": lambda: towns("predictive"),
    "spline": lambda: towns("spline"),
    "survey": lambda: schools(ni.mean, "api00"),
    "survey by domain": lambda: schools(
        ni.mean, "api00", by="stype", overall=True, population=6157
    ),
    "logistic": lambda: schools(ni.proportion, "high", **COUNTIES),
    "linear": lambda: schools(ni.mean, "api00", **COUNTIES),
    "ignorable logistic": lambda: schools(ni.proportion, "high", **COUNTIES, model="ignorable"),
    "proxy share": lambda: proxy(by="area"),
    "proxy mean": lambda: proxy(outcome="z", by="area"),
    "proxy with a frame": lambda: proxy(PANEL[PANEL.seen], "z", frame=PANEL),
}


def figures(fit):
    """Those that need no binomial draw, whose stream differs between releases of NumPy."""
    table = fit.summary()
    table = table[~table["quantity"].isin(["P", "latent_successes"])]
    if isinstance(fit.model, models.NonignorableLogistic):  # The released fit had no such term.
        table = table[table["quantity"] != "b_thinness"]
    rows = table.iloc[[0, -1]]
    if fit.settings["sampler"] == "laplace":  # Its last row is a coefficient, or ρ.
        rows = table[table["domain"] == "all"].merge(rows, how="outer")
        if isinstance(fit.model, models.ProxyProportion):  # Its "all" is drawn after P.
            rows = rows[(rows["quantity"] != "p") | (rows["domain"] != "all")]
    return [*rows[["mean", "sd", "lower", "upper"]].to_numpy().ravel(), dic_of_own_draws(fit)[0]]


RESTATED = ("pooled", "logistic", "linear", "ignorable logistic", "proxy mean", "proxy share")
"""Their statements, calibrations or samplers have changed, so they have other draws."""


@pytest.mark.parametrize("name", SEEDED)
def test_seeded_default_fits_give_the_released_numbers(name):
    fit, released = SEEDED[name](), json.loads((DATA / "released_figures.json").read_text())[name]
    if name not in RESTATED:
        np.testing.assert_allclose(figures(fit), released, rtol=1e-6)
        return
    pinned = json.loads((DATA / "restated_figures.json").read_text())[name]
    np.testing.assert_allclose(figures(fit), pinned, rtol=1e-6)
    # No mean, sd or limit has moved by a fifth of an sd, unless the areas are weighted anew.
    if name == "ignorable logistic":  # Two runs' limits would differ nearly so much by chance.
        pinned = figures(ni.sample(fit.model, draws=10_000))
    now, before = (np.reshape(it[:-1], (-1, 4)) for it in (pinned, released))
    if name in ("logistic", "linear"):
        is_overall = np.isclose(now[:, 0], draws(fit, f"{fit.model.quantities()[0]}_all").mean())
        now, before = now[is_overall], before[is_overall]
    assert now.size
    assert (np.abs(now - before) < before[:, 1:2] / 5).all()


@pytest.mark.parametrize("example", ["nhanes", "schools", "nfies", "municipalities"])
def test_the_default_commands_import_no_pymc(example):
    command = [sys.executable, "-X", "importtime", "-m", "nonignorable", "example", example]
    imports = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert "nonignorable.models" in imports
    assert "pytensor" not in imports


@pytest.mark.nuts
@pytest.mark.ci_pymc6
def test_the_manuals_subclass_works():
    class TiltedSelection(models.SelectionModel):
        name = "tilted"
        dims = models.SelectionModel.dims | {"tilt": ("domain",)}

        def default_priors(self):
            priors = super().default_priors()
            del priors["theta"]
            return priors | {"tilt": ni.Prior("Normal", 0, 1)}

        def declare_theta(self, model, forward):
            pm = pymc()
            domains, _, bins = self.data.counts.shape
            others = pm.Dirichlet("theta_raw", np.ones((domains, bins))) * model["bin_active"]
            events = others * pm.math.exp(self.variable("tilt")[:, None] * np.arange(bins))
            mass = pm.math.stack([others, events], axis=1)
            theta = mass / mass.sum(axis=-1, keepdims=True)
            pm.Deterministic("theta", theta, dims=self.dims["theta"])

    model = TiltedSelection(cells([[9, 3], [1, 4]], [20, 2]))
    fit = ni.sample(model, draws=3000)
    p, share, tilt = np.meshgrid(*[unit_grid(120)] * 2, np.linspace(-5, 5, 121), sparse=True)
    moved = special.expit(special.logit(share) - tilt)
    mass = [(1 - p) * share / 20, (1 - p) * (1 - share) / 2, p * moved / 20, p * (1 - moved) / 2]
    counts = model.counts().ravel()
    density = sum(g * np.log(m / sum(mass)) for g, m in zip(counts, mass, strict=True))
    assert model.scale() < 1
    assert gap(draws(fit, "p"), *weighted_moments(p, density - tilt**2 / 2)) < Z
    assert fit.summary()["quantity"].tolist() == ["p", "P", "tilt"]
    assert fit.check().passed
    assert len(ni.compare([fit, ni.sample(models.NonignorableSelection(model.data))]).table) == 2


def spying(kind, called, skipped=()):
    """A subclass that overrides every released method, and does what its parent does."""

    def spy(name):
        def override(self, *arguments, **keywords):
            called.add(name)
            return getattr(kind, name)(self, *arguments, **keywords)

        return override

    prefix = f"nonignorable.models.{kind.__name__}."
    names = [name.removeprefix(prefix) for name in SURFACE if name.startswith(prefix)]
    methods = {it for it in names if inspect.isfunction(getattr(kind, it))} - set(skipped)
    return type("Spy", (kind,), {name: spy(name) for name in methods}), methods


@pytest.mark.parametrize(
    ("kind", "data", "unused"),
    [
        (models.NonignorableSelection, equal_weights((3, 20), (9, 25), nonrespondents=True), ()),
        # The spy sums the rates out itself, and so draws z with no nonrespondent_rate.
        (models.NonignorableNonresponse, AREAS, ("shifted", "extra", "nonrespondent_rate")),
        (models.PredictiveMean, FRAME, ("shifted", "variable", "extra")),
    ],
    ids=["proportion", "nonresponse", "mean"],
)
@pytest.mark.nuts
@pytest.mark.ci_pymc6
def test_an_override_of_any_released_method_is_called(kind, data, unused, tmp_path):
    called = set()
    spy, methods = spying(kind, called, unused)
    model = spy(data).with_priors()
    fit = ni.sample(model, draws=200)
    fit.criteria()
    fit.report(tmp_path / "report.html")
    if kind.family == "proportion":
        fit.summary(quantities="P2")
        model.effective_counts()  # It serves only pooling and contrasts.
    assert called == methods


@pytest.mark.nuts
@pytest.mark.ci_pymc6
def test_an_override_of_the_nonrespondents_rate_gives_the_finite_share():
    class NoneSucceed(models.IgnorableNonresponse):
        def nonrespondent_rate(self, model):
            return 0 * model["p"]

    shares = draws(ni.sample(NoneSucceed(AREAS), draws=100), "P")
    assert (shares == AREAS.successes / AREAS.sampled).all()


@pytest.mark.nuts
def test_a_subclass_that_sums_the_rates_out_itself_keeps_its_meaning():
    class Deflated(models.IgnorableNonresponse):
        nuts_tune = 300

        def updates(self, latent):
            return [(up / 2, down / 2) for up, down in super().updates(latent)]

    fixed = {"mu": ni.Prior("Normal", 0.5, 0), "tau": ni.Prior("Normal", 4, 0)}
    fit = ni.sample(Deflated(AREAS, {f"{kind}_p": prior for kind, prior in fixed.items()}))
    a, b = 2 + AREAS.successes / 2, 2 + (AREAS.respondents - AREAS.successes) / 2
    assert gap(draws(fit, "p"), a / (a + b), np.sqrt(a * b / (a + b + 1)) / (a + b)) < Z
    assert fit.criteria()["n"][0] == 3
    assert (Deflated.nuts_tune, Deflated.target_accept) == (300, 0.9)


def test_overridden_words_and_columns_reach_the_summary():
    class Annotated(models.PfeffermannMean):
        def notes(self, quantity):
            return "mine"

        def columns(self, quantity, level):
            return super().columns(quantity, level) | {"level": level}

        def cautions(self, draws):
            return ["Take care."]

    fit = ni.sample(Annotated(FRAME))
    assert fit.summary()[["note", "level"]].iloc[0].tolist() == ["mine", 0.95]
    assert fit.warnings == ["Take care."]
    stock = ni.sample(models.PfeffermannMean(FRAME)).summary().iloc[1]
    assert gap(draws(fit, "finite_mean"), stock["mean"], stock["sd"]) < Z
