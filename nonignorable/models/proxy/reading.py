"""A sample that is read by itself: with its nonrespondents, or beside its population's means."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from nonignorable.data.continuous import ContinuousOutcome
from nonignorable.data.covariates.columns import Wanted
from nonignorable.data.covariates.formula import Formula
from nonignorable.data.covariates.terms import Sides, code_terms
from nonignorable.data.covariates.variables import Variables
from nonignorable.data.groups import column_names
from nonignorable.data.outcome import EVENT, MISSING, Coding
from nonignorable.data.record import Record, RowTally, reserve_overall
from nonignorable.data.sample import Sample
from nonignorable.data.survey import Answers, Survey
from nonignorable.models.proxy.assembly import Found, check_seen
from nonignorable.models.proxy.comparison import Comparison, Units
from nonignorable.models.proxy.frame_means import Means, term_means
from nonignorable.readers.options import ReadOptions
from nonignorable.readers.table import Source
from nonignorable.support.errors import InputError, listing

_RESPONSE = Sides(
    "among the respondents", "among the nonrespondents", "respondents'", can_vary=False
)


@dataclass(frozen=True, eq=False)
class Rows:
    """The usable rows. A nonrespondent's outcome is NaN."""

    sample: Sample
    account: Record
    variables: Variables
    formula: Formula
    binary: bool
    weighted: bool

    def units(self, rows: np.ndarray, columns: np.ndarray) -> Units:
        """Some of them as a pattern."""
        weight = self.sample.weight[rows]
        return Units(
            columns=columns,
            domain=self.sample.domain[rows].astype(np.intp),
            domains=len(self.sample.domains),
            weight=weight,
            squares=weight**2,
        )


def read_rows(
    data: Source,
    outcome: Coding | ContinuousOutcome,
    survey: Survey,
    formula: Formula,
    reading: tuple[str | Sequence[str] | None, ReadOptions],
    *,
    nonrespondents: bool,
) -> Rows:
    """Check a file. Rows with a missing outcome are dropped, unless they are `nonrespondents`."""
    design = survey.design
    binary = isinstance(outcome, Coding)
    numbers = design.named_numbers
    if isinstance(survey.population, str):
        numbers.append(survey.population)
    numbers += outcome.numbers
    labels = [*column_names(survey.by), *design.labels, *outcome.labels]
    wanted = Wanted(formula, numbers=numbers, labels=labels, patterns=design.patterns)
    table, amounts = wanted.read(data, *reading)
    kept: list[Variables] = []

    def answer(tally: RowTally) -> Answers:
        answers = _answers(tally, outcome, nonrespondents)
        kept.append(wanted.without_blanks(tally, amounts).take(tally.kept))
        return answers

    sample, account = survey.sample(table, answer)
    if empty := [name for name, n in zip(sample.domains, sample.n, strict=True) if not n]:
        sample = sample.without_empty_domains()
        note = (
            f"Domains with no usable row have no estimate, and are not in 'all': {listing(empty)}."
        )
        account = replace(account, domains=sample.domains, notes=(*account.notes, note))
    if column_names(survey.by):
        reserve_overall(sample.domains, "The domain")
    check_seen(sample.outcome[~np.isnan(sample.outcome)])
    return Rows(sample, account, kept[0].with_used_levels(), formula, binary, design.is_weighted)


def _answers(tally: RowTally, outcome: Coding | ContinuousOutcome, nonrespondents: bool) -> Answers:
    if isinstance(outcome, ContinuousOutcome):
        return outcome.answers(tally, nonrespondents=nonrespondents)
    coded = tally.outcome(replace(outcome, nonrespondents=nonrespondents))
    missing = coded.codes == MISSING
    return Answers(np.where(missing, np.nan, coded.codes == EVENT), missing, coded.facts)


def against_nonrespondents(rows: Rows) -> Found:
    """Set the rows that have an outcome against those that have none."""
    sample = rows.sample
    is_missing = np.isnan(sample.outcome)
    if not is_missing.any():
        raise InputError(
            "No row has a missing outcome, so there are no nonrespondents. Name their codes in "
            "missing= (--missing); or to set the sample against its population, give frame= "
            "(--frame) or frame_means= (--frame-means)."
        )
    answered = np.flatnonzero(~is_missing)
    silent = np.flatnonzero(is_missing)
    ours, theirs = (
        rows.variables.take(part).as_data_frame(rows.formula.variables, part.size)
        for part in (answered, silent)
    )
    terms = code_terms(rows.formula, ours, theirs, np.ones(silent.size), _RESPONSE)
    seen, unseen = rows.units(answered, terms.sample), rows.units(silent, terms.frame)
    total, population, facts = seen.total + unseen.total, sample.population, rows.account.facts
    if np.isnan(population).any() and np.all(sample.weight == 1):
        population = sample.n + 0.0
        facts = facts | {"Population N": f"{sample.n.sum():,} (the rows, nonrespondents included)"}
    sizes = population if sample.sizes_given else total
    facts = facts | {
        "Covariates": rows.formula.text,
        "Seen": f"{answered.size:,} respondents, against {silent.size:,} nonrespondents",
    }
    return Found(
        account=replace(rows.account, facts=facts, notes=(*rows.account.notes, *terms.notes)),
        comparison=Comparison(
            outcome=sample.outcome[answered],
            binary=rows.binary,
            seen=seen,
            unseen=unseen,
            plan=sample.plan.take(np.concatenate([answered, silent])),
            together=True,
            share_seen=seen.total / total,
            domain_share=sizes / sizes.sum(),
            sizes_known=sample.sizes_given,
        ),
        terms=terms,
        population=population,
        listed=sample.n * float(np.ptp(sample.weight) == 0),
        weighted=rows.weighted,
    )


def against_means(rows: Rows, means: Means, population: np.ndarray) -> Found:
    """Set a sample against the rest of a population, taken to be spread as the sample is."""
    sample = rows.sample
    everyone = np.arange(sample.outcome.size)
    table = rows.variables.as_data_frame(rows.formula.variables, everyone.size)
    terms = code_terms(rows.formula, table, table, sample.weight, Sides(can_vary=False))
    seen = rows.units(everyone, terms.sample)
    share_seen = np.nan_to_num(everyone.size / population)
    if share_seen[0] >= 1:
        raise InputError("population= is the sample's own size, so no unit is unseen. Correct it.")
    gap = (term_means(means, terms, table) - terms.centre) / (1 - share_seen)
    count = seen.weight / seen.total * np.nan_to_num(population - everyone.size, nan=1)
    unseen = replace(
        seen, columns=seen.columns + gap, weight=count, squares=count * (share_seen > 0)
    )
    size = "unknown; give population= (--population) to count the sample"
    facts = {
        "Population N": size if np.isnan(population[0]) else f"{population[0]:,.0f} (given)",
        "Covariates": rows.formula.text,
        "Frame": "only the covariates' means; the unseen units are taken to vary as the seen do",
    }
    notes = (*rows.account.notes, *terms.notes)
    return Found(
        account=replace(rows.account, facts=rows.account.facts | facts, notes=notes),
        comparison=Comparison(
            outcome=sample.outcome,
            binary=rows.binary,
            seen=seen,
            unseen=unseen,
            plan=sample.plan,
            together=False,
            share_seen=share_seen,
            domain_share=np.ones(1),
            sizes_known=True,
        ),
        terms=terms,
        population=population,
        listed=np.nan_to_num(population) * (np.ptp(sample.weight) == 0),
        weighted=rows.weighted,
        from_means=True,
    )
