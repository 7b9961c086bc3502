"""Reduce the rows of everyone who was approached to what the second stage needs of them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nonignorable.data.nonrespondents import Approached
from nonignorable.design.estimates import Linearised, linearise, quotient, student_inflation
from nonignorable.design.plan import Plan
from nonignorable.models.evidence.scales import LOG_RATIOS, Scale
from nonignorable.models.evidence.table import FollowUp, Nonresponse, ResponseRates

GAP_SD, TYPICAL_SD_OF_GAPS = 2.0, 0.4
"""In `Evidence.unit`s: the default prior's sd of the shared gap, and its mean of their spread."""
_PRIOR_ROWS, _OWN_SPREAD_ROWS = 3, 10
"""How many rows' worth a variance takes from the first respondents, and from the other domains."""
_STEPS, _LEAST_ATTENUATION, _MOST_SHARED, _BEYOND_CHANCE = 60, 0.05, 2, 4


@dataclass(frozen=True, eq=False)
class _Group:
    """Some of the approached rows, with a value for each. The last axis is for categories."""

    rows: np.ndarray
    values: np.ndarray
    weight: np.ndarray
    domain: np.ndarray
    domains: int

    def sums(self, values: np.ndarray) -> np.ndarray:
        """Domains by columns."""
        columns = values.reshape(len(values), -1).T if len(values) else np.empty((1, 0))
        return np.column_stack([np.bincount(self.domain, own, self.domains) for own in columns])

    @property
    def n(self) -> np.ndarray:
        return np.bincount(self.domain, None, self.domains)

    @property
    def size(self) -> np.ndarray:
        """Kish's effective number of rows in each domain."""
        return quotient(self.sums(self.weight) ** 2, self.sums(self.weight**2), 0.0)[:, 0]

    @property
    def overall(self) -> np.ndarray:
        return np.asarray(np.average(self.values, axis=0, weights=self.weight))

    @property
    def means(self) -> np.ndarray:
        """By domain. One with no rows has 0."""
        return quotient(self.sums(self.weight[:, None] * self.values), self.sums(self.weight), 0.0)

    def errors(self, everyone: int) -> np.ndarray:
        """Each approached row's part in the error of the overall mean, given the domains' sizes."""
        centre = np.where((self.n > 1)[:, None], self.means, self.overall)[self.domain]
        freedom = np.sqrt(self.n / np.maximum(self.n - 1, 1))[self.domain]
        found = np.zeros((everyone, self.values.shape[1]))
        found[self.rows] = (freedom * self.weight / self.weight.sum())[:, None] * (
            self.values - centre
        )
        return found


def _group(people: Approached, rows: np.ndarray, values: np.ndarray) -> _Group:
    domain = people.domain.codes[rows].astype(np.intp)
    values = 1.0 * values.reshape(len(values), -1)[rows]
    return _Group(rows, values, people.weight[rows], domain, len(people.domain.levels))


def tabulate(people: Approached, scale: Scale, categories: int, unit: float) -> Nonresponse:
    """`people` are in the domains of the respondents' model."""
    outcome = np.nan_to_num(1.0 * people.outcome)[:, None]
    outcome = 1.0 * (outcome == np.arange(categories)) if scale is LOG_RATIOS else outcome
    everyone, known = np.ones(len(outcome), dtype=bool), people.answered | people.reached
    first = _group(people, people.answered, outcome)
    anchor, foreseen = _expected(people, first, scale)
    composition, attenuation = _of_the_covariates(people, anchor, foreseen, scale)
    parts = [_group(people, everyone, own) for own in (outcome * known[:, None], ~known)]
    least, unknown = (np.vstack([own.means, own.overall]) for own in parts)
    follow_up = None
    if people.followed.any():
        # A row with a blank covariate is expected to be like any nonrespondent.
        usual = scale.shifted(anchor, composition)[people.domain.codes]
        foreseen = np.where(np.isnan(foreseen), usual, foreseen)
        follow_up = _follow_up(people, outcome, (anchor, foreseen), scale, attenuation, unit)
    size_slope, size_sd = np.zeros((2, first.domains + 1))
    if not scale.is_share and people.expectations is None:
        size_slope, size_sd = _size_errors(people, first)
    return Nonresponse(
        approached=parts[0].n,
        answered=first.n,
        response=_response_rates(people, everyone, people.answered),
        has_covariates=people.expectations is not None,
        composition=composition,
        attenuation=attenuation,
        least=least,
        unknown=np.where(np.append(parts[0].n, 1) > 0, unknown[:, 0], 1),
        size_slope=size_slope,
        size_sd=size_sd,
        follow_up=follow_up,
    )


def _borrowed_rows(group: _Group, variance: float) -> float:
    """How many rows the other domains are worth to each one, by the method of moments."""
    size, sampled = group.size, np.count_nonzero(group.n)
    centre = size @ group.means / size.sum()
    excess = size @ ((group.means - centre) ** 2).sum(axis=1) - (sampled - 1) * variance
    # A spread of 0 is never certain: allow for a standard error of it.
    excess = max(excess, 0) + variance * np.sqrt(2 * max(sampled - 1, 1))
    return float(max(variance * (size.sum() - size @ size / size.sum()) / max(excess, 1e-300), 2))


def _response_rates(people: Approached, asked: np.ndarray, answered: np.ndarray) -> ResponseRates:
    """Small domains borrow from the others. One domain alone has a uniform prior."""
    group = _group(people, asked, answered)
    whole = linearise(group.values[:, 0], group.weight, np.zeros_like(group.domain), 1)
    worth = 1.0
    if people.plan.declared and (design := people.plan.take(asked).superpopulation(whole)).varies:
        worth = min(float(design.design_factor()[0]), 1.0)
    size, whole_size = group.size * worth, worth / (whole.relative @ whole.relative)
    rate = (whole.estimate[0] * whole_size + 1) / (whole_size + 2)
    borrowed, centre = 2.0, 0.5
    if group.domains > 1:
        borrowed, centre = _borrowed_rows(group, rate * (1 - rate) / worth) * worth, rate
    answering = size * group.means[:, 0] + borrowed * centre
    silent = size * (1 - group.means[:, 0]) + borrowed * (1 - centre)
    rates, shares = (
        answering / (answering + silent),
        group.sums(group.weight)[:, 0] / group.weight.sum(),
    )
    stated = shares**2 @ (rates * (1 - rates) / (answering + silent + 1))
    lacking = max(rate * (1 - rate) / (whole_size + 3) - stated, 0) * (group.domains > 1)
    shared_sd = min(np.sqrt(lacking) / (shares @ (rates * (1 - rates))), 1)
    return ResponseRates(answering=answering, silent=silent, shared_sd=float(shared_sd))


def _expected(people: Approached, first: _Group, scale: Scale) -> tuple[np.ndarray, np.ndarray]:
    """The level of each domain, and of each row, were all like those who answered at once."""
    centre, size = first.overall, first.size[:, None]
    if scale.is_share:
        centre = (centre * size.sum() + 1) / (size.sum() + max(centre.size, 2))
    if (expected := people.expectations) is not None:
        anchor = np.array([expected.of_domains.get(own, centre) for own in people.domain.levels])
        return anchor, expected.of_rows
    spread = np.average(((first.values - first.overall) ** 2).sum(axis=1), weights=first.weight)
    borrowed = _borrowed_rows(first, spread)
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
    group = _group(people, rows, foreseen)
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


def _follow_up(
    people: Approached,
    outcome: np.ndarray,
    expected: tuple[np.ndarray, np.ndarray],
    scale: Scale,
    attenuation: float,
    unit: float,
) -> FollowUp:
    anchor, of_rows = expected
    late, foreseen = (_group(people, people.reached, own) for own in (outcome, of_rows))
    first, second = (
        _group(people, own, outcome - of_rows) for own in (people.answered, people.reached)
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
        followed=_group(people, people.followed, people.followed).n,
        reached=late.n,
        total=late.sums(late.values),
        mean=late.means,
        variance=quotient(quotient(information, precision, 0.0), precision, 0.0),
        response=_response_rates(people, people.followed, people.reached),
        anchor=anchor,
        foreseen=level,
        gap=gap,
        information=information,
        shared=shared,
    )


def _residual_variances(first: _Group, late: _Group) -> np.ndarray:
    """The late respondents' in each domain, widened as Student's t would widen an interval."""
    weight = late.weight * quotient(1.0 * late.n, late.sums(late.weight)[:, 0], 0.0)[late.domain]
    squares = late.sums(weight * (late.values - late.means[late.domain])[:, 0] ** 2)[:, 0]
    freedom = np.maximum(late.n - 1, 0)
    prior = np.average(first.values[:, 0] ** 2, weights=first.weight)
    pooled = (squares.sum() + _PRIOR_ROWS * prior) / (freedom.sum() + _PRIOR_ROWS)
    own = (squares + _OWN_SPREAD_ROWS * pooled) / (freedom + _OWN_SPREAD_ROWS)
    return np.asarray(own * student_inflation(freedom.sum() + _PRIOR_ROWS))


def _variance(plan: Plan, errors: np.ndarray, domain: np.ndarray, domains: int) -> np.ndarray:
    """The design's variance of the sums of rows' `errors`, in each domain."""
    relative = 1 / np.bincount(domain)[domain]
    sums = Linearised(np.zeros(domains), errors, relative, domain)
    return np.nan_to_num(plan.superpopulation(sums, total=True).variance)


def _covariances(
    plan: Plan, first: np.ndarray, second: np.ndarray, domain: np.ndarray, domains: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The variances of two such sums, and then their covariance."""
    one, other, both = (
        _variance(plan, own, domain, domains) for own in (first, second, first + second)
    )
    return one, other, (both - one - other) / 2


def _of_the_design(people: Approached, first: _Group, late: _Group) -> tuple[float, float]:
    """The design effect of what the late respondents' error does not share; and what it does.

    The groups' values are residuals. Clusters that answer more often may have other outcomes too,
    so the response rate's error, times the gap that it acts on, counts with the late respondents'.
    """
    plan, rows = people.plan, people.weight.size
    if plan.layout.cluster is None and plan.replicates is None:
        return 1.0, 0.0
    response = _group(people, np.ones(rows, dtype=bool), people.answered)
    of_response = response.errors(rows) * (first.overall - late.overall) / (1 - response.overall)
    ours, theirs, everyone = first.errors(rows), late.errors(rows), np.zeros(rows, np.intp)
    pairs = zip(ours.T, (theirs + of_response).T, strict=True)
    each = [_covariances(plan, one, other, everyone, 1) for one, other in pairs]
    of_first, of_late, covariance = np.sum(each, axis=(0, 2))
    shared = float(np.clip(covariance / of_first, 0, _MOST_SHARED)) if of_first > 0 else 0.0
    stated = sum(_variance(plan, own, everyone, 1)[0] for own in of_response.T)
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


def _size_errors(people: Approached, first: _Group) -> tuple[np.ndarray, np.ndarray]:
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
        mean, size, covariance = _covariances(people.plan, of_mean / scale, of_size, domain, count)
        slope = quotient(covariance, mean, 0.0)
        found[:, places] = slope / scale, np.sqrt(np.maximum(size - slope * covariance, 0))
    return found[0], found[1]


def unlike_the_rest(people: Approached) -> Sequence[str]:
    """A note if the weights show that the follow-up was no random part of each domain's."""
    silent = ~people.answered
    group = _group(people, silent, np.column_stack([np.log(people.weight), people.followed]))
    size, chosen = (
        group.values - (group.sums(group.values) / np.maximum(group.n, 1)[:, None])[group.domain]
    ).T
    if np.ptp(size) < 1e-6 or not chosen.any():
        return []
    errors = np.zeros(silent.size)
    errors[silent] = size * chosen
    variance = max(
        _variance(people.plan, errors, np.zeros(silent.size, np.intp), 1)[0], errors @ errors
    )
    if abs(errors.sum()) <= _BEYOND_CHANCE * np.sqrt(variance):
        return []
    return [
        "The nonrespondents who were followed up have other weights than the rest, so they seem "
        "not to be a random part of them. If the follow-up took other fractions in some strata, "
        "make those the domains (by=), or the estimate may be biased."
    ]
