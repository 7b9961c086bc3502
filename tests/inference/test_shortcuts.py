"""Every shortcut, held to the PyMC model that it stands in for; and each again, made wrong."""

import pkgutil
from collections.abc import Callable
from dataclasses import dataclass, replace
from importlib import import_module

import numpy as np
import pandas as pd
import pytest
from measures import (
    by_chances,
    by_closed_form,
    by_finite_mean,
    by_integration,
    by_log_likelihood,
    by_mixture,
    by_reparameterisation,
    by_sampler,
    by_shares,
    by_simulation,
    by_statement,
    by_variable,
)
from support import (
    DIRECT,
    IN_TIME,
    PAIRS,
    RESPONDED,
    SAMPLE,
    UNITS,
    areas,
    clustered_domains,
    drawn_areas,
    informative_sample,
    many_areas,
    people,
    poisson_frame,
    proxy,
    regression,
)

import nonignorable as ni
from nonignorable.models import (
    IgnorableNonresponse,
    IgnorableSelection,
    NonignorableNonresponse,
    NonignorableSelection,
    PfeffermannMean,
    PredictiveMean,
    SensitivityNonresponse,
    SplineMean,
    StasnyIgnorable,
    StasnyNonignorable,
)
from nonignorable.models.mean.survey import SurveyMean

LIMIT = 5
"""Standard errors allowed. With about 1,000 comparisons, one run in 1,700 fails by chance."""

ROWS = pd.concat(
    [
        people([[30, 22, 9], [4, 12, 23]], [20, 8, 3], "a"),
        people([[12, 15, 6], [9, 5, 7]], [30, 9, 4], "b"),
    ]
)
CELLS = ni.read_cells(ROWS, outcome="y", weight="w", by="d")
WITH_MISSING = ni.read_cells(
    ROWS.assign(y=ROWS.y.where(np.arange(len(ROWS)) % 5 > 0)),
    outcome="y",
    weight="w",
    by="d",
    nonrespondents=True,
)
AREAS = ni.read_areas(areas((12, 9, 4), (20, 14, 9), (9, 6, 2)))
FRAME = ni.read_frame(poisson_frame(), outcome="y", probability="probability")


def firm(kind, **priors):
    """Areas whose rates stay clear of 0 and 1, where a gradient has no variance to speak of."""
    model = kind(AREAS)
    named = {name: "Gamma(20, 1)" if "tau" in name else "Beta(9, 7)" for name in model.priors}
    named.pop("shift", None)
    return model.with_priors(**named | priors)


POOL = {"mu_p": "Beta(4, 6)", "tau_p": "Gamma(20, 1)"}
BETAS = {"p": (9, 7), "response_0": (8, 4), "response_1": (12, 3)}
STASNY = StasnyNonignorable(AREAS, hyperparameters=BETAS)
STASNY_IGNORABLE = StasnyIgnorable(AREAS, hyperparameters={"p": (9, 7), "response": (8, 4)})
VARYING = firm(NonignorableNonresponse, mu_p=ni.Prior("Beta", [12, 6, 9], 7))


@dataclass(frozen=True)
class Shortcut:
    """`miss` measures it against the `pm.Model`. `spoil` makes the result of `function` wrong."""

    function: str
    spoil: Callable
    miss: Callable
    arguments: tuple
    listed_in: str = ""
    """The module that names the classes that it serves, if that is not the function's own."""

    @property
    def module(self):
        return f"nonignorable.{self.function.rpartition('.')[0]}"


def scaled(factor):
    return lambda result: factor * result


def first_scaled(factor):
    return lambda result: (factor * result[0], *result[1:])


def entry_scaled(name, factor):
    return lambda result: result | {name: factor * result[name]}


def overweighted(glm):
    return replace(glm, pseudo_weight=1.5 * glm.pseudo_weight)


def stretched(errors):
    return replace(errors, working={name: 1.3 * it for name, it in errors.working.items()})


def halved_error(draws):
    return draws | {"design_error": 0.5 * draws["design_error"]}


def tilted(reparameterisation):
    return replace(
        reparameterisation,
        log_density=reparameterisation.log_density + reparameterisation.coordinates[0].sum(),
    )


def selection(kind, theta, table=CELLS, **options):
    return kind(table, {"theta": theta} | (POOL if options else {}), **options)


def each(function, spoil, miss, models, *arguments, listed_in=""):
    return [Shortcut(function, spoil, miss, (model, *arguments), listed_in) for model in models]


SEPARATE = [selection(NonignorableSelection, it) for it in ("centred", "uniform", "mle")]
SEPARATE.append(selection(IgnorableSelection, "centred"))
POOLED = [selection(it, "centred", pool=True) for it in (NonignorableSelection, IgnorableSelection)]
SHIFTED = [NonignorableSelection(WITH_MISSING), IgnorableSelection(WITH_MISSING)]
HIERARCHIES = [firm(it) for it in (IgnorableNonresponse, NonignorableNonresponse)]
SENSITIVITY = firm(SensitivityNonresponse)
BY_AREA = firm(SensitivityNonresponse, shift=ni.Prior("Normal", [-1, 0, 1], 0.5))
FIXED = [STASNY, STASNY_IGNORABLE]
MEANS = PFEFFERMANN, PREDICTIVE, SPLINE = [
    kind(FRAME) for kind in (PfeffermannMean, PredictiveMean, SplineMean)
]
MEASURED = ROWS.assign(y=ROWS.y + np.random.default_rng(0).normal(size=len(ROWS)))
SURVEY = SurveyMean(ni.mean(MEASURED, outcome="y", weight="w", by="d").model.data)
BOUNDED = PREDICTIVE.with_priors(sigma="Uniform(1, 40)")
NEW_PRIORS = [
    SEPARATE[0].with_priors(p="Beta(6, 9)"),
    POOLED[0].with_priors(tau_p="Normal(20, 5)"),
    firm(NonignorableNonresponse, tau_p="Normal(20, 3)"),
    PREDICTIVE.with_priors(sigma="Gamma(30, 2.5)"),
    SPLINE.with_priors(power="Beta(4, 4)"),
    SURVEY.with_priors(mu="Normal(0.5, 0.3)"),
]
# Area A0 is not sampled, and A1 thinly.
THIN = SAMPLE[SAMPLE.area != "A0"].assign(weight=lambda it: it.weight * (1 + 5 * (it.area == "A1")))
FIRM = {"sd_b": "Gamma(12, 12)", "sd_area": "Gamma(8, 16)"}
LOGISTIC, LINEAR = (regression(THIN, it, prior=FIRM, draws=10).model for it in "yz")
LINEAR = LINEAR.with_priors(sd_b="Gamma(12, 2)", sd_area="Gamma(8, 2)")
REGRESSIONS = [LOGISTIC, LOGISTIC.baseline(), LINEAR, LINEAR.baseline()]
CROSSED = regression(
    frame=UNITS,
    covariates="x + (1 | kind)",
    prior={"b": "Normal(0.2, 0.05)", "sd_kind": "Gamma(8, 16)", "sd_area": "Gamma(8, 16)"},
    draws=10,
).model
SLOPING = IgnorableNonresponse(
    ni.read_areas(areas((12, 9, 4), (20, 14, 9), (9, 6, 2)).assign(x=[3, 9, 4]), covariates="x"),
    HIERARCHIES[0].priors,
)
PROXIES = [proxy(RESPONDED[:300], it, by="area", draws=10).model for it in "yz"]
PROXIES += [it.baseline() for it in PROXIES]
NEW_PROXY_PRIORS = [
    PROXIES[0].with_priors(p_seen="Beta(9, 4)", phi="Beta(3, 5)", b="Normal(0.1, 0.2)"),
    PROXIES[1].with_priors(mu_seen="Normal([100, 98, 104, 95], 1)", phi=0.3, sigma="Gamma(60, 9)"),
]
SHARING = clustered_domains(20, 15)
CLUSTERS = {"weight": "w", "cluster": "c", "by": "d", "overall": True, "draws": 10}
ADDED_UP = [
    ni.proportion(SHARING, outcome="y", **CLUSTERS, bins=2, model=it, prior="Beta(2, 3)").model
    for it in ("nonignorable", "ignorable")
]
POOLED_CLUSTERS = ni.proportion(
    SHARING, outcome="y", **CLUSTERS, bins=2, pool=True, prior=POOL
).model
MEANS_ADDED_UP = ni.mean(SHARING, outcome="z", **CLUSTERS, prior={"mu": "Normal(10, 1)"}).model
SHARING_PROXIES = [
    proxy(
        SHARING.assign(**{it: SHARING[it].where(SHARING.seen)}), it, covariates="x", **CLUSTERS
    ).model
    for it in "yz"
]
SHARING_PROXIES[1] = SHARING_PROXIES[1].with_priors(mu_seen="Normal(10, 0.3)")
IN_CLUSTERS = [
    regression(
        SHARING, it, **CLUSTERS, covariates="x", frame=pd.concat([SHARING] * 40), pool=False
    ).model
    for it in "yz"
]
IN_CLUSTERS[1] = IN_CLUSTERS[1].with_priors(intercept="Normal(10, 0.1)")
MANY = many_areas(30)
DRAWN = {"weight": "w", "cluster": "area", "by": "area", "pool": True, "draws": 10}
DRAWN |= {"data": drawn_areas(MANY, 0.6, 0)}
AREAS_DRAWN = ni.mean(
    outcome="z",
    **DRAWN,
    covariates="x",
    frame=MANY,
    prior={"sd_area": "Gamma(16, 32)", "sd_b": "Gamma(12, 12)"},
).model
POOLED_DRAWN = ni.proportion(
    outcome="y", **DRAWN, population=MANY["area"].value_counts(), bins=1, prior=POOL
).model
MUCH_SAMPLED = [regression(informative_sample(UNITS, 600), it, draws=10).model for it in "yz"]
ON_A_MAP = {"frame": IN_TIME, "neighbours": PAIRS, "draws": 10}
THIN_IN_TIME = THIN.assign(year=THIN.id.map(IN_TIME.year)).query("year != 2012")


def firmly(model):
    """Priors that keep every sd clear of 0, where a gradient has no variance to speak of."""
    rates = {
        name: [*it.parameters.values(), *it.arguments][-1]
        for name, it in model.priors.items()
        if name.startswith("sd_")
    }
    priors = {name: f"Gamma(12, {12 * rate})" for name, rate in rates.items() if name != "sd_b"}
    priors |= {name: "Beta(8, 8)" for name in model.priors if name.startswith("mix_")}
    priors |= {"sd_b": f"Gamma(12, {12 / rates['sd_b']})"} if "sd_b" in rates else {}
    return model.with_priors(**priors)


STRUCTURED = [
    firmly(regression(THIN_IN_TIME, outcome, **ON_A_MAP, **options).model)
    for outcome, options in [
        ("y", {"covariates": "(1 + x | area) + walk(year)"}),
        ("z", {"covariates": "walk(year) + (0 + x | kind)", "by": ["area", "year"]}),
    ]
]
BY_AREA_ROWS = {"by": "area", "neighbours": PAIRS, "covariates": "x", "draws": 10}
AGGREGATED = [
    firmly(fit.model)
    for fit in (
        ni.mean(DIRECT, outcome="z", se="z_se", **BY_AREA_ROWS),
        ni.proportion(DIRECT, outcome="y", se="y_se", **BY_AREA_ROWS),
        ni.proportion(DIRECT, outcome="events", trials="n", pool=True, **BY_AREA_ROWS),
    )
]
SLOPING_CLUSTERS = SHARING.assign(z=SHARING.z + SHARING.x * (SHARING.c % 3))
COEFFICIENTS = firmly(
    ni.mean(
        SLOPING_CLUSTERS, outcome="z", weight="w", cluster="c", covariates="x + d", draws=10
    ).model
)

BANDED = SHARING.assign(y=pd.qcut(SHARING.z, 3, labels=False))
SHARES = [
    ni.shares(
        BANDED, outcome="y", **CLUSTERS, bins=2, model=it, prior="Dirichlet([2, 1.5, 2])"
    ).model
    for it in ("nonignorable", "ignorable")
]
SHARES_ALONE = [type(it)(replace(it.data, as_one=None), {"theta": "uniform"}) for it in SHARES]
IN_BANDS = {"outcome": "band", "weight": "weight", "by": "area", "pool": True, "draws": 10}
MULTINOMIAL = firmly(
    ni.shares(
        THIN.assign(band=pd.qcut(THIN.z, 3, labels=False)), **IN_BANDS, covariates="x", frame=UNITS
    ).model
)
MULTINOMIALS = [MULTINOMIAL, MULTINOMIAL.baseline()]
STRUCTURED_SHARES = firmly(
    ni.shares(
        THIN_IN_TIME.assign(band=pd.qcut(THIN.z, 3, labels=False)),
        **IN_BANDS | ON_A_MAP,
        covariates="walk(year)",
    ).model
)
SKEWED = informative_sample(UNITS, 600).assign(z=lambda it: (it.z / 50) ** 6)
TRANSFORMED = [
    firmly(regression(SKEWED, "z", transform=it, draws=10).model) for it in ("log", "power")
]

SHORTCUTS = [
    *each(
        "models.proportion.exact.propose",
        lambda result: (result[0], 1.3 * result[1]),
        by_sampler,
        [*SHARES, *SHARES_ALONE],
        listed_in="inference.proportion",
    ),
    *each("models.proportion.scoring.chances", scaled(1.01), by_chances, SHARES),
    *each(
        "inference.regression.multinomial.as_glm",
        lambda glm: replace(glm, offset=1.5 * glm.offset + np.linspace(0, 1, glm.offset.size)),
        by_sampler,
        [*MULTINOMIALS, STRUCTURED_SHARES],
    ),
    *each(
        "models.regression.multinomial.prediction._softmax",
        lambda chances: chances**1.01,
        by_shares,
        MULTINOMIALS,
    ),
    *each("inference.regression.as_glm", overweighted, by_sampler, TRANSFORMED),
    *each("models.regression.prediction._skewed_total", scaled(1.05), by_simulation, TRANSFORMED),
    *each(
        "models.regression.sums.Formulated.of",
        lambda it: replace(it, slopes=1.01 * it.slopes),
        by_statement,
        TRANSFORMED,
    ),
    *each(
        "inference.regression.Run",
        lambda run: replace(run, working=entry_scaled("slope_error_raw", 0.5)(run.working)),
        by_sampler,
        [COEFFICIENTS],
    ),
    *each("inference.regression.as_glm", overweighted, by_sampler, [*STRUCTURED, *AGGREGATED]),
    *each(
        "inference.regression._log_prior",
        lambda density: lambda log_sds: density(log_sds) + 2 * log_sds[:, -1],
        by_sampler,
        AGGREGATED[:1],
    ),
    *each(
        "models.regression.sums.Formulated.of",
        lambda it: replace(it, effects=it.effects[1:]),
        by_statement,
        STRUCTURED,
    ),
    *each("inference.proxy._shared_errors", stretched, by_sampler, SHARING_PROXIES),
    *each("models.proxy.mixture.own_loadings", scaled(1.01), by_mixture, SHARING_PROXIES),
    *each(
        "inference.regression._error_apart",
        entry_scaled("design_error", 0.5),
        by_sampler,
        IN_CLUSTERS,
    ),
    *each(
        "models.regression.prediction.approximate_totals",
        scaled(1.02),
        by_simulation,
        [*MUCH_SAMPLED, *(it.baseline() for it in MUCH_SAMPLED)],
    ),
    *each(
        "inference.regression.Run",
        lambda run: replace(run, draws=entry_scaled("unsampled_shift", 0.8)(run.draws)),
        by_sampler,
        [AREAS_DRAWN],
    ),
    *each("models.regression.sums.is_unsampled", scaled(0.9), by_statement, [AREAS_DRAWN]),
    *each("inference.proportion.pooled.moved_rates", scaled(0.9), by_sampler, [POOLED_DRAWN]),
    *each("models.proportion.overall.with_design_error", halved_error, by_sampler, ADDED_UP),
    *each(
        "models.mean.survey_prediction.with_design_error",
        halved_error,
        by_sampler,
        [MEANS_ADDED_UP],
    ),
    *each("inference.proportion.pooled.hyperprior", scaled(3), by_sampler, [POOLED_CLUSTERS]),
    *each("models.proportion.scoring.chances", scaled(1.01), by_chances, [POOLED_CLUSTERS]),
    *each("inference.proxy._glm", overweighted, by_sampler, PROXIES),
    *each("inference.proxy._seen_mean", scaled(0.98), by_sampler, NEW_PROXY_PRIORS),
    *each("models.proxy.mixture.moments", entry_scaled("d", 1.001), by_mixture, PROXIES),
    *each("models.proxy.mixture.amplification", scaled(1.001), by_mixture, PROXIES[:2]),
    *each("inference.regression.as_glm", overweighted, by_sampler, [*REGRESSIONS, CROSSED]),
    *each(
        "models.regression.sums.Formulated.of",
        lambda it: replace(it, slopes=1.01 * it.slopes),
        by_statement,
        [LOGISTIC, LINEAR],
    ),
    *each("models.nonresponse.summed_out.shapes", scaled(3), by_sampler, [SLOPING]),
    *each(
        "models.proportion.exact.propose",
        lambda result: (result[0], 1.3 * result[1]),
        by_sampler,
        SEPARATE,
        listed_in="inference.proportion",
    ),
    *each("inference.proportion.gibbs._accept_reject", scaled(1.5), by_sampler, SEPARATE, "gibbs"),
    *each("inference.proportion.pooled.hyperprior", scaled(3), by_sampler, POOLED),
    *each(
        "inference.prior_ratio.common_density",
        lambda density: density and (lambda values: 2 * density(values)),
        by_sampler,
        NEW_PRIORS,
    ),
    *each("models.proportion.base.BinnedSample.parts", lambda it: it[::-1], by_sampler, SHIFTED),
    *each(
        "inference.proportion.SelectionShortcuts.reparameterise",
        tilted,
        by_reparameterisation,
        SEPARATE[2].parts()[:1],
    ),
    *each("models.proportion.prediction.sample_rate", scaled(1.01), by_variable, POOLED, "q"),
    *each("models.shift.shifted_draws", scaled(1.01), by_variable, [*SHIFTED, BY_AREA], "p"),
    *each("models.proportion.scoring.chances", scaled(1.01), by_chances, SHIFTED),
    *each(
        "models.proportion.exact.closed_form",
        entry_scaled("sd", 1.1),
        by_closed_form,
        SEPARATE[-1:],
        "p",
    ),
    *each(
        "inference.nonresponse.adaptive.hyperprior",
        scaled(2),
        by_sampler,
        [*HIERARCHIES, SENSITIVITY],
    ),
    *each(
        "inference.nonresponse.gibbs.hyperprior",
        scaled(2),
        by_sampler,
        [*HIERARCHIES, SENSITIVITY],
        "gibbs",
    ),
    *each(
        "models.shift.draw_apart",
        lambda run: replace(run, draws={"shift": 1.2 * run.draws["shift"]}),
        by_sampler,
        [SENSITIVITY, BY_AREA],
    ),
    *each(
        "models.nonresponse.prediction.draw_given_shapes",
        entry_scaled("p", 0.9),
        by_sampler,
        FIXED,
        listed_in="inference.nonresponse",
    ),
    *each(
        "models.nonresponse.summed_out.evidence",
        scaled(1.05),
        by_integration,
        [*HIERARCHIES, VARYING],
    ),
    *each(
        "models.nonresponse.summed_out.log_likelihood",
        scaled(3),
        by_reparameterisation,
        [HIERARCHIES[0], VARYING],
    ),
    *each(
        "inference.nonresponse.reparameterisation.reparameterise",
        tilted,
        by_reparameterisation,
        HIERARCHIES[1:],
    ),
    *each(
        "models.nonresponse.prediction.nonrespondent_rate",
        scaled(0.99),
        by_variable,
        [*HIERARCHIES, SENSITIVITY],
        "p_nonrespondents",
    ),
    *each(
        "models.nonresponse.empirical_bayes.closed_form",
        entry_scaled("sd", 1.1),
        by_closed_form,
        FIXED,
        "p",
    ),
    *each(
        "inference.mean.exact.Run",
        lambda run: replace(run, draws=entry_scaled("sigma", 1.1)(run.draws)),
        by_sampler,
        [PFEFFERMANN, PREDICTIVE],
    ),
    *each(
        "models.mean.reversed_form.original",
        lambda result: (result[0], -3 * result[1]),
        by_sampler,
        [PREDICTIVE],
    ),
    *each(
        "inference.mean.gibbs.join", entry_scaled("sigma", 1.1), by_sampler, [PREDICTIVE], "gibbs"
    ),
    *each(
        "inference.mean.spline._regress",
        lambda it: replace(it, squares=1.3 * it.squares),
        by_sampler,
        [SPLINE],
    ),
    *each(
        "inference.mean.reparameterisation.reparameterise",
        tilted,
        by_reparameterisation,
        [PREDICTIVE, BOUNDED, SPLINE],
    ),
    *each(
        "models.mean.scoring.FrameScorer.moments",
        first_scaled(1.01),
        by_log_likelihood,
        MEANS,
        listed_in="models.mean.scoring",
    ),
    *each("models.mean.prediction.pfeffermann_mean", scaled(1.02), by_finite_mean, [PFEFFERMANN]),
    *each("models.mean.prediction.linear_mean", scaled(1.02), by_finite_mean, [PREDICTIVE]),
    *each("models.mean.prediction.spline_mean", scaled(1.02), by_finite_mean, [SPLINE]),
    *each(
        "models.mean.prediction.pfeffermann_summary",
        entry_scaled("sd", 1.1),
        by_closed_form,
        [PFEFFERMANN],
        "finite_mean",
    ),
    *each(
        "models.mean.survey_prediction.draw",
        entry_scaled("sigma", 1.1),
        by_sampler,
        [SURVEY],
        listed_in="inference.mean.exact",
    ),
    *(
        Shortcut(
            "models.mean.survey_prediction.closed_form",
            entry_scaled("sd", 1.1),
            by_closed_form,
            (SURVEY, name),
        )
        for name in ("mu", "finite_mean", "total")
    ),
]


@pytest.mark.parametrize("wrong", [False, True], ids=["as it is", "made wrong"])
@pytest.mark.parametrize(
    "shortcut", SHORTCUTS, ids=lambda it: f"{it.function}-{it.arguments[0].name}"
)
def test_a_shortcut_agrees_with_its_pymc_model(shortcut, wrong, monkeypatch):
    if wrong:
        owner, name = pkgutil.resolve_name(shortcut.module), shortcut.function.rpartition(".")[2]
        right = getattr(owner, name)
        monkeypatch.setattr(
            owner, name, lambda *given, **named: shortcut.spoil(right(*given, **named))
        )
    assert (shortcut.miss(*shortcut.arguments) > LIMIT) == wrong


def test_no_shortcut_is_left_out():
    """A module that names the classes that it serves, or reparameterises, is a shortcut."""
    held = {}
    for shortcut in SHORTCUTS:
        module = f"nonignorable.{shortcut.listed_in}" if shortcut.listed_in else shortcut.module
        held.setdefault(module, set()).add(shortcut.arguments[0].name)
    for layer in ("nonignorable.inference", "nonignorable.models"):
        for found in pkgutil.walk_packages(import_module(layer).__path__, f"{layer}."):
            module = vars(import_module(found.name))
            names = set(module.get("PROVED_FOR", ()))
            names |= (
                {kind.name for kind in module["SAMPLER"].models} if "SAMPLER" in module else set()
            )
            if names or "reparameterise" in module:
                assert held[found.name] >= names, found.name
