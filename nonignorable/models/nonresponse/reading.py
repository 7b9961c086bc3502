"""From counts by area, or rows of people, to a nonresponse model and its table."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Unpack

import numpy as np
from scipy import special

from nonignorable.data.groups import groups, present
from nonignorable.data.outcome import Coding
from nonignorable.data.record import reserve_overall
from nonignorable.data.tally import RowTally
from nonignorable.models.base import Model
from nonignorable.models.draws import Draws
from nonignorable.models.nonresponse.base import AreaModel
from nonignorable.models.nonresponse.empirical_bayes import estimate
from nonignorable.models.nonresponse.stasny import refuse_covariates
from nonignorable.models.nonresponse.table import AreaCovariates, Areas
from nonignorable.models.priors import Prior
from nonignorable.models.registry import find_model
from nonignorable.readers.options import ReadOptions
from nonignorable.readers.table import Labels, Source, Table, naming_its_file, read_table
from nonignorable.support import limits
from nonignorable.support.errors import InputError, choose

_SINGLE = "sample"


@naming_its_file
def read_areas(
    data: Source,
    *,
    area: str | None = None,
    sampled: str | None = None,
    respondents: str | None = None,
    successes: str | None = None,
    outcome: str | None = None,
    event: object = None,
    other: object = None,
    missing: object = (),
    not_applicable: object = (),
    covariates: str | Sequence[str] | None = None,
    where: str | Sequence[str] | None = None,
    **reading: Unpack[ReadOptions],
) -> Areas:
    """Check counts by area, or with `outcome` tabulate one row a person.

    The arguments are those of `nonignorable.nonresponse`.
    """
    given = (sampled, respondents, successes)
    reader = _Reader(data, covariates, where, reading)
    if outcome is None:
        if event is not None or other is not None or missing or not_applicable:
            raise InputError(
                "event=, other=, missing= and not_applicable= describe outcome=. Give it too."
            )
        area = area or "area"
        defaults = ("sampled", "respondents", "successes")
        columns = [name or default for name, default in zip(given, defaults, strict=True)]
        tally = RowTally(reader.table(columns, [area]))
        facts = {}
        names, counts = _counts(tally, area, columns)
    elif any(given):
        raise InputError("Give outcome= for one row a person, or the count columns, but not both.")
    else:
        labels = [outcome] if area is None else [outcome, area]
        tally = RowTally(reader.table([], labels))
        areas = _labels(tally, area)
        tally.drop(areas.codes < 0, "area blank")
        coding = Coding(outcome, event, missing, not_applicable, nonrespondents=True, other=other)
        answers = coding.answers(tally)
        names, facts = areas.levels, answers.facts
        counts = [
            np.bincount(areas.codes[tally.kept & rows], minlength=len(names))
            for rows in (True, ~answers.missing, answers.values)
        ]
    limits.enforce("areas", len(names), limits.DOMAINS, "Merge areas.")
    reserve_overall(names, f"Column {area!r}")
    n, r, y = counts
    limits.enforce("people sampled", n.sum(), limits.ROWS, "Give sample counts, not weighted ones.")
    if not n.any():
        raise InputError("Nobody was sampled in any area. Check the column of sample counts.")
    facts["Sample"] = f"{n.sum():,} in {len(names):,} areas, of whom {r.sum():,} responded"
    of_areas = reader.covariates(tally, area, names, facts)
    return Areas(
        covariates=of_areas,
        domains=names,
        sampled=n,
        respondents=r,
        successes=y,
        facts=facts,
        rows_used=int(tally.kept.sum()),
        dropped=tally.dropped,
        notes=tuple(dict.fromkeys(tally.notes)),
    )


class _Reader:
    """Reads the file, with its covariates if there are any. Their code is imported only then."""

    def __init__(
        self, data: Source, formula: object, where: str | Sequence[str] | None, options: ReadOptions
    ) -> None:
        self._data, self._formula, self._where, self._options = data, formula, where, options

    def table(self, numbers: list[str], labels: list[str]) -> Table:
        data, where, options = self._data, self._where, self._options
        if self._formula is None:
            return read_table(data, numbers=numbers, labels=labels, where=where, options=options)
        from nonignorable.data.covariates.columns import CovariateColumns
        from nonignorable.data.formulas.formula import Formula

        self._columns = CovariateColumns(
            Formula.parse(self._formula), numbers=numbers, labels=labels
        )
        table, self._amounts = self._columns.read(data, where, options)
        return table

    def covariates(
        self, tally: RowTally, area: str | None, names: tuple[str, ...], facts: dict[str, str]
    ) -> AreaCovariates | None:
        if self._formula is None:
            return None
        from nonignorable.models.nonresponse.covariates import area_covariates

        facts["Covariates"] = f"{self._columns.formula.text}, for the log-odds of each mean rate"
        return area_covariates(self._columns, self._amounts, tally, _labels(tally, area), names)


def _labels(tally: RowTally, area: str | None) -> Labels:
    if area is None:
        return Labels(np.zeros(tally.table.rows, dtype=np.int8), (_SINGLE,))
    return present(groups(tally, area), tally.table.keep)


def _counts(
    tally: RowTally, area: str, columns: list[str]
) -> tuple[tuple[str, ...], list[np.ndarray]]:
    """The three counts in the order of the areas' labels."""
    areas = groups(tally, area)
    tally.require_some()
    tally.refuse_blanks(areas, area, "Name the area, or remove the row.")
    rows = np.flatnonzero(tally.kept)
    rows = rows[np.argsort(areas.codes[rows], kind="stable")]
    names = tuple(areas.levels[code] for code in areas.codes[rows])
    for index in np.flatnonzero(np.diff(areas.codes[rows]) == 0)[:1]:
        raise InputError(
            f"Area {names[index]!r} is repeated in column {area!r}. Add up its rows, or give "
            "outcome= (--outcome) if each row is a person."
        )
    counts = [tally.table.numbers(column)[rows] for column in columns]
    for column, values in zip(columns, counts, strict=True):
        tally.note_labelled_codes(column, "leave those areas out with where= (--where)")
        whole = (values >= 0) & (values < 1e15) & (values == np.floor(values))
        for index in np.flatnonzero(~whole)[:1]:
            shown = "blank" if np.isnan(values[index]) else f"{values[index]:.10g}"
            raise InputError(
                f"In area {names[index]!r}, column {column!r} is {shown}. "
                "Give a whole number of people, zero or more."
            )
    for outer, inner in ((0, 1), (1, 2)):
        for index in np.flatnonzero(counts[inner] > counts[outer])[:1]:
            raise InputError(
                f"In area {names[index]!r}, {columns[inner]!r} is {counts[inner][index]:.0f}, "
                f"above {columns[outer]!r} at {counts[outer][index]:.0f}. Correct the counts, or "
                "check that the columns are not swapped."
            )
    return names, [values.astype(np.int64) for values in counts]


def choose_model(
    areas: Areas,
    name: str | None,
    priors: Mapping[str, Any],
    stasny: bool,
    hyperparameters: Mapping[str, Sequence[float]] | None,
) -> Model[Any]:
    """The nonresponse model that the keywords describe."""
    name = name or ("sensitivity" if "shift" in priors else "nonignorable")
    kind: Any = find_model("nonresponse", name)
    if "shift" in priors and name in ("ignorable", "nonignorable"):
        raise InputError(
            f"The {name} model has no shift. Use model 'sensitivity', or leave it out."
        )
    if not stasny and hyperparameters is None and not name.startswith("stasny_"):
        return kind(areas, priors)
    refuse_covariates(areas)
    name = choose(
        "model for Stasny's method", name.removeprefix("stasny_"), ("ignorable", "nonignorable")
    )
    fixed: Any = find_model("nonresponse", f"stasny_{name}")
    if hyperparameters is not None:
        return fixed(areas, priors, hyperparameters=hyperparameters)
    full = find_model("nonresponse", name)(areas)
    assert isinstance(full, AreaModel)
    return fixed(areas, priors, **estimate(full))


def with_paper_hyperprior(model: Model[Any], first_run: Callable[[], Draws]) -> Model[Any]:
    """Han and Nandram's hyperprior: a Gamma on each τ, fitted to the draws of a first run.

    It matches the mean and variance of log τ, since τ itself has neither in that run.
    """
    from scipy.optimize import brentq

    names = [name for name in model.priors if name.startswith("tau_")]
    if not names:
        raise InputError("Stasny's model fixes the hyperparameters. Leave out prior=.")
    first = first_run()
    priors = {}
    for name in names:
        logs = np.log(first[name])
        shape = brentq(lambda a, v: special.polygamma(1, a) - v, 1e-3, 1e9, args=(logs.var(),))
        rate = np.exp(special.digamma(shape) - logs.mean())
        priors[name] = Prior("Gamma", float(f"{shape:.4g}"), float(f"{rate:.4g}"))
    return model.with_priors(**priors)
