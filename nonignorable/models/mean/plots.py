"""The evidence that selection is related to an amount."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axis import Axis

from nonignorable.data.record import panel_titles
from nonignorable.models.draws import Draws, size_of
from nonignorable.models.mean.measurements import Measurements
from nonignorable.models.mean.scoring import FrameScorer
from nonignorable.support.chart import (
    DATA,
    MODEL,
    OTHER,
    Chart,
    dots,
    log_axis,
    panels,
    single,
)
from nonignorable.support.errors import InputError
from nonignorable.support.text import one_line

if TYPE_CHECKING:
    from nonignorable.models.mean.base import MeanModel


_MOST_POINTS = 5000


def outcome_by_weight(data: Measurements, names: list[str], note: str) -> Chart:
    """A panel for each named domain of a survey."""
    if np.ptp(data.weight) == 0:
        raise InputError("Every unit has the same weight, so there is no selection to plot.")
    outcome = one_line(data.facts.get("Outcome", "Outcome"))
    chart, grid = panels(panel_titles(names), "Weight", outcome, across=3)
    starts = np.cumsum(data.n) - data.n
    means = data.means
    thinned = False
    for axes, name in zip(grid, names, strict=True):
        index = data.domains.index(name)
        step = -(-data.n[index] // _MOST_POINTS)
        rows = starts[index] + np.arange(0, data.n[index], step)
        axes.scatter(data.weight[rows], data.outcome[rows], color=DATA, **dots(rows.size))
        weighted, unweighted = means.superpopulation.estimate[index], means.sample_mean[index]
        axes.axhline(weighted, color=MODEL, linewidth=2, zorder=4, label="Weighted mean")
        axes.axhline(unweighted, color=OTHER, linestyle="--", zorder=4, label="Unweighted mean")
        thinned |= step > 1
    caption = (
        "Each dot is a sampled unit. Those to the right were less likely to be sampled, so a trend "
        "biases the unweighted mean. A far dot with a large weight has much say in the estimate."
    )
    thinning = f"A panel shows at most {_MOST_POINTS:,} rows, evenly spaced by weight."
    return chart.finish("Outcome against weight", caption, note, thinning if thinned else "")


def outcome_by_size(model: MeanModel, draws: Draws) -> Chart:
    """A frame's sampled units, and the fitted curve."""
    frame = model.data
    if np.ptp(np.append(frame.size, frame.rest_size)) == 0:
        raise InputError("Every unit has the same size, so there is no selection to plot.")
    measure = "Selection probability" if frame.capped else "Size"
    chart, axes = single(
        f"{measure}, as a multiple of the {'frame' if frame.whole else 'sample'}'s average",
        one_line(frame.facts.get("Outcome", "Outcome")),
    )
    for units, label, marker in (
        (model.used, "Sampled unit", "o"),
        (~model.used, "Taken with certainty, not modelled", "s"),
    ):
        if units.any():
            x, y = frame.size[units], frame.outcome[units]
            axes.scatter(x, y, color=DATA, marker=marker, label=label, **dots(units.size))
    sizes = np.append(model.size, frame.rest_size)
    chances = np.append(frame.probability[model.used], frame.rest_probability)
    order = np.argsort(sizes)
    grid = np.geomspace(sizes.min(), sizes.max(), 120)
    step = max(size_of(draws) // 1000, 1)
    draws = {name: values[::step] for name, values in draws.items()}
    curves = FrameScorer(model).expected(
        draws, (grid, np.interp(grid, sizes[order], chances[order]))
    )
    axes.plot(grid, curves.mean(axis=0), color=MODEL, linewidth=2, label="Fitted mean")
    band = np.quantile(curves, [0.025, 0.975], axis=0)
    axes.fill_between(grid, *band, color=MODEL, alpha=0.25, linewidth=0, label="95% interval")
    note = ""
    if sizes.max() > 30 * sizes.min():
        axes.set_xscale("log")
        scaled: list[Axis] = [axes.xaxis]
        note = "The horizontal scale is logarithmic."
        if frame.outcome.max() > 100 * frame.outcome.min() > 0 and band.min() > 0:
            axes.set_yscale("log")
            scaled, note = [axes.xaxis, axes.yaxis], "Both scales are logarithmic."
        for axis in scaled:
            log_axis(axis)
    caption = (
        "Units to the right were likelier to be sampled, so a trend biases the sample mean. "
        "The model can be trusted only as far as its curve follows the points."
    )
    name = model._wording().vocabulary().name
    return chart.finish(f"Outcome against size, with the {name} model", caption, note)
