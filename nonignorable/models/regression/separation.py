"""Covariates that separate the events from the other units."""

import numpy as np

from nonignorable.data.covariates.variables import Variables
from nonignorable.readers.labels import Labels, with_count


def separation_notes(sample: Variables, names: list[str], share: np.ndarray) -> list[str]:
    """A note if one of the named covariates, or a level of one, does so."""
    found, has_events, has_others = [], share > 0, share < 1
    if not (has_events.any() and has_others.any()):
        found, names = ["the whole sample has one outcome"], []
    for name in names:
        if name in sample.numbers:
            found += _by_threshold(name, sample.numbers[name], has_events, has_others)
        else:
            found += _by_level(name, sample.labels[name], has_events, has_others)
    more = "; and more" if len(found) > 4 else ""
    message = (
        f"There is separation: {'; '.join(found[:4])}{more}. The data put no limit on such a "
        "coefficient, so its size rests on the prior."
    )
    return [message] if found else []


def _by_level(
    name: str, labels: Labels, has_events: np.ndarray, has_others: np.ndarray
) -> list[str]:
    counts = (labels.counts(rows) for rows in (None, has_events, has_others))
    return [
        f"{name} = {with_count(level, rows)} has {'only' if events else 'no'} events"
        for level, rows, events, others in zip(labels.levels, *counts, strict=True)
        if rows and not (events and others)
    ]


def _by_threshold(
    name: str, values: np.ndarray, has_events: np.ndarray, has_others: np.ndarray
) -> list[str]:
    events, others = values[has_events], values[has_others]
    if np.ptp(values) > 0 and events.min() >= others.max():
        return [f"{name} is never higher among the others"]
    if np.ptp(values) > 0 and events.max() <= others.min():
        return [f"{name} is never higher among the events"]
    return []
