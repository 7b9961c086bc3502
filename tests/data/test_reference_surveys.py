"""What is uncertain about a population that weights only estimate."""

import numpy as np
import pandas as pd
import pytest
from support import SAMPLE, UNITS

import nonignorable as ni

SURVEY = UNITS.sample(300, random_state=0).assign(fw=len(UNITS) / 300)
PROXY = {"model": "proxy", "phi": 0}


def fitted(frame=SURVEY, **options):
    usual = {"outcome": "z", "weight": "weight", "covariates": "x + kind", "frame_weight": "fw"}
    return ni.mean(SAMPLE, frame=frame, **usual | {"draws": 1000, "chains": 2} | options)


def row(fit, quantity, domain="all"):
    return fit.summary(quantities=quantity).set_index("domain").loc[domain]


ASKED = {
    "by": lambda: (fitted(by="kind"), "a"),
    "where": lambda: (fitted(where="kind == 'a'"), "all"),
    "frame_where": lambda: (fitted(frame_where="kind == 'a'"), "all"),
    "predict": lambda: (fitted().predict(SURVEY, frame_where="kind == 'a'"), "all"),
    "proxy by": lambda: (fitted(by="kind", **PROXY), "a"),
    "proxy where": lambda: (fitted(where="kind == 'a'", covariates="x + kind", **PROXY), "all"),
}


@pytest.mark.parametrize("how", ASKED)
def test_a_part_of_a_survey_has_a_total_whose_size_is_estimated(how):
    fit, domain = ASKED[how]()
    total, mean = row(fit, "total", domain), row(fit, "finite_mean", domain)
    share = (SURVEY.kind == "a").mean()
    of_size = np.sqrt((1 - share) / (share * len(SURVEY)))
    expected = np.hypot(of_size, mean["sd"] / mean["mean"])
    assert total["sd"] / total["mean"] == pytest.approx(expected, rel=0.07)
    assert total["mean"] == pytest.approx(share * len(UNITS) * mean["mean"], rel=0.01)


@pytest.mark.parametrize("population", [None, "size"])
def test_a_total_against_nonrespondents_has_the_error_of_its_weights(population):
    rng = np.random.default_rng(0)
    rows = SURVEY.assign(z=SURVEY.z.where(rng.random(300) < 0.8), w=rng.uniform(5, 45, 300))
    rows["size"] = rows.groupby("kind").w.transform("sum")
    options = {"by": "kind", "population": population, "draws": 1000, "chains": 2}
    fit = ni.mean(rows, outcome="z", weight="w", covariates="x", **PROXY, **options)
    for domain, weight in {"a": rows.w * (rows.kind == "a"), "all": rows.w}.items():
        total, mean = row(fit, "total", domain), row(fit, "finite_mean", domain)
        of_size = (population is None) * weight.std() * np.sqrt(300) / weight.sum()
        expected = np.hypot(of_size, mean["sd"] / mean["mean"])
        assert total["sd"] / total["mean"] == pytest.approx(expected, rel=0.07)


def test_a_domain_with_few_reference_rows_is_named():
    thin = pd.concat([SURVEY[SURVEY.area != "A0"], SURVEY[SURVEY.area == "A0"][:3]])
    whole = fitted(by="area", pool=True, draws=100)
    assert "fewer than 10 rows" not in " ".join(whole.warnings)
    for fit in (fitted(thin, by="area", pool=True, draws=100), whole.predict(thin)):
        assert "fewer than 10 rows in 1 of the domains: 'A0'" in " ".join(fit.warnings)


def test_a_domain_with_no_complete_row_gives_its_weight_to_no_other():
    options = {"by": "area", "pool": True, "draws": 100}
    blank = fitted(SURVEY.assign(x=SURVEY.x.where(SURVEY.area != "A0")), **options)
    absent = fitted(SURVEY[SURVEY.area != "A0"], **options)
    pd.testing.assert_frame_equal(blank.summary(), absent.summary())
    assert "No row of the domain 'A0'" in " ".join(blank.warnings)


def test_weights_that_average_1_give_no_size_to_a_part_where_they_are_larger():
    weight = np.where(SURVEY.kind == "a", 3.0, 1.0)
    fit = fitted(SURVEY.assign(fw=weight / weight.mean()), where="kind == 'a'", draws=100)
    assert fit.facts["Population N"].startswith("unknown")
