"""No sampler takes a prior and then ignores it. `test_shortcuts` holds their draws to PyMC."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support import RESPONDED, SAMPLE, TurnedToNuts, areas, people, poisson_frame, proxy, regression

import nonignorable as ni
from nonignorable import models
from nonignorable.inference import driver
from nonignorable.inference.posterior import Settings
from nonignorable.models.priors import POSITIVE, UNIT

# NUTS samples the `pm.Model` itself, so it cannot miss a prior.
pytestmark = pytest.mark.usefixtures("no_nuts")

RUN = Settings(draws=200, chains=1, tune=5, thin=1)
"""Long enough for a new prior to change some decision of a Metropolis chain."""
ROWS = pd.concat(people([[30, 22, 9], [4, 12, 23]], [20, 8, 3], name) for name in "ab")
CELLS = ni.read_cells(ROWS, outcome="y", weight="w", by="d")
AREAS = ni.read_areas(areas((12, 9, 4), (20, 14, 9), (9, 6, 2)))
FRAME = ni.read_frame(poisson_frame(), outcome="y", probability="probability")
SELECTION = (models.IgnorableSelection, models.NonignorableSelection)
WITH_GIBBS = [
    *(kind(CELLS, {"theta": "mle"}) for kind in SELECTION),
    models.IgnorableNonresponse(AREAS),
    models.NonignorableNonresponse(AREAS),
    models.SensitivityNonresponse(AREAS),
    models.PredictiveMean(FRAME),
]
MODELS = [
    *WITH_GIBBS,
    *(kind(CELLS, pool=True) for kind in SELECTION),
    models.PfeffermannMean(FRAME),
    models.SplineMean(FRAME),
    ni.mean(SAMPLE, outcome="z", weight="weight", draws=10).model,
    *(regression(SAMPLE, outcome, draws=10).model for outcome in "yz"),
    *(proxy(RESPONDED[:300], outcome, draws=10).model for outcome in "yz"),
]
# In each range, one prior that some sampler has built in, and one that few have.
PRIORS = {
    UNIT: ["Beta(3, 4)", "Normal(0.4, 0.3)"],
    POSITIVE: ["Gamma(2, 0.2)", "HalfNormal(20)"],
    None: ["Normal(1, 30)", "Uniform(-500, 500)"],
}


def draws_by(sampler, model):
    try:
        return driver.sample_posterior(model, RUN, sampler).draws
    except TurnedToNuts:
        return None
    except ni.InputError as error:
        if f"The {sampler} sampler cannot handle" not in str(error):
            raise
        return None


@pytest.mark.parametrize(
    ("model", "sampler"),
    [(model, "auto") for model in MODELS] + [(model, "gibbs") for model in WITH_GIBBS],
    ids=lambda given: given if isinstance(given, str) else type(given).__name__,
)
def test_a_new_prior_changes_the_draws_or_is_refused(model, sampler):
    usual = draws_by(sampler, model)
    for name in sorted(model.priors.keys() - {"theta"}):
        for prior in PRIORS[model.supports.get(name)]:
            changed = draws_by(sampler, model.with_priors(**{name: prior}))
            assert changed is None or not np.allclose(changed[name], usual[name]), (name, prior)


@pytest.mark.parametrize(
    ("model", "name", "prior"),
    [
        (models.IgnorableSelection(CELLS), "p", "Beta(2, 200)"),
        (models.IgnorableNonresponse(AREAS), "tau_p", "LogNormal(1, 0.05)"),
        (models.NonignorableNonresponse(AREAS), "mu_p", "Normal(0.2, 0.01)"),
    ],
)
def test_gibbs_names_a_prior_that_it_lacks_and_so_does_a_saved_fit(model, name, prior, tmp_path):
    changed = model.with_priors(**{name: prior})
    with pytest.raises(ni.InputError, match=f"gibbs sampler cannot handle the prior {name} ~"):
        ni.sample(changed, sampler="gibbs")
    fit = ni.sample(model, sampler="gibbs", draws=20)
    assert "ignore the prior" not in " ".join(fit.warnings)
    ni.Fit(replace(fit._posterior, model=changed)).save(tmp_path / "fit.nc")
    assert f"ignore the prior on {name!r}" in " ".join(ni.load(tmp_path / "fit.nc").warnings)
