"""Each area's estimate and its uncertainty, on a map."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.colors import Normalize
from matplotlib.path import Path

from nonignorable.data.maps.boundaries import Boundaries, Shapes, matches
from nonignorable.data.maps.neighbours import naming_the_map
from nonignorable.data.record import OVERALL
from nonignorable.readers.labels import Labels
from nonignorable.reporting.plots.domains import pick
from nonignorable.reporting.results import Results
from nonignorable.support.chart import BAND, Chart
from nonignorable.support.errors import InputError, listing
from nonignorable.support.text import one_line

_MOST_PANELS = 6
_COLOURS = {"mean": ("viridis", "Estimate"), "sd": ("Oranges", "Posterior sd")}


def area_map(
    results: Results, domains: object = None, quantity: str | None = None, boundaries: Any = None
) -> Chart:
    """Domains that cross areas with other columns have a pair of maps for each level of those."""
    quantity = results.quantity(quantity)
    rows = results.rows(quantity).drop(index=OVERALL, errors="ignore")
    if rows.empty:
        raise InputError(f"A map needs {quantity!r} for several areas. Fit with by=.")
    names, picked = pick(results, rows.index, domains)
    shapes, rows = _placed(results, rows.loc[names], boundaries)
    panels = list(dict.fromkeys(rows["panel"]))
    shown = panels[-_MOST_PANELS:]
    absent = rows["area"][rows["shape"] < 0].unique()
    rows = rows[rows["panel"].isin(shown) & (rows["shape"] >= 0)]

    outlines, tallness = _outlines(shapes), _tallness(shapes)
    across = len(shown) if len(shown) > 1 else 2
    each = np.clip(7 / across * tallness, 1.2, 5.5 if len(shown) == 1 else 3.2)
    chart = Chart(each + 0.3 if len(shown) == 1 else 2 * each + 0.4)
    grid = np.reshape(chart.subplots(2 * len(shown) // across, across), (2, len(shown)))
    for line, (column, (colours, label)) in zip(grid, _COLOURS.items(), strict=True):
        scale = Normalize(rows[column].min() if column == "mean" else 0, rows[column].max())
        for axes, panel in zip(line, shown, strict=True):
            values = np.full(len(outlines), np.nan)
            own = rows[rows["panel"] == panel]
            values[own["shape"]] = own[column]
            drawn = _draw(axes, shapes, outlines, values, colours, scale)
            axes.set_title(one_line(panel, 90 // across) or label)
        chart.colorbar(drawn, ax=list(line), shrink=0.75, label=label if shown != [""] else "")
    caption = (
        "Each area's posterior mean, and its standard deviation. Two colours are no evidence of a "
        "difference unless they are a few of those apart, and large areas catch the eye."
    )
    return chart.finish(
        f"{results.meaning(quantity)}, by area",
        caption,
        "Grey areas have no estimate." if len(rows) < len(outlines) * len(shown) else "",
        f"With no shape, and not shown: {listing(absent, 4)}." if absent.size else "",
        f"Showing the last {len(shown)} of {len(panels):,} maps." if shown != panels else "",
        picked,
    )


def _placed(
    results: Results, rows: pd.DataFrame, boundaries: Any
) -> tuple[Boundaries, pd.DataFrame]:
    """The shapes; and the rows with their area, its shape or -1, and the rest of their label."""
    parts = [name.split(" / ") for name in rows.index]
    readings = [(list(rows.index), [""] * len(rows))]
    for at in range(min(map(len, parts))) if max(map(len, parts)) > 1 else ():
        others = [" / ".join(own[:at] + own[at + 1 :]) for own in parts]
        readings.append(([own[at] for own in parts], others))
    wanted = [Labels(np.empty(0), tuple(dict.fromkeys(areas))) for areas, _ in readings]
    if boundaries is not None:
        with naming_the_map(boundaries, "boundaries"):
            shapes = Shapes(boundaries, wanted).boundaries()
    elif (held := results.posterior.model._boundaries) is not None:
        shapes = held
    else:
        raise InputError(
            "A map needs the areas' shapes. Give boundaries= (--boundaries), as GeoJSON."
        )
    best = int(np.argmax([matches(shapes.areas, labels) for labels in wanted]))
    (areas, panels), labels = readings[best], wanted[best]
    position = {labels.find(name): at for at, name in enumerate(shapes.areas)}
    places = [position.get(labels.find(area), -1) for area in areas]
    if max(places) < 0:
        raise InputError(
            f"None of the shapes is of {listing(areas, 3)}. Give boundaries= that are."
        )
    # Another column that only groups the areas, as a state does its counties, needs no panels.
    panels = panels if len(labels.levels) < len(areas) else [""] * len(areas)
    return shapes, rows.assign(area=areas, panel=panels, shape=places)


def _outlines(shapes: Boundaries) -> list[Path]:
    rings: list[list[Path]] = [[] for _ in shapes.areas]
    for area, points in zip(shapes.ring_area, shapes.rings(), strict=True):
        rings[area].append(Path(points, closed=True))
    return [Path.make_compound_path(*own) for own in rings]


def _stretch(shapes: Boundaries) -> float:
    """How much longer a degree of latitude is than one of longitude, or 1 in other units."""
    low, high = shapes.points.min(axis=0), shapes.points.max(axis=0)
    are_degrees = (np.abs([low, high]) <= [360, 90]).all()
    return 1 / max(np.cos(np.radians((low[1] + high[1]) / 2)), 0.2) if are_degrees else 1.0


def _tallness(shapes: Boundaries) -> float:
    width, height = np.ptp(shapes.points, axis=0)
    return float(height * _stretch(shapes) / width)


def _draw(
    axes: Axes,
    shapes: Boundaries,
    outlines: list[Path],
    values: np.ndarray,
    colours: str,
    scale: Normalize,
) -> PathCollection:
    is_crowded = len(outlines) > 600
    drawn = PathCollection(
        outlines,
        array=np.ma.masked_invalid(values),
        cmap=colormaps[colours].with_extremes(bad=BAND),
        norm=scale,
        edgecolors="face" if is_crowded else "#555555",
        linewidths=0.2,
        rasterized=is_crowded or len(shapes.points) > 10_000,
    )
    axes.add_collection(drawn, autolim=False)
    (west, south), (east, north) = shapes.points.min(axis=0), shapes.points.max(axis=0)
    axes.set(xlim=(west, east), ylim=(south, north), aspect=_stretch(shapes))
    axes.set_axis_off()
    return drawn
