"""The populations that coverage is measured on.

Each has an `amount`, from which outcomes are made; `area`s that hold whole `cluster`s; a positive
`size`; and covariates, with one formula that predicts the amount well and one that does not.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

import nonignorable as ni

_RUN = 25
"""Where a file has no clusters, runs of this many rows in an area stand in for them."""


@dataclass(frozen=True)
class Population:
    units: pd.DataFrame
    strong: str
    weak: str


def _in_runs(units: pd.DataFrame) -> pd.DataFrame:
    run = units.groupby("area").cumcount() // _RUN
    return units.assign(cluster=units.groupby(["area", run]).ngroup())


def schools() -> Population:
    """California's schools in their counties and districts. The amount is a test score."""
    units = ni.example("schools").rename(columns={"cname": "area", "api00": "amount"})
    units = units.assign(cluster=units.groupby(["area", "dnum"]).ngroup(), size=units["enroll"])
    return Population(units, "meals + ell + stype", "stype")


def libraries(folder: Path) -> Population:
    """US public libraries in 2020, by state. The amount is the logarithm of their visits."""
    units = pd.read_csv(folder / "libraries.csv").dropna().rename(columns={"STABR": "area"})
    staff = units["TOTSTAFF"].clip(lower=0.5)
    units = units.assign(
        amount=np.log1p(units["VISITS"].clip(lower=0)), size=staff, x=np.log(staff).round(1)
    )
    return Population(_in_runs(units.assign(large=(staff > 10) * 1)), "x", "large")


def incomes(folder: Path) -> Population:
    """Half of a synthetic Austrian population, by district. The amount is an income."""
    units = pd.read_csv(folder / "eusilc_population.csv.gz").iloc[::2]
    earned = units[["cash", "self_empl", "age_ben", "rent", "cap_inv"]].sum(axis=1)
    units = units.assign(
        area=units["district"], amount=units["eqIncome"], size=units["eqsize"], x=earned // 2000
    )
    return Population(_in_runs(units), "x + gender", "gender")


def simulated(rng: np.random.Generator, units: int = 10_000) -> Population:
    """Areas differ in level and in spread, and the amount may bend in x or have a long tail."""
    areas = rng.choice([6, 30, 120])
    area = np.sort(rng.choice(areas, units, p=rng.dirichlet(np.full(areas, 3))))
    table = _in_runs(pd.DataFrame({"area": area}))
    cluster = table["cluster"].to_numpy()
    x, z = (rng.standard_normal((2, units)) + rng.normal(0, 0.4, (2, areas))[:, area]).round(1)
    trend = 1.5 * x if rng.random() < 0.6 else 2 * np.sin(1.5 * x) + 0.5 * z**2
    noise = rng.standard_normal(units) if rng.random() < 0.6 else rng.exponential(size=units) - 1
    noise *= rng.lognormal(0, rng.choice([0, 0.5]), areas)[area]
    levels = rng.normal(0, rng.choice([0.2, 0.5, 1]), areas)[area]
    levels += rng.normal(0, rng.choice([0, 0.3, 0.6]), cluster.max() + 1)[cluster]
    size = np.exp(0.6 * rng.choice([-1, 0, 1]) * x + rng.standard_normal(units))
    table = table.assign(x=x, z=z.round(), amount=trend + levels + noise, size=size)
    return Population(table, "x + z", "z")


FROM_FILES = {"libraries": libraries, "incomes": incomes}
