"""Scenarios for whole distributions: every category of an answer, or a survey's quantiles."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import scenarios
from scipy import special

import nonignorable as ni

LEVELS = {"q10": 0.1, "median": 0.5, "q90": 0.9}
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Scenario:
    """`plain` has the population and the design. With no `categories`, quantiles are wanted."""

    plain: scenarios.Scenario
    categories: int
    are_ordered: bool

    @property
    def label(self) -> str:
        kind = f"{self.categories} {'ordered' if self.are_ordered else 'unordered'} categories"
        return self.plain.label.replace("amount", kind if self.categories else "quantiles")


@cache
def scenario(seed: int, number: int, folder: Path | None) -> Scenario:
    """The first scenario of an amount that follows from the arguments, with its model changed."""
    rng = np.random.default_rng([seed, number, 1])
    found = (scenarios.scenario(seed, 1000 * turn + number, folder) for turn in range(1, 100))
    plain = next(own for own in found if not own.is_share)
    units, is_regression = plain.units, plain.model in scenarios.WITH_COVARIATES
    if number % 2:
        model = "separate" if plain.domains.endswith("groups") else "weights"
        domains = plain.domains * (model == "separate")
        return Scenario(
            replace(plain, model=model, domains=domains, covariates="", formula=""), 0, True
        )
    if is_regression and rng.random() < 0.4:
        plain = replace(
            plain, model="pooled" if plain.domains else "weights", covariates="", formula=""
        )
    count, are_ordered = int(rng.choice([3, 5, 5, 7])), bool(rng.random() < 0.5)
    shares = 0.02 + (1 - 0.02 * count) * rng.dirichlet(np.full(count, 1.5))
    rank = units["y"].rank(pct=True, method="first") - 0.5 / len(units)
    category = np.searchsorted(shares.cumsum(), rank)
    if not are_ordered:  # Each category has its own slope, and its own strongholds.
        liking = np.log(shares) + np.outer(special.ndtri(rank), rng.normal(0, 0.8, count))
        for group in ("area", "cluster"):
            code = pd.factorize(units[group])[0]
            liking += rng.normal(0, rng.choice([0, 0.3, 0.7], count), (code.max() + 1, count))[code]
        category = (liking + rng.gumbel(size=liking.shape)).argmax(axis=1)
    return Scenario(replace(plain, units=units.assign(y=category)), count, are_ordered)


def scores(own: Scenario, rng: np.random.Generator) -> Iterator[dict[str, Any]]:
    """A row for `studies.repeat`, for each category or quantile."""
    warnings.simplefilter("ignore", ni.ConvergenceWarning)
    warnings.simplefilter("ignore", ni.AssumptionWarning)
    rows, design = scenarios.draw(own.plain, rng)
    options = design | scenarios.options(own.plain) | {"outcome": "y", "chains": 1}
    options["seed"] = int(rng.integers(2**31))
    units = own.plain.units
    if own.categories:
        run = {"draws": 500, "tune": 25} if options.keys() & {"frame", "pool"} else {}
        fit = ni.shares(rows, categories=range(own.categories), **options | run)
        table = fit.summary(quantities="P" if "P" in fit.model.quantities() else "p")
        is_warned = any("less often than" in warning for warning in fit.warnings)
        table = table.assign(part=table["category"], warned=is_warned)
        table["design_width"] = table["kg_upper"] - table["kg_lower"]
        values = pd.get_dummies(units["y"].astype(str))
        truth = pd.concat([values.groupby(units["domain"]).mean(), values.mean().to_frame("all").T])
    else:
        table = ni.mean(rows, **options).indicators(list(LEVELS))
        table = table.assign(part=table["quantity"], warned=table["note"] != "")
        table["design_width"] = table["part"].map(
            {name: np.ptp(woodruff(rows, design, level)) for name, level in LEVELS.items()}
        )
        everyone = pd.concat([units, units.assign(domain="all")]).groupby("domain")["y"]
        truth = pd.DataFrame({name: everyone.quantile(level) for name, level in LEVELS.items()})
    table["truth"] = [truth.at[place] for place in zip(table["domain"], table["part"], strict=True)]
    table = table.assign(lower=table["lower"] - _ROUNDING, upper=table["upper"] + _ROUNDING)
    for part, found in table.dropna(subset="lower").groupby("part"):
        whole, areas = found[found["domain"] == "all"].iloc[0], found[found["domain"] != "all"]
        covered = (areas["lower"] <= areas["truth"]) & (areas["truth"] <= areas["upper"])
        names = ["truth", "mean", "lower", "upper", "design_width"]
        yield {"part": part, **whole[names], "areas_coverage": covered.mean()} | {
            "warned": float(whole["warned"]),
            "areas_warned": areas["warned"].mean(),
        }


def woodruff(rows: pd.DataFrame, design: dict[str, Any], level: float) -> np.ndarray:
    """The interval that R's `svyquantile` gives, but that it ends at the sample's own extremes."""
    ordered = rows.sort_values("y")
    reached = ordered["weight"].cumsum().to_numpy() / ordered["weight"].sum()

    def quantile(levels: Any) -> np.ndarray:
        return ordered["y"].to_numpy()[np.searchsorted(reached, levels).clip(0, len(rows) - 1)]

    share = ni.read_cells(rows.assign(y=rows["y"] <= quantile(level)), outcome="y", **design).share
    reach = special.stdtrit(share.degrees_of_freedom, 0.975) * np.sqrt(share.variance)
    return quantile(share.estimate + reach * np.array([-1, 1]))


def report(table: pd.DataFrame, labels: dict[int, str], low: float) -> None:
    """Each category and each quantile is held to the bar by itself."""
    table = table.assign(
        scenario=table["number"].map(labels), width_ratio=table["width"] / table["design_width"]
    )
    table["worst"] = table[["coverage", "areas_coverage"]].min(axis=1)
    shown = [
        "number",
        "part",
        "coverage",
        "areas_coverage",
        "warned",
        "areas_warned",
        "width_ratio",
    ]
    print(table.nsmallest(15, "worst")[[*shown, "scenario"]].round(3).to_string(na_rep=""), "\n")
    kind = table["scenario"].str.extract("(quantiles)")[0].fillna("categories")
    kind += np.where(table["scenario"].str.contains("pooled|covariates|x, "), ", regression", "")
    figures = table[["coverage", "areas_coverage", "width_ratio"]].groupby(kind)
    print(figures.agg(["count", "mean", "min"]).round(3).to_string(), "\n")
    for name, warned in {"coverage": "warned", "areas_coverage": "areas_warned"}.items():
        under = table.loc[table[name] < low, warned]
        print(
            f"{name} under {low:.0%}: {under.size}, of which {(under > 0.5).sum()} are warned of."
        )
