"""Which keywords, models and samplers can be named, and what an error offers in their place."""

import numpy as np
import pandas as pd
import pytest
from support import SAMPLE, Z, areas, disagreement, draws, poisson_frame, proxy, regression

import nonignorable as ni

SURVEY = {"outcome": "z", "weight": "weight"}
FRAME = {"outcome": "y", "probability": "probability"}


def share(**options):
    return ni.proportion(SAMPLE, outcome="y", weight="weight", **{"draws": 50} | options)


FITS = {
    "exact": share,
    "interweaving": lambda **options: share(by="area", pool=True, **options),
    "reweighted": lambda **options: share(prior={"p": "Beta(3, 3)"}, **options),
    "adaptive": lambda **options: ni.nonresponse(
        areas((12, 9, 4), (20, 14, 9)), model="ignorable", draws=50, **options
    ),
    "laplace": regression,
}


@pytest.mark.parametrize("name", FITS)
def test_the_sampler_that_a_fit_reports_gives_that_fit(name):
    fit = FITS[name]()
    assert fit.settings["sampler"] == name
    pd.testing.assert_frame_equal(FITS[name](sampler=name).summary(), fit.summary())


@pytest.mark.slow
@pytest.mark.ci_pymc6
def test_so_can_pymcs_own_be_named():
    model = ni.models.PfeffermannMean(ni.read_frame(poisson_frame(), **FRAME))
    fit = ni.sample(model, sampler="pm.sample", chains=2, thin=2)
    assert fit.settings["sampler"] == "pm.sample"
    assert draws(fit, "mu").shape == (2, 1000)
    assert disagreement(draws(fit, "finite_mean"), draws(ni.sample(model), "finite_mean")) < Z


@pytest.mark.usefixtures("no_nuts")
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sampler": "laplace"}, "laplace sampler cannot handle the nonignorable model"),
        ({"sampler": "interweaving"}, "cannot handle separate domains"),
        ({"sampler": "reweighted"}, "a model that has no new prior"),
        ({"sampler": "reweighted", "prior": {"p": "Beta(2, 900)"}}, "would keep only"),
    ],
)
def test_a_named_sampler_never_gives_way_to_another(options, message):
    with pytest.raises(ni.InputError, match=message):
        share(**options)


def test_a_mean_takes_calibrate(run):
    default, off = (regression(outcome="z", calibrate=given) for given in (None, False))
    assert (default.settings["calibrate"], off.settings["calibrate"]) == (True, False)
    np.testing.assert_allclose(off.model.worth(), off.model.data.weight / SAMPLE.weight.mean())
    assert default.model.worth().sum() < 0.9 * off.model.worth().sum()
    schools = "example:schools_sample --outcome api00 --weight weight --frame example:schools"
    assert '"calibrate": false' in run(
        f"mean {schools} --covariates meals --no-calibrate --format json"
    )


@pytest.mark.parametrize(
    ("fit", "idle"),
    [
        (lambda **options: ni.mean(SAMPLE, **SURVEY, **options), True),
        (lambda **options: ni.mean(poisson_frame(), **FRAME, **options), False),
        (lambda **options: proxy(outcome="z", draws=20, **options), True),
    ],
    ids=["survey", "frame", "proxy"],
)
def test_a_mean_with_no_choice_takes_only_what_it_does_anyway(fit, idle):
    pd.testing.assert_frame_equal(fit(calibrate=idle).summary(), fit().summary())
    with pytest.raises(ni.InputError, match="calibrate="):
        fit(calibrate=not idle)


@pytest.mark.parametrize(
    ("function", "data", "options"),
    [
        (ni.proportion, SAMPLE, {"outcome": "y", "weight": "weight"}),
        (ni.mean, SAMPLE, SURVEY),
        (ni.nonresponse, areas((12, 9, 4), (20, 14, 9)), {}),
    ],
)
def test_errors_offer_only_names_that_a_user_would_type(function, data, options):
    with pytest.raises(ni.InputError, match=r"Choose from .*'nonignorable'") as refused:
        function(data, model="ignorable_", **options)
    for name in ("_logistic", "_linear", "_proxy", "stasny_", "'survey'"):
        assert name not in str(refused.value)
    with pytest.raises(ni.InputError, match="cannot handle the nonignorable model"):
        regression(sampler="gibbs")


def test_a_regression_does_not_call_a_lone_prior_theta():
    with pytest.raises(ni.InputError, match="prior='uniform' is for a share without covariates"):
        regression(prior="uniform")


def test_a_keyword_of_a_frame_needs_one():
    with pytest.raises(ni.InputError, match="frame_count= describes a frame"):
        ni.mean(SAMPLE, **SURVEY, frame_count="n")
