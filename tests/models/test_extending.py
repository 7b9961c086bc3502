"""Replacing priors, adding to a PyMC model, and adding a model."""

from pathlib import Path

import numpy as np
import pytest
from scipy import special, stats
from support import Z, cells, draws, gap, people, two_bin_posterior, weighted_moments

import nonignorable as ni
from nonignorable import compat
from nonignorable.models import NonignorableSelection

compat.arviz()
import pymc as pm  # noqa: E402

COUNTS, WEIGHTS = [[9, 3], [1, 4]], [20, 2]


@pytest.fixture
def model():
    return NonignorableSelection(cells(COUNTS, WEIGHTS), {"theta": "uniform"})


def test_a_model_prints_its_priors_and_never_changes(model):
    changed = model.with_priors(p=ni.Prior("Beta", 2, 8), theta="mle")
    assert "p ~ Beta(alpha=2, beta=8)\n  theta ~ mle\n  tau ~ Shrinkage()" in repr(changed)
    assert list(changed.with_priors(theta="uniform").priors) == ["p", "theta"]
    assert "p ~ Uniform(0, 1)" in repr(model)
    assert model.build().potentials[-1].name == "likelihood"


def test_a_non_conjugate_prior_matches_quadrature(model, tmp_path):
    # The normal is truncated to p's range, and the Dirichlet is PyMC's own.
    custom = model.with_priors(p=pm.Normal.dist(0.4, 0.15), theta=ni.Prior("Dirichlet", a=[3, 1]))

    def log_prior(p, *shares):
        return stats.norm.logpdf(p, 0.4, 0.15) + sum(stats.beta.logpdf(it, 3, 1) for it in shares)

    fit = ni.sample(custom, draws=3000)
    assert fit.settings["sampler"] == "nuts"
    assert gap(draws(fit, "p"), *two_bin_posterior(COUNTS, WEIGHTS, log_prior)) < Z
    assert gap(draws(fit, "p"), *two_bin_posterior(COUNTS, WEIGHTS)) > Z
    fit.save(tmp_path / "fit.nc")
    loaded = ni.load(tmp_path / "fit.nc")
    assert loaded.criteria().equals(fit.criteria())
    assert loaded.settings == fit.settings
    with pytest.raises(ni.InputError, match="not saved"):
        loaded.model.build()


def test_additions_to_the_pymc_model_reach_every_summary(model):
    with model.build() as extended:
        pm.Binomial("audit", 30, extended["p"][0], observed=12)
        pm.Deterministic("odds", extended["p"] / (1 - extended["p"]), dims="domain")
    fit = ni.sample(model, extended, draws=3000)
    expected = two_bin_posterior(COUNTS, WEIGHTS, lambda p, *_: stats.binom.logpmf(12, 30, p))
    assert gap(draws(fit, "p"), *expected) < Z
    table = fit.summary(quantities=["P", "odds"])
    assert table["mean"][0] == pytest.approx(expected[0], abs=0.01)
    assert table["mean"][1] == pytest.approx((draws(fit, "p") / (1 - draws(fit, "p"))).mean())
    assert fit.criteria()["elpd_loo"][0] < ni.sample(model).criteria()["elpd_loo"][0]
    with pytest.raises(ni.InputError, match="extended"):
        ni.sample(model, extended, sampler="gibbs")


@pytest.mark.parametrize("sampler", ["exact", "gibbs"])
def test_a_sampler_refuses_a_prior_by_name(model, sampler):
    with pytest.raises(
        ni.InputError, match=f"{sampler} sampler cannot handle the prior p ~ Kumaraswamy"
    ):
        ni.sample(model.with_priors(p="Kumaraswamy(a=2, b=5)"), sampler=sampler)


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"q": "Beta(1, 2)"}, "Unknown prior name 'q'"),
        ({"p": "Beta(-1, 2)"}, "impossible"),
        ({"p": "Beta(1)"}, "missing"),
        ({"p": "Betta(1, 2)"}, "Did you mean 'Beta'"),
        ({"p": "Poisson(3)"}, "continuous"),
        ({"p": "Uniform(2, 3)"}, "no mass"),
        ({"p": "Beta(len('ab') + 1, 2)"}, "Cannot read"),
        ({"theta": "Beta(1, 2)"}, "sum to 1"),
        ({"theta": "Dirichlet(a=[1, 1, 1])"}, "2 bins"),
        ({"p": 0.3}, "Give a Prior"),
    ],
)
def test_bad_priors(model, priors, message):
    with pytest.raises(ni.InputError, match=message):
        model.with_priors(**priors).build()


def test_a_new_model_is_one_file(tmp_path, monkeypatch):
    """The file is the one that the architecture page shows."""
    page = (Path(__file__).parents[2] / "docs" / "architecture.md").read_text(encoding="utf-8")
    (tmp_path / "selection_tilted.py").write_text(
        page.split("```python\n")[1].split("```")[0], "utf-8"
    )
    monkeypatch.setattr(ni.models, "__path__", [*ni.models.__path__, str(tmp_path)])
    fit = ni.proportion(
        people(COUNTS, WEIGHTS), outcome="y", weight="w", model="tilted", draws=3000
    )

    p, share, tilt = np.meshgrid(
        *[(np.arange(120) + 0.5) / 120] * 2, np.linspace(-5, 5, 121), sparse=True
    )
    moved = special.expit(special.logit(share) - tilt)
    mass = [(1 - p) * share / 20, (1 - p) * (1 - share) / 2, p * moved / 20, p * (1 - moved) / 2]
    density = sum(g * np.log(m / sum(mass)) for g, m in zip(np.ravel(COUNTS), mass, strict=True))
    assert gap(draws(fit, "p"), *weighted_moments(p, density - tilt**2 / 2)) < Z
    assert fit.check().passed
    assert ni.compare([fit, ni.sample(NonignorableSelection(fit.model.data))]).table.shape[0] == 2
    fit.report(tmp_path / "report.html")
    assert "tilted" in (tmp_path / "report.html").read_text(encoding="utf-8")
    fit.save(tmp_path / "fit.nc")
    assert ni.load(tmp_path / "fit.nc").summary().equals(fit.summary())
