"""A follow-up of the nonrespondents, against two-phase estimates and known truths."""

import numpy as np
import pandas as pd
import pytest
from scipy import special
from support import PANEL, Z, areas, disagreement, followed_up, gap, held, panel, weighted_moments

import nonignorable as ni

ROWS = followed_up().assign(w=30.0)
FITS = {"y": ni.proportion, "z": ni.mean, "kind": ni.shares}
COUNTS = areas((60, 40, 22), (90, 50, 35), (45, 35, 15), (70, 44, 30), (50, 30, 19)).assign(
    tried=[10, 20, 0, 26, 8], reached=[10, 20, 0, 26, 8], hits=[2, 7, 0, 9, 1]
)
COLUMNS = ["tried", "reached", "hits"]


def finite(fit):
    return fit.summary().query("quantity in ('P', 'finite_mean')")


@pytest.mark.usefixtures("no_nuts")
@pytest.mark.parametrize("outcome", ["y", "z"])
def test_if_all_answer_it_is_hansen_and_hurwitzs_estimate(outcome):
    first, late = ROWS[outcome][ROWS.seen], ROWS[outcome][ROWS.chased]
    rate = ROWS.seen.mean()
    mean = rate * first.mean() + (1 - rate) * late.mean()
    variance = (rate * first.sem()) ** 2 + ((1 - rate) * late.sem()) ** 2
    variance += (first.mean() - late.mean()) ** 2 * rate * (1 - rate) / len(ROWS)
    fit = FITS[outcome](ROWS, outcome=outcome, weight="w", follow_up="chased")
    found = fit.summary().iloc[0]
    assert found["mean"] == pytest.approx(mean, abs=0.1 * variance**0.5)
    assert found["sd"] == pytest.approx(variance**0.5, rel=0.05)
    assert fit.facts["Assumption"].startswith("0% of the width")
    assert fit.warnings == []


def test_those_who_refuse_twice_are_shifted_from_the_late_respondents():
    rows = followed_up(answering=0.5)
    late, rate = rows.z[rows.chased], rows.seen.mean()
    fit = ni.mean(rows, outcome="z", follow_up="chased", shift=(-8, 0))
    wanted = rate * rows.z[rows.seen].mean() + (1 - rate) * (late.mean() - 8 * late.isna().mean())
    assert gap(held(fit, "mu"), wanted) < Z
    unsure = ni.mean(rows, outcome="z", follow_up="chased", shift=(-8, 6))
    assumed = 1 - fit.summary()["sd"][0] / unsure.summary()["sd"][0]
    assert int(unsure.facts["Assumption"].partition("%")[0]) == pytest.approx(100 * assumed, abs=3)


@pytest.mark.parametrize(
    ("outcome", "options"),
    [
        *((outcome, {"population": PANEL.area.value_counts()}) for outcome in FITS),
        *((outcome, {"covariates": "x", "frame": PANEL, "pool": True}) for outcome in FITS),
        *((outcome, {"covariates": "x", "model": "proxy"}) for outcome in ("y", "z")),
    ],
)
def test_those_who_were_reached_are_counted_and_never_predicted(outcome, options):
    rows = followed_up(fraction=1).assign(w=1.0)
    options |= {"by": "area", "overall": True, "follow_up": "chased", "draws": 250}
    found = finite(FITS[outcome](rows, outcome=outcome, weight="w", **options))
    truth = pd.get_dummies(PANEL.kind) if outcome == "kind" else PANEL[[outcome]]
    wanted = np.append(truth.groupby(PANEL.area).mean(), truth.mean())
    np.testing.assert_allclose(found["mean"], wanted)
    np.testing.assert_allclose(found["sd"], 0, atol=1e-9)


def test_a_follow_up_informs_phi():
    rows = followed_up(panel(20_000, phi=0.9), fraction=0.2).assign(kind=panel(20_000).kind)
    options = {"outcome": "z", "covariates": "x + kind", "model": "proxy", "draws": 500}
    before = ni.mean(rows.assign(z=rows.z.where(rows.seen)), **options)
    after = ni.mean(rows, follow_up="chased", **options)
    found = after.summary(quantities="phi").iloc[0]
    assert found["sd"] < 0.2
    assert abs(found["mean"] - 0.9) < 2 * found["sd"]
    assert finite(after)["sd"].item() < finite(before)["sd"].item() / 2
    assert after.facts["φ"].startswith("Uniform(0, 1) before")


@pytest.mark.slow
@pytest.mark.ci_pymc5
def test_clusters_that_answer_more_and_score_higher_widen_the_interval_enough():
    schools, errors = ni.example("schools"), []
    for run in range(300):
        rng = np.random.default_rng(run)
        rows = ni.studies.two_stage(schools, 60, 15, rng, "dnum", "enroll")
        rows = rows.assign(z=rows.api00, seen=rng.logistic((rows.api00 - 620) / 130) > 0)
        options = {"weight": "weight", "cluster": "draw", "follow_up": "chased", "draws": 100}
        found = finite(ni.mean(followed_up(rows, seed=run), outcome="z", **options)).iloc[0]
        errors.append((found["mean"] - schools.api00.mean()) / found["sd"])
    assert 0.85 < np.sqrt(np.mean(np.square(errors))) < 1.07


def test_an_areas_follow_up_has_the_likelihood_of_han_and_nandrams_cells():
    model = ni.nonresponse(COUNTS, follow_up=COLUMNS, draws=100).model
    shapes = np.array([[3.0, 2, 4, 3, 6, 2]])
    nodes, widths = np.polynomial.legendre.leggauss(80)
    p, zero, one = np.meshgrid(*[(nodes + 1) / 2] * 3, indexing="ij", sparse=True)
    prior = np.log(np.einsum("i,j,k->ijk", *[widths / 2] * 3))
    for rate, (a, b) in zip((p, zero, one), shapes.reshape(3, 2), strict=True):
        prior = prior + (a - 1) * np.log(rate) + (b - 1) * np.log1p(-rate) - special.betaln(a, b)
    hit, miss = p * (1 - one), (1 - p) * (1 - zero)
    for at, area in enumerate(COUNTS.itertuples()):
        cells = (p * one, (1 - p) * zero, hit, miss, hit + miss)
        counts = (
            area.successes,
            area.respondents - area.successes,
            area.hits,
            area.tried - area.hits,
        )
        counts = (*counts, area.sampled - sum(counts))
        density = prior + sum(n * np.log(cell) for n, cell in zip(counts, cells, strict=True))
        assert model.evidence(shapes)[0, at] == pytest.approx(special.logsumexp(density))
    fixed = {
        f"mu_{rate}": np.full(8000, a / (a + b))
        for rate, (a, b) in zip(model.rates, shapes.reshape(3, 2), strict=True)
    }
    fixed |= {
        f"tau_{rate}": np.full(8000, own.sum())
        for rate, own in zip(model.rates, shapes.reshape(3, 2), strict=True)
    }
    drawn = model.complete(fixed, np.random.default_rng(0))
    assert gap(drawn["p"][:, -1].reshape(4, -1), *weighted_moments(p, density)) < Z
    left = counts[-1] * weighted_moments(hit / (hit + miss), density)[0] + area.hits
    assert gap(drawn["latent_successes"][:, -1].reshape(4, -1), left) < Z


@pytest.mark.parametrize("model", ["nonignorable", "sensitivity"])
def test_areas_take_counts_or_people(model):
    rows = followed_up(PANEL[:400], answering=0.7)
    kinds = {"sampled": True, "respondents": rows.seen, "successes": rows.seen & (rows.y == 1)}
    kinds |= {"tried": rows.chased, "reached": rows.chased & rows.y.notna()}
    counts = pd.DataFrame(kinds | {"hits": rows.chased & (rows.y == 1)}).groupby(rows.area).sum()
    options = {"model": model, "draws": 500}
    by_area = ni.nonresponse(counts.reset_index(), follow_up=COLUMNS, **options)
    by_person = ni.nonresponse(rows, outcome="y", area="area", follow_up="chased", **options)
    pd.testing.assert_frame_equal(by_area.summary(), by_person.summary())
    found = finite(by_area).iloc[-1]
    assert found["bound_lower"] == pytest.approx(rows.y.sum() / 400)
    assert found["bound_upper"] == pytest.approx(rows.y.fillna(1).sum() / 400)
    assert found["lower"] < PANEL.y[:400].mean() < found["upper"]


@pytest.mark.nuts
@pytest.mark.ci_pymc6
def test_so_does_nuts_with_the_rates_summed_out():
    fast, slow = (
        held(ni.nonresponse(COUNTS, follow_up=COLUMNS, sampler=own), "P")
        for own in ("auto", "nuts")
    )
    # Where every nonrespondent was reached, P is a count, and has no Monte Carlo error.
    whole = (COUNTS.respondents + COUNTS.reached == COUNTS.sampled).to_numpy()
    for draws in (fast, slow):
        assert np.unique(draws[..., whole]) == pytest.approx([(30 + 9) / 70])
    assert disagreement(fast[..., ~whole], slow[..., ~whole]) < Z


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"chased": False}, "marks no usable row"),
        ({"chased": True}, "cannot have been nonrespondents"),
        ({"chased": ROWS.y.isna()}, "reached nobody"),
        ({"chased": 2 * ROWS.chased}, "'chased' has the value '2' in"),
        ({"y": ROWS.y.mask(ROWS.chased.cumsum() == 1, 8)}, "cannot have been a nonrespondent"),
    ],
)
def test_marks_that_make_no_sense_are_refused(change, message):
    with pytest.raises(ni.InputError, match=message):
        ni.proportion(
            ROWS.assign(**change), outcome="y", weight="w", not_applicable=8, follow_up="chased"
        )


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"tried": 26}, {}, "only 20 nonrespondents"),
        ({"hits": 11}, {}, "'hits' is 11, above 'reached'"),
        ({"reached": 0, "hits": 0}, {}, "reached nobody"),
        ({}, {"follow_up": "tried"}, "name three columns"),
        ({}, {"model": "ignorable"}, "cannot take this evidence"),
        ({}, {"stasny": True}, "takes no follow-up"),
        ({}, {"sampler": "gibbs"}, "cannot handle a follow-up"),
    ],
)
def test_so_are_such_counts(change, options, message):
    with pytest.raises(ni.InputError, match=message):
        ni.nonresponse(COUNTS.assign(**change), **{"follow_up": COLUMNS} | options)


def test_a_follow_up_of_the_heavy_rows_is_doubted():
    rows = ROWS.assign(w=np.where(ROWS.chased, 60.0, 20.0 + ROWS.id % 7))
    fit = ni.mean(rows, outcome="z", weight="w", follow_up="chased")
    assert any("not to be a random part" in warning for warning in fit.warnings)
