"""One fit against another, by default its baseline."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from nonignorable.data.record import OVERALL
from nonignorable.diagnostics.criteria import at_one_level, compare, pointwise
from nonignorable.errors import InputError
from nonignorable.reporting.plots.chart import GUIDE, MODEL, OTHER, Chart, dots, panels, say
from nonignorable.reporting.plots.domains import pick, titles
from nonignorable.reporting.results import Results

_MOST_DENSITIES = 25
_UNITS = {"proportion": "cell of outcome and bin", "nonresponse": "area"}


def _labels(results: Results, other: Results) -> tuple[str, str]:
    first, second = (f"{it.label.capitalize()} model" for it in (results, other))
    return (first, second) if first != second else (f"{first}, this fit", f"{second}, other fit")


def posteriors(
    results: Results,
    domains: object = None,
    other: Results | None = None,
    quantity: str | None = None,
) -> Chart:
    """Densities in a panel for each domain; for many domains, means and sds against each other."""
    quantity, excuse = results.quantity(quantity), ""
    known = results.rows(quantity).index
    if other is None:
        other, excuse = results.optional_baseline()
        if other is not None and not other.has(quantity):
            other = None
    elif other.posterior.model.family != results.posterior.model.family:
        raise InputError("other= estimates something else. Give a fit by the same function.")
    names, note = pick(results, known, domains, panels=None if other else 12)
    if other is None:
        fits = {f"{results.label.capitalize()} model": results}
    elif other.rows(quantity).index.intersection(names).empty:
        raise InputError(f"other= has none of these {results.noun}s. Fit both to the same ones.")
    elif len(names) > _MOST_DENSITIES:
        return _moments(results, other, quantity, names, note)
    else:
        fits = dict(zip(_labels(results, other), (results, other), strict=True))
    across = 5 if len(names) > 16 else 4
    chart, grid = panels(titles(names), results.meaning(quantity), "Posterior density", across)
    for (label, fit), colour, line in zip(fits.items(), (MODEL, OTHER), ("-", "--"), strict=False):
        shared = list(fit.rows(quantity).index.intersection(names))
        for name, values in zip(shared, fit.draws(quantity, shared), strict=True):
            if np.isfinite(values).all():
                _density(grid[names.index(name)], values, label, colour, line)
    for axes in grid:
        axes.set(yticks=[], ylim=(0, None))
        if not axes.lines:
            say(axes, "no estimate")
    caption = (
        "Each curve shows the values that a model finds plausible. Where two curves part, the "
        "answer depends on what is assumed."
    )
    return chart.finish("Posterior distributions", caption, note, excuse, _left_out(other))


def _left_out(other: Results | None) -> str:
    parts = () if other is None else other.posterior.left_out
    return f"The baseline leaves out {' and '.join(parts)}." if parts else ""


def _density(axes: Axes, values: np.ndarray, label: str, colour: str, line: str) -> None:
    from arviz_stats.base import array_stats

    distinct, counts = np.unique(values, return_counts=True)
    if distinct.size == 1:
        axes.axvline(distinct[0], color=colour, linestyle=line, label=label)
        return
    step = np.diff(distinct).min()
    if np.ptp(distinct) / step < 40:
        # A share of a few people takes few values, between which a smooth curve would dip.
        places = np.round((distinct - distinct[0]) / step).astype(int)
        y = np.pad(np.bincount(places, counts), 1) / (values.size * step)
        x = distinct[0] + step * (np.arange(y.size) - 1)
        x, y = (x[:-1] + step / 2).repeat(2), y.repeat(2)[1:-1]
    else:
        x, y, _ = array_stats.kde(values, grid_len=256, bw="silverman", bw_fct=1.4)
    axes.plot(x, y, color=colour, linestyle=line, linewidth=1.5, label=label)
    axes.fill_between(x, y, color=colour, alpha=0.18, linewidth=0)


def _against(axes: Axes, x: np.ndarray, y: np.ndarray, what: str, labels: tuple[str, str]) -> None:
    """This fit's values upward and the other's across, on one scale."""
    axes.scatter(x, y, color=MODEL, **dots(x.size))
    ends = (*axes.get_xlim(), *axes.get_ylim())
    limits = min(ends), max(ends)
    axes.plot(limits, limits, color=GUIDE, linestyle="--", linewidth=1, label="Equality")
    axes.set(xlim=limits, ylim=limits, xlabel=f"{labels[1]}: {what}", ylabel=f"{labels[0]}: {what}")
    axes.grid(True)


def _moments(results: Results, other: Results, quantity: str, names: list[str], note: str) -> Chart:
    names, noun = [name for name in names if name != OVERALL], results.noun
    own, theirs = (fit.rows(quantity).reindex(names) for fit in (results, other))
    both, chart = own["mean"].notna() & theirs["mean"].notna(), Chart(4.2)
    for axes, what in zip(chart.subplots(1, 2), ("mean", "SD"), strict=True):
        x, y = (rows.loc[both, what.lower()].to_numpy() for rows in (theirs, own))
        _against(axes, x, y, f"posterior {what}", _labels(results, other))
    return chart.finish(
        f"{results.meaning(quantity)} under two models",
        "Away from the dashed line, the estimate or its uncertainty depends on what is assumed.",
        f"Each dot is one of {both.sum():,} {noun}s, too many to draw their distributions.",
        note,
        f"There is no pair of estimates for {(~both).sum():,} more." * (not both.all()),
        _left_out(other),
    )


def cpo(results: Results, domains: object = None, other: Results | None = None) -> Chart:
    """Each observation's log CPO under two models, and their difference."""
    model, other = results.posterior.model, other or _scored_baseline(results)
    labels, posteriors = _labels(results, other), at_one_level([results.posterior, other.posterior])
    own, theirs = (
        fit.pointwise() if posterior is fit.posterior else pointwise(posterior)
        for fit, posterior in zip((results, other), posteriors, strict=True)
    )
    # The comparison refuses fits to different observations.
    compare({labels[0]: (posteriors[0], own), labels[1]: (posteriors[1], theirs)})
    names, note = pick(results, model.data.domains, domains)
    owners, unit = own["domain"], _UNITS.get(model.family, "sampled unit")
    if results.noun == "area":
        each = len(own) // len(model.data.domains)
        owners = pd.Series(np.repeat(model.data.domains, each))
        unit = unit if each == 1 else "kind of person in an area"
    shown = owners.isin(names) & (own["count"] > 0)
    x, y = (table.loc[shown, "log_cpo"].to_numpy() for table in (theirs, own))
    chart = Chart(4.2)
    axes, gaps = chart.subplots(1, 2)
    _against(axes, x, y, "log CPO", labels)
    # Differences that matter can be too small to see beside the range of the values.
    gaps.scatter(x, y - x, color=MODEL, **dots(x.size))
    gaps.axhline(0, color=GUIDE, linestyle="--", linewidth=1)
    gaps.set(xlabel=axes.get_xlabel(), ylabel="Height above the line of equality")
    gaps.grid(True)
    return chart.finish(
        "How well each observation is predicted from the others",
        "CPO scores only what was observed, so it cannot confirm a nonignorability assumption.",
        f"Each dot is one {unit}.",
        "Above the line, this fit predicts it better.",
        note,
    )


def _scored_baseline(results: Results) -> Results:
    """The baseline, if there is one that scores the same observations."""
    baseline = results.baseline()
    fault = "has no baseline to plot its CPO against"
    if baseline is not None:
        posteriors = at_one_level([results.posterior, baseline.posterior])
        own, theirs = (posterior.as_sampled.observations().labels for posterior in posteriors)
        if len(own) == len(theirs):
            return baseline
        fault = f"scores {len(own):,} observations, and its baseline {len(theirs):,}"
    raise InputError(
        f"The {results.label} model {fault}. Give another fit to the same observations as other=."
    )
