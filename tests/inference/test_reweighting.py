"""A new prior with nothing compiled, against quadrature, and the turn to NUTS when that fails."""

import subprocess
import sys

import numpy as np
import pytest
from scipy import special, stats
from support import (
    TurnedToNuts,
    Z,
    cells,
    disagreement,
    draws,
    equal_weights,
    gap,
    poisson_frame,
    pymc,
    two_bin_posterior,
    unit_grid,
    weighted_moments,
)

import nonignorable as ni
from nonignorable.inference import prior_ratio
from nonignorable.models import (
    IgnorableNonresponse,
    IgnorableSelection,
    NonignorableSelection,
    PfeffermannMean,
    SplineMean,
)

pm = pymc()
COUNTS, WEIGHTS = [[30, 12], [6, 14]], [20, 4]
TWO_BINS = NonignorableSelection(cells(COUNTS, WEIGHTS), {"theta": "uniform"})
FRAME = ni.read_frame(poisson_frame(), outcome="y", probability="probability")


def logit_normal(mu, sigma):
    return lambda p: stats.norm.logpdf(special.logit(p), mu, sigma) - np.log(p * (1 - p))


def two_humps(p):
    return np.log(0.7 * stats.beta.pdf(p, 6, 40) + 0.3 * stats.beta.pdf(p, 20, 40))


@pytest.mark.usefixtures("no_nuts")
@pytest.mark.parametrize(
    ("prior", "log_density"),
    [
        ("Beta(2, 8)", stats.beta(2, 8).logpdf),
        ("Beta(36, 64)", stats.beta(36, 64).logpdf),
        ("Normal(0.1, 0.05)", stats.norm(0.1, 0.05).logpdf),
        ("LogitNormal(-2, 0.4)", logit_normal(-2, 0.4)),
        (pm.StudentT.dist(3, mu=0.3, sigma=0.03), stats.t(3, 0.3, 0.03).logpdf),
        (pm.Mixture.dist([0.7, 0.3], pm.Beta.dist([6, 20], 40)), two_humps),
        (lambda name, dims: pm.LogitNormal(name, -1, 0.3, dims=dims), logit_normal(-1, 0.3)),
    ],
    ids=["weak", "pulling", "truncated", "logit-normal", "t", "mixture", "function"],
)
def test_a_prior_on_p_matches_quadrature(prior, log_density):
    fit = ni.sample(TWO_BINS.with_priors(p=prior))
    expected = two_bin_posterior(COUNTS, WEIGHTS, lambda p, *shares: log_density(p))
    assert gap(draws(fit, "p"), *expected) < Z
    assert fit.settings["sampler"] == "reweighted"
    assert "of their worth" in fit.facts["New prior"]
    assert fit.summary()["ess"].min() > 1500


@pytest.mark.usefixtures("no_nuts")
def test_a_prior_on_theta_matches_quadrature():
    model = NonignorableSelection(TWO_BINS.data, {"theta": "Dirichlet([6, 2])"}, calibrate=False)
    first = stats.beta(6, 2).logpdf
    expected = two_bin_posterior(COUNTS, WEIGHTS, lambda p, a, b: first(a) + first(b))
    assert gap(draws(ni.sample(model), "p"), *expected) < Z


@pytest.mark.usefixtures("no_nuts")
def test_separate_domains_have_weights_of_their_own():
    """Together, forty such domains would leave no draw with any weight."""
    events = np.arange(40) % 12 + 4
    table = equal_weights(*((it, 40) for it in events))
    events = table.events
    fit = ni.sample(NonignorableSelection(table, {"p": {"d3": "Beta(3, 9)"}}).with_priors(
        p={label: "Beta(9, 21)" for label in table.domains if label != "d3"}
    ))  # fmt: skip
    own = np.array(table.domains) == "d3"
    exact = stats.beta(events + np.where(own, 3, 9), 40 - events + np.where(own, 9, 21))
    assert gap(draws(fit, "p"), exact.mean(), exact.std()) < Z


@pytest.mark.usefixtures("no_nuts")
@pytest.mark.parametrize("kind", [NonignorableSelection, IgnorableNonresponse])
def test_hyperpriors_match_quadrature(kind):
    events, n = np.array([3, 9, 14, 6]), np.array([20, 25, 30, 40])
    priors = {"mu_p": pm.LogitNormal.dist(-1.5, 0.4), "tau_p": "LogNormal(3, 0.7)"}
    if kind is NonignorableSelection:
        model = kind(equal_weights(*zip(events, n, strict=True)), priors, pool=True)
    else:
        table = {"area": list("abcd"), "sampled": n + 5, "respondents": n, "successes": events}
        model = kind(ni.read_areas(ni.example("nfies")[:0].assign(**table)), priors)
    mu, log_tau = np.meshgrid(unit_grid(300), np.linspace(-2, 8, 300), sparse=True)
    a, b = mu * np.exp(log_tau), (1 - mu) * np.exp(log_tau)
    density = sum(stats.betabinom.logpmf(k, m, a, b) for k, m in zip(events, n, strict=True))
    density += logit_normal(-1.5, 0.4)(mu) + stats.norm.logpdf(log_tau, 3, 0.7)
    fit = ni.sample(model)
    assert gap(draws(fit, "mu_p"), *weighted_moments(mu, density)) < Z
    assert gap(np.log(draws(fit, "tau_p")), *weighted_moments(log_tau, density)) < Z


@pytest.mark.usefixtures("no_nuts")
def test_priors_for_a_mean_match_quadrature():
    model = PfeffermannMean(FRAME)
    centre, variance, weight = model.moments()
    error, spread = np.sqrt(variance / weight), np.sqrt(variance)
    priors = {"mu": ni.Prior("Normal", centre + error, error), "sigma": pm.HalfNormal.dist(spread)}
    mu, sigma = np.meshgrid(centre + error * np.linspace(-7, 7, 300), spread * 3 * unit_grid(300))
    density = stats.norm.logpdf(mu, centre + error, error) + stats.norm.logpdf(sigma, 0, spread)
    for y, chance in zip(FRAME.outcome, FRAME.probability, strict=True):
        density += stats.norm.logpdf(y, mu, sigma * np.sqrt(chance))
    fit = ni.sample(model.with_priors(**priors))
    assert gap(draws(fit, "mu"), *weighted_moments(mu, density)) < Z
    assert gap(draws(fit, "sigma"), *weighted_moments(sigma, density)) < Z


@pytest.mark.usefixtures("no_nuts")
def test_a_prior_finer_than_the_splines_grid_is_not_rounded_to_it():
    values = draws(ni.sample(SplineMean(FRAME, {"smoothing": "Uniform(0.2, 0.4)"})), "smoothing")
    assert np.unique(values).size > 1000
    assert (values.min(), values.max()) == pytest.approx((0.2, 0.4), abs=0.002)


def test_a_function_is_read_as_it_stood_when_it_was_fitted():
    def prior(name, dims):
        return pm.Beta(name, np.float64(2), np.float64(shape), dims=dims)

    model = NonignorableSelection(cells(COUNTS, WEIGHTS))
    shape = 8
    fit, fixed = (ni.sample(model.with_priors(p=it)) for it in (prior, "Beta(2, 8)"))
    shape = 80
    assert fit.criteria()["dic"][0] == pytest.approx(fixed.criteria()["dic"][0])
    np.testing.assert_allclose(
        fit.idata["log_prior"]["p"], stats.beta(2, 8).logpdf(draws(fit, "p"))
    )


def test_an_impossible_parameter_is_named():
    with pytest.raises(ni.InputError, match=r"LogitNormal\(0, -1\) as the prior for p: sigma > 0"):
        ni.sample(TWO_BINS.with_priors(p="LogitNormal(0, -1)"))


def ordered(name, dims):
    order = pm.distributions.transforms.ordered
    return pm.Beta(name, 1, 1, dims=dims, transform=order, initval=[0.2, 0.4])


def with_data(name, dims):
    pm.Binomial("audit", 50, p := pm.Beta(name, 1, 1, dims=dims), observed=[9, 9])
    return p


PAIR = NonignorableSelection(equal_weights((0, 20), (9, 25)))


@pytest.mark.usefixtures("no_nuts")
@pytest.mark.parametrize(
    "model",
    [
        PAIR.with_priors(p="Beta(900, 100)"),
        PAIR.with_priors(p="Uniform(0.9, 1)"),
        PAIR.with_priors(p="Beta(0.05, 1)"),
        PAIR.with_priors(p=ordered),
        PAIR.with_priors(p=with_data),
        PAIR.with_priors(p=lambda name, dims: pm.Beta("shared", 2, 2)),
        PAIR.with_priors(p=ni.Prior("Beta", ni.Prior("Gamma", 2, 1), 8)),
        SplineMean(FRAME, {"power": "Normal(0, 1)"}),
    ],
    ids=["conflict", "apart", "spike", "ordered", "data", "shared", "nested", "wider"],
)
def test_what_weights_cannot_do_goes_to_nuts(model):
    with pytest.raises(TurnedToNuts):
        ni.sample(model)


@pytest.mark.nuts
def test_a_prior_in_sharp_conflict_is_right_and_says_that_nuts_ran():
    fit = ni.sample(PAIR.with_priors(p="Beta(900, 100)"))
    exact = stats.beta([900, 909], [120, 116])
    assert gap(draws(fit, "p"), exact.mean(), exact.std()) < Z
    assert fit.settings["sampler"] == "nuts"
    assert fit.facts["New prior"].startswith("NUTS ran, because")
    assert fit.baseline().settings["sampler"] == "exact"
    assert gap(draws(fit.baseline(), "p"), exact.mean(), exact.std()) < Z


@pytest.mark.nuts
@pytest.mark.ci_pymc6
def test_a_hyperprior_in_sharp_conflict_with_nfies_agrees_with_nuts(nfies):
    prior = pm.LogitNormal.dist(-0.85, 0.02)
    fast, slow = (
        ni.nonresponse(nfies, prior={"mu_p": prior}, sampler=it) for it in ("auto", "nuts")
    )
    assert fast.settings["sampler"] == "adaptive"
    assert disagreement(draws(fast, "p"), draws(slow, "p")) < Z


@pytest.mark.usefixtures("no_nuts")
def test_few_draws_are_no_reason_for_nuts():
    fit = ni.sample(IgnorableSelection(PAIR.data, {"p": "Normal(0.2, 0.2)"}), draws=10, chains=1)
    assert draws(fit, "p").shape == (1, 10, 2)


@pytest.mark.parametrize(
    "text",
    [
        "Uniform(0.2, 2)",
        "Beta(2, 0.5)",
        "Gamma(3, 2)",
        "Normal(1, 0.3)",
        "HalfNormal(2)",
        "LogNormal(0, 1)",
    ],
)
def test_the_densities_written_by_hand_are_pymcs(text):
    prior, values = ni.Prior.parse(text), np.linspace(-0.95, 2.95, 40)
    own = prior_ratio.log_density(SplineMean(FRAME), "power", prior)(values)
    theirs = prior_ratio._interpreted(prior_ratio._alone(SplineMean(FRAME), "power", prior, ()))(
        values
    )
    inside = np.isfinite(theirs)
    assert np.array_equal(np.isfinite(own), inside)
    assert np.ptp((own - theirs)[inside]) < 1e-6


def test_a_common_prior_on_the_command_line_imports_no_pymc(tmp_path):
    ni.example("nhanes").to_csv(path := tmp_path / "rows.csv")
    command = [sys.executable, "-X", "importtime", "-m", "nonignorable", "proportion", str(path)]
    command += [
        "--outcome",
        "HI_CHOL",
        "--weight",
        "WTMEC2YR",
        "--prior",
        "p=Beta(2, 8)",
        "--details",
    ]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "reweighted" in done.stdout
    assert "pytensor" not in done.stderr
