"""Each domain's modelled estimate against the one that uses its own sample alone."""

import numpy as np

from nonignorable.data.record import OVERALL
from nonignorable.reporting.plots.domains import pick
from nonignorable.reporting.results import Results
from nonignorable.support.chart import GUIDE, MODEL, OTHER, Chart, dots, log_axis
from nonignorable.support.errors import InputError

_MOST_INTERVALS = 200


def direct(results: Results, domains: object = None, quantity: str | None = None) -> Chart:
    """The two estimates, and the gap between them by the size of the domain's sample."""
    quantity = results.quantity(quantity)
    noun = results.noun
    rows, found = results.rows(quantity), results.direct(quantity)
    if found is None:
        other = "the plot 'forest'" if quantity == (lead := results.estimands[0]) else repr(lead)
        raise InputError(f"{quantity!r} has no direct estimate. Try {other}.")
    names, note = pick(results, rows.index, domains)
    rows = rows.assign(direct=found[1]).loc[names]
    whole, rows = rows[rows.index == OVERALL], rows[rows.index != OVERALL]
    unsampled = rows["direct"].isna().sum()
    rows = rows.dropna(subset=["direct", "mean"])
    if rows.empty:
        raise InputError(
            f"This plot needs some sampled {noun}s. Fit with by=, or try 'posteriors'."
        )

    chart = Chart(4.2)
    look = dots(len(rows))
    axes, gaps = chart.subplots(1, 2)
    if len(rows) <= _MOST_INTERVALS:
        ends = rows["direct"], rows["lower"], rows["upper"]
        axes.vlines(*ends, color=MODEL, alpha=0.3, linewidth=1, label="95% HPD interval")
    size, measure = rows["n"], f"Sample size of the {noun}"
    if size.isna().any() and "hajek_se" in rows:
        error = rows["hajek_se"].where(rows["hajek_se"] > 0)
        size, measure = (
            ((error.max() / error) ** 2).fillna(1),
            "Relative precision of the direct estimate",
        )
    sizes = look["s"] * (0.4 + 3 * np.sqrt(size / size.max()))
    axes.scatter(rows["direct"], rows["mean"], color=MODEL, **look | {"s": sizes})
    if len(whole) and quantity != "total":
        place = whole["direct"], whole["mean"]
        axes.plot(*place, "D", color=OTHER, markeredgecolor="white", zorder=5, label=f"All {noun}s")
    limits = min(*axes.get_xlim(), *axes.get_ylim()), max(*axes.get_xlim(), *axes.get_ylim())
    axes.plot(limits, limits, color=GUIDE, linestyle="--", linewidth=1, label="Equality")
    axes.set(xlim=limits, ylim=limits, xlabel="Direct estimate", ylabel="Modelled estimate")

    gaps.scatter(size, rows["mean"] - rows["direct"], color=MODEL, **look)
    gaps.axhline(0, color=GUIDE, linestyle="--", linewidth=1)
    gaps.set(xscale="log", xlabel=measure, ylabel="Modelled less direct")
    log_axis(gaps.xaxis)
    for panel in (axes, gaps):
        panel.grid(True)
    caption = (
        "A direct estimate uses no model, and is noisy where the sample is small. The gaps should "
        "close as the sample grows, and lie on both sides of zero."
    )
    return chart.finish(
        f"{results.meaning(quantity)}: modelled against direct estimates",
        caption,
        f"Each dot is one {noun}, and a larger dot has a more precise direct estimate.",
        f"{unsampled:,} more have no sample, and so no direct estimate." if unsampled else "",
        note,
    )
