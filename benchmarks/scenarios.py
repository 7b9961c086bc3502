"""The populations and designs on which interval coverage is measured."""

from collections.abc import Iterator
from functools import cache

import numpy as np
import pandas as pd

import nonignorable as ni
from nonignorable import studies

SIZES = {60: (15, 4), 200: (40, 5), 1000: (100, 10)}
"""n, and how a two-stage sample splits it into clusters and units."""


def _size_classes(size: pd.Series) -> pd.Series:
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
    towns = towns.assign(stratum=_size_classes(towns["size"]), cluster=towns.index // 6)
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
            found[name, outcome] = units.assign(stratum=_size_classes(units["size"]))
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
