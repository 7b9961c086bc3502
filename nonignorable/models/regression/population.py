"""The units that a regression predicts: its own frame's, or another's."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from nonignorable.data.covariates.variables import Predictors
from nonignorable.design.estimates import DesignEstimate
from nonignorable.models.regression.table import RegressionData
from nonignorable.support.errors import listing

_FEWEST_ROWS = 10
_APART = 1e3
"""How much further off a unit of another level is than any of the same, and of another domain."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Population:
    """Rows in order of the domain that each is reported in."""

    rows: Predictors
    count: np.ndarray
    domain: np.ndarray
    """The reported domains. Those in `rows` are the fit's, which its effects go by."""
    size: np.ndarray
    """N in each reported domain, or NaN."""
    size_error: float
    """The relative standard error of their sum."""
    from_survey: bool
    sample_domain: np.ndarray | None
    """Each sampled row's reported domain, if the sample is among these units."""
    has_overall: bool
    in_frame: np.ndarray
    """Which of the reported domains have estimates, and are in the overall ones."""
    estimated_sizes: DesignEstimate | None = None
    """The relative errors in the domains' sizes, if a sample's weights are all that gives them."""

    @classmethod
    def of(cls, data: RegressionData) -> "Population":
        return cls(
            rows=data.frame,
            count=data.count,
            domain=data.frame.domain,
            size=data.population,
            size_error=data.size_error,
            from_survey=data.from_survey,
            sample_domain=data.sample.domain if data.counted else None,
            has_overall=data.has_overall,
            in_frame=data.in_frame,
            estimated_sizes=data.estimated_sizes,
        )

    def thin_domains(self, names: Sequence[str]) -> list[str]:
        """A note if a survey has too few rows in some domains to show how their units vary."""
        if not self.from_survey:
            return []
        first = np.searchsorted(self.domain, self.domain)
        parts = self.rows.columns, self.rows.levels
        total, squares = (np.bincount(self.domain, self.count**power) for power in (1, 2))
        is_thin = (total**2 < _FEWEST_ROWS * squares) & self.in_frame
        if not is_thin.any() or all(np.array_equal(own, own[first]) for own in parts):
            return []
        return [
            f"The reference survey is worth fewer than {_FEWEST_ROWS} rows in {is_thin.sum():,} "
            f"of the domains: {listing(compress(names, is_thin), 5)}. So few cannot show how a "
            "domain's units vary, and those intervals are too narrow; with one row, far too "
            "narrow. Use coarser domains, or a larger survey."
        ]

    def by_domain(self, values: np.ndarray) -> np.ndarray:
        """The sampled rows' values, added up in each reported domain."""
        assert self.sample_domain is not None
        return np.bincount(self.sample_domain, values, self.size.size)

    def whole_counts(self) -> np.ndarray:
        """`count`, rounded so that each domain has its N."""
        totals = np.bincount(self.domain, self.count)
        ends = np.rint(np.cumsum(self.count * (self.size / totals)[self.domain]))
        return np.diff(ends, prepend=0)

    def nonsampled_counts(self, data: RegressionData) -> np.ndarray:
        """What is left of each row, once each sampled unit is taken from the row most like it."""
        from scipy.spatial import KDTree

        def places(rows: Predictors, domain: np.ndarray) -> np.ndarray:
            parts = rows.columns @ data.standardising, _APART * rows.levels, _APART**3 * domain
            return np.column_stack(parts)

        assert self.sample_domain is not None
        left, theirs = self.whole_counts(), places(self.rows, self.domain)
        ours, kind = np.unique(places(data.sample, self.sample_domain), axis=0, return_inverse=True)
        waiting = np.bincount(kind.ravel(), data.units)
        while waiting.size:
            free = np.flatnonzero(left)
            distance, nearest = KDTree(theirs[free]).query(ours)
            for row in np.argsort(distance):
                taken = min(waiting[row], left[free[nearest[row]]])
                left[free[nearest[row]]] -= taken
                waiting[row] -= taken
            ours, waiting = ours[waiting > 0], waiting[waiting > 0]
        return left
