"""Covariates that tell a sample's events from its other rows without fail."""

import numpy as np

from nonignorable.data.covariates.variables import Variables
from nonignorable.readers.labels import Labels, with_count


def separation(sample: Variables, names: list[str], event: np.ndarray) -> list[str]:
    """A note if one of the named covariates, or a level of one, does so."""
    found = []
    if event.all() or not event.any():
        found, names = ["the whole sample has one outcome"], []
    for name in names:
        if name in sample.numbers:
            found += _by_threshold(name, sample.numbers[name], event)
        else:
            found += _by_level(name, sample.labels[name], event)
    more = "; and more" if len(found) > 4 else ""
    message = (
        f"There is separation: {'; '.join(found[:4])}{more}. The data put no limit on such a "
        "coefficient, so its size rests on the prior."
    )
    return [message] if found else []


def _by_level(name: str, labels: Labels, event: np.ndarray) -> list[str]:
    return [
        f"{name} = {with_count(level, rows)} has {'only' if events else 'no'} events"
        for level, rows, events in zip(
            labels.levels, labels.counts(), labels.counts(event), strict=True
        )
        if rows and events in (0, rows)
    ]


def _by_threshold(name: str, values: np.ndarray, event: np.ndarray) -> list[str]:
    events, others = values[event], values[~event]
    if np.ptp(values) > 0 and events.min() >= others.max():
        return [f"{name} is never higher among the others"]
    if np.ptp(values) > 0 and events.max() <= others.min():
        return [f"{name} is never higher among the events"]
    return []
