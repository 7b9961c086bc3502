"""Read a sample that has covariates: by itself, or beside the frame of its population."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from nonignorable.data.covariates.columns import CovariateColumns
from nonignorable.data.covariates.frame import FrameFile, PopulationFrame, identifiers
from nonignorable.data.covariates.poststrata import Poststrata
from nonignorable.data.covariates.recipe import Recipe
from nonignorable.data.covariates.variables import Variables, of_sample, positions_among
from nonignorable.data.formulas.formula import Formula
from nonignorable.data.groups import column_names, groups
from nonignorable.data.request import Request
from nonignorable.data.sample import Sample
from nonignorable.data.survey import Survey
from nonignorable.data.tally import RowTally
from nonignorable.readers.filters import Filter
from nonignorable.readers.labels import Labels
from nonignorable.readers.table import Table, read_table
from nonignorable.support.errors import InputError


def parsed_formula(request: Request) -> Formula:
    """The formula, which is the intercept alone if none was given."""
    text = "1" if request.covariates is None else request.covariates
    return Formula.parse(text, request.outcome.column)


def read_alone(request: Request, formula: Formula) -> Sample:
    """The sample, whose own file settles which covariates are amounts."""
    survey = request.survey
    numbers, labels = survey.columns(request.outcome)
    columns = CovariateColumns(
        formula, numbers=numbers, labels=labels, patterns=survey.design.patterns
    )
    table, amounts = columns.read(request.data, request.where, request.reading)
    return survey.sample(table, request.outcome, partial(columns.without_blanks, amounts=amounts))


def read_population(request: Request, formula: Formula) -> PopulationFrame:
    """The frame, which settles the domains, N, and which covariates are amounts."""
    file = FrameFile(request.frame, request.frame_count, request.frame_weight, request.unit)
    options = file.options_from(request.data, request.reading)
    return file.read(formula, _by(request), _conditions(request), options)


def recipe_of(request: Request, formula: Formula, poststrata: Poststrata) -> Recipe:
    """What is needed to code another frame later."""
    rows = np.arange(poststrata.count.size, poststrata.rows)
    return Recipe.of(
        poststrata.variables.take(rows),
        rows.size,
        formula=formula.text,
        by=tuple(_by(request)),
        where=tuple(_conditions(request)),
        frame_count=request.frame_count,
        frame_weight=request.frame_weight,
    )


def _conditions(request: Request) -> Sequence[str]:
    return parsed.texts if (parsed := Filter.parse(request.where)) else ()


def _by(request: Request) -> list[str]:
    return [str(name) for name in column_names(request.survey.by)]


def read_beside(
    request: Request, formula: Formula, frame: PopulationFrame
) -> tuple[Sample, Poststrata]:
    """The sample in the frame's domains, and the rows of both. Its account covers both files."""

    def covariates(tally: RowTally) -> Variables:
        if request.unit is None:
            return of_sample(tally, frame.variables)
        return by_identifier(tally, request.unit, frame)

    by, survey = _by(request), replace(request.survey, by=None)
    table = _sample_table(request, survey, frame)
    sample = survey.sample(table, request.outcome, covariates, has_frame=True)
    poststrata = Poststrata(frame, sample.variables, sample.outcome.size, by)
    facts = {"Covariates": formula.text, "Frame": frame.phrase}
    if by:
        facts["Domains"] = f"{poststrata.population.size:,}, by {' and '.join(by)}"
    facts["Population N"] = "unknown, since the frame's numbers are shares or scaled weights"
    if frame.counts_units:
        facts["Population N"] = f"{poststrata.population.sum():,.0f} (from the frame)"
    notes = []
    if sample.not_applicable:
        notes.append(
            "Rows that are not applicable were dropped from the sample alone, and the "
            "estimates are for the whole frame. Give a frame of the units that they apply to."
        )
    account = replace(sample.account, domains=poststrata.domains.levels)
    account = account._with(facts=facts, notes=[*notes, *frame.notes, *poststrata.doubts])
    domain = poststrata.domains.codes[poststrata.count.size :]
    population = poststrata.population
    sample = replace(
        sample,
        account=account,
        has_domains=bool(by),
        domain=domain,
        population=population,
        represented=population,
    )
    return sample, poststrata


def _sample_table(request: Request, survey: Survey, frame: PopulationFrame) -> Table:
    """The sample's covariates are read as the frame's were. With identifiers, it need have none."""
    numbers, labels = survey.columns(request.outcome)
    covariates = [*frame.variables.numbers, *frame.variables.labels]
    if request.unit is not None:
        (labels if isinstance(frame.identifiers, Labels) else numbers).append(request.unit)
    return read_table(
        request.data,
        numbers=[*numbers, *frame.variables.numbers],
        labels=[*labels, *frame.variables.labels],
        optional=[name for name in covariates if request.unit and name not in numbers + labels],
        patterns=survey.design.patterns,
        where=request.where,
        options=request.reading,
    )


def by_identifier(tally: RowTally, unit: str, frame: PopulationFrame) -> Variables:
    """The frame's covariates for each row of the sample. Any that the sample has are compared."""
    known = frame.identifiers
    own = identifiers(tally, unit, as_numbers=not isinstance(known, Labels))
    if isinstance(known, Labels) and isinstance(own, Labels):
        wanted = np.where(own.codes < 0, -1, positions_among(own, known)[own.codes])
        rows = pd.Index(known.codes).get_indexer(wanted)
    else:
        rows = pd.Index(known).get_indexer(own)
    absent = np.flatnonzero((rows < 0) & tally.kept)
    for row in absent[:1]:
        text = own.levels[own.codes[row]] if isinstance(own, Labels) else f"{own[row]:.0f}"
        others = f" ({absent.size:,} such rows)" if absent.size > 1 else ""
        raise InputError(
            f"Column {unit!r} has {text!r} in {tally.table.locate(row)} of the sample{others}, "
            "and the frame has no such unit. Add it to the frame, or correct the identifier."
        )
    found = frame.variables.take(rows)
    _note_disagreements(tally, found)
    return found


def _note_disagreements(tally: RowTally, found: Variables) -> None:
    differing = {}
    for name, values in found.numbers.items():
        if tally.table.has(name):
            own = tally.table.numbers(name)
            differing[name] = ~np.isnan(own) & ~np.isclose(own, values, rtol=1e-4, atol=0)
    for name, labels in found.labels.items():
        if tally.table.has(name):
            given = groups(tally, name)
            codes = positions_among(given, labels)[given.codes]
            differing[name] = (given.codes >= 0) & (codes != labels.codes)
    for name, differs in differing.items():
        if (rows := np.flatnonzero(differs & tally.kept)).size:
            tally.notes.append(
                f"Column {name!r} differs between the sample and the frame for {rows.size:,} of "
                f"the units, first in {tally.table.locate(rows[0])}. The frame's values were used. "
                "Check that the identifiers mean the same in both."
            )
