"""Nonresponse across areas."""

import numpy as np
import pandas as pd
import pytest
from scipy import special
from support import REFERENCE, Z, areas, disagreement, draws, gap

import nonignorable as ni
from nonignorable.models import NonignorableNonresponse
from nonignorable.models.nonresponse import latent_sum
from nonignorable.models.nonresponse.wording import find_modes

SMALL = areas((12, 9, 4), (20, 17, 11), (8, 5, 1), (15, 14, 6))
PLUG_IN = {"p": (95, 72), "response": (33.2, 5.6)}
PRINTED = {"p": (144.5, 120.9), "response_0": (19.2, 4.2), "response_1": (24.6, 3.9)}


def omega(shapes, n, r, y):
    """The paper's terms, each from its own Beta functions."""
    a, b, a0, b0, a1, b1 = shapes
    z, beta = np.arange(n - r + 1), special.betaln
    terms = beta(y + z + a, n - y - z + b) + beta(r - y + a0, n - r - z + b0) + beta(y + a1, z + b1)
    choose = -beta(z + 1, n - r - z + 1) - np.log(n - r + 1)
    return terms + choose - beta(a, b) - beta(a0, b0) - beta(a1, b1)


@pytest.mark.parametrize(
    ("model", "sampler"),
    [
        ("nonignorable", "auto"),
        pytest.param("nonignorable", "nuts", marks=pytest.mark.ci_pymc6),
        ("ignorable", "auto"),
        ("ignorable", "gibbs"),
    ],
)
def test_nfies_matches_the_reference(nfies, model, sampler):
    fit = ni.nonresponse(nfies, model=model, sampler=sampler)
    table, expected = fit.summary(quantities="p"), REFERENCE["nfies"][model]
    tolerance = 0.006 if model == "nonignorable" else 0.0015
    np.testing.assert_allclose(table["mean"], expected["mean"], atol=tolerance)
    np.testing.assert_allclose(table["sd"], expected["sd"], atol=tolerance)
    assert table["ess"].min() > 400
    assert not table["note"].any()


@pytest.mark.parametrize(
    "counts", [(30, 21, 8), (5, 0, 0), (9, 9, 9), (40_000, 15_000, 900), (1_000_400, 400, 100)]
)
def test_the_recurrence_equals_the_direct_sum(counts):
    model = NonignorableNonresponse(ni.read_areas(areas(counts)))
    shapes = np.exp(np.random.default_rng(0).uniform(-4, 11, (6, 6)))
    expected = [special.logsumexp(omega(row, *counts)) for row in shapes]
    np.testing.assert_allclose(model.evidence(shapes)[:, 0], expected, rtol=1e-9, atol=1e-7)
    values = [latent_sum.value_and_gradient(row, model.counts())[0] for row in shapes]
    np.testing.assert_allclose(values, expected, rtol=1e-9, atol=1e-7)


def test_the_gradient_equals_finite_differences(nfies):
    model, shapes = NonignorableNonresponse(ni.read_areas(nfies)), np.array([30, 20, 9, 0.5, 14, 3])
    up, down = (model.evidence(shapes + step * np.eye(6)).sum(axis=1) for step in (1e-4, -1e-4))
    gradient = latent_sum.value_and_gradient(shapes, model.counts())[1:]
    np.testing.assert_allclose(gradient, (up - down) / 2e-4, rtol=1e-5)


@pytest.mark.parametrize("counts", [(30, 21, 8), (60_000, 10_000, 5000)])
def test_latent_counts_follow_omega(counts):
    terms = omega(np.ravel(list(PRINTED.values())), *counts)
    weight, z = special.softmax(terms), np.arange(terms.size)
    fit = ni.nonresponse(areas(counts), hyperparameters=PRINTED)
    mean = weight @ z
    assert gap(draws(fit, "latent_successes"), mean, np.sqrt(weight @ (z - mean) ** 2)) < Z


def test_samplers_match_importance_sampling_from_the_prior():
    rng, size = np.random.default_rng(0), 2_000_000
    n, r, y = 12, 8, 2
    mu, tau = rng.random((3, size)), np.exp(rng.logistic(size=(3, size)))
    p, failure, success = rng.beta(mu * tau, (1 - mu) * tau)
    weight = (p * success) ** y * ((1 - p) * failure) ** (r - y)
    weight *= (1 - p * success - (1 - p) * failure) ** (n - r)
    mean = np.average(p, weights=weight)
    sd = np.sqrt(np.average((p - mean) ** 2, weights=weight))
    for sampler in ("auto", "gibbs"):
        assert gap(draws(ni.nonresponse(areas((n, r, y)), sampler=sampler), "p"), mean, sd) < Z
    assert gap(draws(ni.nonresponse(areas((n, r, y)), model="ignorable"), "p"), mean, sd) > Z


@pytest.mark.nuts
@pytest.mark.ci_pymc5
def test_gibbs_agrees_with_nuts_where_it_mixes():
    gibbs, nuts = (ni.nonresponse(SMALL, sampler=name, draws=2000) for name in ("gibbs", "nuts"))
    assert gibbs.summary()["ess"].min() > 400
    assert list(gibbs.idata.posterior.data_vars) == list(nuts.idata.posterior.data_vars)
    for name in ("p", "response_0", "response_1", "P_all"):
        assert disagreement(draws(gibbs, name), draws(nuts, name)) < Z


def test_gibbs_admits_its_slow_mixing(nfies):
    with pytest.warns(ni.ConvergenceWarning, match="not converged"):
        fit = ni.nonresponse(nfies, sampler="gibbs")
    assert "not converged" in fit.summary()["note"][0]


@pytest.mark.nuts
def test_sensitivity_samplers_agree_under_the_papers_priors():
    prior = {"mu_p": "Beta(4, 4)", "tau_p": "Gamma(3, 0.1)"}
    fits = [
        ni.nonresponse(SMALL, shift=(1, 0.5), prior=prior, sampler=it)
        for it in ("auto", "nuts", "gibbs")
    ]
    for other in fits[1:]:
        for name in ("p", "tau_p", "shift"):
            assert disagreement(draws(fits[0], name), draws(other, name)) < Z


def test_the_papers_hyperprior_is_fitted_to_a_first_run(nfies):
    first, second = (ni.nonresponse(nfies, model="ignorable", prior=it) for it in (None, "paper"))
    shape, rate = second.model.priors["tau_response"].common("Gamma")
    assert shape / rate == pytest.approx(draws(first, "tau_response").mean(), rel=0.05)
    np.testing.assert_allclose(
        draws(first, "p").mean((0, 1)), draws(second, "p").mean((0, 1)), atol=0.005
    )


def test_stasny_maximum_likelihood(nfies):
    found = ni.nonresponse(nfies, model="ignorable", stasny=True).model.hyperparameters
    for rate, expected in REFERENCE["nfies"]["stasny_ignorable_mle"].items():
        assert found[rate] == pytest.approx(expected, rel=1e-3)
    fit = ni.nonresponse(nfies, stasny=True)
    assert fit.model.boundary == ["p"]
    assert any("boundary" in warning for warning in fit.warnings)


def test_stasny_plug_in_reproduces_table_2(nfies):
    table = ni.nonresponse(nfies, model="ignorable", hyperparameters=PLUG_IN).summary()
    printed = {
        "p": "553 555 550 582 542 584 588 605 559 539 599 569 "
        "576 552 591 563 569 549 588 565 569 545 561 591",
        "response": "749 794 840 786 909 780 802 801 933 914 814 842 "
        "860 840 864 831 929 935 884 902 875 898 876 805",
    }
    for quantity, figures in printed.items():
        means = table.loc[table.quantity == quantity, "mean"]
        np.testing.assert_allclose(means, np.array(figures.split(), float) / 1000, atol=0.0015)


def test_stasny_variance_is_the_delta_method(nfies):
    table = ni.nonresponse(nfies, model="ignorable", hyperparameters=PLUG_IN).summary(
        quantities="response"
    )
    point, r, n = np.array(PLUG_IN["response"]), nfies.respondents, nfies.sampled

    def log_density(a, b):
        return (special.betaln(a + r, b + n - r) - special.betaln(a, b)).sum()

    steps = 0.01 * np.eye(2)
    hessian = [
        [
            sum(s * t * log_density(*point + s * u + t * v) for s in (1, -1) for t in (1, -1))
            / 4e-4
            for v in steps
        ]
        for u in steps
    ]
    gradient = np.array([n - r + point[1], -r - point[0]]) / (n + point.sum()).to_numpy() ** 2
    expected = np.einsum("ia,ij,ja->a", gradient, -np.linalg.inv(hessian), gradient)
    np.testing.assert_allclose(table.sd_adjusted**2 - table.sd**2, expected, rtol=2e-3)


@pytest.mark.nuts
@pytest.mark.ci_pymc6
def test_stasny_in_pymc_matches_its_closed_form(nfies):
    fit = ni.nonresponse(nfies, hyperparameters=PRINTED, sampler="nuts")
    table = fit.summary(quantities="p")
    assert table["sd"][0] == pytest.approx(0.028, abs=0.0005)
    assert gap(draws(fit, "p"), table["mean"].to_numpy(), table["sd"].to_numpy()) < Z


def test_bounds_and_the_warning(nfies):
    with pytest.warns(ni.AssumptionWarning, match="rests on the Beta assumption"):
        table = ni.nonresponse(nfies).summary()
    assert table[["bound_lower", "bound_upper"]].iloc[0].tolist() == [1127 / 2737, 1819 / 2737]
    finite = table[table.quantity == "P"]
    assert finite["domain"].iloc[-1] == "all"
    assert ((finite.bound_lower <= finite.lower) & (finite.upper <= finite.bound_upper)).all()
    assert ni.nonresponse(areas((500, 499, 200), (400, 400, 170))).warnings == []


def test_modes_are_found():
    rng = np.random.default_rng(0)
    one = rng.normal(0.3, 0.04, 4000).round(3)
    assert len(find_modes(one, 0.1, 0.6, 500)) == 1
    assert len(find_modes(rng.integers(0, 18, 4000) / 17, 0, 1, 17)) == 1
    two = find_modes(np.append(one, rng.normal(0.55, 0.01, 300)), 0.1, 0.6, 500)
    assert two == pytest.approx([0.3, 0.55], abs=0.04)


def test_the_adaptive_sampler_weighs_separated_modes():
    from nonignorable.inference.nonresponse.tempering import sample_adaptive

    def target(x):
        near, far = (
            -0.5 * (((x - at) / sd) ** 2).sum(1) - 4 * np.log(sd)
            for at, sd in ((-2, 0.3), (2, 0.2))
        )
        return np.logaddexp(np.log(0.8) + near, np.log(0.2) + far)

    for seed in range(3):
        points = sample_adaptive(target, np.zeros(4), 4000, None, np.random.default_rng(seed))
        assert gap((points[:, 0] > 0).reshape(4, -1), 0.2) < Z


def test_tipping_point():
    fit = ni.nonresponse(areas((20_000, 10_000, 2000)), model="sensitivity")
    point = fit.tipping_point(0.35, shifts=[0, np.log(4)])
    assert point.shift == pytest.approx(np.log(4), abs=0.01)
    assert point.table["mean"].tolist() == pytest.approx([0.2, 0.35], abs=0.001)
    assert fit.tipping_point(0.7).shift is None
    with pytest.raises(ni.InputError, match="sensitivity"):
        fit.baseline().tipping_point(0.3)


@pytest.mark.parametrize(
    "options",
    [{}, {"model": "ignorable"}, {"model": "sensitivity"}, {"stasny": True}, {"sampler": "gibbs"}],
)
def test_empty_corners_work(options):
    fit = ni.nonresponse(areas((10, 0, 0), (10, 10, 3), (0, 0, 0), (30, 20, 9)), **options)
    finite = fit.summary(quantities="P").set_index("domain")
    assert finite.loc["a2", ["lower", "upper"]].tolist() == [0.3, 0.3]
    assert [note.split(";")[0] for note in finite.note[:3]] == [
        "no respondents",
        "known exactly: everyone responded",
        "nobody sampled",
    ]
    assert np.isnan(finite.loc["a3", "mean"])
    assert fit.summary(quantities="p")["mean"].between(0, 1).all()


def test_one_row_a_person_gives_the_same_counts():
    rows = pd.DataFrame(
        {"county": [*"bbbaaaa"], "voted": ["yes", "no", None, "yes", "refused", "yes", "minor"]}
    )
    table = ni.read_areas(
        rows,
        area="county",
        outcome="voted",
        event="yes",
        missing=["refused"],
        not_applicable=["minor"],
    )
    assert table.describe().iloc[:, :4].values.tolist() == [["a", 3, 2, 2], ["b", 3, 2, 1]]
    assert sum(table.dropped.values()) == 1


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ((10, 5, 6), "'successes' is 6, above"),
        ((4, 5, 1), "'respondents' is 5, above"),
        ((4, 3, -1), "is -1"),
        ((4.5, 3, 1), "is 4.5"),
        ((None, 3, 1), "is blank"),
    ],
)
def test_impossible_counts_name_the_area(row, message):
    with pytest.raises(ni.InputError, match=f"area 'a2'.*{message}"):
        ni.nonresponse(areas((9, 8, 7), row))


def test_a_repeated_or_reserved_area_is_refused():
    with pytest.raises(ni.InputError, match="'x' is repeated"):
        ni.nonresponse(SMALL.assign(area=[*"xyzx"]))
    with pytest.raises(ni.InputError, match="'all'"):
        ni.nonresponse(SMALL.assign(area=[*"xyz", "all"]))
