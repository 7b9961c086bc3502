"""One fit against others, by default its baseline."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from nonignorable.data.record import OVERALL, panel_titles
from nonignorable.diagnostics.criteria import at_one_level, compare, pointwise
from nonignorable.reporting.plots.domains import pick
from nonignorable.reporting.results import Results
from nonignorable.support.chart import CHAINS, GUIDE, MODEL, Chart, dots, panels, say
from nonignorable.support.errors import InputError, listing

_MOST_DENSITIES = 25
_LINES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 2)))

Others = Mapping[object, Results]
"""Fits by name. One that was given no name is under None."""


def _named(results: Results, name: object, others: Others) -> dict[str, Results]:
    """This fit and then the others, each under the name that it was given or its model's."""
    fits = [(name, results), *others.items()]
    labels = [fit.heading if given is None else str(given) for given, fit in fits]
    if name is None and list(others) == [None] and labels[0] == labels[1]:
        labels = [f"{labels[0]}, this fit", f"{labels[1]}, other fit"]
    if len(set(labels)) < len(labels):
        raise InputError(f"Two of {listing(labels)} are the same. Give each fit its own name.")
    if len(labels) > len(_LINES):
        raise InputError(
            f"{len(labels)} fits are too many to tell apart. Give {len(_LINES)} at most."
        )
    return dict(zip(labels, (fit for _, fit in fits), strict=True))


def _pair(fits: dict[str, Results], why: str) -> tuple[tuple[str, str], Results, Results]:
    if len(fits) != 2:
        raise InputError(f"{why} sets one fit against one other. Give a single fit as other=.")
    (first, results), (second, other) = fits.items()
    return (first, second), results, other


def posteriors(
    results: Results,
    domains: object = None,
    other: Others | None = None,
    quantity: str | None = None,
    name: object = None,
) -> Chart:
    """Densities in a panel for each domain; for many domains, means and sds against each other."""
    quantity = results.quantity(quantity)
    excuse = ""
    known = results.rows(quantity).index
    if other is None:
        baseline, excuse = results.optional_baseline()
        other = {None: baseline} if baseline is not None and baseline.has(quantity) else {}
    names, note = pick(results, known, domains, panels=None if other else 12)
    for fit in other.values():
        if fit.posterior.model.family != results.posterior.model.family:
            raise InputError("other= estimates something else. Give a fit by the same function.")
        if fit.rows(quantity).index.intersection(names).empty:
            raise InputError(
                f"other= has none of these {results.noun}s. Fit both to the same ones."
            )
    fits = _named(results, name, other)
    if other and len(names) > _MOST_DENSITIES:
        return _moments(fits, quantity, names, note)
    across = 5 if len(names) > 16 else 4
    chart, grid = panels(
        panel_titles(names), results.meaning(quantity), "Posterior density", across
    )
    for (label, fit), colour, line in zip(fits.items(), CHAINS, _LINES, strict=False):
        shared = list(fit.rows(quantity).index.intersection(names))
        for domain, values in zip(shared, fit.draws(quantity, shared), strict=True):
            if np.isfinite(values).all():
                _density(grid[names.index(domain)], values, label, colour, line)
    for axes in grid:
        axes.set(yticks=[], ylim=(0, None))
        if not axes.lines:
            say(axes, "no estimate")
    caption = (
        "Each curve shows the values that a model finds plausible. Where two curves part, the "
        "answer depends on what is assumed."
    )
    return chart.finish(
        "Posterior distributions", caption, note, excuse, *map(_left_out, other.values())
    )


def _left_out(other: Results) -> str:
    parts = other.posterior.left_out
    return f"The baseline leaves out {' and '.join(parts)}." if parts else ""


def _density(axes: Axes, values: np.ndarray, label: str, colour: str, line: Any) -> None:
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
        x = (x[:-1] + step / 2).repeat(2)
        y = y.repeat(2)[1:-1]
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


def _moments(fits: dict[str, Results], quantity: str, names: list[str], note: str) -> Chart:
    labels, results, other = _pair(fits, f"With over {_MOST_DENSITIES} domains=, this plot")
    names = [name for name in names if name != OVERALL]
    noun = results.noun
    own, theirs = (fit.rows(quantity).reindex(names) for fit in (results, other))
    both = own["mean"].notna() & theirs["mean"].notna()
    chart = Chart(4.2)
    for axes, what in zip(chart.subplots(1, 2), ("mean", "SD"), strict=True):
        x, y = (rows.loc[both, what.lower()].to_numpy() for rows in (theirs, own))
        _against(axes, x, y, f"posterior {what}", labels)
    return chart.finish(
        f"{results.meaning(quantity)} under two models",
        "Away from the dashed line, the estimate or its uncertainty depends on what is assumed.",
        f"Each dot is one of {both.sum():,} {noun}s, too many to draw their distributions.",
        note,
        "" if both.all() else f"There is no pair of estimates for {(~both).sum():,} more.",
        _left_out(other),
    )


def cpo(
    results: Results, domains: object = None, other: Others | None = None, name: object = None
) -> Chart:
    """Each observation's log CPO under two models, and their difference."""
    fits = _named(results, name, other or {None: _scored_baseline(results)})
    labels, _, rival = _pair(fits, "The cpo plot")
    model = results.posterior.model
    posteriors = at_one_level([results.posterior, rival.posterior])
    own, theirs = (
        fit.pointwise() if posterior is fit.posterior else pointwise(posterior)
        for fit, posterior in zip((results, rival), posteriors, strict=True)
    )
    # The comparison refuses fits to different observations.
    compare({labels[0]: (posteriors[0], own), labels[1]: (posteriors[1], theirs)})
    names, note = pick(results, model.data._estimated_domains(), domains)
    scored = posteriors[0].as_sampled
    scorer = scored._scorer()
    owners = pd.Series(scorer.owners(scored.observations()))
    shown = owners.isin([*names, OVERALL]) & (own["count"] > 0)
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
        f"Each dot is one {scorer.noun}.",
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
