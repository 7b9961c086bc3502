"""What a follow-up's rows say of the late respondents' gap, in each domain."""

from collections.abc import Sequence

import numpy as np

from nonignorable.data.nonrespondents import Approached
from nonignorable.design.estimates import quotient, student_inflation
from nonignorable.models.evidence.groups import (
    Group,
    covariances,
    design_variance,
    group_of,
    response_rates_of,
)
from nonignorable.models.evidence.scales import LOG_RATIOS, Scale
from nonignorable.models.evidence.table import FollowUp

GAP_SD, TYPICAL_SD_OF_GAPS = 2.0, 0.4
"""In `Evidence.unit`s: the default prior's sd of a share's gap, and its mean of the gaps' sd."""
_PRIOR_ROWS, _OWN_SPREAD_ROWS = 3, 10
"""How many rows' worth a variance takes from the first respondents, and from the other domains."""
_STEPS, _MOST_SHARED, _BEYOND_CHANCE = 60, 2, 4


def tabulate_follow_up(
    people: Approached,
    outcome: np.ndarray,
    expected: tuple[np.ndarray, np.ndarray],
    scale: Scale,
    attenuation: float,
    unit: float,
) -> FollowUp:
    anchor, of_rows = expected
    late, foreseen = (group_of(people, people.reached, own) for own in (outcome, of_rows))
    first, second = (
        group_of(people, own, outcome - of_rows) for own in (people.answered, people.reached)
    )
    design_effect, shared = _of_the_design(people, first, second)
    variance = attenuation if scale.is_share else _residual_variances(first, second)
    precision = (late.size / (design_effect * variance))[:, None]
    level = np.where((late.n > 0)[:, None], foreseen.means, anchor)
    unit /= np.sqrt(2) if scale is LOG_RATIOS else 1
    gap, information, fitted = _working_gaps(late.means, level, precision, scale, unit)
    if scale.is_share:  # The errors were compared as shares, and act as log-odds.
        ours, theirs = (
            np.average(own * (1 - own), 0, late.n).sum()
            for own in (anchor, scale.shifted(level, fitted))
        )
        shared = min(shared * ours / theirs, _MOST_SHARED)
    return FollowUp(
        followed=group_of(people, people.followed, people.followed).n,
        reached=late.n,
        total=late.sums(late.values),
        mean=late.means,
        variance=quotient(quotient(information, precision, 0.0), precision, 0.0),
        response=response_rates_of(people, people.followed, people.reached),
        anchor=anchor,
        foreseen=level,
        gap=gap,
        information=information,
        shared=shared,
    )


def _residual_variances(first: Group, late: Group) -> np.ndarray:
    """The late respondents' in each domain, widened as Student's t would widen an interval."""
    weight = late.weight * quotient(1.0 * late.n, late.sums(late.weight)[:, 0], 0.0)[late.domain]
    squares = late.sums(weight * (late.values - late.means[late.domain])[:, 0] ** 2)[:, 0]
    freedom = np.maximum(late.n - 1, 0)
    prior = np.average(first.values[:, 0] ** 2, weights=first.weight)
    pooled = (squares.sum() + _PRIOR_ROWS * prior) / (freedom.sum() + _PRIOR_ROWS)
    own = (squares + _OWN_SPREAD_ROWS * pooled) / (freedom + _OWN_SPREAD_ROWS)
    return np.asarray(own * student_inflation(freedom.sum() + _PRIOR_ROWS))


def _of_the_design(people: Approached, first: Group, late: Group) -> tuple[float, float]:
    """The design effect of what the late respondents' error does not share; and what it does.

    The groups' values are residuals. Clusters that answer more often may have other outcomes too,
    so the response rate's error, times the gap that it acts on, counts with the late respondents'.
    """
    plan, rows = people.plan, people.weight.size
    if plan.layout.cluster is None and plan.replicates is None:
        return 1.0, 0.0
    response = group_of(people, np.ones(rows, dtype=bool), people.answered)
    of_response = response.errors(rows) * (first.overall - late.overall) / (1 - response.overall)
    ours, theirs, everyone = first.errors(rows), late.errors(rows), np.zeros(rows, np.intp)
    pairs = zip(ours.T, (theirs + of_response).T, strict=True)
    each = [covariances(plan, one, other, everyone, 1) for one, other in pairs]
    of_first, of_late, covariance = np.sum(each, axis=(0, 2))
    shared = float(np.clip(covariance / of_first, 0, _MOST_SHARED)) if of_first > 0 else 0.0
    stated = sum(design_variance(plan, own, everyone, 1)[0] for own in of_response.T)
    independent = (theirs**2).sum()
    effect = (of_late - shared * covariance - stated) / independent if independent > 0 else 1
    freedom = plan.take(people.reached).degrees_of_freedom(late.weight.size), late.weight.size - 1
    few = np.divide(*student_inflation(np.maximum(freedom, _PRIOR_ROWS)))
    return float(max(effect, 1) * max(few, 1)), shared


def _working_gaps(
    observed: np.ndarray, foreseen: np.ndarray, precision: np.ndarray, scale: Scale, unit: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The follow-up's likelihood as a normal one: its working values, and the gaps' mode."""
    spread = (TYPICAL_SD_OF_GAPS * unit) ** 2 * (len(observed) > 1)
    fitted = np.zeros(observed.shape)
    for _ in range(_STEPS):
        level = scale.shifted(foreseen, fitted)
        slope = np.maximum(scale.slope(level), 1e-9)
        information = precision * slope
        gap = np.where(information > 0, fitted + (observed - level) / slope, 0)
        weight = information / (1 + spread * information)
        shared = (weight * gap).sum(axis=0) / (weight.sum(axis=0) + (GAP_SD * unit) ** -2)
        step = shared + spread * weight * (gap - shared) - fitted
        if not scale.is_share or np.abs(step).max() < 1e-6:
            break
        fitted += np.clip(step, -1, 1)
    return gap, information, fitted


def unlike_the_rest(people: Approached) -> Sequence[str]:
    """A note if the weights show that the follow-up was no random part of each domain's."""
    silent = ~people.answered
    group = group_of(people, silent, np.column_stack([np.log(people.weight), people.followed]))
    size, chosen = (
        group.values - (group.sums(group.values) / np.maximum(group.n, 1)[:, None])[group.domain]
    ).T
    if np.ptp(size) < 1e-6 or not chosen.any():
        return []
    errors = np.zeros(silent.size)
    errors[silent] = size * chosen
    variance = max(
        design_variance(people.plan, errors, np.zeros(silent.size, np.intp), 1)[0], errors @ errors
    )
    if abs(errors.sum()) <= _BEYOND_CHANCE * np.sqrt(variance):
        return []
    return [
        "The nonrespondents who were followed up have other weights than the rest, so they seem "
        "not to be a random part of them. If the follow-up took other fractions in some strata, "
        "make those the domains (by=), or the estimate may be biased."
    ]
