"""NUTS compiles each form of model once, and is right whichever numbers it is then given."""

import pickle

import numba
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from support import (
    SAMPLE,
    UNITS,
    Z,
    areas,
    cells,
    disagreement,
    draws,
    equal_weights,
    gap,
    pymc,
    regression,
)

import nonignorable as ni
from nonignorable.inference import nuts
from nonignorable.models import IgnorableSelection, NonignorableSelection, SensitivityNonresponse
from nonignorable.support import compat

pytestmark = pytest.mark.nuts

pm = pymc()
BINOMIAL = IgnorableSelection(equal_weights((12, 40)))
UNEQUAL = NonignorableSelection(
    ni.read_cells(ni.example("nhanes")[:900], outcome="HI_CHOL", weight="WTMEC2YR", bins=2)
)


@pytest.fixture
def compiled(monkeypatch):
    """Gains an entry whenever anything is compiled."""
    from nonignorable.inference import compiler

    log, compile_ = [], compiler._cached_on_disk
    monkeypatch.setattr(compiler, "_cached_on_disk", lambda it: log.append(1) or compile_(it))
    monkeypatch.setattr(compiler, "by_nutpie", None)
    return log


def on_a_grid(fit, log_prior):
    p = (np.arange(4000) + 0.5) / 4000
    weight = np.exp(log_prior(p) + stats.binom.logpmf(12, 40, p))
    mean = np.average(p, weights=weight)
    return gap(draws(fit, "p"), mean, np.sqrt(np.average((p - mean) ** 2, weights=weight)))


def logit_normal(a, b):
    return lambda p: stats.norm.logpdf(np.log(p / (1 - p)), a, b) - np.log(p * (1 - p))


@pytest.mark.parametrize(
    ("prior", "log_prior"),
    [
        (lambda a, b: ni.Prior("Beta", a, b), lambda a, b: stats.beta(a, b).logpdf),
        (lambda a, b: pm.LogitNormal.dist(a, b), logit_normal),
        (
            lambda a, b: lambda name, dims: pm.Kumaraswamy(name, a, b, dims=dims),
            lambda a, b: lambda p: (a - 1) * np.log(p) + (b - 1) * np.log1p(-(p**a)),
        ),
    ],
    ids=["Prior", "dist", "function"],
)
def test_changing_a_priors_numbers_compiles_nothing(compiled, prior, log_prior):
    for numbers in [(2, 8), (3.3, 0.7), (1, 300)]:
        compiled.clear()
        fit = ni.sample(BINOMIAL.with_priors(p=prior(*numbers)), sampler="nuts")
        assert on_a_grid(fit, log_prior(*numbers)) < Z
        assert numbers == (2, 8) or not compiled


def test_data_of_another_size_compile_nothing(compiled):
    fewer_areas = {"frame": UNITS[UNITS.area != "A0"], "covariates": "kind"}
    for rows, options in [
        (SAMPLE, {}),
        (SAMPLE[1:], {}),
        (SAMPLE[SAMPLE.area != "A0"], fewer_areas),
    ]:
        model = regression(rows, **options).model
        compiled.clear()
        fast, general = (ni.sample(model, sampler=name) for name in ("laplace", "nuts"))
        assert disagreement(draws(fast, "p"), draws(general, "p")) < Z
        assert rows is SAMPLE or not compiled


def test_a_whole_number_in_a_distribution_of_the_users_stays_whole():
    def log_density(value, position):
        return pm.logp(pm.Beta.dist(pm.math.constant([1.0, 20.0])[position], 8), value)

    def prior(name, dims):
        options = {"default_transform": pm.distributions.transforms.logodds, "initval": [0.5]}
        return pm.CustomDist(name, 1, logp=log_density, dims=dims, **options)

    fit = ni.sample(BINOMIAL.with_priors(p=prior), sampler="nuts")
    assert on_a_grid(fit, stats.beta(20, 8).logpdf) < Z


def test_a_constant_that_is_no_parameter_is_never_mistaken_for_another(compiled):
    for power in (3.5, 12.5):
        with BINOMIAL.build() as extended:
            pm.Potential("tilt", power * pm.math.log(extended["p"]).sum())
        assert on_a_grid(ni.sample(BINOMIAL, extended), stats.beta(power + 1, 1).logpdf) < Z


def test_nutpies_own_compiler_stands_in_if_ours_breaks(monkeypatch):
    from nonignorable.inference import compiler

    monkeypatch.setattr(compiler, "_PROGRAMS", {})
    monkeypatch.setattr(nuts, "_PREPARED", {})
    monkeypatch.setattr(compiler, "_cached_on_disk", lambda density: density.renamed)
    for a in (2, 30):
        fit = ni.sample(BINOMIAL.with_priors(p=pm.Beta.dist(a, 8)), sampler="nuts")
        assert on_a_grid(fit, stats.beta(a, 8).logpdf) < Z


def test_pymcs_own_density_stands_in_if_we_cannot_follow_a_graph(monkeypatch):
    from nonignorable.inference import numbers

    monkeypatch.setattr(numbers, "with_parameters_as_data", lambda outputs: outputs.renamed)
    monkeypatch.setattr(numbers, "form_of", lambda *given: given.renamed)
    fit = ni.sample(BINOMIAL.with_priors(p=pm.Kumaraswamy.dist(1, 8)), sampler="nuts")
    assert on_a_grid(fit, stats.beta(1, 8).logpdf) < Z


def test_a_refusal_stands_in_for_a_density_with_no_gradient():
    from pytensor.compile.ops import wrap_py

    vector = pm.math.constant([0.5, 0.5]).type.clone(shape=(None,))
    opaque = wrap_py([vector], [vector])(np.log)
    model = BINOMIAL.extended(lambda built: pm.Potential("more", opaque(built["p"]).sum()))
    with pytest.raises(ni.InputError, match="NUTS could not run"):
        ni.sample(model)


def test_a_baseline_and_criteria_cost_no_second_compilation(compiled):
    fit = ni.sample(UNEQUAL.with_priors(p=pm.Beta.dist(3000, 7000)))
    assert (fit.settings["sampler"], fit.model.scale()[0] < 0.9) == ("nuts", True)
    compiled.clear()
    baseline, conjugate = (
        fit.baseline(),
        ni.sample(UNEQUAL.with_priors(p="Beta(3000, 7000)").baseline()),
    )
    table = ni.compare([fit, baseline]).table.set_index("fit")
    assert not compiled
    for name in ("p", "theta"):
        assert disagreement(draws(baseline, name), draws(conjugate, name)) < Z
    assert table.loc["ignorable", "dic"] == pytest.approx(conjugate.criteria()["dic"][0], abs=1.5)


@pytest.mark.ci_pymc6
def test_an_extension_is_scored_as_it_was_sampled_and_without_calibration(compiled, tmp_path):
    def audited(model):
        with model.build() as extended:
            pm.Binomial("audit", 300, extended["p"][0], observed=40)
        return ni.sample(model, extended, draws=4000), extended

    fit, extended = audited(UNEQUAL)
    plain, _ = audited(NonignorableSelection(UNEQUAL.data, calibrate=False))
    with extended:
        pm.Potential("afterthought", -1e4 * extended["p"].sum())
    fit.save(tmp_path / "fit.nc")
    for same in (fit, ni.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fit))):
        assert same.criteria()["p_loo"][0] == pytest.approx(plain.criteria()["p_loo"][0], abs=0.3)
        pd.testing.assert_frame_equal(same.criteria(), fit.criteria())


@pytest.mark.ci_pymc6
def test_a_sensitivity_fit_lends_its_draws_to_its_baseline(compiled):
    priors = {"mu_p": ni.Prior("Beta", [12, 6], 7), "tau_p": "Gamma(20, 1)"}
    fit = ni.sample(SensitivityNonresponse(ni.read_areas(areas((40, 28, 9), (30, 18, 12))), priors))
    compiled.clear()
    baseline = fit.baseline()
    assert not compiled
    assert disagreement(draws(baseline, "p"), draws(ni.sample(baseline.model), "p")) < Z


def test_our_digamma_is_scipys():
    from nonignorable.inference.digamma import digamma

    values = np.concatenate([np.geomspace(1e-12, 1e14, 200), [-0.3, -7.6, 0.0, np.inf]])
    found = [digamma(value) for value in values]
    np.testing.assert_allclose(found, special.psi(values), rtol=1e-13, atol=1e-14)


@pytest.mark.parametrize("sampled", ["unequal weights", "pooled", "areas"])
def test_a_model_is_kept_on_disk_under_one_name(sampled, monkeypatch):
    from nonignorable.inference import compiler

    def stop(source, signature, names, key):
        raise LookupError(key)

    model = UNEQUAL
    if sampled == "pooled":
        model = NonignorableSelection(equal_weights((3, 20), (9, 25)), pool=True)
    if sampled == "areas":
        model = ni.models.NonignorableNonresponse(ni.read_areas(areas((40, 28, 9), (30, 18, 12))))
    monkeypatch.setattr(compiler, "_PROGRAMS", {})
    monkeypatch.setattr(nuts, "_PREPARED", {})
    monkeypatch.setattr(compiler, "_callback", stop)
    names = set()
    for _ in range(3):
        with compat.interpreted(), pytest.raises(LookupError, match=r"[0-9a-f]{64}") as stopped:
            compiler.program(nuts.density_of(model, model.build()))
        names.add(str(stopped.value))
    assert len(names) == 1


def test_compiling_is_announced(monkeypatch, capsys):
    from nonignorable.inference import compiler

    monkeypatch.setattr(compiler, "_PROGRAMS", {})
    monkeypatch.setattr(nuts, "_PREPARED", {})
    model = IgnorableSelection(cells([[28], [12]], [50]), {"p": pm.Beta.dist(2, 8)})
    for expected in ("Compiling for NUTS...\n", ""):
        ni.sample(model, sampler="nuts", progress=True)
        assert capsys.readouterr().err.strip() == expected.strip()


@pytest.mark.parametrize("shape", [(), (3,), (2, 3)])
def test_a_gradient_that_is_a_broadcast_view_is_stored_as_it_is(shape):
    from nonignorable.inference.compiler import _store

    strides = (0,) * len(shape)

    @numba.njit
    def store_a_view(slope, gradient):
        return _store(np.lib.stride_tricks.as_strided(slope, shape, strides), gradient, 1)

    size = int(np.prod(shape))
    gradient = np.zeros(size + 2)
    assert store_a_view(np.array([2.5]), gradient)
    assert gradient.tolist() == [0, *[2.5] * size, 0]
    assert not store_a_view(np.array([np.nan]), gradient)
