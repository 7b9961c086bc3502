"""From a survey's file, or a whole frame, to a model of a mean and its table."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from nonignorable.data.amounts import ContinuousOutcome, amounts, refuse_constant
from nonignorable.data.design import Design
from nonignorable.data.record import reserve_overall
from nonignorable.data.request import OF_A_SURVEY, Keywords, Request
from nonignorable.data.sample import Sample
from nonignorable.design.resampling import Resampling
from nonignorable.models.base import AsRead, Model
from nonignorable.models.lineage import short_name
from nonignorable.models.mean.frame import checked_frame, frame_columns, has_too_many_outcomes
from nonignorable.models.mean.measurements import Measurements, estimate_means
from nonignorable.models.mean.pfeffermann import PfeffermannMean
from nonignorable.models.mean.predictive import PredictiveMean
from nonignorable.models.mean.survey import SurveyMean
from nonignorable.readers.table import Table, read_table
from nonignorable.support.errors import InputError

_MOST_BLANKS = 0.4
"""The share of a survey's outcomes that may be blank, unless `missing` says what blanks mean."""


_FEWEST = 3
SURVEY_KEYWORDS = Keywords(
    accepted=(*OF_A_SURVEY, "population"),
    only_as={"calibrate": True},
    reasons={
        "calibrate": "Without covariates, a survey's mean always allows for the design.",
        "size": "It describes a whole frame, and this model takes a survey's weights.",
    },
)
FRAME_KEYWORDS = Keywords(
    accepted=("size", "population"),
    only_as={"calibrate": False},
    refusal="The {model} model needs a whole frame, and takes no {keyword}=. {reason} For a "
    "survey, leave out model= (--model).",
    reasons={"calibrate": "It has no design to allow for."},
)
_WITH_SIZE = replace(
    FRAME_KEYWORDS,
    refusal="size= describes a whole frame, and {keyword}= a survey. Leave one of them out.",
)


def read_model(kind: type[Model[Any]] | None, request: Request) -> AsRead:
    """The model that was named, or else the one that suits the file.

    Pfeffermann's is calibrated wherever the file is a survey.
    """
    outcome, survey, size = request.outcome, request.survey, request.size
    assert isinstance(outcome, ContinuousOutcome)
    numbers = []
    if size is not None or not (survey.design.is_weighted_by_fpc or survey.has_second_stage):
        numbers = frame_columns(outcome.column, survey.design, size)
    may_be_survey = size is None and kind in (None, PfeffermannMean)
    by_domain = isinstance(survey.population, str | Mapping | pd.Series)
    if may_be_survey and (
        by_domain or survey.has_second_stage or set(request.given()) & set(OF_A_SURVEY)
    ):
        kind = SurveyMean
    # Asked for by name with N and nothing else, Pfeffermann's method is as its paper has it.
    if survey.has_second_stage and not (kind and issubclass(kind, SurveyMean)):
        raise InputError(
            "A shift or a follow-up is for a survey's nonrespondents, and a whole frame's blanks "
            "are units that were not sampled. Leave out size= and model= (--size, --model)."
        )
    is_open = size is None and (
        kind is None or (kind is PfeffermannMean and survey.population is None)
    )
    if not is_open:  # Otherwise the file must first show which model it is.
        _refuse_other_keywords(kind or PredictiveMean, request)
    if size is None:
        table = survey.read(request.data, outcome, request.where, request.reading)
    else:
        table = read_table(
            request.data,
            numbers=numbers,
            labels=outcome.labels,
            where=request.where,
            options=request.reading,
        )
    if is_open and _is_survey(table, outcome, survey.design, survey.population):
        kind = SurveyMean
    if kind is None:
        rows = table.rows if table.keep is None else table.keep.sum()
        kind = PredictiveMean if survey.population in (None, rows) else PfeffermannMean
    _refuse_other_keywords(kind, request)
    if issubclass(kind, SurveyMean):
        sample = survey.sample(table, outcome)
        measured = _measurements(sample, outcome.column, overall=request.overall)
        return AsRead(kind(measured, request.priors), sample.approached)
    units = checked_frame(
        table, outcome.column, outcome.missing, survey.design, size, survey.population
    )
    return AsRead(kind(units, request.priors))


def _refuse_other_keywords(kind: type[Model[Any]], request: Request) -> None:
    keywords = FRAME_KEYWORDS if request.size is None else _WITH_SIZE
    if issubclass(kind, SurveyMean):
        keywords = SURVEY_KEYWORDS
    request.refuse_all_but(keywords, short_name(kind))


def _measurements(sample: Sample, column: str, *, overall: bool) -> Measurements:
    """Estimate each domain that has some rows."""
    if sample.outcome.size < _FEWEST:
        raise InputError(
            f"Too few sampled units: column {column!r} has {sample.outcome.size} values, "
            f"and a mean needs at least {_FEWEST}."
        )
    refuse_constant(sample.outcome)
    sample = sample.without_empty_domains(f"Domains with no value of {column!r} have no estimate")
    whole = None
    if overall and sample.has_domains:
        reserve_overall(sample.domains, "The domain")
        whole = estimate_means(sample.as_one())
    order = np.lexsort((sample.outcome, -sample.weight, sample.domain))
    chance = np.zeros(order.size)
    if sample.nonsampled_weight is not None:
        chance = 1 / (1 + sample.nonsampled_weight[order])
    return Measurements(
        **vars(sample.account),
        outcome=sample.outcome[order],
        weight=sample.weight[order],
        means=estimate_means(sample),
        whole=whole,
        unanswered=sample.unanswered.weight.size if sample.approached is None else 0,
        designed=sample.plan.declared,
        clustered=sample.plan.layout.cluster is not None or sample.plan.replicates is not None,
        sizes_given=sample.total_given,
        counted=sample.nonsampled_weight is not None,
        resampling=Resampling.of(sample.plan.take(order), chance),
        degrees_of_freedom=sample.plan.degrees_of_freedom(order.size),
    )


def _is_survey(
    table: Table, outcome: ContinuousOutcome, design: Design, population: object
) -> bool:
    """Whether every row is a sampled unit. What is in doubt is left to the frame's checks."""
    kept = np.ones(table.rows, dtype=bool) if table.keep is None else table.keep
    blank = np.isnan(amounts(table, outcome.column, outcome.missing)[0])[kept]
    given = table.numbers(design.weighting)[kept]
    if not blank.any():
        return True
    if population == blank.size or np.isnan(given[blank]).any():
        return False
    if population is not None and outcome.missing:
        return True
    blank, given = blank[given > 0], given[given > 0]
    if not blank.any():
        return True
    chances = given if design.weight is None else 1 / given
    cannot_be_a_frame = chances.max() > 1 or has_too_many_outcomes(int((~blank).sum()), chances)
    return cannot_be_a_frame and (bool(outcome.missing) or bool(blank.mean() < _MOST_BLANKS))
