"""How a fit shows itself at a prompt and in a notebook."""

import textwrap

from nonignorable.reporting import account, tables
from nonignorable.reporting.results import Results
from nonignorable.reporting.text import printable, safe

_ROWS = 16


def as_text(results: Results) -> str:
    """The facts, the main columns of the summary and the warnings."""
    table, remark = tables.compact(results, _ROWS)
    facts = [safe(f"  {name}: {fact}") for name, fact in account.facts(results.posterior).items()]
    warnings = [
        textwrap.fill(safe(f"Warning: {it}"), 100, subsequent_indent="  ")
        for it in results.warnings
    ]
    lines = [results.title, *facts, "", table.to_string(index=False), remark, *warnings]
    return printable("\n".join(lines))


def as_html(results: Results) -> str:
    """The same as a fragment, which takes its colours from the notebook's theme."""
    from nonignorable.reporting.html import render

    table, remark = tables.compact(results, _ROWS)
    facts = account.facts(results.posterior)
    return render("notebook.html", results=results, facts=facts, table=table, remark=remark)
