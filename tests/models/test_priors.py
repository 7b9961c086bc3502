"""Replacing priors, and adding to a PyMC model."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import (
    Z,
    areas,
    cells,
    draws,
    equal_weights,
    gap,
    people,
    two_bin_posterior,
)

import nonignorable as ni
from nonignorable.models import NonignorableSelection
from nonignorable.support import compat

compat.arviz()
import pymc as pm  # noqa: E402

COUNTS, WEIGHTS = [[9, 3], [1, 4]], [20, 2]


@pytest.fixture
def model():
    return NonignorableSelection(cells(COUNTS, WEIGHTS), {"theta": "uniform"})


def test_a_model_prints_its_priors_and_never_changes(model):
    changed = model.with_priors(p=ni.Prior("Beta", 2, 8), theta="mle")
    assert "p ~ Beta(alpha=2, beta=8)\n  theta ~ mle\n  tau ~ Shrinkage()" in repr(changed)
    assert list(changed.with_priors(theta="uniform").priors) == ["p", "theta"]
    assert "p ~ Uniform(0, 1)" in repr(model)
    assert model.build().potentials[-1].name == "likelihood"


@pytest.mark.parametrize(("asked", "ran"), [("auto", "reweighted"), ("nuts", "nuts")])
@pytest.mark.ci_pymc6
def test_a_non_conjugate_prior_matches_quadrature(model, asked, ran, tmp_path):
    # The normal is truncated to p's range, and the Dirichlet is PyMC's own.
    custom = model.with_priors(
        p=pm.TruncatedNormal.dist(0.4, 0.15, lower=-1), theta=ni.Prior("Dirichlet", a=[3, 1])
    )

    def log_prior(p, *shares):
        return stats.norm.logpdf(p, 0.4, 0.15) + sum(stats.beta.logpdf(it, 3, 1) for it in shares)

    fit = ni.sample(custom, draws=3000, sampler=asked)
    assert fit.settings["sampler"] == ran
    assert gap(draws(fit, "p"), *two_bin_posterior(COUNTS, WEIGHTS, log_prior)) < Z
    assert gap(draws(fit, "p"), *two_bin_posterior(COUNTS, WEIGHTS)) > Z
    fit.save(tmp_path / "fit.nc")
    loaded = ni.load(tmp_path / "fit.nc")
    assert loaded.criteria().equals(fit.criteria())
    assert loaded.settings == fit.settings
    with pytest.raises(ni.InputError, match="not saved"):
        loaded.model.build()


@pytest.mark.nuts
def test_additions_to_the_pymc_model_reach_every_summary(model):
    with model.build() as extended:
        pm.Binomial("audit", 30, extended["p"][0], observed=12)
        pm.Deterministic("odds", extended["p"] / (1 - extended["p"]), dims="domain")
    fit = ni.sample(model, extended, draws=3000)
    expected = two_bin_posterior(COUNTS, WEIGHTS, lambda p, *_: stats.binom.logpmf(12, 30, p))
    assert gap(draws(fit, "p"), *expected) < Z
    table = fit.summary(quantities=["P", "odds"])
    assert table["mean"][0] == pytest.approx(expected[0], abs=0.01)
    assert table["mean"][1] == pytest.approx((draws(fit, "p") / (1 - draws(fit, "p"))).mean())
    assert fit.criteria()["elpd_loo"][0] < ni.sample(model).criteria()["elpd_loo"][0]
    with pytest.raises(ni.InputError, match="extended"):
        ni.sample(model, extended, sampler="gibbs")


@pytest.mark.parametrize("sampler", ["exact", "gibbs"])
def test_a_sampler_refuses_a_prior_by_name(model, sampler):
    with pytest.raises(
        ni.InputError, match=f"{sampler} sampler cannot handle the prior p ~ Kumaraswamy"
    ):
        ni.sample(model.with_priors(p="Kumaraswamy(a=2, b=5)"), sampler=sampler)


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"q": "Beta(1, 2)"}, "Unknown prior name 'q'"),
        ({"p": "Beta(-1, 2)"}, "impossible"),
        ({"p": "Beta(1)"}, "missing"),
        ({"p": "Betta(1, 2)"}, "Did you mean 'Beta'"),
        ({"p": "Poisson(3)"}, "continuous"),
        ({"p": "Uniform(2, 3)"}, "no mass"),
        ({"p": "Beta(len('ab') + 1, 2)"}, "Cannot read"),
        ({"theta": "Beta(1, 2)"}, "sum to 1"),
        ({"theta": "Dirichlet(a=[1, 1, 1])"}, "2 bins"),
        ({"p": 0.3}, "Give a Prior"),
    ],
)
def test_bad_priors(model, priors, message):
    with pytest.raises(ni.InputError, match=message):
        model.with_priors(**priors).build()


@pytest.mark.nuts
def test_priors_by_domain_label(tmp_path):
    model = NonignorableSelection(equal_weights((3, 20), (9, 25), (0, 4)))
    labelled = model.with_priors(p={"d2": "Beta(30, 10)"}).with_priors(
        p={"d0": ni.Prior("Beta", 2, 8)}
    )
    fit = ni.sample(labelled)
    exact = stats.beta([5, 10, 30], [25, 17, 14])
    assert gap(draws(fit, "p"), exact.mean(), exact.std()) < Z
    assert "Beta(alpha=2, beta=8) in 'd0'" in fit.facts["Priors"]
    assert "Uniform(0, 1) elsewhere" in fit.facts["Priors"]
    fit.save(tmp_path / "fit.nc")
    assert ni.load(tmp_path / "fit.nc").model.priors == labelled.priors


def test_priors_by_label_may_differ_in_kind_and_leave_the_rest_shared():
    model = ni.models.IgnorableNonresponse(ni.read_areas(areas(*[(20, 15, 6)] * 4)))
    model = model.with_priors(mu_p={"a2": "Beta(90, 10)", "a4": pm.Normal.dist(0, 0.1)})
    with compat.interpreted():
        mu = pm.draw(model.build()["mu_p"], 4000, random_seed=1).reshape(4, -1, 4)
    np.testing.assert_array_equal(mu[..., 0], mu[..., 2])
    assert gap(mu, [0.5, 0.9, 0.5, stats.halfnorm.mean(scale=0.1)]) < Z


def test_a_dirichlet_for_each_domain():
    rows = pd.concat(people(COUNTS, WEIGHTS, name) for name in "ab")
    model = NonignorableSelection(ni.read_cells(rows, outcome="y", weight="w", by="d"))
    model = model.with_priors(theta={"b": "Dirichlet(a=[1, 3])", "a": "Dirichlet(a=[9, 1])"})
    with compat.interpreted():
        theta = pm.draw(model.build()["theta"], 2000, random_seed=1)
    assert gap(theta[..., 0].reshape(4, 500, 4), [0.9, 0.9, 0.25, 0.25]) < Z


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"p": {"d3": "Beta(1, 2)"}}, "names 'd3', which is not a domain"),
        ({"p": {"d0": lambda name, dims: 0.5}}, "function for one domain"),
        ({"theta": {"d0": "Dirichlet(a=[1])"}}, "leaves out 'd1'"),
        ({"p": ni.Prior("Beta", {"d0": 1}, 2)}, "no value for 'd1'"),
        ({"p": ni.Prior("Beta", [1, 2, 3], 2)}, r"shape \(3,\)"),
        ({"p": lambda name, dims: pm.Uniform(name)}, r"shape \(\).*by domain"),
        ({"p": lambda name, dims: None}, "must return its variable"),
        ({"shift": ni.Prior("Normal", [0, 0, 0], 1)}, "one for each of the 2 domains"),
        ({"shift": lambda name, dims: pm.Normal("x", shape=(2, 2))}, "one for each of the 2"),
    ],
)
def test_priors_that_do_not_fit_the_domains(priors, message):
    model = NonignorableSelection(equal_weights((3, 20), (9, 25), nonrespondents=True))
    with pytest.raises(ni.InputError, match=message):
        model.with_priors(**priors).build()


@pytest.mark.parametrize(
    "prior",
    [
        "LogitNormal(mu=-2, sigma=0.5)",
        "Kumaraswamy(a=2, b=5)",
        "Normal(0.1, 0.3)",
        "StudentT(nu=3, mu=0.1, sigma=0.3)",
        "HalfCauchy(beta=1)",
        "Gamma(2, 8)",
        "LogNormal(mu=-2, sigma=1)",
        "Uniform(-1, 0.5)",
        "Triangular(lower=0, c=0.2, upper=1)",
    ],
)
@pytest.mark.parametrize("pool", [False, True])
def test_a_prior_of_any_range_keeps_its_shape_inside_the_parameters(prior, pool):
    name, parsed = "mu_p" if pool else "p", ni.Prior.parse(prior)
    model = NonignorableSelection(equal_weights((3, 20), (9, 25)), {name: prior}, pool=pool)
    variable, plain = (
        model.build()[name],
        getattr(pm, parsed.distribution).dist(**parsed.parameters),
    )
    with compat.interpreted():
        ours = [pm.logp(variable, np.full((2,) * variable.ndim, x)).eval() for x in (0.1, 0.4)]
        theirs = [pm.logp(plain, x).eval() for x in (0.1, 0.4)]
    np.testing.assert_allclose(ours[1] - ours[0], theirs[1] - theirs[0], rtol=1e-5)
