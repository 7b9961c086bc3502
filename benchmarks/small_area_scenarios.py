"""Scenarios with varying slopes, walks, neighbours, no frame, or direct estimates."""

from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import scenarios
from named_designs import counties
from scenarios import Scenario
from scipy import spatial
from scoring import fitted

TERMS = ("slopes", "neighbours", "walk", "groups by year", "no frame", "direct estimates")
_YEARS = np.array([2010, 2011, 2012, 2013, 2015, 2016, 2019, 2020])
_FEWEST_FOR_AN_ERROR = 5


@cache
def scenario(seed: int, number: int, folder: Path | None) -> Scenario:
    """One of the random scenarios, with one of the `TERMS` in place of its model."""
    own, rng = scenarios.scenario(seed, number, folder), np.random.default_rng([seed, number, 1])
    terms, units = TERMS[number % len(TERMS)], own.units
    covariates = own.covariates or "strong"
    # The years have a trend and a turn, which the amount follows loosely.
    score = units["amount"].rank(pct=True) + 1.5 * rng.standard_normal(len(units))
    place = np.argsort(np.argsort(np.cumsum(rng.normal(0.5, 1, _YEARS.size))))
    year = _YEARS[np.argsort(place)][pd.qcut(score, _YEARS.size, labels=False)]
    group = pd.qcut(units["amount"].rank(pct=True) + rng.normal(size=len(units)), 5, labels=False)
    domain = {
        "walk": pd.Series(year),
        "groups by year": group.astype(str) + " / " + year.astype(str),
    }
    units = units.assign(
        year=year, group=group, domain=domain.get(terms, units["area"]).astype(str)
    )
    formula = own.formulas[covariates]
    covariates *= terms not in ("no frame", "direct estimates")
    if terms == "direct estimates":  # Such areas need samples that can show their own errors.
        own = replace(own, design="by area", n=max(own.n, 12 * units["area"].nunique()), extra="")
        own = replace(own, cluster_tilt=0)
    return replace(
        own, model=terms, covariates=covariates, domains="", units=units, formula=formula
    )


def _neighbours(own: Scenario) -> np.ndarray:
    """The counties' own; or a random map, on which the areas' means partly follow one direction."""
    if own.population == "schools":
        return counties()
    means = own.units.groupby("domain")["amount"].mean()
    points = np.random.default_rng(0).standard_normal((means.size, 2))
    points[:, 0] += (means - means.mean()) / means.std()
    corners = spatial.Delaunay(points).simplices
    return means.index.to_numpy()[np.vstack([corners[:, :2], corners[:, 1:], corners[:, ::2]])]


def _direct_estimates(
    own: Scenario, rows: pd.DataFrame, design: dict[str, Any], rng: np.random.Generator
) -> pd.DataFrame:
    """Each area's weighted estimate, if it has enough rows for a standard error."""
    fit = fitted(rows, rng, **design, by="domain", pool=True, covariates="1", draws=10, tune=1)
    found = fit.summary(quantities=fit.model.quantities()[0]).set_index("domain")
    is_sound = (found["n"] >= _FEWEST_FOR_AN_ERROR) & (found["df"] > 0)
    if not own.is_share:
        is_sound &= found["hajek_se"] > 0
    areas = own.units.groupby("domain").size().to_frame("N")
    areas = areas.join(found.loc[is_sound, ["hajek", "hajek_se", "n"]])
    return areas.rename(columns={"hajek": "y"}).reset_index()


def rows_and_options(
    own: Scenario, rows: pd.DataFrame, design: dict[str, Any], rng: np.random.Generator
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """What to fit, and how."""
    pooled = {"by": "domain", "pool": True}
    if own.model == "direct estimates":
        found = pooled | {"se": "hajek_se", "population": "N"}
        areas = _direct_estimates(own, rows, design, rng)
        return areas, found | ({"trials": "n"} if own.is_share else {})
    if own.model == "no frame":
        sizes = own.units["domain"].value_counts()
        return rows, design | pooled | {"covariates": "1", "population": sizes}
    first = own.formulas["strong"].split()[0]
    if own.model == "neighbours":
        pooled |= {"neighbours": _neighbours(own)}
    found = {
        "slopes": pooled | {"covariates": f"{own.formula} + (1 + {first} | domain)"},
        "neighbours": pooled,
        "walk": {"by": "year", "covariates": f"{own.formula} + walk(year)"},
        "groups by year": pooled
        | {"by": ["group", "year"], "covariates": f"{own.formula} + walk(year)"},
    }[own.model]
    return rows, design | {"covariates": own.formula, "frame": own.units} | found
