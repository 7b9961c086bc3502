"""Every row of a summary in the terminal, with the baseline and the design-based figures."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from nonignorable.data.estimands import names_of
from nonignorable.data.record import OVERALL
from nonignorable.models.base import Model
from nonignorable.reporting.results import spelt_out
from nonignorable.reporting.terminal import general, print_columns, print_table, say
from nonignorable.support.text import number, resolving

_BESIDE = {
    "sd_adjusted": "adjusted\nsd",
    "sample_mean": "sample\nmean",
    "horvitz_thompson": "Horvitz-\nThompson",
    "hajek": "Hájek",
    "hajek_se": "se",
}
_DESIGN = ["sample_mean", "horvitz_thompson", "hajek", "hajek_se", "kg_lower", "kg_upper"]
_DESIGN += ["n_effective", "df", "reliability"]
_TEXT = ["domain", "quantity", "reliability", "note"]


def print_estimates(summary: pd.DataFrame, level: float, model: Model[Any]) -> None:
    """The summary rows of one or two models, side by side, and the main one last."""
    summary = spelt_out(summary)
    main = summary.drop_duplicates(["domain", "quantity"], keep="last")
    words, estimands = model._wording().vocabulary(), model._estimands()
    definitions = {estimand.name: estimand.definition for estimand in estimands}
    definitions |= words.definitions
    for name, label in product(list(definitions), model._categories):
        definitions[f"{name}[{label}]"] = definitions[name]
    minor = main["quantity"].map(lambda name: name.startswith(words.minor))
    minor &= main["quantity"].isin(names_of(estimands)).any()
    one_domain = main["domain"].nunique() == 1
    # Coefficients and the like have no domains, and share one table at the end.
    lone = main.groupby("quantity")["domain"].transform("size").eq(1) & main["domain"].eq(OVERALL)
    lone &= ~main["quantity"].isin(list(definitions)) & (not one_domain) & (lone.sum() > 1)
    main, shared = main[~lone], main[lone]
    minor = minor[~lone]
    groups = (
        [main[~minor]]
        if one_domain
        else [rows for _, rows in main[~minor].groupby("quantity", sort=False)]
    )
    for rows in groups:
        quantity = rows["quantity"].iloc[0]
        if quantity == "total":
            rows = rows.drop(columns=["sample_mean", "horvitz_thompson", "df"], errors="ignore")
        elif quantity.partition("[")[0] != groups[0]["quantity"].iloc[0].partition("[")[0]:
            rows = rows.drop(columns=_DESIGN, errors="ignore")  # Once is enough.
        title = ": ".join(filter(None, [quantity, definitions.get(quantity)]))
        say("" if one_domain else title, "bold", spaced=not one_domain)
        print_columns(_side_by_side(summary, rows, level, one_domain), left=_TEXT)
    if len(shared):
        say("Coefficients and other parameters", "bold", spaced=True)
        shared = shared.drop(columns=[*_DESIGN, "bound_lower"], errors="ignore")
        print_columns(_side_by_side(summary, shared, level, one_domain=True), left=_TEXT)
    if minor.any():
        rows = main[minor & (main["model"] == main["model"].iloc[-1])]
        means = rows.pivot(index="domain", columns="quantity", values="mean")
        means = means.loc[rows["domain"].unique(), rows["quantity"].unique()]
        print_table(means.reset_index(), words.minor_title)
    if (both := pd.concat([main, shared]))["r_hat"].notna().any():
        ess, r_hat = both["ess"].min(), both["r_hat"].max()
        say(f"Smallest ESS {ess:,.0f}; largest R-hat {r_hat:.3f}", spaced=True)


def _side_by_side(
    summary: pd.DataFrame, rows: pd.DataFrame, level: float, one_domain: bool
) -> dict[str, Sequence[str]]:
    # The quantities of one domain differ in scale, and the domains of one quantity do not.
    layouts = (
        [resolving([sd]) for sd in rows["sd"]]
        if one_domain
        else [resolving(rows["sd"])] * len(rows)
    )

    def numbers(values: pd.Series) -> list[str]:
        return [
            "" if np.isnan(value) else show(value)
            for value, show in zip(values, layouts, strict=True)
        ]

    def ranges(lower: pd.Series, upper: pd.Series) -> list[str]:
        return [a and f"{a} to {b}" for a, b in zip(numbers(lower), numbers(upper), strict=True)]

    key = "quantity" if one_domain else "domain"
    columns: dict[str, Sequence[str]] = {key: list(rows[key]), "n": list(map(number, rows["n"]))}
    for model, own in summary.groupby("model", sort=False):
        own = rows[["domain", "quantity"]].merge(own, how="left")
        columns[f"{model}\nmean"] = numbers(own["mean"])
        if model == rows["model"].iloc[-1]:
            columns["sd"] = numbers(own["sd"])
        columns[f"{model}\n{100 * level:g}% HPD"] = ranges(own["lower"], own["upper"])
    columns |= {label: numbers(rows[name]) for name, label in _BESIDE.items() if name in rows}
    for name, label in {"kg": "Korn-Graubard", "bound": "logical bounds"}.items():
        if f"{name}_lower" in rows:
            columns[label] = ranges(rows[f"{name}_lower"], rows[f"{name}_upper"])
    if "n_effective" in rows:
        columns["effective\nn"] = [general(n) for n in rows["n_effective"].round()]
    if "df" in rows:
        columns["df"] = [general(float(df)) for df in rows["df"]]
    if "reliability" in rows:
        columns["reliability"] = list(rows["reliability"].fillna(""))
    return columns | {"note": list(rows["note"])}
