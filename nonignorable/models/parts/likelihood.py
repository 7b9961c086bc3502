"""The likelihood of counts in cells, written so that a fit can find the cells' chances again."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

_TINY = 1e-300
"""Keeps a cell with no chance and no count from giving 0 · log 0."""


def multinomial(counts: Any, chances: Any) -> Any:
    """Σ counts · log chances, which remembers what it was made from."""
    total = (counts * pt.log(chances + _TINY)).sum()
    total.tag.cells = counts, chances
    return total


def add_likelihood(model: Any, total: Any) -> None:
    """Add the potential `likelihood`, and `chances` if it is a `multinomial` of the data.

    Criteria and predictive checks read `chances`, so they are refused for any other potential.
    """
    total = pt.as_tensor(total)
    counts, chances = getattr(total.tag, "cells", (None, None))
    if isinstance(counts, np.ndarray) or (counts is not None and counts.name == "counts"):
        dims = model.named_vars_to_dims.get(getattr(counts, "name", None))
        total = multinomial(counts, pm.Deterministic("chances", chances, dims=dims))
    pm.Potential("likelihood", total).tag.from_build = True
