"""A formula's columns in the sample and the frame: checked, centred, and put on a common scale."""

from dataclasses import dataclass
from itertools import compress

import numpy as np
import pandas as pd

from nonignorable.data.covariates.ranges import FAR
from nonignorable.data.covariates.variables import Predictors
from nonignorable.data.formulas.coding import Coded
from nonignorable.data.formulas.formula import Formula
from nonignorable.readers.filters import filter_name
from nonignorable.readers.labels import meaning
from nonignorable.support import interrupts, limits
from nonignorable.support.errors import InputError, listing

_COLLINEAR = 1e-9
"""The share of a column's variance below which the columns before it have left nothing."""
_ROWS_AT_ONCE = 100_000


@dataclass(frozen=True)
class Sides:
    """How messages speak of the rows that are fitted, and of those that are predicted."""

    fitted: str = "in the sample"
    predicted: str = "in the frame"
    whose: str = "sample's"
    can_vary: bool = True
    """Whether the model takes varying intercepts."""

    @property
    def fewer(self) -> str:
        """The remedy for too many columns."""
        other = ", or write a factor with many levels as (1 | factor)"
        return f"Use fewer terms{other if self.can_vary else ' or levels'}."


FILES = Sides()


@dataclass(frozen=True, eq=False, kw_only=True)
class Terms:
    """The columns are less their means in the population."""

    names: tuple[str, ...]
    parts: list[frozenset[str]]
    factors: set[str]
    """These two are as in `Coded`."""
    sample: np.ndarray
    frame: np.ndarray
    centre: np.ndarray
    standardising: np.ndarray
    """Multiplying by it gives columns that do not depend on any covariate's unit or origin."""
    notes: list[str]


def code_terms(
    formula: Formula,
    sample: pd.DataFrame,
    frame: pd.DataFrame,
    count: np.ndarray,
    sides: Sides = FILES,
) -> Terms:
    """Code both files alike. `count` is the number of units in each row of the frame."""
    _check_factors(sample, frame, count, sides)
    coded = _coded(formula, sample, len(frame), sides.fewer)
    ours, theirs = _columns(coded, sample, sides.fitted), _columns(coded, frame, sides.predicted)
    low, high = ours.min(axis=0), ours.max(axis=0)
    notes = [*formula.notes, *_far_outside(coded, theirs, count, low, high, (sample, frame), sides)]
    is_indicator = _take_two_values(ours, theirs)

    shares = count / count.sum()
    constant = (low == high) & (theirs == low).all(axis=0)
    centre = np.where(constant, low, shares @ theirs)
    ours = ours - centre
    theirs = np.subtract(theirs, centre, out=theirs)
    moments = (ours.T @ ours / len(ours) + theirs.T @ (theirs * shares[:, None])) / 2
    kept = _independent(moments)
    in_sample = _independent(np.atleast_2d(np.cov(ours * (low < high), rowvar=False, ddof=0)))
    names = np.array(coded.names, dtype=object)
    if not kept.all():
        notes.append(
            f"These columns are constant, or collinear with those before them, and were left out: "
            f"{listing(names[~kept])}. No prediction changes."
        )
    if (kept & ~in_sample).any():
        notes.append(
            f"These columns are constant or collinear {sides.fitted}, but not {sides.predicted}: "
            f"{listing(names[kept & ~in_sample])}. Their part in the predictions rests on the "
            "prior. Drop the term, or merge levels."
        )
    sources = [own for own, is_kept in zip(coded.sources, kept, strict=True) if is_kept]
    ranges = np.ptp(np.vstack([ours, theirs.min(axis=0), theirs.max(axis=0)]), axis=0)
    return Terms(
        names=tuple(names[kept]),
        parts=list(compress(coded.parts, kept)),
        factors=coded.factors,
        sample=ours[:, kept],
        frame=theirs if kept.all() else theirs[:, kept],
        centre=centre[kept],
        standardising=_standardising(
            moments[np.ix_(kept, kept)], sources, (is_indicator * ranges)[kept]
        ),
        notes=notes,
    )


def code_again(
    formula: Formula, sample: pd.DataFrame, frame: pd.DataFrame, count: np.ndarray, like: Predictors
) -> tuple[np.ndarray, list[str]]:
    """Another frame's columns, coded and centred `like` the sample's were; and any notes."""
    coded = _coded(formula, sample, len(frame), "Give the frame as cells, with counts.")
    ours, theirs = _columns(coded, sample, FILES.fitted), _columns(coded, frame, FILES.predicted)
    low, high = ours.min(axis=0), ours.max(axis=0)
    notes = _far_outside(coded, theirs, count, low, high, (sample, frame), FILES)
    if set(like.terms) <= set(coded.names):
        kept = [coded.names.index(name) for name in like.terms]
        tolerance = 1e-8 * np.abs(ours).max(initial=0)
        if np.allclose(ours[:, kept] - like.means, like.columns, atol=tolerance):
            _refuse_lost_terms(coded, np.isin(coded.names, like.terms), ours, theirs)
            return theirs[:, kept] - like.means, notes
    return _as_coded_earlier(coded, ours, theirs, like), notes


def _coded(formula: Formula, sample: pd.DataFrame, frame_rows: int, remedy: str) -> Coded:
    def admit(columns: int) -> None:
        limits.enforce("columns in the formula", min(columns, 1e15), limits.COEFFICIENTS, remedy)
        size = 8 * columns * (len(sample) + frame_rows)
        limits.enforce_memory("the formula's columns", 3 * size, remedy)

    return Coded(formula, sample, admit)


def _as_coded_earlier(
    coded: Coded, ours: np.ndarray, theirs: np.ndarray, like: Predictors
) -> np.ndarray:
    """An earlier release may have had other labels or another basis, for the same regression."""
    centre, sd = ours.mean(axis=0), np.where(ours.std(axis=0) > 0, ours.std(axis=0), 1)
    kept = _independent(np.atleast_2d(np.cov((ours - centre) / sd, rowvar=False)))
    before, after = (
        np.column_stack([np.ones(len(own)), ((own - centre) / sd)[:, kept]])
        for own in (ours, theirs)
    )
    slopes = np.linalg.lstsq(before, like.columns)[0]
    is_alike = np.abs(before @ slopes - like.columns) <= 1e-7 * np.ptp(like.columns, axis=0)
    is_determined = _independent(np.atleast_2d(np.cov(like.columns, rowvar=False)))
    if not (is_alike.all() and is_determined.all()):
        raise InputError(
            "The formula no longer gives the columns that this fit was made with. Fit it again."
        )
    _refuse_lost_terms(coded, kept, ours, theirs)
    return np.asarray(after @ slopes)


def _refuse_lost_terms(
    coded: Coded, kept: np.ndarray, ours: np.ndarray, theirs: np.ndarray
) -> None:
    """A column that was left out must follow from the others in this frame, as it did before."""
    if kept.all():
        return
    centre, sd = ours.mean(axis=0), np.where(ours.std(axis=0) > 0, ours.std(axis=0), 1)
    ours, theirs = (ours - centre) / sd, (theirs - centre) / sd
    slopes = np.linalg.lstsq(ours[:, kept], ours[:, ~kept])[0]
    is_lost = np.abs(theirs[:, ~kept] - theirs[:, kept] @ slopes).max(axis=0) > 1e-3
    if is_lost.any():
        raise InputError(
            f"The fit has no slope for {listing(np.array(coded.names)[~kept][is_lost])}, which was "
            "constant or collinear in its own files and is not in this frame. Nothing says what "
            "such units are like. Leave them out of the frame, or the term out of the fit."
        )


def _check_factors(
    sample: pd.DataFrame, frame: pd.DataFrame, count: np.ndarray, sides: Sides
) -> None:
    for name in sample.select_dtypes("category"):
        levels = sample[name].cat.categories
        slope = ""
        if not any(isinstance(meaning(level), str) for level in levels[: limits.LEVELS]):
            slope = f" If they are amounts, write I({filter_name(name)})."
        limits.enforce(f"levels of {name!r}", len(levels), limits.LEVELS, sides.fewer + slope)
        unsampled = np.bincount(sample[name].cat.codes, minlength=len(levels)) == 0
        if unsampled.any():
            units = np.bincount(frame[name].cat.codes, count, len(levels))[unsampled].sum()
            vary = ""
            if sides.can_vary:
                vary = f", or write (1 | {name}) to predict them from the other levels"
            raise InputError(
                f"Column {name!r} has {listing(levels[unsampled], 5)} {sides.predicted} "
                f"({units:,.0f} units), but not {sides.fitted}, so nothing says how they differ. "
                f"Merge them with another level{vary}.{slope}"
            )


def _columns(coded: Coded, rows: pd.DataFrame, where: str) -> np.ndarray:
    columns = np.empty((len(rows), len(coded.names)))
    for start in range(0, len(rows) if coded.names else 0, _ROWS_AT_ONCE):
        interrupts.check()
        block = slice(start, start + _ROWS_AT_ONCE)
        columns[block] = coded.columns(rows.iloc[block])
        for row, column in np.argwhere(~(np.abs(columns[block]) < 1e100))[:1]:
            values = rows.iloc[start + row][sorted(coded.sources[column])]
            shown = ", ".join(f"{name} is {value}" for name, value in values.items())
            raise InputError(
                f"The term {coded.names[column]!r} is no finite number {where}, where "
                f"{shown}. Correct that value, or choose another transform, such as log1p."
            )
    return columns


def _take_two_values(ours: np.ndarray, theirs: np.ndarray) -> np.ndarray:
    low = np.minimum(ours.min(axis=0), theirs.min(axis=0))
    high = np.maximum(ours.max(axis=0), theirs.max(axis=0))
    return np.all([((side == low) | (side == high)).all(axis=0) for side in (ours, theirs)], axis=0)


def _independent(moments: np.ndarray) -> np.ndarray:
    """Which columns add something to those before them."""
    left = moments.copy()
    kept = np.zeros(len(moments), dtype=bool)
    for column in range(len(moments)):
        if left[column, column] > _COLLINEAR * moments[column, column] > 0:
            kept[column] = True
            left -= np.outer(left[column], left[column] / left[column, column])
    return kept


def _standardising(
    moments: np.ndarray, sources: list[frozenset[str]], ranges: np.ndarray
) -> np.ndarray:
    """Take out of each column the earlier ones made from the same covariates, and scale the rest.

    So an interaction or a square does not depend on where a covariate has its zero. An indicator,
    which has a range, is scaled by half of it: by its sd, a rare level would hardly be shrunk.
    """
    matrix = np.eye(len(moments))
    sd = np.sqrt(moments.diagonal())
    correlations = moments / np.outer(sd, sd)
    for column, own in enumerate(sources):
        if ranges[column]:
            matrix[column, column] = 2 / ranges[column]
            continue
        parts = [
            other
            for other, theirs in enumerate(sources)
            if theirs < own or (theirs == own and other < column)
        ]
        slopes = np.linalg.solve(correlations[np.ix_(parts, parts)], correlations[parts, column])
        matrix[parts, column] = -slopes * sd[column] / sd[parts]
        left = max(1 - slopes @ correlations[parts, column], _COLLINEAR)
        matrix[:, column] /= sd[column] * np.sqrt(left)
    return matrix


def _far_outside(
    coded: Coded,
    columns: np.ndarray,
    count: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    tables: tuple[pd.DataFrame, pd.DataFrame],
    sides: Sides,
) -> list[str]:
    """A note for each covariate that takes some predictions far beyond what the sample spans."""
    sample, frame = tables
    far: dict[frozenset[str], np.ndarray] = {}
    for column in np.flatnonzero(high > low):
        reach = FAR * (high[column] - low[column])
        values = columns[:, column]
        beyond = (values < low[column] - reach) | (values > high[column] + reach)
        far[coded.sources[column]] = far.get(coded.sources[column], False) | beyond
    notes = []
    told = np.zeros(count.size, dtype=bool)
    for names, rows in far.items():
        if (rows & ~told).any():
            told |= rows
            spans = "; ".join(
                f"{name!r} runs from {frame[name].min():g} to {frame[name].max():g} "
                f"{sides.predicted}, and from {sample[name].min():g} to {sample[name].max():g} "
                f"{sides.fitted}"
                for name in sorted(names & set(sample.select_dtypes("number")))
            )
            notes.append(
                f"{count[rows].sum():,.0f} of the {count.sum():,.0f} units {sides.predicted} lie "
                f"far outside the {sides.whose} range, so their predictions are extrapolated: "
                f"{spans}. Check the units of measure, or use a transform such as log."
            )
    return notes
