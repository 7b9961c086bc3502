"""Every category's share, in one domain or in each."""

from typing import Any

import numpy as np
import pandas as pd

from nonignorable.data.record import OVERALL
from nonignorable.reporting.plots.domains import LABELLED, height, pick
from nonignorable.reporting.results import Results
from nonignorable.support.chart import DATA, MODEL, Chart, category_colours
from nonignorable.support.errors import InputError
from nonignorable.support.text import one_line

_WIDE_ENOUGH, _MOST_WITH_FIGURES = 0.05, 25


def distribution(results: Results, domains: object = None, quantity: str | None = None) -> Chart:
    """Bars with intervals for one domain, and stacked bars for several."""
    quantity = results.quantity(quantity)
    if not results.categories or quantity not in results.described:
        raise InputError("This plot is for the p or P of a fit by shares. Try 'forest'.")
    rows = results.summary[results.summary["quantity"] == quantity].dropna(subset="mean")
    names, note = pick(results, list(rows["domain"].unique()), domains)
    if not names:
        raise InputError(f"{quantity!r} has no value to plot. Try 'p'.")
    if len(names) == 1:
        return _bars(results, rows[rows["domain"] == names[0]], quantity, note)
    shares = rows.pivot(index="domain", columns="category", values="mean")
    return _stacked(results, shares.loc[names, list(results.categories)], quantity, note)


def _bars(results: Results, rows: pd.DataFrame, quantity: str, note: str) -> Chart:
    chart = Chart(1.1 + 0.36 * len(rows))
    axes, places = chart.add_subplot(xlabel=results.meaning(quantity)), np.arange(len(rows))
    axes.barh(places, rows["mean"], 0.62, color="#8ec1de", label="Posterior mean")
    axes.hlines(places, rows["lower"], rows["upper"], MODEL, linewidth=2, label="95% HPD interval")
    if "hajek" in rows:
        axes.plot(rows["hajek"], places, "x", color=DATA, label=results.words.direct)
    axes.set_yticks(places, [one_line(label, 36) for label in rows["category"]])
    axes.set(ylim=(len(rows) - 0.4, -0.6), xlim=(0, None), ylabel="Category")
    axes.grid(True, axis="x")
    domain = rows["domain"].iloc[0]
    title = "The distribution" + ("" if domain == OVERALL else f" in {results.noun} {domain}")
    return chart.finish(title, "Bars are posterior means, which add up to 1.", note)


def _stacked(results: Results, shares: pd.DataFrame, quantity: str, note: str) -> Chart:
    is_ranked = len(shares) > LABELLED + 10
    if is_ranked:
        shares = shares.drop(index=OVERALL, errors="ignore").sort_values(shares.columns[0])
    chart, count = Chart(height(len(shares)) + 2 * (len(shares) > LABELLED)), shares.shape[1]
    axes, places = chart.add_subplot(xlabel=results.meaning(quantity)), np.arange(len(shares))
    starts = shares.cumsum(axis=1) - shares
    for label, colour in zip(shares, category_colours(count), strict=True):
        look: dict[str, Any] = {
            "color": colour,
            "label": one_line(label, 30),
            "rasterized": len(shares) > 600,
        }
        look |= {"edgecolor": "white", "linewidth": 0 if is_ranked else 0.8}
        bars = axes.barh(places, shares[label], 1 if is_ranked else 0.8, starts[label], **look)
        if len(shares) <= _MOST_WITH_FIGURES:
            figures = [f"{own:.2f}" if own >= _WIDE_ENOUGH else "" for own in shares[label]]
            box = {"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 1}
            axes.bar_label(bars, figures, label_type="center", fontsize=8, bbox=box)
    noun = results.noun.capitalize()
    axes.set(xlim=(0, 1), ylim=(len(shares) - 0.4, -0.6), ylabel=noun, yticks=[])
    if is_ranked:
        axes.set_ylabel(f"{noun}s, ranked by the share of {one_line(shares.columns[0], 30)}")
    else:
        axes.set_yticks(places, [one_line(name, 36) for name in shares.index])
        axes.tick_params(axis="y", length=0)
    caption = (
        "Each bar is split by the posterior means, with the categories in their own order. It does "
        "not show their uncertainty, which the table does."
    )
    return chart.finish(f"The distribution in each {results.noun}", caption, note)
