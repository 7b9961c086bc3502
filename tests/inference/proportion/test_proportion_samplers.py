"""The selection model's samplers, against answers found without them."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from support import (
    NHANES,
    REFERENCE,
    Z,
    cells,
    disagreement,
    draws,
    gap,
    nhis_cells,
    people,
    two_bin_posterior,
    weighted_moments,
)

import nonignorable as ni
from nonignorable.inference.driver import sample_posterior
from nonignorable.inference.posterior import Settings
from nonignorable.inference.proportion import gibbs as selection_gibbs
from nonignorable.inference.proportion import pooled
from nonignorable.models import IgnorableSelection, NonignorableSelection
from nonignorable.models.proportion import bin_shares
from nonignorable.models.proportion import exact as selection_exact
from nonignorable.support.metropolis import independence_chain

SAMPLERS = ["exact", "gibbs", "nuts"]
SMALL = [[9, 3], [1, 4]], [20, 2]


@pytest.mark.parametrize(
    "sampler", ["exact", "gibbs", pytest.param("nuts", marks=pytest.mark.ci_pymc6)]
)
@pytest.mark.parametrize("setting", ["midpoint/uniform", "midpoint/mle", "mean/uniform"])
def test_matches_the_reference(nhanes, sampler, setting):
    binning, prior = setting.split("/")
    tables = [ni.read_cells(nhanes, **NHANES, binning=binning), nhis_cells(binning)]
    for table in tables:
        model = NonignorableSelection(table, {"theta": prior})
        fit = ni.sample(model, sampler=sampler, draws=1500, thin=3 if sampler == "gibbs" else None)
        for row in fit.summary(quantities="p").itertuples():
            expected = REFERENCE["nhis"].get(row.domain, REFERENCE["nhanes"])[setting]
            assert row.mean == pytest.approx(expected["mean"], abs=0.1 * expected["sd"])
            assert row.sd == pytest.approx(expected["sd"], rel=0.1)
            assert row.r_hat < 1.01
            assert row.note == ""


@pytest.mark.parametrize("sampler", SAMPLERS)
@pytest.mark.parametrize("counts", [SMALL[0], [[7, 2], [0, 0]], [[0, 0], [2, 3]], [[5, 0], [0, 3]]])
def test_matches_quadrature(sampler, counts):
    model = NonignorableSelection(cells(counts, SMALL[1]), {"theta": "uniform"})
    fit = ni.sample(model, sampler=sampler, draws=4000)
    assert gap(draws(fit, "p"), *two_bin_posterior(counts, SMALL[1])) < Z


@pytest.mark.parametrize("sampler", ["exact", "gibbs"])
def test_centred_prior_matches_quadrature(sampler):
    counts, weights = [[3, 9], [1, 5]], [8, 2]
    model, alpha = NonignorableSelection(cells(counts, weights)), np.array([4 * 8, 14 * 2]) / 60

    def log_prior(p, *shares):
        return sum(stats.beta.logpdf(share, *alpha) for share in shares)

    fit = ni.sample(model, sampler=sampler, draws=4000)
    assert gap(draws(fit, "p"), *two_bin_posterior(model.counts(), weights, log_prior)) < Z


@pytest.mark.parametrize("ratio", [1e-30, 1e-4, 3, 1e30])
@pytest.mark.parametrize(("successes", "failures"), [(0.3, 0.1), (2, 0), (4, 9)])
def test_gibbs_draws_q_however_seldom_the_papers_proposal_is_accepted(ratio, successes, failures):
    rng, x = np.random.default_rng(0), np.linspace(-150, 150, 30_001)
    log_q, log_rest = special.log_expit(x), special.log_expit(-x)
    density = (successes + 1) * log_q + (failures + 1) * log_rest
    density -= 2 * np.logaddexp(log_q, np.log(ratio) + log_rest)
    logit = selection_gibbs._accept_reject(np.full(4000, ratio), successes, failures, rng)
    assert gap(logit.reshape(4, -1), *weighted_moments(x, density)) < Z


def test_a_sampler_without_the_jacobian_is_caught(monkeypatch):
    monkeypatch.setattr(selection_exact, "independence_chain", lambda w, rng: np.arange(w.size))
    counts = [[2, 0], [0, 2]]
    fit = ni.sample(
        NonignorableSelection(cells(counts, SMALL[1]), {"theta": "uniform"}), draws=4000
    )
    assert gap(draws(fit, "p"), *two_bin_posterior(counts, SMALL[1])) > Z


@pytest.mark.parametrize("sampler", ["gibbs", pytest.param("nuts", marks=pytest.mark.ci_pymc6)])
@pytest.mark.nuts
def test_samplers_agree_under_the_mle_prior_in_a_small_sample(sampler):
    model = NonignorableSelection(
        cells([[9, 7, 6, 5, 3], [1, 0, 3, 4, 6]], [30, 20, 9, 5, 2]), {"theta": "mle"}
    )
    exact, other = (ni.sample(model, sampler=name, draws=3000) for name in ("exact", sampler))
    assert disagreement(draws(exact, "p"), draws(other, "p")) < Z
    assert disagreement(np.log(draws(exact, "tau")), np.log(draws(other, "tau"))) < Z
    assert exact.idata.posterior.sizes == other.idata.posterior.sizes
    assert list(exact.idata.posterior.data_vars) == list(other.idata.posterior.data_vars)


def calibration_p_value(sampler, believed_weights):
    """Simulation-based calibration: a true value's rank among the draws is uniform."""
    rng, weights, ranks = np.random.default_rng(1), np.array([20.0, 5, 2]), []
    template = cells(np.ones((2, 3), int), believed_weights)
    for seed in range(400):
        p, theta = rng.random(), rng.dirichlet(np.ones(3), 2)
        mass = theta / weights * [[1 - p], [p]]
        counts = rng.multinomial(30, mass.ravel() / mass.sum()).reshape(1, 2, 3)
        model = NonignorableSelection(replace(template, counts=counts), {"theta": "uniform"})
        bins = replace(model.bins(), active=np.ones((1, 1, 3), bool))
        model.bins = lambda bins=bins: bins  # A bin that drew nobody is still a bin.
        run = sample_posterior(
            model, Settings(draws=99, chains=1, seed=seed, tune=100), sampler
        ).draws
        ranks.append([(run["p"] < p).sum(), (run["theta"][:, 0, 1, 0] < theta[1, 0]).sum()])
    return min(
        stats.chisquare(np.bincount(r // 10, minlength=10)).pvalue for r in np.array(ranks).T
    )


@pytest.mark.parametrize("sampler", ["exact", "gibbs"])
def test_simulation_based_calibration(sampler):
    assert calibration_p_value(sampler, [20, 5, 2]) > 0.001


def test_calibration_fails_for_wrong_probabilities():
    assert calibration_p_value("exact", [6, 5, 4]) < 0.001


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_ignorable_draws_follow_the_closed_form(sampler):
    fit = ni.sample(IgnorableSelection(cells(*SMALL)), sampler=sampler, draws=2000)
    posterior = stats.beta(6, 13)
    assert gap(draws(fit, "p"), posterior.mean(), posterior.std()) < Z
    row = fit.summary().iloc[0]
    assert posterior.cdf(row.upper) - posterior.cdf(row.lower) == pytest.approx(0.95)
    assert posterior.pdf(row.upper) == pytest.approx(posterior.pdf(row.lower))


def test_finite_population_predictors():
    table, size, n, s = cells(*SMALL, population=40), 40, 17, 5
    for kind in (IgnorableSelection, NonignorableSelection):
        fit = ni.sample(kind(table), draws=20_000)
        p, q = draws(fit, "p"), draws(fit, "q")
        expected = {"P1": (p, size, 0), "P2": (q, size, 0), "P3": (p, size - n, s)}
        if kind is IgnorableSelection:
            expected["P"] = expected["P0"] = expected["P3"]
        for row in fit.summary(quantities=list(expected)).itertuples():
            rate, unseen, seen = expected[row.quantity]
            variance = unseen * (rate * (1 - rate)).mean() + unseen**2 * rate.var()
            assert row.mean == pytest.approx((seen + unseen * rate.mean()) / size, abs=Z * row.mcse)
            assert row.sd == pytest.approx(np.sqrt(variance) / size, rel=0.01)


def test_pooled_sampler_matches_quadrature():
    successes, n = np.array([1, 6, 3, 0, 12]), np.array([10, 12, 20, 4, 25])
    rows = pd.concat(
        people([[m - s], [s]], [5], d) for d, (s, m) in enumerate(zip(successes, n, strict=True))
    )
    fit = ni.proportion(rows, outcome="y", weight="w", by="d", pool=True, draws=3000)
    mu, phi = np.meshgrid(*[(np.arange(400) + 0.5) / 400] * 2)
    a, b = (share[..., None] * (phi / (1 - phi))[..., None] for share in (mu, 1 - mu))
    density = np.exp(
        (special.betaln(a + successes, b + n - successes) - special.betaln(a, b)).sum(-1)
    )
    first = (a + successes) / (a + b + n)
    mean, square = (
        np.einsum("ij,ijd->d", density / density.sum(), moment)
        for moment in (first, first * (a + successes + 1) / (a + b + n + 1))
    )
    assert gap(draws(fit, "p"), mean, np.sqrt(square - mean**2)) < Z


@pytest.mark.nuts
@pytest.mark.ci_pymc6
def test_pooled_samplers_agree_with_weights_and_nonrespondents():
    rng = np.random.default_rng(3)
    rows = pd.concat(people(rng.poisson([[9, 5, 3], [2, 3, 6]]), [12, 5, 2], d) for d in range(5))
    rows["y"] = rows["y"].where(rng.random(len(rows)) < 0.8)
    options = {"outcome": "y", "weight": "w", "by": "d", "pool": True, "shift": (0.5, 0.3)}
    fast, nuts = (ni.proportion(rows, **options, sampler=it, draws=2000) for it in ("auto", "nuts"))
    assert fast.settings["sampler"] == "interweaving"
    assert list(fast.idata.posterior.data_vars) == list(nuts.idata.posterior.data_vars)
    for name in ("p", "p_respondents", "mu_p", "P_all"):
        assert disagreement(draws(fast, name), draws(nuts, name)) < Z


def test_independence_chain_is_the_usual_loop():
    for spread in (0.1, 8):
        log_weight = np.random.default_rng(0).normal(0, spread, 3000)
        noise, expected = np.random.default_rng(1).standard_exponential(3000), [0]
        for step in range(1, 3000):
            accepted = log_weight[step] + noise[step] > log_weight[expected[-1]]
            expected.append(step if accepted else expected[-1])
        assert independence_chain(log_weight, np.random.default_rng(1)).tolist() == expected


def test_tiny_concentrations_give_finite_shares():
    shape = np.array([[1e-4], [1e-5], [3.0001]])
    shares = bin_shares.draw_shares(
        shape, np.array([0.01, 0.1, 1]), 3, 2000, np.random.default_rng(0)
    )
    np.testing.assert_allclose(shares.sum(axis=0), 1)


@pytest.mark.nuts
def test_sampler_comparison(monkeypatch):
    model = NonignorableSelection(cells([[2, 0], [0, 2]], SMALL[1]), {"theta": "uniform"})
    result = ni.compare_samplers(model, draws=3000)
    assert result.table["sampler"].tolist() == SAMPLERS
    assert result.passed
    np.testing.assert_allclose(result.table.ess_per_second * result.table.seconds, result.table.ess)
    monkeypatch.setattr(selection_exact, "independence_chain", lambda w, rng: np.arange(w.size))
    assert "disagree" in ni.compare_samplers(model, ["exact", "gibbs"], draws=3000).message


def test_pooling_converges_where_it_pulls_a_domain_far_from_its_own_weights(monkeypatch):
    """One domain has four times the rate of the rest."""
    usual = [people([[90, 60, 40], [6, 4, 3]], [2, 8, 40], f"d{index}") for index in range(20)]
    rows = pd.concat([*usual, people([[40, 40, 20], [12, 12, 8]], [2, 8, 40], "odd")])
    options = {"outcome": "y", "weight": "w", "by": "d", "pool": True, "calibrate": False}
    options["prior"] = {"tau_p": "Gamma(200, 1)"}
    fit = ni.proportion(rows, **options)
    monkeypatch.setattr(pooled, "_LONGEST_STAY", np.inf)
    one_try, long = ni.proportion(rows, **options), ni.proportion(rows, **options, draws=25_000)
    assert one_try.summary()["ess"].min() < 400 < fit.summary()["ess"].min()
    assert disagreement(draws(fit, "p"), draws(long, "p")) < Z
