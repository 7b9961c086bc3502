"""Reduce the rows of everyone who was approached to what the second stage needs of them."""

import numpy as np

from nonignorable.data.nonrespondents import Approached
from nonignorable.design.estimates import linearise, quotient
from nonignorable.models.evidence.follow_up import tabulate_follow_up
from nonignorable.models.evidence.groups import (
    Group,
    borrowed_rows,
    covariances,
    group_of,
    response_rates_of,
)
from nonignorable.models.evidence.scales import LOG_RATIOS, Scale
from nonignorable.models.evidence.table import Nonresponse, ResponseRates

_STEPS, _LEAST_ATTENUATION = 60, 0.05


def tabulate(people: Approached, scale: Scale, categories: int, unit: float) -> Nonresponse:
    """`people` are in the domains of the respondents' model."""
    outcome = np.nan_to_num(1.0 * people.outcome)[:, None]
    outcome = 1.0 * (outcome == np.arange(categories)) if scale is LOG_RATIOS else outcome
    everyone, known = np.ones(len(outcome), dtype=bool), people.answered | people.reached
    first = group_of(people, people.answered, outcome)
    anchor, foreseen = _expected(people, first, scale)
    composition, attenuation = _of_the_covariates(people, anchor, foreseen, scale)
    parts = [group_of(people, everyone, own) for own in (outcome * known[:, None], ~known)]
    least, unknown = (np.vstack([own.means, own.overall]) for own in parts)
    follow_up = None
    if people.followed.any():
        expected = anchor, foreseen
        follow_up = tabulate_follow_up(people, outcome, expected, scale, attenuation, unit)
    size_slope, size_sd = np.zeros((2, first.domains + 1))
    if not scale.is_share and people.expectations is None:
        size_slope, size_sd = _size_errors(people, first)
    response = response_rates_of(people, everyone, people.answered)
    return Nonresponse(
        approached=parts[0].n,
        answered=first.n,
        response=response,
        steadying=_steadying(first, parts[0], response) * (not people.sizes_given),
        has_covariates=people.expectations is not None,
        anchor=anchor,
        composition=composition,
        attenuation=attenuation,
        least=least,
        unknown=np.where(np.append(parts[0].n, 1) > 0, unknown[:, 0], 1),
        size_slope=size_slope,
        size_sd=size_sd,
        follow_up=follow_up,
    )


def _steadying(first: Group, everyone: Group, response: ResponseRates) -> np.ndarray:
    """The respondents' mean with weights raised by the smoothed rates, less that by the raw."""
    raw = quotient(first.sums(first.weight), everyone.sums(everyone.weight), 1.0)[:, 0]
    smoothed = response.answering / (response.answering + response.silent)
    means = [
        np.average(first.values, 0, first.weight / own[first.domain]) for own in (smoothed, raw)
    ]
    return np.asarray(means[0] - means[1])


def _expected(people: Approached, first: Group, scale: Scale) -> tuple[np.ndarray, np.ndarray]:
    """The level of each domain, and of each row, were all like those who answered at once."""
    centre, size = first.overall, first.size[:, None]
    if scale.is_share:
        centre = (centre * size.sum() + 1) / (size.sum() + max(centre.size, 2))
    if (expected := people.expectations) is not None:
        anchor = np.array([expected.of_domains.get(own, centre) for own in people.domain.levels])
        return anchor, expected.of_rows
    spread = np.average(((first.values - first.overall) ** 2).sum(axis=1), weights=first.weight)
    borrowed = borrowed_rows(first, spread)
    anchor = (size * first.means + borrowed * centre) / (size + borrowed)
    return anchor, anchor[people.domain.codes]


def _of_the_covariates(
    people: Approached, anchor: np.ndarray, foreseen: np.ndarray, scale: Scale
) -> tuple[np.ndarray, float]:
    """`composition` and `attenuation`. If no nonrespondent has covariates, the respondents tell."""
    composition, is_known = np.zeros(anchor.shape[1]), ~np.isnan(foreseen[:, 0])
    if people.expectations is None or not is_known.any():
        return composition, 1.0
    rows = is_known & ~people.answered if (is_known & ~people.answered).any() else is_known
    group = group_of(people, rows, foreseen)
    for _ in range(_STEPS if not people.answered[rows].any() else 0):
        usual = np.average(scale.shifted(anchor, composition)[group.domain], 0, group.weight)
        composition += scale.linked(group.overall) - scale.linked(usual)
    if not scale.is_share:
        return composition, 1.0
    usual = scale.shifted(anchor, composition)[group.domain]
    own, mixed = (
        group.weight @ (level * (1 - level)).sum(axis=1) for level in (group.values, usual)
    )
    return composition, float(np.clip(own / mixed, _LEAST_ATTENUATION, 1))


def _size_errors(people: Approached, first: Group) -> tuple[np.ndarray, np.ndarray]:
    """`size_slope` and `size_sd`, which only a total needs."""
    found = np.zeros((2, first.domains + 1))
    own = people.domain.codes.astype(np.intp)
    cases = (slice(-1), own, people.sizes_given), (slice(-1, None), 0 * own, people.total_given)
    for places, domain, is_given in cases:
        if is_given:
            continue
        count = len(found[0, places])
        of_mean = np.zeros(domain.size)
        of_mean[first.rows] = linearise(
            first.values[:, 0], first.weight, domain[first.rows], count
        ).residual
        scale = np.abs(of_mean).sum() or 1.0
        of_size = people.weight / np.bincount(domain, people.weight)[domain]
        mean, size, covariance = covariances(people.plan, of_mean / scale, of_size, domain, count)
        slope = quotient(covariance, mean, 0.0)
        found[:, places] = slope / scale, np.sqrt(np.maximum(size - slope * covariance, 0))
    return found[0], found[1]
