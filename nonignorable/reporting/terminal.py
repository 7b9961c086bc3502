"""Readable tables for the terminal. Users' text is never read as markup or as control codes."""

import json
import re
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from rich.cells import cell_len, chop_cells
from rich.console import Console
from rich.text import Text

from nonignorable.support.text import number, safe

if TYPE_CHECKING:
    from nonignorable.reporting.answer import Answer

_PAGE = 80
"""The width of text in a pipe, and the most in a terminal."""
_GAP = "  "
_EQUALS = "\0=\0"
"""Stands in for an equals sign and its spaces, at which no line should break."""
_NARROWEST_LABEL = 8
_CONTINUES_AN_ESTIMATE = re.compile(r"(^median|^sd|lower|upper|HPD)$")

Columns = Mapping[str, Sequence[str]]


def _room() -> float:
    """How wide a table may be. In a pipe, each of its rows stays one line."""
    console = Console()
    return console.width if console.is_terminal else np.inf


def say(text: str, style: str = "", *, spaced: bool = False, label: str = "") -> None:
    """Print a paragraph, after an empty line if it is `spaced`. It hangs from any `label`."""
    lines = textwrap.wrap(
        safe(text).replace(" = ", _EQUALS),
        int(min(_room(), _PAGE)),
        initial_indent=label,
        subsequent_indent=" " * len(label),
        break_long_words=False,
        break_on_hyphens=False,
    )
    Console().print(
        Text(("\n" if spaced else "") + "\n".join(lines).replace(_EQUALS, " = "), style),
        soft_wrap=True,
    )


def general(value: Any) -> str:
    """A cell of any type."""
    return str(value) if not isinstance(value, float) else "" if np.isnan(value) else number(value)


def _widths(columns: Columns) -> dict[str, int]:
    return {
        name: max(map(cell_len, [*name.split("\n"), *cells])) for name, cells in columns.items()
    }


def _width(widths: Iterable[int]) -> int:
    return sum(width + len(_GAP) for width in widths) - len(_GAP)


def _grid(columns: Columns, widths: Mapping[str, int], left: Sequence[str]) -> None:
    """Print columns at these widths. A label that is longer continues below."""

    def line(cells: Iterable[str]) -> str:
        padded = []
        for name, cell in zip(columns, cells, strict=True):
            padding = " " * (widths[name] - cell_len(cell))
            padded.append(cell + padding if name in left else padding + cell)
        return _GAP.join(padded).rstrip()

    depth = max(name.count("\n") for name in columns)
    headings = [[""] * (depth - name.count("\n")) + name.split("\n") for name in columns]
    console = Console()
    body = []
    console.print(Text("\n".join(map(line, zip(*headings, strict=True))), "bold"), soft_wrap=True)
    for first, *others in zip(*columns.values(), strict=True):
        start, *rest = chop_cells(first, widths[next(iter(columns))]) or [""]
        body += [line([start, *others]), *rest]
    rule = "─" * _width(widths[name] for name in columns)
    console.print(Text("\n".join([rule, *body])), soft_wrap=True)


def print_columns(columns: Columns, left: Sequence[str]) -> None:
    """Print the columns that hold anything.

    Those that overflow a terminal continue below, but never between an estimate and its interval.
    """
    shown = {
        "\n".join(map(safe, name.split("\n"))): list(map(safe, cells))
        for name, cells in columns.items()
        if any(cells)
    }
    widths = _widths(shown)
    key, *others = shown
    runs: list[list[str]] = []
    for name in others:
        if not (runs and _CONTINUES_AN_ESTIMATE.search(name)):
            runs.append([])
        runs[-1].append(name)
    blocks = [[key]]
    for run in runs:
        if len(blocks[-1]) > 1 and _width(widths[name] for name in blocks[-1] + run) > _room():
            blocks.append([key])
        blocks[-1] += run
    for names in blocks:
        _grid({name: shown[name] for name in names}, widths, left)


def print_table(table: pd.DataFrame, title: str = "", message: str = "") -> None:
    """Any table, with a title above and a sentence below."""
    if title:
        say(title, "bold", spaced=True)
    columns = {str(name): [general(value) for value in table[name]] for name in table}
    print_columns(columns, left=list(table.select_dtypes(exclude="number")))
    if message:
        say(message, spaced=True)


def print_answer(answer: "Answer") -> None:
    """One table, whatever the width. Its notes stand below it, by number."""
    table, notes = answer.with_footnotes()
    columns = {str(name): list(map(safe, cells)) for name, cells in table.items()}
    say(answer.heading, "bold")
    if "estimate" in columns:
        _print_estimates(columns)
    else:  # It has a column for each category, and none can be spared.
        print_columns(columns, left=(next(iter(columns)), "note"))
    for mark, text in notes.items():
        say(text, label=f"{mark} ")
    for paragraph in filter(None, [answer.sentence, answer.legend]):
        say(paragraph, spaced=True)


def _print_estimates(columns: dict[str, list[str]]) -> None:
    """In a narrow terminal the labels fold first. Then the comparison goes, and then n."""
    names, widths = list(columns), _widths(columns)
    key = names[0]
    spare = ["n", *(name for name in names[names.index("estimate") + 2 :] if name != "note")]
    least = min(widths[key], _NARROWEST_LABEL)

    def room_for_labels() -> float:
        return _room() - _width(widths[name] for name in columns) + widths[key]

    while spare and room_for_labels() < least:
        del columns[spare.pop()]
    widths[key] = int(max(min(widths[key], room_for_labels()), least))
    _grid(columns, widths, left=(key, "quantity", "note"))


def print_facts(facts: Mapping[str, str]) -> None:
    """Labelled lines."""
    width = max((len(safe(label)) for label in facts), default=0)
    for label, text in facts.items():
        say(text, label=f"{safe(label):<{width}}{_GAP}")


def print_warnings(warnings: Iterable[str]) -> None:
    """Each with an empty line below it."""
    for warning in warnings:
        say(warning, "yellow", label="Warning: ")
        say("")


def _plain(value: Any) -> Any:
    """JSON has no NaN or infinity, so they become null."""
    if isinstance(value, pd.DataFrame):
        return _plain(value.to_dict("records"))
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not np.isfinite(value) else value


def print_json(content: dict[str, Any]) -> None:
    """One strict JSON object, in which tables are lists of rows."""
    print(json.dumps(_plain(content), allow_nan=False))
