"""One fit against another, by default its baseline."""

import numpy as np
from matplotlib.axes import Axes

from nonignorable.data.record import OVERALL
from nonignorable.diagnostics.criteria import compare
from nonignorable.errors import InputError
from nonignorable.reporting.plots.chart import GUIDE, MODEL, OTHER, Chart, dots, panels, say, single
from nonignorable.reporting.plots.domains import pick, titles
from nonignorable.reporting.results import Results

_MOST_DENSITIES = 25


def _labels(results: Results, other: Results) -> tuple[str, str]:
    first, second = (f"{it.label.capitalize()} model" for it in (results, other))
    return (first, second) if first != second else (f"{first}, this fit", f"{second}, other fit")


def posteriors(
    results: Results,
    domains: object = None,
    other: Results | None = None,
    quantity: str | None = None,
) -> Chart:
    """Densities in a panel for each domain; for many domains, the means against each other."""
    quantity, excuse = results.quantity(quantity), ""
    known = results.rows(quantity).index
    if other is None:
        other, excuse = results.optional_baseline()
        if other is not None and quantity not in other.posterior.draws | dict.fromkeys(
            other.estimands
        ):
            other = None
    elif other.posterior.model.family != results.posterior.model.family:
        raise InputError("other= estimates something else. Give a fit by the same function.")
    names, note = pick(results, known, domains, panels=None if other else 12)
    if other is None:
        fits = {f"{results.label.capitalize()} model": results}
    elif other.rows(quantity).index.intersection(names).empty:
        raise InputError(f"other= has none of these {results.noun}s. Fit both to the same ones.")
    elif len(names) > _MOST_DENSITIES:
        return _means(results, other, quantity, names, note)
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
    return chart.finish("Posterior distributions", caption, note, excuse)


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


def _against(x: np.ndarray, y: np.ndarray, what: str, labels: tuple[str, str]) -> Chart:
    """This fit's values upward and the other's across, on one scale."""
    chart, axes = single(f"{labels[1]}: {what}", f"{labels[0]}: {what}", height=5.2)
    axes.scatter(x, y, color=MODEL, **dots(x.size))
    ends = (*axes.get_xlim(), *axes.get_ylim())
    limits = min(ends), max(ends)
    axes.plot(limits, limits, color=GUIDE, linestyle="--", linewidth=1, label="Equality")
    axes.set(xlim=limits, ylim=limits)
    return chart


def _means(results: Results, other: Results, quantity: str, names: list[str], note: str) -> Chart:
    names, noun = [name for name in names if name != OVERALL], results.noun
    y, x = (fit.rows(quantity)["mean"].reindex(names).to_numpy() for fit in (results, other))
    both = np.isfinite(x + y)
    return _against(x[both], y[both], "posterior mean", _labels(results, other)).finish(
        f"{results.meaning(quantity)} under two models",
        "Away from the dashed line, the answer depends on what is assumed.",
        f"Each dot is one of {both.sum():,} {noun}s, too many to draw their distributions.",
        note,
        f"Another {(~both).sum():,} lack an estimate." * (not both.all()),
    )


def cpo(results: Results, domains: object = None, other: Results | None = None) -> Chart:
    """Each observation's log CPO under two models."""
    other = other or results.baseline()
    if other is None:
        raise InputError(
            f"The {results.label} model has no baseline to plot its CPO against. "
            "Give another fit to the same data as other=."
        )
    labels, fits = _labels(results, other), (results, other)
    # The comparison refuses fits to different observations.
    compare({k: (it.posterior, it.pointwise()) for k, it in zip(labels, fits, strict=True)})
    own, theirs = results.pointwise(), other.pointwise()
    names, note = pick(results, results.posterior.model.data.domains, domains)
    column = "observation" if results.noun == "area" else "domain"
    shown = own[column].isin(names) & (own["count"] > 0)
    x, y = (table.loc[shown, "log_cpo"].to_numpy() for table in (theirs, own))
    unit = {"proportion": "cell of outcome and bin", "nonresponse": "area"}.get(
        results.posterior.model.family, "sampled unit"
    )
    return _against(x, y, "log CPO", labels).finish(
        "How well each observation is predicted from the others",
        "CPO scores only what was observed, so it cannot confirm a nonignorability assumption.",
        f"Each dot is one {unit}. This fit predicts better above the line: "
        f"{(y > x).sum():,} of {x.size:,}.",
        note,
    )
