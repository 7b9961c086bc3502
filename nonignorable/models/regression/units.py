"""A regression whose rows are units: their design-based estimates, and their calibrations."""

from dataclasses import replace
from typing import Any

import numpy as np

from nonignorable.data.covariates.groupings import Grouping
from nonignorable.data.covariates.own_frame import SampleInDomains
from nonignorable.data.formulas.varying import INTERCEPT, WALK
from nonignorable.data.groups import column_names
from nonignorable.data.population import expands
from nonignorable.data.request import Request
from nonignorable.design.estimates import DesignEstimate, linearise
from nonignorable.design.unsampled import UNDECLARED, UnsampledLevels
from nonignorable.models.regression.calibration import calibrate, sampling_chances
from nonignorable.models.regression.pilot import SampleAndFrame
from nonignorable.models.regression.table import UNITS

_MISMATCH = 1.5


def of_units(
    request: Request,
    read: SampleInDomains,
    rows: SampleAndFrame,
    groups: list[Grouping],
    notes: list[str],
) -> dict[str, Any]:
    """The design-based estimates and the calibrations. Any doubt of them is added to `notes`."""
    sample, poststrata = read.sample, read.poststrata
    weight, plan, n = sample.weight, sample.plan, sample.outcome.size
    weighted = request.survey.design.is_weighted
    is_reached = _reached_in_time(rows, groups, column_names(request.survey.by))
    rows = replace(rows, count=rows.count * is_reached[rows.frame.domain], predicts=read.predicts)
    population = poststrata.population[is_reached]
    if poststrata.in_frame.all() and not poststrata.frame.narrowed and request.frame is not None:
        notes += _weights_note(weight, sample.weight_total, population.sum())
    # Without weights, the nonsampled units differ only by being in other clusters.
    even = np.full(n, n / population.sum()) if poststrata.counted and plan.declared else None
    chance = sampling_chances(weight, population) if poststrata.counted and weighted else even
    with_weights = without_weights = calibrate(rows, np.ones(n), weight, even)
    if weighted:
        drawn = _with_unsampled_levels(rows, weight)
        with_weights = calibrate(drawn, weight, weight, chance)
        if drawn.plan is not plan:
            notes.append(UNDECLARED.format(groups[drawn.drawn_group].name))
    direct, overall = _design_based(read)
    return {
        "rows_are": UNITS,
        "direct": direct,
        "overall": overall,
        "with_weights": with_weights,
        "without_weights": without_weights,
    }


def _reached_in_time(rows: SampleAndFrame, groups: list[Grouping], by: list[str]) -> np.ndarray:
    """Which domains are at a sampled time of every walk. The weights stand for no others."""
    is_reached = np.ones(rows.domains, dtype=bool)
    for number, group in enumerate(groups):
        if group.kind == WALK and group.name in by:
            is_missed = ~np.isin(rows.frame.levels[:, number], rows.sample.levels[:, number])
            is_reached[rows.frame.domain[is_missed]] = False
    return is_reached


def _design_based(read: SampleInDomains) -> tuple[DesignEstimate, DesignEstimate]:
    """By domain and for all."""
    members, covered = (
        read.sample if rows.all() else read.sample.take(rows)
        for rows in read.in_the_frames_population()
    )
    everyone = np.zeros(covered.outcome.size, dtype=np.int8)
    direct = members.plan.reported(members.linearised())
    overall = covered.plan.reported(linearise(covered.outcome, covered.weight, everyone, 1))
    return direct, overall


def _with_unsampled_levels(rows: SampleAndFrame, weight: np.ndarray) -> SampleAndFrame:
    """The rows, with the grouping whose unsampled levels hold most units, if clusters left any."""
    found = {}
    for group in [at for at, kind in enumerate(rows.varying.kinds) if kind == INTERCEPT]:
        size = np.bincount(rows.frame.levels[:, group], rows.count, rows.group_sizes[group])
        if own := UnsampledLevels.of(rows.sample.levels[:, group], size, weight, rows.plan):
            found[size @ own.is_unsampled] = group, own
    if not found:
        return rows
    group, own = found[max(found)]
    return replace(rows, drawn_group=group, unsampled=own, plan=own.in_clusters(rows.plan))


def _weights_note(weight: np.ndarray, total: float, size: float) -> list[str]:
    by_chance = abs(total - size) < 4 * np.sqrt(weight @ weight)
    if not expands(weight) or by_chance or not max(total / size, size / total) > _MISMATCH:
        return []
    return [
        f"The sample's weights add up to {total:,.0f}, and the frame to {size:,.0f}. "
        "The estimates are for the frame: check that it is the population that was sampled."
    ]
