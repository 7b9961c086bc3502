"""A weighted sample reduced to counts by domain, category and bin of selection probability."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from typing_extensions import override

from nonignorable.models.proportion.clusters import ClusterCounts
from nonignorable.models.proportion.table import Cells
from nonignorable.support.frozen import require

_BY_OUTCOME = ("counts", "probability", "weight_total", "probability_total")


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class CategoryCells(Cells):
    """The outcomes are the categories. What `Cells` has of one share is the first category's."""

    categories: tuple[str, ...]
    dichotomies: tuple[Cells, ...]
    """Each category against the rest, with its design-based figures and its calibration."""
    unanswered: np.ndarray
    """The part of the weight that gave no answer: in each domain, and last for all."""
    as_one: "CategoryCells | None" = None
    """All domains as one, if that was asked for."""

    _dims: ClassVar = Cells._dims | {"place": ("unanswered",)}

    @classmethod
    def of(
        cls, dichotomies: Sequence[Cells], categories: tuple[str, ...], unanswered: np.ndarray
    ) -> "CategoryCells":
        """The bins follow from the weights alone, so all the dichotomies have the same."""
        first, wholes = dichotomies[0], [own.whole for own in dichotomies if own.whole]
        joined = {
            name: np.stack([getattr(own, name)[:, 1] for own in dichotomies], axis=1)
            for name in _BY_OUTCOME
        }
        clusters = [own.clusters for own in dichotomies if own.clusters]
        fields: dict[str, Any] = vars(first) | joined | dict.fromkeys(("whole", "nonsampled"))
        fields["clusters"] = ClusterCounts.of_categories(clusters) if clusters else None
        return cls(
            **fields,
            categories=categories,
            dichotomies=tuple(replace(own, whole=None, clusters=None) for own in dichotomies),
            unanswered=unanswered,
            as_one=cls.of(wholes, categories, unanswered[[-1, -1]]) if wholes else None,
        )

    @override
    def one(self, index: int) -> "Cells":
        return replace(super().one(index), as_one=None)  # type: ignore[call-arg]

    @override
    def describe(self) -> pd.DataFrame:
        """Each category's rows, and the test that the category is independent of the bin."""
        table = super().describe()
        table = table.drop(columns=table.filter(regex="^(events|sample_share|mean_prob)").columns)
        for place, label in enumerate(self.categories):
            table.insert(2 + place, f"n[{label}]", self.counts[:, place].sum(axis=1))
        return table

    @override
    def _outcomes(self) -> int:
        return len(self.categories)

    @override
    def _check(self) -> None:
        require(len(self.dichotomies) == len(self.categories), "dichotomies")
        require(self.unanswered.size == len(self.domains) + 1, "unanswered")
