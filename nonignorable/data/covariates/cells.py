"""What a frame's column of counts holds: counts, shares or a survey's weights; and any totals."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np
import pandas as pd

from nonignorable.readers.filters import filter_name
from nonignorable.readers.labels import Labels, fold, with_count
from nonignorable.support.errors import InputError, listing

_ROUNDING = 0.02
_LOST = 0.1
"""How far from their whole a group's shares may add up, if coarsely rounded or incomplete."""
_FULL_ENOUGH = 0.2
"""The share of all possible cells that a table has rows for. A survey's distinct rows are fewer."""
_SHARE_NAMES = re.compile(
    r"share|pct|percent|proportion|fraction|%|(^|[\W_])(perc|prop|frac)($|[\W_])"
)
_WEIGHT_NAMES = re.compile(r"weight|wgt|wght|^wt|wt$")
_PERIOD_NAMES = re.compile(
    r"(survey|data|ref\w*|time)?[\W_]*(year|yr|period|wave|date|vintage)|time"
)
_TOTAL = re.compile(r"(grand |sub-?)?totals?\b.*|.*\btotal:?|both sexes|all (ages|races|persons)")
_PERHAPS_TOTAL = re.compile(r"all\b.*|both|sum|overall|_?t")


@dataclass(frozen=True)
class Counts:
    """What was made of the column."""

    is_survey: bool = False
    counts_units: bool = True
    """Whether it adds up to the population's size, and not to 1 or the like."""
    sizes_domains: bool = True
    """Whether it says how large the domains are beside each other."""
    notes: list[str] = field(default_factory=list)
    like_totals: dict[str, str] = field(default_factory=dict)
    """For a covariate, the level that adds up to all its others, though it is not called so."""


@dataclass(frozen=True, eq=False, kw_only=True)
class CountedRows:
    """All the rows of a frame's file, with every column as labels."""

    name: str
    count: np.ndarray
    kept: np.ndarray
    used: Mapping[str, Labels]
    """The covariates and the domains."""
    amounts: Sequence[str]
    """Those of them that are amounts."""
    unused: Mapping[str, Labels]
    by: Sequence[str]

    def judged(self) -> Counts:
        """Refuse totals, and whatever could be read in two ways."""
        count = self.count[self.kept]
        is_whole = bool(np.all(count == np.rint(count)))
        like_totals, notes = self._totals()
        if not (is_whole or _are_shares(count.sum(), 100) or self._is_table()):
            return self._as_survey(count)
        if _WEIGHT_NAMES.search(fold(self.name)) and not self._is_table():
            notes.append(
                f"Column {self.name!r} was taken as counts of cells, which have no sampling error. "
                "If it holds a survey's weights, name it as frame_weight= (--frame-weight)."
            )
        within = self._shares_within()
        if is_whole and not _SHARE_NAMES.search(fold(self.name)):
            if within is not None and (self._sums(within, self.kept) == 100).all():
                notes.append(
                    f"Column {self.name!r} adds up to 100{_in_each(within)}, and was taken to "
                    "count units. If it holds percentages, divide them by 100."
                )
            return Counts(notes=[*notes, *self._periods()], like_totals=like_totals)
        if not within or self._sums(within, self.kept).size == 1:
            counts_units = within is None and count.sum() > 101
            if within is None and count.sum() > 1 + _ROUNDING:
                notes += self._neither_counts_nor_shares(count, counts_units)
            notes += self._periods()
            return Counts(counts_units=counts_units, notes=notes, like_totals=like_totals)
        found = f"Column {self.name!r} holds shares{_in_each(within)}, and not their sizes"
        if self._cells([*self.by, *within]).max() > self._cells(self.by).max():
            raise InputError(
                f"{found}, so they cannot be added up. Give counts; or ask for each with by= "
                "(--by); or choose one with frame_where= (--frame-where)."
            )
        notes.append(f"{found}. So there is no estimate for 'all'. For that, give counts.")
        return Counts(counts_units=False, sizes_domains=False, notes=notes, like_totals=like_totals)

    def _neither_counts_nor_shares(self, count: np.ndarray, counts_units: bool) -> list[str]:
        """Shares that add up to no whole may be within some groups, of which a part was cut."""
        total = f"adds up to {count.sum():,.6g}"
        if count.max() <= 100 and _SHARE_NAMES.search(fold(self.name)):
            raise InputError(
                f"Column {self.name!r} is named like shares, but {total}. Give counts, or shares "
                "that add up to 1 or 100 in the whole frame or in each domain. If it does count "
                "units, rename it."
            )
        note = (
            f"Column {self.name!r} {total}, and was taken as the cells' relative sizes across the "
            "whole frame. If it holds shares within groups, make them add up to 1 in each."
        )
        return [] if counts_units and count.max() > 1 else [note]

    def as_weights(self) -> list[str]:
        """A note if a survey's weights were scaled within groups, and so hide their sizes."""
        within = self._shares_within()
        if not within or self._sums(within, self.kept).size == 1:
            return []
        return [
            f"Column {self.name!r} has the same sum{_in_each(within)}, so these were taken to be "
            "equally large. If they are not, give weights that add up to each one's size."
        ]

    def _is_table(self) -> bool:
        """Whether the rows are cells, and not people of whom some happen to be alike."""
        rows = np.count_nonzero(self.kept)
        factors = [name for name in self.used if name not in self.amounts]
        if self._cells(factors).max() == rows - 1:
            return True
        amounts = self._splitting(factors, self.amounts)
        if any(self._size(name) > max(rows / 4, 2) for name in amounts):
            # Single years of age are many, but they are evenly spaced and the table is full.
            keys = self._splitting([], self.used)
            is_full = np.prod([float(self._size(name)) for name in keys]) == rows
            return bool(
                is_full and self._cells(keys).max() == rows - 1 and all(map(self._is_even, amounts))
            )
        if np.ptp(repeats := np.bincount(self._cells(list(self.used)))) == 0 and repeats.size > 1:
            return True
        others = [name for name in self.unused if self._size(name) <= rows / 2]
        keys = self._splitting([], self.used)
        further = self._splitting(keys, others)
        keys += further
        for name in further:  # Another column of counts tells rows apart only by chance.
            fewer = [key for key in keys if key != name]
            keys = fewer if self._cells(fewer).max() == rows - 1 else keys
        possible = np.prod([float(self._size(name)) for name in keys])
        return bool(self._cells(keys).max() == rows - 1 and rows >= _FULL_ENOUGH * possible)

    def _is_even(self, amount: str) -> bool:
        labels = self.used[amount]
        values = np.sort(np.array(labels.levels, dtype=float)[labels.counts(self.kept) > 0])
        return bool(np.allclose(np.diff(values, 2), 0))

    def _as_survey(self, count: np.ndarray) -> Counts:
        if _are_shares(count.sum(), 1) and not self.amounts:
            raise InputError(
                f"Column {self.name!r} adds up to 1, and some rows are alike, so it could hold "
                "shares of cells or a survey's weights. For a survey, name it as frame_weight= "
                "(--frame-weight). For cells, add up the rows that are alike."
            )
        note = (
            f"Column {self.name!r} has fractions, so it was taken for a survey's weights, whose "
            "sampling error widens the intervals. Name it as frame_weight= to say so, or round it "
            "if it counts cells."
        )
        return Counts(is_survey=True, notes=[note])

    def _labels(self, name: str) -> Labels:
        return self.used[name] if name in self.used else self.unused[name]

    def _size(self, name: str) -> int:
        return int(pd.unique(self._labels(name).codes[self.kept]).size)

    def _cells(self, names: Sequence[str], rows: np.ndarray | None = None) -> np.ndarray:
        """A number for each row, which is the same for rows that are alike in these columns."""
        rows = self.kept if rows is None else rows
        cell = np.zeros(np.count_nonzero(rows), dtype=np.int64)
        for labels in map(self._labels, names):
            cell = pd.factorize(cell * (len(labels.levels) + 1) + labels.codes[rows] + 1)[0]
        return cell

    def _splitting(
        self, names: Sequence[str], others: Sequence[str] | Mapping[str, Labels]
    ) -> list[str]:
        """Those of the others that tell more rows apart: a county's state does not."""
        found, cells = list(names), self._cells(names).max()
        for name in sorted(others, key=self._size, reverse=True):
            if (more := self._cells([*found, name]).max()) > cells:
                found, cells = [*found, name], more
        return found[len(names) :]

    def _sums(self, names: Sequence[str], rows: np.ndarray) -> np.ndarray:
        return np.bincount(self._cells(names, rows), np.nan_to_num(self.count[rows]))

    def _shares_within(self) -> Sequence[str] | None:
        """The columns in whose every level the counts add up to 1 or 100, filtered or not."""
        if np.all(self.count[self.kept] == 1):
            return None
        is_whole = _SHARE_NAMES.search(fold(self.name)) is not None and not (self.count % 1).any()
        for names in self._groupings():
            for rows in [self.kept] if self.kept.all() else [self.kept, np.ones_like(self.kept)]:
                sums = self._sums(names, rows)
                sums = sums[sums > 0]
                is_grouped = sums.size < np.count_nonzero(rows)
                # Whole percentages are each rounded by up to a half.
                rounding = is_whole * np.sqrt(np.count_nonzero(rows) / sums.size) / 100
                if is_grouped and (_are_shares(sums, 1) or _are_shares(sums, 100, rounding)):
                    return names
        return self._shares_nearly_within()

    def _shares_nearly_within(self) -> Sequence[str] | None:
        """The same, where shares were rounded coarsely or some cells were suppressed."""
        for whole in (1, 100) if _SHARE_NAMES.search(fold(self.name)) else (1,):
            for names in self._groupings():
                sums = self._sums(names, self.kept) / whole
                is_grouped = 1 < sums.size < np.count_nonzero(self.kept)
                if is_grouped and sums.max() <= 1 + _LOST and np.median(sums) >= 1 - _LOST:
                    return names
        return None

    def _groupings(self) -> Iterator[Sequence[str]]:
        yield from ([], self.by)
        if self.count[self.kept].max() <= 100:
            names = [*self.used, *self.unused]
            yield from ([name] for name in names)
            yield from combinations(names[:8], 2)
            if len(names) > 3:
                yield from combinations(names[:8], min(len(names), 8) - 1)

    def _totals(self) -> tuple[dict[str, str], list[str]]:
        """Refuse levels that are called totals. Others that add up like them are returned."""
        named: dict[str, list[int]] = {}
        like_totals, notes = {}, []
        for name, labels in {**self.used, **self.unused}.items():
            # Some programs leave a total's label blank, so blanks are a last level.
            codes = labels.codes[self.kept] % (len(labels.levels) + 1)
            sums, texts = np.bincount(codes, self.count[self.kept]), (*labels.levels, "")
            if np.count_nonzero(sums) < 2:
                continue
            largest = int(sums.argmax())
            rest = sums.sum() - sums[largest]
            is_sum = np.count_nonzero(sums) > 2 and abs(rest / sums[largest] - 1) < 1e-3
            for level in np.flatnonzero(sums):
                text = fold(texts[level])
                is_evident = is_sum and level == largest and _PERHAPS_TOTAL.fullmatch(text)
                if is_evident or (
                    _TOTAL.fullmatch(text) and sums[level] >= np.median(sums[sums > 0])
                ):
                    named.setdefault(name, []).append(int(level))
            if is_sum and name in self.used:
                like_totals[name] = texts[largest]
            elif is_sum:
                notes.append(f"{like_a_total(name, texts[largest])} They were counted.")
        if named:
            raise self._refusal(named)
        return like_totals, notes

    def _refusal(self, named: dict[str, list[int]]) -> InputError:
        found, conditions = [], []
        for name, levels in named.items():
            labels = self._labels(name)
            texts = [labels.levels[level] for level in levels]
            shown = ", ".join(map(with_count, texts[:3], labels.counts(self.kept)[levels]))
            found.append(f"column {name!r} has {shown}")
            conditions.append(f"{filter_name(name)} not in ({listing(texts, 60)})")
        return InputError(
            f"Rows of totals would count their units twice: {'; '.join(found)}. Leave them out "
            f'with frame_where= (--frame-where) "{" and ".join(conditions)}".'
        )

    def _periods(self) -> list[str]:
        notes = []
        for name, labels in self.unused.items():
            levels = labels.without(labels.counts(self.kept) == 0).levels
            if len(levels) > 1 and _PERIOD_NAMES.fullmatch(fold(name)):
                notes.append(
                    f"Column {name!r} has {listing(levels, 4)}, and their counts were added up. If "
                    "each is the whole population, choose one with frame_where= (--frame-where) "
                    f'"{filter_name(name)} == {levels[-1]!r}".'
                )
        return notes


def like_a_total(name: str, level: str) -> str:
    """What is said of a level whose counts add up to those of all the others."""
    remedy = "remove them"
    if level:
        remedy = (
            f'leave them out with frame_where= (--frame-where) "{filter_name(name)} != {level!r}"'
        )
    return (
        f"The rows where {name!r} is {repr(level) if level else 'blank'} count as many units as "
        f"all the others. If they are totals, {remedy}."
    )


def _are_shares(sums: np.ndarray | float, whole: int, rounding: float = 0) -> bool:
    return bool(np.all(np.abs(sums / whole - 1) <= max(rounding, _ROUNDING)))


def _in_each(names: Sequence[str]) -> str:
    return f" within each {' and '.join(names)}" if names else ""
