"""Every reported number follows from the statement, which holds the design's error too."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from support import (
    RESPONDED,
    SAMPLE,
    UNITS,
    Z,
    areas,
    clustered_domains,
    disagreement,
    gap,
    held,
    informative_sample,
    poisson_frame,
    proxy,
    pymc,
    regression,
)

import nonignorable as ni
from nonignorable import models
from nonignorable.models.evidence.model import WithEvidence
from nonignorable.models.lineage import STOCK
from nonignorable.support import compat

pm = pymc()
ROWS = clustered_domains()
SIZES = ROWS.groupby("d").w.sum().round()
SHARES = (SIZES / SIZES.sum()).to_numpy()
DESIGN = {"weight": "w", "cluster": "c", "by": "d", "overall": True, "population": SIZES}
ANSWERED = ROWS.assign(y=ROWS.y.where(ROWS.seen), z=ROWS.z.where(ROWS.seen))
SCHOOLS = ni.example("schools").eval("high = api00 >= 700")
DISTRICTS = ni.studies.two_stage(SCHOOLS, 20, 10, np.random.default_rng(1), "dnum", "enroll")


def overall(fit, quantity):
    return fit.summary(quantities=quantity).iloc[-1]


def schools(function, outcome, **options):
    design = {"weight": "weight", "cluster": "draw", "frame": SCHOOLS, "by": "stype"}
    return function(DISTRICTS, outcome=outcome, covariates="meals + stype", **design, **options)


CLUSTERED = {
    "separate": lambda: ni.proportion(ROWS, outcome="y", **DESIGN),
    "pooled": lambda: ni.proportion(ROWS, outcome="y", **DESIGN, pool=True),
    "survey mean": lambda: ni.mean(ROWS, outcome="z", **DESIGN),
    "proxy share": lambda: proxy(ANSWERED, covariates="x", phi=0.5, draws=1000, **DESIGN),
    "proxy mean": lambda: proxy(ANSWERED, "z", covariates="x", phi=0.5, draws=1000, **DESIGN),
}


@pytest.mark.parametrize(("outcome", "name"), [("y", "p"), ("z", "mu")])
def test_with_every_parameter_fixed_a_regression_has_no_uncertainty_left(outcome, name):
    prior = {"intercept": "Normal(0.5, 1e-9)", "b": "Normal(0.3, 1e-9)"}
    units, design = pd.concat([ROWS] * 30), DESIGN | {"population": None, "pool": False}
    fit = regression(ROWS, outcome, covariates="x", frame=units, prior=prior, **design)
    assert held(fit, "design_error").std() > 0.02
    line = 0.5 + 0.3 * (ROWS.x - ROWS.x.mean())
    means = special.expit(line) if name == "p" else line
    rows = fit.summary(quantities=name)
    wanted = [*means.groupby(ROWS.d).mean(), means.mean()]
    np.testing.assert_allclose(rows["mean"], wanted, atol=1e-6)
    assert rows["sd"].max() < 1e-6


@pytest.mark.nuts
@pytest.mark.ci_pymc6
def test_a_known_mean_is_reported_as_it_is_known():
    plain, known = schools(ni.mean, "api00"), SCHOOLS.api00.mean()
    assert overall(plain, "mu")[["mean", "sd"]].tolist() == pytest.approx([654, 15.3], abs=1)
    model = plain.model
    with model.build() as built:
        means = model.expected(built, model.data.frame)
        pm.Normal("register", means @ model.data.count / len(SCHOOLS), 0.1, observed=known)
    fit = ni.sample(model, built)
    assert gap(held(fit, "mu_all"), known, 0.1) < Z
    # The nonsampled schools' own noise is left, with the error in how they differ from the rest.
    noise = held(fit, "sigma").mean() / len(SCHOOLS) ** 0.5
    assert noise < overall(fit, "finite_mean")["sd"] < 2 * noise
    assert overall(fit, "finite_mean")["mean"] == pytest.approx(known, abs=0.5)
    assert fit.warnings == plain.warnings
    assert not fit.summary()["note"].any()


@pytest.mark.parametrize("case", ["pooled", "proxy mean"])
def test_all_is_the_mean_of_the_domains_and_has_the_designs_variance(case):
    fit, name = CLUSTERED[case](), "p" if case == "pooled" else "mu"
    np.testing.assert_allclose(held(fit, f"{name}_all"), held(fit, name) @ SHARES)
    whole = DESIGN | {"by": None, "population": SIZES.sum()}
    alone = ni.proportion(ROWS, outcome="y", **whole)
    if case != "pooled":
        alone = proxy(ANSWERED, "z", covariates="x", phi=0.5, **whole)
    assert overall(fit, name)["sd"] == pytest.approx(overall(alone, name)["sd"], rel=0.1)


@pytest.mark.parametrize(
    ("case", "prior"),
    [("separate", {"p": "Beta(1.01, 1.01)"}), ("survey mean", {"mu": "Normal(10, 100)"})],
)
def test_the_shared_error_widens_no_domain_twice(case, prior):
    plain, (name,) = CLUSTERED[case](), prior
    fit = ni.sample(plain.model.with_priors(**prior))
    assert fit.settings["sampler"] == "reweighted"
    np.testing.assert_allclose(held(fit, f"{name}_all"), held(fit, name) @ SHARES)
    ours, theirs = (it.summary(quantities=name) for it in (fit, plain))
    np.testing.assert_allclose(ours["sd"], theirs["sd"], rtol=0.1)
    assert (abs(ours["mean"] - theirs["mean"]) < 0.1 * theirs["sd"]).all()
    for pair in ("ab", "cd"):  # Nor is their correlation counted twice.
        assert fit.contrast(*pair)["sd"][0] == pytest.approx(
            plain.contrast(*pair)["sd"][0], rel=0.1
        )


@pytest.mark.parametrize("dims", [None, "domain"])
def test_a_saved_fit_whose_shift_was_code_makes_all_as_it_did(dims, tmp_path):
    def shift(name, _):
        return pm.Normal(name, 0, 0.5, dims=dims)

    fit = ni.proportion(ANSWERED, outcome="y", **DESIGN, shift=shift, draws=100)
    fit.save(tmp_path / "fit.nc")
    loaded = ni.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.summary(), fit.summary())
    pd.testing.assert_frame_equal(*(it.tipping_point(shifts=[1]).table for it in (loaded, fit)))
    assert "design_error_raw" in loaded.idata.posterior


def test_vague_priors_on_many_domains_do_not_add_up_in_the_shared_error():
    rows = ROWS.assign(d=np.arange(len(ROWS)) % 60, y=ROWS.y * (ROWS.x > 1))
    given = {"outcome": "y", **DESIGN, "population": None}
    plain, fit = (ni.proportion(rows, **given, prior=it) for it in (None, "Beta(1, 1.001)"))
    error = held(fit, "design_error")
    assert abs(error.mean()) < 0.1 * error.std()
    assert held(fit, "p").mean() == pytest.approx(held(plain, "p").mean(), rel=0.03)


@pytest.mark.nuts
@pytest.mark.ci_pymc5
@pytest.mark.parametrize("case", CLUSTERED)
@pytest.mark.parametrize("way", ["extended", "built"])
def test_a_benchmark_narrows_all(case, way):
    plain = CLUSTERED[case]()
    name, finite = plain.model.quantities()[:2]
    before = overall(plain, name)
    known, sd = before["mean"] + before["sd"], before["sd"] / 20
    if way == "extended":
        fit = ni.sample(
            plain.model.extended(lambda it: pm.Normal("k", it[f"{name}_all"], sd, observed=known))
        )
    else:
        with plain.model.build() as built:
            pm.Normal("k", (built[name] * SHARES).sum(), sd, observed=known)
        fit = ni.sample(plain.model, built)
    assert overall(fit, name)["mean"] == pytest.approx(known, abs=sd / 4)
    assert overall(fit, name)["sd"] == pytest.approx(sd, rel=0.08)
    assert overall(fit, finite)["sd"] < 0.3 * before["sd"]
    # The sample is below the benchmark, and its error takes up a part of that gap.
    assert held(fit, "design_error").mean() < 0
    assert gap(held(fit, "design_error"), 0) > Z


@pytest.mark.nuts
@pytest.mark.ci_pymc5
@pytest.mark.parametrize("case", ["separate", "survey mean"])
def test_an_extension_that_adds_no_information_changes_no_estimate(case):
    plain = CLUSTERED[case]()
    name = plain.model.quantities()[0]
    fit = ni.sample(plain.model.extended(lambda it: pm.Deterministic("twice", 2 * it[name])))
    for quantity in plain.model.quantities():
        assert disagreement(held(fit, quantity), held(plain, quantity)) < Z
    # What is derived from `all` has the design's error too.
    whole = f"{name}_all"
    fit = ni.sample(plain.model.extended(lambda it: pm.Deterministic("twice", 2 * it[whole])))
    np.testing.assert_allclose(held(fit, "twice"), 2 * held(fit, whole))
    assert held(fit, whole).std() == pytest.approx(held(plain, whole).std(), rel=0.1)


COUNTS = ni.read_areas(areas((40, 28, 9), (30, 18, 12), (25, 20, 5)))
FRAME = ni.read_frame(poisson_frame(), outcome="y", probability="probability")
BETAS = {"p": (9, 7), "response_0": (8, 4), "response_1": (12, 3)}
FIRM = {f"tau_{name}": "Gamma(20, 1)" for name in BETAS}
HEAVY = informative_sample(UNITS, 600)
STOCK_MODELS = {
    "nonignorable share": lambda: CLUSTERED["separate"]().model,
    "ignorable share": lambda: CLUSTERED["pooled"]().model.baseline(),
    "ignorable areas": lambda: models.IgnorableNonresponse(COUNTS),
    "nonignorable areas": lambda: models.NonignorableNonresponse(COUNTS, FIRM),
    "sensitivity": lambda: models.SensitivityNonresponse(COUNTS),
    "stasny": lambda: models.StasnyNonignorable(COUNTS, hyperparameters=BETAS),
    "ignorable stasny": lambda: models.StasnyIgnorable(
        COUNTS, hyperparameters={"p": (9, 7), "response": (8, 4)}
    ),
    "pfeffermann": lambda: models.PfeffermannMean(FRAME),
    "predictive": lambda: models.PredictiveMean(FRAME),
    "spline": lambda: models.SplineMean(FRAME),
    "survey mean": lambda: CLUSTERED["survey mean"]().model,
    "logistic": lambda: regression(HEAVY, draws=10).model,
    "linear": lambda: regression(HEAVY, "z", draws=10).model,
    "ignorable logistic": lambda: schools(ni.proportion, "high", model="ignorable").model,
    "ignorable linear": lambda: schools(ni.mean, "api00", model="ignorable").model,
    "proxy share": lambda: CLUSTERED["proxy share"]().model,
    "proxy mean": lambda: CLUSTERED["proxy mean"]().model,
    "ignorable proxy share": lambda: proxy(RESPONDED[:400], by="area").model.baseline(),
    "ignorable proxy mean": lambda: proxy(RESPONDED[:400], "z", by="area").model.baseline(),
}


def test_every_stock_model_is_listed_here():
    """The models of categories, and the second stage, are held to NUTS in their own folders."""
    named = {kind for kind in STOCK if "name" in vars(kind)} - {models.Model, WithEvidence}
    named = {kind for kind in named if kind.family != "shares"}
    assert {type(make()) for make in STOCK_MODELS.values()} == named


@pytest.mark.nuts
@pytest.mark.ci_pymc6
@pytest.mark.parametrize("case", STOCK_MODELS)
def test_a_subclass_with_no_change_gets_the_stock_estimates_by_the_general_path(case):
    """With some 400 comparisons, five standard errors fail by chance in one run of 4,000."""
    model = STOCK_MODELS[case]()
    twin = type("Same", (type(model),), {})(model.data, model.priors, **model.options())
    stock, general = ni.sample(model), ni.sample(twin, seed=2)
    assert stock.settings["sampler"] != general.settings["sampler"] == "nuts"
    for name in model.quantities():
        assert disagreement(held(stock, name), held(general, name)) < 5, name


def test_a_method_that_the_family_never_calls_is_refused():
    survey = ni.mean(SAMPLE, outcome="z", weight="weight").model

    class Robust(type(survey)):
        def outcome_distribution(self, model, size, probability):
            return pm.StudentT.dist(3, mu=model["mu"], sigma=model["sigma"])

    class Tilted(models.NonignorableSelection):
        def nonsampled_distribution(self, model):
            return pm.Bernoulli.dist(model["p"] / 2)

    class Helped(models.NonignorableLogistic):
        def chances(self, model, rows):
            return pm.math.invprobit(self.linear_predictor(model, rows))

        def expected(self, model, rows):
            return self.chances(model, rows)

    with pytest.raises(ni.InputError, match=r"outcome_distribution.*never calls.*NonignorableLin"):
        ni.sample(Robust(survey.data))
    with pytest.raises(ni.InputError, match=r"nonsampled_distribution.*never calls"):
        ni.sample(Tilted(CLUSTERED["separate"]().model.data))
    assert "likelihood" in Helped(regression(draws=10).model.data).build()


def test_a_proxy_model_that_misrecords_its_outcome_is_refused():
    def line(model, columns):
        return model["intercept"] + pm.math.dot(columns, model["b"])

    def stated(parent, distribution):
        members = {"outcome_distribution": lambda _, *given: distribution(line(*given))}
        outcome = "y" if parent is models.ProxyProportion else "z"
        return type("Own", (parent,), members)(proxy(outcome=outcome, draws=10).model.data)

    for model in (
        stated(models.ProxyProportion, lambda it: pm.Bernoulli.dist(0.6 * pm.math.invprobit(it))),
        stated(models.ProxyMean, lambda it: pm.Normal.dist(0.9 * it, 8)),
    ):
        with pytest.raises(ni.InputError, match=f"Cannot derive {model.rate} .*misrecorded"):
            ni.sample(model)
    for model in (
        stated(models.ProxyProportion, lambda it: pm.Bernoulli.dist(logit_p=it)),
        stated(models.ProxyMean, lambda it: pm.StudentT.dist(4, mu=it, sigma=8)),
    ):
        assert "likelihood" in model.build()


@pytest.mark.nuts
@pytest.mark.ci_pymc6
def test_a_frames_mean_draws_true_outcomes_and_nonsampled_ones_as_they_are_stated():
    class Higher(models.PfeffermannMean):
        def nonsampled_distribution(self, model, size, probability):
            return pm.Normal.dist(model["mu"] + 10, 3)

    class Understated(models.PfeffermannMean):
        def true_distribution(self, model, size, probability):
            return pm.Normal.dist(2 * model["mu"], 3)

    fit, others = ni.sample(Higher(FRAME)), FRAME.rest_size.size
    seen = FRAME.outcome.size * fit.model.moments()[0]
    rest = held(fit, "total") - seen - others * held(fit, "mu")
    assert gap(rest, 10 * others, 3 * others**0.5) < Z
    fit = ni.sample(Understated(FRAME))
    assert gap(held(fit, "finite_mean") - 2 * held(fit, "mu"), 0, 3 / 60**0.5) < Z


@pytest.mark.nuts
@pytest.mark.ci_pymc6
def test_an_extension_is_kept_by_priors_baselines_and_the_workbench(tmp_path):
    def audit(built):
        pm.Binomial("audit", 300, built["p"][0], observed=150)

    rows = pd.DataFrame({"y": np.arange(40) < 12, "w": 50})
    plain = models.NonignorableSelection(ni.read_cells(rows, outcome="y", weight="w"))
    model = plain.extended(audit)
    assert "audit" in model.build()
    assert "audit" not in plain.build()
    fit = ni.sample(model)
    again = ni.sample(fit.model.with_priors(p="Beta(20, 80)"))
    for own, (a, b) in ((fit, (163, 179)), (fit.baseline(), (163, 179)), (again, (182, 258))):
        assert gap(held(own, "p"), stats.beta(a, b).mean(), stats.beta(a, b).std()) < Z
        assert not own.warnings
    priors = ["default", {"p": "Beta(20, 80)"}]
    table = ni.prior_sensitivity(ni.sample, model, priors=priors).table
    np.testing.assert_allclose(table["mean"], [163 / 342, 182 / 440], atol=0.003)
    compared = ni.compare_samplers(fit, draws=500, chains=2)
    assert compared.table["sampler"].tolist() == ["nuts", "pm.sample"]
    np.testing.assert_allclose(compared.table["mean"], 163 / 342, atol=0.006)
    assert "leaves out 'audit'" in ni.prior_check(model, draws=50).message
    with pytest.raises(ni.InputError, match="cannot handle an extended"):
        ni.sample(model, sampler="exact")

    fit.save(tmp_path / "fit.nc")
    loaded = ni.load(tmp_path / "fit.nc")
    for own in (fit, loaded):
        scores = own.idata.log_likelihood
        assert set(scores.data_vars) == {"observed", "audit"}
        wanted = stats.binom.logpmf(150, 300, held(fit, "p")[..., 0])
        np.testing.assert_allclose(scores["audit"], wanted)
    with pytest.warns(ni.AssumptionWarning, match="'audit'.*left out"):
        ni.sample(loaded.model)
    assert not ni.sample(loaded.model.extended(audit)).warnings


@pytest.mark.nuts
@pytest.mark.ci_pymc6
def test_a_follow_up_is_counted_or_p_says_that_it_is_not():
    model, hidden = models.SensitivityNonresponse(COUNTS), np.array([2, 3, 1])

    def trace(built):
        pm.Binomial("traced", COUNTS.nonrespondents, built["p_nonrespondents"], observed=hidden)

    with model.build() as built:
        trace(built)
    fit = ni.sample(model, built)
    rows = fit.summary().set_index("quantity")["note"]
    assert rows["P"].str.contains("does not count the units in 'traced'").all()
    assert not rows["p"].any()
    with pytest.warns(ni.AssumptionWarning, match=r"'traced'.*left out.*extended"):
        ni.sample(fit.model.with_priors(shift=(0, 1)))
    assert not ni.sample(model).warnings
    with pytest.raises(ni.InputError, match=r"model\.extended"):
        ni.compare_samplers(fit)

    def count(built):
        pm.Deterministic("latent_successes", pm.math.constant(hidden), dims="domain")

    counted = ni.sample(model.extended(trace).extended(count))
    shares = counted.summary(quantities="P")[:3]
    np.testing.assert_allclose(shares["mean"], (COUNTS.successes + hidden) / COUNTS.sampled)
    assert not shares["note"].str.contains("traced").any()


@pytest.mark.nuts
@pytest.mark.filterwarnings("ignore:Data in gappy")
@pytest.mark.ci_pymc6
def test_added_observations_of_any_shape_are_scored_as_pymc_scores_them():
    def several(built):
        p = built["p"]
        pm.MvNormal("joint", p, 0.1 * np.eye(3), observed=[0.3, 0.5, 0.2], dims="domain")
        pm.Multinomial("split", 9, p / p.sum(), observed=[[3, 3, 3], [1, 6, 2]])
        pm.Censored("capped", pm.Normal.dist(p, 0.3), None, 0.5, observed=[0.2, 0.5, 0.5])
        pm.NormalMixture("mixed", [0.5, 0.5], p[:2], 0.2, observed=[0.1, 0.4])
        first = pm.Normal("observed", p[0], 0.5, observed=0.3)
        pm.Normal("gappy", p + first, 1, observed=[0.1, np.nan, 0.9])

    model = models.IgnorableNonresponse(COUNTS).extended(several)
    fit = ni.sample(model, draws=20, chains=1)
    built = model.build()
    draws = compat.container({"posterior": fit.idata.posterior})
    with compat.interpreted():
        theirs = pm.compute_log_likelihood(draws, model=built, extend_inferencedata=False)
    for name, values in theirs.data_vars.items():
        ours = fit.idata.log_likelihood["observed_added" if name == "observed" else name]
        np.testing.assert_allclose(ours, values, rtol=1e-6)
    assert len(theirs.data_vars) == 6


@pytest.mark.nuts
def test_a_baseline_goes_without_an_extension_that_it_cannot_hold():
    def tie(built):
        pm.Normal("elsewhere", built["shift"], 0.1, observed=-1)

    fit = ni.sample(models.SensitivityNonresponse(COUNTS).extended(tie))
    assert "leaves out the extension of the pm.Model ('elsewhere')" in fit.baseline().warnings[-1]
