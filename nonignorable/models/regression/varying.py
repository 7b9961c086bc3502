"""What a regression's table says of its varying effects, and the same as terms of a GLM."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar

import numpy as np
from typing_extensions import override

from nonignorable.data.covariates.variables import Predictors
from nonignorable.data.formulas.varying import INTERCEPT, SLOPE, WALK
from nonignorable.data.maps.boundaries import Boundaries
from nonignorable.glm.autoregression import Autoregression
from nonignorable.glm.equations import VaryingTerm
from nonignorable.support.frozen import Frozen, require

if TYPE_CHECKING:
    from nonignorable.data.covariates.groupings import Grouping


@dataclass(frozen=True, eq=False, kw_only=True)
class AreaMap(Frozen):
    """The neighbours among one grouping's levels, and any areas that are on the map alone."""

    group: int
    areas: tuple[str, ...]
    """The grouping's levels come first."""
    pairs: np.ndarray
    boundaries: Boundaries | None

    _dims: ClassVar = {"pair end": ("pairs",)}

    @cached_property
    def plain(self) -> Autoregression:
        """The intrinsic CAR, before it is scaled."""
        return Autoregression(len(self.areas), self.pairs, np.ones(len(self.pairs)))

    @cached_property
    def autoregression(self) -> Autoregression:
        return self.plain.scaled()

    @override
    def _check(self) -> None:
        require(((self.pairs >= 0) & (self.pairs < len(self.areas))).all(), "pairs")


@dataclass(frozen=True, eq=False, kw_only=True)
class VaryingEffects(Frozen):
    """For each grouping, whether its effects are intercepts, slopes or a random walk."""

    kinds: tuple[str, ...]
    slope_term: np.ndarray
    slope_origin: np.ndarray
    slope_unit: np.ndarray
    """A slope's column among the terms, what is added to that, and then its root mean square."""
    times: np.ndarray
    """For the levels of all the groupings, one after another. Only a walk's are not 0."""
    area_map: AreaMap | None = None

    _dims: ClassVar = {"group": ("slope_term", "slope_origin", "slope_unit"), "level": ("times",)}

    @classmethod
    def of(
        cls, groups: list["Grouping"], sample: Predictors, area_map: AreaMap | None
    ) -> "VaryingEffects":
        units = [
            np.sqrt(np.mean((sample.columns[:, own.term] + own.origin) ** 2))
            if own.kind == SLOPE
            else 1.0
            for own in groups
        ]
        times = [
            np.zeros(len(own.labels.levels)) if own.times is None else own.times for own in groups
        ]
        return cls(
            kinds=tuple(own.kind for own in groups),
            slope_term=np.array([own.term for own in groups], dtype=int),
            slope_origin=np.array([own.origin for own in groups], dtype=float),
            slope_unit=np.array([unit or 1.0 for unit in units], dtype=float),
            times=np.concatenate([np.empty(0), *times]),
            area_map=area_map,
        )

    @classmethod
    def intercepts(cls, sizes: np.ndarray) -> "VaryingEffects":
        """Varying intercepts alone, in groupings of these sizes."""
        return cls(
            kinds=(INTERCEPT,) * sizes.size,
            slope_term=np.full(sizes.size, -1),
            slope_origin=np.zeros(sizes.size),
            slope_unit=np.ones(sizes.size),
            times=np.zeros(sizes.sum()),
        )

    def multiplier(self, group: int, rows: Predictors) -> np.ndarray | None:
        """What a grouping's effect is multiplied by in each row, if it is a slope."""
        if self.kinds[group] != SLOPE:
            return None
        return np.asarray(rows.columns[:, self.slope_term[group]] + self.slope_origin[group])

    def times_of(self, group: int, sizes: np.ndarray) -> np.ndarray:
        return self.times[sizes[:group].sum() :][: sizes[group]]

    def walk(self, group: int, sizes: np.ndarray) -> Autoregression | None:
        """The prior of a grouping's effects, if they are a random walk."""
        is_walk = self.kinds[group] == WALK
        return Autoregression.walk(self.times_of(group, sizes)) if is_walk else None

    def terms(
        self, rows: Predictors, sizes: np.ndarray, *, standardised: bool = False
    ) -> list[VaryingTerm]:
        """One for each grouping; and then, if there is a map, the spatial part of its effects."""
        found = []
        for group, size in enumerate(sizes):
            times = self.multiplier(group, rows)
            if times is not None and standardised:
                times = times / self.slope_unit[group]
            found.append(VaryingTerm(rows.levels[:, group], size, times, self.walk(group, sizes)))
        if (own := self.area_map) is not None:
            level = rows.levels[:, own.group]
            found.append(VaryingTerm(level, len(own.areas), None, own.autoregression))
        return found

    def _check_against(self, sizes: np.ndarray, terms: int) -> None:
        require(len(self.kinds) == self.slope_term.size == sizes.size, "kinds")
        require(set(self.kinds) <= {INTERCEPT, SLOPE, WALK}, "kinds")
        require(self.times.size == sizes.sum() and (self.slope_term < terms).all(), "times")
        if (own := self.area_map) is not None:
            require(own.group in range(sizes.size) and len(own.areas) >= sizes[own.group], "areas")
