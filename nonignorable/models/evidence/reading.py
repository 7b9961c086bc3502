"""From a family's model of the respondents, and the rest of the sample, to one with both stages."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from nonignorable.data.known import Known
from nonignorable.data.nonrespondents import NO_FIRST_ANSWER, Approached
from nonignorable.data.record import OVERALL
from nonignorable.design.estimates import mean_and_variance
from nonignorable.models.base import Model
from nonignorable.models.evidence import follow_up, prediction, tabulation
from nonignorable.models.evidence.model import OwnModelWithEvidence, WithEvidence, split
from nonignorable.models.evidence.scales import AMOUNT, LOG_ODDS, LOG_RATIOS
from nonignorable.models.evidence.table import Evidence
from nonignorable.models.lineage import is_stock
from nonignorable.models.registry import saved_name
from nonignorable.readers.labels import Labels
from nonignorable.support.errors import InputError, listing

_ROUNDING, _FAR = 0.0005, 10


def with_evidence(
    first: Model[Any], people: Approached | None, known: object, priors: Mapping[str, Any]
) -> WithEvidence:
    """`priors` are the second stage's."""
    stage, table, categories = first._as_first_stage(), first.data, first._categories
    if taken := sorted(split(first.priors)[0]):
        raise InputError(
            f"The {first.label} model has a prior named {taken[0]!r}, and that name is needed for "
            "the nonrespondents. Rename the column, or the prior, that it comes from."
        )
    scale = LOG_RATIOS if categories else LOG_ODDS if stage.variance is None else AMOUNT
    unit, nonresponse, notes = 1.0, None, list(table.notes)
    if people is not None:
        if people.followed.any() and not stage.records_truth:
            raise InputError(
                f"The {first.label} model doubts the recorded outcomes, and a follow-up takes them "
                "as true. Leave out follow_up= (--follow-up), and state it in the subclass."
            )
        people = _in_the_domains(people, table.domains, notes)
        if scale is AMOUNT:
            answers = people.outcome[people.answered], people.weight[people.answered]
            unit = np.sqrt(mean_and_variance(*answers)[1]) / 2
        nonresponse = tabulation.tabulate(people, scale, len(categories), unit)
        notes += follow_up.unlike_the_rest(people) if people.followed.any() else []
        is_overfull = (nonresponse.approached > stage.size) & (stage.total is not None)
        for at in np.flatnonzero(is_overfull)[:1]:
            raise InputError(
                f"In the domain {table.domains[at]!r}, {nonresponse.approached[at]:,} were sampled "
                f"with the nonrespondents, and N is {stage.size[at]:,.0f}. Correct N."
            )
    places = {table.domains[at]: int(at) for at in np.flatnonzero(table._estimated())}
    if any(name.endswith("_all") for name in first.quantities()):
        places[OVERALL] = len(table.domains)
    figures, dropped = None, dict(table.dropped)
    if known is not None:
        figures = Known.of(known, places, categories, is_share=scale.is_share)
    data = Evidence(
        domains=table.domains,
        facts=table.facts,
        rows_used=table.rows_used + dropped.pop(NO_FIRST_ANSWER, 0),
        dropped=dropped,
        notes=tuple(notes),
        respondents=table,
        function=type(first).family,
        kind=saved_name(type(first)),
        scale=scale.name,
        unit=float(unit),
        nonresponse=nonresponse,
        known=figures,
    )
    kind = WithEvidence if is_stock(first) else OwnModelWithEvidence
    model = kind(data, first.priors | dict(priors), **first.options())
    model._calibrate = first._calibrate
    _refuse_another_scale(model, first)
    _refuse_the_impossible(model)
    _refuse_a_contradiction(model)
    return model


def _in_the_domains(people: Approached, domains: tuple[str, ...], notes: list[str]) -> Approached:
    """The rows that are in the first stage's domains. A note tells of any other nonrespondents."""
    position = {name: at for at, name in enumerate(domains)}
    codes = np.array([*(position.get(own, -1) for own in people.domain.levels), -1])
    codes = codes[people.domain.codes]
    if (lost := (codes < 0) & ~people.answered).any():
        names = [
            [*people.domain.levels, "blank"][at] for at in np.unique(people.domain.codes[lost])
        ]
        notes.append(
            f"{lost.sum():,} nonrespondents are in no domain that has an estimate: "
            f"{listing(names, 5)}. They were left out, and the shift does not apply to them."
        )
    found = replace(people, domain=Labels(codes, domains)).take(codes >= 0)
    if people.followed.any() and not found.reached.any():
        raise InputError(
            "The follow-up reached nobody in a domain that has an estimate. Check their domains."
        )
    return found


def _refuse_the_impossible(model: WithEvidence) -> None:
    """An exact figure cannot undo the outcomes that were seen."""
    known, stage = model.data.known, model._first_stage
    if known is None or stage.total is None:
        return
    least, most = prediction.finite_bounds(model)
    room = np.full(known.value.size, _ROUNDING)
    if not model._scale.is_share:
        least, most = (np.where(most > least, end, least) for end in (-np.inf, np.inf))
        room *= np.abs(known.value)
    counts = stage.shares > 0
    least, most = (
        np.vstack([end, stage.shares[counts] @ end[counts]])[known.place, known.category]
        for end in (least, most)
    )
    room += 4 * known.standard_error
    labels = known.labels(model.data.domains, model._categories)
    for at in np.flatnonzero((known.value < least - room) | (known.value > most + room))[:1]:
        raise InputError(
            f"The known figure for {labels[at]!r}, {known.value[at]:g}, conflicts with the "
            f"outcomes that were seen, which allow only {least[at]:.4g} to {most[at]:.4g}. Check "
            "that both describe the same population, or give it a standard error."
        )


def _refuse_another_scale(model: WithEvidence, first: Model[Any]) -> None:
    """A total that is given for a mean lies far beyond every outcome."""
    known, outcome = model.data.known, getattr(first.data, "outcome", None)
    if known is None or outcome is None or model._scale.is_share:
        return
    is_far = np.abs(known.value - np.median(outcome)) > _FAR * np.ptp(outcome)
    for value in known.value[is_far][:1]:
        raise InputError(
            f"known has {value:g}, and the outcomes lie between {outcome.min():g} and "
            f"{outcome.max():g}. Give a mean in the outcome's units. For a total, divide it by N."
        )


def _refuse_a_contradiction(model: WithEvidence) -> None:
    """Figures for every domain leave no freedom for the overall one, if their sizes are known."""
    known, stage, domains = model.data.known, model._first_stage, len(model.data.domains)
    if known is None or stage.total is None:
        return
    loadings = np.append(stage.shares, -1)[known.place]
    scale = 1 if model._scale.is_share else np.abs(known.value).max()
    for category in known.category[known.place == domains]:
        own = known.category == category
        excess, error = (
            (loadings * known.value)[own].sum(),
            np.linalg.norm((loadings * known.standard_error)[own]),
        )
        if abs(loadings[own].sum()) < 1e-9 and abs(excess) > 2 * _ROUNDING * scale + 4 * error:
            overall = known.value[own & (known.place == domains)][0]
            raise InputError(
                f"The known figures conflict: the domains' add up to {overall + excess:.5g}, and "
                f"that for {OVERALL!r} is {overall:g}. Correct them, or leave that one out."
            )
