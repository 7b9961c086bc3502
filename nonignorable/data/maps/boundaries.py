"""The areas' shapes, from GeoJSON. Shapely says which of them share a border."""

import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from typing_extensions import override

from nonignorable.readers.labels import Labels, as_text, fold, text_of
from nonignorable.support.errors import InputError, listing
from nonignorable.support.frozen import Frozen, require

_GAP = 0.01
"""How far apart two shapes may lie and still touch, as a part of the smaller one's width."""
_LEAST_BORDER = 3
"""How long such a border must be, in gaps. Shapes that meet at a corner are not neighbours."""
_HOW = "Give a GeoJSON FeatureCollection of polygons, in which a property names each area."


@dataclass(frozen=True, eq=False, kw_only=True)
class Boundaries(Frozen):
    """Rings of points. An outer ring runs anticlockwise, and a hole clockwise."""

    areas: tuple[str, ...]
    points: np.ndarray
    ring_sizes: np.ndarray
    ring_area: np.ndarray

    _dims: ClassVar = {"point axis": ("points",), "ring": ("ring_sizes", "ring_area")}

    def rings(self) -> list[np.ndarray]:
        return np.split(self.points, np.cumsum(self.ring_sizes)[:-1])

    @override
    def _check(self) -> None:
        require(self.points.shape == (self.ring_sizes.sum(), 2), "points")
        require(((self.ring_area >= 0) & (self.ring_area < len(self.areas))).all(), "ring_area")


def is_geojson(source: object) -> bool:
    """Whether it is meant as GeoJSON: a mapping, a GeoDataFrame, or a file of that kind."""
    if isinstance(source, str | os.PathLike):
        return Path(source).suffix.lower() in (".json", ".geojson")
    is_collection = isinstance(source, Mapping) and isinstance(source.get("type"), str)
    return is_collection or hasattr(source, "__geo_interface__")


class Shapes:
    """One shape for each area, under the property that names most of some `wanted` labels.

    A property that has the name of one of their `columns` comes first.
    """

    def __init__(self, source: Any, wanted: Sequence[Labels], columns: Sequence[str] = ()) -> None:
        import shapely

        features = _features(source)
        self.named_by, names = _names(features, wanted, columns)
        parts: dict[str, list[Any]] = {}
        for number, (name, feature) in enumerate(zip(names, features, strict=True), 1):
            if name and feature.get("geometry") is not None:
                parts.setdefault(name, []).extend(_polygons(feature["geometry"], number))
        self.areas = tuple(name for name, own in parts.items() if own)
        if not self.areas:
            raise InputError(f"It has no polygons. {_HOW}")
        self._shapes = np.array([shapely.union_all(parts[name]) for name in self.areas])

    def pairs(self) -> np.ndarray:
        """The positions of those that share a border. Simplified shapes may leave gaps in it."""
        import shapely

        shapes, gap = self._shapes, _GAP * self._widths()
        found = shapely.STRtree(shapes).query(shapes, "dwithin", gap)
        # The smaller shape of a pair sets its gap.
        rank = np.argsort(np.argsort(gap, kind="stable"))
        pairs = found[:, rank[found[0]] < rank[found[1]]].T
        share_a_line = shapely.relate_pattern(*shapes[pairs.T], "****1****")
        small, large = pairs[~share_a_line].T
        widened = shapely.buffer(shapes[small], gap[small], quad_segs=2)
        border = shapely.intersection(shapely.boundary(shapes[large]), widened)
        is_long = shapely.length(border) > _LEAST_BORDER * gap[small]
        is_within = shapely.covered_by(shapes[small], shapes[large])
        return np.vstack([pairs[share_a_line], pairs[~share_a_line][is_long | is_within]])

    def boundaries(self) -> Boundaries:
        """Their outlines, with no more detail than a plot of them all can show."""
        import shapely

        west, south, east, north = shapely.total_bounds(self._shapes)
        detail = np.minimum(np.hypot(east - west, north - south) / 4000, self._widths() / 30)
        simple = shapely.simplify(self._shapes, detail)
        polygons, area = shapely.get_parts(simple, return_index=True)
        rings, polygon = shapely.get_rings(polygons, return_index=True)
        is_outer = np.diff(polygon, prepend=-1) > 0
        rings = np.where(shapely.is_ccw(rings) == is_outer, rings, shapely.reverse(rings))
        return Boundaries(
            areas=self.areas,
            points=shapely.get_coordinates(rings),
            ring_sizes=shapely.get_num_coordinates(rings),
            ring_area=area[polygon],
        )

    def _widths(self) -> np.ndarray:
        import shapely

        return np.asarray(np.sqrt(shapely.area(self._shapes)))


def _features(source: Any) -> list[Mapping[str, Any]]:
    if isinstance(source, str | os.PathLike):
        try:
            source = json.loads(as_text(Path(source).expanduser().read_bytes()).lstrip("\ufeff"))
        except OSError as error:
            raise InputError(f"It cannot be read: {error.strerror}. Check the path.") from error
        except (ValueError, RecursionError) as error:
            raise InputError(f"It is not JSON. {_HOW}") from error
    source = getattr(source, "__geo_interface__", source)
    features = source.get("features") if isinstance(source, Mapping) else None
    if not (isinstance(features, list | tuple) and features):
        is_topojson = isinstance(source, Mapping) and source.get("type") == "Topology"
        raise InputError(f"It {'is TopoJSON' if is_topojson else 'has no features'}. {_HOW}")
    for feature in features:
        if not (isinstance(feature, Mapping) and isinstance(feature.get("properties") or {}, dict)):
            raise InputError(f"{str(feature)[:60]!r} is no feature. {_HOW}")
    return list(features)


def _names(
    features: list[Mapping[str, Any]], wanted: Sequence[Labels], called: Sequence[str]
) -> tuple[str, list[str]]:
    """The property that names the areas, and each feature's value of it."""
    rows = [
        {"the features' id": feature.get("id"), **(feature.get("properties") or {})}
        for feature in features
    ]
    keys = dict.fromkeys(key for row in rows for key in row)
    columns = {key: [text_of(row.get(key)) for row in rows] for key in keys}
    # A data frame's index becomes the id, and says nothing.
    if columns["the features' id"] == list(map(str, range(len(rows)))) and len(columns) > 1:
        del columns["the features' id"]
    found = {key: max(matches(own, labels) for labels in wanted) for key, own in columns.items()}
    best = sorted(found, key=lambda key: -found[key])
    best = [key for key in best if found[key] >= found[best[0]] / 2]
    best = [key for key in best if fold(str(key)) in map(fold, called)] or best
    if not found[best[0]]:
        shown = "; ".join(f"{key} is {own[0][:30]!r}" for key, own in columns.items() if own[0])
        raise InputError(
            f"No property names the areas, which are {listing(wanted[0].levels, 3)}. In the first "
            f"feature, {shown[:300] or 'there is none'}. Give a property that spells them alike."
        )
    for other in best[1:]:
        for labels, names in product(wanted, zip(columns[best[0]], columns[other], strict=True)):
            if len({labels.find(name) for name in names} - {None}) > 1:
                raise InputError(
                    f"The properties {best[0]!r} and {other!r} both match the areas' labels, and "
                    "disagree on which is which. Keep only the one that names them."
                )
    return str(best[0]), columns[best[0]]


def matches(names: Sequence[str], labels: Labels) -> int:
    """How many of the levels are among these names, whatever their case or type."""
    return len({labels.find(name) for name in set(names)} - {None})


def _polygons(geometry: Any, number: int) -> list[Any]:
    import shapely
    from shapely.geometry import shape

    try:
        whole = shape(geometry)
        if not np.isfinite(shapely.get_coordinates(whole)).all():
            raise ValueError("a coordinate is no number")
        parts = shapely.get_parts(shapely.get_parts(shapely.make_valid(whole)))
    except Exception as error:  # A malformed geometry can fail in any way.
        raise InputError(f"The geometry of feature {number:,} cannot be read. {_HOW}") from error
    return [part for part in parts if part.area > 0]
