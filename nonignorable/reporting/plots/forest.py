"""Every domain's interval, with the estimate that it was shrunk from and its logical bounds."""

from nonignorable.data.record import OVERALL
from nonignorable.reporting.plots.domains import LABELLED, Ladder, height, pick
from nonignorable.reporting.results import Results
from nonignorable.support.chart import BAND, DATA, Chart
from nonignorable.support.errors import InputError


def forest(results: Results, domains: object = None, quantity: str | None = None) -> Chart:
    """Posterior means and 95% HPD intervals."""
    quantity = results.quantity(quantity)
    rows = results.rows(quantity)
    noun = results.noun
    names, note = pick(results, rows.index, domains)
    rows = rows.loc[names]
    direct = results.direct(quantity)
    if rows["mean"].isna().all():
        raise InputError(f"{quantity!r} has no value to plot: {rows['note'].iloc[0]}.")
    chart = Chart(height(len(rows)))
    axes = chart.add_subplot(xlabel=results.meaning(quantity))
    notes = [note]
    if len(rows) > LABELLED:
        if OVERALL in rows.index:
            overall = rows.at[OVERALL, "mean"]
            axes.axvline(overall, color=DATA, linestyle="--", linewidth=1, label=f"All {noun}s")
            rows = rows.drop(OVERALL)
        if len(rows) > LABELLED:
            notes.append(f"{len(rows):,} {noun}s are too many to label.")
    if blank := rows["mean"].isna().sum():
        notes.append(f"There is no estimate for {blank:,} of the {noun}s.")
    ladder = Ladder(axes, rows, "mean", noun)
    caption = "Dots are posterior means, and lines are 95% intervals."
    if direct and "bound_lower" in rows and not results.category:
        bounds = rows["bound_lower"], rows["bound_upper"]
        ladder.spans(*bounds, 9, color=BAND, label="Logical bounds on P", zorder=1)
        caption += (
            " Grey bars span every share that the sample allows, whatever nonrespondents are like."
        )
    ladder.intervals("Posterior mean", "95% HPD interval")
    if direct:
        name, values = direct
        if not ladder.ranked:
            ladder.spans(values, rows["mean"], 0.8, color=DATA, linestyle=":", zorder=1.5)
        ladder.points(values, "x", color=DATA, label=name, zorder=4)
        caption += " Crosses use no model: the gap to the dot is how far the model moves them."
    return chart.finish(f"Estimates from the {results.label} model", caption, *notes)
