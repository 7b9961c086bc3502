"""Which domains a plot shows, and intervals down the list of them."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from nonignorable.data.record import OVERALL, domain_name
from nonignorable.reporting.results import Results
from nonignorable.support.chart import MODEL
from nonignorable.support.errors import InputError, choose
from nonignorable.support.text import one_line

LABELLED = 50
MOST_PANELS = 24


def pick(
    results: Results, known: Sequence[str], wanted: object, panels: int | None = None
) -> tuple[list[str], str]:
    """The `wanted` domains, or all; but if each takes a panel, only that many of the largest."""
    model = results.posterior.model
    known = list(known)
    which = ""
    if wanted is not None:
        names = _named(known, wanted, results.noun)
        if panels and len(names) > MOST_PANELS:
            raise InputError(
                f"This plot has room for {MOST_PANELS} {results.noun}s, not {len(names):,}. "
                "Name fewer in domains=."
            )
    elif panels and len(known) > panels:
        sizes = dict(zip(model.data.domains, model.sample_sizes(), strict=True))
        largest = set(sorted(known, key=lambda name: -sizes.get(name, np.inf))[:panels])
        names = [name for name in known if name in largest]
        which = ", those with the largest samples"
    else:
        names = known
    shown, total = (sum(name != OVERALL for name in listed) for listed in (names, known))
    note = f"Showing {shown:,} of {total:,} {results.noun}s{which}."
    return names, note if 0 < shown < total else ""


def _named(known: list[str], wanted: object, noun: str) -> list[str]:
    present = set(known)
    one = isinstance(wanted, str) or domain_name(wanted) in present
    given = wanted if isinstance(wanted, Iterable) and not one else [wanted]
    names = list(dict.fromkeys(map(domain_name, given)))
    if not names:
        raise InputError("domains is empty. Name at least one, or leave it out.")
    return [name if name in present else choose(noun, name, known) for name in names]


def height(count: int) -> float:
    """The inches that `count` rows need."""
    return 6.5 if count > LABELLED else 1.1 + count * (0.27 if count <= 25 else 0.17)


class Ladder:
    """`rows` are indexed by domain, and have the columns `lower`, `upper` and `centre`'s."""

    def __init__(self, axes: Axes, rows: pd.DataFrame, centre: str, noun: str) -> None:
        self.axes = axes
        self.centre = centre
        self.ranked = len(rows) > LABELLED
        if self.ranked:
            rows = rows.dropna(subset=centre).sort_values(centre, ascending=False, kind="stable")
            axes.set_ylabel(f"{noun.capitalize()}s, ranked by {centre}")
        self.rows = rows
        self.places = np.arange(1, len(rows) + 1)
        self.scale = float(np.clip(40 / max(len(rows), 1), 0.2, 1))
        self.common: dict[str, Any] = {"rasterized": len(rows) > 600}
        if not self.ranked:
            axes.set_yticks(self.places, [one_line(name, 36) for name in rows.index])
            axes.tick_params(axis="y", length=0)
            axes.set_ylabel(noun.capitalize())
            if len(rows) > 1 and rows.index[-1] == OVERALL:
                axes.axhline(len(rows) - 0.5, color="#bbbbbb", linewidth=0.6)
        margin = 0.6 + len(rows) / 100
        axes.set_ylim(len(rows) + margin, 1 - margin)
        axes.grid(True, axis="x")

    def spans(self, lower: pd.Series, upper: pd.Series, width: float, **style: Any) -> None:
        """A line in each row."""
        start, end = (limit.reindex(self.rows.index).to_numpy(float) for limit in (lower, upper))
        self.axes.hlines(
            self.places, start, end, linewidth=width * self.scale, **self.common, **style
        )

    def points(self, values: pd.Series, marker: str, **style: Any) -> None:
        """A marker in each row."""
        self.axes.plot(
            values.reindex(self.rows.index).to_numpy(float),
            self.places,
            linestyle="",
            marker=marker,
            markersize=max(5.5 * self.scale, 2.6),
            markeredgewidth=max(self.scale, 0.6),
            **self.common,
            **style,
        )

    def intervals(self, centre: str, interval: str) -> None:
        """Each row's own interval and centre, under these labels."""
        colour = "#8ec1de" if self.ranked else MODEL
        width = 4 if self.ranked else 2
        self.spans(self.rows["lower"], self.rows["upper"], width, color=colour, label=interval)
        self.points(
            self.rows[self.centre], "o", color=MODEL, label=centre, zorder=3 + 2 * self.ranked
        )
