"""One fit against the truth: its overall interval, the design-based one, and its areas'."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

import nonignorable as ni

_ROUNDING = 1e-9
"""An interval of a count may end on the truth, give or take this."""
_ON_COVERAGE = "less often than"


def fitted(rows: pd.DataFrame, rng: np.random.Generator, **options: Any) -> ni.Fit:
    """A short run on the outcome `y`, which is enough for an interval's ends."""
    warnings.simplefilter("ignore", ni.AssumptionWarning)
    warnings.simplefilter("ignore", ni.ConvergenceWarning)
    is_share = "trials" in options or rows["y"].isin([0, 1]).all()
    function = ni.proportion if is_share else ni.mean
    run = {"draws": 1000, "chains": 1, "seed": int(rng.integers(2**31))}
    run |= {"tune": 20} if options.keys() & {"frame", "covariates", "se"} else {}
    event = {"event": 1} if is_share and "trials" not in options else {}
    return function(rows, outcome="y", **event, **run | options)


def scores(fit: ni.Fit, overall: float, by_domain: pd.Series | None) -> dict[str, float]:
    """A row for `studies.repeat`. Only a warning that the intervals may miss is counted."""
    names = fit.model.quantities()
    quantity = next(name for name in ("P", "finite_mean", "p", "mu") if name in names)
    table = fit.summary(quantities=quantity).set_index("domain").dropna(subset="mean")
    whole, areas = table.loc["all"], table.drop("all")
    if "kg_lower" in table:
        design_width = whole["kg_upper"] - whole["kg_lower"]
    else:
        design_width = 2 * whole["hajek_se"] * special.stdtrit(whole.get("df", np.inf), 0.975)
    found = {
        "truth": overall,
        "mean": whole["mean"],
        "lower": whole["lower"] - _ROUNDING,
        "upper": whole["upper"] + _ROUNDING,
        "design_width": design_width,
        "warned": float(any(_ON_COVERAGE in warning for warning in fit.warnings)),
    }
    if by_domain is None:
        return found
    truth = by_domain[areas.index]
    covered = (areas["lower"] - _ROUNDING <= truth) & (truth <= areas["upper"] + _ROUNDING)
    squares = (areas["mean"] - truth) ** 2
    return found | {
        "areas_coverage": covered.mean(),
        "areas_mse": squares.mean(),
        "sampled_mse": squares[areas["n"] > 0].mean(),
    }


def with_ratios(table: pd.DataFrame) -> pd.DataFrame:
    """The columns to print, from what `studies.repeat` makes of `scores`."""
    table = table.reindex(columns=[*{*table, "areas_coverage", "areas_mse", "sampled_mse"}])
    return table[["coverage", "areas_coverage", "warned"]].assign(
        width_ratio=table["width"] / table["design_width"],
        bias_in_rmses=table["bias"] / table["rmse"],
        # An interval that knew its estimate's true error would have 1 here.
        excess_width=table["width"] / (2 * 1.96 * table["rmse"]),
        areas_rmse=np.sqrt(table["areas_mse"]),
        sampled_rmse=np.sqrt(table["sampled_mse"]),
    )
