"""What the proxy model makes of awkward files and keywords, from Python and from the command."""

import json

import numpy as np
import pandas as pd
import pytest
from support import PANEL, RESPONDED, proxy

import nonignorable as ni

SEEN = PANEL[PANEL.seen]
MEANS = {"x": 50, "kind": {"a": 0.3, "b": 0.3, "c": 0.4}}
QUICK = {"draws": 10, "chains": 1}

REFUSED = {
    "needs covariates": {"covariates": None},
    "no varying effects": {"covariates": "x + (1 | area)"},
    "No row has a missing outcome": {"sample": SEEN},
    "the same for every unit": {"sample": RESPONDED.assign(y=RESPONDED.y * 0)},
    "Too few units were seen": {"sample": RESPONDED[:9]},
    "No covariate varies among the units that were seen within": {
        "covariates": "kind",
        "by": "kind",
    },
    "'d' among the nonrespondents .* not among the respondents": {
        "sample": RESPONDED.assign(kind=RESPONDED.kind.where(RESPONDED.seen, "d"))
    },
    "no degrees of freedom": {"strata": "area", "cluster": "area"},
    "phi is 1.5": {"phi": 1.5},
    "phi is True": {"phi": True},
    "Unknown prior 'half' for phi": {"phi": "half"},
    "no mass in": {"phi": "Uniform(2, 3)"},
    "both phi= and prior=": {"phi": 0, "prior": {"phi": 1}},
    "phi= belongs to the proxy model": {"phi": 0.5, "model": "nonignorable"},
    "give model='proxy'": {"model": "nonignorable", "by": "area"},
    "shift= does not go": {"shift": (0, 1)},
    "pool= does not go": {"by": "area", "pool": True},
    "calibrate= does not go": {"calibrate": False},
    "unit= is a column of the frame": {"unit": "id"},
    "none is unseen": {"sample": SEEN, "frame": SEEN},
    "give them as frame_means=": {"frame": {"x": 50}},
    "a single row of values": {
        "frame": PANEL[:1].assign(N=9000),
        "frame_count": "N",
        "covariates": "x",
    },
    "both describe the population": {"frame": PANEL, "frame_means": MEANS},
    "takes no by=": {"frame_means": MEANS, "by": "area"},
    r"no mean for 'kind\[b\]', 'kind\[c\]'": {"frame_means": {"x": 50}},
    "'X', which is no term": {"frame_means": MEANS | {"X": 1}},
    "add up to 100": {"frame_means": MEANS | {"kind": {"a": 30, "b": 30, "c": 40}}},
    "add up to 0.8": {"frame_means": MEANS | {"kind": {"a": 0.3, "b": 0.3, "c": 0.2, "d": 0.2}}},
    "the mean 500, and in the sample it runs only": {"frame_means": MEANS | {"x": 500}},
    "has 'old' for 'x'": {"frame_means": MEANS | {"x": "old"}},
    "frame_means is a list": {"frame_means": [50]},
    "below its sample": {"frame_means": MEANS, "population": 100},
}


def assert_alike(first, second):
    """Dropped rows stay in the design, which moves a variance in its fourth digit."""
    columns = ["n", "mean", "sd"]
    np.testing.assert_allclose(first.summary()[columns], second.summary()[columns], rtol=1e-3)


@pytest.mark.parametrize("message", REFUSED)
def test_a_refusal_says_why(message):
    with pytest.raises(ni.InputError, match=message):
        proxy(**QUICK | REFUSED[message])


@pytest.mark.parametrize("outcome", "yz")
def test_codes_for_no_answer_are_nonrespondents(outcome):
    coded = RESPONDED.fillna({outcome: -9})
    coded = pd.concat([coded, coded[:50].assign(**{outcome: -1})])
    fit = proxy(coded, outcome, missing=-9, not_applicable=-1, **QUICK)
    assert_alike(fit, proxy(outcome=outcome, **QUICK))
    assert sum(fit.model.data.dropped.values()) == 50


def test_a_proxy_made_from_a_few_events_is_warned_of():
    rare = RESPONDED.assign(y=(RESPONDED.z.rank(ascending=False) <= 4).where(RESPONDED.seen))
    assert "of which 4 have the rarer outcome" in " ".join(proxy(rare, **QUICK).warnings)


def test_the_function_for_areas_points_to_the_one_for_people():
    with pytest.raises(ni.InputError, match="Fit it with proportion"):
        ni.nonresponse(RESPONDED, outcome="y", area="area", covariates="x", model="proxy")


def test_rows_with_a_blank_covariate_are_dropped_and_counted():
    rows = RESPONDED.assign(x=RESPONDED.x.where(RESPONDED.id >= 30))
    fit = proxy(rows, **QUICK)
    assert fit.model.data.dropped == {"x blank": 30}
    assert "30 of 2,000 rows have a blank covariate" in " ".join(fit.warnings)
    assert_alike(fit, proxy(where="id >= 30", **QUICK))


def test_with_a_frame_a_missing_outcome_is_one_more_unseen_unit():
    first, second = (proxy(rows, frame=PANEL, **QUICK) for rows in (RESPONDED, SEEN))
    assert_alike(first, second)
    assert sum(first.model.data.dropped.values()) == len(PANEL) - len(SEEN)


def test_a_factors_means_can_be_written_in_several_ways():
    forms = [
        {"frame_means": MEANS},
        {"frame_means": pd.Series({"x": 50, "kind[b]": 0.3, "kind[c]": 0.4})},
        {"frame_means": {"x": 50, "kind": {"a": 0.3, "c": 0.4}}, "covariates": "x + C(kind)"},
    ]
    fits = [proxy(SEEN, **QUICK, **form) for form in forms]
    for fit in fits[1:]:
        np.testing.assert_allclose(fit.summary()["mean"], fits[0].summary()["mean"])
    assert "taken to vary as the seen do" in fits[0].facts["Frame"]
    assert "P" not in set(fits[0].summary()["quantity"])


@pytest.mark.parametrize("outcome", "yz")
@pytest.mark.parametrize("frame", [None, PANEL], ids=["nonrespondents", "frame"])
def test_a_domain_in_which_nobody_was_seen_has_its_prior(outcome, frame):
    rows = RESPONDED.assign(**{outcome: RESPONDED[outcome].where(RESPONDED.area != "A1")})
    fit = proxy(rows, outcome, by="area", frame=frame)
    table = fit.summary(quantities=fit.model.rate).set_index("domain")
    assert table["note"]["A1"] == "none seen: the prior alone"
    prior_sd = 12**-0.5 if outcome == "y" else 3 * rows.z.std()
    assert table["sd"]["A1"] == pytest.approx(prior_sd, rel=0.06)
    assert "nobody was seen hold 2" in " ".join(fit.warnings)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.ci_pymc5
def test_any_small_file_gives_finite_numbers_or_a_refusal(seed):
    rng = np.random.default_rng(seed)
    rows = RESPONDED.sample(int(rng.integers(25, 90)), random_state=rng)
    rows = rows.assign(g=rng.integers(1 + seed, size=len(rows)), w=rng.lognormal(3, 1, len(rows)))
    design = [{}, {"weight": "w"}, {"cluster": "area"}][seed % 3]
    frame = PANEL.assign(g=PANEL.id % (1 + seed)) if seed % 2 else None
    for outcome in "yz":
        fit = proxy(rows, outcome, by="g", frame=frame, draws=50, chains=1, **design)
        assert np.isfinite(fit.summary()[["mean", "lower", "upper"]]).all(axis=None)
        assert np.isfinite(fit.tipping_point(phis=[0, 1]).table["mean"]).all()


def test_the_command_gives_the_estimate_by_phi(run):
    RESPONDED.to_csv("panel.csv", index=False)
    command = "proportion panel.csv --outcome y --covariates x+kind --model proxy --draws 500"
    found = json.loads(run(f"{command} --format json --save fit.nc"))
    wanted = proxy().tipping_point(phis=[0, 0.5, 1]).table
    for name in ("phi", "mean", "shift", "defect_correlation", "effective_n"):
        np.testing.assert_allclose([row[name] for row in found["tipping_point"]], wanted[name])
    assert {"Proxy", "Estimate by φ", "Logical bounds", "Direction"} <= set(found["facts"])
    assert "φ is fixed at 0.25" in run(f"{command} --phi 0.25")
    assert "phi ~ Beta(alpha=2, beta=2)" in run(f"{command} --phi Beta(2,2)")
    shown = run(f"show fit.nc --details --threshold {wanted['mean'][1]}")
    assert "at φ = 0.50" in shown
    assert "ignorable" in shown


def test_the_command_takes_a_populations_means(run):
    SEEN.to_csv("seen.csv", index=False)
    means = "--frame-means x=50 --frame-means kind[b]=0.3 --frame-means kind[c]=0.4"
    command = f"mean seen.csv --outcome z --covariates x+kind --model proxy --draws 500 {means}"
    found = json.loads(run(f"{command} --format json"))["rows"][0]
    assert found["mean"] == pytest.approx(proxy(SEEN, "z", frame_means=MEANS).summary()["mean"][0])
