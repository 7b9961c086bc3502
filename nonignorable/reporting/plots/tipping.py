"""The estimate as nonrespondents are taken to differ more and more from respondents."""

import numpy as np
from matplotlib.axes import Axes

from nonignorable.data.record import OVERALL, domain_name
from nonignorable.models.priors import is_code
from nonignorable.models.proxy import tipping as over_phi
from nonignorable.models.proxy.base import ProxyModel
from nonignorable.models.sensitivity import has_overall, tipping_point
from nonignorable.reporting.results import Results
from nonignorable.support.chart import BAND, DATA, MODEL, OTHER, Chart, single
from nonignorable.support.findings import TippingPoint

_CAPTION = (
    "The data cannot say how nonrespondents differ. At a shift of 0 they are like respondents, and "
    "at 0.69 their odds are twice as high. A safe conclusion holds at every plausible shift."
)
_PHI_CAPTION = (
    "At φ = 0, being seen depends only on the covariates, and at 1 only on the outcome. The data "
    "cannot say which. A safe conclusion holds at every φ."
)


def tipping(results: Results, threshold: float | None = None, domain: object = None) -> Chart:
    """The tipping-point curve, overall or else for the domain with the largest sample."""
    posterior, note = results.posterior, ""
    known = posterior.model.data.domains
    if isinstance(posterior.model, ProxyModel):
        return _over_phi(results, threshold, OVERALL if domain is None else domain_name(domain))
    if domain is None and not has_overall(posterior):
        domain = known[posterior.model.sample_sizes().argmax()]
        note = f"Showing 1 of {len(known):,} {results.noun}s, that with the largest sample."
    name = OVERALL if domain is None else domain_name(domain)
    found = tipping_point(posterior, threshold, None, name, 0.95)
    if found.shift is not None and abs(found.shift) > 0.9 * found.table["shift"].max():
        shifts = np.linspace(-1.25, 1.25, 25) * abs(found.shift)
        found = tipping_point(posterior, threshold, shifts.tolist(), name, 0.95)
    chart, axes = single("Shift δ: nonrespondents' log-odds less respondents'", "Estimated share")
    _curve(axes, found, "shift")
    prior = np.quantile(posterior.draws["shift"], [0.025, 0.975])
    if prior[0] < prior[1]:
        updated = posterior.extended or is_code(posterior.model.priors.get("shift"))
        source = "draws" if updated else "prior"
        axes.axvspan(
            *prior, color=BAND, alpha=0.5, linewidth=0, zorder=0, label=f"95% of δ's {source}"
        )
    title = _title("the nonrespondents", name)
    return chart.finish(title, _CAPTION, found.message, note)


def _over_phi(results: Results, threshold: float | None, domain: str) -> Chart:
    found = over_phi.tipping_point(results.posterior, threshold, None, domain, 0.95)
    noun = "share" if results.posterior.model.data.binary else "mean"
    chart, axes = single("φ: the outcome's part in what decides being seen", f"Estimated {noun}")
    _curve(axes, found, "phi")
    if np.isfinite(seen := results.rows(results.estimands[0]).at[domain, "hajek"]):
        axes.axhline(seen, color=OTHER, linestyle=":", linewidth=1.5, label="Seen units alone")
    return chart.finish(_title("φ", domain), _PHI_CAPTION, found.message)


def _title(unknown: str, domain: str) -> str:
    title = f"How the estimate depends on {unknown}"
    return title if domain == OVERALL else f"{title}: {domain}"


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
