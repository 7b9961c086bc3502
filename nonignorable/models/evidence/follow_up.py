"""What a follow-up's rows say of the late respondents' gap, in each domain."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import special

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
from nonignorable.support.errors import InputError

GAP_SD, TYPICAL_SD_OF_GAPS = 2.0, 0.4
"""In `Evidence.unit`s: the default prior's sd of a share's gap, and its mean of the gaps' sd."""
_PRIOR_ROWS, _OWN_SPREAD_ROWS = 3, 10
"""How many rows' worth a variance takes from the first respondents, and from the other domains."""
_STEPS, _MOST_SHARED, _MOST_BLANK = 60, 2, 0.2
_BEYOND_CHANCE, _BY_CHANCE = 4, 0.001
"""In standard errors, and as a p-value."""
_OTHER_WEIGHTS = (
    "The nonrespondents who were followed up have other weights than the rest, so they seem not "
    "to be a random part of them. If the follow-up took other fractions in some groups, give "
    "those as strata= (--strata), or the estimate may be biased."
)
_MISSED = (
    "{:,} nonrespondents are in strata or domains that the follow-up seems to have left out. They "
    "are taken to differ from their respondents about as the others do, which nothing confirms."
)


def tabulate_follow_up(
    people: Approached,
    outcome: np.ndarray,
    expected: tuple[np.ndarray, np.ndarray],
    scale: Scale,
    attenuation: float,
    unit: float,
) -> FollowUp:
    """`expected` has the domains' anchors, and each row's level or NaN."""
    (anchor, of_rows), weighted = expected, with_second_phase(people)
    is_usable = ~np.isnan(of_rows[:, 0])
    reached = group_of(people, people.reached, outcome)
    _check_covariates(people.reached, is_usable)
    counts = group_of(people, people.followed, people.followed).n
    response = response_rates_of(weighted, people.followed, people.reached)
    people = replace(people, reached=people.reached & is_usable)
    late, foreseen = (group_of(weighted, people.reached, own) for own in (outcome, of_rows))
    first, second = (
        group_of(weighted, own, outcome - of_rows)
        for own in (people.answered & is_usable, people.reached)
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
    parts = late.sums(late.weight)[:, 0] / late.weight.sum()
    loadings = parts[:, None] * quotient(information, precision, 0.0)
    return FollowUp(
        followed=counts,
        reached=reached.n,
        total=reached.sums(reached.values),
        parts=parts,
        loadings=loadings / loadings.sum(axis=0),
        bend=(1 - 2 * scale.shifted(level, fitted)) * scale.is_share,
        mean=late.means,
        variance=quotient(quotient(information, precision, 0.0), precision, 0.0),
        response=response,
        foreseen=level,
        gap=gap,
        information=information,
        shared=shared,
    )


def _check_covariates(reached: np.ndarray, is_usable: np.ndarray) -> None:
    """A few answers that lack a covariate are counted, and say nothing of the gap."""
    if (blank := np.count_nonzero(reached & ~is_usable)) > _MOST_BLANK * reached.sum():
        raise InputError(
            f"Of the {reached.sum():,} people whom the follow-up reached, {blank:,} have a blank "
            "covariate, or a level that no first respondent has. So their gap cannot be told from "
            "what the covariates explain. Fill those in, take them from the frame with unit= "
            "(--unit), or leave them out of covariates=."
        )


def _classes(people: Approached) -> np.ndarray:
    """A number for each nonrespondent's domain and stratum."""
    domain, stratum = people.domain.codes.astype(np.int64), people.plan.layout.stratum
    both = domain if stratum is None else domain * (int(stratum.max()) + 1) + stratum
    return np.unique(both[~people.answered], return_inverse=True)[1]


def _fractions(people: Approached) -> np.ndarray | None:
    """Each nonrespondent's chance of a follow-up, if that differs between those classes."""
    classes, chosen = _classes(people), people.followed[~people.answered]
    size, count, common = np.bincount(classes), np.bincount(classes, chosen), chosen.mean()
    if common == 1 or size.size == 1:
        return None
    statistic = ((count - size * common) ** 2 / size).sum() / (common * (1 - common))
    if special.chdtrc(size.size - 1, statistic) > _BY_CHANCE:
        return None
    return np.asarray(((count + common) / (size + 1))[classes])


def with_second_phase(people: Approached) -> Approached:
    """The people, with the followed-up ones' weights made up for unequal fractions."""
    if (fractions := _fractions(people)) is None:
        return people
    weight = people.weight.copy()
    weight[~people.answered] /= fractions
    return replace(people, weight=weight)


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
    """A note if the follow-up seems to be no random part of each stratum's nonrespondents."""
    silent, classes = ~people.answered, _classes(people)
    size, chosen = (
        own - (np.bincount(classes, own) / np.bincount(classes))[classes]
        for own in (np.log(people.weight[silent]), people.followed[silent])
    )
    errors, everyone = np.zeros(silent.size), np.zeros(silent.size, np.intp)
    errors[silent] = size * chosen * (np.ptp(size) > 1e-6)
    if errors.any():
        variance = max(design_variance(people.plan, errors, everyone, 1)[0], errors @ errors)
        if abs(errors.sum()) > _BEYOND_CHANCE * np.sqrt(variance):
            return [_OTHER_WEIGHTS]
    chance = np.bincount(classes) * np.log1p(-min(people.followed[silent].mean(), 0.999))
    is_missed = (np.bincount(classes, people.followed[silent]) == 0) & (
        chance < np.log(_BY_CHANCE / chance.size)
    )
    return [_MISSED.format(np.count_nonzero(is_missed[classes]))] if is_missed.any() else []
