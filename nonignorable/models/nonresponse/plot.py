"""The evidence that responding is related to the outcome."""

from nonignorable.models.nonresponse.table import Areas
from nonignorable.support.chart import MODEL, Chart, dots, single
from nonignorable.support.text import one_line

_NAMED_POINTS = 30


def response_by_share(areas: Areas, names: list[str], note: str) -> Chart:
    """A dot for each named area."""
    rows = areas.describe().set_index("domain").loc[names]
    silent = (rows["respondents"] == 0).sum()
    rows = rows[rows["respondents"] > 0]
    chart, axes = single("Share of successes among respondents", "Response rate")
    x = rows["respondent_share"]
    y = rows["response_rate"]
    look = dots(len(rows))
    look["s"] *= 0.5 + 4 * rows["sampled"] / rows["sampled"].max()
    axes.scatter(x, y, color=MODEL, **look)
    if len(rows) <= _NAMED_POINTS:
        for name, *place in zip(rows.index, x, y, strict=True):
            axes.annotate(
                one_line(name, 18), tuple(place), (6, 4), textcoords="offset points", size=8
            )
    axes.margins(0.08)
    caption = (
        "A trend would suggest that responding is related to the outcome. Its absence is no proof "
        "that nonrespondents are like respondents."
    )
    return chart.finish(
        "Response rate against respondents' share",
        caption,
        "Each dot is an area, and larger dots have larger samples.",
        note,
        f"Areas with no respondents ({silent:,}) are left out." if silent else "",
    )
