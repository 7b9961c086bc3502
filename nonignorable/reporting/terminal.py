"""Readable tables for the terminal. Users' text is never read as markup or as control codes."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table
from rich.text import Text

from nonignorable.data.record import OVERALL
from nonignorable.reporting.text import number, resolving, safe

_TITLES = {
    "p": "p: the rate in the superpopulation",
    "P": "P: the share in the finite population",
    "mu": "mu: the mean in the superpopulation",
    "finite_mean": "finite_mean: the mean in the finite population",
    "total": "total: the sum over the finite population",
    "rho": "rho: the correlation of the proxy and the outcome",
}
_IN_THE_SAMPLE = "P: the share in the whole sample, nonrespondents included"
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


def _say(text: str, style: str = "", *, spaced: bool = False) -> None:
    """Print one line, after an empty one if it is `spaced`."""
    Console().print(Text("\n" * spaced + safe(text), style), soft_wrap=True)


def _general(value: Any) -> str:
    return str(value) if not isinstance(value, float) else "" if np.isnan(value) else number(value)


def _print(columns: Mapping[str, Sequence[str]], left: Sequence[str]) -> None:
    """Print the columns that hold anything. Those that overflow a terminal continue below."""
    shown = {
        "\n".join(map(safe, name.split("\n"))): list(map(safe, cells))
        for name, cells in columns.items()
        if any(cells)
    }
    widths = {name: max(map(cell_len, [*name.split("\n"), *shown[name]])) + 2 for name in shown}
    terminal, (key, *others) = Console(), shown
    room, blocks = terminal.width + 2 if terminal.is_terminal else np.inf, [[key]]
    for name in others:
        if len(blocks[-1]) > 1 and sum(widths[it] for it in [*blocks[-1], name]) > room:
            blocks.append([key])
        blocks[-1].append(name)
    for names in blocks:
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1))
        for name in names:
            table.add_column(Text(name), justify="left" if name in left else "right", no_wrap=True)
        for cells in zip(*(shown[name] for name in names), strict=True):
            table.add_row(*map(Text, cells))
        Console(width=sum(widths[name] for name in names)).print(table)


def print_table(table: pd.DataFrame, title: str = "", message: str = "") -> None:
    """Any table, with a title above and a sentence below."""
    if title:
        _say(title, "bold", spaced=True)
    columns = {str(name): [_general(value) for value in table[name]] for name in table}
    _print(columns, left=list(table.select_dtypes(exclude="number")))
    if message:
        _say(message, spaced=True)


def print_facts(facts: Mapping[str, str]) -> None:
    width = max(len(safe(label)) for label in facts)
    for label, text in facts.items():
        _say(f"{safe(label):<{width}}  {text}")


def print_warnings(warnings: Iterable[str]) -> None:
    for warning in warnings:
        _say(f"Warning: {warning}", "yellow", spaced=True)


def print_estimates(summary: pd.DataFrame, level: float, family: str) -> None:
    """The summary rows of one or two models, side by side, and the main one last."""
    main = summary.drop_duplicates(["domain", "quantity"], keep="last")
    minor = main["quantity"].str.match("response|latent") & main["quantity"].isin(["p", "P"]).any()
    one_domain = main["domain"].nunique() == 1
    # Coefficients and the like have no domains, and share one table at the end.
    lone = main.groupby("quantity")["domain"].transform("size").eq(1) & main["domain"].eq(OVERALL)
    lone &= ~main["quantity"].isin(list(_TITLES)) & (not one_domain) & (lone.sum() > 1)
    main, shared = main[~lone], main[lone]
    minor = minor[~lone]
    titles = _TITLES | ({"P": _IN_THE_SAMPLE} if family == "nonresponse" else {})
    groups = (
        [main[~minor]]
        if one_domain
        else [rows for _, rows in main[~minor].groupby("quantity", sort=False)]
    )
    for rows in groups:
        quantity = rows["quantity"].iloc[0]
        if quantity == "total":
            rows = rows.drop(columns=["sample_mean", "horvitz_thompson", "df"], errors="ignore")
        elif rows is not groups[0]:
            rows = rows.drop(columns=_DESIGN, errors="ignore")  # Once is enough.
        _say("" if one_domain else titles.get(quantity, quantity), "bold", spaced=not one_domain)
        _print(_side_by_side(summary, rows, level, one_domain), left=_TEXT)
    if len(shared):
        _say("Coefficients and other parameters", "bold", spaced=True)
        shared = shared.drop(columns=[*_DESIGN, "bound_lower"], errors="ignore")
        _print(_side_by_side(summary, shared, level, one_domain=True), left=_TEXT)
    if minor.any():
        rows = main[minor & (main["model"] == main["model"].iloc[-1])]
        means = rows.pivot(index="domain", columns="quantity", values="mean")
        means = means.loc[rows["domain"].unique(), rows["quantity"].unique()]
        print_table(
            means.reset_index(), "Response rates and successes among nonrespondents (means)"
        )
    if (both := pd.concat([main, shared]))["r_hat"].notna().any():
        ess, r_hat = both["ess"].min(), both["r_hat"].max()
        _say(f"Smallest ESS {ess:,.0f}; largest R-hat {r_hat:.3f}", spaced=True)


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
        return ["" if np.isnan(it) else show(it) for it, show in zip(values, layouts, strict=True)]

    def ranges(lower: pd.Series, upper: pd.Series) -> list[str]:
        return [a and f"{a} to {b}" for a, b in zip(numbers(lower), numbers(upper), strict=True)]

    key = "quantity" if one_domain else "domain"
    columns: dict[str, Sequence[str]] = {key: list(rows[key]), "n": [f"{n:,}" for n in rows["n"]]}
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
        columns["effective\nn"] = [_general(n) for n in rows["n_effective"].round()]
    if "df" in rows:
        columns["df"] = [_general(float(df)) for df in rows["df"]]
    if "reliability" in rows:
        columns["reliability"] = list(rows["reliability"].fillna(""))
    return columns | {"note": list(rows["note"])}
