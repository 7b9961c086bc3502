"""Plots of a fit. Each kind is a function of `Results`, whose keywords are the kind's options."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

from matplotlib import rc_context

from nonignorable.data.record import domain_name
from nonignorable.reporting.plots import (
    chains,
    check,
    comparison,
    direct,
    distribution,
    forest,
    maps,
    tipping,
)
from nonignorable.reporting.plots.domains import pick
from nonignorable.reporting.results import Results
from nonignorable.support.chart import STYLE, Chart
from nonignorable.support.errors import InputError, choose, listing, suggestion


def selection(results: Results, domains: object = None) -> Chart:
    """Whichever view of the sample the model has."""
    model = results.posterior.as_sampled
    chart = model._selection_plot(
        results.posterior.draws, partial(pick, results, model.data._estimated_domains(), domains)
    )
    if chart is None:
        raise InputError(f"The {results.label} model has no selection plot. Try 'forest'.")
    return chart


KINDS: dict[str, Callable[..., Chart]] = {
    "selection": selection,
    "posteriors": comparison.posteriors,
    "forest": forest.forest,
    "distribution": distribution.distribution,
    "direct": direct.direct,
    "map": maps.area_map,
    "cpo": comparison.cpo,
    "tipping": tipping.tipping,
    "check": check.check,
    "trace": chains.trace,
    "rank": chains.rank,
}


def plot(results: Results, kind: str | None = None, **options: Any) -> Chart:
    """Draw one of `KINDS`. An option that is None takes its default."""
    options = {name: value for name, value in options.items() if value is not None}
    if kind is None:
        several = len(results.posterior.model.data._estimated_domains()) > 1
        kind = "forest" if several and "other" not in options else "posteriors"
        kind = (
            "distribution"
            if results.categories and not options.keys() & {"other", "category"}
            else kind
        )
    draw = KINDS[choose("plot", kind, KINDS)]
    known = list(inspect.signature(draw).parameters)[1:]
    if results.categories and "quantity" in known and kind != "distribution":
        label = choose(
            "category",
            domain_name(options.pop("category", results.categories[0])),
            results.categories,
        )
        results = results.of_category(label)
        for name, other in options.get("other", {}).items():
            is_alike = label in other.categories
            options["other"][name] = other.of_category(label) if is_alike else other
    for name in options:
        if name not in known:
            raise InputError(
                f"The {kind} plot has no option {name!r}.{suggestion(name, known)} "
                f"It takes {listing(known)}."
            )
    with rc_context(STYLE):
        return draw(results, **options)
