"""A reference survey's weights: what they say of the population's size, and how surely."""

from itertools import compress

import numpy as np

from nonignorable.data.groups import crossed
from nonignorable.data.tally import RowTally
from nonignorable.design.estimates import quotient
from nonignorable.readers.labels import Labels
from nonignorable.support.errors import InputError, listing


def for_the_blanks_too(tally: RowTally, weight: np.ndarray, by: dict[str, Labels]) -> np.ndarray:
    """The weights, raised so that a domain's complete rows stand for those that were dropped.

    Rows whose domain is blank are shared among all the domains.
    """
    members = np.ones(weight.size, bool) if tally.table.keep is None else tally.table.keep
    if np.array_equal(members, tally.kept):
        return weight
    if not weight[tally.kept].any():
        raise InputError("No row with a positive weight has all the covariates. Fill them in.")
    domains = crossed(by) if by else Labels(np.zeros(weight.size, int), ("",))
    before, after = (
        np.bincount(domains.codes + 1, np.where(own, weight, 0), len(domains.levels) + 1)
        for own in (members, tally.kept)
    )
    if lost := list(compress(domains.levels, (before > 0)[1:] & (after == 0)[1:])):
        tally.notes.append(
            f"No row of the domain {listing(lost, 5)} has all the covariates, so it is left out "
            "of the population, and of 'all'. To keep it, fill some in."
        )
    factor = quotient(before, after, 0.0)
    return np.asarray(weight * factor[domains.codes + 1] * before.sum() / before[1:].sum())


def size_errors(
    weight: np.ndarray, domain: np.ndarray, domains: int, others: np.ndarray
) -> np.ndarray:
    """The relative standard error of each domain's N, where that of the whole survey is known.

    `others` are the weights of its rows that are in none of the domains.
    """
    total, squares = (np.bincount(domain, own, domains) for own in (weight, weight**2))
    share = total / (total.sum() + others.sum())
    other_squares = squares.sum() + others @ others - squares
    variance = (1 - share) ** 2 * squares + share**2 * other_squares
    return quotient(np.sqrt(variance), total, 0.0)
