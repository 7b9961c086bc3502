"""What a pilot fit among the respondents expects of everyone who was approached.

The second stage needs it to tell a nonrespondent's shift from what their covariates explain.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from nonignorable.data.covariates.own_frame import SampleInDomains
from nonignorable.data.covariates.poststrata import CodedRows, Poststrata
from nonignorable.data.covariates.variables import Variables
from nonignorable.data.formulas.formula import Formula
from nonignorable.data.groups import column_names, crossed
from nonignorable.data.nonrespondents import Approached, Expectations
from nonignorable.data.request import Request
from nonignorable.data.sample import Sample
from nonignorable.design.estimates import effective, quotient
from nonignorable.models.categories import normalised
from nonignorable.models.regression.pilot import Pilot, SampleAndFrame
from nonignorable.models.regression.table import RegressionData


def with_expectations(
    request: Request,
    formula: Formula,
    read: SampleInDomains,
    data: RegressionData,
    as_rows: Callable[[Sample, CodedRows], SampleAndFrame],
) -> Approached | None:
    """The sample's `approached`, in their domains. `as_rows` prepares coded rows for a pilot."""
    if (people := read.sample.approached) is None:
        return None
    by = [str(name) for name in column_names(request.survey.by)]
    if by and request.frame is not None:
        people = replace(
            people, domain=crossed({name: people.variables.labels[name] for name in by})
        )
    if not read.predicts:
        return people
    usable = _can_be_predicted(people, read.poststrata.frame.variables, formula)
    some = people.take(usable)
    both = replace(read.sample, variables=some.variables, weight=some.weight, outcome=some.outcome)
    poststrata = Poststrata(read.poststrata.frame, both, by, np.ones(some.weight.size, dtype=bool))
    everyone = as_rows(both, poststrata.coded(formula, pool=request.pool))
    first = replace(everyone, sample=everyone.sample.take(some.answered))
    outcomes = [some.outcome[some.answered] == at for at in range(len(read.sample.categories))]
    each = [
        _expected(first, everyone, 1.0 * outcome, some.weight[some.answered], data)
        for outcome in outcomes or [some.outcome[some.answered]]
    ]
    of_sample, of_frame = (np.column_stack(own) for own in zip(*each, strict=True))
    if outcomes:
        of_sample, of_frame = normalised(of_sample), normalised(of_frame)
    of_rows = np.full((usable.size, of_sample.shape[1]), np.nan)
    of_rows[usable] = of_sample
    totals = np.zeros((everyone.domains, of_frame.shape[1]))
    np.add.at(totals, everyone.frame.domain, everyone.count[:, None] * of_frame)
    means = quotient(totals, np.bincount(everyone.frame.domain, everyone.count)[:, None], np.nan)
    of_domains = dict(zip(poststrata.domains.levels, means, strict=True))
    return replace(people, expectations=Expectations(of_rows=of_rows, of_domains=of_domains))


def _can_be_predicted(people: Approached, frame: Variables, formula: Formula) -> np.ndarray:
    """The rows that have every covariate, at a level that the frame or the respondents have."""
    usable = np.ones(people.weight.size, dtype=bool)
    for values in people.variables.numbers.values():
        usable &= np.abs(values) < 1e100
    for own in people.variables.labels.values():
        usable &= own.codes >= 0
    for name, own in people.variables.labels.items():
        is_known = np.isin(own.codes, own.codes[usable & people.answered])
        if name not in formula.variables:
            is_known |= np.isin(own.levels, frame.labels[name].levels)[own.codes]
        usable &= is_known
    return usable


def _expected(
    first: SampleAndFrame,
    everyone: SampleAndFrame,
    outcome: np.ndarray,
    weight: np.ndarray,
    data: RegressionData,
) -> tuple[np.ndarray, np.ndarray]:
    """The expected outcome of each approached row, and of each row of the frame."""
    transform = data.transform
    if transform is not None:
        outcome = transform.forward(outcome, transform.pilot_power)
    standardised = replace(first, outcome=(outcome - data.centre) / data.outcome_sd)
    pilot = Pilot(standardised, effective(weight), np.zeros(first.domains))
    sample, frame = (
        data.centre + data.outcome_sd * pilot.expected(rows)
        for rows in (everyone.sample, everyone.frame)
    )
    if transform is None:
        return sample, frame
    sd, power = data.outcome_sd / np.sqrt(pilot.precision), transform.pilot_power
    return transform.moments(sample, sd, power)[0], transform.moments(frame, sd, power)[0]
