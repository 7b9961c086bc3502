"""The populations and designs on which interval coverage is measured."""

from collections.abc import Iterator
from functools import cache

import numpy as np
import pandas as pd

import nonignorable as ni
from nonignorable import studies
from nonignorable.design.plan import inclusion_probabilities

SIZES = {60: (15, 4), 200: (40, 5), 1000: (100, 10)}
"""n, and how a two-stage sample splits it into clusters and units."""
FRACTIONS = (0.2, 0.6)
BLIND = "two-stage, blind"
"""A design that often misses the district with 9% of the schools, which no interval survives."""


def size_classes(size: pd.Series) -> pd.Series:
    """Four strata that hold equal totals of the square root of size."""
    order = size.sort_values()
    return (4 * (order**0.5).cumsum() / (order**0.5).sum()).clip(upper=3.5).astype(int)


@cache
def populations() -> dict[tuple[str, str], pd.DataFrame]:
    """Each population twice, with a common and with a rare outcome `y`."""
    schools = ni.example("schools").rename(
        columns={"enroll": "size", "stype": "stratum", "dnum": "cluster"}
    )
    towns = ni.example("municipalities").rename(columns={"P75": "size"})
    # The file has no clusters, so runs of six rows stand in for them.
    towns = towns.assign(stratum=size_classes(towns["size"]), cluster=towns.index // 6)
    found = {
        ("schools", "common"): schools.assign(y=schools["awards"] == "Yes"),
        ("schools", "rare"): schools.assign(y=schools["api00"] < 460),
        ("municipalities", "common"): towns.assign(y=towns["SS82"] > 21),
        ("municipalities", "rare"): towns.assign(y=towns["SS82"] < 12),
    }
    rng = np.random.default_rng(0)
    for name, slope in (("skewed, events large", 0.7), ("skewed, events small", -0.7)):
        for outcome, rate in (("common", 0.35), ("rare", 0.05)):
            units = studies.skewed_population(rng, rate, slope=slope)
            found[name, outcome] = units.assign(stratum=size_classes(units["size"]))
    return {key: units[["y", "size", "stratum", "cluster"]] for key, units in found.items()}


def samples(rng: np.random.Generator) -> Iterator[tuple[dict, pd.DataFrame, dict, float]]:
    """One sample from every scenario: its labels, rows, design keywords and true share."""
    for (name, outcome), units in populations().items():
        for n, (clusters, each) in SIZES.items():
            # A small population cannot give a large sample without replacement.
            pps = studies.systematic_pps if len(units) > 1000 else studies.pps_with_replacement
            drawn = {
                "pps": (pps(units, n, rng), {}),
                "stratified": (studies.stratified(units, n, rng, "stratum"), {"strata": "stratum"}),
                "two-stage": (
                    studies.two_stage(units, clusters, each, rng, "cluster"),
                    {"cluster": "draw"},
                ),
            }
            for design, (rows, keywords) in drawn.items():
                labels = {"population": name, "outcome": outcome, "design": design, "n": n}
                yield labels, rows, keywords, units["y"].mean()


def _within(
    units: pd.DataFrame, group: str, drawn: pd.Series, rng: np.random.Generator
) -> pd.DataFrame:
    """A simple random sample from each group, of the size that `drawn` gives for it."""
    order = pd.Series(rng.random(len(units)), units.index).groupby(units[group]).rank()
    size = units.groupby(group)[group].transform("size")
    rows = units.assign(group_size=size, weight=size / units[group].map(drawn))
    return rows[order <= units[group].map(drawn)]


def stratified_fraction(
    units: pd.DataFrame, fraction: float, rng: np.random.Generator
) -> pd.DataFrame:
    """In proportion to each stratum's total size, so that the largest units' may be taken whole."""
    sizes = units.groupby("stratum")["size"].transform("mean").to_numpy()
    chances = pd.Series(inclusion_probabilities(sizes, fraction * len(units)), units.index)
    drawn = chances.groupby(units["stratum"]).sum().round().clip(lower=2)
    return _within(units, "stratum", drawn, rng)


def _second_stage(
    units: pd.DataFrame, clusters: pd.DataFrame, fraction: float, rng: np.random.Generator
) -> pd.DataFrame:
    """Enough units from each of the drawn `clusters` to make up about `fraction` of them all."""
    clusters = clusters.set_index("cluster")
    wanted = (fraction * clusters["weight"] * clusters["size"]).round().clip(lower=2)
    members = units[units["cluster"].isin(clusters.index)]
    rows = _within(members, "cluster", np.minimum(wanted, clusters["size"]), rng)
    rows = rows.join(clusters.add_prefix("first_"), on="cluster")
    return rows.assign(weight=rows["weight"] * rows["first_weight"])


def _clusters(units: pd.DataFrame) -> pd.DataFrame:
    return units.groupby("cluster", as_index=False).size()


def two_stage_fraction(
    units: pd.DataFrame, fraction: float, rng: np.random.Generator, giant: float = 10
) -> pd.DataFrame:
    """Clusters with equal chances, but for those over `giant` times the mean size, all taken."""
    clusters = _clusters(units)
    clusters["certain"] = (clusters["size"] > giant * clusters["size"].mean()) * 1
    counts = clusters["certain"].value_counts()
    drawn = (fraction**0.5 * counts).round().where(counts.index == 0, counts)
    return _second_stage(units, _within(clusters, "certain", drawn, rng), fraction, rng)


def two_stage_pps(units: pd.DataFrame, fraction: float, rng: np.random.Generator) -> pd.DataFrame:
    """Clusters in proportion to their numbers of units, without replacement."""
    clusters = _clusters(units)
    drawn = studies.systematic_pps(clusters, round(fraction**0.5 * len(clusters)), rng)
    return _second_stage(units, drawn, fraction, rng)


@cache
def _counted_populations() -> dict[tuple[str, str], pd.DataFrame]:
    """The usual ones, and two whose outcomes go strongly with size."""
    schools, towns = populations()["schools", "common"], populations()["municipalities", "common"]
    return populations() | {
        ("schools", "api00 >= 700"): schools.assign(y=ni.example("schools")["api00"] >= 700),
        ("municipalities", "SS82 > 25"): towns.assign(y=ni.example("municipalities")["SS82"] > 25),
    }


def large_samples(rng: np.random.Generator) -> Iterator[tuple[dict, pd.DataFrame, dict, float]]:
    """As `samples`, but of a fifth or more of the population, whose size is known in some way."""
    stages = {"cluster": "cluster", "fpc": ["first_group_size", "group_size"]}
    for (name, outcome), units in _counted_populations().items():
        for fraction in FRACTIONS:
            pps = studies.systematic_pps(units, round(fraction * len(units)), rng)
            drawn = {
                "pps, N": (pps, {"population": len(units)}),
                "pps, probability": (
                    pps.assign(chance=1 / pps["weight"]),
                    {"weight": None, "probability": "chance"},
                ),
                "stratified, fpc": (
                    stratified_fraction(units, fraction, rng),
                    {"strata": "stratum", "fpc": "group_size"},
                ),
                "two-stage, fpc": (
                    two_stage_fraction(units, fraction, rng),
                    stages | {"strata": "first_certain"},
                ),
                "two-stage pps, N": (
                    two_stage_pps(units, fraction, rng),
                    {"cluster": "cluster", "population": len(units)},
                ),
            }
            if name == "schools":
                drawn[BLIND] = two_stage_fraction(units, fraction, rng, giant=np.inf), stages
            for design, (rows, keywords) in drawn.items():
                labels = {"population": name, "outcome": outcome, "design": design, "n": fraction}
                yield labels, rows, keywords, units["y"].sum() / len(units)
