"""A linear regression of a logarithm, or of a power that is learned."""

import numpy as np
import pytest
from scipy import stats
from support import DIRECT, UNITS, Z, disagreement, gap, held, regression, weighted_moments

import nonignorable as ni

ERRORS = np.random.default_rng(3).normal(size=len(UNITS))
INCOMES = UNITS.assign(z=np.exp(8 + UNITS.x / 25 + 0.6 * ERRORS))
ROOTS = UNITS.assign(z=(UNITS.x + 4 * ERRORS) ** 2)
PLAIN = {"weight": None, "by": None, "pool": None, "covariates": "x"}


def by_income(units, n=400):
    return ni.studies.systematic_pps(units.assign(size=units.z**0.7), n, np.random.default_rng(1))


def test_the_logarithms_mean_is_the_lognormals():
    sample = INCOMES[::5]
    fit = regression(sample, "z", **PLAIN, transform="log", unit="id", draws=1000)
    of_logs = regression(sample.assign(z=np.log(sample.z)), "z", **PLAIN, draws=1000, seed=2)
    assert max(disagreement(held(fit, it), held(of_logs, it)) for it in ("b", "sigma")) < Z
    draws = fit._posterior.draws
    line = draws["intercept"][:, None] + draws["b"] * (UNITS.x - UNITS.x.mean()).to_numpy()
    means = np.exp(line + draws["sigma"][:, None] ** 2 / 2)
    np.testing.assert_allclose(draws["mu"][:, 0], means.mean(axis=1), rtol=1e-5)
    assert not [it for it in fit.warnings if "shape" in it]


def test_the_powers_posterior_is_box_and_coxs():
    """Under vague priors, the coefficients and σ integrate out in closed form."""
    sample, grid = ROOTS[:150], np.linspace(0.005, 1.2, 400)
    vague = {"intercept": "Normal(0, 1000)", "b": "Normal(0, 1000)", "sigma": "Uniform(0, 100)"}
    fit = regression(sample, "z", **PLAIN, transform="power", prior=vague, draws=2000)
    y = (sample.z / stats.gmean(sample.z)).to_numpy()
    squares = [np.polyfit(sample.x, (y**it - 1) / it, 1, full=True)[1][0] for it in grid]
    mean, sd = weighted_moments(grid, -(y.size - 3) / 2 * np.log(squares))
    assert gap(held(fit, "power"), mean, sd) < Z
    assert abs(mean - 0.5) < 3 * sd
    assert gap(held(fit, "power"), mean + sd / 2, sd) > Z


@pytest.mark.parametrize("transform", ["log", "power"])
def test_the_weights_correct_for_selection_on_the_outcomes_own_scale(transform):
    fit = regression(by_income(INCOMES), "z", transform=transform, draws=300)
    own, simpler = (held(it, "finite_mean_all") for it in (fit, fit.baseline()))
    assert abs(own.mean() - INCOMES.z.mean()) < 2.5 * own.std()
    assert simpler.mean() - INCOMES.z.mean() > 3 * simpler.std()
    other = fit.predict(UNITS, by=[])
    np.testing.assert_allclose(held(other, "mu")[..., 0], held(fit, "mu_all"), rtol=1e-5)


@pytest.mark.parametrize(("units", "best"), [(INCOMES, {"log", "power"}), (ROOTS, {"power"})])
def test_criteria_compare_across_transforms(units, best):
    names = {"none": None, "log": "log", "power": "power"}
    fits = {name: regression(units[:700], "z", **PLAIN, transform=it) for name, it in names.items()}
    table = ni.compare(fits).table
    assert set(table["fit"][: len(best)]) == best
    draws = fits["log"]._posterior.draws
    line = draws["intercept"] + draws["b"][:, 0] * (units.x[0] - UNITS.x.mean())
    density = stats.lognorm.logpdf(units.z[0], draws["sigma"], scale=np.exp(line))
    np.testing.assert_allclose(
        fits["log"].model.log_likelihood(draws, np.array([0]))[:, 0], density
    )
    assert fits["power"].check().passed


@pytest.mark.parametrize("lowest", [0, -900])
def test_a_power_takes_zeros_and_negative_values_and_the_logarithm_refuses_them(lowest):
    units = ROOTS.assign(z=(ROOTS.z - 1000).clip(lowest))
    with pytest.raises(ni.InputError, match=r"'z' has .* not positive.*transform='power'"):
        regression(units[::4], "z", **PLAIN, transform="log")
    fit = regression(units[::4], "z", **PLAIN, transform="power")
    own = held(fit, "finite_mean")
    assert abs(own.mean() - units.z.mean()) < 3 * own.std()
    assert (fit.indicators({"least": np.min})["lower"][0] >= 0) == (lowest == 0)


def test_a_wrong_transform_is_warned_of():
    with pytest.warns(ni.AssumptionWarning, match=r"do not have the shape.*transform='power'"):
        regression(
            UNITS.assign(z=UNITS.x / 20 + 1.5 + ERRORS).query("z > 0"),
            "z",
            **PLAIN,
            transform="log",
        )


class Heavy(ni.models.NonignorableLinear):
    def outcome_distribution(self, model, rows):
        raise AssertionError("It is refused before it is stated.")


MEANS = UNITS.groupby("area", as_index=False).agg(x=("x", "mean"), n=("x", "size"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"transform": "sqrt"}, "Unknown transform"),
        ({"covariates": None, "frame": None, "pool": None}, "is for a linear regression"),
        ({"model": "proxy", "pool": None}, "is for a linear regression"),
        ({"model": "Heavy"}, "states a distribution of its own"),
        ({"covariates": "x", "frame": MEANS, "frame_count": "n"}, "is a curve"),
        ({"sample": DIRECT, "se": "z_se", **PLAIN, "by": "area", "frame": None}, "single units"),
    ],
)
def test_a_transform_that_does_not_apply_is_refused(options, message):
    with pytest.raises(ni.InputError, match=message):
        regression(outcome="z", **{"transform": "log"} | options)
