"""The tables that people read, with every number already formatted."""

from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd

from nonignorable.data.record import OVERALL
from nonignorable.reporting import account
from nonignorable.reporting.answer import differing
from nonignorable.reporting.results import Results
from nonignorable.support.text import number, resolving, span

_HEADINGS = {"n": "n", "population": "N", "df": "df", "hajek": "Hájek", "hajek_se": "Hájek SE"}


def _span(rows: pd.DataFrame, prefix: str, show: Callable[[float], str]) -> list[str]:
    return list(map(partial(span, show), rows[f"{prefix}lower"], rows[f"{prefix}upper"]))


def further_estimates(results: Results, baseline: Results | None) -> dict[str, pd.DataFrame]:
    """The recommended quantity beside other methods, and any other that says something more."""
    lead, summary = results.recommended, results.summary
    if results.categories and lead not in results.described:
        return {}
    names = [lead, *(name for name in results.estimands if name not in (lead, "p", "P"))]
    if lead == "finite_mean" and "mu" in names:
        own, shown = (summary[summary["quantity"] == name] for name in ("mu", lead))
        names = [name for name in names if name != "mu" or len(differing(own, shown))]
    return {name: estimates(results, baseline, name) for name in names}


def estimates(results: Results, baseline: Results | None, quantity: str) -> pd.DataFrame:
    """One quantity beside the baseline's and what needs no model. Columns have two levels."""
    if results.categories:
        return _of_each_category(results, baseline, quantity)
    rows = results.rows(quantity).sort_index(key=lambda names: names != OVERALL, kind="stable")
    show = resolving(rows["sd"])
    own = results.heading
    columns: dict[tuple[str, str], Any] = {
        ("", results.noun.capitalize()): rows.index,
        ("", "n"): rows["n"].map(number),
        (own, "Estimate"): rows["mean"].map(show),
        (own, "SD"): rows["sd"].map(show),
    }
    if quantity != results.recommended or results.category:  # Or the answer has given it.
        columns[own, "95% interval"] = _span(rows, "", show)
    if baseline is not None and quantity in baseline.estimands:
        beside = baseline.rows(quantity).reindex(rows.index)
        name = f"{baseline.heading} (baseline)"
        columns[name, "Estimate"] = beside["mean"].map(show)
        columns[name, "95% interval"] = _span(beside, "", show)
    if direct := results.direct(quantity):
        group = (
            "Without a model" if "bound_lower" in rows or "hajek_se" not in rows else "Design-based"
        )
        columns[group, direct[0]] = direct[1].reindex(rows.index).map(show)
        if "kg_lower" in rows:
            columns[group, "95% interval"] = _span(rows, "kg_", show)
        elif "hajek_se" in rows:
            columns[group, "SE"] = rows["hajek_se"].map(show)
        elif "bound_lower" in rows:
            columns[group, "Bounds on P"] = _span(rows, "bound_", show)
        if results.category and "bound_lower" in rows:
            columns[group, "Logical bounds"] = _span(rows, "bound_", show)
        if "df" in rows:
            columns[group, "df"] = rows["df"].map(number)
        if "reliability" in rows:
            columns[group, "NCHS standard"] = rows["reliability"].fillna("")
    if quantity != results.recommended and rows["note"].str.len().any():
        columns["", "Note"] = rows["note"]
    return pd.DataFrame({name: list(values) for name, values in columns.items()})


def _of_each_category(results: Results, baseline: Results | None, quantity: str) -> pd.DataFrame:
    tables = []
    for label in results.categories:
        beside = None if baseline is None else baseline.of_category(label)
        table = estimates(results.of_category(label), beside, quantity)
        table.insert(1, ("", "Category"), label)
        tables.append(table)
    return pd.concat(tables).sort_index(kind="stable").fillna("").reset_index(drop=True)


def added(results: Results) -> pd.DataFrame:
    """Every element of the variables that a modeler added, one variable after another."""
    lines = []
    for name, rows in results.added.groupby("quantity", sort=False):
        show = resolving(rows["sd"])
        columns = {
            "Variable": name,
            results.noun.capitalize(): rows["domain"],
            "Estimate": rows["mean"].map(show),
            "SD": rows["sd"].map(show),
            "95% interval": _span(rows, "", show),
            "Note": rows["note"],
        }
        lines.append(pd.DataFrame(columns))
    table = pd.concat(lines) if lines else pd.DataFrame({"Note": []})
    return table if table["Note"].any() else table.drop(columns="Note")


def sample(results: Results) -> pd.DataFrame:
    """The model's description of its sample, under plain headings."""
    table = results.posterior.model.describe()
    headings = _HEADINGS | dict(results.words.headings) | {"domain": results.noun.capitalize()}
    return pd.DataFrame(
        {
            headings.get(name, str(name).replace("_", " ").capitalize()): (
                values.map(number) if pd.api.types.is_numeric_dtype(values) else values
            )
            for name, values in table.items()
        }
    )


def convergence(results: Results) -> pd.DataFrame:
    """Each quantity's worst diagnostics over the domains."""
    groups = results.summary.groupby(results.summary["quantity"].str.split("[").str[0], sort=False)
    columns = {
        "Smallest ESS": groups["ess"].min().round().map(number),
        "Largest R-hat": groups["r_hat"].max().map(resolving([0.01])),
        "Largest Monte Carlo error": groups["mcse"].max().map(number),
    }
    return pd.DataFrame(columns).rename(index=results.meaning).reset_index(names="Quantity")


def settings(results: Results) -> dict[str, str]:
    """The settings of the run, one a line. Those left to the sampler are left out."""
    lines: dict[str, str] = {}
    for name, value in account.settings(results.posterior).items():
        if isinstance(value, dict):
            lines |= {f"{name}: {key}": str(item) for key, item in value.items()}
        elif value not in (None, "", []):
            lines[name] = ", ".join(map(str, value)) if isinstance(value, list) else str(value)
    return lines


def about(results: Results, level: float = 0.95) -> pd.DataFrame:
    """What must travel with exported numbers: warnings, assumption, facts and settings."""
    lines = [
        *(("Warning", warning) for warning in results.warnings),
        ("Assumption", results.posterior.model.assumption),
        (
            "Intervals",
            f"lower and upper bound the {100 * level:g}% highest-posterior-density interval",
        ),
        *account.facts(results.posterior).items(),
        *settings(results).items(),
    ]
    return pd.DataFrame(lines, columns=["item", "value"])
