"""What a sample says of the units that were not sampled, when their number is known."""

from dataclasses import dataclass

import numpy as np

from nonignorable.design.estimates import Share
from nonignorable.support.frozen import Frozen


@dataclass(frozen=True, eq=False, kw_only=True)
class Unseen(Frozen):
    """`counts`, `probability` and `weight_factor` are those of `Cells`, for the weights w − 1."""

    counts: np.ndarray
    probability: np.ndarray
    weight_factor: np.ndarray
    design: Share
    """The finite share's errors under the design, with the sampling fraction counted once."""
    correlation: np.ndarray
    """Between the errors of the estimates with the weights w and w − 1."""
    count_error: np.ndarray
    """The relative standard error of N − n, where N is itself estimated from the weights."""
    response_gap: np.ndarray
    """The log-odds that a nonsampled unit would respond, less those of any unit."""
