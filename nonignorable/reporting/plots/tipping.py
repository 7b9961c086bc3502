"""The estimate as nonrespondents are taken to differ more and more from respondents."""

import numpy as np

from nonignorable.data.record import OVERALL, domain_name
from nonignorable.diagnostics.tipping import has_overall, tipping_point
from nonignorable.models.priors import is_code
from nonignorable.reporting.plots.chart import BAND, DATA, MODEL, Chart, single
from nonignorable.reporting.results import Results

_CAPTION = (
    "The data cannot say how nonrespondents differ. At a shift of 0 they are like respondents, and "
    "at 0.69 their odds are twice as high. A safe conclusion holds at every plausible shift."
)


def tipping(results: Results, threshold: float | None = None, domain: object = None) -> Chart:
    """The tipping-point curve, overall or else for the domain with the largest sample."""
    posterior, note = results.posterior, ""
    known = posterior.model.data.domains
    if domain is None and not has_overall(posterior):
        domain = known[posterior.model.sample_sizes().argmax()]
        note = f"Showing 1 of {len(known):,} {results.noun}s, that with the largest sample."
    name = OVERALL if domain is None else domain_name(domain)
    found = tipping_point(posterior, threshold, None, name, 0.95)
    if found.shift is not None and abs(found.shift) > 0.9 * found.table["shift"].max():
        shifts = np.linspace(-1.25, 1.25, 25) * abs(found.shift)
        found = tipping_point(posterior, threshold, shifts.tolist(), name, 0.95)
    chart, axes = single("Shift δ: nonrespondents' log-odds less respondents'", "Estimated share")
    table, prior = found.table, np.quantile(posterior.draws["shift"], [0.025, 0.975])
    axes.plot(table["shift"], table["mean"], color=MODEL, linewidth=2, label="Posterior mean")
    axes.fill_between(
        table["shift"], table["lower"], table["upper"], color=MODEL, alpha=0.25, linewidth=0,
        label="95% HPD interval",
    )  # fmt: skip
    if prior[0] < prior[1]:
        updated = posterior.extended or is_code(posterior.model.priors.get("shift"))
        source = "draws" if updated else "prior"
        axes.axvspan(
            *prior, color=BAND, alpha=0.5, linewidth=0, zorder=0, label=f"95% of δ's {source}"
        )
    axes.set_xlim(table["shift"].min(), table["shift"].max())
    if threshold is not None:
        axes.axhline(threshold, color=DATA, linestyle="--", linewidth=1, label="Threshold")
        if found.shift is not None:
            axes.plot(found.shift, threshold, "D", color=DATA, label="Tipping point")
    title = "How the estimate depends on the nonrespondents" + f": {name}" * (name != OVERALL)
    return chart.finish(title, _CAPTION, found.message, note)
