"""Compare models, priors and samplers."""

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import product
from numbers import Real
from typing import TYPE_CHECKING, Any

import pandas as pd

from nonignorable.diagnostics import criteria, predictive
from nonignorable.diagnostics import samplers as agreement
from nonignorable.fit import Fit
from nonignorable.inference.posterior import Settings
from nonignorable.models.base import Model
from nonignorable.models.priors import describe
from nonignorable.models.spellings import translated
from nonignorable.support.errors import AssumptionWarning, InputError
from nonignorable.support.findings import Check, Finding

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CLUSTERED = (
    "se_diff allows for the clusters, which can favour the larger model by chance: a gap within "
    "two of them is no evidence."
)


def compare(fits: Mapping[str, Fit] | Sequence[Fit]) -> Finding:
    """Rank fits to the same observations by LOO, with DIC and LCPO beside it."""
    fits = _by_name(fits)
    scored = {}
    levelled = criteria.at_one_level([fit._posterior for fit in fits.values()])
    for (name, fit), posterior in zip(fits.items(), levelled, strict=True):
        cells = fit._pointwise if posterior is fit._posterior else criteria.pointwise(posterior)
        scored[name] = posterior, cells
    table = criteria.compare(scored)
    remarks = dict.fromkeys(criteria.caveats(posterior) for posterior in levelled)
    if any(posterior.model._scorer().counts_clusters for posterior in levelled):
        remarks[_CLUSTERED] = None
    return Finding(table, " ".join(filter(None, [criteria.UNTESTABLE, *remarks])))


def _by_name(given: object) -> dict[str, Fit]:
    """Two fits or more. Those in a list go by their models' labels."""
    several = given.values() if isinstance(given, Mapping) else given
    fits: list[Any] = list(several) if isinstance(several, Iterable) else [several]
    for fit in fits:
        if not isinstance(fit, Fit):
            raise InputError(
                f"Cannot compare a {type(fit).__name__}. Give fits, in a list or by name."
            )
    if len(fits) < 2:
        raise InputError("There is nothing to compare. Give two fits or more.")
    if isinstance(given, Mapping):
        return dict(given)
    labels = [fit.model.label for fit in fits]
    if len(set(labels)) < len(labels):
        labels = [f"{label} {number}" for number, label in enumerate(labels, 1)]
    return dict(zip(labels, fits, strict=True))


def _require_model(given: object) -> None:
    if not isinstance(given, Model | Fit):
        raise InputError(
            f"model is a {type(given).__name__}. Give a fit, or one of nonignorable.models."
        )


def prior_check(model: Model[Any] | Fit, *, draws: int = 1000, seed: int = 1) -> Check:
    """A prior predictive check, which simulates the selection or the nonresponse."""
    _require_model(model)
    model = model._posterior.as_sampled if isinstance(model, Fit) else model
    return predictive.prior_check(model, draws, Settings(seed=seed).rng())


class SamplerComparison(Check):
    """What `compare_samplers` found."""

    def plot(self) -> "Figure":
        """The gaps in means and sds, the ESS a second and the time, for each sampler."""
        from nonignorable.reporting.plots.samplers import side_by_side

        return side_by_side(self.table)


def compare_samplers(
    model: Model[Any] | Fit,
    samplers: Sequence[str] | None = None,
    *,
    draws: int = 1000,
    chains: int = 4,
    seed: int = 1,
) -> SamplerComparison:
    """Sample one posterior with several samplers, and compare their answers and speed.

    By default they are "auto", "gibbs" and "nuts", as far as those differ and can handle it.
    """
    _require_model(model)
    if isinstance(model, Fit):
        if model.settings["extended"] and (model.model._left_behind or not model.model._extensions):
            raise InputError(
                "This fit's model does not hold what was added to its extended pm.Model. Make the "
                "additions in a function, and compare model.extended(function)."
            )
        model = model.model
    settings = Settings(draws, chains, seed)
    samplers = [samplers] if isinstance(samplers, str) else samplers
    names = agreement.available(model) if samplers is None else list(samplers)
    # Different seeds keep the samplers' errors independent.
    found = agreement.compare(
        model, {name: replace(settings, seed=seed + k) for k, name in enumerate(names)}
    )
    return SamplerComparison(found.table, found.message, found.passed)


def prior_sensitivity(
    function: Callable[..., Fit],
    data: Any,
    *,
    priors: Mapping[str, Any] | Sequence[Any] | None = None,
    binnings: Sequence[str] | None = None,
    bins: Sequence[int] | None = None,
    **options: Any,
) -> Finding:
    """Fit `function(data, **options)` under every combination of prior, binning and bins.

    `priors` lists values of `prior=`, or maps your labels to them. For `proportion` the defaults
    are the three built-in priors, both binnings and five bins. For `sample`, `data` is a model
    object and each prior a mapping by name.
    """
    if not (callable(function) and hasattr(function, "__name__")):
        raise InputError(
            f"function is a {type(function).__name__}. Give nonignorable.proportion, nonresponse "
            "or mean itself, and then its data and keywords; or nonignorable.sample, and a model."
        )
    is_regression = any(options.get(name) is not None for name in ("frame", "covariates"))
    is_regression &= function.__name__ != "nonresponse"
    is_regression |= function.__name__ == "shares" and bool(options.get("pool"))
    binned = function.__name__ in ("proportion", "shares") and not is_regression
    if priors is None:
        defaults = {
            **{name: ["centred", "uniform", "mle"] for name in ("proportion", "shares")},
            "nonresponse": ["default", "paper"],
        }
        priors = ["default"] if is_regression else defaults.get(function.__name__, ["default"])
    labelled = (
        dict(priors) if isinstance(priors, Mapping) else {_label(prior): prior for prior in priors}
    )
    grid: dict[str, Sequence[Any]] = {"prior": list(labelled)}
    if binned:
        grid |= {"binning": binnings or ("mean", "midpoint"), "bins": bins or (5,)}
    elif binnings or bins:
        raise InputError(
            "Only a proportion without covariates has bins. Leave out binnings= and bins=."
        )
    if clash := options.keys() & grid.keys():
        raise InputError(f"{clash.pop()}= is varied here. List its values in priors= or binnings=.")
    tables, cautions = [], []
    for values in product(*grid.values()):
        setting = dict(zip(grid, values, strict=True))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AssumptionWarning)
            prior = labelled[setting["prior"]]
            if isinstance(data, Model):
                fit = function(_under(data, prior), **options)
            else:
                fit = function(data, **options, **setting | {"prior": prior})
        rows = fit.summary(quantities=fit.model.quantities()[0])
        scores = fit.criteria()[["domain", "dic", "p_d", "lcpo2", "elpd_loo"]]
        if not binned:
            scores = scores.drop(columns="domain")
        rows = rows.merge(scores, how="left" if binned else "cross")
        shown = [
            "quantity",
            *{"category"} & set(rows),
            "mean",
            "sd",
            "lower",
            "upper",
            "dic",
            "p_d",
            "lcpo2",
            "elpd_loo",
            "note",
        ]
        tables.append(rows.assign(**setting)[["domain", *grid, *shown]])
        cautions += [criteria.caveats(fit._posterior), *fit._posterior.cautions]
    for caution in dict.fromkeys(fit._posterior.cautions):
        warnings.warn(caution, AssumptionWarning, stacklevel=2)
    table = pd.concat(tables).sort_index(kind="stable").reset_index(drop=True)
    by_domain = table.groupby(["domain", "quantity", *{"category"} & set(table)])
    spread = ((by_domain["mean"].max() - by_domain["mean"].min()) / by_domain["sd"].median()).max()
    message = [f"Across these choices the estimate moves by up to {spread:.2f} posterior sd."]
    if len(grid.get("bins", ())) > 1:
        message.append("Criteria compare only at the same number of bins.")
    return Finding(
        table, " ".join(filter(None, [*message, *dict.fromkeys(cautions), criteria.UNTESTABLE]))
    )


def _under(model: Model[Any], prior: Any) -> Model[Any]:
    if isinstance(prior, Mapping):
        return model.with_priors(**prior)
    if _label(prior) != "default":
        raise InputError(f"priors holds {_label(prior)}. For a model object, map names to priors.")
    return model


def _label(prior: Any) -> str:
    if isinstance(prior, Mapping):
        return ", ".join(_named_label(name, value) for name, value in prior.items())
    return "default" if prior is None else describe(translated("the model", prior))


def _described(name: str, prior: Any) -> str:
    if isinstance(prior, Mapping | pd.Series):
        listed = (f"{_described(name, part)} in {label!r}" for label, part in prior.items())
        return f"[{'; '.join(listed)}]"
    return describe(translated(name, prior))


def _named_label(name: str, prior: Any) -> str:
    is_fixed = isinstance(prior, Real | tuple | list)
    return f"{name} = {prior}" if is_fixed else f"{name} ~ {_described(name, prior)}"
