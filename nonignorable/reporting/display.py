"""How a fit shows itself at a prompt and in a notebook."""

import textwrap
from functools import partial

import pandas as pd

from nonignorable.data.record import OVERALL
from nonignorable.reporting import account
from nonignorable.reporting.answer import Answer, answer, table
from nonignorable.reporting.results import Results
from nonignorable.support.text import one_line, printable, safe

_ROWS, _ADDED_ROWS, _WIDTH = 16, 8, 88


def as_text(results: Results) -> str:
    """The warnings, the answer and the facts."""
    found = answer(results)
    facts = account.facts(results.posterior)
    tables, remark = _tables(results, found)
    paragraphs = [
        *(_wrapped(f"Warning: {warning}") for warning in results.warnings),
        "\n".join([safe(found.heading), *(shown.to_string(index=False) for shown in tables[:1])]),
        _wrapped(f"{found.sentence} {remark}".strip()),
        *(shown.to_string(index=False) for shown in tables[1:]),
        "\n".join([results.title, *(_wrapped(f"{name}: {fact}") for name, fact in facts.items())]),
    ]
    return printable("\n\n".join(filter(None, paragraphs)))


def as_html(results: Results) -> str:
    """The fit as an HTML fragment, which takes its colours from the notebook's theme."""
    from nonignorable.reporting.html import render

    found = answer(results)
    facts = account.facts(results.posterior)
    tables, remark = _tables(results, found)
    values = {"answer": found, "tables": tables, "remark": remark, "facts": facts}
    is_open = bool(results.posterior.sensitivity.findings())
    return render("notebook.html", results=results, is_open=is_open, **values)


def _wrapped(text: str) -> str:
    return textwrap.fill(
        safe(text), _WIDTH, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
    )


def _tables(results: Results, found: Answer) -> tuple[list[pd.DataFrame], str]:
    """The answer's first rows and a few coefficients or added variables; and what is left out."""
    tables = [found.table.head(_ROWS)]
    added = results.added
    if len(added) > _ADDED_ROWS:
        added = added[added["domain"] == OVERALL].head(_ADDED_ROWS)
    if len(added):
        tables.append(table(results, added, 0.95, labelled=True).drop(columns="n"))
    tables = [
        shown.assign(**{shown.columns[0]: shown.iloc[:, 0].map(partial(one_line, most=40))})
        for shown in tables
    ]
    remark = found.legend
    if len(found.table) > _ROWS or len(added) < len(results.added):
        shown = sum(map(len, tables)) + len(tables[0]) * max(len(results.categories) - 1, 0)
        remark += f" Showing {shown:,} of {len(results.summary):,} rows: summary() has them all."
    return tables, remark.strip()
