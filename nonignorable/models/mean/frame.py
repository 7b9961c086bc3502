"""A continuous outcome on a Poisson sample, with the sizes of the whole frame where known."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Unpack

import numpy as np
import pandas as pd
from typing_extensions import override

from nonignorable.data.amounts import amounts, has_words
from nonignorable.data.design import Design, checked_weights
from nonignorable.data.outcome import several
from nonignorable.data.population import check_size
from nonignorable.data.record import Record
from nonignorable.data.tally import RowTally
from nonignorable.design.plan import inclusion_probabilities
from nonignorable.readers.filters import filter_name
from nonignorable.readers.options import ReadOptions
from nonignorable.readers.table import Source, Table, naming_its_file, read_table
from nonignorable.support.errors import InputError


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Frame(Record):
    """`outcome`, `size` and `probability` (π) describe the sampled units, and `rest_*` the others.

    On a whole frame the sizes average 1, and are the paper's c. Otherwise `rest_*` are empty.
    """

    outcome: np.ndarray
    size: np.ndarray
    probability: np.ndarray
    rest_size: np.ndarray
    rest_probability: np.ndarray
    population: int
    capped: bool
    """Whether sizes are probabilities, which stop at 1 however large the unit."""

    _dims: ClassVar = {
        "sampled": ("outcome", "size", "probability"),
        "rest": ("rest_size", "rest_probability"),
    }

    @property
    def whole(self) -> bool:
        return self.outcome.size + self.rest_size.size == self.population

    @override
    def _sample_sizes(self) -> np.ndarray:
        return np.array([self.outcome.size])

    def estimates(self) -> dict[str, float]:
        """The design-based means, with the Hájek mean's standard error under Poisson sampling."""
        weights = 1 / self.probability
        hajek = np.average(self.outcome, weights=weights)
        squares = (1 - self.probability) * (weights * (self.outcome - hajek)) ** 2
        return {
            "sample_mean": float(self.outcome.mean()),
            "horvitz_thompson": float((weights * self.outcome).sum() / self.population),
            "hajek": float(hajek),
            "hajek_se": float(np.sqrt(squares.sum()) / weights.sum()),
        }

    @override
    def describe(self) -> pd.DataFrame:
        """Sizes of the sample, and the design-based means."""
        certain = int(np.count_nonzero(self.probability == 1))
        sizes = {"n": self.outcome.size, "population": self.population, "certain": certain}
        return pd.DataFrame({"domain": self.domains} | sizes | self.estimates())


def make_frame(
    outcome: np.ndarray,
    probability: np.ndarray,
    size: np.ndarray | None = None,
    population: int | None = None,
) -> Frame:
    """Order checked rows, so that row order is moot. The outcome is NaN where not sampled."""
    measure = probability if size is None else size
    sampled = np.flatnonzero(~np.isnan(outcome))
    rest = np.flatnonzero(np.isnan(outcome))
    sampled = sampled[np.lexsort((outcome[sampled], measure[sampled]))]
    rest = rest[np.argsort(measure[rest])]
    average = (measure[sampled].sum() + measure[rest].sum()) / measure.size
    return Frame(
        outcome=outcome[sampled],
        size=measure[sampled] / average,
        probability=probability[sampled],
        rest_size=measure[rest] / average,
        rest_probability=probability[rest],
        population=population or outcome.size,
        capped=size is None,
        rows_used=outcome.size,
    )


@naming_its_file
def read_frame(
    data: Source,
    *,
    outcome: str,
    missing: object = (),
    probability: str | None = None,
    weight: str | None = None,
    size: str | None = None,
    population: float | None = None,
    where: str | Sequence[str] | None = None,
    **reading: Unpack[ReadOptions],
) -> Frame:
    """Check a frame or a sample. The arguments are those of `nonignorable.mean`."""
    design = Design(weight, probability)
    numbers = frame_columns(outcome, design, size)
    missing = several(missing)
    labels = [outcome] if has_words(missing) else []
    table = read_table(data, numbers=numbers, labels=labels, where=where, options=reading)
    return checked_frame(table, outcome, missing, design, size, population)


def frame_columns(outcome: str, design: Design, size: str | None) -> list[str]:
    """The columns to read as numbers."""
    chances = [name for name in (design.weight, design.probability) if name is not None]
    if len(chances) > 1 or (not chances and size is None):
        raise InputError("Give one of probability=, weight= and size=. A size may go with either.")
    return [outcome, *chances, *([] if size is None else [size])]


def checked_frame(
    table: Table,
    outcome: str,
    missing: list[object],
    design: Design,
    size: str | None,
    population: object,
) -> Frame:
    """Check the columns that were read."""
    column = design.probability if design.weight is None else design.weight
    tally = RowTally(table)
    values, unanswered, _ = amounts(table, outcome, missing)
    tally.require_some()
    tally.refuse(np.abs(values) > 1e100, outcome, values, "Give a finite number.")
    probabilities = None
    if column is not None:
        probabilities = _probabilities(tally, column, values, is_weight=design.weight is not None)
    sizes = None if size is None else _sizes(tally, size)

    rows = int(tally.kept.sum())
    total = rows if population is None else int(check_size(population))
    if total < rows:
        raise InputError(f"population is {total:,}, below the {rows:,} rows. Give the full N.")
    n = int(np.count_nonzero(~np.isnan(values[tally.kept])))
    if n < 2:
        raise InputError(f"Too few sampled units: column {outcome!r} has {n} values. Give more.")
    if total == rows:
        _note_unanswered(tally, unanswered)
    elif missing:
        for reason, marked in (unanswered | {"outcome blank": np.isnan(values)}).items():
            tally.drop(marked, reason)
    else:
        remedy = (
            "With population=, give the sampled rows only. If a blank means no answer, say so with "
            "missing='NA' (--missing NA). For a whole frame, leave population= out."
        )
        tally.refuse(np.isnan(values), outcome, None, remedy)
    tally.note_labelled_codes(outcome, "name them in missing= (--missing)", ~np.isnan(values))

    facts = {"Outcome": outcome}
    sizes = None if sizes is None else sizes[tally.kept]
    if probabilities is not None:
        chances = probabilities[tally.kept]
    elif sizes is not None and total == rows:
        chances = inclusion_probabilities(sizes, n)
        facts["Probabilities"] = f"proportional to {size}, with the realised n as the expected n"
    else:
        raise InputError("size= needs the whole frame. For sampled rows, give probability=.")
    if total == rows:
        stated = population is not None
        tally.notes += _check_whole(outcome, n, chances, stated=stated, derived=column is None)
    source = "the rows of the frame" if total == rows else "given"
    facts |= {"Sample": f"{n:,} units", "Population N": f"{total:,} ({source})"}
    facts["Design"] = "a Poisson sample: units are taken as independent"
    frame = make_frame(values[tally.kept], chances, sizes, total)
    return replace(frame, facts=facts, dropped=tally.dropped, notes=tuple(tally.notes))


def _probabilities(
    tally: RowTally, column: str, outcome: np.ndarray, *, is_weight: bool
) -> np.ndarray:
    given = tally.table.numbers(column)
    remedy = (
        "A whole frame needs one for every unit, sampled or not. Fill them in, or keep the sample "
        f"alone with --where {f'{filter_name(column)} > 0'!r} and give N with population= "
        "(--population)."
    )
    tally.refuse(np.isnan(given) & np.isnan(outcome), column, given, remedy)
    if is_weight:
        remedy = "A design weight is 1 / probability, so at least 1. Give every unit's own."
        tally.refuse((given < 1) & ((given != 0) | np.isnan(outcome)), column, given, remedy)
    weights = checked_weights(tally, column, is_probability=not is_weight)
    return 1 / np.where(tally.kept, weights, 1) if is_weight else given


def _sizes(tally: RowTally, column: str) -> np.ndarray:
    sizes = tally.table.numbers(column)
    remedy = (
        "Every unit needs a positive size. Correct it, or leave such units out of the population "
        f"with --where {f'{filter_name(column)} > 0'!r}."
    )
    tally.refuse(~((sizes > 0) & (sizes < 1e100)), column, sizes, remedy)
    tally.note_labelled_codes(column, "correct them")
    return sizes


def _note_unanswered(tally: RowTally, unanswered: dict[str, np.ndarray]) -> None:
    """A unit of a whole frame is in the population, whether or not it answered."""
    counts = {why: np.count_nonzero(rows & tally.kept) for why, rows in unanswered.items()}
    if shown := "; ".join(f"{why}: {count:,}" for why, count in counts.items() if count):
        tally.notes.append(
            f"Units with no answer stay in the frame, and are predicted as if they had not been "
            f"sampled ({shown})."
        )


def _check_whole(
    outcome: str, n: int, chances: np.ndarray, *, stated: bool, derived: bool
) -> list[str]:
    """Catch a sample that would otherwise pass for a whole frame."""
    expected = chances.sum()
    too_many = has_too_many_outcomes(n, chances)
    unmarked = n == chances.size and (derived or chances.min() < 1)
    if not stated and (unmarked or too_many):
        evidence = f", whose probabilities sum to only {expected:,.2f}" if too_many else ""
        blanks = ""
        if n < chances.size:
            blanks = " Blanks that mean no answer need missing='NA' (--missing NA)."
        raise InputError(
            f"Column {outcome!r} has a value on {n:,} of {chances.size:,} rows{evidence}, so this "
            "looks like a sample and not a whole frame. Add the nonsampled units with a blank "
            "outcome; or for the sample alone, give its weights and no size= or model=, and N as "
            f"population= (--population) if it is known.{blanks}"
        )
    mismatch = (
        f"The probabilities sum to {chances.sum():,.1f}, but {n:,} units have an outcome. "
        "Check that the frame is whole, and that blanks mean not sampled."
    )
    return [mismatch] if _is_unlikely(n, chances) else []


def has_too_many_outcomes(n: int, chances: np.ndarray) -> bool:
    """Whether no sample from a frame with these probabilities could hold `n` units."""
    expected = chances.sum()
    is_far_above = n > max(expected, min(2 * expected, chances.size / 2))
    return bool(expected < 1 or (is_far_above and _is_unlikely(n, chances)))


def _is_unlikely(n: int, chances: np.ndarray) -> bool:
    return bool(abs(n - chances.sum()) > 6 * np.sqrt((chances * (1 - chances)).sum()) + 2)
