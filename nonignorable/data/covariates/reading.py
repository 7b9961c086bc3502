"""Read a sample that has covariates: by itself, or beside the frame of its population."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial

import numpy as np

from nonignorable.data.covariates.codes import check_codes
from nonignorable.data.covariates.columns import CovariateColumns, is_declared_factor, note_types
from nonignorable.data.covariates.frame import FrameFile, PopulationFrame, of_both_files
from nonignorable.data.covariates.matching import by_identifier, by_labels, share_the_filter
from nonignorable.data.covariates.poststrata import Poststrata
from nonignorable.data.covariates.recipe import Recipe
from nonignorable.data.covariates.variables import Variables
from nonignorable.data.formulas.formula import Formula
from nonignorable.data.groups import column_names
from nonignorable.data.request import Request
from nonignorable.data.sample import Sample
from nonignorable.data.survey import Survey
from nonignorable.data.tally import RowTally
from nonignorable.readers.filters import columns_in, conditions_of, filter_name
from nonignorable.readers.labels import Labels, fold
from nonignorable.readers.request import NotTheData
from nonignorable.readers.table import Source, Table, is_piped, name_of, read_table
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


def recipe_of(request: Request, formula: Formula, poststrata: Poststrata) -> Recipe:
    """What is needed to code another frame later."""
    rows, sizes = np.arange(poststrata.count.size, poststrata.rows), request.survey.population
    # A file of estimates has a row for each area, and so can be a frame.
    counted_by = sizes if request.se and isinstance(sizes, str) else request.frame_count
    return Recipe.of(
        poststrata.variables.take(rows),
        rows.size,
        formula=formula.text,
        by=tuple(_by(request)),
        where=tuple(conditions_of(request.where)),
        frame_count=counted_by,
        frame_weight=request.frame_weight,
    )


def _by(request: Request) -> list[str]:
    return [str(name) for name in column_names(request.survey.by)]


def read_beside(
    request: Request, formula: Formula, *, keep_other_areas: bool
) -> tuple[Sample, Poststrata]:
    """The sample in the frame's domains, and the rows of both. Its account covers both files.

    Sampled rows outside its population are dropped, unless the model can `keep_other_areas`.
    """

    def covariates(tally: RowTally) -> Variables:
        tallies.append(tally)
        if request.unit is None:
            return by_labels(tally, frame, formula, by, keep_others=keep_other_areas)
        return by_identifier(tally, request.unit, frame, by)

    by, survey = _by(request), replace(request.survey, by=None)
    tallies: list[RowTally] = []
    frame, table = _both_files(request, formula, survey)
    with in_the_sample(request.data, beside=request.frame):
        check_codes(table, frame, of_both_files(conditions_of(request.where), formula, by))
        frame, is_member = _with_narrowing(request, formula, frame, table, keep_other_areas)
        if request.unit is not None:
            share_the_filter(table, request.unit, frame)
        sample = survey.sample(table, request.outcome, covariates, has_frame=True)
    facts = {"Covariates": formula.text, "Frame": frame.phrase}
    if sample.not_applicable:
        note = (
            "Rows that are not applicable were dropped from the sample alone, and the "
            "estimates are for the whole frame. Give a frame of the units that they apply to."
        )
        sample = replace(sample, account=sample.account._with(notes=[note]))
    with naming_both(request):
        return in_its_domains(sample, frame, by, facts, is_member[tallies[0].kept])


def in_its_domains(
    sample: Sample,
    frame: PopulationFrame,
    by: list[str],
    facts: dict[str, str],
    is_member: np.ndarray | None = None,
) -> tuple[Sample, Poststrata]:
    """The sample in a frame's domains, with these `facts` too in its account."""
    is_member = np.ones(sample.outcome.size, dtype=bool) if is_member is None else is_member
    poststrata = Poststrata(frame, sample, by, is_member)
    facts = dict(facts)
    if by:
        facts["Domains"] = f"{poststrata.in_frame.sum():,}, by {' and '.join(by)}"
    if frame.phrase:
        facts["Population N"] = "unknown, since the frame's numbers are shares or scaled weights"
        if frame.counts_units:
            size = poststrata.population[poststrata.in_frame].sum()
            facts["Population N"] = f"{size:,.0f} (from the frame)"
    account = replace(sample.account, domains=poststrata.domains.levels)
    sample = replace(
        sample,
        account=account._with(facts=facts, notes=[*frame.notes, *poststrata.doubts]),
        has_domains=bool(by),
        domain=poststrata.domains.codes[poststrata.count.size :],
        population=poststrata.population,
        represented=poststrata.population,
    )
    return sample, poststrata


@contextmanager
def naming_both(request: Request) -> Iterator[None]:
    """An error that concerns the two files together names each that has a name."""
    try:
        yield
    except InputError as error:
        files = {"sample": request.data, "frame": request.frame}
        named = [f"The {role} is {name}." for role, own in files.items() if (name := name_of(own))]
        raise InputError(" ".join([str(error), *named])) from error


@contextmanager
def in_the_sample(source: Source, beside: Source | None = None) -> Iterator[None]:
    """An error in the sample's file names it, and any frame that it was held against."""
    try:
        yield
    except InputError as error:
        start = f"In the sample, {name_of(source)}: " if name_of(source) else ""
        end = f" The frame is {name_of(beside)}." if name_of(beside) else ""
        raise InputError(f"{start}{error}{end}") from error


def _both_files(
    request: Request, formula: Formula, survey: Survey
) -> tuple[PopulationFrame, Table]:
    """The frame settles which covariates are amounts, unless the sample declares a factor."""
    file = FrameFile(
        request.frame,
        request.frame_count,
        request.frame_weight,
        request.unit,
        request.frame_where,
        request.frame_sheet,
    )
    options = file.options_from(request.data, request.reading)
    frame = file.read(formula, _by(request), conditions_of(request.where), options)
    with in_the_sample(request.data):
        table = _sample_table(request, formula, survey, frame)
    amounts = filter(table.has, frame.variables.numbers)
    factors = [name for name in amounts if is_declared_factor(table, formula, name)]
    if factors and (is_piped(request.data) or is_piped(file.source)):
        raise InputError(
            f"Column {factors[0]!r} is a factor in the sample, and numbers in the frame. Write "
            f"C({filter_name(factors[0])}) for a factor, "
            f"or I({filter_name(factors[0])}) for a slope."
        )
    noted = table.notes
    note_types(table, formula.with_factors(frame.variables.labels), factors)
    if not factors:
        return frame, table
    frame, again = _both_files(request, formula.with_factors(factors), survey)
    again.notes += table.notes[len(noted) :]
    return frame, again


def _with_narrowing(
    request: Request, formula: Formula, frame: PopulationFrame, table: Table, keep_others: bool
) -> tuple[PopulationFrame, np.ndarray]:
    """Find the sampled rows that satisfy the frame's own conditions, other than on the domains."""
    header, by = set(map(fold, table.header)), set(map(fold, _by(request)))
    is_member = np.ones(table.rows, dtype=bool)
    for text in conditions_of(request.frame_where) if request.unit is None else ():
        names = columns_in(text)
        if names <= by or not names <= header:
            continue
        kept = np.ones_like(is_member) if table.keep is None else table.keep
        satisfies = _satisfying(request, table, text)
        if satisfies[kept].all():
            continue
        if not keep_others and is_piped(request.data):
            raise InputError(
                f"The filter {text!r} cannot be tried on a sample that is piped in. Give it as "
                "where= (--where), or give the sample as a file."
            )
        if not keep_others and satisfies[kept].any():
            table.keep = kept & satisfies
            continue
        is_member &= satisfies
        note = (
            f"The filter {text!r} was applied to the frame alone. Sampled rows that fail it help "
            "to fit the regression, in which its column has no term. If the outcome may differ "
            "by it, put it in the formula, or filter the sample too with where= (--where)."
        )
        notes = [] if names <= {*map(fold, formula.columns), *by} else [note]
        frame = replace(frame, narrowed=frame.narrowed | names, notes=[*frame.notes, *notes])
    return frame, is_member


def _satisfying(request: Request, table: Table, condition: str) -> np.ndarray:
    """Which of the sample's rows are known to satisfy a condition."""
    if not is_piped(request.data):
        with suppress(InputError):
            outcome = [request.outcome.column]
            again = read_table(
                request.data, labels=outcome, where=condition, options=request.reading
            )
            assert again.keep is not None
            return again.keep[: table.rows]
    return np.zeros(table.rows, dtype=bool)


def _sample_table(
    request: Request, formula: Formula, survey: Survey, frame: PopulationFrame
) -> Table:
    """The sample's covariates are read as the frame's were. Some may be in the frame alone."""
    numbers, labels = survey.columns(request.outcome)
    covariates = [*frame.variables.numbers, *frame.variables.labels]
    if request.unit is not None:
        (labels if isinstance(frame.identifiers, Labels) else numbers).append(request.unit)
    where = conditions_of(request.where)
    shared = of_both_files(where, formula, _by(request))
    own = [text for text in where if text not in shared]
    try:
        return read_table(
            request.data,
            numbers=[*numbers, *frame.variables.numbers],
            labels=[*labels, *frame.variables.labels],
            optional=[name for name in covariates if name not in numbers + labels],
            patterns=survey.design.patterns,
            where=own,
            where_possible=shared,
            options=request.reading,
        )
    except NotTheData as error:
        if not any(columns_in(text) <= set(map(fold, frame.header)) for text in own):
            raise
        hint = "To filter the frame alone, give frame_where= (--frame-where)."
        raise InputError(f"{error} {hint}") from error
