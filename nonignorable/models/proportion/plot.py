"""The evidence that a proportion's selection is related to its outcome."""

import numpy as np

from nonignorable.data.record import panel_titles
from nonignorable.models.proportion.table import Cells
from nonignorable.support.chart import (
    EVENT,
    NON_EVENT,
    Chart,
    category_colours,
    panels,
    say,
)
from nonignorable.support.text import one_line


def bins_by_outcome(
    cells: Cells, names: list[str], note: str, categories: tuple[str, ...] = ()
) -> Chart:
    """A panel for each named domain."""
    chart, grid = panels(
        panel_titles(names),
        "Bin of selection probability, as a multiple of the domain's sampling rate",
        "Share of the outcome's rows",
        across=3,
    )
    looks = [("Others", NON_EVENT, -0.2, ""), ("Events", EVENT, 0.2, "////")]
    width = 0.8 / (len(categories) or 2)
    if categories:
        offsets = width * (np.arange(len(categories)) + 0.5) - 0.4
        colours = category_colours(len(categories))
        labels = [one_line(label, 30) for label in categories]
        looks = list(zip(labels, colours, offsets, [""] * len(labels), strict=True))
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
                width,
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
    if categories:
        caption = (
            "Each category's sampled rows, spread over the bins of selection probability. The "
            "sample has too many of one that leans to the right of the others."
        )
    return chart.finish("Selection probabilities by outcome", caption, note)
