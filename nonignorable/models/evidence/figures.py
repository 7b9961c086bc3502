"""The figures that bear on the first stage too, each with the sd that the statement gives it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from nonignorable.design.estimates import quotient
from nonignorable.support.errors import listing
from nonignorable.support.text import number

if TYPE_CHECKING:
    from nonignorable.models.evidence.model import WithEvidence

_TOLERANCE = 0.05
"""How nearly an exact figure is met, in standard errors of a simple random sample's estimate."""
_SURPRISE, _SMOOTHING = 0.0025, 0.2
"""The tail beyond which figures conflict with a model; and its kernel's width, in sds."""
FOLLOW_UP = "the follow-up"


@dataclass(frozen=True, eq=False)
class Figures:
    """The known ones; and last a follow-up's mean, if the first stage states the nonrespondents."""

    labels: list[str]
    value: np.ndarray
    sd: np.ndarray


def tolerances(model: WithEvidence, variance: np.ndarray) -> np.ndarray:
    """By domain and category, the least variance of a figure. NUTS cannot follow an exact one."""
    n = np.nan_to_num(model._first_stage.n, nan=1)
    return np.asarray(_TOLERANCE**2 * variance / np.maximum(n, max(n.mean(), 1))[:, None])


def figures_of(model: WithEvidence) -> Figures:
    """A known figure is of the finite population, which departs from the rate by chance."""
    data, stage, labels, values, sds = model.data, model._first_stage, [], [], []
    if (known := data.known) is not None:
        if stage.variance is None:
            least = 0.5 / (np.nan_to_num(stage.n, nan=1).sum() + 1)
            share = np.clip(known.value, least, 1 - least)
            of_one = np.ones((len(data.domains), 1)) * share * (1 - share)
        else:
            of_one = stage.variance[:, None] * np.ones(known.value.size)
        chance = quotient(of_one, stage.counted_size, 0.0)
        by_domain = chance + tolerances(model, of_one)
        by_place = np.vstack([by_domain, stage.shares**2 @ by_domain])
        variance = known.standard_error**2 + by_place[known.place, np.arange(known.value.size)]
        labels += known.labels(data.domains, model._categories)
        values += known.value.tolist()
        sds += np.sqrt(variance).tolist()
    if (follow_up := data.follow_up) is not None and not model._has_shift:
        parts = follow_up.parts[:, None]
        labels.append(FOLLOW_UP)
        values.append(float((parts * follow_up.mean).sum()))
        sds.append(float(np.sqrt((parts**2 * follow_up.variance).sum())))
    return Figures(labels, np.array(values), np.array(sds))


def conflicts(figures: Figures, foreseen: np.ndarray) -> list[str]:
    """A warning of the figures that lie far out among the draws which did not know of them."""
    sd = np.hypot(figures.sd, _SMOOTHING * foreseen.std(axis=0))
    below = special.ndtr((figures.value - foreseen) / sd).mean(axis=0)
    tail = np.minimum(below, 1 - below)
    far = [at for at in np.argsort(tail) if tail[at] < _SURPRISE / tail.size]
    if not far:
        return []
    lower, upper = np.quantile(foreseen, [0.025, 0.975], axis=0)
    cases = [
        f"{number(figures.value[at])} for {figures.labels[at]}, against "
        f"{number(lower[at])} to {number(upper[at])}"
        for at in far[:3]
    ]
    others = (
        f" So do the figures for {listing([figures.labels[at] for at in far[3:]], 5)}."
        if far[3:]
        else ""
    )
    return [
        f"The evidence conflicts with what the sample and the model give without it: "
        f"{'; '.join(cases)}.{others} The fit is bent toward it, so its other estimates are "
        "in doubt. Check that both describe the same population and the same outcome. If they do, "
        "the model lacks a source of bias: give shift= (--shift), or widen its prior."
    ]
