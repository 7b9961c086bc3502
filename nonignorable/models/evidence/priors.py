"""The second stage's priors. Their scales are log-odds, or halves of an amount's sd."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from nonignorable.data.record import domain_name
from nonignorable.models.evidence.follow_up import GAP_SD, TYPICAL_SD_OF_GAPS
from nonignorable.models.evidence.mixture import GAP, OF_THE_REFUSERS, SHIFT, sd_of
from nonignorable.models.priors import Prior, is_common, means_and_sds, shift_prior
from nonignorable.support.errors import choose

if TYPE_CHECKING:
    from nonignorable.models.evidence.model import WithEvidence

NAMES = (SHIFT, sd_of(SHIFT), GAP, sd_of(GAP), OF_THE_REFUSERS)
_SHIFT_SD, _TYPICAL_SD_OF_SHIFTS, _GAP_SD_OF_AMOUNTS = 0.5, 0.2, 20


def defaults(model: WithEvidence) -> dict[str, Any]:
    """The shift varies over domains once a figure is known, since that would fix one shift for all.

    Neither sd has a prior that is highest at 0.
    """
    data, categories = model.data, model._categories
    # Two categories' log-odds have the errors of both.
    unit, are_several = data.unit / np.sqrt(2 if categories else 1), len(data.domains) > 1

    def spread(typical: float) -> Prior:
        return Prior("Gamma", 2, _rounded(2 / (typical * unit)))

    shift = of_a_shift((0, _rounded(_SHIFT_SD * data.unit)), categories)
    if not model._has_shift:
        return {} if data.follow_up is None else {OF_THE_REFUSERS: shift}
    found = {SHIFT: shift}
    if data.known is not None and are_several:
        found[sd_of(SHIFT)] = spread(_TYPICAL_SD_OF_SHIFTS)
    if data.follow_up is not None:
        sd = GAP_SD if model._scale.is_share else _GAP_SD_OF_AMOUNTS
        found[GAP] = of_a_shift((0, _rounded(sd * data.unit)), categories)
        found |= {sd_of(GAP): spread(TYPICAL_SD_OF_GAPS)} if are_several else {}
    return found


def _rounded(value: float) -> float:
    short = float(f"{value:.3g}")
    return int(short) if short.is_integer() and short < 1e15 else short


def of_a_shift(given: Any, categories: Sequence[str]) -> Any:
    """A mean and an sd, as a prior. With categories, they are of each one's log-odds on the first.

    A mapping gives those of some categories against all that it leaves out.
    """
    if isinstance(given, Real | tuple | list):
        given = shift_prior(given)
        if categories and (normal := is_common(given, "Normal")):
            means = [0, *[given.parameters["mu"]] * (len(categories) - 1)]
            return Prior(
                "Normal", means, [float(f"{normal[1] / np.sqrt(2):.4g}")] * len(categories)
            )
    if not (categories and isinstance(given, Mapping | pd.Series)):
        return given
    listed = {
        choose("category in shift=", domain_name(label), categories): shift_prior(pair).parameters
        for label, pair in given.items()
    }
    pairs = [listed.get(label, {"mu": 0, "sigma": 0}).values() for label in categories]
    return Prior("Normal", *map(list, zip(*pairs, strict=True)))


def by_category(prior: Any, count: int) -> np.ndarray | None:
    """The rows of means and sds, if the prior is a plain normal. An sd may be 0."""
    if not (isinstance(prior, Prior) and prior.distribution == "Normal"):
        return None
    return means_and_sds(prior.parameters, count)
