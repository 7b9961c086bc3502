"""The figure that every plot draws on, and the style that they share."""

import io
import textwrap
import warnings
from collections.abc import Callable
from typing import Any

from matplotlib import colormaps, rc_context
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from nonignorable.support.text import one_line

# Okabe and Ito's colours. Series also differ in marker, hatching or line, for print.
MODEL, OTHER, DATA, GUIDE, BAND = "#0072b2", "#e69f00", "#222222", "#767676", "#dcdcdc"
EVENT, NON_EVENT = "#cc79a7", "#009e73"
CHAINS = (MODEL, OTHER, NON_EVENT, EVENT, "#56b4e9", "#d55e00", GUIDE, DATA)

STYLE: dict[Any, Any] = {
    "text.parse_math": False,
    "text.usetex": False,
    "axes.formatter.use_mathtext": False,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-5, 7),
    "font.size": 9.5,
    "axes.titlesize": 9.5,
    "axes.labelsize": 9.5,
    "xtick.labelsize": 8.5,
    "ytick.labelsize": 8.5,
    "legend.fontsize": 9,
    "figure.labelsize": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": False,
    "axes.axisbelow": True,
    "grid.color": "#ececec",
    "hatch.linewidth": 0.6,
    "axes.edgecolor": GUIDE,
    **dict.fromkeys(("figure.facecolor", "axes.facecolor"), "white"),
    **dict.fromkeys(("text.color", "axes.labelcolor", "xtick.color", "ytick.color"), DATA),
}
_WIDTH, _MARGIN, _LINE = 8.6, 0.08, 0.17
Pick = Callable[[int | None], tuple[list[str], str]]
"""Given how many panels there is room for, the domains to show and a sentence that says so."""


class Chart(Figure):
    """A figure that pyplot does not hold, so a notebook shows it once and nothing leaks."""

    description = ""
    """The title and notes, as alternative text."""
    caption = ""
    """How to read the plot."""
    warning = ""
    """What the plot found wrong with the model, if anything."""

    def __init__(self, height: float) -> None:
        super().__init__(figsize=(_WIDTH, height), dpi=100)

    def finish(self, title: str, caption: str, *notes: str) -> "Chart":
        """Grow by a header that holds the title, the notes and the panels' common legend."""
        remark = " ".join(filter(None, notes))
        self.description = f"{title}. {remark}".strip()
        self.caption = caption
        lines = textwrap.wrap(one_line(remark, 600), 120)
        entries: dict[str, Any] = {}
        for axes in self.axes:
            handles, labels = axes.get_legend_handles_labels()
            entries |= dict(zip(labels, handles, strict=True))
        columns = len(entries) if sum(len(label) + 8 for label in entries) < 125 else 3
        above_legend = 0.34 + _LINE * len(lines)
        header = above_legend + (0.06 + 0.22 * -(-len(entries) // columns) if entries else 0)
        body = self.get_figheight()
        height, left = body + header, _MARGIN / _WIDTH
        self.set_figheight(height)
        for label in self.texts:
            if label.get_rotation():
                label.set_y(body / height / 2)
        self.text(left, 1 - _MARGIN / height, one_line(title, 90), va="top", size=11, weight="bold")
        if lines:
            self.text(left, 1 - 0.32 / height, "\n".join(lines), va="top", size=9, color="#555555")
        if entries:
            self.legend(
                entries.values(),
                entries,
                loc="upper left",
                ncols=columns,
                frameon=False,
                bbox_to_anchor=(left, 1 - above_legend / height),
                borderaxespad=0,
                columnspacing=1.4,
            )
        self.set_layout_engine(
            ConstrainedLayoutEngine(rect=(0, 0, 1, body / height), w_pad=_MARGIN, h_pad=0.05)
        )
        return self

    def svg(self) -> bytes:
        """The plot as reproducible SVG, with text that the reader's own fonts display."""
        stream = io.BytesIO()
        style: dict[Any, Any] = {"svg.fonttype": "none", "svg.hashsalt": "nonignorable"}
        with rc_context(STYLE | style | {"svg.image_inline": True}), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            self.savefig(stream, format="svg", dpi=150, metadata={"Date": None, "Creator": None})
        return stream.getvalue()

    def _repr_png_(self) -> bytes:
        # IPython knows how to show a figure only once pyplot has drawn one.
        stream = io.BytesIO()
        self.savefig(stream, format="png")
        return stream.getvalue()


def single(x: str, y: str, height: float = 4.4) -> tuple[Chart, Axes]:
    """A chart of one panel, with its axes labelled."""
    chart = Chart(height)
    axes = chart.add_subplot(xlabel=x, ylabel=y)
    axes.grid(True)
    return chart, axes


def panels(titles: list[str], x: str, y: str, across: int = 4) -> tuple[Chart, list[Axes]]:
    """A chart with a panel for each title, and one label for each direction."""
    rows = 2 if len(titles) == 4 else -(-len(titles) // across)
    columns = -(-len(titles) // rows)
    chart = Chart(3.2 if len(titles) == 1 else 0.7 + 1.75 * rows)
    grid = [chart.add_subplot(rows, columns, index + 1) for index in range(len(titles))]
    for axes, title in zip(grid, titles, strict=True):
        axes.set_title(one_line(title, 96 // columns))
        axes.xaxis.set_major_locator(MaxNLocator(max(8 // columns, 3), steps=[1, 2, 2.5, 5, 10]))
    chart.supxlabel(x)
    chart.supylabel(y)
    return chart, grid


def category_colours(count: int) -> list[Any]:
    """A colour for each category, in their order."""
    if count < len(CHAINS):
        return list(CHAINS[:count])
    return [colormaps["turbo"](0.05 + 0.9 * place / (count - 1)) for place in range(count)]


def say(axes: Axes, text: str) -> None:
    """Explain why a panel is empty."""
    axes.text(0.5, 0.5, text, transform=axes.transAxes, ha="center", va="center", color=GUIDE)
    axes.set(xticks=[], yticks=[])


def log_axis(axis: Axis) -> None:
    """Label a logarithmic axis with plain numbers."""
    axis.set_major_locator(LogLocator(subs=(1, 3)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,g}"))
    axis.set_minor_formatter(NullFormatter())


def dots(count: int) -> dict[str, Any]:
    """The look of a scatter of `count` points, which thins out as it grows."""
    size, alpha = (30, 0.85) if count <= 60 else (14, 0.6) if count <= 600 else (5, 0.4)
    return {"s": size, "alpha": alpha, "linewidths": 0, "rasterized": count > 600, "zorder": 3}
