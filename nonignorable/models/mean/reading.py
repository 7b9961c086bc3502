"""Tell a survey's file from a whole frame."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from nonignorable.data.amounts import amounts
from nonignorable.data.continuous import ContinuousOutcome
from nonignorable.data.design import Design
from nonignorable.data.groups import column_names
from nonignorable.data.stages import fpc_stages
from nonignorable.data.survey import Survey
from nonignorable.models.mean.frame import frame_columns, has_too_many_outcomes
from nonignorable.readers.options import ReadOptions
from nonignorable.readers.table import Source, Table, read_table
from nonignorable.support.errors import InputError

_MOST_BLANKS = 0.4
"""The share of a survey's outcomes that may be blank, unless `missing` says what blanks mean."""


def survey_keywords(outcome: ContinuousOutcome, survey: Survey) -> list[str]:
    """Those that were given, of the keywords that only a survey takes."""
    design = survey.design
    given = {
        "by": column_names(survey.by),
        "not_applicable": outcome.not_applicable,
        "population": isinstance(survey.population, str | Mapping | pd.Series),
        "strata": column_names(design.strata),
        "cluster": column_names(design.cluster),
        "fpc": fpc_stages(design.fpc),
        "replicates": design.replication,
    }
    return [name for name, value in given.items() if value]


def read_for_mean(
    data: Source,
    outcome: ContinuousOutcome,
    survey: Survey,
    size: str | None,
    where: str | Sequence[str] | None,
    options: ReadOptions,
) -> Table:
    """The columns that a survey or a frame needs. Standard input can be read only once."""
    numbers = frame_columns(outcome.column, survey.design, size)
    if size is None:
        return survey.read(data, where, options, numbers=outcome.numbers, labels=outcome.labels)
    if keywords := survey_keywords(outcome, survey):
        raise InputError(
            f"size= describes a whole frame, and {keywords[0]}= a survey. Leave one of them out."
        )
    return read_table(data, numbers=numbers, labels=outcome.labels, where=where, options=options)


def is_survey(table: Table, outcome: ContinuousOutcome, design: Design, population: object) -> bool:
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
