"""Effects for the levels that another frame has, and that the fit's own did not."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from nonignorable.data.covariates.times import times_of
from nonignorable.data.formulas.varying import WALK
from nonignorable.models.draws import Draws, size_of
from nonignorable.models.regression import design_error, effects
from nonignorable.models.regression.table import mix_of, sd_of
from nonignorable.readers.labels import Labels
from nonignorable.support.errors import InputError, listing

if TYPE_CHECKING:
    from nonignorable.models.regression.base import RegressionModel


def new_effects(
    model: RegressionModel, draws: Draws, group: int, new: Sequence[str], rng: np.random.Generator
) -> np.ndarray:
    """Draws by `new` levels of one grouping, from its built-in prior."""
    name, keyword = model.effects[group], effects.keyword(model.data, group)
    noise = rng.standard_normal((size_of(draws), len(new)))
    if keyword == WALK:
        return _walked(model, draws, group, new, noise * draws[sd_of(name)][:, None])
    columns = {key: values[:, None] for key, values in draws.items()}
    found = noise * design_error.effect_sd(model, name, columns, True)
    if keyword == effects.BYM2:
        spatial_sd = draws[sd_of(name)] * np.sqrt(draws[mix_of(name)])
        for at, place in enumerate(places_on_the_map(model, new)):
            if place is None:
                found[:, at] += spatial_sd * rng.standard_normal(spatial_sd.size)
            else:
                found[:, at] += draws[effects.spatial_of(name)][:, place]
    return np.asarray(found)


def places_on_the_map(model: RegressionModel, new: Sequence[str]) -> list[int | None]:
    """Where each new area is. One that the map lacks is an island."""
    area_map = model.data.varying.area_map
    assert area_map is not None
    known = int(model.data.group_sizes[area_map.group])
    others = Labels(np.empty(0), area_map.areas[known:])
    places = []
    for label in new:
        found = (others.find(part) for part in (label, *label.split(" / ")))
        places.append(next((known + place for place in found if place is not None), None))
    return places


def _walked(
    model: RegressionModel, draws: Draws, group: int, new: Sequence[str], noise: np.ndarray
) -> np.ndarray:
    """Each new time in turn: a Brownian bridge between two known ones, or a walk from the last."""
    data = model.data
    fitted, known = data.levels(group), data.varying.times_of(group, data.group_sizes)
    times = times_of([*fitted, *new])
    if times is not None and np.ptp(times[: known.size]):
        times = (times - times[: known.size].min()) * np.ptp(known) / np.ptp(times[: known.size])
    if times is None or not np.allclose(times[: known.size], known):
        raise InputError(
            f"walk({data.groups[group]}) was fitted to {listing(fitted, 5)}, and nothing says when "
            f"{listing(new, 5)} is. Write it as those are, or fit with a frame that lists it."
        )
    values = np.hstack([draws[model.effects[group]], noise])
    for at in range(known.size, times.size):
        gaps = times[:at] - times[at]
        sides = [np.flatnonzero(side) for side in (gaps <= 0, gaps > 0) if side.any()]
        nearest = [side[np.argmin(np.abs(gaps[side]))] for side in sides]
        precision = 1 / np.maximum(np.abs(gaps[nearest]), 1e-12)
        values[:, at] /= np.sqrt(precision.sum())
        values[:, at] += values[:, nearest] @ precision / precision.sum()
    return values[:, known.size :]
