"""One prior gives one answer, by one route, however and in whichever library it is written."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import integrate, special, stats
from support import (
    NHANES,
    Z,
    disagreement,
    equal_weights,
    gap,
    held,
    people,
    proxy,
    pymc,
    regression,
    unit_grid,
    weighted_moments,
)

import nonignorable as ni
from nonignorable.inference.prior_ratio import log_density
from nonignorable.models import IgnorableSelection, NonignorableSelection

pm = pymc()
BINOMIAL = IgnorableSelection(equal_weights((9, 30)))
P = unit_grid(4000)
LIKELIHOOD = stats.binom.logpmf(9, 30, P)


def preliz():
    try:
        return pytest.importorskip("preliz")
    except AttributeError:
        pytest.skip("PreliZ before 0.27 cannot be imported beside Matplotlib 3.11.")


def extras():
    return pytest.importorskip("pymc_extras.prior")


def years(*labels, **options):
    rows = pd.concat(people([[21], [9]], [50], year) for year in labels)
    return ni.proportion(rows, outcome="y", weight="w", by="d", **options)


@pytest.mark.parametrize(
    "prior",
    [
        lambda: pm.Beta.dist(2, 8),
        lambda: pm.Beta.dist(2, 8, shape=1),
        lambda: pm.Beta.dist(mu=0.2, nu=10),
        lambda: ni.Prior("Beta", mu=0.2, sigma=np.sqrt(0.16 / 11)),
        lambda: stats.beta(2, 8),
        lambda: stats.beta(a=2, b=8, loc=0),
        lambda: preliz().Beta(2, 8),
        lambda: preliz().Beta(mu=0.2, nu=10),
        lambda: extras().Prior("Beta", alpha=2, beta=8),
        lambda: extras().Prior("Beta", alpha=2, beta=8, dims="domain"),
    ],
)
def test_a_beta_is_conjugate_and_is_saved(prior, tmp_path):
    fit = years(2020, prior=prior(), model="ignorable")
    assert fit.settings["sampler"] == "exact"
    fit.save(tmp_path / "fit.nc")
    again = ni.sample(ni.load(tmp_path / "fit.nc").model)
    assert again.summary(quantities="p")["mean"].item() == pytest.approx(11 / 40)


@pytest.mark.parametrize(
    "prior",
    [
        lambda: pm.Normal.dist(0.1, 0.5),
        lambda: pm.Normal.dist([0.1] * 3, tau=4),
        lambda: "Normal(0.1, tau=4)",
        lambda: stats.norm(0.1, 0.5),
        lambda: stats.Normal(mu=0.1, sigma=0.5),
        lambda: preliz().Normal(0.1, 0.5),
        lambda: extras().Prior("Normal", mu=0.1, sigma=0.5, dims="term"),
        lambda: {term: stats.norm(0.1, 0.5) for term in ("kind[c]", "x", "kind[b]")},
    ],
)
def test_normal_slopes_need_no_nuts(prior):
    fit, usual = (regression(prior={"b": own}) for own in (prior(), "Normal(0.1, 0.5)"))
    assert fit.settings["sampler"] == "laplace"
    np.testing.assert_allclose(held(fit, "b"), held(usual, "b"))


@pytest.mark.parametrize(
    "prior", ["Exponential(0.1)", stats.expon(scale=10), stats.chi2(2, scale=5)]
)
def test_an_exponential_is_a_gamma(prior):
    model = NonignorableSelection(equal_weights((3, 20), (9, 25)), pool=True)
    fit, usual = (ni.sample(model.with_priors(tau_p=it)) for it in (prior, "Gamma(1, 0.1)"))
    np.testing.assert_allclose(held(fit, "p"), held(usual, "p"))


def has_the_density(prior, own):
    model = BINOMIAL.with_priors(p=prior)
    x = np.array([[0.31], [0.42], [0.55]])
    found = log_density(model, "p", model.priors["p"])(x).ravel()
    wanted = own(x.ravel())
    assert np.isfinite(wanted).all()
    np.testing.assert_allclose(found - found[0], wanted - wanted[0], atol=1e-8)


@pytest.mark.parametrize(
    "prior",
    [
        *(stats.norm(0.2, 2), stats.uniform(0.3, 0.4), stats.t(3, 0.2, 2), stats.cauchy(0.2, 2)),
        *(stats.laplace(0.4, 2), stats.logistic(0.2, 2), stats.triang(0.3, 0.1, 0.8)),
        *(stats.truncnorm(-1, np.inf, 0.4, 0.2), stats.gamma(3, scale=2), stats.chi2(3, scale=2)),
        *(stats.expon(0, 2), stats.halfnorm(0, 2), stats.halfcauchy(0, 2)),
        *(stats.invgamma(3, scale=2), stats.lognorm(0.5, scale=2), stats.weibull_min(3, scale=2)),
        # PyMC has none of these.
        *(stats.beta(2, 8, 0.1, 0.6), stats.gamma(3, 0.2), stats.loguniform(0.1, 2)),
        stats.rv_histogram(([1, 3, 2], [0, 0.4, 0.5, 1]), density=True),
        stats.gaussian_kde([0.1, 0.3, 0.35, 0.6]),
        stats.make_distribution(stats.beta)(a=2, b=3),
    ],
    ids=lambda prior: getattr(getattr(prior, "dist", None), "name", type(prior).__name__),
)
def test_scipys_distributions_keep_their_densities(prior):
    has_the_density(prior, prior.logpdf)


@pytest.mark.slow
def test_prelizs_distributions_keep_their_densities():
    pz = preliz()
    for prior in [
        pz.AsymmetricLaplace(kappa=1.5, mu=0.4, b=2),
        pz.BetaScaled(2, 8, 0.1, 0.7),
        pz.Exponential(scale=3),
        pz.Gamma(mu=0.4, sigma=0.2),
        pz.HalfNormal(tau=4),
        pz.LogNormal(-1, 0.5),
        pz.StudentT(4, 0.3, 2),
        pz.Triangular(0, 0.4, 1),
        pz.TruncatedNormal(0.3, 1, 0.1, np.inf),
        pz.Truncated(pz.Gamma(2, 5), 0.1, 0.9),
        pz.Mixture([pz.Beta(2, 8), pz.Beta(8, 2)], [0.3, 0.7]),
    ]:
        has_the_density(prior, lambda x, prior=prior: np.log(prior.pdf(x)))


@pytest.mark.parametrize(
    "prior", [stats.poisson(3), stats.beta, stats.gumbel_r([0, 1]), stats.beta({"d0": 2}, [8])]
)
def test_what_is_not_one_continuous_distribution_is_refused(prior):
    with pytest.raises(ni.InputError, match="The prior for p"):
        BINOMIAL.with_priors(p=prior)


KNOWN = pd.DataFrame({"a": [50, 30, 10], "b": [50, 70, 90]}, pd.RangeIndex(2023, 2020, -1))


@pytest.mark.parametrize(
    "prior",
    [
        lambda a, b: ni.Prior("Beta", a, b),
        stats.beta,
        lambda a, b: ni.Prior("Beta", xr.DataArray(a), xr.DataArray(b)),
        lambda a, b: extras().Prior(
            "Beta",
            alpha=xr.DataArray(a, dims="domain"),
            beta=xr.DataArray(b, dims="domain"),
            dims="domain",
        ),
        lambda a, b: pd.Series(map(stats.beta, a, b), a.index),
    ],
)
def test_a_series_goes_by_its_labels(prior):
    model = years(2021, 2022, 2023).model
    fit = ni.sample(model.with_priors(p=prior(KNOWN.a, KNOWN.b)))
    assert gap(held(fit, "p"), np.array([19, 39, 59]) / 130) < Z
    other = KNOWN.set_axis(pd.RangeIndex(1990, 1993))
    with pytest.raises(ni.InputError, match="'1990', which is not a domain"):
        model.with_priors(p=prior(other.a, other.b))


def test_a_series_with_no_labels_goes_by_position():
    assert ni.Prior("Beta", KNOWN.a.reset_index(drop=True), 2) == ni.Prior("Beta", [50, 30, 10], 2)


def test_a_default_index_is_labels_where_the_domains_count_from_zero():
    rows = pd.concat(people([[21], [9]], [50], level) for level in range(3))
    rows["d"] = pd.Categorical(rows["d"], [2, 0, 1])
    prior = ni.Prior("Beta", pd.Series([10, 30, 50]), 50)
    model = ni.proportion(rows, outcome="y", weight="w", by="d", prior=prior).model
    assert model.priors["p"] == ni.Prior("Beta", [50, 10, 30], 50)


def test_two_priors_for_the_shift_are_refused(nhanes):
    with pytest.raises(ni.InputError, match="both shift= and prior="):
        ni.proportion(nhanes, **NHANES, shift=(0, 1), prior={"shift": "Normal(1, 1)"})
    fit = ni.proportion(nhanes, **NHANES, prior={"shift": stats.norm(1, 0.1)})
    assert gap(held(fit, "shift"), 1, 0.1) < Z


def test_slopes_go_by_their_labels():
    mean = pd.Series({"kind[c]": -1, "x": 0.2, "kind[b]": 1})
    fit = regression(prior={"b": ni.Prior("Normal", mean, 1e-4)})
    found = held(fit, "b").mean(axis=(0, 1))
    np.testing.assert_allclose(found, mean[list(fit.model.data.terms)], atol=1e-3)


def test_one_slope_has_a_prior_and_the_rest_stay_shrunk(tmp_path):
    options = {"covariates": "x * kind", "draws": 1000, "chains": 4}
    fit = regression(prior={"b": {"x": "Normal(0.2, 0.001)"}}, **options)
    assert (fit.settings["sampler"], "sd_b" in fit.model.priors) == ("laplace", True)
    assert held(fit, "b")[..., 0].mean() == pytest.approx(0.2, abs=1e-3)
    fit.save(tmp_path / "fit.nc")
    loaded = ni.load(tmp_path / "fit.nc")
    np.testing.assert_array_equal(held(ni.sample(loaded.model), "b"), held(fit, "b"))
    assert np.isfinite(loaded.idata.log_prior["b_1_raw"]).all()


@pytest.mark.nuts
@pytest.mark.ci_pymc6
@pytest.mark.parametrize("family", [regression, proxy])
def test_nuts_agrees_on_a_prior_for_one_slope(family):
    model = family(covariates="x + kind", prior={"b": {"kind[b]": "Normal(1, 0.1)"}}).model
    fast, general = (ni.sample(model, sampler=name) for name in ("laplace", "nuts"))
    assert disagreement(held(fast, "b"), held(general, "b")) < Z


def test_domains_with_no_sample_stand_in_their_places():
    sizes = dict.fromkeys([2023, 9, 2018, 2017, 2019], 4000)
    fit = years(2017, 2019, population=sizes)
    assert fit.model.data.domains == ("9", "2017", "2018", "2019", "2023")
    assert fit.model.data.n.tolist() == [0, 30, 0, 30, 0]
    rows = pd.concat(people([[21], [9]], [50], level) for level in ("low", "high"))
    rows["d"] = pd.Categorical(rows["d"], ["low", "high"], ordered=True)
    sizes = dict.fromkeys(["low", "middle", "high"], 4000)
    cells = ni.read_cells(rows, outcome="y", weight="w", by="d", population=sizes)
    assert cells.domains == tuple(sizes)


@pytest.mark.nuts
@pytest.mark.ci_pymc6
def test_a_random_walk_bridges_a_year_with_no_survey():
    events = {2015: 17, 2016: 20, 2017: 20, 2019: 26, 2020: 20, 2021: 29, 2022: 39}
    rows = pd.concat(people([[80 - k], [k]], [50], year) for year, k in events.items())
    sizes = dict.fromkeys(range(2015, 2024), 4000)

    def walk(name, dims):
        steps = pm.HalfNormal("step", 0.5) * pm.Normal("z_raw", shape=9)
        return pm.math.invlogit(pm.Normal("start", 0, 2) + steps.cumsum())

    fit = ni.proportion(rows, outcome="y", weight="w", by="d", population=sizes, prior={"p": walk})
    row = fit.summary(quantities="p").set_index("domain").loc["2018"]
    # From a binomial model that was written in PyMC alone.
    assert (row["mean"], row["sd"]) == pytest.approx((0.285, 0.059), abs=0.006)


@pytest.mark.nuts
def test_a_nested_distribution_is_a_hyperprior():
    alpha = np.linspace(0.01, 60, 3000)[:, None]
    prior = (stats.gamma.pdf(alpha, 4, scale=2) * stats.beta.pdf(P, alpha, 20)).sum(axis=0)
    fit = ni.sample(BINOMIAL.with_priors(p=pm.Beta.dist(pm.Gamma.dist(4, 0.5), 20)))
    assert gap(held(fit, "p"), *weighted_moments(P, np.log(prior) + LIKELIHOOD)) < Z


def test_priors_that_hold_one_distribution_share_its_variable():
    shared, model = pm.Gamma.dist(4, 0.5), years(1, 2).model
    priors = {1: pm.Beta.dist(shared, 20), 2: pm.Truncated.dist(pm.Gamma.dist(shared, 30), 0, 0.9)}
    names = [own.name for own in model.with_priors(p=priors).build().free_RVs]
    assert sum("hyper" in name for name in names) == 1
    mixture = pm.Mixture.dist([0.5, 0.5], [pm.Beta.dist(shared, 20), pm.Beta.dist(2, 2)])
    names = [own.name for own in model.with_priors(p=mixture).build().free_RVs]
    assert [name for name in names if name.startswith("p")] == ["p_hyper", "p"]


GRID = np.linspace(0, 1, 101)


@pytest.mark.parametrize("is_function", [True, False])
def test_last_years_posterior_as_an_interpolated_prior(is_function):
    table = GRID, stats.beta(4, 8).pdf(GRID)
    prior = pm.Interpolated.dist(*table)
    model = BINOMIAL.with_priors(
        p=(lambda name, dims: pm.Interpolated(name, *table, dims=dims)) if is_function else prior
    )
    fit = ni.sample(model)
    assert fit.settings["sampler"] == "reweighted"
    assert gap(held(fit, "p"), 13 / 42) < Z
    assert np.isfinite(fit.idata.log_prior["p"]).all()


@pytest.mark.nuts
@pytest.mark.parametrize(
    ("prior", "density"),
    [
        ("Gamma(400, 1600)", stats.gamma(400, scale=1 / 1600).pdf),
        (
            "Truncated(Gamma(7, 4), 0.4, 0.9)",
            lambda p: stats.gamma.pdf(p, 7, scale=0.25) * (p > 0.4) * (p < 0.9),
        ),
        ("HurdleGamma(0.8, 2, 5)", stats.gamma(2, scale=0.2).pdf),
        (
            lambda name, dims: pm.Interpolated(name, GRID, stats.beta(4, 8).pdf(GRID), dims=dims),
            lambda p: np.interp(p, GRID, stats.beta(4, 8).pdf(GRID)),
        ),
        (stats.beta(2, 8, 0.25, 0.7), stats.beta(2, 8, 0.25, 0.7).pdf),
    ],
    ids=["too wide", "truncated", "hurdle", "interpolated", "scipy"],
)
def test_nuts_follows_an_awkward_prior(prior, density):
    fit = ni.sample(BINOMIAL.with_priors(p=prior), sampler="nuts")
    with np.errstate(divide="ignore"):
        assert gap(held(fit, "p"), *weighted_moments(P, np.log(density(P)) + LIKELIHOOD)) < Z
    assert not fit.warnings


@pytest.mark.nuts
@pytest.mark.ci_pymc6
def test_a_gamma_for_a_real_surveys_share(nhanes):
    fit = ni.proportion(nhanes, **NHANES, prior={"p": "Gamma(400, 1600)"})
    assert fit.settings["sampler"] == "nuts"
    assert 0.112 < held(fit, "p").mean() < 0.25


@pytest.mark.nuts
def test_a_censored_prior_keeps_its_mass_at_the_limits():
    fit = ni.sample(BINOMIAL.with_priors(p="Censored(Normal(0.3, 0.2), 0.25, 0.4)"))
    normal, chance = stats.norm(0.3, 0.2), lambda p: stats.binom.pmf(9, 30, p)
    between = integrate.quad(lambda p: normal.pdf(p) * chance(p), 0.25, 0.4)[0]
    masses = [normal.cdf(0.25) * chance(0.25), normal.sf(0.4) * chance(0.4), between]
    assert gap((held(fit, "p") == [0.25, 0.4]) * 1.0, masses[:2] / np.sum(masses)) < Z
    assert np.isfinite(fit.criteria()["elpd_loo"]).all()


def test_a_prior_that_is_censored_at_the_ends_of_its_range():
    phi = held(proxy(phi="Censored(Normal(0.8, 0.5), 0, 1)", draws=2000), "phi")
    assert gap((phi > 1 - 1e-9) * 1.0, stats.norm(0.8, 0.5).sf(1)) < Z


@pytest.mark.nuts
@pytest.mark.ci_pymc6
def test_nuts_rests_on_an_end_of_the_range_only_where_the_data_allow():
    model = IgnorableSelection(equal_weights((0, 10), (9, 30)))
    fit, normal = (
        ni.sample(model.with_priors(p="Censored(Normal(0.2, 0.2), 0, 1)")),
        stats.norm(0.2, 0.2),
    )
    above = integrate.quad(lambda p: normal.pdf(p) * (1 - p) ** 10, 0, 1)[0]
    at_zero = held(fit, "p") < 1e-9
    assert gap(at_zero[..., 0] * 1.0, normal.cdf(0) / (normal.cdf(0) + above)) < Z
    assert not at_zero[..., 1].any()


@pytest.mark.nuts
@pytest.mark.ci_pymc6
def test_a_point_mass_that_the_data_allow_is_warned_of():
    model = IgnorableSelection(equal_weights((0, 30)), {"p": "HurdleGamma(0.8, 2, 5)"})
    assert "the value 0 a probability of its own" in " ".join(ni.sample(model).warnings)


@pytest.mark.nuts
@pytest.mark.ci_pymc6
def test_a_transformed_prior_of_pymc_extras_is_each_domains_own():
    prior = extras().Prior("Normal", mu=-1, sigma=0.5, transform="sigmoid")
    fit = ni.sample(IgnorableSelection(equal_weights((9, 30), (20, 30)), {"p": prior}))
    density = stats.norm.logpdf(special.logit(P), -1, 0.5) - np.log(P * (1 - P))
    assert gap(held(fit, "p")[..., 0], *weighted_moments(P, density + LIKELIHOOD)) < Z
