"""The evidence that selection or response is related to the outcome."""

import numpy as np
from matplotlib.axis import Axis

from nonignorable.models.mean.base import MeanModel
from nonignorable.models.mean.measurements import Measurements
from nonignorable.models.mean.outcomes import expected
from nonignorable.models.nonresponse.table import Areas
from nonignorable.models.proportion.table import Cells
from nonignorable.reporting.plots.domains import pick, titles
from nonignorable.reporting.results import Results
from nonignorable.support.chart import (
    DATA,
    EVENT,
    MODEL,
    NON_EVENT,
    OTHER,
    Chart,
    dots,
    log_axis,
    panels,
    say,
    single,
)
from nonignorable.support.errors import InputError
from nonignorable.support.text import one_line

_NAMED_POINTS = 30
_MOST_POINTS = 5000


def selection(results: Results, domains: object = None) -> Chart:
    """Whichever view of the sample suits the model's family."""
    model = results.posterior.as_sampled
    data = model.data
    if isinstance(data, Cells):
        return _bins(data, *pick(results, data.domains, domains, panels=12))
    if isinstance(data, Measurements):
        return _weights(data, *pick(results, data.domains, domains, panels=12))
    names, note = pick(results, data.domains, domains)
    if isinstance(data, Areas):
        return _response(data, names, note)
    if isinstance(model, MeanModel):
        return _sizes(results, model)
    raise InputError(f"The {results.label} model has no selection plot. Try 'forest'.")


def _bins(cells: Cells, names: list[str], note: str) -> Chart:
    chart, grid = panels(
        titles(names),
        "Bin of selection probability, as a multiple of the domain's sampling rate",
        "Share of the outcome's rows",
        across=3,
    )
    looks = [("Others", NON_EVENT, -0.2, ""), ("Events", EVENT, 0.2, "////")]
    for axes, name in zip(grid, names, strict=True):
        index = cells.domains.index(name)
        active = cells.active[index]
        counts = cells.counts[index][:, active]
        places = np.arange(active.sum())
        if not counts.any():
            say(axes, "no data")
            continue
        for row, (label, colour, offset, hatch) in zip(counts, looks, strict=True):
            axes.bar(
                places + offset,
                row / max(row.sum(), 1),
                0.4,
                label=label,
                color=colour,
                hatch=hatch,
                edgecolor="white",
                linewidth=0,
            )
        rate = counts.sum() / cells.weight_total[index].sum()
        ticks = places[:: -(-places.size // (12 if len(grid) == 1 else 5))]
        multiples = cells.bin_probability[index][active][ticks] / rate
        axes.set_xticks(
            ticks,
            [f"{multiple:.2g}" if multiple < 10 else f"{multiple:.0f}" for multiple in multiples],
        )
        axes.set_xlim(-0.6, places.size - 0.4)
    caption = (
        "Each outcome's sampled rows, spread over the bins of selection probability. If events "
        "lean to the right of the others, the sample has too many; if to the left, too few."
    )
    return chart.finish("Selection probabilities by outcome", caption, note)


def _weights(data: Measurements, names: list[str], note: str) -> Chart:
    if np.ptp(data.weight) == 0:
        raise InputError("Every unit has the same weight, so there is no selection to plot.")
    outcome = one_line(data.facts.get("Outcome", "Outcome"))
    chart, grid = panels(titles(names), "Weight", outcome, across=3)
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


def _response(areas: Areas, names: list[str], note: str) -> Chart:
    rows = areas.describe().set_index("domain").loc[names]
    silent = (rows["respondents"] == 0).sum()
    rows = rows[rows["respondents"] > 0]
    chart, axes = single("Share of successes among respondents", "Response rate")
    x = rows["respondent_share"]
    y = rows["response_rate"]
    look = dots(len(rows))
    look["s"] *= 0.5 + 4 * rows["sampled"] / rows["sampled"].max()
    axes.scatter(x, y, color=MODEL, **look)
    if len(rows) <= _NAMED_POINTS:
        for name, *place in zip(rows.index, x, y, strict=True):
            axes.annotate(
                one_line(name, 18), tuple(place), (6, 4), textcoords="offset points", size=8
            )
    axes.margins(0.08)
    caption = (
        "A trend would suggest that responding is related to the outcome. Its absence is no proof "
        "that nonrespondents are like respondents."
    )
    return chart.finish(
        "Response rate against respondents' share",
        caption,
        "Each dot is an area, and larger dots have larger samples.",
        note,
        f"Areas with no respondents ({silent:,}) are left out." if silent else "",
    )


def _sizes(results: Results, model: MeanModel) -> Chart:
    frame, posterior = model.data, results.posterior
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
    step = max(posterior.settings.total // 1000, 1)
    draws = {name: values[::step] for name, values in posterior.draws.items()}
    curves = expected(model, draws, grid, np.interp(grid, sizes[order], chances[order]))
    curves = np.broadcast_to(curves, (len(curves), grid.size))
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
    return chart.finish(f"Outcome against size, with the {results.label} model", caption, note)
