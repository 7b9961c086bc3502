"""The groupings that have varying effects: the formula's, and those that pooling adds."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nonignorable.data.covariates.terms import Terms
from nonignorable.data.covariates.times import coded_times_note, steps_of
from nonignorable.data.covariates.variables import Variables
from nonignorable.data.formulas.formula import Formula
from nonignorable.data.formulas.varying import INTERCEPT, SLOPE, WALK, Varying
from nonignorable.data.groups import crossed
from nonignorable.data.maps.boundaries import matches
from nonignorable.data.maps.neighbours import Neighbours, naming_the_map
from nonignorable.readers.labels import Labels
from nonignorable.support import limits
from nonignorable.support.errors import InputError, listing

_AREA = "area"
"""What the domains are called, if pooling adds their grouping."""


@dataclass(frozen=True, eq=False)
class Grouping:
    """One set of varying effects."""

    name: str
    columns: tuple[str, ...]
    labels: Labels
    kind: str = INTERCEPT
    term: int = -1
    """For a slope, which of the formula's columns it is of."""
    origin: float = 0.0
    """For a slope, what is added to that column, which is less its mean."""
    times: np.ndarray | None = None
    """For a walk, each level's."""


class Groupings:
    """`labels` are the columns of both files' rows, and `by` those that make the `domains`."""

    def __init__(self, labels: Mapping[str, Labels], by: list[str], domains: Labels) -> None:
        self._labels, self._by, self._domains = labels, by, domains
        self.listed: list[Grouping] = []
        self.neighbours: Neighbours | None = None
        self.mapped = 0
        """Which grouping the `neighbours` are of."""
        self.notes: list[str] = []

    @property
    def domain_group(self) -> int | None:
        """Which grouping gives the domains their intercepts."""
        return self._position(self._by)

    @property
    def margins(self) -> dict[str, Labels]:
        """The columns of the domains that group them, with some levels but not one for each."""
        columns = {name: self._labels[name] for name in self._by}
        most = len(self._domains.levels)
        return {name: own for name, own in columns.items() if 1 < len(own.levels) < most}

    def above_the_domains(self) -> list[Labels]:
        """The `margins`, and the other groupings whose effects reach domains with no sample."""
        found = list(self.margins.values())
        for at, own in enumerate(self.listed):
            levels = Variables({}, {own.name: own.labels})
            if at != self.domain_group and own.kind != SLOPE:
                found += [] if levels.varying_within(self._domains.codes) else [own.labels]
        return found

    @property
    def set_domains_apart(self) -> bool:
        """Whether each domain has an intercept or a step of its own."""
        return self.domain_group is not None or self._position(self._by, WALK) is not None

    def _position(self, columns: list[str] | tuple[str, ...], kind: str = INTERCEPT) -> int | None:
        for position, own in enumerate(self.listed):
            if own.kind == kind and set(own.columns) == set(columns):
                return position
        return None

    def add_the_formulas(self, formula: Formula, terms: Terms) -> None:
        for varying in formula.varying:
            columns, labels = varying.columns, self._domains
            if varying.kind != INTERCEPT or set(columns) != set(self._by):
                labels = crossed({name: self._labels[name] for name in columns})
            grouping = Grouping(":".join(columns), columns, labels, varying.kind)
            if varying.kind == SLOPE:
                self.listed += self._slopes(grouping, varying, terms)
            elif varying.kind == WALK:
                what, remedy = f"levels in walk({grouping.name})", "Round it, or use a spline."
                limits.enforce(what, len(labels.levels), limits.COEFFICIENTS, remedy)
                times = steps_of(grouping.name, labels.levels)
                self.listed.append(replace(grouping, times=times))
                self.notes += coded_times_note(grouping.name, labels.levels, times)
            else:
                self.listed.append(grouping)

    def _slopes(self, grouping: Grouping, varying: Varying, terms: Terms) -> list[Grouping]:
        found = [at for at, parts in enumerate(terms.parts) if parts == varying.slope]
        slope = ":".join(sorted(varying.slope))
        if not found:
            raise InputError(
                f"The slope of {slope} cannot vary by {grouping.name}, since it is constant, or "
                "collinear with the terms before it. Write it as those are written, or drop it."
            )
        if not varying.has_intercept and any("[" in terms.names[at] for at in found):
            raise InputError(
                f"The formula has (0 + {slope} | {grouping.name}), and {slope} is no plain amount. "
                f"Write (1 + {slope} | {grouping.name}), or (1 | {grouping.name}:{slope})."
            )
        return [replace(grouping, term=at) for at in found]

    def add_the_domains(self, terms: Terms) -> None:
        """Pool them. Each of several columns also gets an effect, unless it has one."""
        if self.domain_group is None:
            name = "domain" if _AREA in self._names() else _AREA
            self.listed.append(Grouping(name, tuple(self._by), self._domains))
        for column in self.margins:
            if column not in terms.factors and self._position([column], WALK) is None:
                self._add_column(column)

    def _names(self) -> list[str]:
        return [own.name for own in self.listed if own.kind == INTERCEPT]

    def _add_column(self, column: str) -> int:
        if (position := self._position([column])) is not None:
            return position
        name = f"by {column}" if column in self._names() else column
        self.listed.append(Grouping(name, (column,), self._labels[column]))
        return len(self.listed) - 1

    def add_the_map(self, source: Any) -> None:
        """It is of the domains, or of whichever of their columns its labels match."""
        columns = [self._labels[name] for name in self._by]
        wanted = columns if len(columns) == 1 else [*columns, self._domains]
        with naming_the_map(source, "neighbours"):
            neighbours = Neighbours.read(source, wanted, self._by)
            found = [matches(neighbours.areas, labels) for labels in wanted]
            if max(found) and found.count(max(found)) > 1:
                raise InputError(
                    f"Its labels match more than one of the columns {listing(self._by)}. Give the "
                    "areas labels that the others lack."
                )
            best = int(np.argmax(found))
            labels = wanted[best]
            if len(labels.levels) < len(self._domains.levels):
                self.mapped = self._add_column(self._by[best])
            else:
                self.mapped = self.domain_group or 0
                labels = _in_order_of(labels, self._domains)
            self.neighbours, notes = neighbours.placed(labels)
        self.notes += notes

    def with_origins(self, terms: Terms) -> list[Grouping]:
        """A slope turns about its column's mean; or about 0, if its levels share an intercept."""
        return [
            replace(own, origin=float(terms.centre[own.term]))
            if own.kind == SLOPE and self._position(own.columns) is None
            else own
            for own in self.listed
        ]


def _in_order_of(labels: Labels, domains: Labels) -> Labels:
    """The labels of a column that has one level for each domain, numbered as the domains are."""
    order = np.empty(len(domains.levels), dtype=int)
    order[domains.codes] = labels.codes
    levels, stored = (
        tuple(own[at] for at in order if own) for own in (labels.levels, labels.stored)
    )
    return Labels(domains.codes, levels, stored, levels if stored else ())


def columns_by_name(formula: Formula, by: list[str]) -> dict[str, list[str]]:
    """The columns that each possible grouping is made of, apart from the domains' own."""
    added = {name: [column] for column in by for name in (column, f"by {column}")}
    return added | {":".join(columns): list(columns) for columns in formula.groups}
