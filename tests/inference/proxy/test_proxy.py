"""The proxy pattern-mixture model against its formulas, worked out apart from the library."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats
from support import DATA, PANEL, RESPONDED, Z, disagreement, gap, panel, proxy, pymc

import nonignorable as ni
from nonignorable.models import ProxyMean, ProxyProportion
from nonignorable.support import compat

LARGE = panel(40_000, seed=3)
NAMES = {"y": ("p", "P"), "z": ("mu", "finite_mean")}
SEEN = PANEL[PANEL.seen]


def hidden(units):
    return units.assign(y=units.y.where(units.seen), z=units.z.where(units.seen))


def held(fit, name):
    """Chains by draws, without the export to ArviZ."""
    return fit._posterior.by_chain(fit._posterior.draws[name])


def overall(fit, quantity):
    return fit.summary(quantities=quantity).iloc[-1]


def by_formula(units, outcome, phi):
    """ρ and the population's mean, by maximum likelihood in two steps."""
    columns = np.column_stack([np.ones(len(units)), units.x, units.kind == "b", units.kind == "c"])
    seen, values = units.seen.to_numpy(), units[outcome][units.seen].to_numpy()
    slopes = np.linalg.lstsq(columns[seen], values)[0]

    def misfit(predictor):
        return -special.log_ndtr((2 * values - 1) * predictor).mean()

    if outcome == "y":
        slopes = optimize.minimize(lambda it: misfit(columns[seen] @ it), slopes, tol=1e-9).x
    x = columns @ slopes
    x = (x - x[seen].mean()) / x[seen].std()
    rho, threshold = np.corrcoef(x[seen], values)[0, 1], special.ndtri(values.mean())
    if outcome == "y":
        rho = optimize.minimize_scalar(
            lambda it: misfit((threshold + it * x[seen]) / np.sqrt(1 - it**2)), bounds=(0, 0.99)
        ).x
    g = (phi + (1 - phi) * rho) / (phi * rho + 1 - phi)
    unseen = values.mean() + g * x[~seen].mean() * values.std()
    if outcome == "y":
        spread = np.sqrt(1 + g**2 * (x[~seen].var() - 1))
        unseen = special.ndtr((threshold + g * x[~seen].mean()) / spread)
    return rho, seen.mean() * values.mean() + (1 - seen.mean()) * unseen


@pytest.mark.parametrize("outcome", "yz")
def test_a_fixed_phi_gives_the_formulas_estimate(outcome):
    fit = proxy(hidden(LARGE), outcome, phi=1)
    table = fit.tipping_point(phis=[0, 0.5, 1]).table
    sds = (table["upper"] - table["lower"]) / 4
    wanted = [by_formula(LARGE, outcome, phi) for phi in table["phi"]]
    assert (np.abs(table["mean"] - [mean for _, mean in wanted]) < sds / 4).all()
    assert np.abs(np.diff(table["mean"])).min() > 4 * sds.max()
    assert overall(fit, "rho")["mean"] == pytest.approx(wanted[0][0], abs=0.002)
    assert overall(fit, NAMES[outcome][0])["mean"] == pytest.approx(wanted[2][1], abs=sds[2] / 4)
    assert overall(fit.baseline(), NAMES[outcome][0])["mean"] == pytest.approx(
        wanted[0][1], abs=sds[0] / 4
    )


def test_the_true_phi_recovers_the_truth_and_zero_does_not():
    known, ignorable = (
        overall(proxy(hidden(LARGE), "z", phi=it), "finite_mean") for it in (0.5, 0)
    )
    assert abs(known["mean"] - LARGE.z.mean()) < 3 * known["sd"]
    assert ignorable["mean"] - LARGE.z.mean() > 10 * ignorable["sd"]


@pytest.mark.parametrize(("outcome", "phi"), [("y", 0), ("y", 1), ("z", 0), ("z", 1)])
@pytest.mark.ci_pymc5
def test_the_sd_is_that_of_the_bootstrap(outcome, phi):
    rng, runs = np.random.default_rng(0), 200
    estimates = [
        by_formula(PANEL.sample(frac=1, replace=True, random_state=rng), outcome, phi)[1]
        for _ in range(runs)
    ]
    sd = overall(proxy(outcome=outcome, phi=phi), NAMES[outcome][0])["sd"]
    assert sd == pytest.approx(np.std(estimates), rel=Z / np.sqrt(2 * runs))


@pytest.mark.parametrize("outcome", "yz")
def test_every_form_of_the_population_gives_the_same_answer(outcome):
    units = LARGE.assign(x=LARGE.x.round(-1))
    sample, name = units[units.seen], NAMES[outcome][1]
    cells = units.value_counts(["x", "kind"]).reset_index()
    forms = [
        {"frame": units},
        {"frame": units, "unit": "id"},
        {"frame": cells, "frame_count": "count"},
    ]
    if outcome == "z":  # A mean is linear in the gap, so nothing else about the unseen matters.
        means = {"x": units.x.mean(), "kind": units.kind.value_counts(normalize=True)}
        forms.append({"frame_means": means, "population": len(units)})
    wanted = overall(proxy(hidden(units), outcome, phi=0.5), name)
    for form in forms:
        found = overall(proxy(sample, outcome, phi=0.5, **form), name)
        assert found["mean"] == pytest.approx(wanted["mean"], abs=wanted["sd"] / 5)
        assert found["sd"] == pytest.approx(wanted["sd"], rel=0.1)


def test_a_reference_survey_adds_its_sampling_error():
    sample, given = LARGE[LARGE.seen], {"outcome": "z", "phi": 0.5}
    reference = LARGE[:400].assign(w=1e5)
    surveyed = overall(proxy(sample, frame=reference, frame_weight="w", **given), "mu")
    counted = overall(proxy(sample, frame=reference, frame_count="w", **given), "mu")
    # At φ = ½, g is 1, so the error is that of a standardised mean of 400.
    added = np.sqrt(surveyed["sd"] ** 2 - counted["sd"] ** 2)
    assert added == pytest.approx(sample.z.std() / 20, rel=0.12)


@pytest.mark.parametrize("outcome", "yz")
def test_domains_have_their_own_proxy_and_share_phi(outcome):
    first, rng = panel(20_000, 0.9, seed=5), np.random.default_rng(0)
    second = panel(20_000, 0.2, seed=6)
    noise = rng.normal(0, 15, len(second))
    second = second.assign(
        z=3 * (second.z + noise), y=(second.z + noise > 105) + 0, seen=~second.seen
    )
    both = hidden(pd.concat([first.assign(d="first"), second.assign(d="second")]))
    name = NAMES[outcome][0]
    rows = proxy(both, outcome, by="d", phi=1).summary().set_index(["quantity", "domain"])
    for domain, units in {"first": first, "second": second}.items():
        rho, mean = by_formula(units, outcome, 1)
        assert abs(rows["mean"][name, domain] - mean) < rows["sd"][name, domain]
        assert rows["mean"]["rho", domain] == pytest.approx(rho, abs=0.02)
    means = rows["mean"][name]
    assert means["all"] == pytest.approx(means[:2].mean(), abs=rows["sd"][name, "all"] / 5)
    draws = proxy(both, outcome, by="d")._posterior.draws
    assert draws["phi"].ndim == 1
    assert np.corrcoef(draws[name].T)[0, 1] < -0.7


def test_many_small_domains_do_not_pull_the_overall_share_toward_a_half():
    rare = RESPONDED.assign(y=(RESPONDED.z > 115).where(RESPONDED.seen), small=RESPONDED.id % 300)
    whole, parts = (overall(proxy(rare, phi=0, by=by), "p") for by in (None, "small"))
    assert parts["mean"] == pytest.approx(whole["mean"], abs=2 * whole["sd"])
    assert parts["sd"] > 0.9 * whole["sd"]


@pytest.mark.parametrize("outcome", "yz")
@pytest.mark.parametrize("by", [None, "area"])
def test_copies_of_a_row_in_its_cluster_add_nothing(outcome, by):
    copies, name = pd.concat([RESPONDED] * 4), NAMES[outcome][0]
    once, clustered, apart = (
        overall(proxy(rows, outcome, phi=1, by=by, **design), name)["sd"]
        for rows, design in ((RESPONDED, {}), (copies, {"cluster": "id"}), (copies, {}))
    )
    assert clustered == pytest.approx(once, rel=0.1)
    assert apart == pytest.approx(once / 2, rel=0.1)


def test_domains_that_share_clusters_err_together_in_the_whole():
    twins = pd.concat([RESPONDED.assign(d=it) for it in "abc"])
    once = overall(proxy(outcome="z", phi=1), "mu")
    assert overall(proxy(twins, "z", phi=1, by="d", cluster="id"), "mu")["sd"] == pytest.approx(
        once["sd"], rel=0.1
    )


@pytest.mark.parametrize("outcome", "yz")
def test_a_weight_counts_as_that_many_rows(outcome):
    rows = hidden(LARGE).assign(w=1 + 3 * (LARGE.z > 100))
    name, repeated = NAMES[outcome][0], rows.loc[rows.index.repeat(rows.w)]
    weighted = overall(proxy(rows, outcome, weight="w", phi=0.5), name)
    wanted = overall(proxy(repeated, outcome, cluster="id", phi=0.5), name)
    assert weighted["mean"] == pytest.approx(wanted["mean"], abs=wanted["sd"] / 5)
    assert weighted["sd"] == pytest.approx(wanted["sd"], rel=0.1)


def test_jackknife_replicates_match_the_clusters_that_they_drop():
    rows = RESPONDED.assign(
        w=10, c=pd.qcut(RESPONDED.x + 40 * np.sin(RESPONDED.id), 20, labels=False)
    )
    rows = rows.assign(**{f"r{it}": (rows.c != it) * 200 / 19 for it in range(20)})
    given = {"outcome": "z", "weight": "w", "phi": 1}
    clustered = overall(proxy(rows, cluster="c", **given), "mu")
    replicated = overall(proxy(rows, replicates="r*", replicate_method="jk1", **given), "mu")
    assert replicated["sd"] == pytest.approx(clustered["sd"], rel=0.05)
    assert clustered["sd"] > 1.5 * overall(proxy(rows, **given), "mu")["sd"]


def test_no_unit_of_measure_matters():
    other_units = RESPONDED.assign(x=32 + 1800 * RESPONDED.x, z=5e6 + 1000 * RESPONDED.z)
    first, second = (held(proxy(rows, "z", by="area"), "mu") for rows in (RESPONDED, other_units))
    assert disagreement(first, (second - 5e6) / 1000) < Z


def test_the_finite_share_is_a_count_within_its_bounds():
    rows = RESPONDED.assign(y=RESPONDED.y.fillna(PANEL.y.where(PANEL.area == "A0")))
    fit, by_area = proxy(rows, by="area"), rows.groupby("area").y
    events = held(fit, "P") * by_area.size().to_numpy() - by_area.sum().to_numpy()
    np.testing.assert_allclose(events, events.round(), atol=1e-9)
    assert (events.round() >= 0).all()
    assert (events.round() <= (by_area.size() - by_area.count()).to_numpy()).all()
    table = fit.summary(quantities="P")
    assert table["note"][0] == "known exactly: every unit was seen"
    bounds = rows.y.sum() / len(rows), rows.y.fillna(1).mean()
    np.testing.assert_allclose(table.iloc[-1][["bound_lower", "bound_upper"]].astype(float), bounds)


@pytest.mark.parametrize(
    ("phi", "law"),
    [
        (None, stats.uniform()),
        ("Beta(2, 5)", stats.beta(2, 5)),
        ("Uniform(0.2, 0.6)", stats.uniform(0.2, 0.4)),
        ("Normal(0, 0.4)", stats.truncnorm(0, 2.5, 0, 0.4)),
    ],
)
def test_phi_keeps_its_prior(phi, law):
    fit = proxy(phi=phi)
    assert fit.settings["sampler"] == "laplace"
    assert gap(held(fit, "phi"), law.mean(), law.std()) < Z


def test_phi_can_differ_by_domain():
    fit = proxy(by="area", phi={"A0": 1, "A1": "Beta(1, 9)"})
    phi = fit._posterior.draws["phi"]
    assert (phi[:, 0] == 1).all()
    assert (phi[:, 2] == phi[:, 3]).all()
    assert gap(held(fit, "phi")[..., 1], 0.1) < Z
    assert fit.tipping_point(phis=[0]).table["mean"].item() == pytest.approx(
        overall(fit.baseline(), "P")["mean"], abs=0.002
    )


def test_the_tipping_point_is_where_a_fixed_phi_gives_the_threshold():
    fit = proxy()
    threshold = fit.tipping_point().table["mean"][3]
    found = fit.tipping_point(threshold)
    assert found.phi == pytest.approx(0.3, abs=0.01)
    fixed = proxy(phi=found.phi)
    assert gap(held(fixed, "P"), threshold) < Z * np.sqrt(2)
    shift = special.logit(held(fixed, "p_unseen")) - special.logit(held(fixed, "p_seen"))
    assert found.shift == pytest.approx(np.median(shift), abs=0.02)
    assert "never crosses 0.9" in fit.tipping_point(0.9).message
    with pytest.raises(ni.InputError, match="phis="):
        fit.tipping_point(shifts=[0])
    with pytest.raises(ni.InputError, match="from 0 to 1"):
        fit.tipping_point(phis=[2])


def test_the_data_defect_is_the_correlation_with_being_seen():
    fit = proxy(SEEN, frame=PANEL)
    correlation = np.corrcoef(PANEL.y, PANEL.seen)[0, 1]
    error = SEEN.y.mean() - PANEL.y.mean()
    size = 1 / (error**2 / PANEL.y.var() + 1 / len(PANEL))
    message = fit.tipping_point(PANEL.y.mean()).message
    assert f"A correlation of {correlation:.2g} between" in message
    assert f"effective sample size of {size:.0f}." in message
    assert f"a correlation of {1.96 / np.sqrt(1999):.2g} between" in fit.facts["Data defect"]
    assert "Data defect" not in proxy(SEEN, covariates="x", frame_means={"x": 50}).facts


def test_a_weak_proxy_is_warned_of():
    noise = RESPONDED.assign(u=np.sin(PANEL.id))
    for outcome in "yz":
        assert "The proxy is weak" in " ".join(proxy(noise, outcome, covariates="u").warnings)
        fit = proxy(outcome=outcome)
        assert not fit.warnings
        assert "lower among the unseen; the model cannot reach" in fit.facts["Direction"]


def test_a_phi_that_the_model_does_not_allow_is_warned_of():
    narrow = RESPONDED.assign(x=RESPONDED.x.where(RESPONDED.seen, 45 + (RESPONDED.x - 45) / 2))
    fit = proxy(narrow)
    assert "their variance would be negative" in " ".join(fit.warnings)
    assert np.isfinite(held(fit, "P")).all()
    assert fit.tipping_point(phis=[0, 1]).table["note"].astype(bool).tolist() == [False, True]
    assert not proxy(narrow, phi="Uniform(0, 0.4)").warnings


def test_weights_that_were_raked_to_the_covariates_are_warned_of():
    cells = PANEL.assign(x=pd.qcut(PANEL.x, 4, labels=False))
    sample = cells[cells.seen].assign(w=1 / cells.groupby(["x", "kind"]).seen.transform("mean"))
    assert "raked" in " ".join(proxy(sample, frame=cells, weight="w").warnings)
    assert not proxy(sample.assign(w=1 + sample.id % 2), frame=cells, weight="w").warnings


def test_criteria_judge_the_proxy_and_say_that_they_cannot_judge_phi():
    fits = {"0": proxy(phi=0), "1": proxy(phi=1), "poor": proxy(covariates="kind")}
    found = ni.compare(fits)
    table = found.table.set_index("fit")
    assert "cannot judge" in found.message
    assert "cannot judge" in fits["0"].criteria()["note"].item()
    assert table["elpd_loo"]["0"] == pytest.approx(table["elpd_loo"]["1"], abs=0.5)
    assert table["elpd_diff"]["poor"] > 4 * table["se_diff"]["poor"]
    loo = compat.arviz().loo(fits["0"].idata)
    elpd = loo.elpd if hasattr(loo, "elpd") else loo.elpd_loo
    assert elpd == pytest.approx(table["elpd_loo"]["0"], abs=0.01)
    assert {"prior", "log_prior", "posterior_predictive"} <= set(fits["0"].idata)


def test_a_check_finds_a_missing_term():
    bent = RESPONDED.assign(z=RESPONDED.z + (RESPONDED.x - 50) ** 2 / 20)
    checks = [proxy(bent, "z", covariates=f"kind + {it}").check() for it in ("x", "poly(x, 2)")]
    assert [check.passed for check in checks] == [False, True]
    assert ni.prior_check(proxy(), draws=50).table["p_value"].between(0, 1).all()


@pytest.mark.nuts
@pytest.mark.ci_pymc6
def test_nuts_agrees_with_the_fast_sampler_on_a_subclass():
    class Restated(ProxyProportion):
        def unseen_mean(self, model, g):
            return super().unseen_mean(model, g)

    stock, own = (proxy(by="area", model=it, draws=1000) for it in ("proxy", "Restated"))
    assert (stock.settings["sampler"], own.settings["sampler"]) == ("laplace", "nuts")
    assert not own.warnings
    for name in ("p", "P", "P_all", "rho", "shift", "b"):
        assert disagreement(held(stock, name), held(own, name)) < Z
    tables = [fit.tipping_point(phis=[0, 1]).table["mean"] for fit in (stock, own)]
    np.testing.assert_allclose(*tables, atol=0.001)
    assert own.check(draws=50).passed


@pytest.mark.nuts
@pytest.mark.ci_pymc6
def test_a_follow_up_of_nonrespondents_informs_phi():
    pm, model = pymc(), proxy(hidden(LARGE), "z").model
    followed = LARGE[~LARGE.seen].z[:2000]
    with model.build() as built:
        pm.Normal("follow_up", built["mu_unseen"], followed.sem(), observed=[followed.mean()])
    fit = ni.sample(model, built)
    phi = overall(fit, "phi")
    assert abs(phi["mean"] - 0.5) < 3 * phi["sd"] < 0.25
    assert "phi" in set(fit.summary()["quantity"])
    assert "Estimate by φ" not in fit.facts
    with pytest.raises(ni.InputError, match="needs a fit of its own"):
        fit.tipping_point()


def test_what_a_subclass_does_not_state_is_refused():
    class Opaque(ProxyMean):
        def potential(self, model):
            return 2 * super().potential(model)

    fit = proxy(outcome="z")
    with pytest.raises(ni.InputError, match="Cannot derive"):
        ni.Fit(replace(fit._posterior, model=Opaque(fit.model.data))).criteria()


def test_it_takes_a_published_design():
    rows = pd.read_csv(DATA / "designs" / "stages.csv")
    rows = rows.assign(y=rows.y.where(np.arange(len(rows)) % 4 > 0))
    design = {"weight": "w", "strata": "stratum", "cluster": "psu"}
    ours = overall(proxy(rows, covariates="x", phi=0, **design), "p")
    direct = overall(ni.proportion(rows, outcome="y", **design), "p")
    assert ours["hajek"] == pytest.approx(direct["hajek"])
    assert ours["sd"] == pytest.approx(direct["sd"], rel=0.25)
