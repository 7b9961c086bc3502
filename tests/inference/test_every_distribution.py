"""Each of PyMC's continuous distributions, as a prior and as a likelihood. Nothing is compiled."""

import numpy as np
import pytest
from support import equal_weights, pymc

import nonignorable as ni
from nonignorable.inference import nuts
from nonignorable.support import compat

pm = pymc()
X = np.linspace(0.02, 3, 30)
PARAMETERS = {
    "AsymmetricLaplace": {"kappa": 1.5, "mu": 0.3, "b": 2},
    "Beta": {"alpha": 2, "beta": 5},
    "Cauchy": {"alpha": 0.3, "beta": 2},
    "ChiSquared": {"nu": 3},
    "ExGaussian": {"mu": 0.2, "sigma": 1, "nu": 0.7},
    "Exponential": {"lam": 3},
    "Flat": {},
    "Gamma": {"alpha": 400, "beta": 1600},
    "Gumbel": {"mu": 0.3, "beta": 2},
    "HalfCauchy": {"beta": 2},
    "HalfFlat": {},
    "HalfNormal": {"sigma": 2},
    "HalfStudentT": {"nu": 4, "sigma": 2},
    "Interpolated": {"x_points": X, "pdf_points": np.exp(-X)},
    "InverseGamma": {"alpha": 3, "beta": 1},
    "Kumaraswamy": {"a": 2, "b": 5},
    "Laplace": {"mu": 0.3, "b": 2},
    "LogNormal": {"mu": -1, "sigma": 0.5},
    "Logistic": {"mu": 0.3, "s": 2},
    "LogitNormal": {"mu": -1, "sigma": 0.5},
    "Moyal": {"mu": 0.3, "sigma": 2},
    "Normal": {"mu": 0.3, "sigma": 2},
    "Pareto": {"alpha": 3, "m": 0.1},
    "Rice": {"nu": 0.5, "sigma": 1},
    "SkewNormal": {"alpha": 3, "mu": 0.3, "sigma": 2},
    "SkewStudentT": {"a": 3, "b": 2, "mu": 0.3, "sigma": 2},
    "StudentT": {"nu": 4, "mu": 0.3, "sigma": 2},
    "Triangular": {"lower": -1, "upper": 2, "c": 0.2},
    "TruncatedNormal": {"mu": 0.3, "sigma": 2, "lower": -1, "upper": 4},
    "Uniform": {"lower": -1, "upper": 4},
    "VonMises": {"mu": 0.3, "kappa": 2},
    "Wald": {"mu": 0.5, "lam": 2, "alpha": 0.1},
    "Weibull": {"alpha": 2, "beta": 0.5},
    "HurdleGamma": {"psi": 0.8, "alpha": 2, "beta": 5},
    "HurdleLogNormal": {"psi": 0.8, "mu": -1, "sigma": 0.5},
    "NormalMixture": {"w": [0.3, 0.7], "mu": [0, 0.6], "sigma": [0.2, 0.1]},
}
PRIORS = {name: ni.Prior(name, **given) for name, given in PARAMETERS.items()} | {
    text: ni.Prior.parse(text)
    for text in [
        "Truncated(Gamma(2, 5), 0.1, 3)",
        "Truncated(Gamma(7, 4), 0.4, 0.9)",
        "Truncated(StudentT(4, mu=0, sigma=1), lower=0.1)",
        "Truncated(Weibull(2, 0.5), upper=0.8)",
        "Censored(Normal(0.3, 1), 0.1, 0.6)",
        "Censored(Gamma(2, 5), None, 0.6)",
        "Mixture([0.3, 0.7], [Beta(2, 8), Beta(8, 2)])",
        "Mixture([0.3, 0.7], [Beta(2, 8), Uniform(0, 2)])",
        "Mixture([0.3, 0.7], [Gamma(2, 8), Normal(0.5, HalfNormal(1))])",
        "Uniform(0.1, Pareto(3, 0.5))",
    ]
}


class OneParameter(ni.models.Model):
    """A value for each of two domains, in the range that the class is given."""

    def default_priors(self):
        return {"x": ni.Prior("Normal", 0, 1)}

    def declare(self, model, forward):
        self.variable("x")

    def potential(self, model):
        return -((model["x"] - np.array([0.2, 0.4])) ** 2).sum()


def within(support, prior):
    model = OneParameter(equal_weights((3, 20), (9, 25)))
    vars(model).update(dims={"x": ("domain",)}, supports={"x": support})
    return model.with_priors(x=prior)


def check_against_pymc(model):
    """Our density, as the compiler is given it, and its gradient, at two points."""
    import pytensor
    from pytensor.compile.mode import Mode

    from nonignorable.inference.numbers import form_of
    from nonignorable.models.parts import graph

    built = model.build()
    density = nuts.density_of(model, built)
    with compat.interpreted():
        form = form_of(density.log_density, density.coordinates)
        ours = [form.log_density, *pytensor.grad(form.log_density, form.coordinates)]
        # It is rewritten as for compiling, and then interpreted.
        mode = Mode("py", "fast_run").excluding("fusion", "inplace", "cxx_only", "BlasOpt")
        inputs = [*form.coordinates, *form.numbers]
        ours = pytensor.function(inputs, ours, mode=mode, on_unused_input="ignore")
        theirs = [built.logp(), *pytensor.grad(built.logp(), built.value_vars)]
        starts = built.initial_point(random_seed=0)
    theirs = graph.function(built.value_vars, theirs)
    numbers = [it.astype(own.dtype) for it, own in zip(form.values(), form.numbers, strict=True)]
    for point in np.random.default_rng(0).uniform(-0.3, 0.3, (2, density.size)):
        steps = list(density.split(point).values())
        moved = [starts[own.name] + it for own, it in zip(built.value_vars, steps, strict=True)]
        with compat.interpreted(), np.errstate(all="ignore"):
            results = ours(*steps, *numbers)
        for found, wanted in zip(results, theirs(*moved), strict=True):
            assert np.isfinite(wanted).all()
            np.testing.assert_allclose(found, wanted, rtol=1e-7, atol=1e-9)
    return density


def test_none_is_left_out():
    # The Pólya-Gamma's density needs a package of its own, and has no gradient.
    assert set(pm.distributions.continuous.__all__) - set(PARAMETERS) == {"PolyaGamma"}


@pytest.mark.slow
@pytest.mark.parametrize("support", [(-np.inf, np.inf), (0, 1)], ids=["real", "unit"])
@pytest.mark.parametrize("name", PRIORS)
@pytest.mark.ci_both
def test_as_a_prior(name, support):
    density = check_against_pymc(within(support, PRIORS[name]))
    far = np.random.default_rng(0).normal(0, 4, (50, density.size))
    (x,) = density.draws(far, [density.built["x"]], np.random.default_rng(0))
    assert ((x >= support[0]) & (x <= support[1])).all()


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in PARAMETERS if "Flat" not in name])
@pytest.mark.ci_both
def test_as_a_likelihood(name):
    def extension(built):
        given = {key: np.asarray(own, float) for key, own in PARAMETERS[name].items()}
        # Wherever PyMC can differentiate it, the last parameter follows x.
        if name not in ("Interpolated", "Wald"):
            last = list(given)[-1]
            given[last] = given[last] * (1 + built["x"][0] / 100)
        getattr(pm, name)("more", **given, observed=[0.22, 0.25, 0.3])

    check_against_pymc(within((0, 1), "Beta(2, 2)").extended(extension))
