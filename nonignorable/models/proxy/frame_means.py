"""A population that is known only by the means of its covariates."""

from collections.abc import Mapping
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from nonignorable.data.covariates.terms import Terms
from nonignorable.support.errors import InputError, listing, suggestion

Means: TypeAlias = Mapping[str, Any] | pd.Series
"""By term, as in {"age": 47.1, "sex[F]": 0.51}; or a factor's by level: {"sex": {"F": 0.51}}."""

_ROUNDING = 0.011


def term_means(given: Means, terms: Terms, sample: pd.DataFrame) -> np.ndarray:
    """The population's mean of each of the formula's columns."""
    means = _by_term(given)
    levels = {
        name: [f"{name}[{level}]" for level in sample[name].cat.categories]
        for name in sample.select_dtypes("category")
    }
    for name, own in levels.items():
        _complete_shares(means, name, own)
    of_levels = [level for own in levels.values() for level in own]
    wanted = [_plain(name) for name in terms.names]
    for name in means.keys() - {*wanted, *of_levels}:
        raise InputError(
            f"frame_means has {name!r}, which is no term of the formula.{suggestion(name, wanted)} "
            f"Give the means of {listing(wanted, 30)}."
        )
    if absent := [name for name in wanted if name not in means]:
        raise InputError(
            f"frame_means has no mean for {listing(absent, 30)}. Give every term's, or leave the "
            "term out of covariates=."
        )
    values = np.array([means[name] for name in wanted])
    lowest, highest = (terms.centre + end(terms.sample, axis=0) for end in (np.min, np.max))
    for term in np.flatnonzero((values < lowest) | (values > highest))[:1]:
        raise InputError(
            f"frame_means gives {wanted[term]!r} the mean {values[term]:g}, and in the sample it "
            f"runs only from {lowest[term]:g} to {highest[term]:g}. Check its unit of measure."
        )
    return values


def out_of_reach(terms: Terms, gap: np.ndarray) -> list[str]:
    """A note if the nonsampled units' mean, `gap` from the sample's, is beyond its range."""
    lowest, highest = terms.sample.min(axis=0), terms.sample.max(axis=0)
    return [
        f"For the population to have that mean of {terms.names[term]!r}, its nonsampled units must "
        f"average {terms.centre[term] + gap[term]:.4g}, which is outside the sample's range of "
        f"{terms.centre[term] + lowest[term]:.4g} to {terms.centre[term] + highest[term]:.4g}. "
        "Check frame_means= and population=."
        for term in np.flatnonzero((gap < lowest - 1e-9) | (gap > highest + 1e-9))[:3]
    ]


def _by_term(given: Means) -> dict[str, float]:
    if not isinstance(given, Mapping | pd.Series):
        raise InputError(
            f"frame_means is a {type(given).__name__}. Give means by term, as in "
            "{'age': 47.1, 'sex': {'F': 0.51, 'M': 0.49}}."
        )
    means = {}
    for name, value in given.items():
        entries = {str(name): value}
        if isinstance(value, Mapping | pd.Series):
            entries = {f"{name}[{level}]": share for level, share in value.items()}
        for term, mean in entries.items():
            if not isinstance(mean, Real) or not np.isfinite(float(mean)):
                raise InputError(f"frame_means has {mean!r} for {term!r}. Give a number.")
            means[_plain(term)] = float(mean)
    return means


def _plain(term: str) -> str:
    """A factor's term has one name, whether or not it is written with C() or back-ticks."""
    name, bracket, level = term.replace("`", "").partition("[")
    if bracket and name.startswith("C(") and name.endswith(")") and "," not in name:
        name = name[2:-1]
    return name + bracket + level


def _complete_shares(means: dict[str, float], factor: str, levels: list[str]) -> None:
    """Check a factor's shares, and work out the last if only one is left out."""
    absent = [level for level in levels if level not in means]
    shares = [means[level] for level in levels if level in means]
    total = sum(shares)
    if (
        min(shares, default=0) < 0
        or total > 1 + _ROUNDING
        or (not absent and total < 1 - _ROUNDING)
    ):
        raise InputError(
            f"The shares of {factor!r} in frame_means add up to {total:g}. Give shares from 0 to "
            "1, that add up to 1 over the levels that the sample has."
        )
    if len(absent) == 1:
        means[absent[0]] = max(1 - total, 0)
