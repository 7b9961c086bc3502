"""The observed sample beside samples that the model simulates."""

import re

import numpy as np
import pandas as pd

from nonignorable.data.record import OVERALL
from nonignorable.diagnostics import predictive
from nonignorable.inference.posterior import Settings
from nonignorable.reporting.plots.domains import LABELLED, Ladder, height, pick
from nonignorable.reporting.results import Results
from nonignorable.support.chart import DATA, MODEL, Chart, panels
from nonignorable.support.errors import InputError

_ACROSS = 5
_CAPTION = (
    "The model simulates new samples, selection and nonresponse included. An observed value far "
    "outside the simulated ones is a feature of the data that the model misses."
)


def check(results: Results, domains: object = None, prior: bool = False) -> Chart:
    """What `Fit.check`, or with `prior` `prior_check`, finds at its defaults."""
    if not isinstance(prior, bool | np.bool_):
        raise InputError(f"prior is {prior!r}. Give True for the prior predictive check.")
    posterior = results.posterior
    if prior:
        found = predictive.prior_check(posterior.as_sampled, 1000, Settings().rng())
    else:
        found = predictive.posterior_check(posterior, 1000)
    known = found.table["domain"].unique()
    names, note = pick(results, known, domains)
    if domains is None and posterior.model._scorer().whole_says_most:
        names, note = [OVERALL], ""
    table = found.table[found.table["domain"].isin(names)]
    if len(names) == 1:
        chart = _histograms(table, found.replicates)
        note += f" The {results.noun} is {names[0]}." if note else ""
    else:
        chart = _ladders(table, names, results.noun)
        if len(names) > LABELLED:
            note += f" {len(names):,} {results.noun}s are too many to label."
        if len(table) < len(names) * table["statistic"].nunique():
            note += " A statistic is left out where it is undefined."
    chart.warning = "" if found.passed else found.message
    title = f"{'Prior' if prior else 'Posterior'} predictive check of the {results.label} model"
    return chart.finish(title, _CAPTION, found.message, note)


def _heading(statistic: str) -> str:
    statistic = re.sub(r"\bsd\b", "SD", statistic)
    return statistic[:1].upper() + statistic[1:]


def _histograms(table: pd.DataFrame, replicates: np.ndarray) -> Chart:
    headings = [_heading(name) for name in table["statistic"]]
    chart, grid = panels(headings, "Value of the statistic", "Simulated samples", across=3)
    for axes, (column, observed) in zip(grid, table["observed"].items(), strict=True):
        values = replicates[np.isfinite(replicates[:, column]), column]
        axes.hist(values, _edges(values), color=MODEL, alpha=0.55, label="Simulated")
        axes.axvline(observed, color=DATA, linewidth=1.8, label="Observed")
    return chart


def _edges(values: np.ndarray) -> list[float] | int:
    """About 30 bins. Those of a count or a share each hold equally many of its possible values."""
    distinct = np.unique(values.round(12))
    if not 1 < distinct.size <= values.size / 4:
        return 30
    step = np.diff(distinct).min()
    width = step * np.ceil(np.ptp(distinct) / step / 30)
    return np.arange(distinct[0] - step / 2, distinct[-1] + width, width).tolist()


def _ladders(table: pd.DataFrame, names: list[str], noun: str) -> Chart:
    groups = table.groupby("statistic", sort=False)
    lines = -(-groups.ngroups // _ACROSS)
    across, chart = -(-groups.ngroups // lines), Chart(lines * height(len(names)))
    for index, (statistic, rows) in enumerate(groups):
        axes = chart.add_subplot(lines, across, index + 1, xlabel=_heading(statistic))
        ladder = Ladder(axes, rows.set_index("domain").reindex(names), "median", noun)
        ladder.intervals("Simulated median", "Central 95% of simulations")
        ladder.points(ladder.rows["observed"], "x", color=DATA, label="Observed", zorder=4)
        if index % across and not ladder.ranked:
            axes.set(ylabel="", yticklabels=[])
    return chart
