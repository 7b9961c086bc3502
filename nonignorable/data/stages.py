"""The stages of a design whose sampling fractions are known, from the columns given as `fpc`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from nonignorable.data.tally import RowTally
from nonignorable.design.layout import Layout
from nonignorable.design.plan import Plan
from nonignorable.support.errors import InputError

Fpc: TypeAlias = str | float | Sequence[str | float] | None
"""For each stage a column or a number: the units that could be drawn, or the fraction that were."""

_MEANING = (
    "fpc is the number of units in the stratum's population, or else the fraction of them that "
    "was drawn, and is of one kind throughout."
)


@dataclass(frozen=True, eq=False)
class DesignRows:
    """The rows of a file that have a place in the design, whether or not they are analysed."""

    rows: np.ndarray
    """A mask over the file. The other arrays have a value for each row that it marks."""
    stratum: np.ndarray | None
    clusters: list[np.ndarray]
    drawn: np.ndarray
    """Which have a positive weight."""


def fpc_stages(given: Fpc) -> list[Any]:
    """None, one stage's or several stages', as a list."""
    if given is None:
        return []
    return list(given) if isinstance(given, list | tuple) else [given]


def is_column(stage: object) -> bool:
    """Whether one stage's `fpc` names a column, as opposed to being the number itself."""
    return not isinstance(stage, Real)


def staged_plan(tally: RowTally, placed: DesignRows, fpc: list[Any]) -> tuple[Plan, np.ndarray]:
    """The design of the placed rows, and the chance of each that the fractions imply.

    A stage with no `fpc` is taken as drawn with replacement, which leaves a chance of 0.
    """
    units: list[np.ndarray | None] = [*placed.clusters]
    if len(fpc) > len(units) + 1:
        raise InputError(
            f"fpc lists {len(fpc)} stages, and cluster= (--cluster) names {len(units)}. Give one "
            "fpc for each stage of clusters, and at most one more for the rows."
        )
    if len(fpc) > len(units):
        units.append(None)  # The last stage is the rows themselves.
    units = units[: len(fpc) + 1]
    count = placed.drawn.size
    stages = []
    parent = placed.stratum
    chance = np.ones(count)
    for number, unit in enumerate(units):
        stage = Layout.of(parent, unit, count)
        stratum = np.zeros(count, dtype=np.int8) if parent is None else parent
        fraction, above = np.zeros((2, stage.stratum_units.size))
        if number < len(fpc):
            fraction = _fractions(tally, placed, fpc[number], stratum, _drawn(stage, placed))
        above[stratum] = chance
        stages.append(replace(stage, stratum_factor=above * (1 - fraction)))
        parent, chance = stage.cluster, chance * fraction[stratum]
    shares_a_unit = False if parent is None else np.bincount(parent)[parent] > 1
    return Plan(_with_replacement(stages), tuple(stages), chance * shares_a_unit), chance


def _drawn(stage: Layout, placed: DesignRows) -> np.ndarray:
    """How many units with a positive weight each stratum has."""
    if stage.cluster is not None and stage.cluster_stratum is not None:
        strata = stage.cluster_stratum[np.unique(stage.cluster[placed.drawn])]
    elif stage.stratum is not None:
        strata = stage.stratum[placed.drawn]
    else:
        return np.array([placed.drawn.sum()])
    return np.bincount(strata, minlength=stage.stratum_units.size)


def _fractions(
    tally: RowTally, placed: DesignRows, given: Any, stratum: np.ndarray, drawn: np.ndarray
) -> np.ndarray:
    """One stage's sampling fraction in each of its strata."""
    if not is_column(given):
        if isinstance(given, bool) or not (0 <= given <= 1 or drawn.max() <= given < np.inf):
            raise InputError(f"fpc is {given!r}, and {drawn.max():,} units were drawn. {_MEANING}")
        return drawn / given if given > 1 else np.full(drawn.size, float(given))

    values = tally.table.numbers(given)
    tally.refuse(~((values >= 0) & (values < np.inf)), given, values, _MEANING)
    tally.note_labelled_codes(given, "correct them")
    kept = tally.kept[placed.rows]
    by_stratum = np.zeros(drawn.size)
    by_stratum[stratum[kept]] = values[placed.rows][kept]

    def on_rows(of_stratum: np.ndarray) -> np.ndarray:
        spread = np.zeros(values.size)
        spread[placed.rows] = of_stratum[stratum]
        return spread

    remedy = (
        "Other rows of its stratum have another value, and fpc needs one for each stratum (at a "
        "later stage, for each cluster). Name the strata, or if units had different chances, give "
        "those as probability= (--probability) in place of fpc."
    )
    tally.refuse(~np.isclose(values, on_rows(by_stratum), rtol=1e-6), given, values, remedy)
    if by_stratum.max() <= 1:
        return by_stratum
    remedy = f"That is fewer than were drawn from its stratum. {_MEANING}"
    tally.refuse(values * (1 + 1e-6) < on_rows(drawn), given, values, remedy)
    return np.minimum(drawn / np.where(by_stratum > 0, by_stratum, np.inf), 1)


def _with_replacement(stages: list[Layout]) -> Layout:
    """The first stage without its fractions, but that a cluster taken with certainty is a stratum.

    Its units are those of the next stage. With no such stage, certain clusters are compared with
    each other, and the units of one that is alone in its stratum are its rows.
    """
    first = stages[0]
    assert first.stratum_factor is not None
    plain = replace(first, stratum_factor=None)
    if first.cluster is None or first.cluster_stratum is None:
        return plain
    certain = (first.stratum_factor == 0) & ((first.stratum_units == 1) | (len(stages) > 1))
    stratum = first.cluster_stratum[first.cluster]
    if not (promoted := certain[stratum]).any():
        return plain
    inner = stages[1].cluster if stages[1:] else None
    return Layout.of(
        np.where(promoted, certain.size + first.cluster, stratum),
        np.where(promoted, np.arange(stratum.size) if inner is None else inner, first.cluster),
        stratum.size,
    )
