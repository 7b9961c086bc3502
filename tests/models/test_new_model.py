"""The modelling page's model: one file that states a likelihood, and gets all the rest."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from support import Z, draws, gap, people, unit_grid, weighted_moments

import nonignorable as ni

COUNTS, WEIGHTS = np.array([[18, 6], [3, 8]]), [20, 2]


@pytest.mark.nuts
@pytest.mark.ci_pymc6
def test_a_new_model_is_one_file(tmp_path, monkeypatch):
    page = (Path(__file__).parents[2] / "docs" / "modelling.md").read_text(encoding="utf-8")
    source = page.partition("## 4. ")[2].split("```python\n")[1].split("```")[0]
    assert len(source.splitlines()) < 60
    # Under the page's own name, it would be known already wherever the page's examples had run.
    (tmp_path / "screened.py").write_text(source.replace('"screened"', '"screened_file"'), "utf-8")
    family = ni.models.proportion
    monkeypatch.setattr(family, "__path__", [*family.__path__, str(tmp_path)])
    options = {"outcome": "y", "weight": "w", "prior": "uniform", "draws": 2000}
    fit = ni.proportion(people(COUNTS, WEIGHTS), **options, model="screened_file")

    p, *shares = np.meshgrid(*[unit_grid(60)] * 3, 0, sparse=True)[:3]
    sensitivity = stats.beta(90, 10).ppf(unit_grid(40))
    others, events = (
        [rate * share / 20, rate * (1 - share) / 2]
        for rate, share in zip((1 - p, p), shares, strict=True)
    )
    mass = [it + (1 - sensitivity) * event for it, event in zip(others, events, strict=True)]
    mass += [sensitivity * event for event in events]
    chances = np.stack(np.broadcast_arrays(*mass), axis=-1) / sum(mass)[..., None]
    density = np.log(chances) @ COUNTS.ravel()
    assert gap(draws(fit, "p"), *weighted_moments(p, density)) < Z
    assert fit.summary()["quantity"].tolist() == ["p", "P", "sensitivity"]

    cpo = special.logsumexp(density) - special.logsumexp(
        density[..., None] - np.log(chances), axis=(0, 1, 2, 3)
    )
    np.testing.assert_allclose(fit.criteria(pointwise=True)["elpd_loo"], cpo, atol=0.04)
    assert fit.check().passed
    assert ni.prior_check(fit).passed
    for kind in ("selection", "posteriors", "forest", "cpo", "check", "trace", "rank"):
        assert fit.plot(kind).axes
    fit.report(tmp_path / "report.html")
    assert "screened" in (tmp_path / "report.html").read_text(encoding="utf-8")
    fit.save(tmp_path / "fit.nc")
    loaded = ni.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.summary(), fit.summary())
    assert loaded.criteria()["dic"][0] == pytest.approx(fit.criteria()["dic"][0])
