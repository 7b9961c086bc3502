"""Several samplers side by side: their answers, and what each costs."""

import numpy as np
import pandas as pd
from matplotlib import rc_context

from nonignorable.support.chart import BAND, GUIDE, MODEL, OTHER, STYLE, Chart, dots, log_axis

_TITLES = ("Gap in means, in sds", "Ratio of sds", "Smallest ESS a second", "Seconds")


def side_by_side(table: pd.DataFrame) -> Chart:
    """A row for each sampler in a table from `compare_samplers`, with a dot for each estimate."""
    table = table.assign(place=table.groupby(["domain", "quantity"]).cumcount())
    each = table.groupby("place")
    names, places = each["sampler"].first(), np.arange(each.ngroups)
    with rc_context(STYLE):
        chart = Chart(0.9 + 0.38 * len(names))
        means, sds, speed, seconds = chart.subplots(1, 4, sharey=True)
        for axes, title in zip(chart.axes, _TITLES, strict=True):
            axes.set_title(title)
            axes.grid(True, axis="x")
        means.set_yticks(places, names)
        means.set_ylim(len(names) - 0.5, -0.5)
        # The first sampler is the yardstick, and the others' estimates fan out about their rows.
        order = each.cumcount() / np.maximum(each["place"].transform("size") - 1, 1)
        height = table["place"] + 0.4 * (order - order.mean())
        for axes, column, same in ((means, "mean_gap", 0), (sds, "sd_ratio", 1)):
            axes.axvspan(same - 0.1, same + 0.1, color=BAND, linewidth=0)
            axes.axvline(same, color=GUIDE, linewidth=0.8)
            axes.scatter(table[column], height, color=MODEL, **dots(len(table)))
            low, high = axes.get_xlim()
            axes.set_xlim(min(low, same - 0.25), max(high, same + 0.25))
        speed.scatter(each["ess_per_second"].min(), places, color=MODEL, zorder=3)
        speed.set_xscale("log")
        log_axis(speed.xaxis)
        speed.xaxis.get_major_locator().set_params(subs=(1,), numticks=4)
        low, high = speed.get_xlim()
        speed.set_xlim(10 ** np.floor(np.log10(low)), 10 ** np.ceil(np.log10(high)))
        sampling = each["seconds"].first()
        seconds.barh(places, sampling, 0.55, color=MODEL, label="Sampling")
        compiling = {"color": OTHER, "hatch": "///", "label": "Compiling"}
        seconds.barh(places, each["compile_seconds"].first(), 0.55, left=sampling, **compiling)
        return chart.finish(
            f"Samplers compared on {table['quantity'].iloc[0]}",
            "Samplers that agree have their dots near the grey lines.",
            f"Each dot is one estimate, set against that of {names.iloc[0]}. "
            "The grey bands reach a tenth of an sd either way.",
        )
