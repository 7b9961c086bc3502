"""The answer of a fit with several categories: each domain's distribution at a glance."""

import numpy as np
import pandas as pd

from nonignorable.data.record import OVERALL
from nonignorable.diagnostics.summary import ONE_VALUE
from nonignorable.reporting.results import Results
from nonignorable.support.text import MISSING, number, resolving, span

_BAR = 20
"""The characters in the bar of a share of 1."""


def table_and_legend(
    results: Results, rows: pd.DataFrame, level: float
) -> tuple[pd.DataFrame, str]:
    """From one quantity's rows of the summary. Every number is already formatted."""
    rows = rows.iloc[np.argsort(rows["domain"] != OVERALL, kind="stable")]
    if rows["domain"].nunique() == 1:
        return _of_one_domain(results, rows, level)
    show, groups = resolving(rows["sd"]), rows.groupby("domain", sort=False)
    columns = {results.noun: list(groups.groups), "n": [number(n) for n in groups["n"].first()]}
    for label, own in rows.groupby("category", sort=False):
        margins = (own["upper"] - own["lower"]) / 2
        heading = f"{label} " if label in (*columns, "note", "estimate") else str(label)
        columns[heading] = [
            MISSING if np.isnan(mean) else f"{show(mean)} ±{show(margin)}"
            for mean, margin in zip(own["mean"], margins, strict=True)
        ]
    legend = (
        f"Each row's shares add up to 1. After ± stands half the width of the {100 * level:g}% "
        "interval, whose ends are in the summary and the details."
    )
    if "bound_lower" in rows:
        missing = (rows["bound_upper"] - rows["bound_lower"]).groupby(rows["domain"], sort=False)
        columns["no answer"] = [show(part) for part in missing.first()]
        fate = "shifted" if "shift" in results.posterior.model.priors else "left out"
        legend += f" Those who gave no answer are {fate}, and could be in any category."
    if any(notes := [_note(own) for _, own in groups]):
        columns["note"] = notes
    return pd.DataFrame(columns), legend


def _note(rows: pd.DataFrame) -> str:
    """One domain's remarks. Those on only some of its categories say so."""
    remarks = rows["note"].str.split("; ").explode()
    counts = remarks[~remarks.isin(["", ONE_VALUE])].value_counts(sort=False)
    return "; ".join(
        str(remark) if count == len(rows) else f"in some categories, {remark}"
        for remark, count in sorted(counts.items())
    )


def _of_one_domain(results: Results, rows: pd.DataFrame, level: float) -> tuple[pd.DataFrame, str]:
    show = resolving(rows["sd"])
    columns = {
        "category": list(rows["category"]),
        "n": [number(n) for n in rows.get("events", rows["n"])],
        "estimate": [show(mean) for mean in rows["mean"]],
        f"{100 * level:g}% interval": [
            span(show, *ends) for ends in rows[["lower", "upper"]].values
        ],
    }
    if (compared := results.reference(rows)) is not None:
        columns[compared.heading] = [show(value) for value in compared.estimate]
    legend = ""
    if "bound_lower" in rows:
        bounds = rows[["bound_lower", "bound_upper"]].values
        columns["logical bounds"] = [span(show, *ends) for ends in bounds]
        legend = (
            "The bounds are the weighted share if none of those who gave no answer is in the "
            "category, and if all are."
        )
    else:
        lengths = np.rint(_BAR * rows["mean"].fillna(0)).astype(int)
        columns[""] = [("█" * length).ljust(lengths.max()) for length in lengths]
    if rows["note"].str.len().any():
        columns["note"] = list(rows["note"])
    return pd.DataFrame(columns), legend
