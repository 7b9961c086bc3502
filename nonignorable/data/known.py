"""Shares or means that are known from outside the sample, exactly or with a standard error."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from nonignorable.data.record import OVERALL, domain_name
from nonignorable.support.errors import InputError, choose
from nonignorable.support.frozen import Frozen

_EXAMPLE = "such as {'all': 0.555} (--known all=0.555), or with a standard error (0.555, 0.002)"
_ROUNDING = 0.005


@dataclass(frozen=True, eq=False, kw_only=True)
class Known(Frozen):
    """Every array has an entry for each figure."""

    place: np.ndarray
    """The position of its domain. The one past the last domain is all of them together."""
    category: np.ndarray
    """The position of its category, which is 0 for a single share or a mean."""
    value: np.ndarray
    standard_error: np.ndarray

    _dims: ClassVar = {"figure": ("place", "category", "value", "standard_error")}

    @classmethod
    def of(
        cls, given: Any, places: Mapping[str, int], categories: Sequence[str], *, is_share: bool
    ) -> "Known":
        """Check the option `known`, given the position of each domain that has an estimate."""
        figures = []
        for label, entry in _entries(given):
            place = places[choose("domain in known=", label, places)]
            if bool(categories) != isinstance(entry, Mapping | pd.Series):
                wanted = (
                    f"each category's share, such as {{{categories[0]!r}: 0.4}}"
                    if categories
                    else "one number"
                )
                raise InputError(f"known has {entry!r} for {label!r}. Give {wanted}.")
            own = [
                (place, categories.index(choose("category in known=", name, categories)), figure)
                for name, figure in (_entries(entry) if categories else ())
            ] or [(place, 0, entry)]
            checked = [(*at, *_figure(label, figure, is_share)) for *at, figure in own]
            if categories:
                _check_sum(label, np.array(checked)[:, 2:], len(own) == len(categories))
            figures += checked
        position, category, value, error = map(np.array, zip(*figures, strict=True))
        return cls(place=position, category=category, value=value, standard_error=error)

    def loadings(self, shares: np.ndarray) -> np.ndarray:
        """Domains by figures: how much each domain counts in each, given its part of the whole."""
        is_own = np.arange(shares.size)[:, None] == self.place
        return np.where(self.place == shares.size, shares[:, None], is_own)

    def labels(self, domains: Sequence[str], categories: Sequence[str]) -> list[str]:
        """What each figure is of."""
        names = [[*domains, OVERALL][place] for place in self.place]
        if not categories:
            return names
        return [f"{name}: {categories[at]}" for name, at in zip(names, self.category, strict=True)]


def lists_overall(given: object) -> bool:
    """Whether the option `known` has a figure for all domains together."""
    return given is not None and any(label == OVERALL for label, _ in _entries(given))


def _entries(given: object) -> Iterator[tuple[str, Any]]:
    if not isinstance(given, Mapping | pd.Series) or not len(given):
        raise InputError(f"known is {given!r}. Give figures by domain, {_EXAMPLE}.")
    labels = [domain_name(label) for label, _ in given.items()]
    if len(set(labels)) < len(labels):
        raise InputError("known lists a label twice. Give one figure for each.")
    return zip(labels, (entry for _, entry in given.items()), strict=True)


def _figure(label: str, given: Any, is_share: bool) -> tuple[float, float]:
    pair = list(given) if isinstance(given, tuple | list | np.ndarray) else [given, 0]
    is_pair = len(pair) == 2 and all(
        isinstance(own, Real) and np.isfinite(float(own)) for own in pair
    )
    if not (is_pair and pair[1] >= 0):
        raise InputError(f"known has {given!r} for {label!r}. Give a number, {_EXAMPLE}.")
    if is_share and not (0 <= pair[0] <= 1 and pair[1] <= 0.5):
        raise InputError(
            f"known has {given!r} for {label!r}, which is no share. Give one between 0 and 1, and "
            "not a percentage or a count."
        )
    return float(pair[0]), float(pair[1])


def _check_sum(label: str, figures: np.ndarray, is_whole: bool) -> None:
    excess, room = figures[:, 0].sum() - 1, _ROUNDING + 3 * figures[:, 1].sum()
    if excess > room or (is_whole and excess < -room):
        raise InputError(
            f"The shares that are known for {label!r} add up to {1 + excess:.3f}. Correct them."
        )
