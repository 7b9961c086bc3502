"""Which model a request means, and how its rows are to be read."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from nonignorable.data.aggregates import NOT_APPLICABLE, ROW, AggregatedOutcome, with_numbered_rows
from nonignorable.data.amounts import ContinuousOutcome
from nonignorable.data.groups import column_names
from nonignorable.data.known import lists_overall
from nonignorable.data.outcome import Coding, several
from nonignorable.data.request import OF_COVARIATES, Request
from nonignorable.models.base import AsRead, Model
from nonignorable.models.evidence.model import split
from nonignorable.models.evidence.reading import with_evidence
from nonignorable.models.lineage import STOCK
from nonignorable.models.nonresponse import follow_up
from nonignorable.models.nonresponse.table import Areas
from nonignorable.models.proportion.base import BinnedSample
from nonignorable.models.proxy.base import ProxyModel
from nonignorable.models.registry import find_model
from nonignorable.models.regression.base import RegressionModel
from nonignorable.models.regression.multinomial.logistic import NonignorableMultinomial
from nonignorable.readers.table import naming
from nonignorable.support.errors import InputError

_OF_THE_DESIGN = ("strata", "cluster", "fpc", "replicates")
_OF_THE_SELECTION_MODEL = {
    *("shift", "binning", "bins"),
    *("theta", "p", "mu_p", "tau_p"),
    *("gibbs", "interweaving", "reweighted"),
}
"""Keywords, priors and samplers that no regression has."""


def model_class(function: str, name: str | None, request: Request, sampler: str) -> Any:
    """The class that `name` means beside the other keywords, or None if the file must decide."""
    link = {"mean": "linear", "proportion": "logistic", "shares": "multinomial"}[function]
    if name in (None, "nonignorable", "ignorable") and _is_a_regression(function, request, sampler):
        # Without weights, the nonignorable regression is the ignorable one.
        is_weighted = request.survey.design.is_weighted or request.se is not None
        name = f"{'nonignorable' if is_weighted and name != 'ignorable' else 'ignorable'}_{link}"
    elif function == "mean" and name in ("nonignorable", "ignorable"):
        name = f"{name}_{link}"
    return None if name is None and function == "mean" else find_model(function, str(name))


def _is_a_regression(function: str, request: Request, sampler: str) -> bool:
    """The selection model pools weighted shares, but cannot give several columns their effects."""
    given = set(request.given())
    if given & {*OF_COVARIATES, "neighbours", "se"} or (request.pool and function != "proportion"):
        return True
    is_beyond_it = len(column_names(request.survey.by)) > 1 or not request.survey.design.is_weighted
    needs_it = {*given, *request.priors, sampler} & _OF_THE_SELECTION_MODEL
    has_evidence = request.survey.follow_up is not None or request.known is not None
    if has_evidence or not request.survey.design.is_weighted:
        needs_it -= {"shift"}
    return request.pool and is_beyond_it and not needs_it


def read_model(
    kind: Any, request: Request, without_covariates: Callable[[Any, Request], AsRead]
) -> Model[Any]:
    """The model with its table, and with a second stage if anything is known beyond it."""
    second, first = split(request.priors)
    marks, known = request.survey.follow_up, request.known
    if marks is None and known is None and _needs_no_second_stage(kind, request, set(second)):
        return _of_a_family(kind, request, without_covariates).model
    has_nonrespondents = marks is not None or "shift" in second
    if (has_nonrespondents and request.se) or (marks and request.trials):
        raise InputError(
            f"With {'se' if request.se else 'trials'}=, a row sums up several people, and does not "
            "show who answered. Give one row a person, or leave out shift= and follow_up=."
        )
    # The proxy model takes a shift only for those who refuse twice, and says so of any other.
    is_refused = marks is None and kind is not None and issubclass(kind, ProxyModel)
    request = replace(
        request,
        outcome=replace(request.outcome, nonrespondents=is_refused and has_nonrespondents),
        survey=replace(request.survey, has_second_stage=has_nonrespondents),
        priors=first,
        overall=request.overall or lists_overall(known),
    )
    read = _of_a_family(kind, request, without_covariates)
    with naming(request.data):
        return with_evidence(read.model, read.approached, known, second)


def _needs_no_second_stage(kind: Any, request: Request, priors: set[str]) -> bool:
    """A proportion's selection model states one shift for itself, and so may a modeler's class."""
    if "shift" not in priors or kind is None:
        return "shift" not in priors
    states_it = kind.family == "proportion" and issubclass(kind, BinnedSample)
    is_own_prior = kind not in STOCK and not request.outcome.nonrespondents
    return (states_it and priors == {"shift"}) or is_own_prior


def _of_a_family(
    kind: Any, request: Request, without_covariates: Callable[[Any, Request], AsRead]
) -> AsRead:
    """Where there are two files, the family's reader says which an error is in.

    Readers of formulas are imported here, since their library takes as long as a plain fit does.
    """
    is_regression = kind is not None and issubclass(kind, RegressionModel | NonignorableMultinomial)
    with naming(request.data if request.frame is None else None):
        if request.se is not None and is_regression:
            request = _of_estimates(request)
        elif request.trials is not None:
            request = _of_counts(request, is_regression and not request.survey.has_second_stage)
        if kind is not None and issubclass(kind, ProxyModel):
            from nonignorable.models.proxy import reading as proxy

            return proxy.read_model(kind, request)
        if is_regression:
            from nonignorable.models.regression import reading as regression

            return regression.read_model(kind, request)
        return without_covariates(kind, request)


def of_areas(
    areas: Areas,
    name: str | None,
    priors: Mapping[str, Any],
    evidence: tuple[np.ndarray | None, object],
    choose: Callable[[Areas, str | None, Mapping[str, Any]], Model[Any]],
) -> Model[Any]:
    """A model of counts by area, given any follow-up's counts and any known figures."""
    (followed, known), (second, first) = evidence, split(priors)
    if followed is None and known is None and set(second) <= {"shift"}:
        return choose(areas, name, priors)
    name = name or ("sensitivity" if second or known is not None else "nonignorable")
    if name == "sensitivity":
        respondents = choose(areas, "ignorable", first)
        return with_evidence(respondents, follow_up.as_people(areas, followed), known, second)
    if name == "ignorable" and followed is None:
        return with_evidence(choose(areas, name, priors), None, known, {})
    if name != "nonignorable" or followed is None or known is not None or set(second) - {"shift"}:
        raise InputError(
            f"The {name} model cannot take this evidence. A follow-up informs 'nonignorable', "
            "known figures benchmark 'ignorable', and 'sensitivity' takes both, and sd_shift."
        )
    counts = follow_up.as_evidence(followed, second.get("shift"))
    return choose(replace(areas, follow_up=counts), name, first)


def _aggregated(request: Request, keyword: str) -> AggregatedOutcome:
    given = request.outcome
    if isinstance(given, Coding) and (several(given.event) or several(given.other)):
        raise InputError(
            f"With {keyword}=, the outcome is a number, and not an answer. Leave out event= and "
            "other=."
        )
    codes = ContinuousOutcome.of(given.column, given.missing, given.not_applicable)
    is_share = isinstance(given, Coding)
    return AggregatedOutcome(**vars(codes), se=request.se, trials=request.trials, is_share=is_share)


def _of_estimates(request: Request) -> Request:
    """Each area has an effect of its own, and without `by` each row is one."""
    design = [name for name in request.given() if name in _OF_THE_DESIGN]
    design += ["weight= or probability"] if request.survey.design.is_weighted else []
    if design:
        raise InputError(
            f"{design[0]}= does not go with se=, since direct estimates and their standard errors "
            "already allow for the design. Leave it out. Give the areas' sizes as population=."
        )
    request = replace(request, outcome=_aggregated(request, "se"), pool=True)
    if column_names(request.survey.by):
        return request
    if request.frame is not None or request.neighbours is not None:
        raise InputError("Each row is an area's estimate. Name the areas' column as by= (--by).")
    survey = replace(request.survey, by=ROW)
    return replace(request, data=with_numbered_rows(request.data), survey=survey)


def _of_counts(request: Request, is_regression: bool) -> Request:
    """Groups stay whole in a regression that has no design. All else needs a row for each unit."""
    counts, given = _aggregated(request, "trials"), request.given()
    if "unit" in given:
        raise InputError("With trials=, a row is a group, and no one unit. Leave out unit=.")
    has_design = request.survey.design.is_weighted or set(given) & set(_OF_THE_DESIGN)
    if is_regression and not (has_design or request.calibrate):
        return replace(request, outcome=counts)
    outside = [NOT_APPLICABLE] if counts.not_applicable else []
    coding = Coding(counts.column, None, (), outside, request.outcome.nonrespondents)
    return replace(request, data=counts.as_units(request.data), outcome=coding)
