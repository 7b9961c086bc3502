"""A scenario drawn at random: a population, an outcome, a design and a model's options."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import populations

from nonignorable import studies

RATES = {"common": 0.4, "uncommon": 0.1, "rare": 0.02}
OUTCOMES = ("common", "common", "uncommon", "rare", "amount", "amount")
DESIGNS = ("pps", "pps", "by area", "clusters", "clusters", "areas")
OF_A_SHARE = ("weights", "separate", "pooled", "pooled", "pooled, N")
OF_AN_AMOUNT = ("weights", "separate")
WITH_COVARIATES = ("covariates", "x, pooled", "x, pooled", "x, pooled", "x, (1 | cluster)")
_FEWEST_AREAS_TO_DRAW = 25
_MOST_REPLICATES = 60


@dataclass(frozen=True)
class Scenario:
    """`spread` is the sd of log size, and a tilt is its slope in the standardised outcome."""

    population: str
    outcome: str
    design: str
    n: int
    spread: float
    unit_tilt: float
    cluster_tilt: float
    each: int
    """How many units are drawn in a cluster or an area."""
    domains: str
    model: str
    covariates: str
    extra: str
    """Whether replicates hide the clusters, or the chances are declared."""
    units: pd.DataFrame
    formula: str
    formulas: dict[str, str]
    """The population's strong and weak ones."""

    @property
    def is_share(self) -> bool:
        return self.outcome in RATES

    @property
    def label(self) -> str:
        parts = [self.population, self.outcome, f"{self.design} n={self.n} sd={self.spread:g}"]
        parts += [f"units tilted {self.unit_tilt:g}"] * bool(self.unit_tilt)
        parts += [f"clusters tilted {self.cluster_tilt:g}"] * bool(self.cluster_tilt)
        return "; ".join(
            filter(None, [*parts, self.model, self.covariates, self.domains, self.extra])
        )


@cache
def scenario(seed: int, number: int, folder: Path | None) -> Scenario:
    """The same scenario for the same arguments. `folder` holds populations that are not shipped."""
    rng = np.random.default_rng([seed, number])

    def one_of(*options: Any) -> Any:
        return options[rng.integers(len(options))]

    name = one_of("schools", "simulated", "simulated", *(populations.FROM_FILES if folder else ()))
    if name in populations.FROM_FILES:
        population = populations.FROM_FILES[name](folder)
    else:
        population = populations.schools() if name == "schools" else populations.simulated(rng)
    units, outcome, design = population.units, one_of(*OUTCOMES), one_of(*DESIGNS)
    y = units["amount"]
    if outcome in RATES:
        y = one_of(1, -1) * (y + 1e-6 * rng.standard_normal(len(y)))
        y = (y > y.quantile(1 - RATES[outcome])) * 1
    if design == "areas" and units["area"].nunique() < _FEWEST_AREAS_TO_DRAW:
        design = "clusters"
    is_clustered = design in ("clusters", "areas")
    model = one_of(*(OF_A_SHARE if outcome in RATES else OF_AN_AMOUNT), *WITH_COVARIATES)
    if model == "x, (1 | cluster)" and design != "clusters":
        model = "x, pooled"
    covariates = one_of("strong", "strong", "weak") if model in WITH_COVARIATES else ""
    # Domains are the areas; or a few groups that cut across them, which small samples need.
    domains = "" if model in ("weights", "covariates") else one_of("areas", "areas", "8 groups")
    domains = "4 groups" if model == "separate" else domains
    group = units["area"]
    if domains.endswith("groups"):
        groups = int(domains.split()[0])
        score = units["amount"].rank(pct=True) + 2 * rng.standard_normal(len(units))
        group = pd.qcut(score, groups, labels=False)
    spread, unit_tilt = one_of(0, 0.5, 0.5, 1), one_of(0, 0, 0.3, -0.3)
    cluster_tilt = one_of(0, 0.3, 0.6, -0.3) if is_clustered else 0
    log_size = _standardised(np.log(units["size"]))
    # An event's chance is about 2.5 times another unit's, or 0.4 times, however rare events are.
    tilt = unit_tilt * (3 * y if outcome in RATES else _standardised(y).clip(-3, 3))
    units = units.assign(
        y=y, domain=group.astype(str), size=np.exp(spread * log_size.clip(-3, 3) + tilt)
    )
    return Scenario(
        population=name,
        outcome=outcome,
        design=design,
        n=one_of(150, 400, 400, 1000, *([] if is_clustered else [len(units) // 4])),
        spread=spread,
        unit_tilt=unit_tilt,
        cluster_tilt=cluster_tilt,
        each=one_of(4, 10),
        domains=domains,
        model=model,
        covariates=covariates,
        extra=one_of("", "", "probability", "replicates" if is_clustered else ""),
        units=units.reset_index(drop=True),
        formula=getattr(population, covariates, ""),
        formulas={"strong": population.strong, "weak": population.weak},
    )


def _standardised(values: pd.Series) -> pd.Series:
    return (values - values.mean()) / values.std()


def _within(units: pd.DataFrame, group: str, each: int, rng: np.random.Generator) -> pd.DataFrame:
    """`each` units from every group, or all that it has, systematically by size."""
    units = units.iloc[rng.permutation(len(units))].sort_values(group, kind="stable")
    code, size = pd.factorize(units[group])[0], units["size"].to_numpy()
    wanted, certain = np.minimum(np.bincount(code), each), np.zeros(code.size, dtype=bool)
    while True:
        left = (wanted - np.bincount(code, certain)) / np.bincount(code, size * ~certain).clip(1e-9)
        chance = np.where(certain, 1, size * left[code])
        if not (over := ~certain & (chance >= 1)).any():
            break
        certain |= over
    reached = np.cumsum(chance) + rng.random(wanted.size)[code]
    return units.assign(weight=1 / chance)[np.floor(reached) > np.floor(reached - chance)]


def _two_stages(own: Scenario, group: str, rng: np.random.Generator) -> pd.DataFrame:
    """Groups by their numbers of units and, if tilted, their mean outcomes; then units by size."""
    groups = own.units.groupby(group, as_index=False).agg(units=("y", "size"), mean=("y", "mean"))
    tilt = own.cluster_tilt * _standardised(groups["mean"]).clip(-3, 3)
    count = min(own.n // own.each, len(groups) // 2)
    drawn = studies.systematic_pps(groups.assign(size=groups["units"] * np.exp(tilt)), count, rng)
    rows = _within(own.units[own.units[group].isin(drawn[group])], group, own.n // count, rng)
    weight = rows["weight"] * rows[group].map(drawn.set_index(group)["weight"])
    return rows.assign(weight=weight, drawn=rows[group])


def draw(own: Scenario, rng: np.random.Generator) -> tuple[pd.DataFrame, dict[str, Any]]:
    """A sample, and the keywords that describe its design."""
    design: dict[str, Any] = {"weight": "weight"}
    if own.design == "pps":
        rows = studies.systematic_pps(own.units, own.n, rng)
    elif own.design == "by area":
        rows = _within(own.units, "area", max(own.n // own.units["area"].nunique(), 3), rng)
        design["strata"] = "area"
    else:
        rows = _two_stages(own, "cluster" if own.design == "clusters" else "area", rng)
        design["cluster"] = "drawn"
    if own.extra == "probability":
        rows = rows.assign(chance=np.minimum(1 / rows["weight"], 1))
        design |= {"weight": None, "probability": "chance"}
    if own.extra == "replicates":  # A jackknife that deletes groups of clusters.
        deleted = rng.permutation(rows["drawn"].nunique())[pd.factorize(rows["drawn"])[0]]
        deleted %= _MOST_REPLICATES
        count = deleted.max() + 1
        kept = (deleted[:, None] != np.arange(count)) * rows[["weight"]].to_numpy()
        replicates = pd.DataFrame(kept * count / (count - 1), rows.index).add_prefix("replicate_")
        rows = rows.join(replicates)
        design = {"weight": "weight", "replicates": "replicate_*", "replicate_method": "jk1"}
    return rows, design


def options(own: Scenario) -> dict[str, Any]:
    """The keywords that choose the model."""
    found: dict[str, Any] = {"by": "domain"} if own.domains else {}
    if own.model == "separate":
        return found | {"overall": True}
    found |= {"pool": True} if own.domains else {}
    if own.model == "pooled, N":
        found["population"] = own.units["domain"].value_counts()
    if own.formula:
        varying = " + (1 | cluster)" * own.model.endswith("(1 | cluster)")
        found |= {"covariates": own.formula + varying, "frame": own.units}
    return found
