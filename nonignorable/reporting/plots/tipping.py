"""The estimate as the units that were not observed are taken to differ more and more."""

import numpy as np
from matplotlib.axes import Axes

from nonignorable.data.record import OVERALL, domain_name
from nonignorable.models.priors import is_code
from nonignorable.reporting.results import Results
from nonignorable.support.chart import BAND, DATA, MODEL, OTHER, Chart, single
from nonignorable.support.findings import TippingPoint
from nonignorable.support.text import one_line


def tipping(
    results: Results, threshold: float | None = None, domain: object = None, category: object = None
) -> Chart:
    """The tipping-point curve, overall or else for the domain with the largest sample."""
    posterior, note = results.posterior, ""
    model, sensitivity = posterior.model, posterior.sensitivity.of_category(category)
    if domain is None and not sensitivity.has_overall:
        known = model.data.domains
        domain = known[np.argmax(model.sample_sizes())]
        note = f"Showing 1 of {len(known):,} {results.noun}s, that with the largest sample."
    name = OVERALL if domain is None else domain_name(domain)
    found = sensitivity.to_plot(threshold, name)
    noun = "share" if model._estimands()[0].is_share else "mean"
    if sensitivity.category is not None:
        noun += f" of {one_line(model._categories[sensitivity.category], 40)}"
    chart, axes = single(sensitivity.axis, f"Estimated {noun}")
    _curve(axes, found, sensitivity.parameter)
    if (ends := sensitivity.plausible()) is not None:
        updated = posterior.extended or is_code(model.priors.get(sensitivity.parameter))
        label = f"95% of δ's {'draws' if updated else 'prior'}"
        axes.axvspan(*ends, color=BAND, alpha=0.5, linewidth=0, zorder=0, label=label)
    direct = results.direct(results.estimands[0]) if sensitivity.unadjusted else None
    if direct and np.isfinite(level := direct[1][name]):
        axes.axhline(level, color=OTHER, linestyle=":", linewidth=1.5, label=sensitivity.unadjusted)
    title = f"How the estimate depends on {sensitivity.unknown}"
    title += "" if name == OVERALL else f": {name}"
    return chart.finish(title, sensitivity.caption, found.message, note)


def _curve(axes: Axes, found: TippingPoint, along: str) -> None:
    """The table's estimates against one of its columns, and where they cross the threshold."""
    table = found.table
    crossing = getattr(found, along)
    axes.plot(table[along], table["mean"], color=MODEL, linewidth=2, label="Posterior mean")
    ends = table[along], table["lower"], table["upper"]
    axes.fill_between(*ends, color=MODEL, alpha=0.25, linewidth=0, label="95% HPD interval")
    axes.set_xlim(table[along].min(), table[along].max())
    if found.threshold is not None:
        axes.axhline(found.threshold, color=DATA, linestyle="--", linewidth=1, label="Threshold")
        if crossing is not None:
            axes.plot(crossing, found.threshold, "D", color=DATA, label="Tipping point")
