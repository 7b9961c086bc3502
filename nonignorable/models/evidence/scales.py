"""The scales on which one group's level is shifted from another's.

A level's last axis is the categories, and has the length 1 for a single share or a mean. The
formulas take NumPy's arrays, or with `maths` PyTensor's.
"""

from typing import Any

import numpy as np
from typing_extensions import override

from nonignorable.models.categories import normalised, split_among

_TINY = 1e-12


class Scale:
    """An amount's own units."""

    name = "amount"
    is_share = False
    words = "mean"

    def linked(self, level: Any, maths: Any = np) -> Any:
        """The level on the scale of a shift."""
        return level

    def shifted(self, level: Any, shift: Any, maths: Any = np) -> Any:
        """The level of a group that differs by `shift`."""
        return level + shift

    def bounded(self, level: Any, maths: Any = np) -> Any:
        """The nearest level that is possible."""
        return level

    def slope(self, level: np.ndarray) -> np.ndarray:
        """How fast a level grows with a shift. For shares, it is also one outcome's variance."""
        return np.ones(level.shape)

    def total(
        self, count: np.ndarray, level: np.ndarray, variance: Any, rng: np.random.Generator
    ) -> np.ndarray:
        """A draw of the outcomes of `count` units, added up."""
        return rng.normal(count[..., None] * level, np.sqrt(count * variance)[..., None])


class _LogOdds(Scale):
    name = "share"
    is_share = True
    words = "log-odds"

    @override
    def linked(self, level: Any, maths: Any = np) -> Any:
        return maths.log(level + _TINY) - maths.log(1 - level + _TINY)

    @override
    def shifted(self, level: Any, shift: Any, maths: Any = np) -> Any:
        tilted = level * maths.exp(maths.clip(shift, -100, 100))
        return tilted / (tilted + (1 - level))

    @override
    def bounded(self, level: Any, maths: Any = np) -> Any:
        return maths.clip(level, 0, 1)

    @override
    def slope(self, level: np.ndarray) -> np.ndarray:
        return np.asarray(level * (1 - level))

    @override
    def total(
        self, count: np.ndarray, level: np.ndarray, variance: Any, rng: np.random.Generator
    ) -> np.ndarray:
        return np.asarray(rng.binomial(count[..., None], self.bounded(level)))


class _LogRatios(_LogOdds):
    """Only the differences between the categories' shifts matter."""

    name = "categories"

    @override
    def linked(self, level: Any, maths: Any = np) -> Any:
        return maths.log(level + _TINY)

    @override
    def shifted(self, level: Any, shift: Any, maths: Any = np) -> Any:
        return _normalised(level * maths.exp(maths.clip(shift, -100, 100)), maths)

    @override
    def bounded(self, level: Any, maths: Any = np) -> Any:
        return _normalised(maths.clip(level, 1e-300, 1), maths)

    @override
    def slope(self, level: np.ndarray) -> np.ndarray:
        """That of a Poisson count, as a multinomial's is once its total is left free."""
        return level

    @override
    def total(
        self, count: np.ndarray, level: np.ndarray, variance: Any, rng: np.random.Generator
    ) -> np.ndarray:
        return split_among(count, self.bounded(level), rng)


def _normalised(mass: Any, maths: Any) -> Any:
    """NumPy's own sum is slow over so short an axis."""
    return mass / np.einsum("...k->...", mass)[..., None] if maths is np else normalised(mass)


AMOUNT, LOG_ODDS, LOG_RATIOS = Scale(), _LogOdds(), _LogRatios()
SCALES = {scale.name: scale for scale in (AMOUNT, LOG_ODDS, LOG_RATIOS)}
