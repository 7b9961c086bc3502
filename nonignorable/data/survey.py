"""Read a weighted file, one row a person, into `Cells`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
import pandas as pd

from nonignorable import limits
from nonignorable.data import population as sizes
from nonignorable.data.cells import Cells, tabulate
from nonignorable.data.outcome import EVENT, MISSING
from nonignorable.data.record import OVERALL, RowTally, present
from nonignorable.design.estimates import Layout, estimate_share
from nonignorable.errors import InputError
from nonignorable.readers.table import Labels, ReadOptions, Source, Table, read_table

_RANGE = 1e100


def read_cells(
    data: Source,
    *,
    outcome: str,
    event: object = None,
    missing: object = (),
    not_applicable: object = (),
    weight: str | None = None,
    probability: str | None = None,
    by: str | Sequence[str] | None = None,
    population: sizes.Population = None,
    strata: str | None = None,
    cluster: str | None = None,
    nonrespondents: bool = False,
    overall: bool = False,
    where: str | Sequence[str] | None = None,
    binning: str = "mean",
    bins: int = 5,
    **reading: Unpack[ReadOptions],
) -> Cells:
    """Check and tabulate a sample. The arguments are those of `nonignorable.proportion`.

    With `nonrespondents`, rows with a missing outcome stay in the population. With `overall`, the
    design-based estimate for all domains together is kept too, for a pooled model to show.
    """
    column = weight if weight is not None else probability
    if column is None or (weight is not None and probability is not None):
        raise InputError(
            "Give exactly one of weight= (--weight) and probability= (--probability). "
            "For an unweighted sample, use a column of ones."
        )
    grouping: list[Any] = (
        [] if by is None else list(by) if isinstance(by, list | tuple | pd.Index) else [by]
    )
    table = read_table(
        data,
        numbers=[column, population] if isinstance(population, str) else [column],
        labels=[outcome, *grouping, *(name for name in (strata, cluster) if name is not None)],
        where=where,
        options=reading,
    )
    tally = RowTally(table)
    weights = checked_weights(tally, column, is_probability=weight is None)
    expansion = weight is None or sizes.expands(weights[(weights > 0) & (weights < np.inf)])
    domains = present(_domains(table, grouping), table.keep)
    tally.drop(domains.codes < 0, "domain blank")
    coded = tally.outcome(
        outcome, nonrespondents=nonrespondents, event=event, missing=missing,
        not_applicable=not_applicable,
    )  # fmt: skip

    given: float | dict[str, float] | None = None
    names = domains.levels
    if isinstance(population, str):
        given = sizes.column_sizes(tally, population, domains)
    elif isinstance(population, Mapping | pd.Series):
        given = sizes.listed_sizes(population, domains)
        names += tuple(sorted(set(given) - set(names)))
    elif population is not None:
        given = sizes.check_size(population)
    limits.enforce("domains", len(names), limits.DOMAINS, "Group by fewer or coarser columns.")

    layout, design = _layout(tally, strata, cluster)
    kept = tally.kept
    facts = {"Event": coded.event, "Probability" if weight is None else "Weight": str(column)}
    if grouping:
        facts["Domains"] = f"{len(names):,}, by {' and '.join(map(str, grouping))}"
    weights, domain, is_event = weights[kept], domains.codes[kept], coded.codes[kept] == EVENT
    n, totals = np.bincount(domain, None, len(names)), np.bincount(domain, weights, len(names))
    counts, facts["Population N"] = sizes.resolve(given, names, n, totals, expansion)
    facts["Design"], response = design, None
    if nonrespondents:
        answered = coded.codes[kept] != MISSING
        facts["Nonrespondents"] = f"{np.count_nonzero(~answered):,} of the rows used"
        response = estimate_share(answered, weights, domain, len(names), layout)
        weights, domain, is_event = weights[answered], domain[answered], is_event[answered]
        layout = layout.take(answered)
        if not weights.size:
            raise InputError(f"Column {outcome!r} is missing on every row. Check missing=.")
    cells = tabulate(
        is_event, weights, domain, layout,
        domains=names, population=counts, binning=binning, bins=bins,
    )  # fmt: skip
    return replace(
        cells,
        overall=estimate_share(is_event, weights, 0 * domain, 1, layout) if overall else None,
        response=response,
        facts=facts,
        rows_used=int(n.sum()),
        dropped=tally.dropped,
        notes=table.notes,
    )


def checked_weights(tally: RowTally, column: str, *, is_probability: bool) -> np.ndarray:
    """Weights from a column of weights or of probabilities. Zero weights are dropped."""
    values = tally.table.numbers(column)
    if is_probability:
        tally.refuse(
            ~((values > 1 / _RANGE) & (values <= 1)), column, values,
            "A selection probability is above 0 and at most 1. Correct the row, or use weight= "
            "(--weight) if these are weights.",
        )  # fmt: skip
        tally.require_some()
        return np.divide(1, values, out=np.zeros(values.size), where=values > 0)
    tally.refuse(
        ~((values == 0) | ((values > 1 / _RANGE) & (values < _RANGE))), column, values,
        "A weight is a finite number, zero or more. Correct it, or set it to 0 to drop the row.",
    )  # fmt: skip
    tally.drop(values == 0, "zero weight")
    tally.require_some()
    return values


def _domains(table: Table, columns: list[str]) -> Labels:
    """One column's labels, or the combinations of several that occur, as "a / b"."""
    if not columns:
        return Labels(np.zeros(table.rows, dtype=np.int8), (OVERALL,))
    domains = table.labels(columns[0])
    for column in columns[1:]:
        other = table.labels(column)
        known, base = (domains.codes >= 0) & (other.codes >= 0), len(other.levels)
        codes = np.full(table.rows, -1, dtype=np.int32)
        keys = domains.codes[known].astype(np.int64) * base + other.codes[known]
        codes[known], pairs = pd.factorize(keys, sort=True)
        names = [f"{domains.levels[key // base]} / {other.levels[key % base]}" for key in pairs]
        if len(set(names)) < len(names):
            raise InputError(f"Labels with ' / ' in {columns} make two domains alike. Recode them.")
        domains = Labels(codes, tuple(names))
    return domains


def _layout(tally: RowTally, strata: str | None, cluster: str | None) -> tuple[Layout, str]:
    """The design of the whole file, seen from the kept rows, and a phrase that describes it."""
    codes = [None if name is None else tally.table.labels(name).codes for name in (strata, cluster)]
    placed = np.ones(tally.table.rows, dtype=bool)
    for name, code in zip((strata, cluster), codes, strict=True):
        if name is not None and code is not None:
            tally.refuse(code < 0, name, None, "Fill it in, or set the row's weight to 0.")
            placed &= code >= 0
    stratum, unit = (None if code is None else code[placed] for code in codes)
    layout = Layout.of(stratum, unit, int(placed.sum())).take(tally.kept[placed])
    if not layout.declared:
        return layout, "units are taken as independent, since no strata or clusters were given"
    units = layout.stratum_units
    kind = "units" if cluster is None else "clusters"
    if units.sum() < 2:
        raise InputError(f"Column {cluster or strata!r} gives a design of one unit. Leave it out.")
    phrase = f"{units.sum():,} {kind} in {np.count_nonzero(units):,} strata"
    phrase += f" ({', '.join(str(name) for name in (cluster, strata) if name is not None)})"
    if lonely := np.count_nonzero(units == 1):
        phrase += f"; strata with only one ({lonely:,}) are centred on the overall mean"
    return layout, phrase
