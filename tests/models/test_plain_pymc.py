"""`build()` is the paper's model, and PyMC's own tools accept it."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import Z, areas, disagreement, draws, gap, people, poisson_frame, pymc, regression

import nonignorable as ni
from nonignorable import models
from nonignorable.support import compat

pm = pymc()
ROWS = pd.concat(
    [people([[30, 22, 9], [4, 12, 23]], [20, 8, 3], "a"), people([[12, 6], [9, 7]], [30, 4], "b")]
)
ONE = ni.read_cells(ROWS[ROWS.d == "a"], outcome="y", weight="w")
UNEVEN = ni.read_cells(ROWS, outcome="y", weight="w", by="d", nonrespondents=True)
AREAS = ni.read_areas(areas((12, 9, 4), (20, 14, 9), (9, 6, 2)))
FRAME = ni.read_frame(poisson_frame(), outcome="y", probability="probability")
FIRM = {"mu_p": "Normal(0.5, 0.2)", "tau_p": "Gamma(20, 1)"}
PROPER = {"mu": "Normal(20, 10)", "sigma": "Gamma(4, 0.4)"}
LINE = {"intercept": "Normal(0, 1)", "slope": "Normal(0, 0.1)", "sigma_size": "Gamma(2, 10)"}
BETAS = {"p": (9, 7), "response_0": (8, 4), "response_1": (12, 3)}

MODELS = {
    "selection": (models.NonignorableSelection(ONE), "p ~ Uniform; theta ~ Dirichlet; q ~"),
    "mle": (
        models.NonignorableSelection(ONE, {"theta": "mle"}),
        "tau ~ Shrinkage; theta ~ Dirichlet",
    ),
    "ignorable selection": (models.IgnorableSelection(ONE), "theta_shared ~ Dirichlet; theta ~"),
    "pooled": (
        models.NonignorableSelection(UNEVEN, FIRM, pool=True),
        "p_respondents ~ Beta; theta_padded ~ Dirichlet; shift ~ Normal; p ~",
    ),
    "ignorable": (models.IgnorableNonresponse(AREAS), "p ~ Beta; response ~ Beta; tau_p ~ Shrink"),
    "nonignorable": (
        models.NonignorableNonresponse(AREAS),
        "p ~ Beta; response_0 ~ Beta; response_1 ~ Beta; p_nonrespondents ~",
    ),
    "sensitivity": (
        models.SensitivityNonresponse(AREAS, FIRM),
        "p_respondents ~ Beta; shift ~; p ~",
    ),
    "stasny": (models.StasnyNonignorable(AREAS, hyperparameters=BETAS), "response_1 ~ Beta"),
    "pfeffermann": (models.PfeffermannMean(FRAME, PROPER), "mu ~ Normal; sigma ~ Gamma"),
    "predictive": (models.PredictiveMean(FRAME, PROPER | LINE), "slope ~ Normal; sigma_size ~"),
}


@pytest.mark.filterwarnings("ignore:The effect of Potentials")
@pytest.mark.parametrize("name", MODELS)
def test_pymc_prints_draws_and_simulates_it(name):
    model, expected = MODELS[name]
    built = model.build()
    text = built.str_repr()
    for line in [*expected.split("; "), "likelihood ~ Potential"]:
        assert re.search(
            rf"^ *{line.replace(' ~', ' [~=]').replace('Pot', '.*Pot')}", text, re.M
        ), text
    assert not re.search("Flat|(?<!design_error)_raw", text)
    for graph in (built, model.build(likelihood=False)):
        assert all(variable.name in pm.model_to_mermaid(graph) for variable in graph.free_RVs)
    with compat.interpreted():
        prior = pm.sample_prior_predictive(200, built, random_seed=1).prior
    assert all(np.isfinite(values).all() for values in prior.data_vars.values())


@pytest.mark.parametrize("kind", [models.PfeffermannMean, models.PredictiveMean, models.SplineMean])
def test_improper_priors_print_under_the_papers_names(kind):
    model = kind(FRAME)
    assert {variable.name for variable in model.build().free_RVs} >= set(model.priors)


# Between them, these use every distribution and transform that the others do.
ON_BOTH = ["pooled", "nonignorable", "pfeffermann", "predictive"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", [it if it in ON_BOTH else pytest.param(it, marks=pytest.mark.ci_pymc6) for it in MODELS]
)
def test_plain_pm_sample_finds_the_same_posterior(name):
    model, quantity = MODELS[name][0], "mu" if name in ("pfeffermann", "predictive") else "p"
    options = {"chains": 2, "cores": 1, "random_seed": 1, "progressbar": False}
    trace = pm.sample(500, tune=500, model=model.build(), target_accept=0.95, **options)
    ours = draws(ni.sample(model), quantity)
    assert disagreement(trace.posterior[quantity].values, ours) < Z


@pytest.mark.slow
@pytest.mark.ci_pymc5
def test_plain_pm_sample_takes_a_regression():
    fit = regression(outcome="z", covariates="x", draws=1000)
    plain = ni.sample(fit.model, sampler="pm.sample", chains=1, draws=600)
    assert disagreement(draws(plain, "mu"), draws(fit, "mu")) < Z


def test_the_shrinkage_prior_simulates_its_own_density():
    with compat.interpreted():
        tau = pm.draw(models.IgnorableNonresponse(AREAS).build()["tau_p"], 4000, random_seed=1)
    assert gap((tau / (1 + tau)).reshape(4, -1), 0.5, stats.uniform.std()) < Z


def test_the_dirichlets_transform_is_invertible_and_has_its_own_jacobian():
    from nonignorable.models.parts.coordinates import WhitenedDirichlet

    transform = WhitenedDirichlet(np.array([9.0, 0, 40, 3]), np.array([2, 1, 0.3, 1]))
    alpha, x = pm.math.constant([0.4, 2, 1, 5]), np.array([0.3, -1.2, 0.7])

    def shares(point):
        return transform.backward(pm.math.constant(point), alpha).eval(mode="FAST_COMPILE")

    with compat.interpreted():
        np.testing.assert_allclose(transform.forward(shares(x), alpha).eval(), x)
        slopes = [(shares(x + step) - shares(x - step))[:-1] / 2e-6 for step in 1e-6 * np.eye(3)]
        stated = transform.log_jac_det(pm.math.constant(x), alpha).eval()
    assert stated == pytest.approx(np.linalg.slogdet(slopes)[1], abs=1e-5)
