"""What a family must say of its domains, for a shift, a follow-up or a known figure to be added."""

from dataclasses import dataclass

import numpy as np

from nonignorable.models.categories import normalised


@dataclass(frozen=True, eq=False, kw_only=True)
class FirstStage:
    """A model of those who answered at once. Arrays are by domain, and then by any categories."""

    shares: np.ndarray
    """Each domain's part of the whole."""
    size: np.ndarray
    """N, or NaN."""
    n: np.ndarray
    total: np.ndarray | None
    """The outcomes of those n, added up. It is None unless a finite estimate counts them."""
    variance: np.ndarray | None = None
    """That of one unit's amount about its expectation. A share's follows from the share."""
    are_separate: bool = False
    """Whether the domains borrow nothing from each other."""
    pull: np.ndarray | float = 0.0
    """How far a vague prior draws each separate domain's share from the sample's."""
    records_truth: bool = True
    """Whether the recorded outcomes are the true ones."""
    response: str = ""
    """The variable that is each domain's response rate, if the model has one."""
    nonrespondents: str = ""
    """The variable that is their mean, if the model says for itself how they differ."""
    unidentified: str = ""
    """The parameter that this rests on."""

    @property
    def predicted_part(self) -> np.ndarray:
        """A column of each domain's part that is not among the n."""
        return np.asarray(np.maximum(1 - self.n / self.size, 0)[:, None])

    @property
    def counted_size(self) -> np.ndarray:
        """A column of N, or of 0 where no finite estimate counts the outcomes."""
        return np.asarray(np.nan_to_num(self.size)[:, None] * (self.total is not None))


def pull_of_prior(counts: np.ndarray, prior: np.ndarray | float) -> np.ndarray:
    """How far a Dirichlet prior moves the shares that these counts have, by domain and outcome."""
    shares = normalised(counts + prior)
    return np.asarray(
        shares - np.where(counts.any(axis=1, keepdims=True), normalised(counts + 1e-300), shares)
    )
