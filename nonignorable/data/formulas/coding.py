"""A formula's columns: counted, settled on the sample, and then worked out for any rows."""

import math
from collections.abc import Callable
from itertools import combinations, product

import numpy as np
import pandas as pd

from nonignorable.data.formulas.bases import Columns
from nonignorable.data.formulas.expressions import (
    Contrast,
    Expression,
    Moments,
    as_amounts,
    level_of,
)
from nonignorable.data.formulas.formula import Formula, labels_of
from nonignorable.readers.labels import Labels
from nonignorable.support import limits


class _Part:
    """An expression as the sample settles it: an amount, a curve or a factor."""

    def __init__(self, expression: Expression, sample: pd.DataFrame) -> None:
        self.expression, self._sample = expression, sample
        self._moments: Moments = {}
        self._curves: dict[bool, Columns] = {}
        self._distinct: np.ndarray | None = None
        self._contrast = expression.contrast or Contrast()
        self.levels: tuple[str, ...] = ()
        if expression.basis:
            return
        values = expression.values(sample, self._moments)
        if isinstance(values, Labels):
            self.levels = values.levels
        elif expression.contrast or values.dtype == bool:
            self._distinct = np.array([False, True]) if values.dtype == bool else np.unique(values)
            self.levels = tuple(map(str, self._distinct[: limits.COEFFICIENTS + 2].tolist()))
        self._left_out = len(self.levels) - 1 if self._contrast.is_sum else 0
        if self._contrast.left_out is not None:
            self._left_out = level_of(self._contrast.left_out, Labels(np.empty(0), self.levels))

    @property
    def width(self) -> int:
        """How many columns it adds to a constant."""
        if self.levels:
            return (len(self.levels) if self._distinct is None else self._distinct.size) - 1
        return self.expression.basis.width if self.expression.basis else 1

    def labels(self, *, in_full: bool) -> list[str]:
        """A factor that is coded `in_full` has a column for each level."""
        label = self.expression.label
        if not self.levels:
            return [f"{label}[{at}]" for at in range(self.width)] if self.width > 1 else [label]
        if self._distinct is not None and not (self.expression.contrast or in_full):
            return [label]
        names = [level for at, level in enumerate(self.levels) if at != self._left_out]
        if in_full:
            names = ["mean", *names] if self._contrast.is_sum else list(self.levels)
        return [f"{label}[{name}]" for name in names]

    def columns(self, rows: pd.DataFrame, *, in_full: bool, in_interaction: bool) -> np.ndarray:
        if basis := self.expression.basis:
            if in_interaction not in self._curves:
                sample = as_amounts(self.expression.values(self._sample, self._moments))
                if not np.isfinite(sample).all():
                    raise ValueError("some of the sample's values give no finite number")
                self._curves[in_interaction] = basis.settled(sample, in_interaction=in_interaction)
            values = self.expression.values(rows, self._moments)
            return self._curves[in_interaction](as_amounts(values))
        values = self.expression.values(rows, self._moments)
        if not self.levels:
            return as_amounts(values)[:, None]
        codes = values.codes if isinstance(values, Labels) else self._codes(values)
        return np.asarray(self._contrasts(in_full)[codes])

    def _codes(self, values: np.ndarray) -> np.ndarray:
        assert self._distinct is not None
        codes = np.minimum(np.searchsorted(self._distinct, values), self._distinct.size - 1)
        for value in values[self._distinct[codes] != values][:1]:
            raise ValueError(f"the level {value:g} is not in the sample, or is no number")
        return np.asarray(codes)

    def _contrasts(self, in_full: bool) -> np.ndarray:
        indicators = np.eye(len(self.levels))
        contrasts = np.delete(indicators, self._left_out, axis=1)
        if not self._contrast.is_sum:
            return indicators if in_full else contrasts
        contrasts[self._left_out] = -1
        return np.column_stack([np.ones(len(contrasts)), contrasts]) if in_full else contrasts


Block = list[tuple[_Part, bool]]
"""Parts whose columns are multiplied, each with whether it is a factor coded in full."""


class Coded:
    """A formula's coding. Knots, centres and reference levels come from the sample."""

    def __init__(
        self, formula: Formula, sample: pd.DataFrame, admit: Callable[[int], None]
    ) -> None:
        """`admit` is given the number of columns, or a bound below it, before any is built."""
        self._formula = formula
        parts = {}
        for expression in formula.expressions:
            with formula.explained(expression):
                parts[expression] = _Part(expression, sample)
        terms = [[parts[expression] for expression in term] for term in formula.terms]
        _count(terms, admit)
        self._blocks = _blocks(terms)
        self.names: list[str] = []
        self.sources: list[frozenset[str]] = []
        """For each column, the file's columns that it is made from."""
        self.parts: list[frozenset[str]] = []
        """For each column, the labels of what is multiplied in it."""
        self.factors = {
            name
            for (part, _), *others in self._blocks
            if part.levels and not others and (part.expression.alone or part.expression.contrast)
            for name in part.expression.columns
        }
        """The file's columns whose every level has a coefficient."""
        for block in self._blocks:
            labels = [part.labels(in_full=in_full) for part, in_full in block]
            names = [":".join(own) for own in product(*labels)]
            source = frozenset(name for part, _ in block for name in part.expression.columns)
            self.names += names
            self.sources += [source] * len(names)
            self.parts += [labels_of([part.expression for part, _ in block])] * len(names)

    def columns(self, rows: pd.DataFrame) -> np.ndarray:
        """These columns for any rows, without the intercept."""
        found, start = np.empty((len(rows), len(self.names))), 0
        for block in self._blocks:
            columns = np.ones((len(rows), 1))
            for part, in_full in block:
                with self._formula.explained(part.expression), np.errstate(all="ignore"):
                    own = part.columns(rows, in_full=in_full, in_interaction=len(block) > 1)
                    columns = (columns[:, :, None] * own[:, None, :]).reshape(len(rows), -1)
            found[:, start : start + columns.shape[1]] = columns
            start += columns.shape[1]
        return found


def _count(terms: list[list[_Part]], admit: Callable[[int], None]) -> None:
    """A term spans its amounts times the contrasts of each set of its factors, counted once."""
    widths: dict[frozenset[_Part], int] = {frozenset(): 0}
    for term in terms:
        amounts = [part for part in term if not part.levels]
        factors = [part for part in term if part.levels and part.width]
        admit(math.prod(part.width + bool(part.levels) for part in term) - (not amounts))
        for size in range(len(factors) + 1):
            for chosen in combinations(factors, size):
                parts = frozenset([*amounts, *chosen])
                widths.setdefault(parts, math.prod(part.width for part in parts))
        admit(sum(widths.values()))


def _blocks(terms: list[list[_Part]]) -> list[Block]:
    """Ask `formulaic`, on a table of one row, which factors each term must code in full.

    As in R, lower terms are settled first. The blocks keep the order in which they were written.
    """
    if all(len(term) == 1 for term in terms):
        return [[(part, False)] for (part,) in terms]
    import formulaic

    names = {part: f"x{at}" for at, part in enumerate({part: 0 for own in terms for part in own})}
    # A factor with one level is a constant, which changes nothing in a product.
    varying = [[part for part in term if part.width] or term[:1] for term in terms]
    written = [":".join(names[part] for part in term) for term in varying]
    two_levels = pd.Categorical(["a"], categories=["a", "b"])
    row = pd.DataFrame({name: two_levels if own.levels else [1.0] for own, name in names.items()})
    lower_first = sorted(dict.fromkeys(written), key=lambda text: text.count(":"))
    spec = formulaic.Formula(["1", *lower_first], _ordering="none").get_model_matrix(row).model_spec
    codings = {
        text: own.scoped_terms for text, own in zip(lower_first, spec.structure[1:], strict=True)
    }
    blocks = []
    for term, text in zip(varying, written, strict=True):
        for coding in codings.pop(text, ()):
            reduced = {own.factor.expr: own.reduced for own in coding.factors}
            present = [part for part in term if names[part] in reduced]
            if len(present) < len(term):  # It is a lower term that was not written.
                present.sort(key=lambda part: not part.levels)
            blocks.append([(own, bool(own.levels) and not reduced[names[own]]) for own in present])
    return blocks
