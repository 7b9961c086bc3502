"""Read another population's frame, and code it as a fitted regression's own frame was."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import product
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from nonignorable.data.covariates.cell_means import CellMeans
from nonignorable.data.covariates.cells import Counts
from nonignorable.data.covariates.frame import FrameFile, PopulationFrame
from nonignorable.data.covariates.groupings import columns_by_name
from nonignorable.data.covariates.poststrata import refuse_totals
from nonignorable.data.covariates.ranges import in_smaller_units
from nonignorable.data.covariates.recipe import Recipe
from nonignorable.data.covariates.terms import code_again
from nonignorable.data.covariates.variables import Predictors, Variables, positions_among
from nonignorable.data.formulas.formula import Formula
from nonignorable.data.formulas.varying import INTERCEPT, WALK
from nonignorable.data.groups import Columns, column_names, crossed, with_unsampled
from nonignorable.data.record import OVERALL, reserve_overall
from nonignorable.models.lineage import is_stock
from nonignorable.models.regression.new_levels import places_on_the_map
from nonignorable.models.regression.population import Population
from nonignorable.models.regression.sums import why_not_linear
from nonignorable.models.regression.table import ESTIMATES, RegressionData
from nonignorable.readers.labels import Labels
from nonignorable.readers.request import NotTheData
from nonignorable.support import limits
from nonignorable.support.errors import InputError, listing

if TYPE_CHECKING:
    from nonignorable.models.regression.base import RegressionModel

_SYNTHETIC = (
    "The fit has no term for these domains, so their intervals assume that its covariates and "
    "groupings explain every difference between them, and are too narrow if not."
)
_SIZES_AS_EXACT = (
    "The areas' sizes are the sums of their weights, and are taken as exact here. So totals and "
    "sums of areas are too precise. If the sizes are known, give them as frame_count=."
)


@dataclass(frozen=True, eq=False, kw_only=True)
class OtherFrame:
    """The units to predict, and what a reader must be told of them."""

    population: Population
    domains: tuple[str, ...]
    n: np.ndarray
    new_levels: list[tuple[str, ...]]
    """For each grouping, the levels that the fit lacks. They are numbered after its own."""
    facts: dict[str, str]
    notes: list[str]


def read_other_frame(model: RegressionModel, file: FrameFile, by: Columns) -> OtherFrame:
    """With no `by`, the domains go by the fit's own columns."""
    data, recipe = model.data, model.data.recipe
    assert recipe is not None
    formula = Formula.parse(recipe.formula).with_amounts(recipe.amounts)
    names = list(recipe.by) if by is None else [str(name) for name in column_names(by)]
    frame = _read(model, formula, file, names)
    sample = recipe.sample()
    with _in_the_frame(file):
        refuse_totals(frame, sample)
        variables, count = _merged(frame, _in_the_fits_levels(frame, sample, formula))
    reported = _crossed(variables, names, count.size)
    order = np.argsort(reported.codes, kind="stable")
    variables, count, domain = variables.take(order), count[order], reported.codes[order]
    reserve_overall(reported.levels if names else (), "The domain")
    limits.enforce("domains", len(reported.levels), limits.DOMAINS, "Group by coarser columns.")

    with _in_the_frame(file):
        rows, new_levels, notes = _coded(model, formula, sample, variables, count)
        _refuse_means(model, formula, frame, variables, domain, count)
        frame, count = _as_areas(data, frame, rows, domain, count)
    notes += in_smaller_units(sample.numbers, variables.numbers)
    notes += _counts_renamed(data, recipe, frame)
    size = np.maximum(np.rint(np.bincount(domain, count)), 1)
    sample_domain = _sample_domains(recipe, variables, names, domain, reported.levels)
    n = np.full(size.size, np.nan)
    if sample_domain is not None and data.rows_are != ESTIMATES:
        n = np.bincount(sample_domain + 1, data.units, size.size + 1)[1:].astype(int)
    is_counted = data.counted and not frame.is_survey and _is_own_frame(data, rows, count)
    is_counted = is_counted and n.sum() == data.units.sum() and bool((n <= size).all())
    if not _have_terms(data, formula, names, rows.domain, domain):
        notes.append(_SYNTHETIC)
    facts = {"Frame": frame.phrase, "Population N": "unknown"}
    if frame.counts_units:
        facts["Population N"] = f"{size.sum():,.0f} (from the frame)"
    facts["Domains"] = f"{size.size:,}, by {' and '.join(names)}" if names else "the whole frame"
    population = Population(
        rows=rows,
        count=count,
        domain=domain,
        size=size if frame.counts_units else np.full(size.size, np.nan),
        size_error=frame.size_error,
        from_survey=frame.is_survey,
        sample_domain=sample_domain if is_counted else None,
        has_overall=bool(names) and frame.counts.sizes_domains,
        in_frame=np.ones(size.size, dtype=bool),
    )
    return OtherFrame(
        population=population,
        domains=reported.levels,
        n=n,
        new_levels=new_levels,
        facts=facts,
        notes=[*frame.notes, *notes, *population.thin_domains(reported.levels)],
    )


@contextmanager
def _in_the_frame(file: FrameFile) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(file.said_of_it(str(error))) from error


def _read(
    model: RegressionModel, formula: Formula, file: FrameFile, by: list[str]
) -> PopulationFrame:
    """The frame, with whichever it has of the fit's counts, and of domains that have no effects."""
    recipe = model.data.recipe
    assert recipe is not None
    files, groupings = [file], [recipe.by]
    if file.count is None and file.weight is None:
        files.insert(0, replace(file, count=recipe.frame_count, weight=recipe.frame_weight))
    if model.data.domain_group is None and is_stock(model):
        groupings.append(())
    *fuller, (plainest, fewest) = product(files, groupings)
    for own, names in fuller:
        try:
            return own.read(formula, by, recipe.where, {}, names)
        except InputError as error:
            if not isinstance(error.__cause__, NotTheData):  # It is not that a column is absent.
                raise
    return plainest.read(formula, by, recipe.where, {}, fewest)


def _refuse_means(
    model: RegressionModel,
    formula: Formula,
    frame: PopulationFrame,
    variables: Variables,
    domain: np.ndarray,
    count: np.ndarray,
) -> None:
    """Refuse a table of cells' means, unless the regression is a straight line in them.

    Rows with no counts, or with round values, are cases that a user asks about, and no means.
    """
    assert model.data.recipe is not None
    sample = model.data.recipe.sample()
    are_round = not any((variables.numbers[name] % 1).any() for name in sample.numbers)
    if model.data.rows_are == ESTIMATES or are_round or not frame.has_counts:
        return
    names = variables.labels.keys() & sample.labels.keys()
    theirs, ours = (
        Variables({name: own.numbers[name] for name in sample.numbers}, {})
        for own in (variables, sample)
    )
    for name in names:
        theirs.labels[name], ours.labels[name] = variables.labels[name], sample.labels[name]
    domains = np.append(domain, np.zeros(model.data.outcome.size, dtype=int))
    means = CellMeans.find(frame, theirs.joined(ours), domains, count)
    means.refuse_a_curve(formula, why_not_linear(model))


def _as_areas(
    data: RegressionData,
    frame: PopulationFrame,
    rows: Predictors,
    domain: np.ndarray,
    count: np.ndarray,
) -> tuple[PopulationFrame, np.ndarray]:
    """A row for each area of a model of areas is no unit. It has the fit's size, or else none."""
    fitted, columns = rows.domain, Variables(dict(zip(rows.terms, rows.columns.T, strict=True)), {})
    if data.rows_are == ESTIMATES and data.is_share and columns.varying_within(fitted):
        raise InputError(
            "A covariate has several values in one area, and the fit is of whole areas' shares. "
            "Give one value for each area."
        )
    is_of_areas = len(data.frame) == len(data.domains) > 1 or data.rows_are == ESTIMATES
    if frame.has_counts or not is_of_areas or np.unique(fitted).size < count.sum():
        return frame, count
    if data.sizes_domains and fitted.max() < len(data.domains) and data.in_frame[fitted].all():
        sizes = np.bincount(data.frame.domain, data.count)[fitted]
        notes = [] if data.estimated_sizes is None else [_SIZES_AS_EXACT]
        counts = Counts(counts_units=not np.isnan(data.population).any())
        phrase = f"{count.size:,} areas, with the fit's own sizes"
        return replace(frame, counts=counts, has_counts=True, phrase=phrase, notes=notes), sizes
    if domain.max() + 1 < domain.size:
        raise InputError(
            "Each row is an area, and they cannot be added up without their sizes. Name the column "
            "of those as frame_count=."
        )
    counts = Counts(counts_units=False, sizes_domains=False)
    return replace(frame, counts=counts, phrase=f"{count.size:,} areas"), count


def _counts_renamed(data: RegressionData, recipe: Recipe, frame: PopulationFrame) -> list[str]:
    """A note if the frame lacks the fit's column of counts, and another column may hold them."""
    column = recipe.frame_count or recipe.frame_weight
    has_others = len(frame.header) > len({*frame.variables.numbers, *frame.variables.labels})
    is_large = frame.count.size > max(data.count.sum() / 2, 10 * data.count.size)
    if column is None or frame.has_counts or is_large or not has_others:
        return []
    keyword = "frame_count" if recipe.frame_count else "frame_weight"
    return [
        f"This frame lacks the fit's column {column!r}, so each of its {frame.count.size:,} rows "
        f"was taken as one unit. If another column says how many a row stands for, give {keyword}=."
    ]


def _in_the_fits_levels(frame: PopulationFrame, sample: Variables, formula: Formula) -> Variables:
    """The frame's columns. A factor has the fit's levels, and a grouping any others among them."""
    for name in sorted(sample.numbers.keys() - frame.variables.numbers.keys()):
        raise InputError(
            f"Column {name!r} holds categories, and the fit took it as an amount. Give its numbers."
        )
    variables = frame.variables.take(frame.count > 0).with_used_levels()
    labels = dict(variables.labels)
    for name in labels.keys() & sample.labels.keys():
        own, fitted = labels[name], sample.labels[name]
        positions = positions_among(own, fitted)[:-1]
        new = tuple(own.levels[level] for level in np.flatnonzero(positions < 0))
        if new and name in formula.variables and name not in sample.numbers:
            raise InputError(
                f"Column {name!r} has {listing(new, 5)}, and the fit has only "
                f"{listing(fitted.levels, 8)}. Nothing says how those differ. Spell them alike, "
                "merge them with another level, or leave them out."
            )
        positions[positions < 0] = len(fitted.levels) + np.arange(len(new))
        levels = (*fitted.levels, *new)
        ordered = with_unsampled(Labels(np.empty(0, int), fitted.levels), list(new)).levels
        positions = pd.Index(ordered).get_indexer(levels).astype(np.int32)[positions]
        labels[name] = Labels(positions[own.codes], ordered)
    return replace(variables, labels=labels)


def _merged(frame: PopulationFrame, variables: Variables) -> tuple[Variables, np.ndarray]:
    """One row for each set of units that are alike, unless the rows are a survey's."""
    count = frame.count[frame.count > 0]
    if frame.is_survey:
        return variables, count
    cell = variables.cells(count.size)
    return variables.take(np.unique(cell, return_index=True)[1]), np.bincount(cell, count)


def _crossed(variables: Variables, names: list[str], rows: int) -> Labels:
    """The combinations of those columns that occur."""
    if not names:
        return Labels(np.zeros(rows, dtype=np.int32), (OVERALL,))
    labels = crossed({name: variables.labels[name] for name in names})
    return labels.without(labels.counts() == 0)


def _numbered(labels: Labels, known: tuple[str, ...]) -> tuple[np.ndarray, tuple[str, ...]]:
    """Each row's position among the `known` levels and then the new ones; and those new ones."""
    position = {level: number for number, level in enumerate(known)}
    new = tuple(level for level in labels.levels if level not in position)
    position |= {level: len(known) + number for number, level in enumerate(new)}
    return np.array([position[level] for level in labels.levels], np.int32)[labels.codes], new


def _coded(
    model: RegressionModel,
    formula: Formula,
    sample: Variables,
    variables: Variables,
    count: np.ndarray,
) -> tuple[Predictors, list[tuple[str, ...]], list[str]]:
    """The frame's predictors, each grouping's new levels, and any notes."""
    data, recipe = model.data, model.data.recipe
    assert recipe is not None
    ours = sample.as_data_frame(formula.variables, data.outcome.size)
    theirs = variables.as_data_frame(formula.variables, count.size)
    columns, notes = code_again(formula, ours, theirs, count, data.sample)

    domain = np.full(count.size, len(data.domains), dtype=np.int32)
    new_domains: tuple[str, ...] = ()
    if variables.labels.keys() >= set(recipe.by):
        own = _crossed(variables, list(recipe.by), count.size)
        domain, new_domains = _numbered(own, data.domains)
    if new_domains and not is_stock(model):
        raise InputError(
            f"The {model.label} model was fitted without the domain "
            f"{listing(new_domains, 5)}, and only a stock model says what a new one is like. "
            "Fit it with a frame that lists them."
        )
    levels, new_levels = np.empty((count.size, len(data.groups)), dtype=np.int32), []
    grouped_by = columns_by_name(formula, list(recipe.by))
    walked = [
        (variables.labels[group], data.levels(number))
        for number, group in enumerate(data.groups)
        if data.varying.kinds[number] == WALK and group in recipe.by
    ]
    for number, group in enumerate(data.groups):
        levels[:, number], new = domain, new_domains
        if number != data.domain_group:
            own = _crossed(variables, grouped_by[group], count.size)
            levels[:, number], new = _numbered(own, data.levels(number))
        new_levels.append(new)
        area_map = data.varying.area_map
        if area_map is not None and area_map.group == number:
            places = places_on_the_map(model, new)
            new = tuple(label for label, at in zip(new, places, strict=True) if at is None)
        is_of_new_times = number == data.domain_group and any(map(_is_new, walked))
        if new and data.varying.kinds[number] == INTERCEPT and not is_of_new_times:
            notes.append(
                f"The fit's own frame did not have the {group} {listing(new, 5)}, so each has a "
                "new effect. If one is only spelt differently here, spell it as the fit does."
            )
    return replace(data.frame, columns=columns, levels=levels, domain=domain), new_levels, notes


def _is_new(walked: tuple[Labels, tuple[str, ...]]) -> bool:
    """Whether a walk's column has a time that is not among the fit's."""
    return not set(walked[0].levels) <= set(walked[1])


def _sample_domains(
    recipe: Recipe, frame: Variables, by: list[str], domain: np.ndarray, labels: tuple[str, ...]
) -> np.ndarray | None:
    """Each sampled row's domain, or -1 if it is in none; or None if the sample does not show it."""
    sample, n = recipe.sample(), len(recipe.codes)
    if sample.labels.keys() >= set(by):
        positions = _numbered(_crossed(sample, by, n), labels)[0]
        return np.where(positions < len(labels), positions, -1)
    if not frame.labels.keys() >= sample.labels.keys():
        return None
    # Otherwise a row's domain is known if all the units that are like it are in one.
    shared = Variables(frame.numbers, {name: frame.labels[name] for name in sample.labels})
    cell = shared.joined(sample).cells(domain.size + n)
    least, most = np.full(cell.max() + 1, len(labels)), np.full(cell.max() + 1, -1)
    np.minimum.at(least, cell[: domain.size], domain)
    np.maximum.at(most, cell[: domain.size], domain)
    own = cell[domain.size :]
    return least[own] if np.array_equal(least[own], most[own]) else None


def _is_own_frame(data: RegressionData, rows: Predictors, count: np.ndarray) -> bool:
    """Whether these are the fit's own units: the same numbers, and moments, in each domain."""

    def moments(own: Predictors, weight: np.ndarray) -> np.ndarray:
        columns = np.column_stack([np.ones(len(own)), own.columns @ data.standardising, own.levels])
        sums = [
            np.bincount(own.domain, weight * column**power, len(data.domains))
            for column in columns.T
            for power in (1, 2)
        ]
        return np.array(sums)

    if rows.domain.max() >= len(data.domains):
        return False
    return np.allclose(moments(rows, count), moments(data.frame, data.count), 1e-9, 1e-6)


def _have_terms(
    data: RegressionData, formula: Formula, by: list[str], fitted: np.ndarray, domain: np.ndarray
) -> bool:
    """Whether the domains are in the formula, or are made of those that the fit set apart."""
    pairs = np.unique(np.column_stack([fitted, domain]), axis=0)
    are_unions = data.domains_apart and len(pairs) == np.unique(fitted).size
    return bool(are_unions or set(by) <= set(formula.columns))
