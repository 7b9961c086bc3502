"""Which areas are neighbours: from pairs of labels, or from their shapes."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from nonignorable.data.maps.boundaries import Boundaries, Shapes, is_geojson, matches
from nonignorable.readers.labels import Labels, text_of
from nonignorable.readers.table import name_of, read_whole
from nonignorable.support.errors import InputError, listing

_HOW = "Give two columns of areas' labels, with a row for each pair, or GeoJSON."


@dataclass(frozen=True, eq=False)
class Neighbours:
    """A map, in its own spelling."""

    areas: tuple[str, ...]
    pairs: np.ndarray
    """Positions among the areas."""
    boundaries: Boundaries | None = None
    named_by: str = ""
    """The shapes' property that gave the areas."""

    @classmethod
    def read(cls, source: Any, wanted: Sequence[Labels], columns: Sequence[str]) -> "Neighbours":
        """`wanted` are the labels in the data's `columns`, which show what names a shape."""
        if is_geojson(source):
            shapes = Shapes(source, wanted, columns)
            return cls(shapes.areas, shapes.pairs(), shapes.boundaries(), shapes.named_by)
        pairs = _pairs(source, wanted)
        codes, areas = pd.factorize(np.array(pairs, dtype=object).ravel())
        codes = codes.reshape(-1, 2)
        # An area that is paired with a blank is an island.
        is_area = areas != ""
        codes = (np.cumsum(is_area) - 1)[codes[is_area[codes].all(axis=1)]]
        return cls(tuple(areas[is_area]), codes)

    def placed(self, labels: Labels) -> tuple["Neighbours", list[str]]:
        """The map with the data's areas first, spelt as there; and notes on any that differ."""
        places = [labels.find(name) for name in self.areas]
        others = [name for name, place in zip(self.areas, places, strict=True) if place is None]
        absent = [labels.levels[at] for at in sorted({*range(len(labels.levels))} - {*places})]
        areas = (*labels.levels, *others)
        further = iter(range(len(labels.levels), len(areas)))
        position = np.array([next(further) if place is None else place for place in places])
        pairs = np.unique(np.sort(position[self.pairs], axis=1), axis=0)
        pairs = pairs[pairs[:, 0] != pairs[:, 1]]
        if not pairs.size and self.boundaries is not None:
            raise InputError("No two of the shapes touch. Give the neighbours as pairs of labels.")
        if not (pairs < len(labels.levels)).any():
            raise InputError(
                f"None of the data's areas has a neighbour. They are {listing(labels.levels, 3)}, "
                f"and the map's are {listing(self.areas, 3)}. Spell them alike."
            )
        notes = []
        # A list of pairs has no way to name an island, so a few absent areas are no surprise.
        if absent and (others or self.boundaries or len(absent) > len(labels.levels) / 10):
            notes.append(
                f"The map lacks {len(absent):,} of the areas, which were taken for islands: "
                f"{listing(absent, 5)}."
            )
            if others:
                notes[0] += (
                    f" The data lack {listing(others, 5)}. Check that none is spelt two ways."
                )
        return replace(self, areas=areas, pairs=pairs), notes


@contextmanager
def naming_the_map(source: object, role: str) -> Iterator[None]:
    """An error within says which argument it is of, and its file."""
    try:
        yield
    except InputError as error:
        name = name_of(source) if isinstance(source, str | PathLike) else ""
        raise InputError(f"In the {role}{f', {name}' if name else ''}: {error}") from error


def _pairs(source: Any, wanted: Sequence[Labels]) -> list[tuple[str, str]]:
    if isinstance(source, str | PathLike) or hasattr(source, "columns"):
        return _of_a_table(source, wanted)
    if isinstance(source, Mapping):
        source = [(area, other) for area, own in source.items() for other in _listed(own) or [""]]
    pairs = [_listed(pair) for pair in _listed(source)]
    for pair in pairs or [source]:
        if not isinstance(pair, list) or len(pair) != 2:
            raise InputError(f"{str(pair)[:60]} is no pair. {_HOW}")
    return [(text_of(first), text_of(second)) for first, second in pairs]


def _listed(given: Any) -> list[Any]:
    if isinstance(given, Mapping):
        return [area for area, link in given.items() if link]  # A row of an adjacency matrix.
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def _of_a_table(source: Any, wanted: Sequence[Labels]) -> list[tuple[str, str]]:
    columns = read_whole(source)
    for name in ("", "Unnamed: 0"):  # R and pandas write their rows' numbers too.
        columns.pop(name, None)
    if len(columns) != 2:
        raise InputError(f"It has the columns {listing(columns, 5)}. {_HOW}")
    first, second = (
        np.array([*own.levels, ""], dtype=object)[own.codes]
        for own in (labels.without(labels.blanks()) for labels in columns.values())
    )
    pairs = list(zip(first, second, strict=True))
    # A file that has no header begins with a pair.
    is_a_pair = any(matches(list(columns), labels) == 2 for labels in wanted)
    if is_a_pair and isinstance(source, str | PathLike):
        pairs.append((next(iter(columns)), list(columns)[1]))
    return pairs
