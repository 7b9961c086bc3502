"""Extensions of each family, each right by quadrature or conjugacy, or refused by name."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from support import (
    Z,
    areas,
    draws,
    equal_weights,
    gap,
    people,
    poisson_frame,
    pymc,
    unit_grid,
    weighted_moments,
)

import nonignorable as ni
from nonignorable import models

pytestmark = pytest.mark.nuts

pm = pymc()
BETAS = {"p": (4, 6), "response": (6, 3)}
COUNTS = np.array([(40, 28, 9), (30, 18, 12), (25, 20, 5)])
AREAS = ni.read_areas(areas(*COUNTS))
n, r, y = COUNTS.T
FRAME = ni.read_frame(poisson_frame(), outcome="y", probability="probability")


def beta_moments(a, b):
    return stats.beta(a, b).mean(), stats.beta(a, b).std()


def binomial(events, size, chance):
    return stats.binom.logpmf(events, size, chance)


def reloaded(fit, tmp_path):
    """The fit after saving, which must say all that it said before."""
    fit.save(tmp_path / "fit.nc")
    loaded = ni.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.summary(), fit.summary())
    assert (loaded.facts, loaded.warnings) == (fit.facts, fit.warnings)
    return loaded


def report(fit, tmp_path):
    fit.report(tmp_path / "report.html")
    return (tmp_path / "report.html").read_text(encoding="utf-8")


def test_one_rate_for_every_domain():
    model = models.IgnorableSelection(equal_weights((3, 20), (9, 25)))
    fit = ni.sample(model.with_priors(p=lambda name, dims: pm.Beta("common", 2, 2)))
    assert gap(draws(fit, "p"), *beta_moments(14, 35)) < Z
    assert fit.summary()["quantity"].tolist() == ["p", "P", "p", "P", "common"]
    assert fit.contrast("d0", "d1")["sd"][0] == 0


@pytest.mark.ci_pymc6
def test_a_trend_over_domains_with_labelled_coefficients(tmp_path):
    events, dose = np.array([2, 7, 13]), np.array([-1, 0, 1])

    def trend(name, dims):
        pm.modelcontext(None).add_coord("term", ["level", "dose"])
        b = pm.Normal("b", 0, 2, dims="term")
        return pm.math.invlogit(b[0] + b[1] * dose)

    fit = ni.sample(
        models.NonignorableSelection(equal_weights(*((s, 20) for s in events)), {"p": trend})
    )
    level, slope = np.meshgrid(*[np.linspace(-5, 5, 300)] * 2)
    chance = special.expit(level[..., None] + slope[..., None] * dose)
    density = binomial(events, 20, chance).sum(axis=-1) - (level**2 + slope**2) / 8
    mean, sd = weighted_moments(slope, density)
    assert gap(draws(fit, "b")[..., 1], mean, sd) < Z
    row = reloaded(fit, tmp_path).summary().set_index("quantity").loc["b[dose]"]
    assert row["mean"] == pytest.approx(mean, abs=Z * row.mcse)
    assert "b[dose]" in report(fit, tmp_path)
    assert "b[dose]" in repr(fit)
    fit.plot("trace", quantity="b[dose]")
    with pytest.raises(ni.InputError, match=r"several elements.*b\[level\]"):
        fit.plot("forest", quantity="b")


def test_a_variable_made_inside_the_potential(tmp_path):
    class Imperfect(models.IgnorableSelection):
        def potential(self, model):
            sensitivity = pm.Beta("sensitivity", 16, 4)
            return super().potential(model.named_vars | {"p": sensitivity * model["p"]})

    fit = ni.sample(Imperfect(equal_weights((12, 40))))
    p, sensitivity = np.meshgrid(unit_grid(), unit_grid())
    density = binomial(12, 40, p * sensitivity) + stats.beta.logpdf(sensitivity, 16, 4)
    assert gap(draws(fit, "p"), *weighted_moments(p, density)) < Z
    assert gap(draws(fit, "P"), weighted_moments(p, density)[0]) < Z
    seen = weighted_moments(p * sensitivity, density)[0]
    assert gap(draws(fit, "q"), seen) < Z
    loaded = reloaded(fit, tmp_path)
    # An event's CPO is its chance given the other 39.
    left_out = weighted_moments(p * sensitivity, density - np.log(p * sensitivity))[0]
    assert loaded.criteria(pointwise=True)["cpo"][1] == pytest.approx(left_out, rel=0.02)
    assert loaded.check().table["median"][0] == pytest.approx(seen, abs=0.03)
    with pytest.raises(ni.InputError, match="Cannot derive P3"):
        fit.summary(quantities="P3")


@pytest.mark.ci_pymc6
def test_a_tempered_likelihood(tmp_path):
    class Halved(models.IgnorableSelection):
        def potential(self, model):
            return 0.5 * super().potential(model)

    fit = reloaded(ni.sample(Halved(equal_weights((12, 40)))), tmp_path)
    assert gap(draws(fit, "p"), *beta_moments(7, 15)) < Z
    assert fit.summary()["sd"][0] == pytest.approx(draws(fit, "p").std(ddof=1))
    for ask, what in ((fit.criteria, "criteria"), (fit.check, "a predictive check")):
        with pytest.raises(ni.InputError, match=f"Cannot derive {what} for the Halved model"):
            ask()
    assert not hasattr(fit.idata, "log_likelihood")
    assert "Cannot derive a predictive check" in report(fit, tmp_path)


@pytest.mark.ci_pymc6
def test_a_follow_up_of_a_weighted_samples_nonrespondents():
    rows = people([[42], [18]], [50])
    rows = pd.concat([rows, rows[:30].assign(y=np.nan)])
    model = models.NonignorableSelection(
        ni.read_cells(rows, outcome="y", weight="w", nonrespondents=True)
    )
    with model.build() as extended:
        pm.Binomial("followup", 20, extended["p_nonrespondents"][0], observed=14)
    fit = ni.sample(model, extended)
    seen, shift = np.meshgrid(unit_grid(), np.linspace(-3, 3, 400))
    hidden = special.expit(special.logit(seen) + shift)
    density = binomial(18, 60, seen) + binomial(14, 20, hidden) - 2 * shift**2
    assert gap(draws(fit, "shift"), *weighted_moments(shift, density)) < Z
    assert gap(draws(fit, "p"), weighted_moments((61 * seen + 31 * hidden) / 92, density)[0]) < Z
    with pytest.raises(ni.InputError, match="Cannot derive a tipping point"):
        fit.tipping_point(0.4)


def test_a_likelihood_added_to_the_priors_alone(tmp_path):
    model = models.IgnorableSelection(equal_weights((12, 40)))
    with model.build(likelihood=False) as own:
        pm.Potential("likelihood", pm.logp(pm.Binomial.dist(10, own["p"]), 3).sum())
    fit = reloaded(ni.sample(model, own), tmp_path)
    assert gap(draws(fit, "p"), *beta_moments(4, 8)) < Z
    with pytest.raises(ni.InputError, match=r"Cannot derive criteria.*not the one that the class"):
        fit.criteria()


def test_a_discrete_prediction_and_an_array_of_differences():
    model = models.StasnyIgnorable(AREAS, hyperparameters=BETAS)
    with model.build() as extended:
        pm.Binomial("next_year", 100, extended["p"], dims="domain")
        pm.Deterministic("gap", extended["p"][:, None] - extended["p"][:2])
    fit = ni.sample(model, extended.copy())
    exact = stats.betabinom(100, 4 + y, 6 + r - y)
    assert gap(draws(fit, "next_year"), exact.mean(), exact.std()) < Z
    table = fit.summary(quantities="gap").set_index("quantity")
    expected = (exact.mean()[2] - exact.mean()[1]) / 100
    assert table.at["gap[2, 1]", "mean"] == pytest.approx(expected, abs=Z * table["mcse"].max())
    assert fit.summary().iloc[-1][["domain", "quantity"]].tolist() == ["all", "P"]


def test_data_on_a_discrete_variable_are_refused():
    model = models.IgnorableNonresponse(AREAS)
    with model.build() as extended:
        pm.Normal("register", pm.Binomial("cases", 100, extended["p"][0]), 3, observed=30)
    with pytest.raises(ni.InputError, match="cannot sample the discrete 'cases'"):
        ni.sample(model, extended)


@pytest.mark.ci_pymc6
def test_nonrespondents_whose_outcomes_a_follow_up_made_known():
    model, found, yes = models.StasnyIgnorable(AREAS, hyperparameters=BETAS), 4, np.array([3, 0, 4])
    with model.build() as extended:
        pm.Binomial("followup", found, extended["p"], observed=yes)
        rest = pm.Binomial("rest_raw", n - r - found, extended["p"])
        pm.Deterministic("latent_successes", yes + rest, dims="domain")
    fit = ni.sample(model, extended)
    exact = stats.betabinom(n - r - found, 4 + y + yes, 6 + r - y + found - yes)
    assert gap(draws(fit, "P"), (y + yes + exact.mean()) / n, exact.std() / n) < Z


@pytest.mark.ci_pymc6
def test_a_covariate_in_the_nonignorable_model():
    offsets, fixed = np.array([-1.0, 1.0, 0.0]), {"response_0": (8, 2), "response_1": (5, 5)}
    priors = {"mu_p": lambda name, dims: pm.math.invlogit(pm.Normal("a") + offsets)}
    priors["tau_p"] = lambda name, dims: 20
    for rate, (a, b) in fixed.items():
        priors |= {
            f"mu_{rate}": ni.Prior("Normal", a / 10, 0),
            f"tau_{rate}": lambda *_, t=a + b: t,
        }
    fit = ni.sample(models.NonignorableNonresponse(AREAS, priors))
    assert not fit._posterior.diverging.any()

    a, density, expected = np.linspace(-5, 5, 500), 0, []
    for area in range(3):
        mu, z = special.expit(a + offsets[area])[:, None], np.arange(n[area] - r[area] + 1)
        total = y[area] + z
        terms = stats.betabinom.pmf(total, n[area], 20 * mu, 20 * (1 - mu))
        terms *= stats.betabinom.pmf(y[area], total, 5, 5)
        terms *= stats.betabinom.pmf(r[area] - y[area], n[area] - total, 8, 2)
        density += np.log(terms.sum(axis=1))
        expected.append(terms @ total / terms.sum(axis=1) / n[area])
    assert gap(draws(fit, "a"), *weighted_moments(a, density - a**2 / 2)) < Z
    assert (
        gap(draws(fit, "P"), [weighted_moments(it, density - a**2 / 2)[0] for it in expected]) < Z
    )
    assert fit.criteria()["n"][0] == 3


def test_misclassified_respondents(tmp_path):
    class Underreported(models.StasnyIgnorable):
        def cell_chances(self, rates):
            return super().cell_chances([0.7 * rates[0], rates[1]])

    fit = reloaded(ni.sample(Underreported(AREAS, hyperparameters=BETAS)), tmp_path)
    p = unit_grid()
    density = binomial(y[0], r[0], 0.7 * p) + stats.beta.logpdf(p, 4, 6)
    assert gap(draws(fit, "p")[..., 0], *weighted_moments(p, density)) < Z
    assert set(fit.summary()["quantity"]) == {"p", "response"}
    assert "no 'P', 'latent_successes'" in fit.warnings[0]
    with pytest.raises(ni.InputError, match=r"Cannot derive P .*nonrespondent_rate"):
        fit.summary(quantities="P")
    parent = ni.sample(models.StasnyIgnorable(AREAS, hyperparameters=BETAS))
    comparison = ni.compare({"parent": parent, "underreported": fit})
    assert "one person at a time" in comparison.message
    # Left out, a person is predicted by the Beta posteriors of the others.
    cells = AREAS.cells()
    answers = (5 + r) / (8 + n)
    chances = [answers * (3 + y) / (9 + r), answers * (5 + r - y) / (9 + r), (2 + n - r) / (8 + n)]
    score = comparison.table.set_index("fit").at["parent", "elpd_loo"]
    assert score == pytest.approx((cells.T * np.log(chances)).sum(), abs=0.3)
    assert fit.check().passed
    fit.plot("cpo", other=parent)
    assert "Underreported" in report(fit, tmp_path)


@pytest.mark.ci_pymc6
def test_a_logit_normal_rate_in_a_subclass():
    class LogitNormal(models.SensitivityNonresponse):
        def declare(self, model, forward):
            pm.LogitNormal("p_respondents", -0.5, 0.4, dims="domain")
            super().declare(model, forward)

    fit = ni.sample(LogitNormal(AREAS, {"tau_response": "Gamma(20, 2)"}))
    logit = np.linspace(-4, 3, 500)
    density = binomial(y[1], r[1], special.expit(logit)) + stats.norm.logpdf(logit, -0.5, 0.4)
    assert (
        gap(draws(fit, "p_respondents")[..., 1], *weighted_moments(special.expit(logit), density))
        < Z
    )
    assert "mu_p" not in fit.settings["priors"]
    hidden = weighted_moments(special.expit(logit + 2), density)[0]
    at_two = fit.tipping_point(shifts=[2], domain="a2").table["mean"][0]
    assert at_two == pytest.approx((y[1] + (n - r)[1] * hidden) / n[1], abs=0.004)
    assert "whatever the subclass LogitNormal changes" in fit.baseline().warnings[-1]


def test_a_benchmark_for_the_mean_with_a_known_sd():
    model = models.PfeffermannMean(FRAME, {"sigma": lambda name, dims: 15.0})
    with model.build() as extended:
        pm.Normal("register", extended["mu"], 1, observed=25)
    fit = ni.sample(model, extended)
    centre, _, weight = model.moments()
    precision = weight / 15**2 + 1
    mean, share = (centre * weight / 15**2 + 25) / precision, FRAME.rest_size.size / 60
    assert gap(draws(fit, "mu"), mean, precision**-0.5) < Z
    variance = share**2 / precision + 15**2 * FRAME.rest_probability.sum() / 60**2
    assert gap(draws(fit, "finite_mean"), centre + share * (mean - centre), variance**0.5) < Z
    assert fit.summary()["mean"][0] == pytest.approx(draws(fit, "mu").mean())


def test_a_gamma_outcome(tmp_path):
    class Ratio(models.MeanModel):
        def default_priors(self):
            return {"rate": ni.Prior("Gamma", 2, 10)}

        def declare(self, model, forward):
            self.variable("rate")

        def outcome_distribution(self, model, size, probability):
            return pm.Gamma.dist(4, model["rate"] / size)

    rows = poisson_frame().assign(y=lambda it: it.y.abs())
    frame = ni.read_frame(rows, outcome="y", probability="probability")
    fit = reloaded(ni.sample(Ratio(frame)), tmp_path)
    shape, rate = 2 + 4 * frame.size.size, 10 + (frame.outcome / frame.size).sum()
    assert gap(draws(fit, "rate"), shape / rate, shape**0.5 / rate) < Z
    unseen = 4 * frame.rest_size.sum() * rate / (shape - 1)
    assert gap(draws(fit, "total"), frame.outcome.sum() + unseen) < Z
    rest = rate - frame.outcome / frame.size
    exact = stats.betaprime.logpdf(frame.outcome, 4, shape - 4, scale=frame.size * rest)
    assert fit.criteria()["elpd_loo"][0] == pytest.approx(exact.sum(), abs=0.1)
    assert fit.check().table["median"][0] == pytest.approx(frame.outcome.mean(), rel=0.25)
    assert ni.prior_check(fit).table.shape[0] == 5
    assert "Fitted mean" in fit.plot("selection").svg().decode()


def test_a_means_own_potential():
    class Robust(models.PfeffermannMean):
        def potential(self, model):
            return pm.logp(pm.Laplace.dist(model["mu"], 8), self.outcome).sum()

    with pytest.warns(ni.AssumptionWarning, match="no 'finite_mean', 'total'"):
        fit = ni.sample(Robust(FRAME, {"sigma": "Gamma(2, 1)"}))
    mu = np.linspace(-20, 70, 4000)
    density = -np.abs(FRAME.outcome - mu[:, None]).sum(axis=1) / 8
    assert gap(draws(fit, "mu"), *weighted_moments(mu, density)) < Z
    for ask in (fit.criteria, fit.check, lambda: fit.plot("selection")):
        with pytest.raises(ni.InputError, match=r"Cannot derive .* for the Robust model"):
            ask()


@pytest.mark.parametrize("change", ["do", "set_data"])
def test_a_model_that_was_altered_is_refused(change):
    model = models.IgnorableSelection(equal_weights((3, 20), (9, 25)), pool=True)
    built = model.build()
    if change == "do":
        built, name = pm.do(built, {"tau_p": 10.0}), "tau_p"
    else:
        built.set_data(name := "counts", np.ones((2, 2, 1)))
    with pytest.raises(ni.InputError, match=f"'{name}'"):
        ni.sample(model, built)
