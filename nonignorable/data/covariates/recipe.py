"""What a fit keeps of its covariates, so that another frame can be coded as its own was."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from typing_extensions import override

from nonignorable.data.covariates.variables import Variables
from nonignorable.readers.labels import Labels
from nonignorable.support.frozen import Frozen, require


@dataclass(frozen=True, eq=False, kw_only=True)
class Recipe(Frozen):
    """The formula, and the sample's own values, from which its knots and levels follow."""

    formula: str
    by: tuple[str, ...]
    where: tuple[str, ...]
    frame_count: str | None
    frame_weight: str | None
    amounts: tuple[str, ...]
    factors: tuple[str, ...]
    numbers: np.ndarray
    codes: np.ndarray
    """The sampled rows by `amounts`, and by `factors`."""
    level_counts: np.ndarray
    level_names: tuple[str, ...]
    """The levels of all the factors, one after another."""

    _dims: ClassVar = {
        "row amount": ("numbers",),
        "row factor": ("codes",),
        "factor": ("level_counts",),
    }

    @classmethod
    def of(cls, sample: Variables, n: int, **keywords: Any) -> "Recipe":
        """From the sample's n rows, and the fields that a user gave."""
        labels = sample.labels.values()
        return cls(
            **keywords,
            amounts=tuple(sample.numbers),
            factors=tuple(sample.labels),
            numbers=np.array([*sample.numbers.values()], float).reshape(-1, n).T,
            codes=np.array([own.codes for own in labels], np.int32).reshape(-1, n).T,
            level_counts=np.array([len(own.levels) for own in labels], int),
            level_names=tuple(level for own in labels for level in own.levels),
        )

    def sample(self) -> Variables:
        """The sample's covariates and domains."""
        ends = np.cumsum(self.level_counts)
        labels = {
            name: Labels(codes, self.level_names[end - count : end])
            for name, codes, count, end in zip(
                self.factors, self.codes.T, self.level_counts, ends, strict=True
            )
        }
        return Variables(dict(zip(self.amounts, self.numbers.T, strict=True)), labels)

    @override
    def _check(self) -> None:
        require(self.numbers.shape[1] == len(self.amounts), "amounts")
        require(self.codes.shape[1] == len(self.factors), "factors")
        require(self.level_counts.sum() == len(self.level_names), "level_names")
        require(((self.codes >= 0) & (self.codes < self.level_counts)).all(), "codes")
