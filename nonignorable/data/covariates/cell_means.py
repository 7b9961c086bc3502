"""A frame that holds its cells' means of a covariate. Only a straight line follows from those."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from nonignorable.data.covariates.frame import PopulationFrame
from nonignorable.data.covariates.variables import Variables
from nonignorable.data.formulas.coding import Coded
from nonignorable.data.formulas.formula import Formula
from nonignorable.design.estimates import mean_and_variance
from nonignorable.readers.filters import columns_in
from nonignorable.readers.labels import fold
from nonignorable.support.errors import InputError, listing

_ROUNDING, _MUCH = 1e-3, 0.25
"""Parts of a covariate's variance in the sample, which lie within the frame's cells."""
_NARROW = 0.6
"""The part of it below which a table's values are too alike to be its units'."""


@dataclass(frozen=True, eq=False)
class CellMeans:
    """The amounts that have one value in each of the frame's cells, and many in the sample."""

    names: list[str]
    coarse: list[str]
    """Those whose cells are whole domains, or hide much of their variance."""
    sample: Variables

    @classmethod
    def find(
        cls, frame: PopulationFrame, joined: Variables, domain: np.ndarray, count: np.ndarray
    ) -> "CellMeans":
        """The first rows of `joined` and `domain` are the frame's, and each has its `count`."""
        listed = count.size
        found = cls([], [], joined.take(np.arange(listed, domain.size)))
        exact = {
            name: values
            for name, values in joined.numbers.items()
            if frame.is_survey or np.isin(values[listed:], values[:listed]).mean() >= 0.5
        }
        if len(exact) == len(joined.numbers):
            return found
        cell = Variables(exact, joined.labels).cells(domain.size)
        theirs, ours = cell[:listed], cell[listed:]
        are_domains = np.unique(theirs).size == np.unique(domain[:listed]).size
        for name in [name for name in joined.numbers if name not in exact]:
            held, sampled = np.split(joined.numbers[name], [listed])
            of_cell = np.full(cell.max() + 1, np.nan)
            of_cell[theirs] = held
            if not np.array_equal(of_cell[theirs], held):
                # The cells may be of columns that the fit does not use.
                spread = mean_and_variance(held, count)[1]
                is_new = frame.has_counts and np.isin(held, sampled).mean() < 0.5
                if is_new and not (count == 1).all() and spread < _NARROW * sampled.var():
                    found.names.append(name)
                    found.coarse.append(name)
                continue
            if not frame.has_counts:
                of_cell = np.bincount(ours, sampled) / np.maximum(np.bincount(ours), 1)
            within = np.nansum((sampled - of_cell[ours]) ** 2) / sampled.size
            if within > _ROUNDING * sampled.var():
                found.names.append(name)
            if within > (_ROUNDING if are_domains else _MUCH) * sampled.var():
                found.coarse.append(name)
        return found

    def refuse_a_curve(self, formula: Formula, curve: str) -> None:
        """`curve` says why the model is not linear, if it is not. The formula is tried too."""
        if not self.coarse:
            return
        if why := curve or self._curved_terms(formula):
            raise InputError(
                f"The frame seems to hold means of {listing(self.coarse)}: it has one value where "
                f"the sample's units have many. {why}, so its mean does not follow from those. "
                "Give a frame of units, or of cells that are alike in each covariate; or fit a "
                "linear model of a mean, with any square or product as a column of both files."
            )

    def refuse_a_filter(self, conditions: Sequence[str]) -> None:
        """A condition on a unit's value would keep or drop whole cells, by their means."""
        for text in conditions:
            if names := [name for name in self.names if fold(name) in columns_in(text)]:
                raise InputError(
                    f"The frame seems to hold means of {listing(names)}, so it cannot say which "
                    f"units satisfy {text!r}. Filter the sample beforehand, and give a frame of "
                    "those units' own means."
                )

    def _curved_terms(self, formula: Formula) -> str:
        """Which columns, halfway between two rows' values, are not halfway between theirs."""
        sample, size = self.sample, self.sample.numbers[self.coarse[0]].size
        others = np.random.default_rng(0).permutation(size)
        moved = [
            {
                name: (1 - part) * sample.numbers[name] + part * sample.numbers[name][others]
                for name in self.coarse
            }
            for part in (0, 0.5, 1)
        ]
        rows = [
            replace(sample, numbers=sample.numbers | own).as_data_frame(formula.variables, size)
            for own in moved
        ]
        coded = Coded(formula, rows[0], lambda columns: None)
        try:
            start, middle, end = map(coded.columns, rows)
        except InputError:
            return "The formula takes such a column for a factor"
        is_straight = np.abs(start + end - 2 * middle) <= 1e-7 * np.abs(start).max(axis=0)
        curved = np.array(coded.names)[~is_straight.all(axis=0)]
        return f"The term {listing(curved, 3)} is not linear in them" if curved.size else ""
