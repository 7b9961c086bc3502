"""ArviZ's trace and rank plots, drawn on our own panels from only the variables shown."""

import re
from collections.abc import Callable
from itertools import cycle, islice
from typing import Any

import numpy as np

from nonignorable.data.record import OVERALL
from nonignorable.reporting.plots.domains import pick
from nonignorable.reporting.results import Results
from nonignorable.support import compat
from nonignorable.support.chart import CHAINS, Chart, panels
from nonignorable.support.errors import InputError

_PANELS, _SCALARS = 12, 8


def trace(results: Results, domains: object = None, quantity: str | None = None) -> Chart:
    """Each chain's draws in order."""
    import arviz_plots

    series, note = _series(results, domains, quantity)
    style = {"trace": {"linewidth": 0.5, "alpha": 0.7, "rasterized": True}, "ticklabels": False}
    chart = _draw(arviz_plots.plot_trace, series, "Draw", "Value", style)
    diverging = results.posterior.diverging
    if diverging is not None and diverging.any():
        note += f" NUTS had {diverging.sum():,} divergences."
    caption = "Chains that have converged overlap in one level band, with no drift or flat stretch."
    return chart.finish(f"Traces of the {results.posterior.sampler} sampler", caption, note)


def rank(results: Results, domains: object = None, quantity: str | None = None) -> Chart:
    """How far each chain's ranks among all the draws are from uniform."""
    run = results.posterior.settings
    if run.chains < 2:
        raise InputError("A rank plot compares chains, and this fit has one. Use chains=4.")
    series, note = _series(results, domains, quantity)
    draw, guide = compat.rank_plot()
    style = {"ecdf_lines": {"linewidth": 1}, "remove_axis": False}
    chart = _draw(draw, series, "Fractional rank", "ECDF less uniform", style)
    caption = "Chains that sample the same distribution all stay near zero."
    return chart.finish(f"Ranks of the {results.posterior.sampler} sampler", caption, guide, note)


def _series(
    results: Results, domains: object, quantity: str | None
) -> tuple[dict[str, np.ndarray], str]:
    """Chains by draws for each panel: a quantity's domains, and by default the scalars too."""
    posterior, series, notes = results.posterior, {}, []
    has_rate = "p" in results.described and "p" in posterior.draws
    shown = results.quantity("p" if quantity is None and has_rate else quantity)
    if quantity is None and domains is None:
        repeats = (shown, f"{shown}_{OVERALL}", "total")
        scalars = [
            name
            for name, values in posterior.draws.items()
            if values.ndim == 1 and name not in repeats and not name.endswith("_raw")
        ]
        for name in scalars[:_SCALARS]:
            # A prior sample size has so long a tail that its trace would be one spike.
            logged = name.startswith("tau") and posterior.draws[name].min() > 0
            values = posterior.draws[name]
            title = f"log {name}" if logged else re.sub("_all$", ": all", name)
            series[title] = np.log(values) if logged else values
        if len(scalars) > _SCALARS:
            notes.append(f"Showing {_SCALARS} of {len(scalars)} shared parameters.")
    names, note = pick(results, results.rows(shown).index, domains, _PANELS - len(series))
    for name, values in zip(names, results.draws(shown, names), strict=True):
        series[shown if names == [OVERALL] else f"{shown}: {name}"] = values
    series = {title: values.astype(float) for title, values in series.items()}
    varying = {k: posterior.by_chain(values) for k, values in series.items() if np.ptp(values) > 0}
    if not varying:
        raise InputError(f"The draws of {shown!r} do not vary. Name another with quantity=.")
    if len(varying) < len(series):
        notes.append("Values that are constant or undefined are left out.")
    return varying, " ".join([note, *notes])


def _draw(
    plot: Callable[..., Any], series: dict[str, np.ndarray], x: str, y: str, style: dict[str, Any]
) -> Chart:
    import xarray as xr
    from arviz_plots import PlotCollection

    chart, grid = panels(list(series), x, y, across=3)
    chains, draws = next(iter(series.values())).shape
    keys = [f"panel_{index}" for index in range(len(grid))]
    data = xr.Dataset(
        {
            key: (("chain", "draw"), values)
            for key, values in zip(keys, series.values(), strict=True)
        },
        coords={"chain": np.arange(chains), "draw": np.arange(draws)},
    )
    # Left to make its own figure, ArviZ would go through pyplot and choose a backend.
    targets = xr.DataTree.from_dict({"plot": xr.Dataset(dict(zip(keys, grid, strict=True)))})
    colours = list(islice(cycle(CHAINS), chains))
    collection = PlotCollection(
        data, targets, aes={"color": ["chain"]}, backend="matplotlib", color=colours
    )
    plot(
        xr.DataTree.from_dict({"posterior": data}),
        plot_collection=collection,
        backend="matplotlib",
        sample_dims=["chain", "draw"],
        visuals={"title": False, "xlabel": False} | style,
    )
    for index, colour in enumerate(colours if chains <= len(CHAINS) else ()):
        grid[0].plot([], [], color=colour, label=f"Chain {index + 1}")
    return chart
