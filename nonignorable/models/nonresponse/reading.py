"""From counts by area, or rows of people, to a nonresponse model and its table."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Unpack

import numpy as np
from scipy import special

from nonignorable.data.groups import column_names, groups, present
from nonignorable.data.nonrespondents import followed_up
from nonignorable.data.outcome import Coding, several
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
    return read_with_follow_up(
        data,
        area=area,
        columns=(sampled, respondents, successes),
        coding=(outcome, event, missing, not_applicable, other),
        follow_up=None,
        covariates=covariates,
        where=where,
        reading=reading,
    )[0]


@naming_its_file
def read_with_follow_up(
    data: Source,
    *,
    area: str | None,
    columns: tuple[str | None, ...],
    coding: tuple[Any, ...],
    follow_up: str | Sequence[str] | None,
    covariates: str | Sequence[str] | None,
    where: str | Sequence[str] | None,
    reading: ReadOptions,
) -> tuple[Areas, np.ndarray | None]:
    """The areas; and any counts of those who were followed up, reached, and successes."""
    outcome, event, missing, not_applicable, other = coding
    reader, later = _Reader(data, covariates, where, reading), list(map(str, several(follow_up)))
    if later and len(later) != (3 if outcome is None else 1):
        raise InputError(
            f"follow_up is {follow_up!r}. With counts by area, name three columns: those who were "
            "followed up, those of them who answered, and their successes. With outcome=, name "
            "the one that marks them."
        )
    if outcome is None:
        if event is not None or other is not None or missing or not_applicable:
            raise InputError(
                "event=, other=, missing= and not_applicable= describe outcome=. Give it too."
            )
        area = area or "area"
        defaults = ("sampled", "respondents", "successes")
        named = [
            *(name or default for name, default in zip(columns, defaults, strict=True)),
            *later,
        ]
        tally = RowTally(reader.table(list(dict.fromkeys(named)), [area]))
        facts = {}
        names, counts = _counts(tally, area, named)
    elif any(columns):
        raise InputError("Give outcome= for one row a person, or the count columns, but not both.")
    else:
        tally = RowTally(reader.table([], [outcome, *column_names(area), *later]))
        areas = _labels(tally, area)
        tally.drop(areas.codes < 0, "area blank")
        coded, members = (
            Coding(outcome, event, missing, not_applicable, True, other),
            tally.kept.copy(),
        )
        answers = coded.answers(tally)
        marked = followed_up(tally, later[0] if later else None, answers, members)
        kinds = [True, ~(answers.missing | marked), answers.values & ~marked]
        kinds += [marked, marked & ~answers.missing, marked & answers.values] if later else []
        names, facts = areas.levels, answers.facts
        counts = [np.bincount(areas.codes[tally.kept & rows], None, len(names)) for rows in kinds]
    limits.enforce("areas", len(names), limits.DOMAINS, "Merge areas.")
    reserve_overall(names, f"Column {area!r}")
    n, r, y, *followed = counts
    limits.enforce("people sampled", n.sum(), limits.ROWS, "Give sample counts, not weighted ones.")
    if not n.any():
        raise InputError("Nobody was sampled in any area. Check the column of sample counts.")
    facts["Sample"] = f"{n.sum():,} in {len(names):,} areas, of whom {r.sum():,} responded"
    of_areas = reader.covariates(tally, area, names, facts)
    found = Areas(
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
    return found, np.array(followed) if followed else None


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
    for outer, inner in ((0, 1), (1, 2), (3, 4), (4, 5))[: 2 * len(columns) // 3]:
        for index in np.flatnonzero(counts[inner] > counts[outer])[:1]:
            raise InputError(
                f"In area {names[index]!r}, {columns[inner]!r} is {counts[inner][index]:.0f}, "
                f"above {columns[outer]!r} at {counts[outer][index]:.0f}. Correct the counts, or "
                "check that the columns are not swapped."
            )
    if columns[3:]:
        _check_follow_up(names, columns, counts)
    return names, [values.astype(np.int64) for values in counts]


def _check_follow_up(names: tuple[str, ...], columns: list[str], counts: list[np.ndarray]) -> None:
    silent = counts[0] - counts[1]
    for index in np.flatnonzero(counts[3] > silent)[:1]:
        raise InputError(
            f"In area {names[index]!r}, {columns[3]!r} is {counts[3][index]:.0f}, and there are "
            f"only {silent[index]:.0f} nonrespondents to follow up. Count as {columns[1]!r} only "
            "those who answered at the first try."
        )
    if not counts[4].any():
        raise InputError(
            f"The follow-up reached nobody: column {columns[4]!r} is 0 in every area. Leave out "
            "follow_up= (--follow-up), and give shift= (--shift)."
        )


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
    if areas.follow_up is not None:
        raise InputError("Stasny's model takes no follow-up. Leave out one or the other.")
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
