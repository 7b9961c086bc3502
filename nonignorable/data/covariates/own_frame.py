"""The population of a sample that has no frame, as far as its own rows show it.

If the covariates describe only the domains, a row for each domain is the whole frame. Otherwise
the weighted sample stands in for one, which is enough to calibrate the coefficients.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from nonignorable.data.covariates.cells import Counts
from nonignorable.data.covariates.columns import CovariateColumns
from nonignorable.data.covariates.frame import PopulationFrame
from nonignorable.data.covariates.poststrata import Poststrata
from nonignorable.data.covariates.reading import in_its_domains
from nonignorable.data.covariates.variables import Variables
from nonignorable.data.formulas.formula import Formula
from nonignorable.data.groups import column_names, with_unsampled
from nonignorable.data.request import Request
from nonignorable.data.sample import Sample
from nonignorable.design.estimates import DesignEstimate, linearise, quotient
from nonignorable.readers.labels import Labels
from nonignorable.support.errors import InputError, listing


@dataclass(frozen=True, eq=False)
class SampleInDomains:
    """The sample in its domains, and what it can say of the population."""

    sample: Sample
    poststrata: Poststrata
    predicts: bool = True
    """Whether there are estimates, and not coefficients alone."""
    size_errors: DesignEstimate | None = None
    """The relative errors in the domains' sizes, if the weights only estimate those."""
    total_given: bool = False

    def in_the_frames_population(self) -> tuple[np.ndarray, np.ndarray]:
        """The rows that satisfy the frame's filter, if any does; and those in its domains too."""
        is_covered, is_member = (
            self.poststrata.in_frame[self.sample.domain],
            self.poststrata.is_member,
        )
        if not (is_member & is_covered).any():
            is_member = np.ones_like(is_member)
        return is_member, is_member & is_covered


def read_without_frame(request: Request, formula: Formula) -> SampleInDomains:
    """Rows with a blank count toward their domains' sizes, and may be all that a domain has."""
    survey, outcome = request.survey, request.outcome
    by = [str(name) for name in column_names(survey.by)]
    numbers, labels = survey.columns(outcome)
    columns = CovariateColumns(formula, by, numbers, labels, patterns=survey.design.patterns)
    table, amounts = columns.read(request.data, request.where, request.reading)
    covariates = partial(columns.without_blanks, amounts=amounts)
    sample = replace(survey, population=None).sample(table, outcome, covariates, has_frame=True)
    survey = replace(survey, has_second_stage=False)
    members = survey.sample(table, replace(outcome, nonrespondents=True))
    described = survey.sample(table, replace(outcome, nonrespondents=True), covariates)
    sample = replace(sample, account=sample.account._with(notes=members.account.notes))
    facts = {"Covariates": formula.text}
    if varying := described.variables.varying_within(described.domain):
        _refuse_estimates(request, varying)
        counts = Counts(counts_units=False)
        frame = _frame(sample.variables, sample.represents, counts)
        facts["Estimates"] = (
            "of the coefficients alone. For the population's, give frame= (--frame), or use predict"
        )
        return SampleInDomains(*in_its_domains(sample, frame, by, facts), predicts=False)

    variables, listed, notes = _domains_rows(described, by)
    count, counts = _sizes(request, members)
    frame = replace(_frame(variables, count[listed], counts), notes=notes)
    if counts.counts_units or members.aggregates is None:
        facts["Population N"] = members.account.facts["Population N"]
    if not (counts.counts_units or survey.design.is_weighted):
        facts["Population N"] = "unknown: give each domain's with population= (--population)"
    sample, poststrata = in_its_domains(sample, frame, by, facts)
    poststrata.counted &= members.nonsampled_weight is not None
    errors = None
    if not members.sizes_given and members.aggregates is None:
        errors = _size_errors(members, sample.domains)
    return SampleInDomains(sample, poststrata, size_errors=errors, total_given=members.total_given)


def _refuse_estimates(request: Request, varying: list[str]) -> None:
    asking = [name for name in ("by", "population") if name in request.given()]
    if request.se is not None:
        raise InputError(
            f"{listing(varying)} has several values in one domain, and with se= a row is a whole "
            "domain's estimate. Add the column that tells those rows apart to by= (--by)."
        )
    if asking:
        raise InputError(
            f"The covariates {listing(varying)} vary within a domain, so the regression needs the "
            "population to predict. Give frame= (--frame): its units, its cells with frame_count=, "
            "or a survey of it with frame_weight=. For coefficients alone, leave out "
            f"{asking[0]}=. To set respondents against nonrespondents instead, give model='proxy' "
            "(--model proxy)."
        )


def _frame(variables: Variables, count: np.ndarray, counts: Counts) -> PopulationFrame:
    return PopulationFrame(
        variables=variables,
        count=count,
        counts=counts,
        has_counts=True,
        identifiers=None,
        filtered_out=np.empty(0),
        other_weights=np.empty(0),
        value_labels={},
        header=(),
        phrase="",
        notes=[],
    )


def _domains_rows(members: Sample, by: list[str]) -> tuple[Variables, np.ndarray, list[str]]:
    """A row for each domain that can have one; which domains those are; and a note of any other."""
    listed, first = np.unique(members.domain, return_index=True)
    variables, unsampled = members.variables.take(first), np.flatnonzero(members.n == 0)
    names = [members.domains[at] for at in unsampled]
    parts = [name.split(" / ") if len(by) > 1 else [name] for name in names]
    if not names:
        return variables, listed, []
    if variables.numbers or set(variables.labels) != set(by) or {*map(len, parts)} != {len(by)}:
        note = (
            f"The domains {listing(names, 5)} have no estimate, and are not in 'all', since no row "
            "gives their covariates. Give a frame= (--frame) that lists every domain."
        )
        return variables, listed, [note]
    labels = {}
    for name, more in zip(by, zip(*parts, strict=True), strict=True):
        own = with_unsampled(variables.labels[name], list(dict.fromkeys(more)))
        codes = np.array([own.levels.index(level) for level in more], dtype=np.int32)
        labels[name] = Labels(np.append(own.codes, codes), own.levels)
    return Variables({}, labels), np.append(listed, unsampled), []


def _sizes(request: Request, members: Sample) -> tuple[np.ndarray, Counts]:
    """Each domain's N, or failing that its size beside the others'."""
    is_one_total = members.total_given and not members.sizes_given
    if is_one_total and request.se is None and members.aggregates is not None:
        sizes = members.by_domain(members.represents)
        return sizes * np.nansum(members.population) / sizes.sum(), Counts()
    if is_one_total and request.se is not None:
        raise InputError(
            "population is one total, and these rows do not say how the domains share it. Give "
            "each domain's N, as a column or by its label."
        )
    if not np.isnan(members.population[members.n > 0]).any():
        return np.nan_to_num(members.population), Counts()
    sizes = np.maximum(members.by_domain(members.represents), 1e-9)
    return sizes, Counts(counts_units=False, sizes_domains=request.se is None)


def _size_errors(members: Sample, domains: tuple[str, ...]) -> DesignEstimate:
    position = {name: at for at, name in enumerate(domains)}
    domain = np.array([position.get(name, 0) for name in members.domains])[members.domain]
    sizes = linearise(np.ones(domain.size), members.weight, domain, len(domains), total=True)
    found = members.plan.reported(sizes, total=True)
    if members.nonsampled_weight is not None:
        found = members.plan.finite(sizes, 1 / (1 + members.nonsampled_weight), total=True)
    return found.scaled(quotient(np.ones(len(domains)), found.estimate, 0.0))
