"""The frame and the sample side by side: their domains, their groupings and their columns."""

from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from nonignorable.data.covariates.cell_means import CellMeans
from nonignorable.data.covariates.cells import like_a_total
from nonignorable.data.covariates.frame import PopulationFrame
from nonignorable.data.covariates.groupings import Grouping, Groupings
from nonignorable.data.covariates.ranges import beyond_the_frame
from nonignorable.data.covariates.terms import FILES, Sides, Terms, code_terms
from nonignorable.data.covariates.variables import Predictors, Variables
from nonignorable.data.formulas.formula import Formula
from nonignorable.data.groups import crossed
from nonignorable.data.population import expands
from nonignorable.data.record import OVERALL, reserve_overall
from nonignorable.data.sample import Sample
from nonignorable.readers.labels import Labels, fold
from nonignorable.support import limits
from nonignorable.support.errors import InputError, listing


@dataclass(frozen=True, eq=False, kw_only=True)
class CodedRows:
    """The predictors of both files. The frame's rows are in order of domain."""

    sample: Predictors
    frame: Predictors
    count: np.ndarray
    terms: Terms
    groups: list[Grouping]
    groupings: Groupings


class Poststrata:
    """In `variables` and `domains`, the frame's rows that have units come before the sample's.

    A sampled domain that the frame lacks has its own weighted rows as stand-ins among the frame's,
    so that the sample is calibrated to a population that it represents. It is not `in_frame`.
    `is_member` says which sampled rows satisfy the frame's own filter.
    """

    def __init__(
        self, frame: PopulationFrame, rows: Sample, by: list[str], is_member: np.ndarray
    ) -> None:
        self.frame, self._by, self.is_member = frame, by, is_member
        sample, weight, aggregates = rows.variables, rows.represents, rows.aggregates
        are_counts = aggregates is not None and aggregates.standard_error is None
        self._units = weight if are_counts else np.ones(weight.size)
        listed = frame.variables.take(frame.count > 0)
        self.count = frame.count[frame.count > 0]
        self.variables = listed.joined(sample)
        self.rows = self.count.size + weight.size
        self.domains = self._domains()
        sampled = self.domains.codes[self.count.size :]
        self.sampled = np.bincount(sampled, self._units, len(self.domains.levels)).astype(int)
        self.means = CellMeans.find(frame, self.variables, self.domains.codes, self.count)
        self.in_frame = self.domains.counts(np.arange(self.count.size)) > 0
        is_covered = self.in_frame[self.domains.codes[self.count.size :]]
        self._check_coverage(is_covered)
        covered = sample.take(is_covered)
        refuse_totals(frame, sample)
        self.doubts = [*self._other_areas(), *self._other_levels(covered)]
        self.doubts += beyond_the_frame(
            {
                name: own
                for name, own in covered.numbers.items()
                if fold(name) not in frame.narrowed
            },
            listed.numbers,
            is_survey=frame.is_survey,
            of_cells=frame.has_counts and not frame.is_survey,
        )
        self._is_part = bool(frame.narrowed or self._other_levels(covered))
        if not frame.counts.sizes_domains:
            self._size_by_the_weights(weight)
        if not is_covered.all():
            self._add_stand_ins(weight, is_covered)
        self.population = self._population()
        self.counted, doubts = self._counting()
        self.doubts += doubts

    def _check_coverage(self, is_covered: np.ndarray) -> None:
        """The frame must have some sampled domain, and must not say that one is empty."""
        absent = set(compress(self.domains.levels, ~self.in_frame))
        if is_covered.any():
            absent &= self._listed_domains()
        if absent:
            raise InputError(
                f"The domain {listing(sorted(absent), 5)} is in the sample, but has no units in "
                "the frame. Add them, or leave those rows out with where= (--where)."
            )

    def _listed_domains(self) -> set[str]:
        if not self._by or self.frame.count.all():
            return set()
        listed = crossed({name: self.frame.variables.labels[name] for name in self._by})
        return set(compress(listed.levels, listed.counts()))

    def _other_areas(self) -> list[str]:
        if self.in_frame.all():
            return []
        names = listing(compress(self.domains.levels, ~self.in_frame), 5)
        note = (
            f"The frame lacks the sampled domains {names}. Their "
            f"{self.sampled[~self.in_frame].sum():,} rows help to fit the regression, but they "
            "have no estimate and are not in 'all'."
        )
        if unsampled := list(compress(self.domains.levels, self.sampled == 0)):
            note += f" The sample lacks {listing(unsampled, 5)}: check that none is spelt two ways."
        return [note]

    def _other_levels(self, sample: Variables) -> list[str]:
        """A note for each grouping with levels that the frame lacks, within its own domains."""
        notes = []
        for name, own in sample.with_used_levels().labels.items():
            known = set(self.frame.variables.labels[name].levels)
            absent = [level for level in own.levels if level not in known]
            if absent and fold(name) not in self.frame.narrowed:
                notes.append(
                    f"Column {name!r} has {listing(absent, 5)} in the sample, but not in the "
                    "frame. Those rows help to fit the regression, and the estimates are for the "
                    "frame alone. Check that both files spell the levels alike."
                )
        return notes

    def _size_by_the_weights(self, weight: np.ndarray) -> None:
        """Shares within domains are scaled to the sample's weights, for the calibration alone."""
        theirs, ours = np.split(self.domains.codes, [self.count.size])
        size = np.bincount(ours, weight, self.in_frame.size)
        size[size == 0] = size[size > 0].min()
        self.count = self.count * size[theirs] / np.bincount(theirs, self.count)[theirs]

    def _add_stand_ins(self, weight: np.ndarray, is_covered: np.ndarray) -> None:
        count = weight[~is_covered]
        if not (self.frame.counts_units and expands(weight)):
            count = count * self.count.sum() / weight[is_covered].sum()
        listed, sampled = np.split(np.arange(self.rows), [self.count.size])
        rows = np.concatenate([listed, sampled[~is_covered], sampled])
        self.count = np.append(self.count, np.maximum(count, int(self.frame.counts_units)))
        self.variables, self.rows = self.variables.take(rows), rows.size
        self.domains = replace(self.domains, codes=self.domains.codes[rows])

    def _domains(self) -> Labels:
        if not self._by:
            return Labels(np.zeros(self.rows, dtype=np.int32), (OVERALL,))
        domains = crossed({name: self.variables.labels[name] for name in self._by})
        reserve_overall(domains.levels, "The domain")
        limits.enforce("domains", len(domains.levels), limits.DOMAINS, "Group by coarser columns.")
        return domains

    def _population(self) -> np.ndarray:
        """N in each domain, or NaN."""
        totals = np.bincount(self.domains.codes[: self.count.size], self.count, self.in_frame.size)
        if not self.frame.counts_units:
            return np.full(totals.size, np.nan)
        sampled, size = self.sampled[self.in_frame].sum(), totals[self.in_frame].sum()
        if size < sampled and not (self.frame.is_survey or self._is_part):
            remedy = "or name its column of counts as frame_count= (--frame-count)"
            if self.frame.has_counts:
                remedy = (
                    "in units and not thousands. If the counts are percentages, divide them by 100"
                )
            raise InputError(
                f"There are more sampled than the frame's count: {sampled:,} against {size:,.6g}. "
                f"Give the whole population, {remedy}."
            )
        return np.asarray(np.maximum(np.rint(totals), 1))

    def empty_domains(self) -> list[str]:
        """A note if the frame lists domains whose counts are all 0."""
        names = self._listed_domains() - set(self.domains.levels)
        note = f"Domains with no units in the frame have no estimate: {listing(sorted(names))}."
        return [note] if names else []

    def _counting(self) -> tuple[bool, list[str]]:
        """Whether the sample can be counted among the frame's units, with any doubt of that."""
        if self.frame.is_survey or self._is_part or not self.frame.counts_units:
            return False, []
        if self.frame.identifiers is not None:
            return True, []
        if notes := self._overfull_domains():
            return False, notes
        return True, self._overfull_cells(of_units=not self.frame.has_counts)

    def _overfull_domains(self) -> list[str]:
        """A note if some domain has more sampled than it holds."""
        return [
            f"Domain {self.domains.levels[domain]!r} has more sampled than its count: "
            f"{self.sampled[domain]:,} against {self.population[domain]:,.0f}. So the sample was "
            "not counted among the frame's units, and all are predicted. Check the frame, unless "
            "units were drawn with replacement."
            for domain in np.flatnonzero(self.sampled > self.population)[:1]
        ]

    def _overfull_cells(self, *, of_units: bool) -> list[str]:
        """A warning of any cell, a set of rows alike in every covariate, with too many sampled.

        In a frame of units, amounts may be rounded otherwise than the sample's, and make no cells.
        """
        amounts = {} if of_units else self.variables.numbers
        amounts = {name: own for name, own in amounts.items() if name not in self.means.names}
        variables = Variables(amounts, self.variables.labels)
        cell = variables.cells(self.rows)
        held = np.bincount(cell[: self.count.size], self.count, cell.max() + 1)
        sampled = np.bincount(cell[self.count.size :], self._units, held.size).astype(int)
        over = np.flatnonzero(sampled > held + 0.5)
        if not over.size:
            return []
        worst = over[np.argmax((sampled - held)[over])]
        others = f", and {over.size - 1:,} more cells are like it" if over.size > 1 else ""
        return [
            f"The cell {variables.describe(int(np.argmax(cell == worst)))} has more sampled than "
            f"its count: {sampled[worst]:,} against {held[worst]:,.0f}{others}. Their units were "
            "taken from the rest of their domains. Check that the frame covers the whole "
            "population, coded as the sample is."
        ]

    def coded(
        self, formula: Formula, *, pool: bool, neighbours: object = None, sides: Sides = FILES
    ) -> CodedRows:
        """Apply the formula. With `pool`, the domains have varying intercepts too."""
        in_sample = np.arange(self.count.size, self.rows)
        in_frame, count = self._merged()
        ours, theirs = (
            self.variables.take(rows).as_data_frame(formula.variables, rows.size)
            for rows in (in_sample, in_frame)
        )
        terms = code_terms(formula, ours, theirs, count, sides)
        groupings = Groupings(self.variables.labels, self._by, self.domains)
        groupings.add_the_formulas(formula, terms)
        if pool:
            groupings.add_the_domains(terms)
        if neighbours is not None:
            groupings.add_the_map(neighbours)
        groups = groupings.with_origins(terms)
        levels = np.empty((self.rows, len(groups)), dtype=np.int32)
        for number, group in enumerate(groups):
            levels[:, number] = group.labels.codes
        sample, frame = (
            Predictors(
                columns=columns,
                levels=levels[rows],
                domain=self.domains.codes[rows],
                terms=terms.names,
                means=terms.centre,
                is_sample=rows is in_sample,
            )
            for columns, rows in ((terms.sample, in_sample), (terms.frame, in_frame))
        )
        return CodedRows(
            sample=sample,
            frame=frame,
            count=count,
            terms=terms,
            groups=groups,
            groupings=groupings,
        )

    def _merged(self) -> tuple[np.ndarray, np.ndarray]:
        """The frame's rows to keep, in order of domain, and the units that each then stands for."""
        first = np.arange(self.count.size)
        count = self.count
        if not self.frame.is_survey:
            cell = self.variables.cells(self.rows)[: count.size]
            first = np.unique(cell, return_index=True)[1]
            count = np.bincount(cell, count)
        order = np.argsort(self.domains.codes[first], kind="stable")
        return first[order], count[order]


def refuse_totals(frame: PopulationFrame, sample: Variables) -> None:
    """A level that holds half of the frame's units, and none of the sample's, is a total."""
    for name, level in frame.counts.like_totals.items():
        if name in sample.labels:
            own = sample.labels[name]
            is_sampled = (at := own.find(level)) is not None and own.counts()[at]
        else:
            is_sampled = name not in sample.numbers or float(level) in sample.numbers[name]
        if not is_sampled:
            raise InputError(f"{like_a_total(name, level)} No sampled row has it.")


def have_own_intercepts(sample: Predictors, domains: int) -> bool:
    """Whether the formula's columns can give each domain its own level."""
    if domains > sample.columns.shape[1] + 1:
        return False
    columns = sample.columns / np.maximum(np.abs(sample.columns).max(axis=0, initial=0), 1e-300)
    columns = np.column_stack([np.ones(len(sample)), columns])
    members = np.eye(domains)[sample.domain]
    fitted = columns @ np.linalg.lstsq(columns.T @ columns, columns.T @ members)[0]
    return bool(members.any(axis=0).all() and np.abs(fitted - members).max() < 1e-4)
