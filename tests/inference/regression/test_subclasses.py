"""Regressions as modelers extend them, judged by the finite estimates that a user would report."""

import numpy as np
import pandas as pd
import pytest
from scipy import special
from support import SAMPLE, UNITS, Z, gap, held, informative_sample, pymc, regression

import nonignorable as ni
from nonignorable.models import IgnorableLogistic, NonignorableLinear, NonignorableLogistic
from nonignorable.models.regression.changes import Changes, changes_of

pm = pymc()
AREAS, EACH = 100, 30


class OnLogs(NonignorableLinear):
    def default_priors(self):
        priors = super().default_priors()
        spreads = {name: "HalfNormal(1)" for name in priors if name.startswith(("sd_", "sigma"))}
        own = {"intercept": "Normal(0, 5)", "b_thinness": "Normal(0, 1)"} | spreads
        return priors | {name: ni.Prior.parse(it) for name, it in own.items() if name in priors}

    def expected(self, model, rows):
        return pm.math.exp(self.linear_predictor(model, rows))


class Counts(OnLogs):
    def outcome_distribution(self, model, rows):
        return pm.Poisson.dist(self.expected(model, rows))


class Costs(OnLogs):
    def outcome_distribution(self, model, rows):
        shape = model["sigma"] ** -2
        return pm.Gamma.dist(shape, shape / self.expected(model, rows))


class Incomes(OnLogs):
    def expected(self, model, rows):
        return super().expected(model, rows) * pm.math.exp(model["sigma"] ** 2 / 2)

    def outcome_distribution(self, model, rows):
        return pm.LogNormal.dist(self.linear_predictor(model, rows), model["sigma"])


class HeavyTails(NonignorableLinear):
    def outcome_distribution(self, model, rows):
        return pm.StudentT.dist(3, mu=self.expected(model, rows), sigma=model["sigma"])


class ManyZeros(OnLogs):
    def declare(self, model, forward):
        super().declare(model, forward)
        pm.Beta("active", 2, 2)

    def expected(self, model, rows):
        return model["active"] * super().expected(model, rows)

    def outcome_distribution(self, model, rows):
        return pm.ZeroInflatedPoisson.dist(model["active"], super().expected(model, rows))


class Fanning(NonignorableLinear):
    def outcome_distribution(self, model, rows):
        sd = model["sigma"] * np.exp(rows.column("x"))
        return pm.Normal.dist(self.expected(model, rows), sd)


class TopCoded(NonignorableLinear):
    def outcome_distribution(self, model, rows):
        return pm.Censored.dist(self.true_distribution(model, rows), None, 2.0)

    def true_distribution(self, model, rows):
        return pm.Normal.dist(self.expected(model, rows), model["sigma"])


OUTCOMES = {
    Counts: lambda rng, line: rng.poisson(np.exp(line)),
    Costs: lambda rng, line: rng.gamma(2, np.exp(line + 4) / 2),
    HeavyTails: lambda rng, line: line + rng.standard_t(3, line.size),
    Incomes: lambda rng, line: rng.lognormal(line + 2, 0.8),
    ManyZeros: lambda rng, line: rng.poisson(np.exp(line + 1)) * (rng.random(line.size) < 0.6),
    TopCoded: lambda rng, line: rng.normal(line),
}


def units_of(kind, rng):
    area, x = np.repeat(np.arange(AREAS), EACH), rng.normal(0.3, 0.8, AREAS * EACH)
    line = 1 + 0.5 * x + rng.normal(0, 0.3, AREAS)[area]
    y = rng.normal(line, np.exp(x)) if kind is Fanning else OUTCOMES[kind](rng, line)
    return pd.DataFrame({"area": area, "x": x, "y": y.astype(float)})


def coverage(kind, seed):
    """The areas' coverage, and the overall error in sds, when large outcomes are favoured."""
    rng = np.random.default_rng(seed)
    units = units_of(kind, rng)
    size = 1 + 0.5 * (units.y > units.y.median())
    sample = ni.studies.systematic_pps(units.assign(size=size), 600, rng)
    if kind is TopCoded:
        sample["y"] = sample.y.clip(upper=2)
    given = {"outcome": "y", "weight": "weight", "covariates": "x", "by": "area", "pool": True}
    fit = ni.mean(sample, **given, frame=units, model=kind.name, draws=500, chains=2)
    rows, truth = fit.summary(quantities="finite_mean"), units.groupby("area").y.mean()
    covered = truth.between(rows["lower"][:AREAS], rows["upper"][:AREAS])
    return covered.mean(), (rows["mean"].iloc[-1] - units.y.mean()) / rows["sd"].iloc[-1]


@pytest.mark.nuts
@pytest.mark.ci_pymc5
@pytest.mark.parametrize("kind", [*OUTCOMES, Fanning], ids=lambda it: it.name)
def test_a_stated_distribution_covers_the_areas_finite_means(kind):
    covered, errors = np.array([coverage(kind, seed) for seed in range(5)]).T
    assert 0.92 <= covered.mean() < 0.99
    assert abs(errors.mean()) < Z / 5**0.5


@pytest.mark.nuts
@pytest.mark.ci_pymc6
def test_the_finite_mean_is_what_the_stated_distribution_gives_at_the_same_draws():
    units = units_of(Incomes, np.random.default_rng(0))
    sample = units.sample(400, random_state=0)
    given = {"outcome": "y", "covariates": "x", "by": "area", "model": "Incomes"}
    fit = ni.mean(sample, **given, frame=units)
    a, b, sigma = (held(fit, it).reshape(4, -1, 1) for it in ("intercept", "b", "sigma"))
    rest = units.drop(sample.index)
    means = np.exp(a + b * (rest.x - units.x.mean()).to_numpy() + sigma**2 / 2)
    variance = (means**2 * np.expm1(sigma**2)).sum(axis=2)
    errors = (held(fit, "total_all") - sample.y.sum() - means.sum(axis=2)) / variance**0.5
    assert gap(errors, 0, 1) < Z
    assert "counted as true" in fit.facts["Finite population"]
    assert "subclass's linear predictor" in fit.facts["Coefficients"]

    # Cells that stand for millions are not drawn one by one, and have the same distribution.
    cells = pd.DataFrame({"area": 0, "x": [-1, 0.5], "units": [3e6, 1e6]})
    means = np.exp(a + b * (cells.x - units.x.mean()).to_numpy() + sigma**2 / 2)
    total = held(fit.predict(cells, frame_count="units"), "total_all")
    variance = (means**2 * np.expm1(sigma**2)) @ cells.units.to_numpy()
    assert gap((total - means @ cells.units.to_numpy()) / variance**0.5, 0, 1) < Z


@pytest.mark.nuts
@pytest.mark.ci_pymc6
def test_a_better_regression_does_not_get_the_stock_ones_repairs():
    class Slopes(NonignorableLinear):
        def declare(self, model, forward):
            super().declare(model, forward)
            pm.Normal("slope", 0, pm.HalfNormal("sd_slope", 2), dims="domain")

        def linear_predictor(self, model, rows):
            own = model["slope"][rows.domain] * rows.column("x", centred=True)
            return super().linear_predictor(model, rows) + own

    rng = np.random.default_rng(3)
    units = pd.DataFrame({"area": np.repeat(np.arange(30), 100), "x": rng.normal(size=3000)})
    line = rng.normal(0, 0.5, 30)[units.area] + rng.normal(1, 1.5, 30)[units.area] * units.x
    units["y"] = line + rng.normal(0, 0.5, 3000)
    chance = np.clip(0.25 * np.exp(0.7 * units.x), 0.03, 0.95)
    sample = units.assign(w=1 / chance)[rng.random(3000) < chance]
    given = {"outcome": "y", "weight": "w", "covariates": "x", "by": "area", "pool": True}
    fit = ni.mean(sample, **given, frame=units, model="Slopes")
    errors = held(fit, "finite_mean").mean(axis=(0, 1)) - units.groupby("area").y.mean()
    assert np.sqrt((errors**2).mean()) < 0.155
    assert fit.facts["Correction"].startswith("no GREG correction")


@pytest.mark.nuts
@pytest.mark.ci_pymc5
def test_a_changed_regression_corrects_its_nonsampled_units_from_its_own_residuals():
    class Probit(NonignorableLogistic):
        def expected(self, model, rows):
            return pm.math.invprobit(self.linear_predictor(model, rows))

    sample = informative_sample(UNITS, 600)
    fit = regression(sample, model="Probit", draws=1000)
    row = fit.summary(quantities="P").iloc[-1]
    uncorrected = (sample.y.sum() + 900 * held(fit, "p_all").mean()) / 1500
    assert abs(row["mean"] - UNITS.y.mean()) < 2.5 * row["sd"] < uncorrected - UNITS.y.mean()
    assert "its own for the nonsampled units" in fit.facts["Correction"]


@pytest.mark.nuts
@pytest.mark.ci_pymc5
def test_a_misrecorded_share_predicts_the_true_one():
    class Missed(IgnorableLogistic):
        def outcome_distribution(self, model, rows):
            return pm.Bernoulli.dist(0.6 * self.expected(model, rows))

    found = np.random.default_rng(0).random(len(UNITS)) < 0.6
    whole = {"weight": None, "by": None, "pool": False, "draws": 1000}
    fit = regression(UNITS.assign(y=UNITS.y * found), model="Missed", **whole)
    row = fit.summary(quantities="P").iloc[-1]
    assert abs(row["mean"] - UNITS.y.mean()) < 3 * row["sd"] < 0.12
    assert "are not counted" in fit.facts["Finite population"]


@pytest.mark.nuts
@pytest.mark.ci_pymc6
def test_a_model_of_who_was_seen_must_say_how_the_others_differ():
    rng = np.random.default_rng(0)
    units = pd.DataFrame({"x": rng.integers(0, 2, 8000), "z": rng.integers(-1, 2, 8000)})
    units["y"] = rng.random(8000) < special.expit(-1 + 1.5 * units.x)
    is_seen = rng.random(8000) < special.expit(-0.5 + 2 * units.y + 1.5 * units.z)
    seen = units[is_seen].value_counts().reset_index()
    silent = units[~is_seen][["x", "z"]].value_counts().reset_index()
    prior = {"b": "Normal(0, [3, 1e-3])"}
    plain = ni.proportion(units[is_seen], outcome="y", covariates="x + z", frame=units, prior=prior)

    def answers(built, y, z):
        return pm.math.invlogit(built["g"][0] + built["g"][1] * y + built["g"][2] * np.asarray(z))

    def if_silent(built, p, z):
        return p * (1 - answers(built, 1, z)), (1 - p) * (1 - answers(built, 0, z))

    def response(built):
        pm.Normal("g", 0, 2, shape=3)
        p = pm.math.invlogit(
            built["intercept"] + built["b"][0] * (silent.x - units.x.mean()).values
        )
        of_seen = seen["count"].values @ pm.math.log(answers(built, seen.y.values * 1, seen.z))
        of_silent = silent["count"].values @ pm.math.log(sum(if_silent(built, p, silent.z)))
        pm.Potential("response", of_seen + of_silent)

    class Selected(IgnorableLogistic):
        def nonsampled_distribution(self, model, rows):
            one, zero = if_silent(model, self.expected(model, rows), rows.column("z"))
            return pm.Bernoulli.dist(one / (one + zero))

    unsaid = ni.sample(plain.model.extended(response))
    assert "P" not in set(unsaid.summary()["quantity"])
    assert any("no 'P'" in it and "'response' may bear" in it for it in unsaid.warnings)
    with pytest.raises(ni.InputError, match=r"Cannot derive P .*nonsampled_distribution"):
        unsaid.summary(quantities="P")
    assert "P" not in set(unsaid.predict(units).summary()["quantity"])
    said = ni.sample(Selected(plain.model.data, prior).extended(response))
    assert held(said, "P").mean() == pytest.approx(0.444, abs=0.002)


def test_what_a_subclass_changes_is_found_by_trying_it():
    data = regression(SAMPLE.assign(z=SAMPLE.z.abs()), "z", draws=10).model.data

    def changed(parent=NonignorableLinear, **members):
        return type("Own", (parent,), members)(data)

    repeated = {
        name: getattr(NonignorableLinear, name)
        for name in ("linear_predictor", "expected", "outcome_distribution", "potential")
    }
    assert changes_of(changed(**repeated)) == Changes()
    assert changes_of(HeavyTails(data)) == Changes(is_stock=False, link_scale=pytest.approx(1))
    assert changes_of(Costs(data)).link_scale == pytest.approx(1 / data.centre, rel=0.01)
    assert changes_of(Costs(data)).records_truth
    assert not changes_of(TopCoded(data)).records_truth
    forgetful = changed(OnLogs, outcome_distribution=Incomes.outcome_distribution)
    with pytest.raises(ni.InputError, match=r"finite_mean and total.*not the mean"):
        forgetful.extra("finite_mean", {}, None)
    assert any("expected() is not the mean" in it for it in forgetful.cautions({}))


def test_slips_in_a_subclass_are_caught():
    class Bent(NonignorableLogistic):
        def linear_predictor(self, model, rows):
            x = rows.column("x")
            return super().linear_predictor(model, rows) + 0.1 * (x > np.median(x))

    class HalfProbit(NonignorableLogistic):
        def outcome_distribution(self, model, rows):
            return pm.Bernoulli.dist(pm.math.invprobit(self.linear_predictor(model, rows)))

    class Missed(NonignorableLogistic):
        def outcome_distribution(self, model, rows):
            return pm.Bernoulli.dist(0.6 * self.expected(model, rows))

    data = regression(draws=10).model.data
    with pytest.raises(ni.InputError, match="depends on which other rows"):
        Bent(data).build()
    assert "expected() is not the mean" in " ".join(HalfProbit(data).cautions({}))
    assert not Missed(data).cautions({})


@pytest.mark.nuts
@pytest.mark.ci_pymc6
def test_a_distribution_that_is_all_but_the_stock_one_has_as_wide_an_interval():
    class Nearly(NonignorableLinear):
        def outcome_distribution(self, model, rows):
            return pm.StudentT.dist(1000, mu=self.expected(model, rows), sigma=model["sigma"])

    sample = informative_sample(UNITS, 600)
    fits = (regression(sample, "z", model=it, draws=1000) for it in (None, "Nearly"))
    stock, own = (fit.summary(quantities="finite_mean") for fit in fits)
    np.testing.assert_allclose(own["sd"], stock["sd"], rtol=0.1)


def test_columns_have_names_and_their_own_values():
    rows = regression(covariates="log(x) + kind", draws=10).model.data.sample.take(slice(5))
    assert rows.terms == ("log(x)", "kind[b]", "kind[c]")
    np.testing.assert_allclose(rows.column("log(x)"), np.log(SAMPLE.x[:5]))
    centred = np.log(SAMPLE.x[:5]) - np.log(UNITS.x).mean()
    np.testing.assert_allclose(rows.column("log(x)", centred=True), centred)
    with pytest.raises(ni.InputError, match=r"'x'.*log\(x\)"):
        rows.column("x")
