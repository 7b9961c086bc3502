"""Words that several families use of their rows."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from nonignorable.models.base import Model
from nonignorable.models.lineage import STOCK

MUCH_SEEN = 0.05
"""The sampling fraction from which it matters whether a finite estimate counts the sample."""
UNCOUNTED = "N is only the weights' sum: give population= to count the sample"
CENSUS = "known exactly: every unit was seen"
ADDED_UP = "adds up the domains, each with its prior"


def by_domain(flags: Mapping[str, np.ndarray], domains: int) -> list[str]:
    """Each domain's remarks, given the domains that each remark applies to."""
    return [
        "; ".join(remark for remark, applies in flags.items() if applies[domain])
        for domain in range(domains)
    ]


def short_label(model: Model[Any]) -> str:
    """A stock model's name without its link, such as "ignorable" for "ignorable_logistic"."""
    return model.name.partition("_")[0] if type(model) in STOCK else model.name
