"""Weighted means of some of the people who were approached, with their errors under the design."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from nonignorable.data.nonrespondents import Approached
from nonignorable.design.estimates import Linearised, linearise, quotient
from nonignorable.design.plan import Plan
from nonignorable.models.evidence.scales import LOG_ODDS
from nonignorable.models.evidence.table import ResponseRates

_STEPS = 8


@dataclass(frozen=True, eq=False)
class Group:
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


def group_of(people: Approached, rows: np.ndarray, values: np.ndarray) -> Group:
    domain = people.domain.codes[rows].astype(np.intp)
    values = 1.0 * values.reshape(len(values), -1)[rows]
    return Group(rows, values, people.weight[rows], domain, len(people.domain.levels))


def borrowed_rows(group: Group, variance: float) -> float:
    """How many rows the other domains are worth to each one, by the method of moments."""
    size, sampled = group.size, int(np.count_nonzero(group.n))
    centre = size @ group.means / size.sum()
    excess = size @ ((group.means - centre) ** 2).sum(axis=1) - (sampled - 1) * variance
    # A spread of 0 is never certain: allow for a standard error of it.
    excess = max(float(excess), 0.0) + variance * (2 * max(sampled - 1, 1)) ** 0.5
    rows = float(size.sum() - size @ size / size.sum())
    return max(variance * rows / max(excess, 1e-300), 2.0)


def response_rates_of(people: Approached, asked: np.ndarray, answered: np.ndarray) -> ResponseRates:
    """Small domains borrow from the others. One domain alone has a uniform prior."""
    group = group_of(people, asked, answered)
    whole = linearise(group.values[:, 0], group.weight, np.zeros_like(group.domain), 1)
    worth = 1.0
    if people.plan.declared and (design := people.plan.take(asked).superpopulation(whole)).varies:
        worth = float(design.design_factor().clip(max=1)[0])
    size, whole_size = group.size * worth, worth / (whole.relative @ whole.relative)
    rate = (whole.estimate[0] * whole_size + 1) / (whole_size + 2)
    borrowed, centre = 2.0, 0.5
    if group.domains > 1:
        borrowed, centre = borrowed_rows(group, rate * (1 - rate) / worth) * worth, rate
    shares = group.sums(group.weight)[:, 0] / group.weight.sum()
    rates = (size * group.means[:, 0] + borrowed * centre) / (size + borrowed)
    for _ in range(_STEPS * (group.domains > 1)):  # They must still add up to the weighted rate.
        rates = LOG_ODDS.shifted(rates, special.logit(rate) - special.logit(shares @ rates))
    answering, silent = rates * (size + borrowed), (1 - rates) * (size + borrowed)
    stated = shares**2 @ (rates * (1 - rates) / (answering + silent + 1))
    lacking = max(rate * (1 - rate) / (whole_size + 3) - stated, 0) * (group.domains > 1)
    shared_sd = min(np.sqrt(lacking) / (shares @ (rates * (1 - rates))), 1)
    return ResponseRates(answering=answering, silent=silent, shared_sd=float(shared_sd))


def design_variance(plan: Plan, errors: np.ndarray, domain: np.ndarray, domains: int) -> np.ndarray:
    """The design's variance of the sums of rows' `errors`, in each domain."""
    relative = 1 / np.bincount(domain)[domain]
    sums = Linearised(np.zeros(domains), errors, relative, domain)
    return np.nan_to_num(plan.superpopulation(sums, total=True).variance)


def covariances(
    plan: Plan, first: np.ndarray, second: np.ndarray, domain: np.ndarray, domains: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The variances of two such sums, and then their covariance."""
    one, other, both = (
        design_variance(plan, own, domain, domains) for own in (first, second, first + second)
    )
    return one, other, (both - one - other) / 2
