"""The design-based figures of a share, and the NCHS's verdict on it (Parker et al., 2017)."""

from typing import Any

import numpy as np

from nonignorable.design.estimates import DesignEstimate

_FEWEST = 30
_NARROW, _WIDE = 0.05, 0.30
_RELATIVE_WIDTH = 1.3
_FEWEST_DEGREES_OF_FREEDOM = 8


def design_based(
    share: DesignEstimate, events: Any, population: Any, level: float
) -> dict[str, Any]:
    """The columns that use no model."""
    lower, upper = share.korn_graubard(level)
    return {
        "events": events,
        "population": population,
        "hajek": share.estimate,
        "hajek_se": np.sqrt(share.variance),
        "kg_lower": lower,
        "kg_upper": upper,
        "n_effective": share.effective_size(),
        "df": share.degrees_of_freedom,
        "reliability": reliability(share),
    }


def reliability(share: DesignEstimate) -> np.ndarray:
    """The verdict on each design-based share: "reliable", or what to do and the first reason."""
    lower, upper = share.korn_graubard(0.95)
    width, estimate = upper - lower, share.estimate
    # With no events, or nothing else, the standards take the sample at its full size.
    varied = (estimate > 0) & (estimate < 1)
    not_narrow = varied & (width > _NARROW)
    verdicts = {
        "suppress: n below 30": share.n < _FEWEST,
        "suppress: effective n below 30": varied & (share.effective_size() < _FEWEST),
        "suppress: interval 0.3 or wider": varied & (width >= _WIDE),
        "suppress: relative width over 130%": not_narrow & (width > _RELATIVE_WIDTH * estimate),
        "review: share of 0 or 1": ~varied,
        "review: df below 8": share.degrees_of_freedom < _FEWEST_DEGREES_OF_FREEDOM,
        "review: complement unreliable": not_narrow & (width > _RELATIVE_WIDTH * (1 - estimate)),
    }
    return np.select(list(verdicts.values()), list(verdicts), "reliable")
