"""Draw the README's picture: python scripts/picture.py docs/counties.png"""

import sys
import warnings

from matplotlib import rc_context
from matplotlib.figure import Figure

import nonignorable as ni
from nonignorable.support.chart import GUIDE, MODEL, OTHER, STYLE

warnings.simplefilter("ignore", ni.AssumptionWarning)
schools = ni.example("schools").eval("high = api00 >= 700")
truth = schools.groupby("cname")["high"].mean()
fit = ni.proportion(
    ni.example("schools_sample"),
    outcome="high",
    weight="weight",
    covariates="meals + ell + stype",
    frame=schools,
    unit="snum",
    by="cname",
    pool=True,
)
ours, mrp = (it.summary(quantities="P").set_index("domain") for it in (fit, fit.baseline()))
methods = {
    "Weights alone, as in R survey": (ours[["hajek", "kg_lower", "kg_upper"]], GUIDE),
    "Covariates alone (MRP)": (mrp[["mean", "lower", "upper"]], OTHER),
    "Both: nonignorable": (ours[["mean", "lower", "upper"]], MODEL),
}
with rc_context(STYLE):
    figure = Figure((9, 3.5), layout="constrained")
    panels = figure.subplots(1, 3, sharey=True)
    for axes, (name, (rows, colour)) in zip(panels, methods.items(), strict=True):
        estimate, (_, lower, upper) = rows.iloc[:, 0][truth.index], rows.loc["all"]
        axes.plot([0, 1], [0, 1], color=GUIDE, linestyle="--", linewidth=1)
        axes.scatter(truth, estimate, color=colour, s=18, alpha=0.8, linewidth=0, clip_on=False)
        error = ((estimate - truth) ** 2).mean() ** 0.5
        counties = f"{estimate.count()} of {truth.size} counties, error {error:.2f}"
        axes.set_title(f"{name}\n", loc="left", fontweight="bold", fontsize=11, pad=20)
        state = f"State: {lower:.2f} to {upper:.2f} (truth {schools['high'].mean():.2f})"
        axes.text(0, 1.05, f"{counties}\n{state}", transform=axes.transAxes, fontsize=9.5)
        axes.set(xlim=(0, 1), ylim=(0, 1), xlabel="A county's true share")
    panels[0].set_ylabel("Its estimate")
    figure.savefig(sys.argv[1], dpi=110)
