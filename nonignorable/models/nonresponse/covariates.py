"""Covariates that describe the areas of a nonresponse model."""

import numpy as np

from nonignorable.data.covariates.columns import CovariateColumns
from nonignorable.data.covariates.terms import code_terms
from nonignorable.data.tally import RowTally
from nonignorable.models.nonresponse.table import AreaCovariates
from nonignorable.readers.labels import Labels
from nonignorable.support.errors import InputError


def area_covariates(
    columns: CovariateColumns,
    amounts: list[str],
    tally: RowTally,
    areas: Labels,
    names: tuple[str, ...],
) -> AreaCovariates:
    """The covariates of the areas in `names`. All of an area's rows must agree on them."""
    if columns.formula.groups:
        raise InputError("Each area has its own rates already. Leave out the (1 | ...) terms.")
    variables = columns.variables(tally, amounts, "Fill it in, or leave the area out.")
    rows = np.flatnonzero(tally.kept)
    some_row = np.full(len(areas.levels), -1)
    some_row[areas.codes[rows]] = rows
    values = variables.numbers | {name: own.codes for name, own in variables.labels.items()}
    for name, column in values.items():
        for row in rows[column[rows] != column[some_row[areas.codes[rows]]]][:1]:
            raise InputError(
                f"Column {name!r} varies within area {areas.levels[areas.codes[row]]!r}, as in "
                f"{tally.table.locate(row)}. These models take covariates of areas: give each its "
                "mean. For covariates of people, use proportion with a frame."
            )
    position = {name: level for level, name in enumerate(areas.levels)}
    chosen = some_row[[position[name] for name in names]]
    if chosen.min() < 0:
        raise InputError(
            f"Area {names[chosen.argmin()]!r} has no usable row to take its covariates from. "
            "Leave it out with where= (--where)."
        )
    variables = variables.take(chosen).with_used_levels()
    table = variables.as_data_frame(columns.formula.variables, chosen.size)
    terms = code_terms(columns.formula, table, table, np.ones(chosen.size))
    if not terms.names:
        raise InputError("No covariate varies between the areas. Leave out covariates=.")
    tally.notes += terms.notes
    return AreaCovariates(
        terms=terms.names, columns=terms.sample, standardising=terms.standardising
    )
