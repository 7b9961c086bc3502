"""What the models of several categories share. Arrays have the categories on their last axis.

Each category against the rest is a *dichotomy*. Its design-based figures and its calibration are a
proportion's, and the models of all the categories together are built on those.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from nonignorable.data.estimands import FINITE_SHARE, RATE
from nonignorable.design.estimates import quotient
from nonignorable.models.draws import Draws
from nonignorable.models.finite import clustered_events

CATEGORY = "category"
DIMS: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(("p", "P"), ("domain", CATEGORY)),
    **dict.fromkeys(("p_all", "P_all"), (CATEGORY,)),
}
ESTIMANDS = (
    replace(RATE, meaning="Superpopulation share", definition="the share in the superpopulation"),
    FINITE_SHARE,
)
SUBJECT = "Shares of several categories under unequal selection"
MISSING_ANSWERS = {
    "Missing outcomes": "Any row without an answer is dropped, as if it were like the others. The "
    "logical bounds are the weighted share if none of those is in the category, and if all are."
}
_ROUNDS = 30


def normalised(mass: Any) -> Any:
    """Shares that add up to 1, in NumPy or PyTensor."""
    return mass / mass.sum(axis=-1, keepdims=True)


def of_category(draws: Draws, dims: Mapping[str, tuple[str, ...]], category: int) -> Draws:
    """The draws, with just one category's values of any variable that has several."""
    return {
        name: values[..., category] if dims.get(name, ())[-1:] == (CATEGORY,) else values
        for name, values in draws.items()
    }


def matched(wanted: np.ndarray, shares: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Factors on the categories' masses' `variance`, that give each share its `wanted` factor.

    A share is its mass over the sum of all, so it feels the others' factors too. None leaves the
    range of those that are wanted, and with two categories they are just those.
    """

    def of_shares(by_mass: np.ndarray) -> np.ndarray:
        others = by_mass.sum(axis=-1, keepdims=True) - by_mass
        return np.asarray((1 - shares) ** 2 * by_mass + shares**2 * others)

    ends = wanted.min(axis=-1, keepdims=True), wanted.max(axis=-1, keepdims=True)
    found, target = wanted, wanted * of_shares(variance)
    for _ in range(_ROUNDS):
        found = np.clip(found * quotient(target, of_shares(variance * found), 1.0), *ends)
    return found


def split_among(
    count: np.ndarray, shares: np.ndarray, rng: np.random.Generator, design_effect: Any = 1
) -> np.ndarray:
    """How many of `count` units each category has: a multinomial draw, one category at a time."""
    left = np.broadcast_to(count, shares.shape[:-1]).astype(np.int64)
    design_effect = np.broadcast_to(design_effect, shares.shape[1:])
    found, reached = np.empty(shares.shape, np.int64), shares.cumsum(axis=-1)
    for last in range(shares.shape[-1] - 1, 0, -1):
        rate = quotient(shares[..., last], reached[..., last], 0.0)
        found[..., last] = clustered_events(left, rate, design_effect[..., last], rng)
        left -= found[..., last]
    found[..., 0] = left
    return found


def interleaved(by_category: Sequence[Any]) -> np.ndarray:
    """Each category's column of the summary, as one in order of domain and then of category."""
    return np.stack(np.broadcast_arrays(*map(np.atleast_1d, by_category)), axis=-1).ravel()


def columns(
    by_category: Sequence[Mapping[str, Any]], unanswered: np.ndarray, quantity: str
) -> dict[str, Any]:
    """The dichotomies' columns together, with logical bounds if any answer is missing.

    `unanswered` is those rows' part of the weight: in each domain, and last for all.
    """
    found = {name: interleaved([own[name] for own in by_category]) for name in by_category[0]}
    if "hajek" not in found or not np.nansum(unanswered):
        return found
    part = unanswered[-1:] if quantity.endswith("_all") else unanswered[:-1]
    part = part.repeat(len(by_category))
    least = np.where(part == 1, 0, found["hajek"] * (1 - part))
    return found | {"bound_lower": least, "bound_upper": least + part}


def cautions(by_category: Sequence[Sequence[str]], labels: Sequence[str]) -> list[str]:
    """The dichotomies' warnings, each once. One that some lack says whose it is."""
    owners: dict[str, list[str]] = {}
    for label, messages in zip(labels, by_category, strict=True):
        for message in messages:
            owners.setdefault(message, []).append(repr(label))
    return [
        message if len(own) == len(labels) else f"For the category {', '.join(own)}: {message}"
        for message, own in owners.items()
    ]
