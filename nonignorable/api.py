"""The functions that go from data to a `Fit`."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any, Unpack

from nonignorable.data.amounts import ContinuousOutcome
from nonignorable.data.categories import Categories
from nonignorable.data.design import Design
from nonignorable.data.groups import Columns
from nonignorable.data.outcome import Coding
from nonignorable.data.population import Population
from nonignorable.data.replicates import Replication
from nonignorable.data.request import Request
from nonignorable.data.stages import Fpc
from nonignorable.data.survey import Survey, Where
from nonignorable.fit import Fit
from nonignorable.inference import general
from nonignorable.inference.driver import BY_NUTS, SAMPLERS, adopt, sample_posterior
from nonignorable.inference.posterior import Settings
from nonignorable.inference.size import check_draws
from nonignorable.models.base import Model, checked_calibrate
from nonignorable.models.covariates import CovariateModel
from nonignorable.models.mean import reading as means
from nonignorable.models.nonresponse.base import AreaModel
from nonignorable.models.nonresponse.reading import (
    choose_model,
    read_with_follow_up,
    with_paper_hyperprior,
)
from nonignorable.models.nonresponse.table import Areas
from nonignorable.models.priors import describe, shift_prior
from nonignorable.models.proportion import reading as selection
from nonignorable.models.proportion.shares import reading as of_categories
from nonignorable.models.regression.transform import NAMES as TRANSFORMS
from nonignorable.models.spellings import VariableFactory, translated
from nonignorable.readers.options import ReadOptions
from nonignorable.readers.table import Source
from nonignorable.reporting.cautions import assumption_warnings
from nonignorable.routing import model_class, of_areas, read_model
from nonignorable.support.errors import AssumptionWarning, ConvergenceWarning, InputError, choose
from nonignorable.support.output import PathLike
from nonignorable.support.parallel import connected
from nonignorable.support.progress import progress_bar


def proportion(
    data: Source,
    *,
    outcome: str,
    event: object = None,
    other: object = None,
    missing: object = (),
    not_applicable: object = (),
    weight: str | None = None,
    probability: str | None = None,
    by: Columns = None,
    overall: bool = False,
    population: Population = None,
    strata: Columns = None,
    cluster: Columns = None,
    fpc: Fpc = None,
    replicates: Columns = None,
    replicate_method: str | None = None,
    fay: float | None = None,
    replicate_factors: float | Sequence[float] | None = None,
    covariates: str | Sequence[str] | None = None,
    frame: Source | None = None,
    frame_count: str | None = None,
    frame_weight: str | None = None,
    frame_where: Where = None,
    frame_sheet: str | int | None = None,
    frame_means: Mapping[str, Any] | None = None,
    unit: str | None = None,
    pool: bool = False,
    neighbours: Any = None,
    se: str | None = None,
    trials: str | None = None,
    shift: Any = None,
    follow_up: str | None = None,
    known: Mapping[Any, Any] | None = None,
    where: Where = None,
    model: str = "nonignorable",
    phi: Any = None,
    prior: Any = None,
    calibrate: bool | None = None,
    binning: str = "mean",
    bins: int = 5,
    sampler: str = "auto",
    draws: int = 1000,
    chains: int = 4,
    seed: int = 1,
    tune: int | None = None,
    thin: int | None = None,
    target_accept: float | None = None,
    client: Any = None,
    progress: bool | None = None,
    **reading: Unpack[ReadOptions],
) -> Fit:
    """Estimate a population proportion from a weighted sample, one row a person.

    Args:
        data: A data frame or a path. `reading` settles what a file leaves ambiguous.
        outcome: The column. Unless it is 0/1 or boolean, `event` names the values to count.
        other: The answers that are not the event, if there are several; or "rest" for all that
            are not named otherwise.
        missing: Outcome codes that mean no answer, like a blank.
        not_applicable: Outcome codes whose rows are outside the population.
        weight: The column of weights; or give `probability`, their reciprocal.
        by: The column, or columns, that define domains.
        overall: Whether to add the domain "all", for the domains together.
        population: N, as a total, a mapping by domain or a column. By default, the weights' sum.
            `P` counts the sample only if N is known: from this, `probability` or `fpc`.
        strata: With `cluster`, the design to which the posterior is calibrated. Several columns of
            strata are crossed, and several of clusters are stages.
        fpc: For each stage, a column or a number: how many units the stratum had to draw from, or
            the fraction of them that was drawn. It gives the weights if there are none.
        replicates: Columns of replicate weights, as a list or a pattern such as "REP*". They take
            the place of `strata`, `cluster` and `fpc`.
        replicate_method: "brr", "fay" (with its factor as `fay`), "jk1", "jk2" (paired), "jkn",
            "bootstrap" or "sdr", for successive differences.
        replicate_factors: What each replicate's squared deviation is multiplied by, if not by the
            method's own factor. With it, the method may be left out.
        covariates: A formula such as "age * sex + (1 + age | district) + walk(year)". The
            regression is carried over to `frame`, and every domain of that is predicted, with
            "all". Covariates that describe only the domains need no frame, nor do coefficients.
        frame: The population, as a data frame or a path. Each row is a unit; or a cell, with its
            size in the column `frame_count`; or a row of a survey, weighted by `frame_weight`.
        frame_where: A filter of the frame's rows alone, such as "year == 2021".
        frame_sheet: The frame's worksheet, R data frame, or file in a zip archive.
        frame_means: For the proxy model, in place of a frame: the population's mean of each term,
            as in {"age": 47.1, "sex": {"F": 0.51, "M": 0.49}}.
        unit: The column that identifies a unit in both files. Covariates then come from the frame.
        pool: Whether domains borrow strength from each other. Each of several `by` columns then
            has an effect of its own.
        neighbours: With `pool`, which areas share a border: two columns of labels, or GeoJSON.
        se: The column of standard errors, if each row is an area's direct estimate of the share.
        trials: The column of groups' sizes, if each row is a group and `outcome` counts its
            events. Beside `se`, it is the size of each estimate's sample.
        shift: (mean, sd) of the nonrespondents' log-odds less the respondents'. With it, rows with
            a missing outcome are nonrespondents; without it they are dropped.
        follow_up: The column that marks with 1 the nonrespondents who were drawn at random for a
            second try. Any answer to that is in `outcome`. The `shift` is then that of those who
            refuse twice, from those who answer late.
        known: The population's share, by domain or for "all": a number, or (value, standard
            error). It benchmarks the domains, and informs any shift or φ.
        where: A row filter such as "30 <= age <= 80", which keeps the whole design.
        model: "nonignorable" or "ignorable"; or "proxy", which sets the rows that have an outcome
            against the frame, or with no frame against the rows that have none.
        phi: How far being seen depends on the outcome itself in the proxy model: a number from 0
            to 1, or a prior. By default it is uniform.
        prior: "centred" (the default), "uniform" or "mle" for θ, or priors by name.
        calibrate: Whether to widen the posterior to the design's variance. By default it is, but
            for the papers' priors "uniform" and "mle" without strata, clusters or replicates.
        binning: "mean" or "midpoint": what represents each of the `bins` of probabilities.
        sampler: As in `sample`, like the arguments after it.

    >>> import nonignorable as ni
    >>> fit = ni.proportion(ni.example("nhanes"), outcome="HI_CHOL", weight="WTMEC2YR")
    >>> fit.summary()["mean"].round(3).tolist()
    [0.112, 0.112]
    """
    settings = _checked(sampler, Settings(draws, chains, seed, tune, thin, target_accept))
    priors = _named_priors("proportion", prior, shift)
    replication = Replication.of(replicates, replicate_method, fay, replicate_factors)
    design = Design(weight, probability, strata, cluster, fpc, replication)
    request = Request(
        data=data,
        outcome=Coding(outcome, event, missing, not_applicable, "shift" in priors, other),
        survey=Survey(design, by, population, follow_up),
        known=known,
        where=where,
        reading=reading,
        priors=priors,
        overall=overall,
        pool=pool,
        calibrate=checked_calibrate(calibrate),
        covariates=covariates,
        frame=frame,
        frame_count=frame_count,
        frame_weight=frame_weight,
        frame_where=frame_where,
        frame_sheet=frame_sheet,
        frame_means=frame_means,
        unit=unit,
        phi=phi,
        neighbours=neighbours,
        se=se,
        trials=trials,
        binning=binning,
        bins=bins,
    )
    kind = model_class("proportion", model, request, sampler)
    if issubclass(kind, CovariateModel) and "theta" in priors and not isinstance(prior, Mapping):
        raise InputError(
            f"prior={describe(prior)!r} is for a share without covariates. Give priors by name, "
            "such as {'intercept': 'Normal(0, 2)'} (--prior 'intercept=Normal(0, 2)')."
        )
    without = partial(selection.read_model, admit=partial(check_draws, kind, settings))
    return _fit(read_model(kind, request, without), settings, sampler, None, client, progress)


def shares(
    data: Source,
    *,
    outcome: str,
    categories: Sequence[object] | None = None,
    missing: object = (),
    not_applicable: object = (),
    weight: str | None = None,
    probability: str | None = None,
    by: Columns = None,
    overall: bool = False,
    population: Population = None,
    strata: Columns = None,
    cluster: Columns = None,
    fpc: Fpc = None,
    replicates: Columns = None,
    replicate_method: str | None = None,
    fay: float | None = None,
    replicate_factors: float | Sequence[float] | None = None,
    covariates: str | Sequence[str] | None = None,
    frame: Source | None = None,
    frame_count: str | None = None,
    frame_weight: str | None = None,
    frame_where: Where = None,
    frame_sheet: str | int | None = None,
    unit: str | None = None,
    pool: bool = False,
    neighbours: Any = None,
    shift: Any = None,
    follow_up: str | None = None,
    known: Mapping[Any, Any] | None = None,
    where: Where = None,
    model: str = "nonignorable",
    prior: Any = None,
    calibrate: bool | None = None,
    binning: str = "mean",
    bins: int = 5,
    sampler: str = "auto",
    draws: int = 1000,
    chains: int = 4,
    seed: int = 1,
    tune: int | None = None,
    thin: int | None = None,
    target_accept: float | None = None,
    client: Any = None,
    progress: bool | None = None,
    **reading: Unpack[ReadOptions],
) -> Fit:
    """Estimate the share of every category of an answer. In each draw they add up to 1.

    The arguments are those of `proportion`, and the summary has a row for each `category`.

    Args:
        outcome: The column. Each of its answers is a category, in the column's own order.
        categories: The answers in another order, with any that nobody gave.
        missing: Codes that mean no answer. Those rows are dropped, and give the logical bounds.
        pool: Whether domains borrow strength. With it, or with `covariates`, the model is a
            multinomial logistic regression.
        shift: (mean, sd) of the nonrespondents' shift in each category's log-odds against the
            first; or by category, as in {"yes": (0.3, 0.2)}, against those that are left out.
        known: Shares by domain and then by category, as in {"all": {"yes": 0.46}}.
        prior: "centred" (the default), "uniform" or "mle" for θ; or priors by name, such as
            {"p": "Dirichlet([1, 1, 1])"}.

    >>> import nonignorable as ni
    >>> fit = ni.shares(ni.example("nhanes"), outcome="race", weight="WTMEC2YR")
    >>> fit.summary(quantities="p")["mean"].round(2).tolist()
    [0.15, 0.66, 0.12, 0.07]
    """
    settings = _checked(sampler, Settings(draws, chains, seed, tune, thin, target_accept))
    replication = Replication.of(replicates, replicate_method, fay, replicate_factors)
    design = Design(weight, probability, strata, cluster, fpc, replication)
    request = Request(
        data=data,
        outcome=Categories(
            outcome, None, missing, not_applicable, shift is not None, listed=categories
        ),
        survey=Survey(design, by, population, follow_up),
        known=known,
        where=where,
        reading=reading,
        priors=_named_priors("shares", prior, shift),
        overall=overall,
        pool=pool,
        calibrate=checked_calibrate(calibrate),
        covariates=covariates,
        frame=frame,
        frame_count=frame_count,
        frame_weight=frame_weight,
        frame_where=frame_where,
        frame_sheet=frame_sheet,
        unit=unit,
        neighbours=neighbours,
        binning=binning,
        bins=bins,
    )
    kind = model_class("shares", model, request, sampler)
    without = partial(of_categories.read_model, admit=partial(check_draws, kind, settings))
    return _fit(read_model(kind, request, without), settings, sampler, None, client, progress)


def nonresponse(
    data: Source,
    *,
    area: str | None = None,
    sampled: str | None = None,
    respondents: str | None = None,
    successes: str | None = None,
    outcome: str | None = None,
    event: object = None,
    other: object = None,
    missing: object = (),
    not_applicable: object = (),
    covariates: str | Sequence[str] | None = None,
    where: Where = None,
    model: str | None = None,
    shift: Any = None,
    follow_up: str | Sequence[str] | None = None,
    known: Mapping[Any, Any] | None = None,
    stasny: bool = False,
    hyperparameters: Mapping[str, Sequence[float]] | None = None,
    prior: Any = None,
    sampler: str = "auto",
    draws: int = 1000,
    chains: int = 4,
    seed: int = 1,
    tune: int | None = None,
    thin: int | None = None,
    target_accept: float | None = None,
    client: Any = None,
    progress: bool | None = None,
    **reading: Unpack[ReadOptions],
) -> Fit:
    """Estimate a proportion in each of several areas, when some of those sampled did not respond.

    Args:
        data: Counts by area, in the columns `area`, `sampled`, `respondents` and `successes`,
            which default to those names; or with `outcome`, one row a person.
        outcome: With `event`, `other`, `missing` and `not_applicable`, as in `proportion`. A
            missing outcome is a nonrespondent.
        covariates: A formula in columns that describe the areas. Each rate's mean follows them.
        model: "nonignorable" (the default), "ignorable", or "sensitivity" (implied by `shift`).
        shift: (mean, sd) of δ in the sensitivity model, (0, 0.5) unless given.
        follow_up: The columns that count the nonrespondents who were followed up, those of them
            who answered, and their successes. With `outcome`, the one column that marks them.
        known: As in `proportion`. It implies the sensitivity model.
        stasny: Whether to fix the hyperparameters, at their maximum-likelihood estimates or at
            `hyperparameters`, such as {"p": (95, 72), "response": (33.2, 5.6)}.
        prior: "paper" for Gamma priors on each τ fitted to a first run, or priors by name.
        sampler: As in `sample`, like the arguments after it.

    >>> import nonignorable as ni
    >>> fit = ni.nonresponse(ni.example("nfies"), model="sensitivity")
    >>> fit.summary().iloc[-1][["bound_lower", "bound_upper"]].astype(float).round(2).tolist()
    [0.47, 0.64]
    """
    settings = _checked(sampler, Settings(draws, chains, seed, tune, thin, target_accept))
    if model == "proxy":
        raise InputError(
            "The proxy model takes one row a person. Fit it with proportion, and the areas as by=."
        )
    paper = isinstance(prior, str) and prior == "paper"
    priors = _named_priors("nonresponse", None if paper else prior, shift)
    areas, followed = read_with_follow_up(
        data,
        area=area,
        columns=(sampled, respondents, successes),
        coding=(outcome, event, missing, not_applicable, other),
        follow_up=follow_up,
        covariates=covariates,
        where=where,
        reading=reading,
    )
    check_draws(AreaModel, settings, {"domain": len(areas.domains)})

    def choose_from(table: Areas, name: str | None, own: Mapping[str, Any]) -> Model[Any]:
        chosen = choose_model(table, name, own, stasny, hyperparameters)
        first_run = partial(sample_posterior, chosen, Settings(seed=settings.seed + 1))
        return with_paper_hyperprior(chosen, lambda: first_run().draws) if paper else chosen

    chosen = of_areas(areas, model, priors, (followed, known), choose_from)
    return _fit(chosen, settings, sampler, None, client, progress)


def mean(
    data: Source,
    *,
    outcome: str,
    missing: object = (),
    not_applicable: object = (),
    probability: str | None = None,
    weight: str | None = None,
    size: str | None = None,
    by: Columns = None,
    overall: bool = False,
    population: Population = None,
    strata: Columns = None,
    cluster: Columns = None,
    fpc: Fpc = None,
    replicates: Columns = None,
    replicate_method: str | None = None,
    fay: float | None = None,
    replicate_factors: float | Sequence[float] | None = None,
    covariates: str | Sequence[str] | None = None,
    frame: Source | None = None,
    frame_count: str | None = None,
    frame_weight: str | None = None,
    frame_where: Where = None,
    frame_sheet: str | int | None = None,
    frame_means: Mapping[str, Any] | None = None,
    unit: str | None = None,
    pool: bool = False,
    neighbours: Any = None,
    se: str | None = None,
    transform: str | None = None,
    shift: Any = None,
    follow_up: str | None = None,
    known: Mapping[Any, Any] | None = None,
    where: Where = None,
    model: str | None = None,
    phi: Any = None,
    prior: Any = None,
    calibrate: bool | None = None,
    sampler: str = "auto",
    draws: int = 1000,
    chains: int = 4,
    seed: int = 1,
    tune: int | None = None,
    thin: int | None = None,
    target_accept: float | None = None,
    client: Any = None,
    progress: bool | None = None,
    **reading: Unpack[ReadOptions],
) -> Fit:
    """Estimate a population mean and total, from a survey or from a frame with a Poisson sample.

    Args:
        data: A survey, one row a sampled unit; or the whole frame, with `outcome` blank on the
            rows that were not sampled.
        missing: Outcome codes that mean no answer. A survey's rows are dropped, with its blanks;
            a whole frame's are predicted.
        probability: Each unit's inclusion probability; or give `weight`, its reciprocal.
        size: A frame's measure to which probabilities are proportional, alone or beside them.
        by: For a survey, as in `proportion`; like `not_applicable`, `overall`, `population` and the
            design, from `strata` to `replicate_factors`.
        covariates: With `frame`, the keywords that describe it, `unit`, `pool`, `neighbours` and
            `se`, as in `proportion`. The model is then "nonignorable" (the default), "ignorable" or
            "proxy", which also takes `phi` and `frame_means`.
        transform: "log", or "power" for a Box-Cox transform whose power is learned. The regression
            is then of the transformed outcome, and the estimates are on the outcome's own scale.
        shift: (mean, sd) of the nonrespondents' mean less the respondents', in the outcome's units.
            `follow_up` and `known` are as in `proportion`.
        model: "pfeffermann" for a survey, where it is calibrated to the design. For a frame,
            "predictive" (the default), "spline" or "pfeffermann".
        prior: Priors by name.
        calibrate: Whether a regression is widened to the design's variance, as by default it is.
            A survey's mean without covariates always is, and a whole frame's never.
        sampler: As in `sample`, like the arguments after it.

    >>> import nonignorable as ni
    >>> frame = ni.example("municipalities_sample")
    >>> ni.mean(frame, outcome="RMT85", size="P75", model="spline").summary()["quantity"].tolist()
    ['finite_mean', 'total']
    """
    settings = _checked(sampler, Settings(draws, chains, seed, tune, thin, target_accept))
    priors = _named_priors("mean", prior, shift)
    amounts = ContinuousOutcome.of(outcome, missing, not_applicable)
    replication = Replication.of(replicates, replicate_method, fay, replicate_factors)
    design = Design(weight, probability, strata, cluster, fpc, replication)
    request = Request(
        data=data,
        outcome=replace(amounts, nonrespondents=shift is not None),
        survey=Survey(design, by, population, follow_up),
        known=known,
        where=where,
        reading=reading,
        priors=priors,
        overall=overall,
        pool=pool,
        calibrate=checked_calibrate(calibrate),
        covariates=covariates,
        frame=frame,
        frame_count=frame_count,
        frame_weight=frame_weight,
        frame_where=frame_where,
        frame_sheet=frame_sheet,
        frame_means=frame_means,
        unit=unit,
        phi=phi,
        neighbours=neighbours,
        se=se,
        size=size,
        transform=transform and choose("transform", transform, TRANSFORMS),
    )
    kind = model_class("mean", model, request, sampler)
    chosen = read_model(kind, request, means.read_model)
    return _fit(chosen, settings, sampler, None, client, progress)


def sample(
    model: Model[Any],
    pymc_model: Any = None,
    *,
    sampler: str = "auto",
    draws: int = 1000,
    chains: int = 4,
    seed: int = 1,
    tune: int | None = None,
    thin: int | None = None,
    target_accept: float | None = None,
    client: Any = None,
    progress: bool | None = None,
) -> Fit:
    """Sample a model object, or with `pymc_model` your extension of its `build()`.

    Args:
        sampler: "auto" (the fastest that is right), "nuts", "gibbs" (the paper's), or any other
            that a fit's settings report, such as "exact" or "laplace". For comparison there are
            "pymc", "numpyro" and "blackjax", and the approximations "advi" and "pathfinder".
        draws: The draws kept in each of the `chains`. The same `seed` repeats a run.
        tune: Iterations discarded first. Each sampler has its own default, as for `thin`.
        target_accept: The acceptance rate that NUTS aims at. Raise it if there are divergences.
        client: A Dask client, cluster or scheduler's address, to share separate domains among.
            Otherwise local cores are used.
        progress: Whether to show progress on standard error. By default, only on a terminal.
    """
    if not isinstance(model, Model):
        raise InputError(
            f"Cannot sample a {type(model).__name__}. Give one of nonignorable.models."
        )
    settings = _checked(sampler, Settings(draws, chains, seed, tune, thin, target_accept))
    return _fit(model, settings, sampler, pymc_model, client, progress)


def from_trace(model: Model[Any], trace: Any, pymc_model: Any = None, *, seed: int = 1) -> Fit:
    """Make a `Fit` of what `pm.sample` drew from `model.build()`, or from your extension of it.

    `seed` is for what is drawn afterwards, such as the finite share.
    """
    if not isinstance(model, Model):
        raise InputError(f"model is a {type(model).__name__}. Give one of nonignorable.models.")
    return _warned(Fit(adopt(model, trace, pymc_model, seed)), stacklevel=3)


def load(path: PathLike) -> Fit:
    """Open a fit that `Fit.save` or `--save` wrote."""
    from nonignorable.reporting import saved

    return Fit(saved.load(path))


def _checked(sampler: str, settings: Settings) -> Settings:
    """Check the run's options before any file is read."""
    choose("sampler", sampler, SAMPLERS)
    general.require(sampler)
    if settings.target_accept is not None and sampler not in ("auto", *BY_NUTS):
        raise InputError(f"target_accept is NUTS's, and the sampler is {sampler!r}. Leave it out.")
    return settings


def _fit(
    model: Model[Any],
    settings: Settings,
    sampler: str,
    pymc_model: Any,
    client: Any,
    progress: bool | None,
) -> Fit:
    with connected(client) as client, progress_bar("Sampling", progress) as advance:
        posterior = sample_posterior(
            model, settings, sampler, pymc_model=pymc_model, client=client, progress=advance
        )
    return _warned(Fit(posterior), stacklevel=4)


def _warned(fit: Fit, stacklevel: int) -> Fit:
    posterior = fit._posterior
    # Exact draws have no convergence to wait for, so their summary is left until it is wanted.
    if not posterior.is_direct:
        for message in fit._convergence_warnings():
            warnings.warn(message, ConvergenceWarning, stacklevel=stacklevel)
    for message in assumption_warnings(posterior):
        warnings.warn(message, AssumptionWarning, stacklevel=stacklevel)
    return fit


def _named_priors(family: str, prior: Any, shift: Any) -> dict[str, Any]:
    """Priors by name. A proportion's lone prior is θ's, or p's if it is a scalar distribution."""
    priors: dict[str, Any] = {}
    if isinstance(prior, Mapping):
        priors = dict(prior)
    elif isinstance(prior, str) and prior == "default":
        pass
    elif prior is not None and family == "shares":
        priors = {"theta" if isinstance(prior, str) and "(" not in prior else "p": prior}
    elif prior is not None and family == "proportion":
        own = translated("p", prior)
        text = describe(own) if isinstance(own, VariableFactory) or not callable(own) else ""
        priors = {"p" if "(" in text and "Dirichlet" not in text else "theta": prior}
    elif prior is not None:
        paper = "'paper', or " if family == "nonresponse" else ""
        raise InputError(
            f"Unknown prior {describe(prior) if callable(prior) else prior!r}. Give {paper}priors "
            "by name, such as {'name': Prior('Gamma', 2, 0.1)} (--prior 'name=Gamma(2, 0.1)')."
        )
    if shift is not None and "shift" in priors:
        raise InputError("The shift has a prior in both shift= and prior=. Keep one.")
    if isinstance(shift, Real | tuple | list) and family != "shares":
        shift = shift_prior(shift)
    return priors if shift is None else priors | {"shift": shift}
